"""What no stable rational model can follow: unstable poles, and a delay.

Each is judged by quick vector fits that are allowed it.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from relmor.analysis.on_samples import FEWEST_FOR_NOISE
from relmor.linalg.arrays import Array
from relmor.linalg.modal import Modal
from relmor.measured.orders import EXACT
from relmor.measured.problem import MeasuredProblem
from relmor.measured.vector_fit import pruned, relocated, vector_fit, with_poles

_SAMPLES = 600
_STEPS = 6
_CLEARLY = 0.5  # of the part of the error that is not noise
_SAME_FIT = 1.1  # about the scatter of quick fits
_VISIBLE = 1.2  # times the noise, whose estimate may be a tenth off
_CLOSE_FIT = 1e-3  # no user asks for less, even of exact samples
_LEAST_LAG = 1.5  # radians at the highest frequency; a state or two absorb less
_TRIED_LAGS = np.linspace(-2.5, 0.5, 10) * np.pi  # radians there, beside the mean slope's
_ONSET = 0.02  # of the largest tap
_RISE_TIMES = np.r_[0, 0.25, 0.5, 1, 2, 4]  # in radians at the band's upper edge


def unstable_poles(problem: MeasuredProblem, rom: Modal, noise: float) -> Array:
    """Return the unstable poles among the samples with which this order fits clearly better."""
    problem = _quick(problem)
    if len(problem.omega) < max(FEWEST_FOR_NOISE, 2 * rom.order):  # any poles would fit so few
        return np.zeros(0)
    with suppress(np.linalg.LinAlgError):
        poles = relocated(problem.samples, rom.poles, 2 * _STEPS, stable=False)
        free = with_poles(problem.samples, poles, rom.order)
        if _is_clearly_better(error := problem.error(free), problem.error(rom), noise):
            for order in range(rom.order - 1, 0, -1):  # spare poles fall on either side
                fewer = pruned(problem.samples, free, order)
                poles = relocated(problem.samples, fewer.poles, 2, stable=False)
                fewer = with_poles(problem.samples, poles, order)
                if problem.error(fewer) <= _SAME_FIT * error + EXACT:
                    free = fewer
                elif free.order > order + 1:
                    break
            poles = free.poles
            is_seen = (poles.real > problem.lowest / 100) | (poles.imag > problem.lowest)
            return poles[(poles.real > 0) & is_seen & (abs(poles) < problem.omega[-1])]
    return np.zeros(0)


def hidden_delay(problem: MeasuredProblem, rom: Modal, noise: float) -> float:
    """Return the delay without which this order fits clearly better, or fewer states as well."""
    slope = _mean_delay(problem)
    problem = _quick(problem)
    top = problem.lags[-1]
    error = problem.error(rom)
    if len(problem.omega) < FEWEST_FOR_NOISE or not slope * top > _LEAST_LAG:
        return 0.0
    has_spare_states = error < max(_VISIBLE * noise, _CLOSE_FIT)
    order = max(rom.order - 2 * has_spare_states, 1)
    # Spare poles absorb a delay that is too short, but none that is too long.
    delays = slope + _TRIED_LAGS / top
    spacing = np.diff(_TRIED_LAGS)[0] / top
    for _ in range(3):
        delays = np.unique(delays.round() if problem.time.is_sampled else delays).clip(0)
        errors = _errors_without(problem, delays, order)
        delay = delays[errors <= _SAME_FIT * errors.min()][-1]
        spacing /= 3
        delays = delay + spacing * np.arange(-2, 3)
    saves_states = order < rom.order and errors.min() <= _SAME_FIT * error
    is_better = saves_states or _is_clearly_better(errors.min(), error, noise)
    return float(delay) if is_better and delay * top > _LEAST_LAG else 0.0


def best_onset(problem: MeasuredProblem, taps: Array, order: int) -> int:
    """Return the delay at which a recorded response is best fitted: shortly before it is loud."""
    problem = _quick(problem)
    silence = np.flatnonzero(taps)[0]
    onset = np.argmax(abs(taps) >= _ONSET * abs(taps).max())
    delays = onset - np.ceil(_RISE_TIMES / problem.lags[-1])
    delays = np.unique(np.r_[silence, delays].clip(silence)).astype(int)
    errors = _errors_without(problem, delays, order)
    return int(delays[errors <= _SAME_FIT * errors.min()][-1])


def _quick(problem: MeasuredProblem) -> MeasuredProblem:
    return replace(problem.thinned(_SAMPLES), norm="h2", by_plant=True)


def _is_clearly_better(error: float, other: float, noise: float) -> bool:
    """Compare two errors by what they have beyond the noise, which must be visible in `other`."""
    return other > _VISIBLE * noise and error**2 - noise**2 < _CLEARLY**2 * (other**2 - noise**2)


def _mean_delay(problem: MeasuredProblem) -> float:
    """Return the slope of the phase over all the samples, even if the last are turns apart."""
    steps = np.diff(problem.lags)
    H = problem.values
    turns = (H[1:].conj() * H[:-1]).sum(axis=(1, 2))
    slope = 0.0
    for share in (0.5, 0.7, 0.85, 1):  # the close samples tell how far the others have turned
        close = steps <= np.quantile(steps, share) * 1.001
        slope += np.angle(turns * np.exp(-1j * slope * steps))[close].sum() / steps[close].sum()
    return slope


def _errors_without(problem: MeasuredProblem, delays: Array, order: int) -> Array:
    errors = np.full(len(delays), np.inf)
    for number, delay in enumerate(delays):
        ahead = problem.advanced(delay)
        with suppress(np.linalg.LinAlgError):
            rom = vector_fit(ahead, ahead.spread_poles(order), order, _STEPS)
            errors[number] = ahead.error(rom)
    return np.nan_to_num(errors, nan=np.inf)
