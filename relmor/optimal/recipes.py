"""The recipe for each objective: its starts, its exchanges and its descents."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from relmor.errors import RelmorError
from relmor.frequency.samples import Samples, p_norm
from relmor.linalg.modal import Modal
from relmor.linalg.triangular import Triangular
from relmor.optimal.constraints import Constraints
from relmor.optimal.descent import Stage
from relmor.optimal.loop import for_loop
from relmor.optimal.search import Recipe, Search, Stages, distinct_leaders, least_error
from relmor.paper import bst
from relmor.search.iteration import Run
from relmor.search.options import Options
from relmor.search.problem import Problem
from relmor.search.runs import Outcome, Start, best_run, usual_starts
from relmor.search.starts import exchanged, gently_exchanged

_UNLIMITED = 10**9  # the caller's `max_steps` is then the limit

# IRHMORA has brought these runs near a minimum, so a scout ranks them and no run-off is needed.
_PLAIN_STAGES = Stages(
    [Stage(15, tolerance=3e-2, slack=1, horizon=8)],
    [],
    [Stage(_UNLIMITED, tolerance=1e-5, least_gain=1e-6, points=5, window=12)],
)
# The cost of a step grows with the cube of the unknowns, so a large model settles for fewer digits.
_MANY_UNKNOWNS = 200
_LARGE_FINISH = Stage(_UNLIMITED, tolerance=1e-3, least_gain=1e-5, points=5, window=5, damping=1e-6)
# A penalty's kink keeps the stationarity from vanishing, so these end when their gains do.
MEAN_STAGES = Stages(
    [
        Stage(6, tolerance=5e-2, least_gain=2e-2, damping=1e-2, slack=2.5),
        Stage(12, tolerance=3e-2, least_gain=5e-3, damping=1e-3, slack=1.25),
    ],
    [Stage(30, tolerance=1e-2, least_gain=1e-3, points=4)],
    [Stage(_UNLIMITED, tolerance=1e-3, least_gain=1e-4, points=5)],
)
# A low p is smooth enough for long steps; the 1024-norm of 1,000 samples is within 1% of the peak.
PEAK_STAGES = Stages(
    [
        Stage(6, tolerance=5e-2, least_gain=1e-2, power=4, damping=1e-2, slack=2.5),
        Stage(8, tolerance=5e-2, least_gain=1e-2, power=16, damping=1e-2, slack=1.25),
        Stage(8, tolerance=5e-2, least_gain=1e-2, power=64, damping=1e-2, slack=1.25),
    ],
    [Stage(40, 1e-2, least_gain=2e-4, points=4, power=p, damping=1e-2) for p in (32, 128)],
    [Stage(_UNLIMITED, 1e-3, 2e-4, points=6, power=p, damping=1e-2) for p in (256, 1024)],
)
_TOWARDS_PEAK = [
    Stage(_UNLIMITED, 1e-3, 5e-4, points=4, power=p, damping=1e-2) for p in (3, 6, 16, 64, 256)
]
# How far the mean error may rise for a lower peak. A lag's least peak needs less; a lightly damped
# structure's takes far more, and leaves a step response tens of per cent off.
_MEAN_FOR_PEAK = 1.75

_UNFITTED = ("dominant poles", "dominant zeros", "random")
_TAME_PEAK = 0.8  # such a peak keeps the gain within five times the plant's by itself
_FAR_OFF = 2.5  # times the least error
_LEVELS = (0.01, 0.6)  # of the Hankel-norm starts: the best bound, and one with room to spare
# The share of exchanges that start anew, from a truncation with a random weight. Moving a few poles
# cannot change many at once, or take a zero across the axis.
_FRESH = 0.4
_SECOND_SEARCH = 64  # exchanges; half as many with several channels
_SAME_MINIMUM = 1e-2  # scouts end within this share of their minimum
_SAME_END = 1e-3  # runs whose errors differ by less have ended in one place
_FAR_DESCENT = 1.5  # if a descent divides the error by this, the iteration is a poor guide


def solve(problem: Problem, order: int, options: Options) -> Outcome:
    """Return a local minimum of the objective that is no worse than any start."""
    objective = problem.objective
    if objective.limits_gain:  # the limit is seldom reached, and the search is better without it
        unlimited = replace(problem, objective=replace(objective, limits_gain=False))
        outcome = solve(unlimited, order, options)
        if not (outcome.best and _is_too_loud(problem, outcome.best)):
            return outcome
        options = replace(options, earlier=(outcome.best.rom,))
    if objective.is_plain:
        return _plain_optimum(problem, order, options)
    if objective.crossover:
        return _loop_optimum(problem, order, options)
    is_mean = objective.norm == "h2" or bool(objective.passband_gain)
    recipe = MEAN if is_mean else PEAK
    if objective.dt:  # a filter has many minima, and those of its peak look alike to a scout
        per_state = PLAIN.patience_per_state * (1 if is_mean else 2)
        recipe = recipe._replace(confirms=is_mean, patience_per_state=per_state)
    search = Search(problem, order, recipe, options.step_limit)
    return _bode_optimum(search, options) if objective.passband_gain else search.outcome(options)


def _is_too_loud(problem: Problem, run: Run) -> bool:
    if problem.objective.norm == "hinf" and run.error < _TAME_PEAK:
        return False
    samples = problem.samples_for(run.rom)
    error = samples.stable - run.rom.response(samples.s)
    return bool(Constraints(problem, samples).gain_excess(error)[samples.shares > 0].any())


# The paper's criterion: IRHMORA from every start, and descents from the best.


def _plain_starts(search: Search, options: Options) -> Iterator[Start]:
    """The workers iterate the usual starts while the plant is being balanced."""
    yield from usual_starts(search.problem, search.order, options, None if options.starts else 4)
    if not options.initial:
        truncation = search.truncation
        yield from _existing(bst=truncation.bst, weighted=truncation(truncation.h2_emphasis))


def _plain_exchange(search: Search, rom: Modal, rng: np.random.Generator) -> Modal:
    if rng.random() < _FRESH:
        emphasis, _ = search.truncation.random_weight(rng)
        if fresh := search.truncation(emphasis * search.truncation.h2_emphasis):
            return fresh
    return _with_poles_moved(search, rom, rng)


def _with_poles_moved(search: Search, rom: Modal, rng: np.random.Generator) -> Modal:
    return exchanged(search.problem.grid, Samples.relative, rom, rng)


def _plain_scout(search: Search, origin: str, start: Modal, known: Sequence[Run]) -> Run:
    """Run IRHMORA, then descend a little if that could make the run the best."""
    run = search.iterated(origin, start, known)
    if any(run.rom is other.rom for other in known):
        return run
    ratios = [each.error / each.before_descent.error for each in known if each.before_descent]
    # Suppose that its descent would gain somewhat more than any other has.
    at_best = 0.97 * run.error * min(ratios, default=0) ** 1.4
    return run if at_best > least_error(known) else search.followed(run, known)


PLAIN = Recipe(
    _PLAIN_STAGES,
    _plain_starts,
    _plain_exchange,
    _plain_scout,
    iterates_starts=True,
    least_gain=2e-3,
    confirms=True,
    patience_per_state=1 / 3,
)


def _plain_optimum(problem: Problem, order: int, options: Options) -> Outcome:
    recipe = PLAIN
    if order * sum(problem.D.shape) > _MANY_UNKNOWNS:
        recipe = PLAIN._replace(stages=_PLAIN_STAGES._replace(finish=[_LARGE_FINISH]))
    search = Search(problem, order, recipe, options.step_limit)
    *_, best, runs = search.outcome(options)
    assert best
    is_limited = options.exchanges is not None or options.start_count == 1
    if not is_limited and (second := _second_search(search, options, best, runs)):
        best = best_run([best, second.best or best])
        runs += second.runs[1:]
    return Outcome.of(best, runs) if options.initial else _no_worse_than_bst(search, best, runs)


def _second_search(
    search: Search, options: Options, best: Run, runs: Sequence[Run]
) -> Outcome | None:
    """Search again, if there is a sign that the iteration was a poor guide to the minima."""
    is_siso = search.problem.D.size == 1
    is_far = is_siso and (best.before_descent or best).error > _FAR_DESCENT * best.error
    if is_far or not best.converged:
        if options.max_steps:  # which may be why the best has not converged
            return None
        # At too low an order, runs that look alike part ways.
        recipe = search.recipe._replace(exchange=_with_poles_moved)
        more = replace(options, exchanges=_SECOND_SEARCH if is_siso else _SECOND_SEARCH // 2)
        return replace(search, recipe=recipe, trusts_twins=False).outcome(more, best)

    def repeats(run: Run) -> int:
        return sum(abs(other.error - run.error) < _SAME_END * run.error for other in runs)

    # Where most runs end may be a plateau, from which only a long descent falls below the best.
    commonest = max(distinct_leaders(runs, len(runs)), key=repeats)
    if commonest.error < (1 + _SAME_MINIMUM) * least_error(runs):
        return None
    rival = search(Search.refined, commonest, search.recipe.stages.finish)
    has_overtaken = rival.error < (1 - _SAME_MINIMUM) * best.error
    return search.outcome(options, rival) if has_overtaken else None


def _no_worse_than_bst(search: Search, best: Run, runs: tuple[Run, ...]) -> Outcome:
    """Near round-off, the pole-residue form of BST's model is less accurate than the model."""
    problem = search.problem
    with suppress(RelmorError, np.linalg.LinAlgError):
        if (rom := bst.solve(problem, search.order, Options()).rom).order == search.order:
            model = Triangular(rom)
            samples = problem.samples(5, problem.zeros(rom), free=model.poles)
            error = p_norm(samples.relative(model.response(samples.s)), samples.shares, 2)
            if error < best.error:
                best = replace(best, origin="bst", error=error, history=(error,))
                return Outcome(rom, 0.0, best, runs)
    return Outcome.of(best, runs)


# Any other mean square, and the peak, which is approached through p-norms of the samples.


def _starts(search: Search, options: Options) -> Iterator[Start]:
    """Weighted truncations lead to more minima than random starts do."""
    yield from (("earlier", rom) for rom in options.earlier)
    if not options.initial:
        yield from _existing(bst=search.truncation.bst, bt=search.truncation.bt)
        yield from (("weighted", rom) for rom in _weighted_starts(search) if rom)
    yield from usual_starts(search.problem, search.order, options, None if options.starts else 2)


def _weighted_starts(search: Search) -> list[Modal | None]:
    truncation = search.truncation
    objective = search.problem.objective
    if objective.band:
        return truncation.in_band()
    if objective.crossover:
        weight = objective.weight(truncation.omega).ravel()
        return [truncation(), truncation(weight, both_sides=True)]
    if objective.norm == "hinf":
        return [truncation(), *map(truncation.in_hankel_norm, _LEVELS)]
    return [truncation(truncation.h2_emphasis)]


def _exchange(search: Search, rom: Modal, rng: np.random.Generator) -> Modal:
    if rng.random() < _FRESH:
        weight = search.truncation.random_weight(rng)
        in_hankel_norm = search.problem.objective.norm == "hinf" and rng.random() < 0.5
        if fresh := search.truncation(*weight, level=rng.random() if in_hankel_norm else None):
            return fresh
    return gently_exchanged(search.problem.grid, rom, rng)


def _scout(search: Search, origin: str, start: Modal, known: Sequence[Run]) -> Run:
    """Descend; but a start far from any minimum is iterated first."""
    problem = search.problem
    is_far = origin in _UNFITTED
    # On the whole circle the H2 error is a mean, so its minima lie near those of the peak.
    if origin == "exchange" and problem.objective.dt and not problem.objective.band:
        is_far = search.error(start, problem) > _FAR_OFF * least_error(known)
    rom = search.iterated(origin, start.mirrored()).rom if is_far else start
    rom = rom.damped(Constraints(problem, problem.grid).least_damping)
    return search.scouted(Run(origin, rom), known)


def _peak_finalists(search: Search, runs: Sequence[Run], options: Options) -> list[Run]:
    """The leader's near copies must not crowd out the best of the other starts."""
    finalists = distinct_leaders(runs)
    starts = [run for run in runs if run.origin != "exchange"]
    for run in distinct_leaders(starts, 2, within=np.inf, same=0.02):
        if run.error < 1.3 * least_error(runs) and not any(run is each for each in finalists):
            finalists.append(run)
    return finalists


MEAN = Recipe(MEAN_STAGES, _starts, _exchange, _scout)
PEAK = Recipe(PEAK_STAGES, _starts, _exchange, _scout, _peak_finalists)


def _bode_optimum(search: Search, options: Options) -> Outcome:
    """Minimise the mean square over the decades; for a peak, then lower that while the mean allows.

    The plain H2 norm hardly counts the slow dynamics, and the least peak errs as much where that
    could be avoided as where it cannot. Both spoil a step response.
    """
    peak = search.problem
    mean = replace(peak, objective=replace(peak.objective, norm="h2"))
    # The first call must be quick, and the starts mostly suffice.
    options = replace(options, exchanges=options.exchanges or 0)
    outcome = replace(search, problem=mean).outcome(options)
    if peak.objective.norm == "h2" or not (run := outcome.best):
        return outcome
    allowed = _MEAN_FOR_PEAK * run.error
    error = search.error(run.rom, peak)
    run = replace(run, error=error, history=(error,), best_step=0)
    for stage in _TOWARDS_PEAK:
        trial = search(Search.refined, run, [stage])
        if search.error(trial.rom, mean) > allowed:
            break
        run = trial
    return Outcome.of(run, outcome.runs)


# A loop: the peak, with the weight that makes it the robust stability measure. That weight depends
# on the model's own zeros. To save time the scouts share one; each finalist then has its own.


def _loop_finalists(search: Search, runs: Sequence[Run], options: Options) -> list[Run]:
    """The shared loop can misjudge a model with other zeros, so more runs take part."""

    def measure(rom: Modal) -> float:
        return search.error(rom, for_loop(search.problem, rom))

    finalists = _peak_finalists(search, runs, options)
    least = next(filter(np.isfinite, (measure(run.rom) for run in finalists)), np.inf)
    if least == np.inf:
        finalists = distinct_leaders(runs, 8, within=1e3, same=0.01)
    # So that BST and BT never do better.
    truncations = _existing(bst=search.truncation.bst, bt=search.truncation.bt)
    rivals = [] if options.initial else [Run(*start) for start in truncations]
    return finalists + [run for run in rivals if measure(run.rom) < 1.5 * least]


LOOP = PEAK._replace(finalists=_loop_finalists, reweighed=for_loop, negligible=1e-6)


def _loop_optimum(problem: Problem, order: int, options: Options) -> Outcome:
    search = Search(problem, order, LOOP, options.step_limit)
    # The shared loop is that of the model which is most like the plant.
    alike = (
        next(usual_starts(problem, order, options))[1] if options.initial else search.truncation.bst
    )
    shared = for_loop(problem, alike) or for_loop(problem, None)
    try:
        return replace(search, problem=shared).outcome(options)
    except RelmorError as error:
        raise RelmorError(
            f"no model with {order} stable states was found for which the loop can be shaped; try "
            "a higher order or a lower crossover"
        ) from error


def _existing(**models: Modal | None) -> list[Start]:
    return [(origin, rom) for origin, rom in models.items() if rom]
