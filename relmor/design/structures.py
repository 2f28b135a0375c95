"""A controller as a sum of second-order sections, and which of their entries may move."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg as la

from relmor.linalg.arrays import Array
from relmor.linalg.block import Block
from relmor.linalg.realization import Realization


@dataclass(frozen=True, eq=False)
class Sections:
    """The matrix ``[[A, B], [C, D]]``, where A has 2 x 2 blocks and perhaps a last one of 1 x 1.

    Unlike a pole and its residue, a block passes smoothly from two real poles to a complex pair.
    """

    matrix: Array
    order: int
    moves: Array | None = None
    """For a structure, what each of its parameters adds to the matrix. Else every entry is free."""

    @classmethod
    def of(cls, controller: Block) -> "Sections":
        """Decouple `controller`. Three poles in one place come out only roughly."""
        A, B, C = controller.scaled().system if controller.system.order else controller.system
        T = _basis(A)
        block = np.arange(len(A)) // 2
        top = np.linalg.solve(T, np.hstack([A @ T, B]))
        top[:, : len(A)] *= block[:, None] == block
        return cls(np.vstack([top, np.hstack([C @ T, controller.D])]), len(A))

    def decoupled(self) -> "Sections":
        """Return free sections with their real poles paired anew; a structure stays as it is."""
        return Sections.of(self.block) if self.moves is None else self

    def times(self, gain: float) -> "Sections":
        """Return the controller multiplied by a number."""
        rows = np.where(np.arange(len(self.matrix)) < self.order, 1, gain)[:, None]
        moves = None if self.moves is None else rows * self.moves
        return Sections(rows * self.matrix, self.order, moves)

    def transposed(self) -> "Sections":
        """Return the transpose."""
        moves = None if self.moves is None else self.moves.swapaxes(1, 2)
        return Sections(self.matrix.T, self.order, moves)

    @cached_property
    def block(self) -> Block:
        """The same controller, for connecting it."""
        M, r = self.matrix, self.order
        return Block(Realization(M[:r, :r], M[:r, r:], M[r:, :r]), M[r:, r:])

    @cached_property
    def entries(self) -> tuple[Array, Array]:
        """The rows and columns of the entries that may change."""
        is_free = np.ones(self.matrix.shape, bool)
        block = np.arange(self.order) // 2
        is_free[: self.order, : self.order] = block[:, None] == block
        rows, columns = np.nonzero(is_free if self.moves is None else self.moves.any(axis=0))
        return rows, columns

    @property
    def feeds(self) -> Array:
        """Whether the state that one entry reads is in the block that another entry drives."""
        rows, columns = self.entries
        is_state = (columns[:, None] < self.order) & (rows < self.order)
        return is_state & (columns[:, None] // 2 == rows // 2)

    @property
    def speeds(self) -> Array:
        """The size of each state's block."""
        squares = (self.block.system.A**2).sum(axis=1)
        return np.sqrt(squares + squares[self.partner])

    def moved(self, step: Array) -> "Sections":
        """Return the controller with `step` added to its parameters, or to its `entries`."""
        if self.moves is not None:
            return Sections(self.matrix + np.tensordot(step, self.moves, 1), self.order, self.moves)
        matrix = self.matrix.copy()
        matrix[self.entries] += step
        return Sections(matrix, self.order)

    def response(self, s: Array) -> Array:
        """Return the transfer function at each point of `s`."""
        _, B, C = self.block.system
        own, coupled = self.resolvent(s)
        terms = [(C.T[:, :, None] * rows[:, None]) for rows in (B, B[self.partner])]
        size = self.order, self.block.D.size
        total = own @ terms[0].reshape(size) + coupled @ terms[1].reshape(size)
        return total.reshape(len(s), *self.block.D.shape) + self.block.D

    def factors(self, s: Array) -> tuple[Array, Array]:
        """Return Y and X, where a change of `matrix` by dM changes the response by ``Y dM X``."""
        _, B, C = self.block.system
        own, coupled = self.resolvent(s)
        partner = self.partner
        Y = C * own[:, None] + (C * coupled[:, None])[:, :, partner]
        X = own[:, :, None] * B + coupled[:, :, None] * B[partner]
        outputs, inputs = (np.broadcast_to(np.eye(k), (len(s), k, k)) for k in self.block.D.shape)
        return np.concatenate([Y, outputs], axis=2), np.concatenate([X, inputs], axis=1)

    def resolvent(self, s: Array) -> tuple[Array, Array]:
        """Return each row of ``(sI - A)^-1``: on the diagonal, and in its `partner`'s column."""
        diagonal, off = self._rows
        own = s[:, None] - diagonal
        other = own[:, self.partner]
        inverse = np.reciprocal(own * other - off * off[self.partner])
        return other * inverse, off * inverse

    def speed_penalty(self, corner: float) -> tuple[float, Array]:
        """Return about ``log(1 + |pole / corner|^2)``, summed over the poles, and its gradient."""
        own, off = (entries / corner for entries in self._rows)
        partner = self.partner
        states = np.arange(self.order)
        is_pair = partner != states
        other = own[partner] * is_pair
        trace = own + other
        determinant = own * other - off * off[partner]
        size = 1 + trace**2 + determinant**2
        gradient = np.zeros_like(self.matrix)
        gradient[states, partner] = -2 * determinant * off[partner] / size
        gradient[states, states] = 2 * (trace + determinant * other) / size
        return float((np.log(size) / (1 + is_pair)).sum()), gradient[self.entries] / corner

    @cached_property
    def partner(self) -> Array:
        """The other state of each state's block; a last state is its own."""
        return np.minimum(np.arange(self.order) ^ 1, self.order - 1)

    @cached_property
    def _rows(self) -> tuple[Array, Array]:
        states = np.arange(self.order)
        off = self.matrix[states, self.partner] * (self.partner != states)
        return self.matrix[states, states], off


def _basis(A: Array) -> Array:
    """Return orthonormal bases of the invariant planes: of each pair, and of near real poles."""
    poles, vectors = np.linalg.eig(A)
    planes = [np.c_[vector.real, vector.imag] for vector in vectors.T[poles.imag > 0]]
    real = sorted(np.flatnonzero(poles.imag == 0), key=lambda k: poles[k].real)
    while real:
        values = poles[real].real
        gaps = np.diff(values) / (abs(values[1:]) + abs(values[:-1]) + 1e-300)
        first = int(gaps.argmin()) if gaps.size else 0
        planes.append(vectors[:, real[first : first + 2]].real)
        del real[first : first + 2]
    return np.hstack([la.qr(plane, mode="economic")[0] for plane in planes] or [A])
