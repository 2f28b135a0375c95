"""The slope and curvature of the squared relative error in a reduced model's matrices.

With ``G = Hr + D``, ``R = G^-1 (H - Hr)`` and ``F = (sI - Ar)^-1``, a change of the model gives
``dR = -U X V``, where ``X = [[dAr, dBr], [dCr, 0]]``, ``U = G^-1 [Cr F, I]`` and
``V = [F Br; I] (I + R)``. The slope is the paper's three optimality conditions, as integrals over
frequency instead of Gramians.
"""

from collections.abc import Callable
from itertools import combinations_with_replacement, pairwise

import numpy as np
import scipy.linalg as la

from relmor.analysis.samples import Samples, pseudo_inverse
from relmor.linalg.arrays import Array, adjoint
from relmor.linalg.modal import Modal
from relmor.linalg.realization import Realization

LEAST_DAMPING = 1e-11
_LARGEST_CLUSTER = 12
_LEAST_CURVATURE = 100 * LEAST_DAMPING
_LEAST_SINGULAR_VALUE = 1e-12
_ENTRIES_AT_ONCE = 2_000_000


class Linearisation:
    """``||R||^2`` near a square or wide `rom`: about ``error^2 - 2 slope.x + x.curvature.x``.

    The step x holds dBr, dCr and the entries of dAr that couple nearby poles. To first order those
    off the diagonal are redundant, but they straighten the curved valleys of the pole-residue form,
    and let two real poles become a complex pair.
    """

    def __init__(self, rom: Modal, samples: Samples) -> None:
        rom, clusters = _clustered(rom)
        self._rom = rom
        states, signals = slice(rom.order), slice(rom.order, None)
        self._blocks = [(cluster, cluster) for cluster in clusters]
        self._blocks += [(states, signals), (signals, states)]

        s, self._root = samples.s[:, None, None], np.sqrt(samples.rule.weights)[:, None, None]
        reduced = rom.response(samples.s)
        inverse = pseudo_inverse(reduced + samples.offset)
        R = inverse @ (samples.stable - reduced)
        G, S = self._root * inverse, np.eye(R.shape[1]) + R
        CF = rom.resolvent(s, rom.C.T, transpose=True).swapaxes(1, 2)
        self._U = np.concatenate([G @ CF, G], axis=2)
        self._V = np.concatenate([rom.resolvent(s, rom.B) @ S, S], axis=1)

        self._R, self.error = R, samples.rule.norm(R)
        self.slope = self.slope_of(R)
        self.curvature = _gram(self._U, self._V, self._blocks)
        diagonal = np.diag(self.curvature)
        self._scale = np.where(diagonal > 0, diagonal, np.inf) ** -0.5

    def slope_of(self, R: Array) -> Array:
        """Return the inner products of an error, given at the nodes, with each ``-dR``."""
        X = np.tensordot(self._U.conj(), self._root * R @ adjoint(self._V), ([0, 1], [0, 1])).real
        return np.concatenate([X[block].ravel() for block in self._blocks])

    def solver(self, damping: float) -> Callable[[Array], Array]:
        """Return the map from a slope to its Levenberg-Marquardt step."""
        scale = self._scale
        matrix = self.curvature * scale * scale[:, None]
        matrix[np.diag_indices_from(matrix)] += max(damping, LEAST_DAMPING)
        factor = la.cho_factor(matrix.T, overwrite_a=True, check_finite=False)
        return lambda slope: scale * la.cho_solve(factor, scale * slope, check_finite=False)

    def moved(self, step: Array) -> Modal:
        """Return the model after `step`."""
        (A, B, C), order = self._rom.realization(), self._rom.order
        X = np.block([[A, B], [C, np.zeros((len(C), B.shape[1]))]])
        ends = np.cumsum([X[block].size for block in self._blocks])
        for block, change in zip(self._blocks, np.split(step, ends[:-1]), strict=True):
            X[block] += change.reshape(X[block].shape)
        return Modal.of(Realization(X[:order, :order], X[:order, order:], X[order:, :order]))

    def stationarity(self) -> float:
        """Return the cosine between the error and the directions in which the model can move.

        It is zero exactly when the three optimality conditions hold, and depends neither on units
        nor on the state coordinates. Its square is the share of ``||R||^2`` that one Gauss-Newton
        step expects to remove.
        """
        directions = self._rom.order * sum(self._R.shape[1:])
        curvatures = la.eigvalsh(self.curvature * self._scale * self._scale[:, None])
        if not self.error or curvatures[-directions] > _LEAST_CURVATURE:
            return self.reachable_stationarity()
        # The curvature squares the Jacobian's condition, and so hides its flattest directions.
        triangle = self._triangle()
        basis, gains, _ = la.svd(triangle[:, :-1], full_matrices=False, lapack_driver="gesvd")
        basis = basis[:, gains > _LEAST_SINGULAR_VALUE][:, :directions]
        return float(min(la.norm(basis.T @ triangle[:, -1]) / self.error, 1))

    def reachable_stationarity(self) -> float:
        """Return a quick lower bound on `stationarity`, from the directions that `solver` sees."""
        if not self.error:
            return 0.0
        return float(min(np.sqrt(abs(self.slope @ self.solver(0)(self.slope))) / self.error, 1))

    def _triangle(self) -> Array:
        """Return the triangular QR factor of ``[scaled Jacobian, R]``, a few nodes at a time."""
        width, errors = len(self.slope) + 1, self._root * self._R
        count = max(_ENTRIES_AT_ONCE // width, width) // errors[0].size + 1
        triangle = np.zeros((0, width))
        for first in range(0, len(errors), count):
            U, V, R = (each[first : first + count] for each in (self._U, self._V, errors))
            parts = [
                np.einsum("kpi,kjm->kpmij", U[:, :, rows], V[:, columns]).reshape(R.size, -1)
                for rows, columns in self._blocks
            ]
            new = np.c_[np.hstack(parts) * self._scale, R.ravel()]
            triangle = la.qr(np.vstack([triangle, new.real, new.imag]), mode="r")[0][:width]
        return triangle


def _gram(U: Array, V: Array, blocks: list[tuple[slice, slice]]) -> Array:
    """Sum Kronecker products over the nodes, so that the Jacobian is never formed."""
    factors = [(U[:, :, rows], V[:, columns].swapaxes(1, 2)) for rows, columns in blocks]
    parts = {}
    for i, j in combinations_with_replacement(range(len(blocks)), 2):
        UU, VV = (
            adjoint(ours) @ theirs for ours, theirs in zip(factors[i], factors[j], strict=True)
        )
        summed = np.tensordot(np.vstack([UU.real, UU.imag]), np.vstack([VV.real, -VV.imag]), (0, 0))
        parts[i, j] = summed.swapaxes(1, 2).reshape(UU.shape[1] * VV.shape[1], -1)
        parts[j, i] = parts[i, j].T
    return np.block([[parts[i, j] for j in range(len(blocks))] for i in range(len(blocks))])


def _clustered(rom: Modal) -> tuple[Modal, list[slice]]:
    """Sort the states into small groups of poles whose responses look alike."""
    poles, sizes = rom.poles, 1 + rom.pairs
    first, second = np.triu_indices(len(poles), 1)
    distance = abs(poles[first] - poles[second]) / abs(poles[first] + poles[second].conj())
    group = np.arange(len(poles))
    for k in np.argsort(distance)[: _LARGEST_CLUSTER * len(poles)]:
        joined = (group == group[first[k]]) | (group == group[second[k]])
        if sizes[joined].sum() <= _LARGEST_CLUSTER:
            group[joined] = group[first[k]]
    edges = np.unique(np.cumsum(np.r_[0, np.bincount(group, sizes)])).astype(int)
    return rom.only(np.argsort(group, kind="stable")), [slice(*ends) for ends in pairwise(edges)]
