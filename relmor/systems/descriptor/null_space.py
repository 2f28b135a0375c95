"""Null spaces of sparse or dense matrices, as sparse bases, whatever the units of the entries."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from relmor.linalg.arrays import ROUND_OFF, Array, Matrix
from relmor.linalg.lu import is_singular

_LARGEST_SVD = 300  # rows of a sparse block; beyond, inverse iteration is quicker
_DENSE_SHARE = 0.1  # of nonzero entries, from which sparse factors gain nothing
_REGULARISATION = 1e-12  # the d of `_null_finder`: small, yet clear of round-off


class NullSpace(NamedTuple):
    """The vectors w with ``w' M = 0``."""

    basis: sp.csc_array
    pivots: Array
    """Rows of M that depend on the others. The basis is diagonal in them."""
    error: float
    """An estimate of the relative error of the basis."""


def left_null_space(matrix: Matrix, tolerance: float) -> NullSpace:
    """Return the left null space, counting relative singular values below `tolerance` as zero."""
    matrix = sp.csr_array(matrix, copy=True)
    matrix.eliminate_zeros()
    # A row with one entry cancels its column in every other row, so both can be set aside.
    single = np.flatnonzero(np.diff(matrix.indptr) == 1)
    columns, first = np.unique(matrix.indices[matrix.indptr[single]], return_index=True)
    single = single[first]
    rest = complement(single, matrix.shape[0])
    others = complement(columns, matrix.shape[1])
    basis, pivots, error = _by_blocks(matrix[rest][:, others], tolerance)
    cancelling = sp.diags_array(-1 / matrix.data[matrix.indptr[single]]) @ exact_product(
        matrix[rest][:, columns].T, basis, tolerance
    )
    basis = sp.vstack([basis, cancelling], format="csr")[np.argsort(np.r_[rest, single])]
    return NullSpace(sp.csc_array(basis), rest[pivots], error)


def exact_product(left: Matrix, right: Matrix, tolerance: float) -> sp.csr_array:
    """Return ``left @ right``, with exact zeros where the terms cancel to within `tolerance`."""
    left = sp.csr_array(left)
    right = sp.csr_array(right)
    product = left @ right
    return sp.csr_array(product.multiply(abs(product) > tolerance * (abs(left) @ abs(right))))


def complement(indices: Array, size: int) -> Array:
    """Return the numbers below `size` that are not among `indices`."""
    return np.delete(np.arange(size), indices)


def _by_blocks(matrix: sp.csr_array, tolerance: float) -> NullSpace:
    """Treat each group of rows that share no column with the others on its own."""
    size = matrix.shape[0]
    zero = np.flatnonzero(np.diff(matrix.indptr) == 0)
    bases = [_placed(sp.eye_array(len(zero)), zero, size)]
    pivots = [zero]
    error = 0.0
    graph = sp.block_array([[None, matrix], [matrix.T, None]])
    labels = connected_components(graph, directed=False)[1][:size] if matrix.nnz else np.arange(0)
    for rows in np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))):
        if len(rows) > 1:
            block = matrix[rows]
            null = _of_block(block[:, np.unique(block.indices)], tolerance)
            bases.append(_placed(null.basis, rows, size))
            pivots.append(rows[null.pivots])
            error = max(error, null.error)
    return NullSpace(sp.hstack(bases, format="csc"), np.concatenate(pivots), error)


def _of_block(block: sp.csr_array, tolerance: float) -> NullSpace:
    rows, columns = block.shape
    is_small = rows <= _LARGEST_SVD or block.nnz > _DENSE_SHARE * rows * columns
    block, scale = _equilibrated(block.toarray() if is_small else block)
    if is_small:
        U, values, _ = la.svd(block, full_matrices=rows > columns, lapack_driver="gesvd")
        rank = int((values > tolerance * values[0]).sum())
        vectors = U[:, rank:]
        error = values[rank:].max(initial=ROUND_OFF * values[0]) / values[rank - 1]
    elif rows == columns and not is_singular(block):
        vectors = np.zeros((rows, 0))
    else:
        null_vectors = _null_finder(block, tolerance)
        support = np.flatnonzero(abs(null_vectors(1)).sum(axis=1) > tolerance / 10)
        if len(support) < rows:  # the rows that take part often fall into small blocks
            basis, pivots, error = _by_blocks(sp.csr_array(block)[support], tolerance)
            basis = sp.diags_array(scale) @ _placed(basis, support, rows)
            return NullSpace(basis, support[pivots], error)
        width = 4
        while (vectors := null_vectors(width)).shape[1] == width:
            width *= 2
        error = ROUND_OFF * np.sqrt(rows)
    if not vectors.size:
        return NullSpace(sp.csc_array((rows, 0)), np.arange(0), 0.0)
    pivots = la.qr(vectors.T, mode="r", pivoting=True)[1][: vectors.shape[1]]
    vectors = np.linalg.solve(vectors[pivots].T, vectors.T).T
    vectors[abs(vectors) < min(tolerance, 30 * error)] = 0
    return NullSpace(sp.csc_array(scale[:, None] * vectors), pivots, float(error))


def _null_finder(matrix: Matrix, tolerance: float) -> Callable[[int], Array]:
    """Return a function that finds up to so many orthonormal left null vectors.

    It runs inverse iteration with ``M M' + d^2 I``, which is never formed.
    """
    rows, columns = matrix.shape
    top, bottom = (_REGULARISATION * sp.eye_array(size) for size in matrix.shape)
    factors = splu(sp.block_array([[top, matrix], [matrix.T, -bottom]], format="csc"))

    def null_vectors(most: int) -> Array:
        Q = np.random.default_rng(0).standard_normal((rows, min(most, rows)))
        for _ in range(3):
            Q = factors.solve(np.pad(Q, ((0, columns), (0, 0))))[:rows]
            Q = la.qr(Q, mode="economic")[0]
        _, values, Vt = la.svd(la.qr(matrix.T @ Q, mode="economic")[1])
        return Q @ Vt[(values > tolerance).sum() :].T

    return null_vectors


def _equilibrated(matrix: Matrix) -> tuple[Matrix, Array]:
    """Return the matrix with rows and columns of like size, and the factors of its rows."""
    sizes = abs(matrix)
    rows = np.ones(matrix.shape[0])
    for _ in range(20):
        columns = 1 / (rows @ sizes)
        rows = 1 / (sizes @ columns)
        rows /= np.exp(np.log(rows).mean())
    rows = 1 / (sizes @ columns)
    return matrix * rows[:, None] * columns, rows


def _placed(part: Matrix, rows: Array, size: int) -> sp.csc_array:
    """Return the matrix of `size` rows that holds `part` in `rows`."""
    part = sp.csc_array(part)
    return sp.csc_array((part.data, rows[part.indices], part.indptr), shape=(size, part.shape[1]))
