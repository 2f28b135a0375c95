"""The search of TSIA, IFWHMORA and IRHMORA: the iteration from many starts."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from relmor.linalg.modal import Modal
from relmor.search.exchange import exchanged
from relmor.search.iteration import Criterion, Run, Stopping, run_from
from relmor.search.options import Options
from relmor.search.runs import Budget, Outcome, best_run, search, usual_starts, workers_for

_PATIENCE = 25  # a run can wander for many steps before it settles
_TOLERANCE = 1e-3  # a later step would hardly show in the error's three digits
_EXCHANGES_PER_START = 3  # on the whole they find lower minima than as many random starts
_RESUMED = 2  # a run that wanders among good models meets a better one sooner than a new run does


def best_of_search(criterion: Criterion, order: int, options: Options) -> Outcome:
    """Run from each start, then from exchanges; resume the best runs if they are unconverged."""
    explore = partial(_run, criterion, Stopping(options.step_limit, _PATIENCE, _TOLERANCE))
    exchanges = options.exchange_count(_EXCHANGES_PER_START)
    budget = Budget(criterion.round_off, exchanges)
    exchange = partial(exchanged, criterion.grid, criterion.weigh)
    with workers_for(explore, criterion.problem, order, options) as workers:
        # Each run begins while the next start is being made.
        starts = usual_starts(criterion.problem, order, options)
        first = [workers.submit(origin, start, ()) for origin, start in starts]
        runs = search(workers, first, exchange, budget, options)
        if exchanges and not best_run(runs).converged:
            leaders = np.argsort([run.error for run in runs], kind="stable")[:_RESUMED].tolist()
            resumed = workers.map((runs[k].origin, runs[k], ()) for k in leaders)
            for k, run in zip(leaders, resumed, strict=True):
                runs[k] = run
    return Outcome.of(best_run(runs), runs)


def _run(
    criterion: Criterion, stopping: Stopping, origin: str, start: Modal | Run, known: Sequence[Run]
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
