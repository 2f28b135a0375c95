"""Models in pole-residue form, where every shifted solve is a division."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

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
        poles, vectors = np.linalg.eig(system.A)
        upper = poles.imag >= 0
        poles, vectors = poles[upper] + 0j, vectors[:, upper] + 0j
        pairs = poles.imag > 0
        # Solving in the real basis keeps the two halves of a pair exactly conjugate.
        parts = np.linalg.solve(np.hstack([vectors.real, -vectors.imag[:, pairs]]), system.B)
        right = parts[: len(poles)] + 0j
        right[pairs] = (right[pairs] + 1j * parts[len(poles) :]) / 2
        return cls(poles, system.C @ vectors, right, constant).equilibrated()

    @cached_property
    def pairs(self) -> Array:
        """Which of `poles` stand for a conjugate pair."""
        return self.poles.imag != 0

    @cached_property
    def order(self) -> int:
        """The number of real states."""
        return len(self.poles) + int(self.pairs.sum())

    @property
    def is_stable(self) -> bool:
        """Whether every pole is in the open left half plane."""
        return bool((self.poles.real < 0).all())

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
        return Realization(self.apply(np.eye(self.order)), self.B, self.C)

    def equilibrated(self) -> "Modal":
        """Return the same model with each residue shared equally between its two factors."""
        left, right = np.linalg.norm(self.left, axis=0), np.linalg.norm(self.right, axis=1)
        seen = (left > 0) & (right > 0)
        scale = np.sqrt(np.where(seen, right, 1) / np.where(seen, left, 1))
        return Modal(self.poles, self.left * scale, self.right / scale[:, None], self.constant)

    def mirrored(self) -> "Modal":
        """Return the model with its unstable poles reflected into the left half plane."""
        if self.is_stable:
            return self
        return replace(self, poles=-abs(self.poles.real) + 1j * self.poles.imag)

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
        left, right = np.hstack([self.left, other.left]), np.vstack([self.right, other.right])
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
        """Spread one complex column a pole over one real column a state."""
        return np.ascontiguousarray(columns, complex).view(float)[:, self._is_state]

    def to_complex(self, columns: Array) -> Array:
        """Undo `to_real`."""
        packed = np.zeros((len(columns), 2 * len(self.poles)))
        packed[:, self._is_state] = columns
        return packed.view(complex)

    def apply(self, X: Array) -> Array:
        """Return ``A X``."""
        poles, partner = self._states
        return poles.real * X - poles.imag * X[partner]

    def resolvent(self, shifts: Array, X: Array, transpose: bool = False) -> Array:
        """Return the columns ``(shifts[k] I - A)^-1 X[:, k]``, with A' for A if `transpose`."""
        poles, partner = self._states
        rotation = poles.imag if transpose else -poles.imag
        adjugate = (shifts - poles.real) * X + rotation * X[partner]
        return adjugate / ((shifts - poles) * (shifts - poles.conj()))

    def response(self, s: Array) -> Array:
        """Return the transfer function at each point of `s`, stacked along the first axis."""
        poles, residues = self._residues
        values = np.empty((len(s), residues.shape[1]), complex)
        count = max(_CHUNK_ENTRIES // max(len(poles), 1), 1)
        for first in range(0, len(s), count):
            cauchy = s[first : first + count, None] - poles
            np.matmul(
                np.reciprocal(cauchy, out=cauchy), residues, out=values[first : first + count]
            )
        return values.reshape(len(s), len(self.left), self.right.shape[1]) + self.constant

    def __reduce__(self) -> tuple[Any, ...]:
        return Modal, (self.poles, self.left, self.right, self.constant)

    @cached_property
    def _residues(self) -> tuple[Array, Array]:
        poles, left, right = self.every_term()
        residues = left.T[:, :, None] * right[:, None, :]
        return poles, residues.reshape(len(poles), len(left) * right.shape[1])

    @cached_property
    def _is_state(self) -> Array:
        """Which of the poles' real and imaginary parts, in turn, have a state."""
        return np.column_stack([np.ones_like(self.pairs), self.pairs]).ravel()

    @cached_property
    def first_state(self) -> Array:
        """The index of each pole's first state."""
        return np.arange(len(self.poles)) + np.cumsum(self.pairs) - self.pairs

    @cached_property
    def _states(self) -> tuple[Array, Array]:
        """Each state's pole, as a column, and the other state of its block."""
        poles = np.repeat(self.poles, 1 + self.pairs)
        partner = np.arange(self.order)
        first = self.first_state[self.pairs]
        poles[first + 1] = poles[first].conj()
        partner[first], partner[first + 1] = first + 1, first
        return poles[:, None], partner
