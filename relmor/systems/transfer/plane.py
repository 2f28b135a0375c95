"""Where roots lie in the s or the z plane, and where to check a response that has them."""

import numpy as np

from relmor.linalg.arrays import ROUND_OFF, Array
from relmor.linalg.time_base import Sampled, TimeBase

_NARROWEST_PEAK = 1e-4  # of its frequency: nearer to an undamped root, rounding rules the response
_POINTS_A_DECADE = 3  # away from its roots, a response is smooth on this scale
_FURTHEST_MOVE = 1e-4  # of a root's modulus; a larger distance from the boundary is meant
# the next root must be this much further away
_ISOLATION = 1e5
_MULTIPLE_ISOLATION = 300
_SAMPLED = Sampled(True)


def root_frequencies(roots: Array, time: TimeBase) -> Array:
    """Return each root's distance from zero frequency; for a root there, that of the slowest."""
    distances = abs(roots - time.zero_frequency)
    return np.where(distances > 0, distances, min(distances[distances > 0], default=1.0))


def bandwidths(roots: Array, time: TimeBase) -> Array:
    """Return the width of each root's peak or notch, as if none were quite undamped."""
    least = np.where(roots == time.zero_frequency, 1, _NARROWEST_PEAK) * root_frequencies(
        roots, time
    )
    return np.maximum(abs(time.margins(roots)), least)


def onto_boundary(roots: Array, polynomial: Array, time: TimeBase) -> Array:
    """Put back on the boundary of stability the roots that rounded coefficients have moved off it.

    Otherwise a sampled double integrator would have one stable and one unstable pole.
    """
    polynomial = np.trim_zeros(polynomial, "f")
    moved = roots.copy()
    upper = roots[roots.imag > 0]
    is_twin = abs(upper[:, None] - upper) <= _FURTHEST_MOVE * abs(upper)
    upper = np.r_[upper, upper @ is_twin / is_twin.sum(axis=0)]  # a multiple root is their mean
    places = np.r_[upper / abs(upper), -1, 1] if time.is_sampled else 1j * upper.imag
    isolation = np.where(np.arange(len(roots)), _MULTIPLE_ISOLATION, _ISOLATION)
    with np.errstate(all="ignore"):
        for place in places:
            distances = np.sort(abs(roots - place))
            is_near = distances <= _FURTHEST_MOVE * abs(place)
            is_apart = isolation * distances <= np.r_[distances[1:], np.inf]
            rounding = 2 * ROUND_OFF * np.polyval(abs(polynomial / polynomial[:1]), abs(place))
            for k in np.flatnonzero(is_near & is_apart):
                if distances[k] ** (k + 1) * distances[k + 1 :].prod() <= rounding < np.inf:
                    is_chosen = abs(roots - place) <= distances[k]
                    if place.imag and (roots[is_chosen].imag <= 0).any():
                        break
                    moved[is_chosen] = place
                    moved[abs(roots - place.conjugate()) <= distances[k]] = place.conjugate()
    return moved


def check_points(roots: Array, time: TimeBase = _SAMPLED) -> Array:
    """Return points on the boundary, by rising frequency: beside each root, and far around all."""
    roots = np.r_[roots[roots.imag >= 0], [0j] * time.is_sampled]
    scales = root_frequencies(roots, time) if roots.size else np.ones(1)
    low = scales.min() / 97
    high = np.pi / 1.01 if time.is_sampled else scales.max() * 101
    sweep = np.geomspace(low, high, 2 + int(_POINTS_A_DECADE * abs(np.log10(high / low))))
    centres = abs(np.angle(roots)) if time.is_sampled else roots.imag
    omega = np.r_[sweep, centres + 0.93 * bandwidths(roots, time)]
    if not time.is_sampled:
        return 1j * np.unique(omega)
    evenly = np.linspace(0.01, 3.13, 16 + len(roots))
    return np.exp(1j * np.unique(abs(np.angle(np.exp(1j * np.r_[omega, evenly])))))
