"""Models in Schur form: slower than pole-residue form, but accurate for any matrix."""

from functools import cached_property
from typing import TypeAlias

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from relmor.linalg.arrays import ROUND_OFF, Array
from relmor.linalg.realization import Realization

SchurForm: TypeAlias = tuple[Array, Array, Array]

_BLOCK_ROWS = 32  # solved row by row; the rest is one matrix product a block
_CHUNK_ENTRIES = 2**21  # 32 MB of right-hand sides at a time


def real_schur(A: Array) -> tuple[Array, Array]:
    """Return T and Q with ``A = Q T Q'``, at no cost if A is in real Schur form already."""
    blocks = np.flatnonzero(np.diag(A, -1))
    standard = (
        not np.tril(A, -2).any()
        and (np.diff(blocks) > 1).all()
        and (A[blocks, blocks] == A[blocks + 1, blocks + 1]).all()
        and (A[blocks, blocks + 1] * A[blocks + 1, blocks] < 0).all()
    )
    return (A, np.eye(len(A))) if standard else la.schur(A)


def balanced_schur(A: Array, sort: str | None = None) -> SchurForm:
    """Return a real Schur form ``T = W' A V`` of the balanced A, and V and W, with ``W'V = I``."""
    if not np.isfinite(A).all():
        raise la.LinAlgError("the computation overflowed")
    balanced, _, _, scale, _ = la.lapack.dgebal(A, scale=1, permute=0)
    T, Q, *_ = la.schur(balanced, sort=sort, check_finite=False)
    return T, scale[:, None] * Q, Q / scale[:, None]


def schur_form(system: Realization) -> Realization:
    """Return `system` in coordinates where A is in real Schur form."""
    T, Q = real_schur(system.A)
    return Realization(T, Q.T @ system.B, system.C @ Q)


def schur_poles(T: Array) -> Array:
    """Return the eigenvalues of a real Schur form, in the order of its diagonal."""
    poles = np.diag(T) + 0j
    blocks = np.flatnonzero(np.diag(T, -1))
    frequency = np.sqrt(abs(T[blocks, blocks + 1])) * np.sqrt(abs(T[blocks + 1, blocks]))
    poles[blocks] += 1j * frequency
    poles[blocks + 1] -= 1j * frequency
    return poles


class Triangular:
    """A model brought to Schur form once, so that each shifted solve is a substitution."""

    def __init__(self, system: Realization) -> None:
        self.A, self.B, self.C = schur_form(system)
        self.poles = schur_poles(self.A)
        self._undamped = self.poles[(self.poles.real == 0) & (self.poles.imag != 0)]
        self._rotation = _triangularising_rotation(self.A, self.poles)
        self._adjoint = self._rotation.conj().T

    def transposed(self) -> "Triangular":
        """Return the transpose."""
        return Triangular(Realization(self.A, self.B, self.C).transposed())

    def apply(self, X: Array) -> Array:
        """Return ``A X``."""
        return self.A @ X

    def resolvent(self, shifts: Array, X: Array, transpose: bool = False) -> Array:
        """Return the columns ``(shifts[k] I - A)^-1 X[:, k]``, with A' for A if `transpose`."""
        if not transpose:
            return self._rotation @ self._upper.solve(shifts, self._adjoint @ X)
        solved = self._reversed_transpose.solve(shifts, (self._rotation.T @ X)[::-1])
        return self._adjoint.T @ solved[::-1]

    def response(self, s: Array) -> Array:
        """Return the transfer function at each point of `s`, stacked along the first axis."""
        B = self._adjoint @ self.B
        C = self.C @ self._rotation
        inputs = B.shape[1]
        if self._undamped.size:  # nodes crowd so near such a pole that one may fall on it
            s = np.where(np.isin(s, self._undamped), s * (1 + 4 * ROUND_OFF), s)
        values = [
            C @ self._upper.solve(np.repeat(chunk, inputs), np.tile(B, len(chunk)))
            for chunk in np.array_split(s, 1 + len(s) * B.size // _CHUNK_ENTRIES)
        ]
        return np.hstack(values).reshape(len(C), len(s), inputs).swapaxes(0, 1)

    @cached_property
    def _upper(self) -> "_Upper":
        return _Upper(self._adjoint @ self.A @ self._rotation, self.poles)

    @cached_property
    def _reversed_transpose(self) -> "_Upper":
        return _Upper(self._upper.above.T[::-1, ::-1], self.poles[::-1])


def _triangularising_rotation(T: Array, poles: Array) -> sp.csr_array:
    """Return the block-diagonal unitary matrix that splits the 2 x 2 blocks of T."""
    first = np.flatnonzero(np.diag(T, -1))
    top = T[first, first + 1]
    bottom = 1j * poles[first].imag
    length = np.hypot(top, abs(bottom))
    diagonal = np.ones(len(T), complex)
    diagonal[first] = diagonal[first + 1] = top / length
    states = np.arange(len(T))
    rows = np.r_[states, first, first + 1]
    columns = np.r_[states, first + 1, first]
    entries = np.r_[diagonal, bottom / length, bottom / length]
    return sp.csr_array((entries, (rows, columns)), shape=T.shape)


class _Upper:
    """A complex upper triangular matrix. Its zeros are skipped, so a modal model costs little."""

    def __init__(self, matrix: Array, diagonal: Array) -> None:
        self.above = np.ascontiguousarray(np.triu(matrix, 1))
        self._diagonal = diagonal[:, None]
        is_entry = self.above != 0
        size = len(matrix)
        # Each row's entries end before this column.
        self._ends = (size - is_entry[:, ::-1].argmax(axis=1) if size else 0) * is_entry.any(axis=1)

    def solve(self, shifts: Array, rhs: Array) -> Array:
        """Solve ``(shifts[k] I - upper) x = rhs[:, k]`` for all k at once, which LAPACK cannot."""
        X = np.array(rhs, dtype=complex, order="C")
        for stop in range(len(X), 0, -_BLOCK_ROWS):
            start = max(stop - _BLOCK_ROWS, 0)
            block = X[start:stop]
            ends = self._ends[start:stop]
            if (end := ends.max()) > stop:
                block += self.above[start:stop, stop:end] @ X[stop:end]
            gains = np.reciprocal(shifts - self._diagonal[start:stop] + 0j)
            block *= gains
            for row in np.flatnonzero(ends[:-1])[::-1].tolist():
                coupled = self.above[start + row, start + row + 1 : stop] @ block[row + 1 :]
                coupled *= gains[row]
                block[row] += coupled
        return X
