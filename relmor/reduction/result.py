"""What a reduction returns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from relmor.analysis.measure import ErrorNorm
from relmor.analysis.norms import relative_error
from relmor.control.small_gain import NominalLoop
from relmor.control.verdict import solver_for
from relmor.errors import RelmorError
from relmor.frequency.objective import Band
from relmor.paper.loop_shaping import loop_shape
from relmor.parallel.threads import blas_threads
from relmor.plant.refinement import exact_stand_in
from relmor.reduction.filters import without_delay
from relmor.reduction.notes import accuracy_in_words, peak_in_words
from relmor.reduction.request import Request
from relmor.reduction.values import lower_limit, stationarity
from relmor.search.runs import Outcome
from relmor.systems.blocks import Block
from relmor.systems.system import System


class Attempt(NamedTuple):
    """One run of an iterative method."""

    origin: str
    """Its start, such as "initial", "bst", "dominant poles", "random" or "exchange"."""
    error: float
    """The lowest value of the method's own criterion."""
    converged: bool
    history: tuple[float, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Reduction:
    """A reduced model, and how it was found. Its errors are measured when first read."""

    plant: System
    """The model as given; with `minimum_phase`, its minimum-phase form."""
    rom: System
    """The reduced model. In continuous time it has the plant's own D."""
    method: str
    requested_order: int
    """More than ``rom.order`` if the plant has fewer states above round-off."""
    eps: float
    """What stood for a missing D; or, as a `Floor` and in discrete time, the floor."""
    converged: bool
    """False if anything fell short; `notes` then says what."""
    history: tuple[float, ...] = ()
    """The method's own criterion at each step of the best run. Empty for BT and BST."""
    attempts: tuple[Attempt, ...] = ()
    notes: tuple[str, ...] = ()
    """What was kept, removed or assumed."""
    norm: str = "h2"
    band: Band | None = None
    crossover: float | None = None
    match_dc: bool = False
    delay: int = 0
    """The samples taken off a filter's front: the plant is about ``rom / z^delay``."""
    eps_is_raised: bool = False
    """Whether the order was too low for a floor at 1e-5 of the plant's gain."""
    kept_poles: int = 0
    """How many of the plant's poles are not stable, and so are in `rom` too."""
    gain_range: str = ""
    """Where the plant's gain is above a `Floor`, in words."""

    warning: str = ""
    """The last of `notes`, if it says that the model is too far off to rely on."""

    @classmethod
    def of(
        cls,
        request: Request,
        rom: System,
        order: int,
        eps: float,
        outcome: Outcome | None = None,
        **more: Any,
    ) -> Self:
        """Return the result of a request, before any notes."""
        if outcome and outcome.best:
            runs = [Attempt(r.origin, r.error, r.converged, r.history) for r in outcome.runs]
            more |= {"history": outcome.best.history, "attempts": tuple(runs)}
        more |= {key: getattr(request.objective, key) for key in ("norm", "crossover", "match_dc")}
        more |= {"band": request.band, "delay": request.delay}
        return cls(request.plant, rom, request.method.name, order, eps, True, **more)

    @cached_property
    def error(self) -> ErrorNorm:
        """The relative error in `norm` and `band`; with `crossover`, the stability measure."""
        if self.crossover:
            return self._measure(self.crossover)
        return self._relative_error("mul", self.norm)

    @cached_property
    def peak(self) -> ErrorNorm:
        """The peak of ``H^-1 (H - Hr)`` within `band`: the worst error on a Bode plot."""
        return self._relative_error("rel", "hinf")

    @property
    def peak_in_words(self) -> str:
        """`peak` in per cent: with the range where it holds, or else with its frequency."""
        if self.gain_range and not self.peak.reason:
            return accuracy_in_words(self.peak, self.gain_range)
        return peak_in_words(self.peak, self.plant.dt)

    @cached_property
    def lower_limit(self) -> float | None:
        """For the plain norm "hinf", the least `error` that any model of this order can have."""
        if self.norm != "hinf" or self.band or self.crossover:
            return None
        return lower_limit(without_delay(self.plant, self.delay), self.rom.order, self.eps)

    @cached_property
    def is_stable(self) -> bool:
        """Whether `rom`, as it is returned, is stable but for the poles that it keeps."""
        return exact_stand_in(self.rom).kept_poles.size <= self.kept_poles

    @cached_property
    def stationarity(self) -> float:
        """How far the H2 optimality conditions are from holding: 0 if they do, and at most 1."""
        return stationarity(without_delay(self.plant, self.delay), self.rom, self.eps)

    def noting(
        self, shortfalls: Sequence[str] = (), remarks: Sequence[str] = (), warning: str = ""
    ) -> Self:
        """Return this result with further notes, and with the errors measured so far."""
        notes = (*filter(None, [*shortfalls, *self.notes, *remarks, warning]),)
        converged = self.converged and not shortfalls
        result = replace(self, converged=converged, notes=notes, warning=warning or self.warning)
        result.__dict__.update(self.__dict__ | result.__dict__)
        return result

    def __repr__(self) -> str:
        status = "converged" if self.converged else "not converged"
        return f"Reduction({self.method}, order {self.rom.order} of {self.plant.order}, {status})"

    def _relative_error(self, kind: str, norm: str) -> ErrorNorm:
        return relative_error(
            self.plant, self.rom, self.eps, kind=kind, norm=norm, band=self.band, delay=self.delay
        )

    def _measure(self, crossover: float) -> ErrorNorm:
        try:
            K = Block.of(loop_shape(self.rom, crossover, self.eps).controller)
        except RelmorError as error:
            return ErrorNorm(np.inf, 0.0, self.eps, reason=str(error))
        with blas_threads(self.plant.order, solver_for(self.plant)):
            return NominalLoop(self.plant, self.rom, K, self.eps).measure()
