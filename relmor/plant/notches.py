"""The zeros that shape an inverse response, found from samples where eigenvalues cost more."""

from contextlib import suppress

import numpy as np
import scipy.linalg as la

from relmor.frequency.quadrature import Panels
from relmor.frequency.relative import inverse_root
from relmor.linalg.arrays import Array, squared_norms
from relmor.linalg.decomposition import DEEPEST
from relmor.linalg.lu import LU, refined_solve
from relmor.linalg.realization import Realization
from relmor.linalg.spectral import spectral_zeros, with_floor
from relmor.plant.stand_in import StandIn

_LARGEST_BY_EIGENVALUES = 150  # states; above that, samples are quicker
_LARGEST_STEP = 0.7  # between two samples, relative to either; at 1 a zero could lie on the step
_DECADES_BELOW, _DECADES_ABOVE = 8, 14  # the poles: a small eps puts zeros far beyond them
_MOST_BISECTIONS = 24  # a sharper notch is better left to the eigenvalues
_MOST_GROWTH = 10  # in the number of samples, for the same reason
_SPAN = 1e-9  # of the fastest zero: an eigenvalue above this keeps six digits


def notches(stand_in: StandIn, D: Array, floor: float = 0.0) -> Array:
    """Return points that stand for the zeros of ``[H, floor I]`` with this D, for laying panels.

    Of a small model, or one with a zero on the axis, they are the zeros themselves.
    """
    if stand_in.register:
        return stand_in.register.notches(floor)

    def find() -> Array:
        whole = stand_in.whole
        is_large = whole.order > _LARGEST_BY_EIGENVALUES and not stand_in.dt
        if is_large and (points := _from_samples(stand_in, D, floor)) is not None:
            return points
        wide = (whole.transposed(), D.T) if len(D) > D.shape[1] else (whole, D)
        return _zeros_on_every_scale(*with_floor(*wide, floor))

    return stand_in.cache.once(("notches", D.tobytes(), floor), find)


@np.errstate(all="ignore")
def _from_samples(stand_in: StandIn, D: Array, floor: float) -> Array | None:
    """Bisect until the response changes little between samples; None if that does not end.

    The first samples resolve every pole. So no pole can mask a zero, and however sharp a notch
    between two samples, the phase differs on its two sides.
    """
    omega = Panels.around(stand_in.singularities).rule(3).omega
    below, above = np.arange(-_DECADES_BELOW, 0.0), np.arange(1.0, _DECADES_ABOVE)
    omega = np.r_[omega[0] * 10**below, omega, omega[-1] * 10**above]
    most, is_new = _MOST_GROWTH * len(omega), np.zeros(len(omega), bool)

    def sample(omega: Array) -> tuple[Array, Array]:
        G = stand_in.response(omega) + D
        G = G.swapaxes(1, 2) if len(D) > D.shape[1] else G
        return G, inverse_root(G, floor)

    try:
        G, inverse = sample(omega)
        unchecked = np.arange(len(omega) - 1)
        for _ in range(_MOST_BISECTIONS):
            steps = G[unchecked + 1] - G[unchecked]
            sizes = np.maximum(*(squared_norms(inverse[unchecked + k] @ steps) for k in (0, 1)))
            rough = unchecked[~(sizes <= _LARGEST_STEP**2 * min(D.shape) ** 0.5)]
            if not rough.size:
                widths = np.minimum(np.diff(omega)[:-1], np.diff(omega)[1:])
                return (-2 * widths + 1j * omega[1:-1])[is_new[1:-1]]
            if len(omega) > most or rough[-1] == len(omega) - 2:
                break
            # Across a double zero the response is the same, and only its neighbours show it.
            rough = np.unique(np.r_[np.maximum(rough - 1, 0), rough, rough + 1])
            middle = np.sqrt(omega[rough] * omega[rough + 1])
            omega, is_new = np.insert(omega, rough + 1, middle), np.insert(is_new, rough + 1, True)
            G, inverse = (
                np.insert(old, rough + 1, new, axis=0)
                for old, new in zip((G, inverse), sample(middle), strict=True)
            )
            inserted = rough + 1 + np.arange(len(rough))
            unchecked = np.sort(np.r_[inserted - 1, inserted])
    except np.linalg.LinAlgError:
        return None
    return None


def _zeros_on_every_scale(system: Realization, D: Array) -> Array:
    """Return the `spectral_zeros`, some of them twice.

    Zeros far below the fastest are lost in its round-off. They are found again as eigenvalues of
    the inverse system matrix, shifted to their scale.
    """
    if not system.order:
        return np.zeros(0, complex)
    zeros = spectral_zeros(system, D)
    lowest = DEEPEST * abs(zeros).max()
    limit, found = _SPAN * abs(zeros).max(), [zeros]
    with suppress(la.LinAlgError), np.errstate(all="ignore"):
        while (abs(zeros) < limit).any() and limit > lowest:
            shift = limit * np.sqrt(_SPAN)
            zeros = shift - 1 / np.linalg.eigvals(_inverse_dynamics(system, D, shift))
            found.append(zeros[abs(zeros) < 10 * limit])
            limit *= _SPAN
    return np.concatenate(found)


def _inverse_dynamics(system: Realization, D: Array, shift: float) -> Array:
    """Return ``(shift I - Z)^-1``, where the eigenvalues of Z are the zeros, without forming Z."""
    A, B, C = system
    if D.shape[0] < D.shape[1]:  # the square system G(s) G(-s)'
        A = np.block([[A, B @ B.T], [np.zeros_like(A), -A.T]])
        B, C, D = np.vstack([B @ D.T, -C.T]), np.hstack([C, D @ B.T]), D @ D.T
    matrix = np.block([[shift * np.eye(len(A)) - A, -B], [C, D]])
    return refined_solve(LU(matrix), matrix, np.eye(len(matrix), len(A)))[: len(A)]
