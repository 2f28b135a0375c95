"""Balanced stochastic truncation (Green, 1988), the paper's section 2.2.1.

It is balanced truncation with the Riccati solution X in place of the observability Gramian:
``W' P11 W = V' X V = diag(sigma)``. No sigma exceeds 1.
"""

import numpy as np
import scipy.linalg as la

from relmor.errors import RelmorError
from relmor.linalg.arrays import Array
from relmor.linalg.block import Block
from relmor.linalg.lyapunov import balance, controllability_factor, observability_factor
from relmor.linalg.realization import Realization
from relmor.linalg.spectral import factor_with_schur_form, with_floor
from relmor.linalg.triangular import real_schur, schur_poles
from relmor.paper.bt import controllability, stable_leading
from relmor.search.options import Options
from relmor.search.problem import Problem
from relmor.search.runs import Outcome

# A kept pole on the axis has no mirror image. It first moves right by this share of the distance
# between the axis and the nearest stable pole, which hardly changes the gain at the stable poles.
_OFF_AXIS = 1e-3


def plain_gramians(H: Block) -> tuple[Array, Array]:
    """Return P11 and X as the paper has them. This fails for a small D; `riccati_factor` not."""
    A, B, C = H.system
    R = H.D @ H.D.T
    # (6): A P11 + P11 A' + B B' = 0
    P11 = la.solve_continuous_lyapunov(A, -B @ B.T)
    Bx = P11 @ C.T + B @ H.D.T
    Ax = A - Bx @ la.solve(R, C)
    # (7): Ax' X + X Ax + X Bx (D D')^-1 Bx' X + C' (D D')^-1 C = 0
    return P11, la.solve_continuous_are(Ax, Bx, C.T @ la.solve(R, C), -R)


def riccati_factor(H: Block) -> Array:
    """Return a square root of the X of (7), by the shortcut ``X = R (I + R' P_M R)^-1 R'``.

    M is the minimum-phase left spectral factor, P_M its controllability Gramian, and ``R R'`` the
    observability Gramian of its inverse.
    """
    M, (T, V, W) = factor_with_schur_form(H)  # T is the Schur form of the inverse's A
    if schur_poles(T).real.max() >= 0:
        raise la.LinAlgError("a zero lies on the imaginary axis, or too near it")
    R = W @ observability_factor(T, M.inverse().system.C @ V)
    product = controllability_factor(M.system.A, M.system.B).T @ R
    (upper,) = la.qr(np.vstack([product, np.eye(len(R))]), mode="r", overwrite_a=True)
    return la.solve_triangular(upper[: len(R)], R.T, trans="T").T


def solve(problem: Problem, order: int, options: Options) -> Outcome:
    """Keep the states with the largest stochastic singular values."""
    return Outcome(stable_leading(stochastically_balanced(problem)[0], order))


def stochastically_balanced(problem: Problem) -> tuple[Realization, Array]:
    """Return the plant's stable part with P11 and X balanced, and its singular values."""

    def compute() -> tuple[Realization, Array]:
        if register := problem.stand_in.register:  # an FIR filter is balanced from its taps
            V, W, values = register.stochastic_bases(problem.floor)
            return register.projected(V, W), values
        return _balanced(problem, problem.stand_in.stable)

    return problem.once(("bst", problem.eps, problem.floor), compute)


def relatively_balanced(problem: Problem) -> tuple[Realization, Array]:
    """Return `stochastically_balanced`, but with the poles that the plant keeps counted in X."""
    stable = problem.stand_in.stable
    kept = problem.stand_in.kept
    if not kept.order:
        return stochastically_balanced(problem)
    key = "weighted", problem.eps, problem.floor
    return problem.once(key, lambda: _balanced(problem, _mirrored(stable, kept, problem.D)))


def peak_bound(problem: Problem, order: int) -> float:
    """Return the relative error that any model with this many stable states reaches somewhere."""
    return float(relatively_balanced(problem.wide())[1][order:].max(initial=0))


def _balanced(problem: Problem, divisor: Realization) -> tuple[Realization, Array]:
    """Balance the stable part's P11 with the X of `divisor`, whose first states are its own."""
    stable = problem.stand_in.stable
    try:
        root = riccati_factor(with_floor(Block(divisor, problem.D), problem.floor))
    except la.LinAlgError as error:
        remedy = "a larger eps, or another method" if problem.uses_eps else "another method"
        raise RelmorError(
            f"BST needs a stable inverse of the plant, but {error}; try {remedy}"
        ) from error
    return balance(stable, controllability(problem), root[: stable.order])


def _mirrored(stable: Realization, kept: Realization, D: Array) -> Realization:
    """Return a stable plant of the same gain: times the all-pass that mirrors the kept poles."""
    nudge = _OFF_AXIS * -schur_poles(stable.A).real.max()
    A, B, C = kept
    A = A + nudge * np.eye(len(A)) * (schur_poles(A).real.min() < nudge)
    # Where its Gramian is the identity, the mirroring feedback is -B', and A becomes -A'.
    root = controllability_factor(-A, B)
    A = np.linalg.solve(root, A @ root)
    B = np.linalg.solve(root, B)
    C = C @ root
    T, Q = real_schur(-A.T)
    B = Q.T @ B
    C = C @ Q
    whole = np.block([[stable.A, -stable.B @ B.T], [np.zeros((len(T), stable.order)), T]])
    return Realization(whole, np.vstack([stable.B, B]), np.hstack([stable.C, C - D @ B.T]))
