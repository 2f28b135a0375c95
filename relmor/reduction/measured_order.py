"""How many states the samples call for: the fewest that meet a tolerance, or that noise allows."""

from dataclasses import dataclass, field, replace

import numpy as np

from relmor.linalg.arrays import squared_norms
from relmor.linalg.modal import Modal
from relmor.optimal.measured import FINAL_SAMPLES, solve_measured
from relmor.plant.measured import noise_level
from relmor.search.measured import MeasuredProblem
from relmor.search.options import Options
from relmor.search.runs import Outcome

EXACT = 1e-10
"""An error below this is the round-off of whatever computed the samples."""
_PARAMETER_COST = 1.5  # over the usual, since a pole may seek out the luckiest stretch of noise
_NEAR_NOISE = 2  # an error this far above the noise is mostly the model's
_LARGEST_ORDER = 100  # that a tolerance may choose
_STALLED_ORDER, _STALLED = 32, 0.8  # from here on, twice the states must gain a fifth


@dataclass
class Fits:
    """The best model of each order that has been asked for."""

    problem: MeasuredProblem
    options: Options
    _found: dict[tuple[str, int], Outcome] = field(default_factory=dict)

    @property
    def most_states(self) -> int:
        """The highest order that has fewer parameters than the samples have numbers."""
        count, outputs, inputs = self.problem.values.shape
        return int(((2 * count - 1) * outputs * inputs - 1) // (outputs + inputs))

    def at(self, order: int, norm: str | None = None) -> Outcome:
        """Search, also from the nearest larger model; for a peak, from the least-squares fit."""
        norm, options = norm or self.problem.norm, self.options
        if (norm, order) not in self._found:
            larger = [n for kind, n in self._found if kind == "h2" and n > order]
            if norm == "hinf" or larger:
                earlier = self.model(order if norm == "hinf" else min(larger), "h2")
                # A model that is at the noise has every pole that matters, so little search is due.
                is_easy = norm == "h2" and self.is_at_noise(min(larger))
                starts = options.starts or (2 if is_easy else None)
                options = replace(options, earlier=(earlier,), initial=None, starts=starts)
            problem = replace(self.problem, norm=norm)
            self._found[norm, order] = solve_measured(problem, order, options)
        return self._found[norm, order]

    def model(self, order: int, norm: str | None = None) -> Modal:
        """Return the model of `at`."""
        best = self.at(order, norm).best
        assert best
        return best.rom

    def noise(self, order: int) -> float:
        """Estimate the relative noise, from what the least-squares fit leaves."""
        return noise_level(self.problem.omega, self.problem.residual(self.model(order, "h2")))

    def mean_error(self, order: int) -> float:
        """Return the root mean square error of the least-squares fit."""
        return float(np.sqrt(squared_norms(self.problem.residual(self.model(order, "h2"))).mean()))

    def is_at_noise(self, order: int) -> bool:
        """Say whether what this order leaves is mostly noise or round-off."""
        noise = self.noise(order) if self.problem.by_plant else 0.0  # a filter is exact
        return self.mean_error(order) <= max(_NEAR_NOISE * noise, EXACT)

    def supported(self, order: int) -> int:
        """Return the order, up to this one, beyond which states only follow the noise.

        It has the least Bayesian information criterion, which falls and then rises with the order.
        """
        if not self.is_at_noise(order):
            return order
        # Where the noise is uneven, the few noisiest samples are all that count.
        squares = abs(self.problem.residual(self.model(order, "h2"))) ** 2
        evenness = min(2 * squares.mean() ** 2 / (squares**2).mean(), 1) if squares.any() else 1
        count, outputs, inputs = self.problem.values.shape
        numbers = 2 * min(count, FINAL_SAMPLES) * outputs * inputs

        def criterion(order: int) -> float:
            parameters = order * (outputs + inputs) + outputs * inputs
            misfit = 2 * evenness * np.log(max(self.mean_error(order), EXACT))
            cost = _PARAMETER_COST * np.log(numbers) * parameters / (numbers - parameters)
            return float(misfit + cost)

        too_few, best, trial = 0, order, order - 1
        while too_few < trial:
            if criterion(trial) <= criterion(best):
                best = trial
            else:
                too_few = trial
            trial = (too_few + best) // 2
        return best

    def lowest_within(self, tol: float) -> int:
        """Return the lowest order that meets `tol`, or else the highest that is worth having."""

        def error(order: int) -> float:
            return self.problem.unblurred.error(self.model(order))

        tried, most = [0, 1], min(self.most_states, _LARGEST_ORDER)
        while (order := self.supported(tried[-1])) == tried[-1] and error(order) > tol:
            has_stalled = order >= _STALLED_ORDER and error(order) > _STALLED * error(tried[-2])
            if has_stalled or order == most:
                return next(each for each in tried[1:] if _STALLED * error(each) <= error(order))
            tried.append(min(2 * order, most))
        too_few = tried[-2]
        while error(order) <= tol and order - too_few > 1:
            trial = (too_few + order) // 2
            too_few, order = (too_few, trial) if error(trial) <= tol else (trial, order)
        return order
