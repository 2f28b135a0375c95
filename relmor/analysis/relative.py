"""What "relative" means here: the regularised feedthrough, and division by a response."""

import numpy as np
import scipy.linalg as la

from relmor.linalg.arrays import Array, adjoint, squared_norms


def regularised(D: Array, eps: float) -> Array:
    """Return D with `eps` in the directions where it has no gain; ``eps I`` if it is zero."""
    U, values, Vt = la.svd(D)
    rank = int((values > max(1e-13 * values[0], 1e-9 * eps)).sum())
    identity = np.eye(*D.shape)
    if rank in (0, len(values)):
        return D if rank else D + eps * identity
    # Of all isometries between the two null spaces, take the nearest to the identity.
    left, right = U[:, rank:], Vt[rank:]
    P, _, Qt = la.svd(left.T @ identity @ right.T, full_matrices=False)
    return D + eps * left @ P @ Qt @ right


def divide(G: Array, error: Array, floor: float = 0.0) -> Array:
    """Return a matrix with the singular values of ``[G, floor I]^+ error`` at each frequency.

    A G with more rows than columns divides from the right.
    """
    outputs, inputs = G.shape[-2:]
    if outputs > inputs:
        return divide(G.swapaxes(-1, -2), error.swapaxes(-1, -2), floor).swapaxes(-1, -2)
    root = _square_root(G, floor)
    return error / root if outputs == 1 else np.linalg.solve(root, error)


def inverse_root(G: Array, floor: float = 0.0) -> Array:
    """Return the square W with ``W* W = (G G* + floor^2 I)^-1``: the inverse, if G has one."""
    root = _square_root(G, floor)
    return 1 / root if root.shape[-1] == 1 else np.linalg.inv(root)


def _square_root(G: Array, floor: float) -> Array:
    """Return a square L with ``L L* = G G* + floor^2 I``, for a square or wide G."""
    outputs, inputs = G.shape[-2:]
    if outputs == inputs and not floor:
        return G
    if outputs == 1:
        return np.sqrt(squared_norms(G) + floor**2)[..., None, None]
    if floor:
        floors = np.broadcast_to(floor * np.eye(outputs), (*G.shape[:-1], outputs))
        G = np.concatenate([G, floors], axis=-1)
    L = adjoint(np.asarray(np.linalg.qr(adjoint(G), mode="r")))
    # A positive diagonal makes L vary smoothly with G.
    return L * np.sign(np.diagonal(L, axis1=-2, axis2=-1).real)[..., None, :]
