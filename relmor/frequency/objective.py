"""What a reduction minimises: ``||W Hr^-1 (H - Hr)||`` in one norm, over one band."""

import numbers
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from relmor.errors import RelmorError
from relmor.frequency.quadrature import Panels, Rule
from relmor.frequency.relative import feedthrough
from relmor.linalg.arrays import Array
from relmor.linalg.time_base import time_base

NORMS = ("h2", "hinf")
Band: TypeAlias = tuple[float, float]


@dataclass(frozen=True)
class Objective:
    """The norm, weight and band, and the constraints on the reduced model.

    A discrete-time plant is seen through ``s = (z - 1) / (z + 1)``, so frequencies here always lie
    on the imaginary axis.
    """

    norm: str = "h2"
    band: Band | None = None
    crossover: float | None = None
    """W is the complementary sensitivity of the loop ``crossover / s``, not one."""
    dt: float = 0.0
    """If set, H2 is the root mean square on the circle's band, eps is a floor, and D is free."""
    match_dc: bool = False
    fits_D: bool = False
    """Whether D is free in continuous time too. eps must then be a floor."""
    limits_gain: bool = False
    """Whether the error must stay below the plant's gain nearby, also within the band."""
    passband_gain: float | None = None
    """If set, H2 counts every decade alike, but for a stress on gains near this one or above."""

    @classmethod
    def of(cls, dt: float, norm: str = "h2", band: Any = None, **others: Any) -> "Objective":
        """Return the objective for a model with sample time `dt`, and a band in rad/s."""
        if band := checked_band(band, dt):
            band = tuple(time_base(dt).warped(np.array(band)).tolist())
        return cls(norm, band, dt=dt, **others)

    @property
    def has_free_D(self) -> bool:
        """Whether the reduced model's D may differ from the plant's."""
        return bool(self.dt or self.fits_D)

    @property
    def share_of_circle(self) -> float:
        """The part of the unit circle that the band is; one in continuous time."""
        return float(np.ptp(np.arctan(self.band)) * 2 / np.pi) if self.dt and self.band else 1.0

    @property
    def power(self) -> float:
        """The p of the norm over the frequencies."""
        return 2 if self.norm == "h2" else np.inf

    @property
    def is_plain(self) -> bool:
        """Whether this is the paper's criterion, at which its iteration aims."""
        return self == Objective(dt=self.dt)

    def feedthrough(self, D: Array, eps: float) -> tuple[Array, float]:
        """Return the D of the divisor G, and the floor in ``[G, floor I]``."""
        return feedthrough(D, eps, bool(self.dt))

    def density(self, omega: Array) -> Array:
        """Return the weight of each frequency in the squared H2 norm."""
        density = 2 / (1 + omega**2) if self.dt else np.ones_like(omega)
        if self.passband_gain:
            return density / (2 * np.arctan(omega) if self.dt else omega)
        return density / self.share_of_circle

    def shares(self, omega: Array, weights: Array) -> Array:
        """Return what each node of a quadrature rule counts for in the norm."""
        if self.norm != "h2":
            return 1.0 * self.covers(omega)
        shares = self.covers(omega) * weights * self.density(omega)
        # A sample beside zero stands for a span of frequencies, but not for countless decades.
        return np.minimum(shares, 1) if self.passband_gain else shares

    def weight(self, omega: Array) -> Array:
        """Return roughly the gain of W, shaped to multiply a response."""
        return np.hypot(1, omega / (self.crossover or np.inf))[:, None, None] ** -1

    def rad_per_s(self, omega: float) -> float:
        """Return the plant's own frequency for one on the imaginary axis."""
        return float(time_base(self.dt).unwarped(omega))

    def covers(self, omega: Array) -> Array:
        """Return which frequencies lie in the band."""
        low, high = self.band or (0, np.inf)
        return (low <= omega) & (omega <= high)

    def rule(self, panels: Panels, points: int) -> Rule:
        """Return the H2 rule, with a few nodes of no weight outside the band and at its edges."""
        omega, weights = panels.within(self.band).rule(points)
        if not self.band:
            return Rule(omega, weights * self.density(omega))
        if not (weights * self.covers(omega)).any():
            raise RelmorError("the band is too far from the model's poles to be resolved")
        coarse = panels.rule(2).omega
        extra = np.r_[coarse[~self.covers(coarse)], self.band]
        extra = extra[(extra > 0) & (extra < np.inf)]
        weights = np.r_[weights * self.density(omega), 0 * extra]
        omega = np.r_[omega, extra]
        rising = np.argsort(omega)
        return Rule(omega[rising], weights[rising])


def checked_band(band: Any, dt: float) -> Band | None:
    """Return `band` as two floats, if it is a range of frequencies that the model has."""
    if band is None:
        return None
    edges = list(band) if isinstance(band, tuple | list | np.ndarray) and np.ndim(band) else []
    are_numbers = all(isinstance(e, numbers.Real) and not isinstance(e, bool) for e in edges)
    if not (len(edges) == 2 and are_numbers and 0 <= edges[0] < edges[1]):
        raise RelmorError(f"band must be (low, high) with 0 <= low < high, not {band!r}")
    low, high = map(float, edges)
    if dt and (low * dt >= np.pi or (1 + 1e-3) * np.pi < high * dt < np.inf):
        time = time_base(dt)
        raise RelmorError(
            f"the band must end by the Nyquist frequency, {time.nyquist:.6g} {time.unit}"
        )
    return low, high
