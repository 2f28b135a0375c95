"""The recipe for a model to keep: the root mean square over the decades of a Bode plot.

The plain H2 norm hardly counts the slow dynamics, and the least peak errs as much where that could
be avoided as where it cannot. Both spoil a step response.
"""

from dataclasses import replace

import numpy as np

from relmor.methods.optimal import tuning
from relmor.methods.optimal.recipe import Recipe
from relmor.search.iteration import Run
from relmor.search.options import Options
from relmor.search.runs import Budget, Outcome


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

    def budget(self, options: Options) -> Budget:
        """Exchange only if asked: at a floor that suits the order, the starts suffice."""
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
