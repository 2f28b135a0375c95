"""Removing the states of a controller that do not show in its response."""

import numpy as np
import scipy.linalg as la

from relmor.control.blocks import transmission_zeros
from relmor.frequency.quadrature import Panels
from relmor.linalg.block import Block
from relmor.linalg.realization import Realization
from relmor.linalg.triangular import schur_poles

_NEAR = 1e-2
_UNCHANGED = 1e-3


def without_cancelled_modes(K: Block) -> Block:
    """Return a square controller with the same response, to three digits, and fewer states.

    In loop shaping, the prefilter and the coprime factor controller usually cancel each other at
    the mirror image of every pole or zero of the model that is not stable.
    """
    zeros = transmission_zeros(K)
    poles = K.poles
    # Far beyond the poles, a zero is one at infinity that round-off has moved.
    zeros = zeros[(zeros.real < 0) & (abs(zeros) < 100 * abs(poles).max(initial=0))]
    s = 1j * Panels.around(poles, zeros).rule(3).omega
    response = K.response(s)
    inverse = np.linalg.pinv(response, rcond=0)

    def is_unchanged(smaller: Block) -> bool:
        change = smaller.response(s) - response
        return bool(max(abs(inverse @ change).max(), abs(change @ inverse).max()) <= _UNCHANGED)

    distance = abs(zeros[:, None] - poles).min(axis=1, initial=np.inf) / abs(zeros)
    for k in np.argsort(distance):
        if distance[k] <= _NEAR and zeros[k].imag >= 0:
            options = _deflated(K, zeros[k]), _deflated(K.transposed(), zeros[k]).transposed()
            K = next(filter(is_unchanged, options), K)
    return K


def _deflated(K: Block, mode: complex) -> Block:
    """Project out a mode that the input does not reach, leaving the integrators exact."""
    A, B, C = K.in_schur_form().system
    is_integrator = schur_poles(A) == 0
    A, Q, *_ = la.lapack.dtrsen(is_integrator, A, np.eye(len(A)), job="N")
    B = Q.T @ B
    C = C @ Q
    count = int(is_integrator.sum())
    shifted = A[count:, count:] - (mode if mode.imag else mode.real) * np.eye(len(A) - count)
    if len(shifted) < 1 + bool(mode.imag):
        return K
    unreached = la.svd(np.c_[shifted, abs(mode) / la.norm(B) * B[count:]])[0][:, -1]
    directions = np.c_[unreached.real, unreached.imag][:, : 1 + bool(mode.imag)]
    V = la.block_diag(np.eye(count), la.qr(directions)[0][:, directions.shape[1] :])
    return Block(Realization(A, B, C).projected(V, V), K.D).in_schur_form()
