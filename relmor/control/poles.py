"""The poles of a closed loop, and whether round-off leaves their side of the axis in doubt."""

from typing import NamedTuple

import numpy as np

from relmor.control.blocks import Block, closed_loop
from relmor.linalg.arrays import ROUND_OFF, Array

_JITTER = 20 * ROUND_OFF
_SAFETY = 10


class Poles(NamedTuple):
    """Computed poles, and how far from each the true one may lie."""

    values: Array
    doubts: Array

    @property
    def undecided(self) -> Array:
        """Which poles cannot be told from the imaginary axis."""
        return ~(abs(self.values.real) > self.doubts)

    @property
    def rightmost(self) -> float:
        """The largest real part, with the undecided ones taken as zero."""
        return float(np.where(self.undecided, 0, self.values.real).max(initial=-np.inf))


def loop_poles(plant: Block, controller: Block) -> Poles:
    """Return the poles of the loop ``u = -K y``.

    They are computed twice, the second time from the transposed matrix with its last digits
    changed. A bound from the norm of A would hide every slow pole behind the controller's fastest,
    and one from condition numbers fails on the repeated poles that loop shaping creates.
    """
    A = closed_loop(plant, controller).system.A
    jitter = 1 + _JITTER * np.random.default_rng(0).standard_normal(A.shape)
    values, again = np.linalg.eigvals(A) + 0j, np.linalg.eigvals((A * jitter).T)
    moved = abs(values[:, None] - again).min(axis=1, initial=np.inf)
    return Poles(values, _SAFETY * (moved + ROUND_OFF * abs(values)))
