"""What a reduction returns."""

import math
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
from relmor.frequency.relative import Floor
from relmor.frequency.words import band_in_words, frequency_in_words
from relmor.paper.loop_shaping import target_controller
from relmor.parallel.threads import blas_threads
from relmor.plant.gain import stable_peak
from relmor.plant.refinement import exact_stand_in
from relmor.reduction.filters import without_delay
from relmor.reduction.request import Task
from relmor.reduction.values import lower_limit, stationarity
from relmor.search.runs import Outcome
from relmor.summary import SHORTFALLS, Kind, Note, Summary, of_kind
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
    """The reduced model. In continuous time it has the plant's own D, unless `feedthrough`."""
    method: str
    requested_order: int
    """More than ``rom.order`` if the plant has fewer states above round-off."""
    eps: float
    """What stood for a missing D; or, as a `Floor` and in discrete time, the floor."""
    history: tuple[float, ...] = ()
    """The method's own criterion at each step of the best run. Empty for BT and BST."""
    attempts: tuple[Attempt, ...] = ()
    notes: tuple[Note, ...] = ()
    """What fell short; what was kept, removed or assumed; and any `warning`."""
    norm: str = "h2"
    band: Band | None = None
    crossover: float | None = None
    match_dc: bool = False
    feedthrough: bool = False
    """Whether D was fitted too."""
    delay: int = 0
    """The samples taken off a filter's front: the plant is about ``rom / z^delay``."""
    eps_is_given: bool = False
    eps_is_raised: bool = False
    """Whether the order was too low for a floor at 1e-5 of the plant's gain."""
    kept_poles: int = 0
    """How many of the plant's poles are not stable, and so are in `rom` too."""
    gain_range: str = ""
    """Where the plant's gain is above a `Floor`, in words."""
    output_peak: float = 0.0
    """With a `Floor` and several channels, the worst `peak` of any one output by itself."""

    @classmethod
    def of(cls, task: Task, rom: System, outcome: Outcome | None = None, **more: Any) -> Self:
        """Return the result of a task, before it is judged."""
        objective = task.objective
        if outcome and outcome.best:
            runs = [Attempt(r.origin, r.error, r.converged, r.history) for r in outcome.runs]
            more |= {"history": outcome.best.history, "attempts": tuple(runs)}
        result = cls(
            task.plant,
            rom,
            task.method.name,
            task.order,
            task.eps,
            norm=objective.norm,
            band=task.band,
            crossover=objective.crossover,
            match_dc=objective.match_dc,
            feedthrough=objective.has_free_D and task.method.takes_objective,
            delay=task.delay,
            eps_is_given=task.given_eps is not None,
            **more,
        )
        words = "the errors are for the channels scaled to like sizes, by the factors in eps.scales"
        return result.noting(Note(words)) if task.scales else result

    @property
    def converged(self) -> bool:
        """False if anything fell short; the first of `notes` then says what."""
        return not of_kind(self.notes, *SHORTFALLS)

    @property
    def warning(self) -> str:
        """The last of `notes`, if it says that the model is too far off to rely on."""
        return "".join(of_kind(self.notes, Kind.WARNING))

    @cached_property
    def error(self) -> ErrorNorm:
        """The relative error in `norm` and `band`; with `crossover`, the stability measure."""
        if self.crossover:
            return self._measure(self.crossover)
        return self._relative_error(None, self.norm)

    @cached_property
    def peak(self) -> ErrorNorm:
        """The peak of ``H^-1 (H - Hr)`` within `band`: the worst error on a Bode plot."""
        return self._relative_error("rel", "hinf")

    @property
    def peak_in_words(self) -> str:
        """`peak` in per cent: with the range where it holds for each output, or its frequency."""
        if self.gain_range and not self.peak.reason:
            bound = per_cent_above_floor(max(self.peak.value, self.output_peak))
            return f"within {bound} {self.gain_range}"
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

    def noting(self, *notes: Note) -> Self:
        """Return this result with further notes, and with the errors measured so far."""
        shortfalls = of_kind(notes, *SHORTFALLS)
        ordered = dict.fromkeys([*shortfalls, *self.notes, *notes])
        return self.changed(notes=(*sorted(ordered, key=lambda note: note.kind == Kind.WARNING),))

    def changed(self, **fields: Any) -> Self:
        """Return this result with other fields, which the errors measured so far do not need."""
        result = replace(self, **fields)
        result.__dict__.update(self.__dict__ | result.__dict__)
        return result

    def summary(self) -> Summary:
        """Return the order, the errors and the notes, to be shown as text, JSON or HTML."""
        size, about_plant = self._about_plant()
        steps = max(len(self.history) - 1, 0)
        facts = {
            "order": f"{self.rom.order} {size}, by {self.method}",
            "eps": f"{self.eps:.3g}{self._origin_of_eps()}",
        }
        if self.crossover:
            facts["stability measure"] = f"{self.error} for the loop {self.crossover:g}/s"
        else:
            mean = "as a root mean square" if self._is_mean else "in H2"
            norm = "at its peak" if self.norm == "hinf" else mean
            band = f", {band_in_words(self.band, self.plant.dt)}" if self.band else ""
            facts["relative error"] = f"{self.error} {norm}{band}"
        runs = f"; the best of {len(self.attempts)} runs took {steps} steps"
        facts["converged"] = ("yes" if self.converged else "no") + runs * bool(self.attempts)
        facts["accuracy" if self.gain_range else "worst error"] = self.peak_in_words
        if limit := self.lower_limit:
            facts["lower limit"] = f"no model of this order peaks below {100 * limit:.3g}%"
        numbers = {
            **about_plant,
            "order": self.rom.order,
            "dt": self.rom.dt,
            **{name: getattr(self, name) for name in _SUMMED_UP},
            "eps_is_floor": isinstance(self.eps, Floor) or bool(self.rom.dt),
            "scales": vars(scales) if (scales := Floor.scales_of(self.eps)) else None,
            "error": self.error.value,
            "uncertainty": self.error.uncertainty,
            "peak": self.peak.value,
            "peak_frequency": self.peak.frequency,
            "steps": steps,
        }
        return Summary(facts, numbers, [*self.notes, *filter(None, [self.error.reason])])

    def __repr__(self) -> str:
        status = "converged" if self.converged else "not converged"
        return f"Reduction({self.method}, order {self.rom.order} of {self.plant.order}, {status})"

    @property
    def _is_mean(self) -> bool:
        return bool(self.plant.dt)

    def _about_plant(self) -> tuple[str, dict[str, Any]]:
        return f"of {self.plant.order:,}", {"states": self.plant.order}

    def _origin_of_eps(self) -> str:
        plant = self.plant
        if isinstance(self.eps, Floor):
            raised = ", as low as this order allows" * self.eps_is_raised
            scaled = ", with the channels scaled alike" * bool(self.eps.scales)
            return f" (a floor under the gain{raised}{scaled})"
        if self.eps_is_given:
            return ""
        if not plant.dt and np.linalg.matrix_rank(plant.pencil.D) == min(plant.D.shape):
            return " (not used: D has full rank)"
        if math.isclose(self.eps, 1e-5 * stable_peak(plant).gain, rel_tol=1e-2):
            return " (1e-5 of the peak gain)"
        return " (the default, from the model's gain)"

    def _relative_error(self, kind: str | None, norm: str) -> ErrorNorm:
        return relative_error(
            self.plant, self.rom, self.eps, kind=kind, norm=norm, band=self.band, delay=self.delay
        )

    def _measure(self, crossover: float) -> ErrorNorm:
        try:
            K = target_controller(self.rom, crossover, self.eps)
        except RelmorError as error:
            return ErrorNorm(np.inf, 0.0, self.eps, reason=Note(str(error)))
        with blas_threads(self.plant.order, solver_for(self.plant)):
            return NominalLoop(self.plant, self.rom, K, self.eps).measure()


_SUMMED_UP = (
    *("method", "eps", "eps_is_raised", "norm", "band", "crossover", "match_dc", "feedthrough"),
    *("peak_in_words", "lower_limit", "delay", "converged"),
)


def peak_in_words(peak: ErrorNorm, dt: float) -> str:
    """Return a peak relative error in per cent and decibels, and its frequency."""
    if peak.reason or peak.frequency is None:
        return f"unbounded: {peak.reason}"
    size = f"{100 * peak.value:.3g}%"
    if peak.value >= 10:
        size = f"{peak.value:.3g} times the plant's gain ({20 * math.log10(peak.value):.0f} dB)"
    elif peak.value < 1:
        size += f" (within {-20 * math.log1p(-peak.value) / math.log(10):.2g} dB)"
    return f"{size} at {frequency_in_words(peak.frequency, dt)}"


def per_cent_above_floor(peak: float) -> str:
    """Return the error that a peak allows wherever the gain is above its floor, rounded up."""
    percent = 100 * math.sqrt(2) * peak  # at the floor, the divisor is sqrt(2) times the gain
    unit = min(10.0 ** math.floor(math.log10(max(percent, 1e-12))), 1)
    return f"{math.ceil(percent / unit) * unit:g}%"
