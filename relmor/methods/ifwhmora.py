"""IFWHMORA, the paper's sections 2 and 3: a weight that stays fixed."""

import numpy as np

from relmor.analysis.samples import Samples
from relmor.analysis.views import best_view
from relmor.errors import RelmorError
from relmor.linalg.arrays import Array
from relmor.linalg.modal import Modal
from relmor.linalg.realization import Realization
from relmor.linalg.spectral import spectral_factor
from relmor.linalg.sylvester import cross_observability, weight_blocks
from relmor.linalg.triangular import Triangular
from relmor.models.system import System
from relmor.search.iteration import Criterion
from relmor.search.options import Options
from relmor.search.problem import Problem
from relmor.search.runs import Outcome, best_of_search


def solve(problem: Problem, order: int, options: Options) -> Outcome:
    """Run IFWHMORA from each start, and keep the model with the least weighted error."""
    if options.weight is None:
        weight = _inverse_plant(problem)
    else:
        weight = _checked(options.weight, len(problem.D))
    return best_of_search(Weighted(problem, *weight), order, options)


class Weighted(Criterion):
    """``||W (H - Hr)||`` for a stable W, given as its strictly proper part and feedthrough."""

    def __init__(self, problem: Problem, weight: Realization, Di: Array) -> None:
        super().__init__(problem)
        self._weight, self._Di = Triangular(weight), Di
        weight = Realization(self._weight.A, self._weight.B, self._weight.C)
        Q13, self._coupling = weight_blocks(problem.model, weight, Di)
        self._Q13_Bi = Q13 @ weight.B
        self._on_grid = self._weight.response(self.grid.s) + Di

    def weigh(self, samples: Samples, reduced: Array) -> Array:
        W = self._on_grid if samples is self.grid else self._weight.response(samples.s) + self._Di
        return W @ (samples.stable - reduced)

    def weight_poles(self, rom: Modal) -> Array:
        return self._weight.poles

    def left_basis(self, rom: Modal) -> Array:
        """Solve ``A'Q12 + Q12 Ar + C'Bi'Q23' - Q13 Bi Cr - C'Di'Di Cr = 0``."""
        model, Bi, Di = self.problem.model, self._weight.B, self._Di
        Q23t = cross_observability(self._weight, rom, -self._coupling.T @ rom.C)
        F = model.C.T @ (Bi.T @ Q23t - Di.T @ Di @ rom.C) - self._Q13_Bi @ rom.C
        return cross_observability(model, rom, F)


def _inverse_plant(problem: Problem) -> tuple[Realization, Array]:
    """Return the plant's inverse spectral factor, which makes the error ``H^-1 (H - Hr)``."""
    try:
        return spectral_factor(*problem.divisor(problem.reference.parts.stable)).inverse()
    except np.linalg.LinAlgError as error:
        raise RelmorError(f"the plant has no stable inverse weight ({error})") from error


def _checked(weight: System, outputs: int) -> tuple[Realization, Array]:
    if weight.inputs != outputs:
        raise RelmorError(f"the weight has {weight.inputs} inputs, but the plant {outputs} outputs")
    reference = best_view(weight).reference
    if reference.parts.kept.order:
        raise RelmorError("the weight must be stable")
    return reference.parts.stable, reference.D
