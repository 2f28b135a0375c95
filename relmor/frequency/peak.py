"""The peak gain of a frequency response: its H-infinity, or L-infinity, norm."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from relmor.frequency.quadrature import Panels
from relmor.linalg.arrays import Array, squared_norms

PEAK_POINTS = 5  # in each panel
_CONTENDERS = 24  # local maxima: samples may rank the ripples of an optimal error wrongly
_ZOOMS = 9  # each narrows the search threefold, and the gain is flat to second order


class Peak(NamedTuple):
    """The largest singular value over all frequencies, and where it is."""

    gain: float
    frequency: float


def singular_values(response: Array) -> Array:
    """Return the singular values at each frequency, largest first."""
    return np.linalg.svd(response, compute_uv=False)


def peak_gain(
    response: Callable[[Array], Array],
    panels: Panels,
    further: ArrayLike = (),
    band: tuple[float, float] | None = None,
) -> Peak:
    """Sample `response` on panels that resolve its poles, then zoom in on the highest maxima.

    `further` are frequencies to sample as well.
    """
    omega = np.r_[0, panels.rule(PEAK_POINTS).omega, further]
    omega = np.r_[omega, 1e6 * omega[np.isfinite(omega)].max()]
    omega = np.unique(np.clip(np.r_[omega, band], *band) if band else omega)
    omega = omega[np.isfinite(omega)]
    gains = _gains(response, omega)
    padded = np.r_[-1, gains, -1]
    maxima = np.flatnonzero((gains >= padded[:-2]) & (gains >= padded[2:]))
    maxima = maxima[np.argsort(-gains[maxima])[:_CONTENDERS]]
    best = Peak(float(gains[maxima[0]]), float(omega[maxima[0]]))
    low = omega[np.maximum(maxima - 1, 0)]
    high = omega[np.minimum(maxima + 1, len(omega) - 1)]
    for _ in range(_ZOOMS):
        grid = np.linspace(low, high, 7, axis=1)
        gains = _gains(response, grid.ravel()).reshape(grid.shape)
        best = max(best, Peak(float(gains.max()), float(grid.flat[gains.argmax()])))
        middle = grid[np.arange(len(grid)), gains.argmax(axis=1).clip(1, 5)]
        spacing = (high - low) / 6
        low = middle - spacing
        high = middle + spacing
    return best


def _gains(response: Callable[[Array], Array], omega: Array) -> Array:
    """The largest singular values; zero where a point falls exactly on a pole that cancels."""
    with np.errstate(all="ignore"):
        values = response(omega)
    values = np.where(np.isfinite(values), values, 0)
    is_vector = min(values.shape[1:]) == 1
    return np.sqrt(squared_norms(values)) if is_vector else singular_values(values)[:, 0]
