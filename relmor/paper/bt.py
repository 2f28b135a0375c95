"""Balanced truncation (Moore, 1981), by the square-root method.

The bases V and W make both Gramians ``diag(sigma)``, the Hankel singular values in falling order.
The reduced model is the leading states of ``(W'AV, W'B, CV)``. One balancing serves all orders.
"""

import numpy as np

from relmor.linalg.arrays import Array
from relmor.linalg.block import Block
from relmor.linalg.lyapunov import balance, controllability_factor, observability_factor
from relmor.linalg.realization import Realization
from relmor.linalg.time_base import CONTINUOUS, TimeBase
from relmor.search.options import Options
from relmor.search.problem import Problem
from relmor.search.runs import Outcome


def solve(problem: Problem, order: int, options: Options) -> Outcome:
    """Keep the states with the largest Hankel singular values, in the plant's own time."""
    time = problem.stand_in.time
    if register := problem.stand_in.register:
        own = Block(*register.in_discrete_time(*register.hankel_bases[:2]))
    else:
        own = time.from_half_plane(Block(hankel_balanced(problem)[0], 0 * problem.D))
    rom = time.to_half_plane(Block(stable_leading(own.system, order, time), own.D))
    return Outcome(rom.system, rom.D)


def hankel_balanced(problem: Problem) -> tuple[Realization, Array]:
    """Return the plant's stable part, balanced, and its Hankel singular values."""
    if register := problem.stand_in.register:
        V, W, values = register.hankel_bases
        return register.projected(V, W), values

    def compute() -> tuple[Realization, Array]:
        system = problem.stand_in.stable
        R = observability_factor(system.A, system.C)  # A' Q + Q A + C' C = 0, with Q = R R'
        return balance(system, controllability(problem), R)  # by the SVD of R' S

    return problem.once("bt", compute)


def controllability(problem: Problem) -> Array:
    """Solve (6), ``A P11 + P11 A' + B B' = 0``, for the S in ``P11 = S S'``."""
    A, B, _ = problem.stand_in.stable
    return problem.once("controllability", lambda: controllability_factor(A, B))


def stable_leading(system: Realization, order: int, time: TimeBase = CONTINUOUS) -> Realization:
    """Keep `order` states of a balanced realisation, or fewer if the last ones are round-off."""
    rom = system.leading(order)
    while rom.order and time.margins(np.linalg.eigvals(rom.A)).min() <= 0:
        rom = rom.leading(rom.order - 1)
    return rom
