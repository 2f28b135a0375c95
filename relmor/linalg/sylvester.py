"""Sparse-dense Sylvester equations: a large model against a small dense matrix."""

import numpy as np
import scipy.linalg as la

from relmor.linalg.arrays import Array
from relmor.linalg.lyapunov import gramian
from relmor.linalg.modal import Modal
from relmor.linalg.realization import Operator, Realization


def cross_controllability(model: Operator, small: Modal, F: Array) -> Array:
    """Solve ``A X + X Ar' + F = 0``, with one shifted solve for each pole or conjugate pair."""
    return small.to_real(model.resolvent(-small.poles, small.to_complex(F)))


def cross_observability(model: Operator, small: Modal, F: Array) -> Array:
    """Solve ``A' X + X Ar + F = 0``, with one shifted solve for each pole or conjugate pair."""
    shifts = -small.poles.conj()
    return small.to_real(model.resolvent(shifts, small.to_complex(F), transpose=True))


def cross_observability_schur(model: Operator, M: Array, F: Array) -> Array:
    """Solve ``A' X + X M + F = 0`` for any M, diagonalisable or not, a column at a time."""
    T, U = la.schur(M, output="complex")
    X = F @ U
    for k in range(len(T)):
        rhs = X[:, [k]] + X[:, :k] @ T[:k, [k]]
        X[:, [k]] = model.resolvent(-T[k, [k]], rhs, transpose=True)
    return np.real(X @ U.conj().T)


def weight_blocks(model: Operator, weight: Realization, Di: Array) -> tuple[Array, Array]:
    """Return Q13, and the term ``Bi' Qi + Di' Ci`` that drives it and Q23."""
    Ai, Bi, Ci = weight
    if not weight.order:
        return np.zeros((len(model.B), 0)), Bi.T
    coupling = Bi.T @ gramian(Ai.T, Ci.T) + Di.T @ Ci
    return cross_observability_schur(model, Ai, model.C.T @ coupling), coupling
