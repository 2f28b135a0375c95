"""The error of a model on the samples of a measured response, and the floor that they call for."""

from typing import Any

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from relmor.analysis.measure import ErrorNorm
from relmor.errors import RelmorError, positive_number, whole_number
from relmor.frequency.objective import Band, checked_band
from relmor.frequency.peak import singular_values
from relmor.frequency.relative import Floor, divide
from relmor.frequency.scales import Scales
from relmor.linalg.arrays import Array, squared_norms
from relmor.summary import Note
from relmor.systems.frequency_data import FrequencyData
from relmor.systems.system import System

FEWEST_FOR_NOISE = 16
"""Fewer samples do not tell noise from dynamics."""
REACH = 3
"""A polynomial through six neighbours leaves next to nothing of a smooth curve."""
_SAME_EDGE = 1e-9
_FLOOR_OVER_LEAST_GAIN = 1e-3
_LEAST_FLOOR = 1e-6
_QUIETEST_SHARE = 0.1
# The gain's median scatter is a third to a half of the noise. So noise of a quarter of the gain
# brings a floor, which keeps the noise to about a tenth of the divisor.
_DROWNED = 0.12
_FLOOR_OVER_SCATTER = 25


def error_on_samples(
    data: FrequencyData, rom: System, eps: float | None, kind: str, norm: str, band: Any, delay: Any
) -> ErrorNorm:
    """Return the root mean square over the samples, or the largest error at any. eps is a floor."""
    inside = within(data, checked_band(band, data.dt))
    floor = choose_floor(data, eps)
    omega = data.omega[inside]
    given = advanced(data, checked_delay(delay, data.dt)).values[inside]
    try:  # one of the two may know the sample time, and the other count in rad/sample
        reduced = rom.response(omega * data.dt / rom.dt if rom.dt else omega)
    except np.linalg.LinAlgError:
        reason = Note("the model has a pole at a sample's frequency")
        return ErrorNorm(np.inf, 0.0, floor, reason=reason)
    error = given - reduced
    if kind != "add":
        factors = floor.scales.matrix
        error = divide(factors * (given if kind == "rel" else reduced), factors * error, floor)
    if norm == "h2":
        return ErrorNorm(float(np.sqrt(squared_norms(error).mean())), 0.0, floor)
    gains = singular_values(error)[:, 0]
    return ErrorNorm(float(gains.max()), 0.0, floor, float(omega[gains.argmax()]))


def within(data: FrequencyData, band: Band | None) -> Array:
    """Say which samples lie in the band, whose edges may have been rounded.

    A sample that is exactly zero has no relative error, and is most often a gap. It is left out.
    """
    low, high = band or (0, np.inf)
    inside = (low * (1 - _SAME_EDGE) <= data.omega) & (data.omega <= high * (1 + _SAME_EDGE))
    inside &= data.values.any(axis=(1, 2))
    if not inside.any():
        raise RelmorError(
            f"the band from {low:g} to {high:g} holds no sample that is not zero; the samples run "
            f"from {data.omega[0]:.4g} to {data.omega[-1]:.4g}, in the same unit"
        )
    return inside


def checked_delay(delay: Any, dt: float) -> float:
    """Return the delay of a measured plant: in whole samples, or if it is continuous in seconds."""
    if dt:
        return whole_number("delay", delay, 0)
    return 0 if np.array_equal(delay, 0) else positive_number("delay", delay)


def advanced(data: FrequencyData, delay: float) -> FrequencyData:
    """Return the response without a delay."""
    lead = np.exp(1j * data.omega * delay * (data.dt or 1))
    return data.with_values(data.values * lead[:, None, None])


def choose_floor(data: FrequencyData, eps: float | None) -> Floor:
    """Return `eps`, checked. The default scales the channels, and only counts in heavy noise."""
    if eps is not None:
        return Floor(positive_number("eps", eps), Floor.scales_of(eps))
    counted = within(data, None)
    values = data.values[counted]
    scales = Scales.of(np.median(abs(values), axis=0))
    gains = singular_values(scales.matrix * values)
    seen = scipy.ndimage.maximum_filter(gains, (3, 1))  # one sample may lie on a zero of the plant
    # Round-off is all that the weakest direction of a singular response holds.
    floor = max(_FLOOR_OVER_LEAST_GAIN * seen[:, -1].min(), _LEAST_FLOOR * seen[:, 0].min())
    least = gains[REACH:-REACH, -1]
    quiet = np.argsort(least)[: int(_QUIETEST_SHARE * len(least))]
    if len(quiet) >= FEWEST_FOR_NOISE:
        # Of the gain alone, since the phase of a delay can look like noise.
        typical = np.median(abs(scatter(data.omega[counted], gains[:, -1], REACH))[quiet])
        if typical > _DROWNED * np.median(least[quiet]):
            floor = max(floor, _FLOOR_OVER_SCATTER * typical)
    return Floor(float(f"{floor:.3g}"), scales)


def scatter(omega: Array, values: Array, reach: int) -> Array:
    """Return what a polynomial through `reach` neighbours on either side misses of each sample.

    It is scaled so that independent noise keeps its variance.
    """
    width = 2 * reach + 1
    if len(omega) < width:
        return values[:0]
    nodes = sliding_window_view(omega, width)
    nodes = (nodes - nodes[:, :1]) / (nodes[:, -1:] - nodes[:, :1])
    weights = np.ones_like(nodes)  # of a divided difference
    for shift in range(1, width):
        weights /= nodes - np.roll(nodes, shift, axis=1)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    return np.einsum("kw,k...w->k...", weights, sliding_window_view(values, width, axis=0))
