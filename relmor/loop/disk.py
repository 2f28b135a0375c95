"""Disk margins: how far the gain and phase of many channels may change at once."""

from collections.abc import Callable

import numpy as np
from slycot import ab13md

from relmor.frequency.peak import singular_values
from relmor.linalg.arrays import Array
from relmor.loop.loop import Loop

_TOLERANCE = 1e-4
_SWEEPS = 8  # of balancing; the result only has to be near enough to rule most frequencies out
_FAINT = 1e-8  # coupling, to which balancing shrinks one that goes one way only


def disk_margin(loop: Loop) -> float:
    """Return the lesser of the margins for all the plant's outputs and for all its inputs."""
    sides = (lambda omega: loop.closed(omega).S), (lambda omega: loop.closed(omega).Si)
    return min(_margin(loop, side) for side in sides[: 2 - loop.is_siso])


def joint_disk_margin(loop: Loop) -> float:
    """Return the margin for all inputs and all outputs together."""

    def sensitivity(omega: Array) -> Array:
        S, SH, KS, Si = loop.closed(omega)
        return np.block([[S, SH], [-KS, Si]])

    return _margin(loop, sensitivity)


def _margin(loop: Loop, sensitivity: Callable[[Array], Array]) -> float:
    """Return the inverse of the peak structured singular value of ``S - I/2``.

    That value is at most the norm of ``D (S - I/2) D^-1`` for any diagonal D. SLICOT finds the
    best D, but slowly, so it is only asked where the bound so far could still be the peak.
    """
    peak = 0.0

    def bounds(omega: Array) -> Array:
        nonlocal peak
        S = np.nan_to_num(sensitivity(omega))
        M = _balanced(S - np.eye(S.shape[1]) / 2)
        ones = np.ones(S.shape[1], int)
        values = singular_values(M)[:, 0]
        # With one or two channels, balancing has found the best D.
        while len(ones) > 2 and values[k := values.argmax()] > (1 + _TOLERANCE) * peak:
            value, D, *_ = ab13md(M[k], ones, 2 * ones)
            values[k] = min(value, values[k])
            peak = max(peak, values[k])
            rest = values > peak
            values[rest] = np.fmin(values[rest], singular_values(D[:, None] * M[rest] / D)[:, 0])
        return values[:, None, None]

    return 1 / loop.peak(bounds)


def _balanced(M: Array) -> Array:
    """Scale each channel so that as much goes into it as comes out, whatever its unit."""
    M, count = M.copy(), M.shape[1]
    for channel in np.tile(np.arange(count), _SWEEPS * (count > 1)):
        others = np.arange(count) != channel
        into = np.linalg.norm(M[:, channel, others], axis=1)
        out = np.linalg.norm(M[:, others, channel], axis=1)
        level = np.maximum(np.sqrt(into * out), _FAINT)
        scale = np.where(out > level, out / level, level / np.maximum(into, level))[:, None]
        M[:, channel] *= scale
        M[:, :, channel] /= scale
    return M
