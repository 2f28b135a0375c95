"""Many runs: from independent starts, then from exchanges of the best model."""

import copy
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import NamedTuple, TypeAlias

import numpy as np

from relmor.errors import RelmorError
from relmor.linalg.arrays import Array
from relmor.linalg.modal import Modal
from relmor.linalg.realization import Realization
from relmor.search.exchange import exchanged
from relmor.search.iteration import Criterion, Run, Stopping, iterate
from relmor.search.options import Options
from relmor.search.problem import Problem
from relmor.search.starts import starts
from relmor.search.workers import MOST_WORKERS, Workers

_EXCHANGES_PER_START = 3
_AHEAD = 3  # runs for each core, so that none waits while the oldest is slow
_SAME = 1.005
_LONG_SEARCH = 3000  # the plant's states times the order
_PROGRESS = 1e-2  # a smaller gain is most often the same minimum, more nearly reached
Start: TypeAlias = tuple[str, Modal]
"""A model, after where it came from."""
Exchange: TypeAlias = Callable[[Modal, np.random.Generator], Modal]


class Outcome(NamedTuple):
    """What a method returns: the reduced stable part, and how an iterative one got there."""

    rom: Realization
    constant: Array | float = 0.0
    """What it adds to the plant's feedthrough; zero in continuous time."""
    best: Run | None = None
    runs: tuple[Run, ...] = ()

    @classmethod
    def of(cls, best: Run, runs: Sequence[Run]) -> "Outcome":
        """Return the outcome of a search."""
        return cls(best.rom.realization(), best.rom.constant, best, (*runs,))


class Budget(NamedTuple):
    """How many exchanges a search makes."""

    round_off: float
    """An error that needs none."""
    most: int
    patience: int
    """The most in a row that find nothing better."""
    least_gain: float = 0.0
    """The share by which a run must lower the error to count as better."""
    confirms: bool = False
    """Be twice as patient until the best minimum has been found a second time."""
    poor: float = np.inf
    """And while the error is above this: an order that is nearly too low has many minima."""


def best_of_search(criterion: Criterion, order: int, options: Options) -> Outcome:
    """Return the best that the plain iteration finds."""
    explore = _Iteration(criterion, Stopping(options.step_limit, patience=25, tolerance=1e-3))
    exchanges = options.exchange_count(_EXCHANGES_PER_START)
    first = usual_starts(criterion.problem, order, options)
    budget = Budget(criterion.round_off, exchanges, exchanges)
    exchange = partial(exchanged, criterion.grid, criterion.weigh)
    with workers_for(explore, criterion.problem, order, options) as workers:
        runs = search(workers, first, exchange, budget, options)
    return Outcome.of(best_run(runs), runs)


def is_long(states: int, order: int, options: Options) -> bool:
    """Say whether a search on a plant with so many states will surely gain from more cores."""
    return states * order >= _LONG_SEARCH and options.start_count > 1


def workers_for(
    run: Callable[..., Run], problem: Problem, order: int, options: Options
) -> Workers[Run]:
    """Return the workers of one search."""
    states = len(problem.reference.poles)
    return Workers(run, problem.direct is None, is_long(states, order, options))


@dataclass(frozen=True)
class _Iteration:
    criterion: Criterion
    stopping: Stopping

    def __call__(self, origin: str, start: Modal, known: Sequence[Run]) -> Run:
        return iterate(self.criterion, origin, start, self.stopping)


def usual_starts(
    problem: Problem, order: int, options: Options, most: int | None = None
) -> list[Start]:
    """Return the starts that every method gets."""
    count = min(options.start_count, most or options.start_count)
    return [*islice(starts(problem, order, options.seed, options.initial), count)]


def search(
    workers: Workers[Run],
    first: Sequence[tuple[str, Modal | Run]],
    exchange: Exchange,
    budget: Budget,
    options: Options,
    is_futile: Callable[[Sequence[Run]], bool] = lambda runs: False,
) -> list[Run]:
    """Return every run that `workers` make of an origin, a start and some earlier runs.

    Each exchange starts from the best of all runs before it. Spare cores work ahead on the guess
    that this will not change, and their work is dropped if it does. So the result is that of one
    core. For the same reason a run is not told of the latest few, unless they changed the best.
    """
    rng = np.random.default_rng([options.seed, 1])
    begun = [start for _, start in first if isinstance(start, Run)]
    runs: list[Run] = []
    ahead: deque[tuple[Callable[[], Run], np.random.Generator]] = deque()
    best, settled, improved = None, 0, len(first)
    while True:
        patience = budget.patience
        if best:
            is_alone = budget.confirms and sum(r.error < _SAME * best.error for r in runs) < 2
            patience *= 2 if is_alone or best.error > budget.poor else 1
        end = min(len(first) + budget.most, improved + patience)
        if best and best.error <= budget.round_off:
            end = len(first)
        if len(runs) >= end:
            workers.abandon()
            return runs
        capacity = workers.capacity
        while len(ahead) < min(
            _AHEAD * capacity if capacity > 1 else 1, MOST_WORKERS, end - len(runs)
        ):
            index, state = len(runs) + len(ahead), copy.deepcopy(rng)
            if index < len(first):
                job = *first[index], begun
            elif best:
                known = runs[: max(settled, index - MOST_WORKERS + 1)]
                job = "exchange", exchange(best.rom, rng), known
            else:
                break
            ahead.append((workers.submit(*job), state))
        runs.append(ahead.popleft()[0]())
        lowest = min(run.error for run in runs)
        options.report(len(runs), end, lowest)
        if len(runs) == len(first) and is_futile(runs):
            return runs
        if len(runs) < len(first) or best is (leader := best_run(runs)):
            continue
        if not (best and budget.least_gain) or leader.error < (1 - budget.least_gain) * best.error:
            if not (best and budget.least_gain) or leader.error < (1 - _PROGRESS) * best.error:
                improved = len(runs)
            best, settled = leader, len(runs)
            rng = ahead[0][1] if ahead else rng
            ahead.clear()
            workers.abandon()


def best_run(runs: Sequence[Run], tie: float = 1e-3) -> Run:
    """Return the run with the lowest error; in a near tie, one that converged."""
    lowest = min(run.error for run in runs)
    if not np.isfinite(lowest):
        raise RelmorError("no start gave a stable model with a finite error; try more starts")
    tied = [run for run in runs if run.error <= (1 + tie) * lowest]
    return min(tied, key=lambda run: (not run.converged, run.error))
