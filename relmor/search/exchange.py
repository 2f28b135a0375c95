"""Leaving a poor minimum: give up a few poles, and put new ones where the error is."""

from typing import Protocol

import numpy as np

from relmor.analysis.samples import Samples
from relmor.linalg.arrays import Array, squared_norms
from relmor.linalg.modal import Modal
from relmor.search.starts import random_poles

_STATES_MOVED = (1, 2, 2, 3, 4)


class Residuals(Protocol):
    """An error that can be located in frequency."""

    @property
    def grid(self) -> Samples: ...

    @property
    def round_off(self) -> float: ...

    def weigh(self, samples: Samples, reduced: Array) -> Array:
        """Return the error at the nodes, given Hr there."""


def exchanged(criterion: Residuals, rom: Modal, rng: np.random.Generator) -> Modal:
    """Return `rom` with a few poles moved, as a start for the iteration.

    The poles to go are drawn evenly. Preferring the least useful ones does no better, because a
    poor minimum often spends two useful poles where one would do.
    """
    shuffled = rng.permutation(len(rom.poles))
    room = rom.order - rng.choice(_STATES_MOVED)
    rest = rom.only(shuffled[np.cumsum(1 + rom.pairs[shuffled]) <= room])

    grid = criterion.grid
    reduced = rom.response(grid.s)
    share = np.sqrt(grid.shares * squared_norms(criterion.weigh(grid, reduced)))
    frequencies = rng.choice(grid.rule.omega, rom.order - rest.order, p=share / share.sum())
    poles = random_poles(frequencies, rng)

    # Each new mode peaks at the size, and in the directions, of what the model lacks there.
    nodes = abs(grid.rule.omega - abs(poles)[:, None]).argmin(axis=1)
    U, gains, Vh = np.linalg.svd((grid.stable - reduced)[nodes])
    left, right = U[:, :, 0].T * gains[:, 0] * -poles.real, Vh[:, 0].T
    left, right = (np.where(poles.imag, X, X.real + X.imag) for X in (left, right))
    return rest.plus(Modal(poles, left, right.T).equilibrated())
