"""IRHMORA, the paper's Algorithm 1: the weight is the inverse of the current reduced model."""

from relmor.search.fixed_points import best_of_search
from relmor.search.multiplicative import Multiplicative
from relmor.search.options import Options
from relmor.search.problem import Problem
from relmor.search.runs import Outcome


def solve(problem: Problem, order: int, options: Options) -> Outcome:
    """Run IRHMORA from each start, and keep the model with the least relative error."""
    return best_of_search(Multiplicative(problem), order, options)
