"""A user's function as the method: its model is checked, and measured like any other."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from relmor.errors import RelmorError, quiet
from relmor.frequency.samples import Samples
from relmor.linalg.modal import Modal
from relmor.plant.gain import rough_stand_in
from relmor.plant.refinement import exact_stand_in
from relmor.reduction.catalogue import METHODS
from relmor.reduction.driver import first_problem, require_room, whole_model
from relmor.reduction.request import Request
from relmor.reduction.result import Attempt, Reduction
from relmor.search.exchange import exchanged
from relmor.search.starts import starts
from relmor.systems.convert import as_system
from relmor.systems.system import System, common_dt, require_same_channels, transposed

_EXCHANGES_PER_START = 3  # as IRHMORA has


class UnusableModel(RelmorError):
    """A fault of the user's function, which no other order would mend."""


def reduce_by_function(request: Request, order: int, eps: float) -> Reduction:
    """Call the function once, or if it takes a start, from each that IRHMORA would have."""
    if "start" not in request.method.takes:
        return _called(request, order, eps)
    return _Search(request, order, eps).best()


def _called(request: Request, order: int, eps: float, start: System | None = None) -> Reduction:
    """Call the function. Whatever it raises reaches the caller as it is."""
    plant = request.fitted
    method = request.method
    assert method.function
    offered: dict[str, Any] = {"eps": eps, "start": start, "seed": request.options.seed}
    returned = method.function(plant, order, **{name: offered[name] for name in method.takes})
    try:
        rom = as_system(returned.rom if isinstance(returned, Reduction) else returned)
        require_same_channels(plant, rom, "model")
        common_dt(plant, rom)
        if rom.order > order:
            raise RelmorError(f"it has {rom.order} states, but the order is {order}")
    except RelmorError as error:
        raise UnusableModel(f"{method.name} returned no model that will do: {error}") from error
    # Only an unstable model makes it worth decomposing the plant here.
    kept = exact_stand_in(rom, 0).kept_poles.size and rough_stand_in(plant).kept_poles.size
    notes = (f"the order is {rom.order}, not {order}",) if rom.order < order else ()
    return Reduction.of(request, rom, order, eps, notes=notes, kept_poles=kept)


@dataclass
class _Search:
    """The runs of a function: one after another, since it may not reach another process."""

    request: Request
    order: int
    eps: float
    attempts: list[Attempt] = field(default_factory=list)
    results: list[Reduction] = field(default_factory=list)
    breakdowns: list[Exception] = field(default_factory=list)

    def __post_init__(self) -> None:
        as_irhmora = replace(self.request, method=METHODS["irhmora"])
        self.stand_in, self.problem = first_problem(as_irhmora, self.order, self.eps)
        self.free = self.order - self.stand_in.kept_poles.size
        require_room(self.stand_in, self.free)
        if not 0 < self.free <= self.stand_in.stable.order:
            raise RelmorError(
                f"a start needs 1 to {self.stand_in.stable.order} stable states, and the order "
                f"{self.order} leaves {self.free}"
            )

    def best(self) -> Reduction:
        """Run from the starts, then from exchanges of the best model so far."""
        options = self.request.options
        exchanges = options.exchange_count(_EXCHANGES_PER_START)
        total = options.start_count + exchanges
        usual = starts(self.problem, self.free, options.seed, self._oriented(options.initial))
        rng = np.random.default_rng([options.seed, 1])
        for done in range(total):
            exchange = self._exchanged(rng) if done >= options.start_count else None
            self._run(*(("exchange", exchange) if exchange else next(usual)))
            options.report(done + 1, total, min(each.error for each in self.attempts))
        if not self.results:
            raise self.breakdowns[0]
        best = replace(self._leader(), attempts=(*self.attempts,))
        if not self.breakdowns:
            return best
        note = f"{len(self.breakdowns)} of {total} runs broke down; the first: {self.breakdowns[0]}"
        return best.noting(remarks=[note])

    def _run(self, origin: str, start: Modal) -> None:
        """A numerical breakdown ends this run alone, as it does one of IRHMORA's."""
        name = self.request.plant.name
        given = whole_model(self.stand_in, self.problem, start.realization(), start.constant, name)
        error = np.inf
        try:
            self.results.append(_called(self.request, self.order, self.eps, given))
            with quiet():
                error = self.results[-1].error.value
        except UnusableModel:
            raise
        except (RelmorError, np.linalg.LinAlgError) as breakdown:
            self.breakdowns.append(breakdown)
        self.attempts.append(Attempt(origin, error, bool(error < np.inf), ()))

    def _leader(self) -> Reduction:
        return min(self.results, key=lambda result: result.error.value)

    def _exchanged(self, rng: np.random.Generator) -> Modal | None:
        """Return the best model with a few poles moved; None if it has too few stable ones."""
        if self.results:
            with suppress(ValueError), np.errstate(all="ignore"):
                best = self._oriented(self._leader().rom)
                _, rom = next(starts(self.problem, self.free, self.request.options.seed, best))
                return exchanged(self.problem.grid, Samples.relative, rom.mirrored(), rng)
        return None

    def _oriented(self, model: System | None) -> System | None:
        is_transposed = self.problem.stand_in is not self.stand_in
        return transposed(model) if model and is_transposed else model
