"""How many states the samples call for: the fewest that meet a tolerance, or that noise allows."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from relmor.linalg.arrays import squared_norms
from relmor.linalg.modal import Modal
from relmor.measured.noise import noise_level, typical_errors
from relmor.measured.problem import MeasuredProblem
from relmor.measured.recipe import (
    FINAL_SAMPLES,
    MEASURED,
    SEARCHED_SAMPLES,
    START_STEPS,
    bare,
    solve,
)
from relmor.measured.vector_fit import vector_fit
from relmor.optimal.search import Search
from relmor.search.options import Options
from relmor.search.orders import lowest_order
from relmor.search.runs import Outcome

EXACT = 1e-10
"""An error below this is the round-off of whatever computed the samples."""
_PARAMETER_COST = 1.5  # over the usual, since a pole may seek out the luckiest stretch of noise
_NEAR_NOISE = 2  # an error this far above the noise is mostly the model's
_AT_NOISE = 1.1  # and one this near it is not worth a search
_AMPLE_ORDER = 40
_LARGEST_ORDER = 100  # that a tolerance may choose
_STALLED_ORDER = 32  # from here on, twice the states must gain a fifth
_STALLED = 0.8


@dataclass
class Fits:
    """The best model of each order that has been asked for."""

    problem: MeasuredProblem
    options: Options
    _found: dict[tuple[str, int], Outcome] = field(default_factory=dict)
    _at_noise: dict[int, Modal] = field(default_factory=dict)
    """Quick fits that leave little but noise."""

    def at(self, order: int, norm: str | None = None) -> Outcome:
        """Search, also from the nearest larger model; for a peak, from the least-squares fit."""
        norm = norm or self.problem.norm
        if (norm, order) not in self._found:
            options = replace(self.options, initial=None)
            larger = [size for kind, size in self._found if kind == "h2" and size > order]
            if norm == "hinf":
                options = replace(options, earlier=(self.model(order, "h2"),))
            elif order in self._at_noise:  # it has every pole that matters: little search is due
                earlier = (self._at_noise[order],)
                options = replace(options, earlier=earlier, starts=options.starts or 2)
            elif larger:
                options = replace(options, earlier=(self.model(min(larger), "h2"),))
            else:
                options = self.options
            self._found[norm, order] = solve(replace(self.problem, norm=norm), order, options)
        return self._found[norm, order]

    def model(self, order: int, norm: str | None = None) -> Modal:
        """Return the model of `at`."""
        best = self.at(order, norm).best
        assert best
        return best.rom

    def mean_error(self, rom: Modal) -> float:
        """Return the root mean square of the relative error."""
        return float(np.sqrt(squared_norms(self.problem.residual(rom)).mean()))

    def noise(self, rom: Modal) -> float:
        """Estimate the relative noise, from what a least-squares fit leaves."""
        if not self.problem.by_plant:  # a filter is exact
            return 0.0
        return min(noise_level(self.problem.omega, self.problem.residual(rom)), self._most_noise)

    def is_near_noise(self, rom: Modal, within: float = _NEAR_NOISE) -> bool:
        """Say whether what this model leaves is mostly noise or round-off."""
        return self.mean_error(rom) <= max(within * self.noise(rom), EXACT)

    def supported(self, order: int) -> int:
        """Return the order, up to this one, beyond which states only follow the noise.

        Quick fits drop one state after another. The least Bayesian information criterion wins.
        """
        rom = self._quick_fit(bare(self.problem.spread_poles(order + order // 2)), order)
        if self.options.initial or not (rom and self.is_near_noise(rom, _AT_NOISE)):
            rom = self.model(order, "h2")
        allowed = max(_NEAR_NOISE * self.noise(rom), EXACT)
        ladder = []
        while rom and self.mean_error(rom) <= allowed:
            ladder.append(rom)
            rom = self._quick_fit(rom, rom.order - 1)
        if not ladder or (best := min(ladder, key=self._criterion)).order == order:
            return order
        self._at_noise[best.order] = best
        return best.order

    def lowest_within(self, tol: float) -> int:
        """Return the lowest order that meets `tol`, or else the highest that is worth having."""

        def error(order: int) -> float:
            return self.problem.as_reported.error(self.model(order))

        tried = [0, 1]
        most = min(self.problem.most_states, _LARGEST_ORDER)
        while (order := self.supported(tried[-1])) == tried[-1] and error(order) > tol:
            has_stalled = order >= _STALLED_ORDER and error(order) > _STALLED * error(tried[-2])
            if has_stalled or order == most:
                return next(each for each in tried[1:] if _STALLED * error(each) <= error(order))
            tried.append(min(2 * order, most))
        lower = range(tried[-2] + 1, order if error(order) <= tol else 0)
        return lowest_order(lambda each: error(each) <= tol, lower, order) or order

    def _criterion(self, rom: Modal) -> float:
        problem = self.problem
        H = problem.values
        count, outputs, inputs = H.shape
        numbers = 2 * min(count, FINAL_SAMPLES) * outputs * inputs
        parameters = rom.order * (outputs + inputs) + outputs * inputs
        # Entry by entry, since the noise of a weak direction would hide the others' errors.
        gains = np.sqrt(abs(H) ** 2 + problem.floors[..., None] ** 2 + problem.floor**2)
        errors = typical_errors(H - rom.response(problem.samples.s), gains)
        misfit = 2 * np.log(errors.clip(EXACT)).mean()
        return misfit + _PARAMETER_COST * np.log(numbers) * parameters / (numbers - parameters)

    @cached_property
    def _most_noise(self) -> float:
        """Sparsely sampled resonances look like noise, until a fit has the states for them."""
        order = min(_AMPLE_ORDER, self.problem.most_states // 4 + 1)
        with suppress(np.linalg.LinAlgError):
            rom = vector_fit(self._searched, self.problem.spread_poles(order), order, START_STEPS)
            # So many states follow some of the true noise too.
            return _NEAR_NOISE * noise_level(self.problem.omega, self.problem.residual(rom))
        return np.inf

    def _quick_fit(self, start: Modal, order: int) -> Modal | None:
        """Return the model of one scout, from poles or from a larger model."""
        if not order:
            return None
        search = Search(self._searched, order, MEASURED, self.options.step_limit)
        run = search(MEASURED.scout, "earlier", start, [])
        return run.rom if run.error < np.inf else None

    @cached_property
    def _searched(self) -> MeasuredProblem:
        return replace(self.problem.thinned(SEARCHED_SAMPLES), norm="h2")
