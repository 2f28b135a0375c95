"""What "relative" means here: the regularised feedthrough, and division by a response."""

import numpy as np
import scipy.linalg as la

from relmor.linalg.arrays import Array, adjoint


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


def divide(G: Array, error: Array) -> Array:
    """Return ``G^+ error`` at each frequency, or ``error G^+`` if G has more rows than columns."""
    outputs, inputs = G.shape[-2:]
    if outputs > inputs:
        return divide(G.swapaxes(-1, -2), error.swapaxes(-1, -2)).swapaxes(-1, -2)
    if inputs == 1:
        return error / G
    if outputs == inputs:
        return np.linalg.solve(G, error)
    Q, R = np.linalg.qr(adjoint(G))
    return Q @ np.linalg.solve(adjoint(R), error)
