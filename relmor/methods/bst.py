"""Balanced stochastic truncation (Green, 1988)."""

from relmor.search.balancing import stable_leading, stochastically_balanced
from relmor.search.options import Options
from relmor.search.problem import Problem
from relmor.search.runs import Outcome


def solve(problem: Problem, order: int, options: Options) -> Outcome:
    """Keep the states with the largest stochastic singular values."""
    return Outcome(stable_leading(stochastically_balanced(problem)[0], order))
