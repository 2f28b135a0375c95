"""The recipe for a model to keep: the root mean square over the decades of a Bode plot.

The plain H2 norm hardly counts the slow dynamics, and the least peak errs as much where that could
be avoided as where it cannot. Both spoil a step response.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from relmor.linalg.triangular import Triangular, schur_form
from relmor.optimal import tuning
from relmor.optimal.recipe import Recipe
from relmor.paper.bt import hankel_balanced, stable_leading
from relmor.search.iteration import Run
from relmor.search.options import Options
from relmor.search.problem import Problem
from relmor.search.runs import Budget, Outcome

_NEGLIGIBLE = 1e-3  # a Hankel singular value, as a share of the floor


def above_floor(problem: Problem, floor: float) -> Problem:
    """Return the problem with the states that matter at this floor; few of a large plant's do."""
    balanced, values = hankel_balanced(problem)
    stable = schur_form(stable_leading(balanced, (values > _NEGLIGIBLE * floor).sum()))
    smaller = replace(problem.stand_in.lean(), stable=stable, model=Triangular(stable))
    return replace(problem, stand_in=smaller, eps=floor)


class BodeRecipe(Recipe):
    """The search for an objective that has a `passband_gain`."""

    def solve(self, options: Options) -> Outcome:
        objective = self.problem.objective
        if objective.norm == "h2":
            return super().solve(options)
        mean = replace(self, problem=replace(self.problem, objective=replace(objective, norm="h2")))
        outcome = mean.solve(options)
        assert outcome.best
        return Outcome.of(self._with_lower_peak(outcome.best, mean), outcome.runs)

    @cached_property
    def to_truncate(self) -> Problem:
        """Without the states far below the floor, which spares a large Riccati equation."""
        if self.problem.stand_in.register:
            return self.problem
        part = above_floor(self.problem, self.problem.eps)
        return part if part.stand_in.stable.order > 2 * self.order else self.problem

    def budget(self, options: Options) -> Budget:
        """Exchange only if asked: the first call must be quick, and the starts mostly suffice."""
        return super().budget(replace(options, exchanges=options.exchanges or 0))

    def _with_lower_peak(self, run: Run, mean: Recipe) -> Run:
        """Lower the peak for as long as the mean stays near its least value."""
        allowed, peak = tuning.MEAN_FOR_PEAK * run.error, self.error(run.rom)
        run = replace(run, error=peak, history=(peak,), best_step=0)
        for stage in tuning.TOWARDS_PEAK:
            trial = self(Recipe.descended, run, [stage], np.inf)
            if mean.error(trial.rom) > allowed:
                break
            run = trial
        return run
