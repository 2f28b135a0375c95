"""Descriptor models of index 1: the algebraic variables as functions of the states and inputs."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from relmor.linalg.arrays import ROUND_OFF, Array, Matrix
from relmor.linalg.lu import LU

_SPARSE_DENSITY = 0.02  # above it, sparse factors fill in completely
# A coefficient counts if it is this far above its change in so many random roundings.
_SIGNIFICANCE = 20
_TRIALS = 2

_FEWEST_VARIABLES = 500  # with fewer, factorising the whole model is quick
_LEAST_PIVOT = 1e-2  # of its row, which bounds the growth of the entries
_MOST_FILL = 50  # new entries from one pivot; worse ones are left to the solver's ordering
_LEAST_PROGRESS = 0.02  # of the rows, for another round to be worth its sparse products
_PASSES = 3  # in choosing pivots that are not linked; each finds fewer
# random states, on which the derivatives must agree to this share
_PROBES = 4
_SAME = 1e-10


class Descriptor(NamedTuple):
    """The model ``E x' = A x + B u, y = C x + D u``."""

    A: Matrix
    E: Matrix
    B: Array
    C: Array
    D: Array


class Elimination:
    """Solves ``E1 v - A2 z = r`` for the derivatives v of the states and the algebraic variables z.

    Here ``E = [E1, 0]`` and ``A = [A1, A2]``, split after `order` columns. That ``[E1, -A2]`` is
    regular is what index 1 means.
    """

    def __init__(self, A: Matrix, E: Matrix, order: int) -> None:
        n = self._order = order
        self._coupled = self._algebraic = None
        if abs(E[n:]).sum() or not n:
            self._coupled = LU(leading_matrix(A, E, n))
            return
        self._mass = LU(E[:n, :n])
        self._A12 = A[:n, n:]
        if n < A.shape[0]:
            self._algebraic = LU(A[n:, n:])

    def solve(self, rhs: Array) -> tuple[Array, Array]:
        """Return v and z."""
        n = self._order
        if self._coupled:
            both = self._coupled.solve(rhs)
            return both[:n], both[n:]
        if not self._algebraic:
            return self._mass.solve(rhs), rhs[n:]
        z = -self._algebraic.solve(rhs[n:])
        return self._mass.solve(rhs[:n] + self._A12 @ z), z

    def solve_transposed(self, top: Array, bottom: Array) -> Array:
        """Return the y with ``E1' y = top`` and ``-A2' y = bottom``."""
        if self._coupled:
            return self._coupled.solve(np.vstack([top, bottom]), transpose=True)
        y = self._mass.solve(top, transpose=True)
        if not self._algebraic:
            return y
        return np.vstack([y, -self._algebraic.solve(bottom + self._A12.T @ y, transpose=True)])


def leading_matrix(A: Matrix, E: Matrix, order: int) -> Matrix:
    """Return the ``[E1, -A2]`` of `Elimination`."""
    blocks = [E[:, :order], -A[:, order:]]
    return sp.hstack(blocks, format="csc") if sp.issparse(A) else np.hstack(blocks)


def is_mostly_zero(matrix: Matrix) -> bool:
    """Say whether sparse storage pays for `matrix`."""
    return bool(sp.issparse(matrix) or np.count_nonzero(matrix) < _SPARSE_DENSITY * matrix.size)


def separate_polynomial(
    model: Descriptor, order: int, derivatives: Sequence[Array] = (), noise: float = 20 * ROUND_OFF
) -> tuple[Descriptor, Array]:
    """Return the proper part of a model of index 1, and the coefficients of s, s^2, ... beside it.

    In the proper part no input or output touches an algebraic variable, so its D is the whole
    constant term. `derivatives` are the input matrices of u', u'', and so on.

    A coefficient is set to zero if a relative change of `noise` in the matrices could make it so.
    """
    A, E, _, C, D = model
    inputs = np.array([model.B, *derivatives])
    B, observed, polynomial = _separated(A, E, inputs, C, order)
    if polynomial.any():
        rng = np.random.default_rng(0)
        spread = np.zeros(polynomial.shape)
        for _ in range(_TRIALS):
            nearby = [_perturbed(matrix, noise, rng) for matrix in (A, E, inputs, C)]
            spread += abs(_separated(*nearby, order=order)[2] - polynomial)  # type: ignore[misc]
        polynomial[abs(polynomial) <= _SIGNIFICANCE * spread] = 0
        D = D + polynomial[0]
        D[abs(D) <= _SIGNIFICANCE * spread[0] * (polynomial[0] != 0)] = 0
    return Descriptor(A, E, B, observed, D), polynomial[1:]


def _separated(
    A: Matrix, E: Matrix, inputs: Array, C: Array, order: int
) -> tuple[Array, Array, Array]:
    """Return B and C of the strictly proper part, and the coefficients of 1, s, s^2, ..."""
    n = order
    elimination = Elimination(A, E, order)
    A1 = A[:, :n]
    C1 = C[:, :n]
    C2 = C[:, n:]
    # Horner's scheme: the states hold a polynomial in s, one degree below that of the input.
    polynomial = []
    states = np.zeros((n, inputs.shape[2]))
    for B in inputs[::-1]:
        forcing = B + A1 @ states
        direct = C1 @ states
        states, z = elimination.solve(forcing)
        polynomial.append(direct + C2 @ z)
    B = forcing + A[:, n:] @ z
    B[np.ravel(abs(E).sum(axis=1)) == 0] = 0
    C1 = C1 + (A1.T @ elimination.solve_transposed(np.zeros(C1.T.shape), C2.T)).T
    return B, np.hstack([C1, np.zeros(C2.shape)]), np.array(polynomial[::-1])


def _perturbed(matrix: Matrix, noise: float, rng: np.random.Generator) -> Matrix:
    matrix = matrix.copy()
    entries = matrix.data if sp.issparse(matrix) else matrix
    entries *= 1 + noise * rng.standard_normal(entries.shape)
    return matrix


class Equations(NamedTuple):
    """A pencil ``sE - A`` of index at most 1, with the states first."""

    A: Matrix
    E: Matrix
    A1: Matrix
    """The states' columns."""
    E1: Matrix
    elimination: Elimination | None
    """None if E is the identity."""

    def derivatives(self, X: Array) -> Array:
        """Return x' for each column x of X, with no input."""
        return self.elimination.solve(self.A1 @ X)[0] if self.elimination else self.A1 @ X


def condensed(whole: Equations) -> Equations:
    """Return fewer equations in which the states act as before, or else `whole`.

    This is the start of Gaussian elimination on ``sE - A``, with pivots that do not depend on s.
    It leaves a fifth of a power system's equations.
    """
    size, order = whole.A1.shape
    if size - order < _FEWEST_VARIABLES or not sp.issparse(whole.A) or abs(whole.E[order:]).sum():
        return whole
    A = _eliminated(sp.csr_array(whole.A), order)
    if A.shape[0] == size:
        return whole
    E = sp.csc_array(whole.E[: A.shape[0], : A.shape[0]])
    with suppress(np.linalg.LinAlgError):
        fewer = Equations(A, E, A[:, :order], E[:, :order], Elimination(A, E, order))
        # In poorly chosen units a weak pivot can pass for a strong one.
        probes = np.random.default_rng(0).standard_normal((order, _PROBES))
        given = whole.derivatives(probes)
        ours = fewer.derivatives(probes)
        if (abs(ours - given).max(axis=1) <= _SAME * abs(given).max(axis=1)).all():
            return fewer
    return whole


def _eliminated(A: Matrix, order: int) -> Matrix:
    most_entries = A.nnz
    while (pivots := _pivots(A, order)).sum() > _LEAST_PROGRESS * len(pivots):
        rest = A[~pivots]
        gone = A[pivots]
        multipliers = rest[:, pivots] @ sp.diags_array(1 / A.diagonal()[pivots])
        smaller = rest[:, ~pivots] - multipliers @ gone[:, ~pivots]
        if smaller.nnz > most_entries:
            break
        A = smaller
    return sp.csc_array(A)


def _pivots(A: Matrix, order: int) -> Array:
    """Choose strong diagonal entries of algebraic variables, none linked to another."""
    size = A.shape[0]
    counts = np.diff(A.indptr)
    rows = np.repeat(np.arange(size), counts)
    columns = A.indices
    sizes = abs(A.data)
    sums = np.bincount(rows, sizes, size)
    in_row = counts - 1
    in_column = np.bincount(columns, minlength=size) - 1
    fill = in_row * in_column - in_row - in_column
    is_free = (abs(A.diagonal()) > _LEAST_PIVOT * sums) & (fill <= _MOST_FILL)
    is_free[:order] = False
    # Of two neighbours, the one with less fill goes first. Shuffling shortens the chains.
    rank = fill + np.random.default_rng(0).random(size)
    linked = is_free[rows] & is_free[columns] & (rows != columns)
    rows = rows[linked]
    columns = columns[linked]
    is_first = rank[rows] < rank[columns]
    first = np.where(is_first, rows, columns)
    second = np.where(is_first, columns, rows)
    chosen = np.zeros(size, bool)
    for _ in range(_PASSES):
        new = is_free.copy()
        new[second[is_free[first]]] = False
        chosen |= new
        is_free &= ~new
        is_free[second[new[first]]] = False
    return chosen
