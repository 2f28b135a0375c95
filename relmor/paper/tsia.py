"""TSIA, the two-sided iteration: no weight, so the additive H2 error.

Each step projects with ``V = P12`` and ``W = Q12``, where::

    A P12 + P12 Ar' + B Br' = 0     (8), as in every iterative method
    A' Q12 + Q12 Ar - C' Cr = 0     (9) for W = I, which has no Q13 and no Q23

``relmor.iterate(plant, start, weight=1)`` is the plain form.
"""

from relmor.frequency.samples import Samples
from relmor.linalg.arrays import Array
from relmor.linalg.lyapunov import cross_observability
from relmor.linalg.modal import Modal
from relmor.search.iteration import Criterion
from relmor.search.options import Options
from relmor.search.problem import Problem
from relmor.search.runs import Outcome, best_of_search


def solve(problem: Problem, order: int, options: Options) -> Outcome:
    """Run TSIA from each start, and keep the model with the least additive error."""
    return best_of_search(Additive(problem), order, options)


class Additive(Criterion):
    """``||H - Hr||``."""

    def weigh(self, samples: Samples, reduced: Array) -> Array:
        return samples.stable - reduced

    def left_basis(self, rom: Modal) -> Array:
        model = self.problem.model
        return cross_observability(model, rom, -model.C.T @ rom.C)
