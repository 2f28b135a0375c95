"""Descriptor models of index 1: the algebraic variables as functions of the states and inputs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from relmor.linalg.arrays import ROUND_OFF, Array, Matrix
from relmor.linalg.lu import LU

_SPARSE_DENSITY = 0.02  # above it, sparse factors fill in completely
# A coefficient counts if it is this far above its change in so many random roundings.
_SIGNIFICANCE, _TRIALS = 20, 2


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
        self._mass, self._A12 = LU(E[:n, :n]), A[:n, n:]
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
        rng, spread = np.random.default_rng(0), np.zeros(polynomial.shape)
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
    n, elimination = order, Elimination(A, E, order)
    A1, C1, C2 = A[:, :n], C[:, :n], C[:, n:]
    # Horner's scheme: the states hold a polynomial in s, one degree below that of the input.
    polynomial, states = [], np.zeros((n, inputs.shape[2]))
    for B in inputs[::-1]:
        forcing, direct = B + A1 @ states, C1 @ states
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
