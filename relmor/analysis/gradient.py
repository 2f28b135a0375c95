"""The slope and curvature of the squared relative error in a model's poles and residues.

With ``G = Hr + D`` and ``R = G^-1 (H - Hr)``, a change of the model gives
``dR = -G^-1 dHr (I + R)``. For a pole or one entry of a residue's factor, that has rank one, so the
Gauss-Newton matrix follows from inner products of short vectors and the Jacobian is never formed.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from relmor.analysis.samples import Samples, pseudo_inverse
from relmor.linalg.arrays import Array, adjoint
from relmor.linalg.modal import Modal

_RIDGE = 1e-12


class Linearisation(NamedTuple):
    """``||R||^2`` after a step x is about ``error^2 - 2 slope.x + x.curvature.x``.

    For each real state in turn, x holds the change of its pole, left factor and right factor:
    real parts for the first state of a pair, imaginary parts for the second.
    """

    error: float
    slope: Array
    curvature: Array
    """The Gauss-Newton matrix."""
    bending: Array
    """What the second derivatives of Hr add to it. The rest of the Hessian is smaller by R."""

    def step(self, damping: float, newton: bool = False) -> Array:
        """Return the damped step; raises LinAlgError if the damped matrix is not definite."""
        diagonal = np.diag(self.curvature)
        scale = np.where(diagonal > 0, diagonal, np.inf) ** -0.5
        matrix = self.curvature + newton * self.bending
        matrix = matrix * np.outer(scale, scale) + damping * np.eye(len(scale))
        factor = la.cho_factor(matrix, overwrite_a=True, check_finite=False)
        return scale * la.cho_solve(factor, scale * self.slope, check_finite=False)

    def stationarity(self) -> float:
        """Return the cosine between the error and the directions in which the model can move.

        It is zero exactly when the three optimality conditions hold, and depends neither on units
        nor on the state coordinates. Its square is the share of ``||R||^2`` that one Gauss-Newton
        step expects to remove.
        """
        if not self.error:
            return 0.0
        return float(min(np.sqrt(abs(self.slope @ self.step(_RIDGE))) / self.error, 1))


def linearise(samples: Samples, rom: Modal) -> Linearisation:
    """Linearise the multiplicative error of a square or wide model."""
    poles, left, right = rom.every_term()
    count, outputs, inputs, nodes = len(poles), len(left), right.shape[1], len(samples.s)
    reduced = rom.response(samples.s)
    root = np.sqrt(samples.rule.weights)[:, None, None]
    inverse = pseudo_inverse(reduced + samples.offset)
    R = inverse @ (samples.stable - reduced)
    S, G, R = np.eye(inputs) + R, root * inverse, root * R
    decay = 1 / (samples.s[:, None] - poles)

    # The three kinds of derivative are U_k V_k (pole), G_i V_k (left) and U_k S_j (right).
    U, V = (G @ left) * decay[:, None, :], decay[:, :, None] * (right @ S)
    UU, VV = adjoint(U) @ U, V.conj() @ V.swapaxes(1, 2)
    GG, SS = adjoint(G) @ G, S.conj() @ S.swapaxes(1, 2)
    UG, VS = adjoint(U) @ G, V.conj() @ S.swapaxes(1, 2)

    def summed(first: Array, second: Array) -> Array:
        product = first.reshape(nodes, -1).T @ second.reshape(nodes, -1)
        return product.reshape(*first.shape[1:], *second.shape[1:])

    width = 1 + outputs + inputs
    lefts, rights = slice(1, 1 + outputs), slice(1 + outputs, None)
    gram = np.zeros((count, width, count, width), complex)
    gram[:, 0, :, lefts] = VV.transpose(1, 2, 0) @ UG.swapaxes(0, 1)
    gram[:, 0, :, rights] = UU.transpose(1, 2, 0) @ VS.swapaxes(0, 1)
    gram[:, lefts, :, rights] = summed(VS, UG.conj()).transpose(0, 3, 2, 1)
    gram += gram.transpose(2, 3, 0, 1).conj()
    gram[:, 0, :, 0] = np.einsum("wkl,wkl->kl", UU, VV)
    gram[:, lefts, :, lefts] = summed(VV, GG).transpose(0, 2, 1, 3)
    gram[:, rights, :, rights] = summed(UU, SS).transpose(0, 2, 1, 3)

    RV, UR = R @ adjoint(V), adjoint(U) @ R
    slope = np.hstack(
        [
            np.einsum("wik,wik->k", U.conj(), RV)[:, None],
            (adjoint(G) @ RV).sum(axis=0).T,
            (UR @ adjoint(S)).sum(axis=0),
        ]
    )
    terms = _terms_of_states(rom, width)
    bending = terms.T @ _bending(adjoint(G) @ R @ adjoint(S), decay, left, right) @ terms
    curvature = terms.conj().T @ gram.reshape(count * width, -1) @ terms
    slope = terms.conj().T @ slope.ravel()
    return Linearisation(float(la.norm(R)), slope.real, curvature.real, bending.real)


def _bending(sensitivity: Array, decay: Array, left: Array, right: Array) -> Array:
    """Return minus the second derivatives of each term, paired with the error's sensitivity."""
    first, second, third = (np.tensordot(decay.T**k, sensitivity.conj(), 1) for k in (1, 2, 3))
    lefts, rights = slice(1, 1 + len(left)), slice(1 + len(left), None)
    width = 1 + len(left) + right.shape[1]
    upper = np.zeros((len(right), width, width), complex)
    upper[:, 0, 0] = np.einsum("ik,kij,kj->k", left, third, right)
    upper[:, 0, lefts] = np.einsum("kij,kj->ki", second, right)
    upper[:, 0, rights] = np.einsum("ik,kij->kj", left, second)
    upper[:, lefts, rights] = first
    return -la.block_diag(*(upper + upper.swapaxes(1, 2)))


def moved(rom: Modal, step: Array) -> Modal:
    """Apply a step. Real parts of poles change by a factor, so a stable model stays stable."""
    change = rom.to_complex(step.reshape(rom.order, -1).T)
    outputs = len(rom.left)
    decay = rom.poles.real * np.exp(np.clip(change[0].real / rom.poles.real, -3, 3))
    frequency = rom.poles.imag + change[0].imag
    left, right = rom.left + change[1 : 1 + outputs], rom.right + change[1 + outputs :].T
    below = frequency < 0
    left[:, below], right[below] = left[:, below].conj(), right[below].conj()
    return Modal(decay + 1j * abs(frequency), left, right).equilibrated()


def _terms_of_states(rom: Modal, width: int) -> sp.csr_array:
    """Map real unknowns to the complex ones of `Modal.every_term`."""
    upper = rom.to_complex(np.eye(rom.order)).T
    return sp.kron(np.vstack([upper, upper[rom.pairs].conj()]), sp.eye_array(width), format="csr")
