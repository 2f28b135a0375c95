"""The recipe for a plant that is known only at its samples."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from relmor.linalg.arrays import Array, squared_norms
from relmor.linalg.modal import Modal
from relmor.optimal import tuning
from relmor.optimal.constraints import Limits
from relmor.optimal.recipe import Recipe, least_error
from relmor.parallel.workers import Workers
from relmor.search.iteration import Run
from relmor.search.measured import MeasuredProblem
from relmor.search.measured_starts import pruned, vector_fit
from relmor.search.options import Options
from relmor.search.runs import Outcome, Start
from relmor.search.starts import random_poles

SEARCHED_SAMPLES, FINAL_SAMPLES = 1500, 16000
"""The most that a search ranks its runs on, and that its winner then descends on."""
_WORST_SAMPLES, _PEAK_ROUNDS = 500, 3  # a peak may lie at any sample, so the worst are added
_START_STEPS, _EXCHANGE_STEPS = 8, 2  # of vector fitting
_NEW_STATES = (2, 2, 4, 6)


def solve_measured(problem: MeasuredProblem, order: int, options: Options) -> Outcome:
    """Search on some of the samples, and finish on many more."""
    searched = problem.thinned(SEARCHED_SAMPLES)
    outcome = MeasuredRecipe(searched, order, options.step_limit).solve(options)
    assert outcome.best
    best, worst = outcome.best, []
    for _ in range((searched is not problem) * (_PEAK_ROUNDS if problem.norm == "hinf" else 1)):
        worst.append(np.argsort(squared_norms(problem.residual(best.rom)))[-_WORST_SAMPLES:])
        recipe = MeasuredRecipe(problem.thinned(FINAL_SAMPLES, *worst), order, options.step_limit)
        best = recipe(MeasuredRecipe.refined, replace(best, error=np.inf), recipe.stages.finish)
        if recipe.problem is problem:
            break
    return Outcome.of(best, outcome.runs)


@dataclass(frozen=True)
class MeasuredRecipe(Recipe):
    """Vector fitting makes the starts and the exchanges. The rest is the search for any plant."""

    problem: Any
    """A `MeasuredProblem`."""
    limits = Limits
    moves_few_poles = False  # an exchange refits them all, so a higher order needs no more patience

    @property
    def stages(self) -> tuning.Stages:
        return tuning.PEAK if self.problem.norm == "hinf" else tuning.CONSTRAINED_H2

    def workers(self, options: Options) -> Workers[Run]:
        return Workers(self)

    def starts(self, options: Options) -> list[Start]:
        """Every other start has half as many poles again, of which the best are kept."""
        rng, starts = np.random.default_rng(options.seed), []
        for number in range(options.start_count - (options.initial is not None)):
            states = self.order + number % 2 * max(self.order // 2, 2)
            poles = self.problem.spread_poles(states, rng if number > 1 else None)
            starts.append(("vector fit", bare(poles)))
        origin = "earlier" if options.initial is None else "initial"
        return [*((origin, rom) for rom in options.earlier), *starts]

    def exchange(self, rom: Modal, rng: np.random.Generator) -> Modal:
        """Add poles where the error is, and half of the time drop one that the fit would keep."""
        omega = self.problem.omega
        density = self.problem.counts * squared_norms(self.problem.residual(rom)) * (omega > 0)
        places = rng.choice(omega, rng.choice(_NEW_STATES), p=density / density.sum())
        kept = rng.permutation(rom.poles)[rng.integers(2) :]
        return bare(np.r_[kept, random_poles(places, rng)])

    def scout(self, origin: str, start: Modal, known: Sequence[Run]) -> Run:
        run = Run(origin, start)
        with suppress(np.linalg.LinAlgError):
            if not start.left.size:
                steps = _EXCHANGE_STEPS if origin == "exchange" else _START_STEPS
                start = vector_fit(self.problem, start.poles, self.order, steps)
            elif start.order > self.order:
                start = pruned(self.problem.samples, start, self.order)
            run = replace(run, rom=start)
            return self.descended(run, self.stages.scout, least_error(known), tuning.SCOUT_CUTOFFS)
        return run


def bare(poles: Array) -> Modal:
    """Return poles as a start with no input or output, which vector fitting completes."""
    return Modal(poles, np.zeros((0, len(poles))), np.zeros((len(poles), 0)))
