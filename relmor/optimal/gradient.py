"""The slope and curvature of the squared relative error in a reduced model's matrices.

With ``G = Hr + D`` and ``R = G^-1 (H - Hr)``, a change of the model gives ``dR = -G^-1 dHr S``,
where ``S = I + R``. In H2 the slope is the paper's three optimality conditions, as integrals over
frequency instead of Gramians. A peak is approached through p-norms of the same samples.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from relmor.frequency.samples import Residual, leading_nodes, p_norm, product
from relmor.linalg.arrays import Array, adjoint, real_triangle, squared_norms
from relmor.linalg.modal import Modal
from relmor.optimal.constraints import STIFFNESS, Constraints
from relmor.optimal.curvature import LEAST_REGULARISATION, Curvature
from relmor.optimal.tangent import Scaling, Tangent

_LEAST_CURVATURE = 100 * LEAST_REGULARISATION
_LEAST_SINGULAR_VALUE = 1e-12
_ENTRIES_AT_ONCE = 2_000_000
_ACTIVE = 1e-4  # of the largest weight in a p-norm


class Point:
    """A model, and the p-norm of its error at the nodes of `constraints`."""

    def __init__(self, rom: Modal, constraints: Constraints, power: float = 2) -> None:
        self.rom = rom
        self.constraints = constraints
        self.power = power
        self.samples = samples = constraints.samples
        self.residual = samples.residual(rom.response(samples.s))
        self.error = p_norm(self.residual.R, samples.shares, power)
        self.penalty = constraints.penalty(rom, self.residual.error)
        score = np.log(max(self.error, 1e-300)) + self.penalty
        self.score = float(score) if rom.is_stable and np.isfinite(score) else np.inf
        """What a descent lowers; infinite for a model that will not do."""


class Linearisation:
    """The squared merit near a square or wide model: ``error^2 - 2 slope.x + x.curvature.x``.

    Steps x are scaled: each of their entries moves the error about equally.
    """

    def __init__(self, point: Point) -> None:
        self.point = point
        self.error = point.error
        constraints = point.constraints
        samples = point.samples
        residual = point.residual
        self._tangent = tangent = Tangent(point.rom, samples.objective.has_free_D)
        weights, pull, pairs = _weights(residual.R, samples.shares, point.power, self.error)
        self._nodes = nodes = np.flatnonzero(weights > _ACTIVE * (point.power > 2) * weights.max())
        self._root = np.sqrt(weights[nodes])[:, None, None]
        left = samples.weighted(residual.inverse)
        U, FB = tangent.factors(samples.s, left)
        self._is_square = residual.G.shape[1] == residual.G.shape[2] and not samples.floor
        self._S = _RightFactor(residual, self._is_square, samples.by_plant)
        S = self._S.matrix(tangent.busy)
        V = product(FB, S)
        self._scaling = Scaling(tangent, _lengths(U, V, S, samples.shares, tangent))
        scale = self._scaling.scale
        self._U = self._root * U[nodes]
        self._FB = FB[nodes]
        self._factors = self._U, V[nodes], S[nodes]
        self.slope = self._pulled_back(pull[nodes] / self._root)

        self._pairs = pairs
        self._pair_rows = np.zeros((0, len(scale)))
        if pairs:
            self._pair_rows = pairs.rows(tangent, samples.s, left, self._S) * scale
            self._pair_rows -= np.outer(pairs.of(residual.R), self.slope) / self.error**2
        excess, rows = constraints.linearised(tangent, residual.error)
        stiffness = np.sqrt(2 * STIFFNESS) * self.error
        rows = stiffness * rows * scale
        self.slope = self.slope + stiffness * excess @ rows

        busy = scale[: tangent.size]
        idle = scale[tangent.size :][: tangent.height]
        idle_gram = np.zeros((0, 0))
        if idle.size:
            idle_gram = tangent.input_gram(self._U * S[nodes, :1, :1]) * idle * idle[:, None]
        self.curvature = Curvature(
            tangent.gram(*self._factors) * busy * busy[:, None],
            idle_gram,
            np.vstack([self._pair_rows, rows]),
            constraints.dc_rows(tangent) * scale,
            self._scaling.metric,
        )
        self._dc_cost = None
        if constraints.problem.dc is not None:
            self._dc_cost = tangent.input_gram(np.sqrt(samples.shares)[:, None, None] * U)

    def length(self, step: Array) -> float:
        """Return the squared length of a step, which damping penalises."""
        busy, idle = np.split(step, [self._tangent.size])
        return float(busy @ self._scaling.metric @ busy + idle @ idle)

    def moved(self, step: Array) -> Point:
        """Return the model after `step`, at the same nodes."""
        system, constant = self._tangent.matrices(self._scaling.spread(step))
        if self._dc_cost is not None:
            system, constant = self.point.constraints.with_dc(system, constant, self._dc_cost)
        return Point(Modal.of(system, constant), self.point.constraints, self.point.power)

    def gain(self, trial: Point) -> float:
        """Return how much lower the squared merit is at `trial`."""
        relief = 2 * self.error**2 * (self.point.penalty - trial.penalty)
        return self.error**2 - trial.error**2 + relief if trial.score < np.inf else -np.inf

    def unforeseen(self, step: Array, trial: Point) -> Array:
        """Return the slope that comes of what the linear model did not foresee of `step`."""
        samples = self.point.samples
        before = self.point.residual
        after = trial.residual
        R = after.R
        if not (self._is_square or samples.by_plant):
            # Each model has a square root of its own; express the new error in the old one.
            overlap = before.G @ adjoint(after.G) + samples.floor**2 * np.eye(R.shape[1])
            R = samples.weighted(
                before.inverse @ overlap @ adjoint(after.inverse) @ after.inverse @ after.error
            )
        nodes = self._nodes
        X = self._scaling.spread(step)
        change = R - before.R
        linear = self._S.times(self._tangent.change(self._U, self._FB, X), nodes)
        slope = self._pulled_back(self._root * change[nodes] + linear)
        if self._pairs:
            change[nodes] += linear / self._root
            slope += self._pairs.of(change) @ self._pair_rows
        return slope

    def stationarity(self) -> float:
        """Return the cosine between the error and the directions in which the model can move.

        It is zero exactly when the three optimality conditions hold, and depends neither on units
        nor on the state coordinates. Its square is the share of ``||R||^2`` that one Gauss-Newton
        step expects to remove.
        """
        tangent = self._tangent
        outputs, inputs = self.point.residual.G.shape[1:]
        directions = tangent.rom.order * outputs + tangent.height * inputs
        is_plain = self.error and tangent.busy == inputs and self.point.samples.objective.is_plain
        if not is_plain or la.eigvalsh(self.curvature.main)[-directions] > _LEAST_CURVATURE:
            return self.reachable_stationarity()
        # The curvature squares the Jacobian's condition, and so hides its flattest directions.
        triangle = self._triangle()
        basis, gains, _ = la.svd(triangle[:, :-1], full_matrices=False, lapack_driver="gesvd")
        basis = basis[:, gains > _LEAST_SINGULAR_VALUE][:, :directions]
        return float(min(la.norm(basis.T @ triangle[:, -1]) / self.error, 1))

    def reachable_stationarity(self) -> float:
        """Return a quick lower bound on `stationarity`, from the directions that a step sees."""
        if not self.error:
            return 0.0
        return float(
            min(np.sqrt(abs(self.slope @ self.curvature.solver(0)(self.slope))) / self.error, 1)
        )

    def _pulled_back(self, values: Array) -> Array:
        """Return the inner products of weighted values at the nodes with each ``-dR``."""
        values = self._S.times_adjoint(values, self._nodes)
        return self._scaling.scale * self._tangent.pulled_back(self._U, self._FB, values)

    def _triangle(self) -> Array:
        """Return the triangular QR factor of ``[scaled Jacobian, R]``, a few nodes at a time."""
        width = len(self.slope) + 1
        errors = self._root * self.point.residual.R[self._nodes]
        count = max(_ENTRIES_AT_ONCE // width, width) // errors[0].size + 1
        triangle = np.zeros((0, width))
        for first in range(0, len(errors), count):
            *factors, R = (each[first : first + count] for each in (*self._factors, errors))
            new = np.c_[self._tangent.jacobian(*factors) * self._scaling.scale, R.ravel()]
            triangle = real_triangle(np.vstack([triangle, new]))
        return triangle


class _RightFactor:
    """``S = I + P* R`` for the unweighted R, where P is the divisor's all-pass part."""

    def __init__(self, residual: Residual, is_square: bool, by_plant: bool) -> None:
        self._R = product(residual.inverse, residual.error) * (not by_plant)
        self._P = None if is_square else product(residual.inverse, residual.G)

    def times(self, X: Array, nodes: Array) -> Array:
        """Return ``X S``."""
        return X + product(X if self._P is None else X @ adjoint(self._P[nodes]), self._R[nodes])

    def times_adjoint(self, X: Array, nodes: Array) -> Array:
        """Return ``X S*``."""
        Y = product(X, adjoint(self._R[nodes]))
        return X + (Y if self._P is None else product(Y, self._P[nodes]))

    def matrix(self, size: int) -> Array:
        """Return S; for fewer than all the inputs, a multiple of the identity that is as large."""
        if size < self._R.shape[2]:
            return np.sqrt(1 + squared_norms(self._R))[:, None, None] * np.eye(size)
        return np.eye(size) + (self._R if self._P is None else product(adjoint(self._P), self._R))


class _Pairs(NamedTuple):
    """The terms ``Re(left dR right)`` whose squares a p-norm adds to the curvature of a 2-norm.

    Each is a sum of two: over the singular vectors (i, j) and (j, i) of R at one node.
    """

    nodes: Array
    left: Array
    right: Array

    def of(self, values: Array) -> Array:
        """Return the terms for these values of dR."""
        return np.einsum("tki,kij,tkj->k", self.left, values[self.nodes], self.right).real

    def rows(self, tangent: Tangent, s: Array, weight: Array, S: _RightFactor) -> Array:
        """Return the derivatives of the terms."""
        nodes = self.nodes
        terms = [
            tangent.derivatives(
                s[nodes],
                product(left[:, None], weight[nodes])[:, 0],
                S.times_adjoint(right[:, None].conj(), nodes)[:, 0].conj(),
            )
            for left, right in zip(self.left, self.right, strict=True)
        ]
        return np.sum(terms, axis=0)


def _weights(
    R: Array, shares: Array, power: float, norm: float
) -> tuple[Array, Array, _Pairs | None]:
    """Return a p-norm's weight at each node, its gradient in R, and its further curvature."""
    if power == 2:
        return shares, shares[:, None, None] * R, None
    weights = np.zeros(len(R))
    pull = np.zeros_like(R)
    nodes = leading_nodes(R, shares, power)
    if R.shape[1] == 1:
        gains = np.sqrt(squared_norms(R[nodes]))[:, None]
        U = np.ones((len(nodes), 1, 1))
        Vh = R[nodes] / gains[:, None]
    else:
        U, gains, Vh = np.linalg.svd(R[nodes], full_matrices=False)
    each = shares[nodes, None] * (gains / norm) ** (power - 2)
    weights[nodes] = each[:, 0]
    pull[nodes] = product(U * (each * gains)[:, None], Vh)
    # The Hermitian part of dR, in the singular vectors, has the divided differences as weights.
    forces = each * gains
    gaps = gains[:, :, None] - gains[:, None]
    with np.errstate(all="ignore"):
        differences = (forces[:, :, None] - forces[:, None]) / gaps
    is_tie = abs(gaps) <= 1e-8 * gains[:, :, None]
    extra = np.where(is_tie, (power - 1) * each[:, :, None], differences) - each[:, :1, None]
    is_active = each[:, :1, None] > _ACTIVE * each.max()
    k, i, j = np.nonzero(is_active & (extra > each[:, :1, None] / 2))
    # Above the diagonal stands the real part of an entry, and below it the imaginary part.
    factor = np.sqrt(extra[k, i, j] / np.where(i == j, 4, 2)) * np.where(i > j, 1j, 1)
    left = np.array([U[k, :, i].conj() * factor[:, None], (U[k, :, j] * factor[:, None]).conj()])
    right = np.array([Vh[k, j], Vh[k, i]]).conj()
    if R.shape[1] == 1:
        left = 2 * left[:1]
        right = right[:1]
    return weights, pull, _Pairs(nodes[k], left, right)


def _lengths(U: Array, V: Array, S: Array, shares: Array, tangent: Tangent) -> Array:
    """Return the 2-norm of dR for a unit change of each entry of X."""
    left = (U.real**2 + U.imag**2).sum(axis=1) * shares[:, None]
    right = np.concatenate([(X.real**2 + X.imag**2).sum(axis=2) for X in (V, S)], axis=1)
    squares = left.T @ right
    idle = tangent.B.shape[1] - tangent.busy
    return np.sqrt(np.hstack([squares, np.repeat(squares[:, -1:], idle, axis=1)]))
