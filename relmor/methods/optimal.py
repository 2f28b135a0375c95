"""The default method: search with IRHMORA, then descend to a minimum of the objective itself."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from relmor.analysis.samples import Samples, p_norm
from relmor.errors import RelmorError
from relmor.linalg.modal import Modal
from relmor.linalg.realization import Realization
from relmor.linalg.triangular import Triangular
from relmor.methods import bst, bt
from relmor.search.balancing import relatively_balanced, stable_leading
from relmor.search.exchange import exchanged, gently_exchanged
from relmor.search.fitting import FINISH, ITERATE, RUN_OFF, Fitting
from relmor.search.iteration import Run
from relmor.search.loop import for_loop
from relmor.search.options import Options
from relmor.search.problem import Problem
from relmor.search.runs import Budget, Outcome, best_run, distinct_leaders, search, usual_starts
from relmor.search.weighted_starts import Truncation, weighted_starts
from relmor.search.workers import Workers

_PATIENCE_PER_START, _PATIENCE_IF_CHEAP = 4, 6
_AGREEING_STARTS, _AGREEMENT, _PATIENCE_IF_AGREED = 3, 1.005, 2
_MOST_OVER_PATIENCE = 4
_FRESH = 0.4  # the share of exchanges that start anew from the plant
_FINALISTS, _WITHIN = 3, 1.5
_SAME_RUN = 1e-3


def solve(problem: Problem, order: int, options: Options) -> Outcome:
    """Return a local minimum of the objective that is no worse than any start."""
    truncations = {} if options.initial else _truncations(problem, order, options)
    first = [("earlier", rom) for rom in options.earlier]
    for origin, outcome in truncations.items():
        with suppress(np.linalg.LinAlgError):
            first.append((origin, Modal.of(outcome.rom, outcome.constant)))
    # Random starts lead only to the paper's optimum, and the weighted ones do so more often.
    count = None if options.starts else 4 if problem.objective.is_plain else 2
    usual = usual_starts(problem, order, options, count)
    if problem.objective.crossover:
        # Until the finalists, all runs share the loop of the model that is most like the plant.
        likeness = [rom for origin, rom in first + usual if origin in ("initial", "bst")]
        problem = next(filter(None, (for_loop(problem, rom) for rom in [*likeness[::-1], None])))
    truncation = Truncation(problem, order)
    if not options.initial:
        first += [("weighted", rom) for rom in weighted_starts(problem, truncation)]
    if options.starts or options.initial or not (problem.objective.peak_limit and first[2:]):
        first += usual

    def exchange(rom: Modal, rng: np.random.Generator) -> Modal:
        if rng.random() < _FRESH and (fresh := truncation.at_random(rng)):
            return fresh
        if problem.objective.is_plain:
            return exchanged(problem.grid, Samples.relative, rom, rng)
        return gently_exchanged(problem.grid, rom, rng)

    def is_futile(runs: Sequence[Run]) -> bool:
        return all(fitting.dc_error(run.rom) > options.gives_up_above for run in runs)

    fitting = Fitting(problem, options.step_limit)
    with Workers(fitting, problem.direct is None) as workers:
        begun = _iterated(workers, first) if problem.objective.is_plain else []
        budget = _budget(problem, options, begun)
        starts = [(run.origin, run) for run in begun] or first
        runs = search(workers, starts, exchange, budget, options, is_futile)
        if is_futile([best_run(runs), *runs[: len(first)]]):
            return Outcome.of(best_run(runs), runs)
        within = 1.1 if problem.objective.is_plain else 1.15
        descended = [run for run in runs if run.before_descent or run is best_run(runs, tie=0)]
        leaders = distinct_leaders(descended if begun else runs, _FINALISTS, within, _SAME_RUN)
        finalists = workers.map((RUN_OFF, run, leaders[:1]) for run in leaders)
        if problem.objective.crossover:
            # The loop that the runs shared may have misjudged a truncation.
            least = min(run.error for run in finalists)
            raw = [
                Run(o, rom, fitting.measure(rom), False, (), 0)
                for o, rom in first
                if o in truncations
            ]
            finalists += workers.map((RUN_OFF, run) for run in raw if run.error < _WITHIN * least)
        if problem.objective.crossover and not any(np.isfinite(run.error) for run in finalists):
            finalists = workers.map((RUN_OFF, run) for run in distinct_leaders(runs, 8, 1e3, 0.01))
            _require_a_loop(finalists, order)
    best = fitting(FINISH, best_run(finalists, tie=0))
    # Near round-off, the pole-residue form of BST's model is less accurate than the model itself.
    if problem.objective.is_plain and "bst" in truncations:
        baseline = truncations["bst"].rom
        if (error := _error(problem, baseline)) < best.error:
            best = replace(best, origin="bst", error=error, history=(error,))
            return Outcome(baseline, 0.0, best, (*runs,))
    return Outcome.of(best, runs)


def _truncations(problem: Problem, order: int, options: Options) -> dict[str, Outcome]:
    """Return the balanced truncations that exist at this order; the other starts need none."""
    ways = {"bst": bst.solve}
    if not (problem.objective.is_plain or problem.objective.peak_limit):
        ways["bt"] = bt.solve
    if problem.reference.parts.kept.order and not problem.objective.is_plain:
        ways["weighted"] = _weighted_truncation
    outcomes = {}
    for origin, way in ways.items():
        with suppress(RelmorError, np.linalg.LinAlgError):
            outcomes[origin] = way(problem, order, options)
    return {origin: outcome for origin, outcome in outcomes.items() if outcome.rom.order == order}


def _weighted_truncation(problem: Problem, order: int, options: Options) -> Outcome:
    """BST divides by the stable part alone; this divides by the whole plant."""
    return Outcome(stable_leading(relatively_balanced(problem)[0], order))


def _iterated(workers: Workers[Run], starts: Sequence[tuple[str, Modal]]) -> list[Run]:
    runs = workers.map((ITERATE, rom) for _, rom in starts)
    return [replace(run, origin=origin) for run, (origin, _) in zip(runs, starts, strict=True)]


def _budget(problem: Problem, options: Options, begun: Sequence[Run]) -> Budget:
    """Go on while exchanges keep finding better models, unless their number is given."""
    is_cheap = problem.D.size == 1 and (problem.objective.is_plain or problem.objective.is_discrete)
    per_start = _PATIENCE_IF_CHEAP if is_cheap else _PATIENCE_PER_START
    lowest = min((run.error for run in begun), default=0)
    if sum(run.error <= _AGREEMENT * lowest for run in begun) >= _AGREEING_STARTS:
        per_start = _PATIENCE_IF_AGREED
    patience = options.exchange_count(1 if problem.objective.peak_limit else per_start)
    most = patience * (_MOST_OVER_PATIENCE if options.exchanges is None else 1)
    is_plain = problem.objective.is_plain
    return Budget(problem.round_off, most, patience, 2e-3 if is_plain else 1e-2, confirms=is_plain)


def _require_a_loop(finalists: list[Run], order: int) -> None:
    if not any(np.isfinite(run.error) for run in finalists):
        raise RelmorError(
            f"no model with {order} stable states was found for which the loop can be shaped; "
            "try a higher order or a lower crossover"
        )


def _error(problem: Problem, rom: Realization) -> float:
    model = Triangular(rom)
    samples = problem.samples(5, problem.zeros(rom), free=model.poles)
    return p_norm(samples.relative(model.response(samples.s)), samples.shares, 2)
