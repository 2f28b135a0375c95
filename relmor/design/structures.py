"""A controller as a sum of second-order sections, and which of their entries may move."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from relmor.linalg.arrays import Array
from relmor.linalg.block import Block
from relmor.linalg.realization import Realization


class Resolvent(NamedTuple):
    """``(sI - A)^-1`` at some points, along the first axis."""

    own: Array
    """Its diagonal."""
    coupled: Array
    """Each row's entry in the column of its `partner`."""
    denominators: Array
    """The determinant of each block of ``sI - A``."""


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
        M = self.matrix
        r = self.order
        return Block(Realization(M[:r, :r], M[:r, r:], M[r:, :r]), M[r:, r:])

    @cached_property
    def entries(self) -> tuple[Array, Array]:
        """The rows and columns of the entries that may change."""
        if self.moves is None:
            return _free_entries(self.order, *self.matrix.shape)
        rows, columns = np.nonzero(self.moves.any(axis=0))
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

    def resolvent(self, s: Array) -> Resolvent:
        """Return the resolvent at each point of `s`."""
        diagonal, off = self._rows
        shifted = s[:, None] - diagonal
        other = shifted[:, self.partner]
        if self.order % 2:
            other[:, -1] = 1
        denominators = shifted[:, ::2] * other[:, ::2] - (off * off[self.partner])[::2]
        inverse = np.reciprocal(denominators).repeat(2, axis=1)[:, : self.order]
        return Resolvent(other * inverse, off * inverse, denominators)

    def response(self, resolvent: Resolvent) -> Array:
        """Return the transfer function at the points of the resolvent."""
        _, B, C = self.block.system
        D = self.block.D
        own, coupled = (
            (C.T[:, :, None] * rows[:, None]).reshape(self.order, D.size)
            for rows in (B, B[self.partner])
        )
        return (resolvent.own @ own + resolvent.coupled @ coupled).reshape(-1, *D.shape) + D

    def factors(self, resolvent: Resolvent) -> tuple[Array, Array]:
        """Return Y and X, where a change of `matrix` by dM changes the response by ``Y dM X``."""
        _, B, C = self.block.system
        own, coupled, _ = resolvent
        Y = C * own[:, None] + (C * coupled[:, None])[:, :, self.partner]
        X = own[:, :, None] * B + coupled[:, :, None] * B[self.partner]
        outputs, inputs = (np.broadcast_to(np.eye(k), (len(own), k, k)) for k in self.block.D.shape)
        return np.concatenate([Y, outputs], axis=2), np.concatenate([X, inputs], axis=1)

    def speed_penalty(self, corner: float) -> float:
        """Return about ``log(1 + |pole / corner|^2)``, summed over the poles."""
        trace, determinant = self._invariants
        return float(np.log1p((trace / corner) ** 2 + (determinant / corner**2) ** 2)[::2].sum())

    def speed_gradient(self, corner: float) -> Array:
        """Return the derivative of `speed_penalty` by each of the `entries`."""
        own, off = self._rows
        trace, determinant = self._invariants
        states = np.arange(self.order)
        size = corner**4 + (corner * trace) ** 2 + determinant**2
        gradient = np.zeros_like(self.matrix)
        gradient[states, self.partner] = -2 * determinant * off[self.partner] / size
        gradient[states, states] = 2 * (corner**2 * trace + determinant * (trace - own)) / size
        return gradient[self.entries]

    @cached_property
    def _invariants(self) -> tuple[Array, Array]:
        """The trace and the determinant of each state's block; a last state has no determinant."""
        own, off = self._rows
        other = own[self.partner] * (self.partner != np.arange(self.order))
        return own + other, own * other - off * off[self.partner]

    @cached_property
    def partner(self) -> Array:
        """The other state of each state's block; a last state is its own."""
        return np.minimum(np.arange(self.order) ^ 1, self.order - 1)

    @cached_property
    def _rows(self) -> tuple[Array, Array]:
        states = np.arange(self.order)
        off = self.matrix[states, self.partner] * (self.partner != states)
        return self.matrix[states, states], off


@cache
def _free_entries(order: int, *shape: int) -> tuple[Array, Array]:
    is_free = np.ones(shape, bool)
    block = np.arange(order) // 2
    is_free[:order, :order] = block[:, None] == block
    rows, columns = np.nonzero(is_free)
    return rows, columns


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
