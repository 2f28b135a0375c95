"""A plant's peak gain and stop band, and the default eps that follows from them."""

import numpy as np

from relmor.errors import positive_number
from relmor.frequency.peak import Peak, peak_gain, singular_values
from relmor.frequency.quadrature import Panels
from relmor.frequency.relative import Floor
from relmor.linalg.arrays import Array
from relmor.plant.refinement import stand_in_for
from relmor.plant.stand_in import StandIn
from relmor.systems.system import System

_EPS_OVER_PEAK = 1e-5
_FLOOR_OVER_LOBES = 20
_HIGHEST_FLOOR = 0.2
_ACCURACY = 1e-3
_OUTLIER = 100  # a pole that lifts the gain this far above the others does not set eps
_MOST_OUTLIERS = 0.25  # of the poles
_BESIDE_AXIS = np.exp(1.52j)  # clear of any resonance, yet near enough that a delay keeps its gain
# The stop band of an FIR filter.
_OVERSAMPLING = 64
_MOST_POINTS = 2**22
_NOTCH = 0.1  # of the lobes on either side
_QUIET = 0.15  # of the peak gain
_LOUD = 0.5
_AUDIBLE = 1e-4  # of the largest tap; smaller ones at the ends are padding
_RIPPLE = 2.5  # the widest lobe of a ripple, in units of 2 pi / taps
_LEAST_SHARE = 0.03  # of all frequencies
_FEWEST_LOBES = 2


def rough_stand_in(plant: System) -> StandIn:
    """Return a stand-in with about three correct digits."""
    return stand_in_for(plant, _ACCURACY)


def stable_peak(plant: System) -> Peak:
    """Return the peak gain of the plant's stable part, D included."""

    def search() -> Peak:
        stand_in = rough_stand_in(plant)
        points = stand_in.singularities if plant.dt else stand_in.poles
        panels = Panels.around(stand_in.register.summits() if stand_in.register else points)
        gain, omega = peak_gain(lambda omega: stand_in.stable_response(1j * omega), panels)
        return Peak(gain, float(stand_in.time.unwarped(omega)))

    return plant.cache.once("peak", search)


def choose_eps(plant: System, eps: float | None) -> float:
    """Return `eps`, checked; by default 1e-5 of the plant's gain, since it has its units."""
    if eps is not None:
        return (Floor if isinstance(eps, Floor) else float)(positive_number("eps", eps))
    gain = representative_gain(plant)
    # No short filter follows the lobes of a stop band, so the floor must make them count little.
    lobes = 0 if plant.taps is None else stop_band_gain(plant.taps)
    floor = min(_FLOOR_OVER_LOBES * lobes, _HIGHEST_FLOOR * gain)
    return float(f"{max(_EPS_OVER_PEAK * gain, floor):.3g}")


def representative_gain(plant: System) -> float:
    """Return the peak gain, unless that is far above the gain around nearly all the poles."""

    def choose() -> float:
        peak = stable_peak(plant).gain
        gains = _gains_at_poles(rough_stand_in(plant))
        if not gains.size:
            return peak or 1.0
        leading = gains[: 2 + int(_MOST_OUTLIERS * len(gains))]
        gaps = np.flatnonzero(leading[:-1] > _OUTLIER * leading[1:])
        typical = float(leading[gaps[-1] + 1 if gaps.size else 0])
        return peak if 0 < peak < _OUTLIER * typical else typical

    return plant.cache.once("representative gain", choose)


def _gains_at_poles(stand_in: StandIn) -> Array:
    """Return the gains at the poles' frequencies, largest first, just beside the axis."""
    if stand_in.register:
        return np.zeros(0)
    moduli = np.unique(abs(np.r_[stand_in.poles, stand_in.kept_model.poles]))
    s = (moduli[moduli > 0] if moduli.any() else np.ones(1)) * _BESIDE_AXIS
    with np.errstate(all="ignore"):
        response = stand_in.stable_response(s) + stand_in.kept_response(s)
    gains = singular_values(response[np.isfinite(response).all(axis=(1, 2))])[:, 0]
    return np.sort(gains[gains > 0])[::-1]


def stop_band_gain(taps: Array, notched: bool = False) -> float:
    """Return the height of the highest lobe of the stop band; zero without one.

    A quiet lobe counts if it lies between two notches, which are zeros on the unit circle. A shift
    or a little noise fills those in. So unless `notched`, a quiet ripple counts too, provided that
    every lobe is either quiet or loud. A measured response has lobes of all heights.
    """
    points = min(1 << (_OVERSAMPLING * len(taps)).bit_length(), _MOST_POINTS)
    gain = abs(np.fft.rfft(taps, max(points, 4 * len(taps))))
    dips = 1 + np.flatnonzero((gain[1:-1] < gain[:-2]) & (gain[1:-1] <= gain[2:]))
    if len(dips) <= _FEWEST_LOBES:
        return 0.0
    lobes = np.maximum.reduceat(gain, np.r_[0, dips])
    widths = np.diff(dips) / len(gain)
    is_notch = gain[dips] < _NOTCH * np.minimum(lobes[:-1], lobes[1:])
    is_quiet = lobes < _QUIET * gain.max()
    is_stopped = is_notch[:-1] & is_notch[1:]
    if not notched and (is_quiet | (lobes > _LOUD * gain.max())).all():
        length = np.ptp(np.flatnonzero(abs(taps) > _AUDIBLE * abs(taps).max()))
        is_stopped |= widths * length / 2 < _RIPPLE
    is_stopped &= is_quiet[1:-1]
    if is_stopped.sum() < _FEWEST_LOBES or widths[is_stopped].sum() < _LEAST_SHARE:
        return 0.0
    return float(lobes[1:-1][is_stopped].max())
