"""The zeros of a model, the slow ones as accurately as the fast."""

from contextlib import suppress

import numpy as np
import scipy.linalg as la

from relmor.linalg.arrays import Array
from relmor.linalg.decomposition import DEEPEST
from relmor.linalg.lu import LU, refined_solve
from relmor.linalg.realization import Realization
from relmor.linalg.spectral import spectral_zeros

_SPAN = 1e-9  # of the fastest zero: an eigenvalue above this keeps six digits


def zeros_on_every_scale(system: Realization, D: Array) -> Array:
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
