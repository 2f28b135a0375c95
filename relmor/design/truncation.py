"""Balanced truncation: of the plant to work on, and of the controllers to start from."""

from typing import NamedTuple

import numpy as np

from relmor.control.blocks import closed_loop
from relmor.linalg.arrays import Array
from relmor.linalg.block import Block
from relmor.linalg.decomposition import separate
from relmor.linalg.lyapunov import (
    balance,
    controllability_factor,
    hankel_balance,
    observability_factor,
)
from relmor.linalg.realization import Realization
from relmor.linalg.triangular import balanced_schur, schur_poles

_LARGEST_UNTRIMMED = 100  # up to here, Riccati equations take less time than a descent
_SLOW = 1e-5  # a pole that decays more slowly would drown the others in the Gramians


class Balanced(NamedTuple):
    """A block with its states in the order of their importance, and their singular values."""

    block: Block
    values: Array

    def order_within(self, error: float) -> int:
        """Return the least order that leaves out singular values with at most this sum."""
        return int((np.cumsum(self.values[::-1]) > error).sum())

    def within(self, error: float) -> Block:
        """Return the truncation to that order."""
        return self.truncated(self.order_within(error))

    def truncated(self, order: int) -> Block:
        """Return the leading states, which is exact at high frequencies."""
        return Block(self.block.system.leading(order), self.block.D)

    def residualised(self, order: int) -> Block:
        """Return the leading states with the others at rest, which is exact at frequency zero."""
        A, B, C = self.block.system
        ours = slice(order)
        rest = slice(order, None)
        by_state, by_input = (np.linalg.solve(A[rest, rest], M) for M in (A[rest, ours], B[rest]))
        system = Realization(
            A[ours, ours] - A[ours, rest] @ by_state,
            B[ours] - A[ours, rest] @ by_input,
            C[:, ours] - C[:, rest] @ by_state,
        )
        return Block(system, self.block.D - C[:, rest] @ by_input)


def balanced_in_loop(plant: Block, controller: Block) -> tuple[Balanced, Balanced]:
    """Balance each by its own block of the Gramians of their stable loop.

    Either may be unstable itself. See P. Wortelboer, M. Steinbuch and O. Bosgra, "Iterative model
    and controller reduction using closed-loop balancing", 1999.
    """
    A, B, C = closed_loop(plant, controller).system
    T, V, W = balanced_schur(A)
    S = V @ controllability_factor(T, W.T @ B)
    R = W @ observability_factor(T, C @ V)

    def part(block: Block, states: slice) -> Balanced:
        system, values = balance(block.system, S[states], R[states])
        return Balanced(Block(system, block.D), values)

    n = plant.system.order
    return part(plant, slice(n)), part(controller, slice(n, None))


def trimmed(plant: Block, error: float) -> Block:
    """Drop the stable states of a large plant that add at most about `error` to its response."""
    if plant.system.order <= _LARGEST_UNTRIMMED:
        return plant.scaled()
    form = plant.in_schur_form().system
    slow, rest = separate(form, schur_poles(form.A).real > -_SLOW)
    system, values = hankel_balance(rest)
    kept = Balanced(Block(system, plant.D), values).within(error).system
    return Block(kept.plus(slow), plant.D).scaled()
