"""A descriptor model of index at most 1, used as an ordinary one without being made dense."""

from functools import cached_property

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from relmor.errors import RelmorError
from relmor.linalg.arrays import ROUND_OFF, Array, Matrix, dense, require_dense_memory
from relmor.linalg.lu import LU, is_singular
from relmor.linalg.realization import Realization

_SPARSE_DENSITY = 0.02
_MESH_FILL = 20  # entries of the factors, a row
_CACHED_ENTRIES = 2e7
_LARGEST_SVD = 4000


class Pencil:
    """The model ``x' = F x + B u, y = C x + D u`` that remains of ``E x' = A x + ...``.

    With the algebraic equations and variables last, ``F = E11^-1 (A11 - A12 A22^-1 A21)``.
    F is never formed: its shifted solves are solves with the whole sparse ``sE - A``.

    Raises
    ------
    RelmorError
        If the pencil is singular or its index exceeds 1.
    """

    def __init__(self, A: Matrix, B: Array, C: Array, D: Array, E: Matrix | None) -> None:
        size = A.shape[0]
        if sp.issparse(A) or np.count_nonzero(A) < _SPARSE_DENSITY * A.size:
            A, E = sp.csc_array(A), None if E is None else sp.csc_array(E)
        self._mass, self._algebraic, self.order = None, None, size
        if E is None:
            E = sp.eye_array(size, format="csc") if sp.issparse(A) else np.eye(size)
        else:
            A, B, C, E, self.order = _semi_explicit(A, B, C, E)
            self._mass = LU(E[: self.order, : self.order], fills_in=True) if self.order else None
        n = self.order
        self._A, self._E, self._E11, self._given = A, E, E[:n, :n], (B, C, D)
        self._A11, self._A12, self._A21 = A[:n, :n], A[:n, n:], A[n:, :n]
        self._factors: dict[complex, LU] = {}
        self._capacity = 1
        self.fill = 0.0
        """Entries a row in the first shifted factorisation: how costly the next will be."""

        B1, self.C, self.D = B[:n], C[:, :n], D
        if n < size:
            if is_singular(A[n:, n:]):
                raise _not_index_one(A, E)
            self._algebraic = LU(A[n:, n:])
            forced = self._algebraic.solve(B[n:])
            B1 = B1 - self._A12 @ forced
            self.C = self.C - (self._A21.T @ self._algebraic.solve(C[:, n:].T, transpose=True)).T
            self.D = D - C[:, n:] @ forced
            noise = np.outer(la.norm(C[:, n:], axis=1), la.norm(forced, axis=0))
            self.D[(D == 0) & (abs(self.D) < 100 * ROUND_OFF * noise)] = 0
        self.B = self._mass.solve(B1) if self._mass else B1

    def apply(self, X: Array, transpose: bool = False) -> Array:
        """Return ``F X``, or ``F' X``."""
        if transpose:
            X = self._mass.solve(X, transpose) if self._mass else X
            product = self._A11.T @ X
            if self._algebraic:
                product -= self._A21.T @ self._algebraic.solve(self._A12.T @ X, transpose)
            return product
        product = self._A11 @ X
        if self._algebraic:
            product -= self._A12 @ self._algebraic.solve(self._A21 @ X)
        return self._mass.solve(product) if self._mass else product

    def solve(self, shift: complex, X: Array, transpose: bool = False) -> Array:
        """Return ``(shift I - F)^-1 X``, with F' for F if `transpose`."""
        rhs = np.zeros((self._A.shape[0], X.shape[1]), np.result_type(X, _plain(shift)), "F")
        rhs[: self.order] = X if transpose else self._E11 @ X
        if shift.imag < 0:  # one factorisation serves a conjugate pair
            solution = self._factor(shift.conjugate()).solve(rhs.conj(), transpose).conj()
        else:
            solution = self._factor(shift).solve(rhs, transpose)
        return self._E11.T @ solution[: self.order] if transpose else solution[: self.order]

    def resolvent(self, shifts: Array, X: Array, transpose: bool = False) -> Array:
        """Return the columns ``(shifts[k] I - F)^-1 X[:, k]``, with F' for F if `transpose`."""
        # The left basis of a step often needs the same shifts as the right one.
        self._capacity = max(self._capacity, len(shifts))
        columns = [self.solve(shift, X[:, [k]], transpose) for k, shift in enumerate(shifts)]
        return np.hstack(columns) + 0j

    def response(self, s: Array) -> Array:
        """Return the strictly proper part at each point of `s`, stacked along the first axis."""
        return np.array([self.C @ self.solve(point, self.B) for point in s], dtype=complex)

    def transposed(self) -> "Pencil":
        """Return the model whose transfer function is the transpose."""
        B, C, D = self._given
        return Pencil(self._A.T, C.T, B.T, D.T, self._E.T)

    def realization(self) -> Realization:
        """Return the dense ``(F, B, C)``."""
        require_dense_memory(self.order)
        blocks = np.array_split(np.arange(self.order), 1 + self.order // 256)
        identity = sp.eye_array(self.order, format="csc")
        F = np.hstack([self.apply(identity[:, block].toarray()) for block in blocks])
        return Realization(F, self.B, self.C)

    @cached_property
    def spectral_radius(self) -> float:
        """A rough estimate of the largest pole's magnitude, by power iteration."""
        x, growth = np.random.default_rng(0).standard_normal((self.order, 1)), []
        for _ in range(12):
            x = self.apply(x / la.norm(x))
            growth.append(la.norm(x))
            if not growth[-1]:
                return 1.0
        return float(np.exp(np.log(growth[-6:]).mean()))

    def _factor(self, shift: complex) -> LU:
        if shift not in self._factors:
            while len(self._factors) >= self._capacity or (
                sum(factor.entries for factor in self._factors.values()) > _CACHED_ENTRIES
            ):
                del self._factors[next(iter(self._factors))]
            fills_in = not self.fill or self.fill > _MESH_FILL
            self._factors[shift] = LU(_plain(shift) * self._E - self._A, fills_in)
            self.fill = self.fill or self._factors[shift].entries / max(self._A.shape[0], 1)
        return self._factors[shift]


def _plain(shift: complex) -> complex:
    return shift if shift.imag else shift.real


def _semi_explicit(
    A: Matrix, B: Array, C: Array, E: Matrix
) -> tuple[Matrix, Array, Array, Matrix, int]:
    """Transform the model so that ``E = diag(E11, 0)`` with E11 regular; also return its size."""
    zero_rows, zero_columns = (np.ravel(abs(E).sum(axis=axis)) == 0 for axis in (1, 0))
    order = int((~zero_rows).sum())
    if order == (~zero_columns).sum():
        rows, columns = (np.argsort(zero, kind="stable") for zero in (zero_rows, zero_columns))
        sorted_E = E[rows][:, columns]
        if not order or not is_singular(sorted_E[:order, :order]):
            return A[rows][:, columns], B[rows], C[:, columns], sorted_E, order
    if A.shape[0] > _LARGEST_SVD:
        raise RelmorError(
            f"E is singular, and with over {_LARGEST_SVD} rows its null space must be given as "
            "rows and columns of zeros"
        )
    U, values, Vt = la.svd(dense(E))
    values[values < len(values) * ROUND_OFF * values[0]] = 0
    rotated = U.T @ dense(A) @ Vt.T
    rotated[abs(rotated) < len(values) * ROUND_OFF * abs(rotated).max()] = 0
    return rotated, U.T @ B, C @ Vt.T, np.diag(values), int(np.count_nonzero(values))


def _not_index_one(A: Matrix, E: Matrix) -> RelmorError:
    generic_shift = np.exp(1j) * (abs(A).max() or 1) / (abs(E).max() or 1)
    if is_singular(generic_shift * E - A):
        return RelmorError("the pencil sE - A is singular, so the model has no transfer function")
    return RelmorError(
        "the descriptor model has index 2 or more, and may be improper; only index 1 is supported"
    )
