"""Many runs: from independent starts, then from exchanges of the best model."""

import copy
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import NamedTuple, TypeAlias

import numpy as np

from relmor.errors import RelmorError
from relmor.linalg.arrays import Array
from relmor.linalg.modal import Modal
from relmor.linalg.realization import Realization
from relmor.parallel.workers import MOST_WORKERS, Workers
from relmor.search.iteration import Criterion, Run, Stopping, run_from
from relmor.search.options import Options
from relmor.search.problem import Problem
from relmor.search.starts import exchanged, starts

_AHEAD = 3  # runs for each core, so that none waits while the oldest is slow
_LONG_SEARCH = 3000  # the plant's states times the order
_PROGRESS = 1e-2  # errors that differ by less most often belong to one minimum
Start: TypeAlias = tuple[str, Modal]
"""A model, after where it came from."""
Exchange: TypeAlias = Callable[[Modal, np.random.Generator], Modal]

_PATIENCE = 25  # a run can wander for many steps before it settles
_TOLERANCE = 1e-3  # a later step would hardly show in the error's three digits
_EXCHANGES_PER_START = 3  # on the whole they find lower minima than as many random starts
_RESUMED = 2  # the best runs find a better model sooner than new ones do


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
    patience: int | None = None
    """If set, about so many in a row that find nothing better end the search."""
    least_gain: float = 0.0
    """The share by which a run must lower the error to count as better."""
    confirms: bool = False
    """Double the patience until a second run finds the least error, and halve it at the third."""
    poor: float = np.inf
    """Double it while the error is above this: an order that is nearly too low has many minima."""

    def patience_after(self, runs: Sequence[Run], least: float) -> int:
        """Return the patience that is due when `least` is the error to beat."""
        if not self.patience:
            return self.most
        repeats = sum(run.error <= (1 + _PROGRESS) * least for run in runs)
        if least > self.poor or (self.confirms and repeats < 2):
            return 2 * self.patience
        return self.patience // 2 if self.confirms and repeats > 2 else self.patience


def is_long(states: int, order: int, options: Options) -> bool:
    """Say whether a search on a plant with so many states will surely gain from more cores."""
    return states * order >= _LONG_SEARCH and options.start_count > 1


def workers_for(
    run: Callable[..., Run], problem: Problem, order: int, options: Options
) -> Workers[Run]:
    """Return the workers of one search."""
    states = len(problem.stand_in.poles)
    return Workers(run, problem.direct is None, is_long(states, order, options))


def usual_starts(
    problem: Problem, order: int, options: Options, most: int | None = None
) -> Iterator[Start]:
    """Yield the starts that every method gets."""
    count = min(options.start_count, most or options.start_count)
    return islice(starts(problem, order, options.seed, options.initial), count)


def search(
    workers: Workers[Run],
    first: Sequence[Callable[[], Run]],
    exchange: Exchange,
    budget: Budget,
    options: Options,
    submit: Callable[..., Callable[[], Run]] | None = None,
) -> list[Run]:
    """Return every run that `submit` makes of an origin, a start and some earlier runs.

    After the `first`, which were submitted already, each exchange starts from the best of all runs
    before it. Spare cores work ahead on the guess that this will not change, and their work is
    dropped if it does. So the result is that of one core. For the same reason a run is not told of
    the latest few, unless they changed the best.
    """
    rng = np.random.default_rng([options.seed, 1])
    submit = submit or workers.submit
    runs: list[Run] = []
    ahead: deque[tuple[Callable[[], Run], np.random.Generator]]
    ahead = deque((result, rng) for result in first)
    best = None
    settled = 0
    improved = len(first)
    while True:
        patience = budget.patience_after(runs, best.error if best else 0)
        end = min(len(first) + budget.most, improved + patience)
        if best and best.error <= budget.round_off:
            end = len(first)
        if len(runs) >= end:
            workers.abandon()
            return runs
        capacity = workers.capacity
        wanted = min(_AHEAD * capacity if capacity > 1 else 1, MOST_WORKERS, end - len(runs))
        while best and len(ahead) < wanted:
            known = runs[: max(settled, len(runs) + len(ahead) - MOST_WORKERS + 1)]
            state = copy.deepcopy(rng)
            ahead.append((submit("exchange", exchange(best.rom, rng), known), state))
        runs.append(ahead.popleft()[0]())
        lowest = min(run.error for run in runs)
        options.report(len(runs), end, lowest)
        if len(runs) < len(first) or best is (leader := best_run(runs)):
            continue
        if not (best and budget.least_gain) or leader.error < (1 - budget.least_gain) * best.error:
            if not best or leader.error < (1 - _PROGRESS) * best.error:
                improved = len(runs)
            best = leader
            settled = len(runs)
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


def best_of_search(criterion: Criterion, order: int, options: Options) -> Outcome:
    """Run from each start, then from exchanges; resume the best runs if they are unconverged."""
    explore = partial(_run, criterion, Stopping(options.step_limit, _PATIENCE, _TOLERANCE))
    exchanges = options.exchange_count(_EXCHANGES_PER_START)
    budget = Budget(criterion.round_off, exchanges)
    exchange = partial(exchanged, criterion.grid, criterion.weigh)
    with workers_for(explore, criterion.problem, order, options) as workers:
        # Each run begins while the next start is being made.
        starts = usual_starts(criterion.problem, order, options)
        first = [workers.submit(origin, start) for origin, start in starts]
        runs = search(workers, first, exchange, budget, options)
        if exchanges and not best_run(runs).converged:
            leaders = np.argsort([run.error for run in runs], kind="stable")[:_RESUMED].tolist()
            resumed = workers.map((runs[k].origin, runs[k]) for k in leaders)
            for k, run in zip(leaders, resumed, strict=True):
                runs[k] = run
    return Outcome.of(best_run(runs), runs)


def _run(
    criterion: Criterion, stopping: Stopping, origin: str, start: Modal | Run, *_: object
) -> Run:
    """Iterate from a model; or let a run that lost patience take all the steps that it has left."""
    if isinstance(start, Modal):
        return run_from(criterion, origin, start, stopping)
    if not (start.last and (left := stopping.max_steps - start.steps)):
        return start
    rest = run_from(criterion, origin, start.last, Stopping(left, left, _TOLERANCE))
    history = start.history + rest.history[1:]
    if rest.error < start.error:
        return replace(rest, history=history, best_step=start.steps + rest.best_step)
    return replace(start, history=history, converged=rest.converged)
