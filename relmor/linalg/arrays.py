"""Array types, and the few helpers that every layer needs."""

import os
from typing import Any, TypeAlias

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from numpy.typing import NDArray

from relmor.errors import RelmorError

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # an Array or a scipy.sparse array; scipy ships no types

ROUND_OFF = float(np.finfo(float).eps)

_DENSE_COPIES = 24  # n x n arrays alive at the peak of dense BST


def dense(matrix: Matrix) -> Array:
    """Return `matrix` as an ndarray."""
    return matrix.toarray() if sp.issparse(matrix) else np.asarray(matrix)


def adjoint(stack: Array) -> Array:
    """Return the conjugate transpose of each matrix in a stack."""
    return stack.conj().swapaxes(-1, -2)


def squared_norms(stack: Array) -> Array:
    """Return the squared Frobenius norm of each matrix in a stack."""
    parts = np.ascontiguousarray(stack).view(stack.real.dtype)
    return np.einsum("...ij,...ij->...", parts, parts)


def nonzero(sizes: Array) -> Array:
    """Return sizes to divide by: what has none keeps its scale."""
    return np.where(sizes > 0, sizes, 1)


def real_rows(columns: Array) -> Array:
    """Return real columns whose products are the real parts of these columns' inner products."""
    return np.concatenate([columns.real, columns.imag])


def real_triangle(columns: Array) -> Array:
    """Return the triangular factor of `real_rows`, by the QR that is quick for a tall matrix."""
    rows = real_rows(columns)
    return np.triu(la.lapack.dgeqrt(min(16, *rows.shape), rows)[0][: rows.shape[1]])


def require_dense_memory(order: int) -> None:
    """Refuse dense work on `order` states if this machine's memory cannot hold it."""
    try:
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows
        memory = 16 * 2**30
    needed = _DENSE_COPIES * 8 * order**2
    if needed > memory:
        raise RelmorError(
            f"dense work on {order:,} states needs about {needed / 1e9:,.0f} GB and this machine "
            f"has {memory / 1e9:.0f} GB; reduce the model with the solver 'surrogate' or 'auto'"
        )
