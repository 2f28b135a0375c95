"""The poles of a closed loop, and whether round-off hides which side of the axis they are on."""

from typing import NamedTuple

import numpy as np

from relmor.control.blocks import Block, closed_loop
from relmor.linalg.arrays import ROUND_OFF, Array

_JITTER = 20 * ROUND_OFF
_SAFETY = 10


class Poles(NamedTuple):
    """Computed poles, and how far from each the true one may lie."""

    values: Array
    uncertainties: Array

    @property
    def undecided(self) -> Array:
        """Which poles cannot be told from the imaginary axis."""
        return ~(abs(self.values.real) > self.uncertainties)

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
    A = closed_loop(plant.scaled(), controller).system.A
    jitter = 1 + _JITTER * np.random.default_rng(0).standard_normal(A.shape)
    values, again = np.linalg.eigvals(A) + 0j, np.linalg.eigvals((A * jitter).T) + 0j
    moved, reach = abs(values[:, None] - again).min(axis=1, initial=np.inf), abs(values.real)
    # Round-off scatters a cluster widely, but leaves its polynomial accurate on the axis. By
    # Rouche's theorem, no pole of it can then have crossed.
    for pole in np.flatnonzero(_SAFETY * moved >= reach):
        if _agree(values, again, 1j * values[pole].imag):
            moved[pole] = reach[pole] / (2 * _SAFETY)
    return Poles(values, _SAFETY * (moved + ROUND_OFF * abs(values)))


def _agree(roots: Array, others: Array, s: complex) -> bool:
    """Whether the monic polynomials with these roots have the same value at `s`."""
    with np.errstate(all="ignore"):
        ratio = np.exp(np.log(s - roots).sum() - np.log(s - others).sum())
    return bool(abs(ratio - 1) <= _SAFETY**-2)
