"""FIR filters as they come: with leading silence, or when only the magnitude matters."""

from typing import Any

import numpy as np

from relmor.errors import RelmorError, whole_number
from relmor.linalg.arrays import Array
from relmor.plant.gain import stop_band_gain
from relmor.systems.register import minimum_phase_taps
from relmor.systems.system import System

_QUIET = 0.02  # of the largest tap
_HARMLESS = 0.03  # dropped taps change most of the spectrum by less than this
_MOST_OF_SPECTRUM = 0.8
_SYMMETRIC = 1e-4
_FILL_OF_LOBES = 0.05
_FILL_OF_GAIN = 1e-6
_FILL_STEPS = np.array([1, 10, 100, 1000])


def minimum_phase_form(plant: System) -> System:
    """Return the filter with the same gain and the least phase lag.

    A zero on the unit circle has no such form, so the notches are filled a little.
    """
    taps = _taps("minimum_phase", plant)
    lobes = stop_band_gain(taps, notched=True)
    fill = _FILL_OF_LOBES * lobes or _FILL_OF_GAIN * float(np.linalg.norm(taps))
    for floor in fill * _FILL_STEPS:
        if (result := minimum_phase_taps(taps, floor)) is not None:
            return System.from_taps(result, plant.dt, plant.name)
    raise RelmorError("the filter's notches are too sharp to find its minimum-phase form")


def filter_delay(plant: System, delay: Any) -> int:
    """Return `delay`, checked; by default a filter's leading silence."""
    if delay is None:
        return 0 if plant.taps is None else leading_silence(plant.taps)
    if whole_number("delay", delay, 0) and delay >= (count := len(_taps("delay", plant))):
        raise RelmorError(f"delay must be below the filter's {count} taps, not {delay}")
    return int(delay)


def without_delay(plant: System, delay: int) -> System:
    """Take `delay` samples off a filter's front."""
    if not delay or (taps := plant.taps) is None:
        return plant
    return plant.cache.once(
        ("delay", delay), lambda: System.from_taps(taps[delay:], plant.dt, plant.name)
    )


def has_linear_phase(taps: Array) -> bool:
    """Say whether the taps are symmetric or antisymmetric, zeros at the ends aside."""
    core = abs(np.trim_zeros(taps))
    return len(core) > 2 and bool(abs(core - core[::-1]).max() <= _SYMMETRIC * core.max())


def leading_silence(taps: Array) -> int:
    """Return how many taps are zero, or only noise before a measured response begins."""
    sounding = np.flatnonzero(taps)
    if not sounding.size:
        return 0
    # The small first taps of a linear-phase filter make its stop band.
    if has_linear_phase(taps):
        return int(sounding[0])
    points = 4 * len(taps)
    gain = abs(np.fft.rfft(taps, points))

    def is_harmless(count: int) -> bool:
        dropped = abs(np.fft.rfft(taps[:count], points))
        return bool((dropped <= _HARMLESS * gain).mean() >= _MOST_OF_SPECTRUM)

    onset = int(np.argmax(abs(taps) >= _QUIET * abs(taps).max()))
    # A response rises over a few taps; if not even those will do, the quiet ones matter.
    earlier = range(onset, max(sounding[0], onset - 32), -1)
    return next(filter(is_harmless, earlier), int(sounding[0]))


def _taps(option: str, plant: Any) -> Array:
    if getattr(plant, "taps", None) is None:
        raise RelmorError(
            f"{option} applies only to an FIR filter: load its taps, or use System.from_taps"
        )
    return plant.taps
