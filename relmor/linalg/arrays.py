"""Array types, and the few helpers that every layer needs."""

from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # an Array or a scipy.sparse array; scipy ships no types

ROUND_OFF = float(np.finfo(float).eps)


def dense(matrix: Matrix) -> Array:
    """Return `matrix` as an ndarray."""
    return matrix.toarray() if sp.issparse(matrix) else np.asarray(matrix)


def adjoint(stack: Array) -> Array:
    """Return the conjugate transpose of each matrix in a stack."""
    return stack.conj().swapaxes(-1, -2)


def squared_norms(stack: Array) -> Array:
    """Return the squared Frobenius norm of each matrix in a stack."""
    return (stack.real**2 + stack.imag**2).sum(axis=(-2, -1))
