"""What "relative" means here: the regularised feedthrough, and division by a response."""

import numpy as np
import scipy.linalg as la

from relmor.frequency.scales import Scales
from relmor.linalg.arrays import Array, adjoint, squared_norms

_FEW_ENTRIES = 150  # in each matrix; above that, LAPACK beats a loop over the rows


class Floor(float):
    """An eps that is a floor under the gain: the error is divided by ``[Hr, eps I]``.

    That is ``sqrt(|Hr|^2 + eps^2)`` for one channel, which unlike ``Hr + eps`` cannot vanish.
    The floor that relmor chooses for several channels is for the plant with those brought to like
    sizes, by its `scales`.
    """

    scales: Scales

    def __new__(cls, gain: float, scales: Scales | None = None) -> "Floor":
        floor = super().__new__(cls, gain)
        floor.scales = scales or Scales()
        return floor

    @staticmethod
    def scales_of(eps: float | None) -> Scales:
        """Return the scales of any eps; only a floor has some."""
        return eps.scales if isinstance(eps, Floor) else Scales()


def regularised(D: Array, eps: float) -> Array:
    """Return D with `eps` in the directions where it has no gain; ``eps I`` if it is zero."""
    U, values, Vt = la.svd(D)
    rank = int((values > max(1e-13 * values[0], 1e-9 * eps)).sum())
    identity = np.eye(*D.shape)
    if rank in (0, len(values)):
        return D if rank else D + eps * identity
    # Of all isometries between the two null spaces, take the nearest to the identity.
    left = U[:, rank:]
    right = Vt[rank:]
    P, _, Qt = la.svd(left.T @ identity @ right.T, full_matrices=False)
    return D + eps * left @ P @ Qt @ right


def feedthrough(D: Array, eps: float, is_discrete: bool = False) -> tuple[Array, float]:
    """Return the D of the divisor G, and the floor in ``[G, floor I]``."""
    return (D, float(eps)) if is_discrete or isinstance(eps, Floor) else (regularised(D, eps), 0.0)


def divide(G: Array, error: Array, floor: float = 0.0) -> Array:
    """Return a matrix with the singular values of ``[G, floor I]^+ error`` at each frequency.

    A G with more rows than columns divides from the right.
    """
    outputs, inputs = G.shape[-2:]
    if outputs > inputs:
        return divide(G.swapaxes(-1, -2), error.swapaxes(-1, -2), floor).swapaxes(-1, -2)
    if outputs == inputs and not floor:
        return error / G if outputs == 1 else np.linalg.solve(G, error)
    inverse = inverse_root(G, floor)
    return inverse * error if outputs == 1 else inverse @ error


def inverse_root(G: Array, floor: float = 0.0) -> Array:
    """Return the square W with ``W* W = (G G* + floor^2 I)^-1``, for a square or wide G.

    It is the inverse if G has one. Otherwise it is lower triangular with a positive diagonal, so
    that it varies smoothly with G.
    """
    outputs, inputs = G.shape[-2:]
    if outputs == inputs and not floor:
        return 1 / G if outputs == 1 else np.linalg.inv(G)
    if outputs == 1:
        return 1 / np.sqrt(squared_norms(G) + floor**2)[..., None, None]
    if floor:
        floors = np.broadcast_to(floor * np.eye(outputs), (*G.shape[:-1], outputs))
        G = np.concatenate([G, floors], axis=-1)
    if outputs * G.shape[-1] <= _FEW_ENTRIES:
        return _orthonormalising(G.reshape(-1, *G.shape[-2:])).reshape(*G.shape[:-1], outputs)
    L = adjoint(np.asarray(np.linalg.qr(adjoint(G), mode="r")))
    return np.linalg.inv(L * np.sign(np.diagonal(L, axis1=-2, axis2=-1).real)[..., None, :])


def _orthonormalising(G: Array) -> Array:
    """Run modified Gram-Schmidt on all matrices at once; LAPACK takes three times as long."""
    count, height, width = G.shape
    rows = np.zeros((height, width + height, count), G.dtype)
    rows[:, :width] = G.transpose(1, 2, 0)
    rows[:, width:] = np.eye(height)[..., None]
    for k in range(height):
        row = rows[k, : width + k + 1]
        later = rows[k + 1 :, : width + k + 1]
        length = np.sqrt((row[:width].real ** 2 + row[:width].imag ** 2).sum(axis=0))
        if not length.all():
            raise la.LinAlgError("the response is singular")
        row /= length
        later -= (later[:, :width] * row[:width].conj()).sum(axis=1, keepdims=True) * row
    return np.ascontiguousarray(rows[:, width:].transpose(2, 0, 1))
