"""Models in pole-residue form, where every shifted solve is a division."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg as la

from relmor.linalg.arrays import Array
from relmor.linalg.realization import Realization

_CHUNK_ENTRIES = 2**14  # keeps the Cauchy matrix of a response in cache


@dataclass(frozen=True)
class Modal:
    """The real model ``sum_k left[:, k] right[k] / (s - poles[k])``, plus conjugate terms.

    A conjugate pair of poles is listed once. The real states are those of the block-diagonal
    `realization`: one for a real pole, and the real and imaginary part for a pair.
    """

    poles: Array
    left: Array
    right: Array
    constant: Array | float = 0.0
    """A feedthrough, which `response` includes and `realization` does not."""

    @classmethod
    def of(cls, system: Realization, constant: Array | float = 0.0) -> "Modal":
        """Diagonalise `system`; raises LinAlgError if it is exactly defective."""
        A, B, C = system
        if not len(A):
            return cls(np.zeros(0, complex), C + 0j, B + 0j, constant)
        if not np.isfinite(A).all():
            raise la.LinAlgError("the computation overflowed")
        real, imaginary, _, vectors, failed = la.lapack.dgeev(A, compute_vl=0, lwork=130 * len(A))
        # Solving in the real basis keeps the two halves of a pair exactly conjugate.
        *_, B, is_singular = la.lapack.dgesv(vectors, B)
        if failed or is_singular:
            raise la.LinAlgError("the matrix is defective")
        poles = (real + 1j * imaginary)[imaginary >= 0]
        both = _joined(np.concatenate([C @ vectors, B.T]), _parts(poles))
        right = both[len(C) :].conj() / (1.0 + (poles.imag > 0))
        return cls(poles, *_equilibrated(both[: len(C)], right.T), constant)

    @cached_property
    def pairs(self) -> Array:
        """Which of `poles` stand for a conjugate pair."""
        return self.poles.imag != 0

    @cached_property
    def order(self) -> int:
        """The number of real states."""
        return len(self.poles) + int(np.count_nonzero(self.pairs))

    @cached_property
    def is_stable(self) -> bool:
        """Whether every pole is in the open left half plane."""
        return bool(self.poles.real.max(initial=-1) < 0)

    @cached_property
    def B(self) -> Array:
        """The input matrix of `realization`."""
        return self.to_real(self.right.T).T

    @cached_property
    def C(self) -> Array:
        """The output matrix of `realization`."""
        return self.to_real(self.left.conj() * (1 + self.pairs))

    def realization(self) -> Realization:
        """Return the real block-diagonal realisation."""
        poles = self.poles.repeat(1 + self.pairs)
        A = np.diag(poles.real)
        first = poles.imag.nonzero()[0][::2]
        second = first + 1
        A[second, first] = frequencies = poles.imag[first]
        A[first, second] = -frequencies
        return Realization(A, self.B, self.C)

    def equilibrated(self) -> "Modal":
        """Return the same model with each residue shared equally between its two factors."""
        return Modal(self.poles, *_equilibrated(self.left, self.right), self.constant)

    def mirrored(self) -> "Modal":
        """Return the model with its unstable poles reflected into the left half plane."""
        if self.is_stable:
            return self
        return Modal(
            1j * self.poles.imag - abs(self.poles.real), self.left, self.right, self.constant
        )

    def damped(self, least: float) -> "Modal":
        """Return the stable model whose poles all have at least this damping ratio."""
        real = np.maximum(abs(self.poles.real), least * abs(self.poles))
        return replace(self, poles=-real + 1j * self.poles.imag)

    def transposed(self) -> "Modal":
        """Return the transpose."""
        return Modal(self.poles, self.right.T, self.left.T, np.transpose(self.constant))

    def only(self, modes: Array) -> "Modal":
        """Return the terms that an index array or a mask selects."""
        return Modal(self.poles[modes], self.left[:, modes], self.right[modes], self.constant)

    def plus(self, other: "Modal") -> "Modal":
        """Return the sum of the two models."""
        left = np.hstack([self.left, other.left])
        right = np.vstack([self.right, other.right])
        poles = np.concatenate([self.poles, other.poles])
        return Modal(poles, left, right, self.constant + other.constant)

    def every_term(self) -> tuple[Array, Array, Array]:
        """Return `poles`, `left` and `right` with the conjugate terms appended."""
        pairs = self.pairs
        return (
            np.concatenate([self.poles, self.poles[pairs].conj()]),
            np.concatenate([self.left, self.left[:, pairs].conj()], axis=1),
            np.concatenate([self.right, self.right[pairs].conj()]),
        )

    def to_real(self, columns: Array) -> Array:
        """Turn a complex column for each pole into a real column for each state."""
        parts = np.asarray(columns.T[..., None], complex).view(float)
        return parts.swapaxes(1, 2)[self._parts].T

    def to_complex(self, columns: Array) -> Array:
        """Undo `to_real`."""
        return _joined(columns, self._parts)

    def apply(self, X: Array) -> Array:
        """Return ``A X``."""
        poles, partner = self._states
        return (poles.real * X.T - poles.imag * X.T.take(partner, axis=1)).T

    def resolvent(self, shifts: Array, X: Array, transpose: bool = False) -> Array:
        """Return the columns ``(shifts[k] I - A)^-1 X[:, k]``, with A' for A if `transpose`."""
        poles, partner = self._states
        # numpy is slow along a short last axis, so the states go there.
        shifts = np.atleast_2d(shifts).swapaxes(-1, -2)
        rows = np.ascontiguousarray(X.T)
        coupling = poles.imag if transpose else -poles.imag
        gains = np.reciprocal((shifts - poles) * (shifts - poles.conj()))
        solved = ((shifts - poles.real) * gains) * rows
        solved += gains * (coupling * rows.take(partner, axis=1))
        return solved.swapaxes(-1, -2)

    def response(self, s: Array) -> Array:
        """Return the transfer function at each point of `s`, stacked along the first axis."""
        poles, residues = self._residues
        values = np.empty((len(s), residues.shape[1]), complex)
        count = max(_CHUNK_ENTRIES // max(len(poles), 1), 1)
        for first in range(0, len(s), count):
            chunk = slice(first, first + count)
            cauchy = s[chunk, None] - poles
            np.matmul(np.reciprocal(cauchy, out=cauchy), residues, out=values[chunk])
        return values.reshape(len(s), len(self.left), self.right.shape[1]) + self.constant

    def __reduce__(self) -> tuple[Any, ...]:
        return Modal, (self.poles, self.left, self.right, self.constant)

    @cached_property
    def _residues(self) -> tuple[Array, Array]:
        residues = self.left.T[:, :, None] * self.right[:, None]
        residues = residues.reshape(len(self.poles), len(self.left) * self.right.shape[1])
        poles = np.concatenate([self.poles, self.poles[self.pairs].conj()])
        return poles, np.concatenate([residues, residues[self.pairs].conj()])

    @cached_property
    def first_state(self) -> Array:
        """The index of each pole's first state."""
        return np.arange(len(self.poles)) + np.cumsum(self.pairs) - self.pairs

    @cached_property
    def _parts(self) -> Array:
        return _parts(self.poles)

    @cached_property
    def _states(self) -> tuple[Array, Array]:
        """Each state's pole, and the other state of its block."""
        poles = np.repeat(self.poles, 1 + self.pairs)
        partner = np.arange(self.order)
        first = self.first_state[self.pairs]
        poles[first + 1] = poles[first].conj()
        partner[first] = first + 1
        partner[first + 1] = first
        return poles, partner


def _parts(poles: Array) -> Array:
    """Say for each pole whether its real part is a state, and whether its imaginary part is."""
    parts = np.empty((len(poles), 2), bool)
    parts[:, 0] = True
    parts[:, 1] = poles.imag
    return parts


def _joined(columns: Array, parts: Array) -> Array:
    """Return a complex column for each pole, from a real column for each of its `parts`."""
    joined = np.zeros((len(columns), len(parts), 2))
    joined[:, parts] = columns
    return joined.view(complex)[..., 0]


def _equilibrated(left: Array, right: Array) -> tuple[Array, Array]:
    seen = np.sqrt(np.add.reduce((left.conj() * left).real, 0))
    driven = np.sqrt(np.add.reduce((right.conj() * right).real, 1))
    is_idle = np.minimum(seen, driven) == 0
    scale = np.sqrt((driven + is_idle) / (seen + is_idle))
    return left * scale, right / scale[:, None]
