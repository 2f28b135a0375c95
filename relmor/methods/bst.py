"""Balanced stochastic truncation (Green, 1988), without its ill-conditioned Riccati equation."""

import numpy as np
import scipy.linalg as la

from relmor.errors import RelmorError
from relmor.linalg.arrays import Array
from relmor.linalg.lyapunov import balance, controllability_factor, observability_factor
from relmor.linalg.realization import Realization
from relmor.linalg.spectral import spectral_factor
from relmor.linalg.triangular import real_schur, schur_poles
from relmor.methods.bt import controllability, truncate
from relmor.search.options import Options
from relmor.search.problem import Problem
from relmor.search.runs import Outcome


def solve(problem: Problem, order: int, options: Options) -> Outcome:
    """Keep the states with the largest stochastic singular values."""
    return Outcome(truncate(balanced(problem)[0], order))


def balanced(problem: Problem) -> tuple[Realization, Array]:
    """Return the stochastically balanced realisation and its singular values, all at most 1."""
    system = problem.reference.parts.stable
    return problem.once(
        ("bst", problem.eps),
        lambda: balance(system, controllability(problem), riccati_factor(system, problem.D)),
    )


def riccati_factor(system: Realization, D: Array) -> Array:
    """Return a square root of the Riccati solution ``X = R (I + R' P_M R)^-1 R'``.

    M is the minimum-phase spectral factor, P_M its controllability Gramian, and ``R R'`` the
    observability Gramian of its inverse.
    """
    try:
        factor = spectral_factor(system, D)
        inverse, _ = factor.inverse()
        T, Q = real_schur(inverse.A)
        if schur_poles(T).real.max() >= 0:
            raise la.LinAlgError("a zero lies on the imaginary axis, or too near it")
    except la.LinAlgError as error:
        raise RelmorError(
            f"BST needs a stable inverse of the plant, but {error}; try another eps or method"
        ) from error
    R = Q @ observability_factor(T, inverse.C @ Q)
    product = controllability_factor(system.A, factor.L @ factor.D).T @ R
    (upper,) = la.qr(np.vstack([product, np.eye(len(R))]), mode="r", overwrite_a=True)
    return la.solve_triangular(upper[: len(R)], R.T, trans="T").T
