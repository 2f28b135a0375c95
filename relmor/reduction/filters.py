"""FIR filters as they come: with leading silence, or when only the magnitude matters."""

from typing import Any

import numpy as np

from relmor.errors import RelmorError, whole_number
from relmor.linalg.arrays import Array
from relmor.linalg.register import minimum_phase_taps
from relmor.models.system import System

_QUIET = 0.02  # of the largest tap
_HARMLESS, _MOST_OF_SPECTRUM = 0.03, 0.8  # dropped taps change this share of it by less than that
_SYMMETRIC = 1e-4


def minimum_phase_form(plant: System, floor: float) -> System:
    """Return the filter with the gain ``sqrt(|H|^2 + floor^2)`` and the least phase lag."""
    taps = minimum_phase_taps(_taps("minimum_phase", plant), floor)
    return System.from_taps(taps, plant.dt, plant.name)


def without_delay(plant: System, delay: Any) -> tuple[System, int]:
    """Take `delay` samples off a filter's front; by default, its leading silence."""
    if delay is None:
        delay = 0 if plant.taps is None else leading_silence(plant.taps)
    if not whole_number("delay", delay, 0):
        return plant, 0
    taps = _taps("delay", plant)
    if delay >= len(taps):
        raise RelmorError(f"delay must be below the filter's {len(taps)} taps, not {delay}")
    return System.from_taps(taps[delay:], plant.dt, plant.name), int(delay)


def leading_silence(taps: Array) -> int:
    """Return how many taps are zero, or only noise before a measured response begins."""
    sounding = np.flatnonzero(taps)
    if not sounding.size:
        return 0
    core, loudest = taps[sounding[0] : sounding[-1] + 1], abs(taps).max()
    # The small first taps of a linear-phase filter make its stop band.
    if abs(abs(core) - abs(core[::-1])).max() <= _SYMMETRIC * loudest:
        return int(sounding[0])
    points = 4 * len(taps)
    gain = abs(np.fft.rfft(taps, points))

    def is_harmless(count: int) -> bool:
        dropped = abs(np.fft.rfft(taps[:count], points))
        return bool((dropped <= _HARMLESS * gain).mean() >= _MOST_OF_SPECTRUM)

    onset = int(np.argmax(abs(taps) >= _QUIET * loudest))
    # A response rises over a few taps; if not even those will do, the quiet ones matter.
    earlier = range(onset, max(sounding[0], onset - 32), -1)
    return next(filter(is_harmless, earlier), int(sounding[0]))


def _taps(option: str, plant: System) -> Array:
    if plant.taps is None:
        raise RelmorError(
            f"{option} applies only to an FIR filter: load its taps, or use System.from_taps"
        )
    return plant.taps
