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
from relmor.reduction.request import Task, free_states
from relmor.reduction.result import Attempt, Reduction
from relmor.reduction.solve import promising_settings
from relmor.search.starts import exchanged, starts
from relmor.summary import Note
from relmor.systems.convert import as_system
from relmor.systems.system import System, common_dt, require_same_channels

_EXCHANGES_PER_START = 3  # as IRHMORA has


class UnusableModel(RelmorError):
    """A fault of the user's function, which no other order would mend."""


def reduce_by_function(task: Task) -> Reduction:
    """Call the function once, or if it takes a start, from each that IRHMORA would have."""
    if "start" not in task.method.takes:
        return _called(task)
    return _Search(task).best()


def _called(task: Task, start: System | None = None) -> Reduction:
    """Call the function. Whatever it raises reaches the caller as it is."""
    plant = task.fitted
    order = task.order
    method = task.method
    assert method.function
    offered: dict[str, Any] = {"eps": task.eps, "start": start, "seed": task.options.seed}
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
    notes = [Note(f"the order is {rom.order}, not {order}")] if rom.order < order else []
    return Reduction.of(task, task.in_own_units(rom), kept_poles=kept).noting(*notes)


@dataclass
class _Search:
    """The runs of a function: one after another, since it may not reach another process."""

    task: Task
    attempts: list[Attempt] = field(default_factory=list)
    results: list[Reduction] = field(default_factory=list)
    breakdowns: list[Exception] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.setting = next(promising_settings(replace(self.task, method=METHODS["irhmora"])))
        self.problem = self.setting.problem
        self.free = free_states(self.setting.stand_in, self.task.order)
        if not 0 < self.free <= (most := self.setting.stand_in.stable.order):
            raise RelmorError(
                f"a start needs 1 to {most} stable states, and the order {self.task.order} leaves "
                f"{self.free}"
            )

    def best(self) -> Reduction:
        """Run from the starts, then from exchanges of the best model so far."""
        options = self.task.options
        exchanges = options.exchange_count(_EXCHANGES_PER_START)
        total = options.start_count + exchanges
        usual = starts(
            self.problem, self.free, options.seed, self.setting.oriented(options.initial)
        )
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
        return best.noting(Note(note))

    def _run(self, origin: str, start: Modal) -> None:
        """A numerical breakdown ends this run alone, as it does one of IRHMORA's."""
        given = self.setting.whole_model(start.realization(), start.constant)
        error = np.inf
        try:
            self.results.append(_called(self.task, given))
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
                best = self.setting.oriented(self._leader().rom)
                _, rom = next(starts(self.problem, self.free, self.task.options.seed, best))
                return exchanged(self.problem.grid, Samples.relative, rom.mirrored(), rng)
        return None
