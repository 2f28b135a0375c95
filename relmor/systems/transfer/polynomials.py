"""Values and roots of real polynomials, right to double precision however they are conditioned.

The coefficients are taken as exact, and come with the highest power first.
"""

from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache
from threading import get_ident
from typing import Any

import numpy as np
import scipy.linalg as la
from numpy.polynomial.polynomial import polyder, polydiv

from relmor.linalg.arrays import Array

NEGLIGIBLE = 1e-13
"""A share of a root or a coefficient that a short computation may lose to round-off."""
_LARGEST_POLISHED = 100  # degree; beyond it, arithmetic with so many digits is too slow


def quotient(numerator: Array, denominator: Array, points: Array) -> Array:
    """Return ``numerator / denominator`` at each point, without cancellation or overflow."""
    # Next to a root of multiplicity m, m times 53 bits cancel.
    exact = _arithmetic(53 * (3 + min(len(denominator), _LARGEST_POLISHED)), get_ident())
    x = np.array([exact.mpc(point) for point in points])
    pairs = zip(np.polyval(numerator, x), np.polyval(denominator, x), strict=True)
    return np.array([top / bottom if bottom else np.nan for top, bottom in pairs], complex)


def condition(polynomial: Array, points: Array) -> Array:
    """Return how far the values magnify a relative change of the coefficients."""
    return np.polyval(abs(polynomial), abs(points)) / abs(np.polyval(polynomial, points))


def roots(polynomial: Array) -> Array:
    """Return the roots. The complex ones come in exact pairs."""
    polynomial = np.trim_zeros(polynomial, "f")
    core = np.trim_zeros(polynomial, "b")
    found = _rough_roots(core) if len(core) > 1 else np.zeros(0, complex)
    if 1 < len(found) <= _LARGEST_POLISHED:
        rational = np.array([Fraction(value) for value in core])
        polished = _polished(rational)
        if not polished.size:
            polished = np.concatenate([_polished(factor) for factor in _square_free(rational)])
        is_real = abs(polished.imag) <= NEGLIGIBLE * abs(polished)
        upper = polished[~is_real & (polished.imag > 0)]
        if 2 * len(upper) + is_real.sum() == len(found):
            found = np.r_[polished[is_real].real, upper, upper.conj()]
    return np.r_[found, np.zeros(len(polynomial) - len(core))]


def _rough_roots(polynomial: Array) -> Array:
    """Return the eigenvalues of the companion matrix, with the variable scaled to their size."""
    mantissas, exponents = np.frexp(polynomial)
    powers = np.arange(len(polynomial))
    unit = round((exponents[-1] - exponents[0]) / powers[-1])
    scaled = np.ldexp(mantissas, exponents - exponents[0] - unit * powers)
    return la.eigvals(la.companion(scaled)) * 2.0**unit


def _square_free(polynomial: Array) -> Iterator[Array]:
    """Yield exact factors without multiple roots, at which an iteration would only creep."""
    rising = polynomial[::-1]
    while len(rising) > 1:
        common = rising
        rest = polyder(rising)
        while rest.any():
            common, rest = rest / rest[-1], polydiv(common, rest)[1]
        yield polydiv(rising, common)[0][::-1]
        rising = common


def _polished(polynomial: Array) -> Array:
    """Return the roots for rational coefficients, or none if the iteration does not converge."""
    start = _rough_roots(polynomial.astype(float))
    n = len(start)
    exact = _arithmetic(53, get_ident())
    # mpmath's tolerance is absolute, so the variable is counted in a bound below the smallest root.
    sizes = np.log2(abs(polynomial.astype(float)))
    unit = Fraction(2) ** int(((sizes[-1] - sizes[:-1]) / np.arange(n, 0, -1)).min() - 2)
    rising = [value * unit**power for power, value in enumerate(polynomial[::-1])]
    # Off the real axis and apart, since real roots may stand for a pair, and a pair for real roots.
    nudge = np.exp(1j * np.arange(1, n + 1))
    guesses = np.where(start == 0, nudge, start / float(unit) * (1 + 1e-9 * nudge))
    bits = 100 + 4 * n + int(np.frexp(abs(guesses).max())[1])
    with suppress(exact.NoConvergence):
        found = exact.polyroots(
            rising, 25 + n, False, bits, roots_init=[*map(exact.mpc, guesses)], asc=True
        )
        return np.array(found, complex) * float(unit)
    return start[:0]


@lru_cache
def _arithmetic(bits: int, thread: int) -> Any:
    """Return mpmath at this precision, which neither the user's nor another thread's affects."""
    import mpmath  # slow to import

    context = mpmath.MPContext()
    context.prec = bits
    return context
