"""A discrete-time filter as second-order sections."""

from typing import Any

import numpy as np
import scipy.linalg as la
from scipy import signal
from scipy.sparse.csgraph import connected_components

from relmor.errors import RelmorError
from relmor.linalg.arrays import ROUND_OFF, Array
from relmor.linalg.decomposition import equilibrate_with_ports
from relmor.linalg.realization import Realization
from relmor.systems.transfer.cascade import flattest_order
from relmor.systems.transfer.plane import check_points

_TOLERANCE = 1e-6  # of the gain at the same frequency
_FLOOR = 1e-9  # of the peak gain
_CLUSTER = 1e-3  # how far round-off scatters a fivefold pole
_NEAREST = 1e-8


def second_order_sections(system: Realization, given: Any) -> Array:
    """Return scipy.signal's sections for a realisation of `given`, a `System` with one channel.

    Raises
    ------
    RelmorError
        If they would not have the model's response.
    """
    D = given.pencil.D.item()
    if not (system.B.any() and system.C.any()):
        return np.array([[D, 0, 0, 1, 0, 0]], dtype=float)
    system = equilibrate_with_ports(system)
    poles = _poles(system.A)
    points, clearance = _clear_points(system.A, poles)
    expected = given.response(np.angle(points) / given.dt).ravel()
    allowed = _TOLERANCE * abs(expected) + _FLOOR * abs(expected * clearance).max()
    for form in (system, system.transposed()):
        zeros = _zeros(form, D)
        sections = _delayed(signal.zpk2sos(zeros, poles, 1), len(poles) - len(zeros))
        with np.errstate(all="ignore"):
            sections = _ordered_and_scaled(sections, points)
            found = responses(sections, points).prod(axis=0)
            weights = abs(found / allowed) ** 2
            gain = np.nansum(weights * (expected / found).real) / weights.sum()
            is_right = (abs(gain * found - expected) <= allowed).all()
        if is_right:
            sections[-1, :3] *= gain
            return sections
    raise RelmorError(
        "second-order sections would not have this model's response, since round-off moves its "
        "poles or zeros too far; reduce it first, or filter in state space with scipy.signal.dlsim"
    )


def _poles(A: Array) -> Array:
    """Return the eigenvalues block by block: those of a chain are sensitive to any feedback."""
    count, block = connected_components(A != 0, connection="strong")
    return np.concatenate([la.eigvals(A[np.ix_(block == k, block == k)]) for k in range(count)])


def _clear_points(A: Array, poles: Array) -> tuple[Array, Array]:
    """Return points to check at, and their distance from poles on the circle, with multiplicity.

    Right beside such a pole round-off decides the response, and its gain would hide all else.
    """
    points = check_points(poles)
    # Fast sampling gathers all the poles around 1, which does not make them one multiple pole.
    scale = min(abs(A - np.eye(len(A))).max(), 1) or 1
    margin = 1 - abs(poles)
    on_circle = poles[(margin < _NEAREST * scale) & (margin > -_CLUSTER * scale)]
    multiplicity = (abs(on_circle[:, None] - poles) < _CLUSTER * scale).sum(axis=1)
    clearance = ((abs(points[:, None] - on_circle) / scale) ** multiplicity).min(axis=1, initial=1)
    is_clear = clearance >= min(_NEAREST / scale**2, 1)
    return points[is_clear], clearance[is_clear]


def _zeros(system: Realization, D: float) -> Array:
    """Return the finite zeros. A delay that round-off hides comes out as huge ones, harmlessly."""
    A, B, C = system
    while not D and C.any():
        # With the output as first state, that state is one sample of delay.
        order = np.argsort(C[0] == 0, kind="stable")
        Q = la.qr(C[:, order].T)[0][np.argsort(order)]
        A = Q.T @ A @ Q
        B = Q.T @ B
        C = A[:1, 1:]
        A = A[1:, 1:]
        D = B[0, 0]
        B = B[1:]
    if not (B.any() and C.any()):
        return la.eigvals(A)
    D = D / la.norm(B)
    B = B / la.norm(B)
    silent = la.qr(np.c_[C, D].T)[0][:, 1:]  # the states and inputs that give no output
    top, bottom = la.eigvals(np.c_[A, B] @ silent, silent[:-1], homogeneous_eigvals=True)
    is_finite = abs(bottom) > ROUND_OFF * abs(top)
    zeros = top[is_finite] / bottom[is_finite]
    return np.r_[zeros[zeros.imag == 0], zeros[zeros.imag > 0], zeros[zeros.imag > 0].conj()]


def _delayed(sections: Array, delay: int) -> Array:
    """Restore the delay, for which `zpk2sos` has put zeros at the origin."""
    for numerator in sections[:, :3]:
        while delay and not numerator[2]:
            numerator[:] = np.roll(numerator, 1)
            delay = delay - 1
    return sections


def _ordered_and_scaled(sections: Array, points: Array) -> Array:
    """Order the sections for the least round-off, and scale the output of each to a peak of 1."""
    levels = np.log(np.maximum(abs(responses(sections, points)), 1e-300))
    order = flattest_order(levels)
    peaks = levels[order].cumsum(axis=0).max(axis=1)
    sections = sections[order]
    sections[:, :3] /= np.exp(np.diff(peaks, prepend=0))[:, None]
    return sections


def responses(sections: Array, points: Array) -> Array:
    """Return the value of each section at each point."""
    # In powers of z - 1, since those of z cancel beside slow poles and zeros.
    shifted = sections.reshape(-1, 2, 3) @ [[1, 2, 1], [0, 1, 1], [0, 0, 1]]
    values = shifted @ np.vander(points - 1, 3).T
    return values[:, 0] / values[:, 1]
