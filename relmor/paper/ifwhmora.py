"""IFWHMORA, the paper's sections 2.2.2 and 3: the iteration with a weight that stays fixed.

`relmor.iterate` with a system for its weight is the plain form. Here, what depends only on the
weight is solved once. The right basis, P12 of equation (8), is that of every iterative method.
"""

import numpy as np

from relmor.errors import RelmorError
from relmor.frequency.samples import Samples
from relmor.linalg.arrays import Array
from relmor.linalg.block import Block
from relmor.linalg.lyapunov import cross_observability, observability_gramian, solve_sylvester
from relmor.linalg.modal import Modal
from relmor.linalg.spectral import spectral_factor
from relmor.linalg.triangular import Triangular
from relmor.plant.refinement import exact_stand_in
from relmor.search.iteration import Criterion
from relmor.search.options import Options
from relmor.search.problem import Problem
from relmor.search.runs import Outcome, best_of_search
from relmor.systems.system import System


def solve(problem: Problem, order: int, options: Options) -> Outcome:
    """Run IFWHMORA from each start, and keep the model with the least weighted error."""
    weight = _checked(options.weight, len(problem.D)) if options.weight else _inverse_plant(problem)
    return best_of_search(Weighted(problem, weight), order, options)


class Weighted(Criterion):
    """``||W (H - Hr)||`` for a stable W."""

    def __init__(self, problem: Problem, weight: Block) -> None:
        super().__init__(problem)
        self._weight = Triangular(weight.system)
        self._Di = Di = weight.D
        self._on_grid = self._weight.response(self.grid.s) + Di
        H = problem.model
        Ai = self._weight.A
        Bi = self._weight.B
        Ci = self._weight.C

        # (12): Ai' Qi + Qi Ai + Ci' Ci = 0
        Qi = observability_gramian(Ai, Ci)
        # (10): A' Q13 + Q13 Ai + C' F = 0
        self._F = Bi.T @ Qi + Di.T @ Ci
        self._Q13_Bi = solve_sylvester(H, Ai, H.C.T @ self._F, transpose=True) @ Bi

    def weigh(self, samples: Samples, reduced: Array) -> Array:
        W = self._on_grid if samples is self.grid else self._weight.response(samples.s) + self._Di
        return W @ (samples.stable - reduced)

    def weight_poles(self, rom: Modal) -> Array:
        return self._weight.poles

    def left_basis(self, rom: Modal) -> Array:
        H = self.problem.model
        Cr = rom.C
        Bi = self._weight.B
        Di = self._Di
        # (11), transposed: Ai' Q23' + Q23' Ar - F' Cr = 0
        Q23t = cross_observability(self._weight, rom, -self._F.T @ Cr)
        # (9): A' Q12 + Q12 Ar + C' Bi' Q23' - Q13 Bi Cr - C' Di' Di Cr = 0
        # CORRECTED: the third term is printed as -Cr' Bi' Q23'. Algorithm 1 has it right.
        known = H.C.T @ (Bi.T @ Q23t - Di.T @ Di @ Cr) - self._Q13_Bi @ Cr
        return cross_observability(H, rom, known)


def _inverse_plant(problem: Problem) -> Block:
    """Return the weight of section 3, which makes the error ``H^-1 (H - Hr)``: (13) and (14)."""
    # CORRECTED as in `irhmora.inverse_weight`: the printed G^-* is unstable.
    try:
        return spectral_factor(problem.divisor(problem.stand_in.stable)).inverse()
    except np.linalg.LinAlgError as error:
        raise RelmorError(f"the plant has no stable inverse weight ({error})") from error


def _checked(weight: System, outputs: int) -> Block:
    if weight.inputs != outputs:
        raise RelmorError(f"the weight has {weight.inputs} inputs, but the plant {outputs} outputs")
    stand_in = exact_stand_in(weight)
    if stand_in.kept.order:
        raise RelmorError("the weight must be stable")
    return Block(stand_in.stable, stand_in.D)
