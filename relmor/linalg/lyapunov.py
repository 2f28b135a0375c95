"""Lyapunov equations, the balancing that they give, and sparse-dense Sylvester equations."""

import numpy as np
import scipy.linalg as la
from slycot import sb03od

from relmor.errors import quiet
from relmor.linalg.arrays import ROUND_OFF, Array
from relmor.linalg.modal import Modal
from relmor.linalg.realization import Operator, Realization
from relmor.linalg.triangular import balanced_schur, real_schur


def gramian(A: Array, B: Array) -> Array:
    """Solve ``A Y + Y A' + B B' = 0``, in balanced coordinates and without scipy's warnings."""
    return gramian_in_schur_form(*balanced_schur(A), B)


def gramian_in_schur_form(T: Array, V: Array, W: Array, B: Array) -> Array:
    """Return `gramian`, given the `balanced_schur` form of A."""
    F = W.T @ B
    Y, factor, _ = la.lapack.dtrsyl(T, T, -F @ F.T, tranb="T")
    return V @ Y @ V.T / factor


def observability_factor(A: Array, C: Array) -> Array:
    """Return R with ``A' X + X A + C'C = 0`` for ``X = R R'``, by Hammarling's method."""
    n = len(A)
    if not n:
        return np.zeros((0, 0))
    T, Q = real_schur(A)
    seen = np.asarray(np.linalg.qr(C @ Q, mode="r"))
    padded = np.pad(seen, ((0, n - len(seen)), (0, 0)))
    # SLICOT nudges a pole that is within round-off of the axis. Any harm shows in the error.
    with quiet():
        upper, scale, _ = sb03od(
            n, len(seen), np.array(T, order="F"), np.eye(n), padded, "C", fact="F"
        )
    return np.triu(upper).T / scale if T is A else Q @ (np.triu(upper).T / scale)


def controllability_factor(A: Array, B: Array) -> Array:
    """Return S with ``A P + P A' + B B' = 0`` for ``P = S S'``."""
    return observability_factor(A.T[::-1, ::-1], B.T[:, ::-1])[::-1]


def balance(system: Realization, S: Array, R: Array) -> tuple[Realization, Array]:
    """Balance the Gramians ``S S'`` and ``R R'``: the square-root method.

    Returns the states that stand above round-off, most important first, and all singular values.
    """
    U, values, Vt = la.svd(R.T @ S, full_matrices=False)
    seen = int((values > ROUND_OFF * values.max(initial=0)).sum())
    scale = values[:seen] ** -0.5
    return system.projected(S @ Vt[:seen].T * scale, R @ U[:, :seen] * scale), values


def hankel_balance(system: Realization) -> tuple[Realization, Array]:
    """Return the balanced realisation of a stable `system` and its Hankel singular values."""
    A, B, C = system
    return balance(system, controllability_factor(A, B), observability_factor(A, C))


def solve_sylvester(model: Operator, M: Array, F: Array, transpose: bool = False) -> Array:
    """Solve ``A X + X M + F = 0``, with A' for A if `transpose`: one solve for each column."""
    T, U = la.schur(M, output="complex")
    X = F @ U
    for k in range(len(T)):
        rhs = X[:, [k]] + X[:, :k] @ T[:k, [k]]
        X[:, [k]] = model.resolvent(-T[k, [k]], rhs, transpose)
    return np.real(X @ U.conj().T)


def cross_controllability(model: Operator, small: Modal) -> Array:
    """Solve ``A X + X Ar' + B Br' = 0``, with one shifted solve for each pole or conjugate pair."""
    return small.to_real(model.resolvent(-small.poles, (small.right @ model.B.T).T))


def cross_observability(model: Operator, small: Modal, F: Array) -> Array:
    """Solve ``A' X + X Ar + F = 0`` likewise. F is real, or else already `to_complex`."""
    columns = F if np.iscomplexobj(F) else small.to_complex(F)
    return small.to_real(model.resolvent(-small.poles.conj(), columns, transpose=True))


def observability_gramian(A: Array, C: Array) -> Array:
    """Solve ``A' Q + Q A + C' C = 0``, for a small A or an empty one."""
    return gramian(A.T, C.T) if len(A) else A
