"""The default method: search with IRHMORA, then descend to where the optimality conditions hold."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from relmor.errors import RelmorError
from relmor.linalg.modal import Modal
from relmor.linalg.realization import Realization
from relmor.linalg.triangular import Triangular
from relmor.methods import bst
from relmor.methods.irhmora import Multiplicative
from relmor.search.descent import descend
from relmor.search.iteration import Run, Stopping
from relmor.search.options import Options
from relmor.search.problem import Problem
from relmor.search.runs import Outcome, best_run, search

_EXCHANGES_PER_START = 8
_SCOUTING_STEPS, _SCOUTING_TOLERANCE = 15, 3e-2
_RUN_OFF_STEPS, _RUN_OFF_TOLERANCE = 80, 1e-2
_FINALISTS = 3
_FINAL_TOLERANCE = 1e-5
_SAME_RUN = 1e-3


def solve(problem: Problem, order: int, options: Options) -> Outcome:
    """Return a local minimum of the relative error that is no worse than any start."""
    criterion = Multiplicative(problem)
    baseline, extra_starts = None, []
    if options.initial is None:
        with suppress(RelmorError, np.linalg.LinAlgError):  # the other starts do not need BST
            baseline = bst.solve(problem, order, options).rom
            if baseline.order == order:
                extra_starts = [("bst", Modal.of(baseline))]
    stopping = Stopping(options.step_limit, patience=10, tolerance=1e-2)  # the descent finishes
    exchanges = options.exchange_count(_EXCHANGES_PER_START)
    runs = search(
        criterion, order, options, exchanges, stopping, extra_starts, _Scout(criterion, options)
    )
    steps = min(_RUN_OFF_STEPS, options.step_limit)
    finalists = [descend(criterion, run, steps, _RUN_OFF_TOLERANCE) for run in _leaders(runs)]
    best = descend(criterion, best_run(finalists, tie=0), options.step_limit, _FINAL_TOLERANCE)
    # Near round-off, the pole-residue form of BST's model is less accurate than the model itself.
    if baseline and (error := _error(criterion, baseline)) < best.error:
        return Outcome(
            baseline, replace(best, origin="bst", error=error, history=(error,)), (*runs,)
        )
    return Outcome(best.rom.realization(), best, (*runs,))


class _Scout:
    """Descends a little from each promising run: the best run is often not in the best basin."""

    def __init__(self, criterion: Multiplicative, options: Options) -> None:
        self._criterion, self._steps = criterion, min(_SCOUTING_STEPS, options.step_limit)
        self._seen: list[tuple[float, float]] = []

    def __call__(self, run: Run) -> Run:
        if not np.isfinite(run.error) or not run.error:
            return run
        if self._seen:
            before, after = np.transpose(self._seen)
            hope = 0.97 * run.error * (after / before).min()
            if hope > after.min() or (abs(before / run.error - 1) < _SAME_RUN).any():
                return run
        scouted = descend(self._criterion, run, self._steps, _SCOUTING_TOLERANCE)
        self._seen.append((run.error, scouted.error))
        return scouted


def _leaders(runs: list[Run]) -> list[Run]:
    """Return the best few runs that differ: a descent can dwell on a plateau, then overtake."""
    leaders = [best_run(runs, tie=0)]
    for run in sorted(runs, key=lambda run: run.error):
        if (1 + _SAME_RUN) * leaders[-1].error < run.error < 1.1 * leaders[0].error:
            leaders.append(run)
    return leaders[:_FINALISTS]


def _error(criterion: Multiplicative, rom: Realization) -> float:
    problem, model = criterion.problem, Triangular(rom)
    samples = problem.samples(5, problem.zeros(rom), free=model.poles)
    return samples.rule.norm(samples.relative(model.response(samples.s)))
