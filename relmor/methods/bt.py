"""Balanced truncation (Moore, 1981), by the square-root method."""

import numpy as np

from relmor.linalg.arrays import Array
from relmor.linalg.lyapunov import balance, controllability_factor, observability_factor
from relmor.linalg.realization import Realization
from relmor.search.options import Options
from relmor.search.problem import Problem
from relmor.search.runs import Outcome


def solve(problem: Problem, order: int, options: Options) -> Outcome:
    """Keep the states with the largest Hankel singular values."""
    return Outcome(truncate(balanced(problem)[0], order))


def controllability(problem: Problem) -> Array:
    """Return a square root of the controllability Gramian, which BT and BST share."""
    A, B, _ = problem.reference.parts.stable
    return problem.once("controllability", lambda: controllability_factor(A, B))


def balanced(problem: Problem) -> tuple[Realization, Array]:
    """Return the balanced realisation and the Hankel singular values."""
    system = problem.reference.parts.stable
    return problem.once(
        "bt",
        lambda: balance(system, controllability(problem), observability_factor(system.A, system.C)),
    )


def truncate(system: Realization, order: int) -> Realization:
    """Keep `order` states of a balanced realisation, or fewer if the last ones are round-off."""
    rom = system.leading(order)
    while rom.order and np.linalg.eigvals(rom.A).real.max() >= 0:
        rom = rom.leading(rom.order - 1)
    return rom
