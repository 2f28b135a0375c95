"""Integrals over all frequencies of rational functions whose singularities are known.

On a logarithmic axis a pole p lies at ``log|p|``, off the axis by its damping angle. Gauss rules
converge geometrically on panels that keep their distance from all such points, so no resonance
can fall between the nodes, however sharp or weak.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from relmor.linalg.arrays import Array, squared_norms

_CLEARANCE = 1.5  # from a panel's centre to the nearest singularity, in half-widths
_CROWDING = 3  # about two poles a panel
_SHARPEST = 1e-13  # damping ratio; a narrower panel would hold too few distinct floats
_MARGIN = 1.5  # in log frequency, beyond the outermost singularities: their clearance
_SLACK = 0.75  # of these distances, before panels are laid anew
_RELATIVE_TOLERANCE = 1e-5  # two digits more than a measured error promises
_EXTRA_PANELS = 1000  # an integrand made of round-off would be bisected for ever

_gauss = cache(np.polynomial.legendre.leggauss)


class Rule(NamedTuple):
    """Rising frequencies, and weights for ``(1 / pi)`` times the integral from 0 to infinity."""

    omega: Array
    weights: Array

    def norm(self, values: Array) -> float:
        """Return the L2 norm of a real system with these values at the nodes."""
        return float(np.sqrt(self.weights @ squared_norms(values)))


@dataclass(frozen=True)
class Panels:
    """Intervals of u, where ``omega = exp(u)`` from `low` to `high`.

    One more unit on either side maps to the rest of the axis, down to 0 and up to infinity.
    """

    centres: Array
    halves: Array
    low: float
    high: float

    @classmethod
    def around(cls, *singularities: Array, free: Array | None = None) -> "Panels":
        """Return panels that resolve the given poles and zeros.

        `free` are poles that an optimiser moves. Where they crowd, the panels shrink further, or it
        could make the error vanish at the nodes alone.
        """
        free = np.zeros(0) if free is None else free
        position, angle = _on_log_axis(np.concatenate([*singularities, free]))
        low = position.min() - _MARGIN
        high = position.max() + _MARGIN
        edges = np.r_[low - 1, np.linspace(low, high, int((high - low) / 2) + 2), high + 1]
        coarse = cls((edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2, low, high)
        return coarse._bisected(position, angle, free)

    def refined(self, fixed: Array, free: Array) -> "Panels | None":
        """Return these panels, split to resolve a few more points; None if one lies beyond them."""
        position, angle = _on_log_axis(np.concatenate([free, fixed]))
        if not self._spans(position):
            return None
        return self._bisected(position, angle, free)

    def _spans(self, position: Array) -> bool:
        margin = _SLACK * _MARGIN
        return bool(self.low + margin < position.min() and position.max() < self.high - margin)

    def _bisected(self, position: Array, angle: Array, free: Array) -> "Panels":
        moving, width = _on_log_axis(free)
        ends = [0, -1]
        centres = self.centres[1:-1]
        halves = self.halves[1:-1]
        done = [(self.centres[ends], self.halves[ends])]
        # A point that is clear of a panel is clear of its halves, so only close pairs are followed.
        squares = (centres[:, None] - position) ** 2 + angle**2
        panel, point = np.nonzero(squares < (_CLEARANCE * halves[:, None]) ** 2)
        while centres.size:
            density = width / ((centres[:, None] - moving) ** 2 + width**2) * bool(free.size)
            close = halves * density.sum(axis=1) > _CROWDING
            close[panel] = True
            done.append((centres[~close], halves[~close]))
            panel = np.cumsum(close)[panel] - 1
            panel = np.concatenate([panel, panel + close.sum()])
            point = np.tile(point, 2)
            centres, halves = _bisect(centres[close], halves[close])
            distance = np.hypot(centres[panel] - position[point], angle[point])
            panel, point = (each[distance < _CLEARANCE * halves[panel]] for each in (panel, point))
        centres, halves = np.hstack(done)
        rising = np.argsort(centres)
        return Panels(centres[rising], halves[rising], self.low, self.high)

    def resolves(self, fixed: Array, free: Array) -> bool:
        """Say whether these panels still serve for poles and zeros that have moved a little."""
        position, angle = _on_log_axis(np.concatenate([free, fixed]))
        squares = (self.centres[:, None] - position) ** 2 + angle**2
        density = (angle[: len(free)] / squares[:, : len(free)]).sum(axis=1)
        return bool(
            self._spans(position)
            and (squares.min(axis=1) > (_SLACK * _CLEARANCE * self.halves) ** 2)[1:-1].all()
            and (_SLACK * self.halves * density < _CROWDING)[1:-1].all()
        )

    def within(self, band: tuple[float, float] | None) -> "Panels":
        """Return the part of these panels between two frequencies, which may be 0 and infinity."""
        if band is None:
            return self
        with np.errstate(divide="ignore"):
            ends = np.log(band)
        below, above = np.exp(np.minimum([ends - self.low, self.high - ends], 0))
        first, last = np.clip(ends, self.low, self.high) + below - above
        left = np.maximum(self.centres - self.halves, first)
        right = np.minimum(self.centres + self.halves, last)
        inside = left < right
        return Panels((left + right)[inside] / 2, (right - left)[inside] / 2, self.low, self.high)

    def rule(self, points: int) -> Rule:
        """Return the Gauss rule with `points` nodes in each panel."""
        nodes, weights = _gauss(points)
        u = (self.centres[:, None] + self.halves[:, None] * nodes).ravel()
        below = 1 - np.maximum(self.low - u, 0)
        above = 1 - np.maximum(u - self.high, 0)
        middle = np.exp(np.clip(u, self.low, self.high))
        weights = np.outer(self.halves, weights).ravel() * middle / above**2
        return Rule(middle * below / above, weights / np.pi)

    def integrals(self, integrand: Callable[[Array], Array], points: int) -> Array:
        """Return the integral over each panel."""
        omega, weights = self.rule(points)
        return (integrand(omega) * weights).reshape(-1, points).sum(axis=1)


def integrate(integrand: Callable[[Array], Array], panels: Panels) -> tuple[float, float]:
    """Return the integral of a non-negative function and an error estimate, adaptively."""
    total = 0.0
    error = 0.0
    budget = _EXTRA_PANELS
    while True:
        values = panels.integrals(integrand, 7)
        errors = abs(values - panels.integrals(integrand, 5))
        allowed = _RELATIVE_TOLERANCE * (total + values.sum())
        rough = errors > allowed / max(len(errors), 30)
        budget -= 2 * rough.sum()
        if budget < 0 or errors.sum() <= allowed or not rough.any():
            return total + values.sum(), error + errors.sum()
        total = total + values[~rough].sum()
        error = error + errors[~rough].sum()
        centres, halves = _bisect(panels.centres[rough], panels.halves[rough])
        panels = Panels(centres, halves, panels.low, panels.high)


def _on_log_axis(points: Array) -> tuple[Array, Array]:
    """Return each point's position along the axis, and its distance from it."""
    points = points[np.isfinite(points) & (points != 0)]
    points = points if points.size else np.array([-1.0])
    angle = np.arctan2(abs(points.real), abs(points.imag))
    return np.log(abs(points)), np.maximum(angle, _SHARPEST)


def _bisect(centres: Array, halves: Array) -> tuple[Array, Array]:
    quarters = halves / 2
    return np.concatenate([centres - quarters, centres + quarters]), np.concatenate([quarters] * 2)
