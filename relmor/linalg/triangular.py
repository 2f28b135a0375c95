"""Models in Schur form: slower than pole-residue form, but accurate for any matrix."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from relmor.linalg.arrays import ROUND_OFF, Array
from relmor.linalg.realization import Realization

_BLOCK_ROWS = 32
_CHUNK_ENTRIES = 2**21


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


def balanced_schur(A: Array, sort: str | None = None) -> tuple[Array, Array, Array]:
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
        self._upper = np.triu(self._rotation.conj().T @ self.A @ self._rotation)
        np.fill_diagonal(self._upper, self.poles)

    def transposed(self) -> "Triangular":
        """Return the transpose."""
        return Triangular(Realization(self.A, self.B, self.C).transposed())

    def apply(self, X: Array) -> Array:
        """Return ``A X``."""
        return self.A @ X

    def resolvent(self, shifts: Array, X: Array, transpose: bool = False) -> Array:
        """Return the columns ``(shifts[k] I - A)^-1 X[:, k]``, with A' for A if `transpose`."""
        Z = self._rotation
        if not transpose:
            return Z @ _substitute(self._upper, shifts, Z.conj().T @ X)
        reversed_upper = np.ascontiguousarray(self._upper.T[::-1, ::-1])
        return Z.conj() @ _substitute(reversed_upper, shifts, (Z.T @ X)[::-1])[::-1]

    def response(self, s: Array) -> Array:
        """Return the transfer function at each point of `s`, stacked along the first axis."""
        B, C = self._rotation.conj().T @ self.B, self.C @ self._rotation
        inputs = B.shape[1]
        if self._undamped.size:  # nodes crowd so near such a pole that one may fall on it
            s = np.where(np.isin(s, self._undamped), s * (1 + 4 * ROUND_OFF), s)
        values = [
            C @ _substitute(self._upper, np.repeat(chunk, inputs), np.tile(B, len(chunk)))
            for chunk in np.array_split(s, 1 + len(s) * B.size // _CHUNK_ENTRIES)
        ]
        return np.hstack(values).reshape(len(C), len(s), inputs).swapaxes(0, 1)


def _triangularising_rotation(T: Array, poles: Array) -> sp.csr_array:
    """Return the block-diagonal unitary matrix that splits the 2 x 2 blocks of T."""
    first = np.flatnonzero(np.diag(T, -1))
    top, bottom = T[first, first + 1], 1j * poles[first].imag
    length = np.hypot(top, abs(bottom))
    diagonal = np.ones(len(T), complex)
    diagonal[first] = diagonal[first + 1] = top / length
    states = np.arange(len(T))
    rows, columns = np.r_[states, first, first + 1], np.r_[states, first + 1, first]
    entries = np.r_[diagonal, bottom / length, bottom / length]
    return sp.csr_array((entries, (rows, columns)), shape=T.shape)


def _substitute(upper: Array, shifts: Array, rhs: Array) -> Array:
    """Solve ``(shifts[k] I - upper) x = rhs[:, k]`` for all k at once, which LAPACK cannot."""
    X = np.array(rhs, dtype=complex, order="C")
    for stop in range(len(upper), 0, -_BLOCK_ROWS):
        start = max(stop - _BLOCK_ROWS, 0)
        X[start:stop] += upper[start:stop, stop:] @ X[stop:]
        for row in range(stop - 1, start - 1, -1):
            X[row] += upper[row, row + 1 : stop] @ X[row + 1 : stop]
            X[row] /= shifts - upper[row, row]
    return X
