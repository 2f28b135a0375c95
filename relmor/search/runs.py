"""Many runs of the iteration: from independent starts, then from exchanges of the best model."""

from collections.abc import Callable, Iterable
from itertools import islice
from typing import NamedTuple

import numpy as np

from relmor.errors import RelmorError
from relmor.linalg.modal import Modal
from relmor.linalg.realization import Realization
from relmor.search.exchange import exchanged
from relmor.search.iteration import Criterion, Run, Stopping, iterate
from relmor.search.options import Options
from relmor.search.starts import starts

_EXCHANGES_PER_START = 3


class Outcome(NamedTuple):
    """What a method returns: the reduced stable part, and how an iterative one got there."""

    rom: Realization
    best: Run | None = None
    runs: tuple[Run, ...] = ()


def best_of_search(criterion: Criterion, order: int, options: Options) -> Outcome:
    """Return the best that the plain iteration finds."""
    stopping = Stopping(options.step_limit, patience=25, tolerance=1e-3)
    runs = search(criterion, order, options, options.exchange_count(_EXCHANGES_PER_START), stopping)
    best = best_run(runs)
    return Outcome(best.rom.realization(), best, tuple(runs))


def search(
    criterion: Criterion,
    order: int,
    options: Options,
    exchanges: int,
    stopping: Stopping,
    extra_starts: Iterable[tuple[str, Modal]] = (),
    polish: Callable[[Run], Run] = lambda run: run,
) -> list[Run]:
    """Return every run, each after `polish`."""
    usual = starts(criterion.problem, order, options.seed, options.initial)
    chosen = [*extra_starts, *islice(usual, options.start_count)]
    runs: list[Run] = []

    def run_from(origin: str, start: Modal) -> None:
        runs.append(polish(iterate(criterion, origin, start, stopping)))
        options.report(len(runs), len(chosen) + exchanges, min(run.error for run in runs))

    for origin, start in chosen:
        run_from(origin, start)
    rng = np.random.default_rng([options.seed, 1])
    for _ in range(exchanges):
        best = best_run(runs)
        if best.error <= criterion.round_off:
            break
        run_from("exchange", exchanged(criterion, best.rom, rng))
    return runs


def best_run(runs: list[Run], tie: float = 1e-3) -> Run:
    """Return the run with the lowest error; in a near tie, one that converged."""
    lowest = min(run.error for run in runs)
    if not np.isfinite(lowest):
        raise RelmorError("no start gave a stable model with a finite error; try more starts")
    tied = [run for run in runs if run.error <= (1 + tie) * lowest]
    return min(tied, key=lambda run: (not run.converged, run.error))
