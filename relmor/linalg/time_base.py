"""The kind of time, continuous or sampled: where its stable poles lie, and its frequencies.

Methods work in the left half plane. A sampled model gets there by ``s = (z - 1) / (z + 1)``, which
keeps Gramians and peaks. Tustin's map is that one, made faster by ``2 / dt``.
"""

from dataclasses import dataclass

import numpy as np

from relmor.linalg.arrays import Array
from relmor.linalg.block import Block
from relmor.linalg.realization import Realization


@dataclass(frozen=True)
class TimeBase:
    """Continuous time, in which every map is the identity. `time_base` gives either kind."""

    dt: float = 0.0
    is_sampled = False
    boundary = "the imaginary axis"
    zero_frequency = 0.0
    """The point of the plane where an integrator lies."""

    @property
    def unit(self) -> str:
        """The unit of frequency."""
        return "rad/sample" if self.dt is True else "rad/s"

    @property
    def nyquist(self) -> float:
        """The highest frequency."""
        return np.inf

    def points(self, omega: Array) -> Array:
        """Return the points of the model's own plane, s or z, that have these frequencies."""
        return 1j * omega

    def margins(self, roots: Array) -> Array:
        """Return each root's distance from the boundary of stability, negative beyond it."""
        return -roots.real

    def warped(self, omega: Array | float) -> Array:
        """Return the frequencies in the half plane for the model's own."""
        return np.asarray(omega)

    def unwarped(self, omega: Array | float) -> Array:
        """Undo `warped`."""
        return np.asarray(omega)

    def own_points(self, s: Array) -> Array:
        """Return the points of the model's own plane for those of the half plane."""
        return s

    def to_half_plane(self, model: Block) -> Block:
        """Return the model as a function of s. A sampled one must have no pole at -1."""
        return model

    def from_half_plane(self, model: Block) -> Block:
        """Undo `to_half_plane`."""
        return model


class Sampled(TimeBase):
    """Discrete time. `dt` is in seconds, or True if it is unknown."""

    is_sampled = True
    boundary = "the unit circle"
    zero_frequency = 1.0

    @property
    def nyquist(self) -> float:
        return np.pi / self.dt

    def points(self, omega: Array) -> Array:
        return np.exp(1j * omega * self.dt)

    def margins(self, roots: Array) -> Array:
        return 1 - abs(roots)

    def warped(self, omega: Array | float) -> Array:
        angle = np.minimum(omega * self.dt, np.pi)
        return np.where(omega < self.nyquist, np.tan(angle / 2), np.inf)

    def unwarped(self, omega: Array | float) -> Array:
        return np.asarray(2 * np.arctan(omega) / self.dt)

    def own_points(self, s: Array) -> Array:
        return z_of(s)

    def to_half_plane(self, model: Block) -> Block:
        return _bilinear(model, 1)

    def from_half_plane(self, model: Block) -> Block:
        return _bilinear(model, -1)


CONTINUOUS = TimeBase()


def time_base(dt: float) -> TimeBase:
    """Return the kind of time of a model with this `dt`."""
    return Sampled(dt) if dt else CONTINUOUS


def z_of(s: Array) -> Array:
    """Return the points of the z plane."""
    return (1 + s) / (1 - s)


def s_of(z: Array) -> Array:
    """Return the points of the half plane."""
    return (z - 1) / (z + 1)


def ring(delay: int) -> Array:
    """Return points near the axis that make quadrature resolve the ripple of this many samples."""
    count = delay // 2 + 1
    return s_of(np.exp((-1.2 + 1j * (np.arange(count) + 0.5)) * np.pi / count))


def _bilinear(model: Block, sign: int) -> Block:
    A, B, C = model.system
    identity = np.eye(len(A))
    pivot = identity + sign * A
    mapped, driven = np.hsplit(
        np.linalg.solve(pivot, np.hstack([A - sign * identity, B])), [len(A)]
    )
    seen = np.linalg.solve(pivot.T, C.T).T
    system = Realization(mapped, np.sqrt(2) * driven, np.sqrt(2) * seen)
    return Block(system, model.D - sign * C @ driven)
