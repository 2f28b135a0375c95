"""The poles of a closed loop, and whether round-off hides which side of the axis they are on."""

from typing import NamedTuple

import numpy as np

from relmor.control.blocks import closed_loop
from relmor.control.sampling import to_s_plane
from relmor.linalg.arrays import ROUND_OFF, Array
from relmor.linalg.block import Block

_JITTER = 20 * ROUND_OFF
_SAFETY = 10
_MOST_TRIALS = 5
_NO_CHANCE = 1e-4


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


def loop_poles(plant: Block, controller: Block, dt: float = 0.0) -> Poles:
    """Return the poles of the loop ``u = -K y``, in the s plane also if it is sampled.

    They are computed again from the transposed matrix with its last digits changed. A bound from
    the norm of A would hide every slow pole behind the controller's fastest, and one from condition
    numbers fails on the repeated poles that loop shaping creates.
    """
    A = closed_loop(plant.scaled(), controller).system.A
    poles = np.linalg.eigvals(A) + 0j
    values = _tustin(poles, dt)
    rng = np.random.default_rng(0)
    worst = np.zeros(len(A))
    reach = abs(values.real)
    for _ in range(_MOST_TRIALS):
        jitter = _JITTER * rng.standard_normal(A.shape)
        # A sampled model was rounded while it still held the identity.
        changed = A * (1 + jitter) + (np.diag(np.diag(jitter)) / dt if dt else 0)
        again = _tustin(np.linalg.eigvals(changed.T) + 0j, dt)
        moved = abs(values[:, None] - again).min(axis=1, initial=np.inf)
        gaps = np.zeros(len(A))
        for pole in np.flatnonzero(moved >= _NO_CHANCE * reach):
            gaps[pole] = _gap(values, again, 1j * values[pole].imag)
        # Round-off scatters a cluster widely, but leaves its polynomial accurate on the axis. By
        # Rouche's theorem, no pole of it can then have crossed.
        is_held = (_SAFETY * moved >= reach) & (gaps <= _SAFETY**-2)
        worst = np.maximum(worst, np.where(is_held, reach / (2 * _SAFETY), moved))
        # A double pole on the axis can split much the same way twice.
        if (gaps[_SAFETY * worst < reach] <= _NO_CHANCE).all():
            break
    stretch = 1 + abs(values * dt / 2) ** 2  # of distances from the axis, by Tustin's map
    return Poles(to_s_plane(poles, dt), _SAFETY * (worst + ROUND_OFF * abs(values)) / stretch)


def instability(plant: Block, controller: Block) -> str:
    """Describe a continuous loop's worst pole, unless the loop is stable."""
    if (rightmost := loop_poles(plant, controller).rightmost) < 0:
        return ""
    return "a pole " + (
        f"with real part {rightmost:.3g}" if rightmost else "within round-off of the imaginary axis"
    )


def _tustin(poles: Array, dt: float) -> Array:
    """Map the stable poles of a delta form to the left half plane, and a polynomial to another."""
    pivot = 1 + poles * dt / 2
    return poles / np.where(pivot == 0, 1j * ROUND_OFF, pivot)


def _gap(roots: Array, others: Array, s: complex) -> float:
    """Return the relative difference at `s` of the monic polynomials with these roots."""
    with np.errstate(all="ignore"):
        ratio = np.exp(np.log(s - roots).sum() - np.log(s - others).sum())
    return float(abs(ratio - 1))
