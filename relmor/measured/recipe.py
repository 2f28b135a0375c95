"""The search's recipe for samples: vector fitting makes the starts and the exchanges."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from relmor.linalg.arrays import Array, squared_norms
from relmor.linalg.modal import Modal
from relmor.measured.problem import Limits, MeasuredProblem
from relmor.measured.vector_fit import pruned, vector_fit
from relmor.optimal.recipes import MEAN_STAGES, PEAK_STAGES
from relmor.optimal.search import Recipe, Search
from relmor.search.iteration import Run
from relmor.search.options import Options
from relmor.search.runs import Outcome, Start
from relmor.search.starts import random_poles

SEARCHED_SAMPLES = 1500
"""The most that a search ranks its runs on."""
FINAL_SAMPLES = 16000
"""The most that its winner then descends on."""
START_STEPS = 8
"""Of vector fitting, from poles that are spread blindly."""
_EXCHANGE_STEPS = 2
_WORST_SAMPLES = 500  # a peak may lie at any sample, so the worst are added
_PEAK_ROUNDS = 3
_NEW_STATES = (2, 2, 4, 6)


def solve(problem: MeasuredProblem, order: int, options: Options) -> Outcome:
    """Search on some of the samples, and finish on many more."""
    is_peak = problem.norm == "hinf"
    recipe = MEASURED._replace(stages=PEAK_STAGES) if is_peak else MEASURED
    search = Search(problem.thinned(SEARCHED_SAMPLES), order, recipe, options.step_limit)
    *_, best, runs = search.outcome(options)
    assert best
    worst: list[Array] = []
    while search.problem is not problem and len(worst) < (_PEAK_ROUNDS if is_peak else 1):
        worst.append(np.argsort(squared_norms(problem.residual(best.rom)))[-_WORST_SAMPLES:])
        search = replace(search, problem=problem.thinned(FINAL_SAMPLES, *worst))
        best = search(Search.refined, replace(best, error=np.inf), recipe.stages.finish)
    return Outcome.of(best, runs)


def bare(poles: Array) -> Modal:
    """Return poles as a start with no input or output, which vector fitting completes."""
    return Modal(poles, np.zeros((0, len(poles))), np.zeros((len(poles), 0)))


def _starts(search: Search, options: Options) -> Iterator[Start]:
    """Every other start has half as many poles again, of which the best are kept."""
    problem: MeasuredProblem = search.problem
    origin = "earlier" if options.initial is None else "initial"
    yield from ((origin, rom) for rom in options.earlier)
    rng = np.random.default_rng(options.seed)
    for number in range(options.start_count - (options.initial is not None)):
        states = search.order + number % 2 * max(search.order // 2, 2)
        yield "vector fit", bare(problem.spread_poles(states, rng if number > 1 else None))


def _exchange(search: Search, rom: Modal, rng: np.random.Generator) -> Modal:
    """Add poles where the error is, and half of the time drop one that the fit would keep."""
    problem: MeasuredProblem = search.problem
    density = problem.counts * squared_norms(problem.residual(rom)) * (problem.omega > 0)
    places = rng.choice(problem.omega, rng.choice(_NEW_STATES), p=density / density.sum())
    kept = rng.permutation(rom.poles)[rng.integers(2) :]
    return bare(np.r_[kept, random_poles(places, rng)])


def _scout(search: Search, origin: str, start: Modal, known: Sequence[Run]) -> Run:
    with suppress(np.linalg.LinAlgError):
        if not start.left.size:
            steps = _EXCHANGE_STEPS if origin == "exchange" else START_STEPS
            start = vector_fit(search.problem, start.poles, search.order, steps)
        elif start.order > search.order:
            start = pruned(search.problem.samples, start, search.order)
        return search.scouted(Run(origin, start), known)
    return Run(origin, start)


MEASURED = Recipe(MEAN_STAGES, _starts, _exchange, _scout, limits=Limits, confirms=True)
