"""What the descent lowers, with its exact first and second derivatives.

The merit is the logarithm of the p-norm of all the singular values of F on a grid, which tends to
that of the peak as p grows. A small price on fast poles is added.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from relmor.design.goals import Nodes, WorkingLoop
from relmor.design.structures import Sections
from relmor.frequency.samples import product, squared_singular_values
from relmor.linalg.arrays import ROUND_OFF, Array, adjoint, nonzero

_PRICE_OF_SPEED = 1e-3  # a pole moves a decade beyond the corner only to gain half a per cent
_NEGLIGIBLE = 1e-4  # a singular value's share of the p-norm, beside the largest's
_INPUT_INERTIA = 3  # while stabilising: if B and C shrank alike, a residue could not change sign
_POLE_INERTIA = 1e-2  # keeps the steps of a pole short while it hardly shows in F


class Quadratic(NamedTuple):
    """The merit near a controller, as a function of its parameters."""

    gradient: Array
    hessian: Array
    scales: Array
    """For each parameter, about the step that changes F by its own size."""


class Merit:
    """One controller in its loop, on one grid and at one p."""

    def __init__(self, loop: WorkingLoop, nodes: Nodes, K: Sections, power: float) -> None:
        self.loop = loop
        self.nodes = nodes
        self.K = K
        self.power = power
        self._resolvent = K.resolvent(nodes.s)
        self._response, self._S, self._F = loop.closed(nodes, K.response(self._resolvent))
        self.squares = squared_singular_values(adjoint(self._F))
        self.peak = float(np.sqrt(np.maximum(self.squares.max(), ROUND_OFF**2)))
        self._shares = (self.squares / self.peak**2) ** (power / 2)
        self._total = max(self._shares.sum(), 1)
        penalty = K.speed_penalty(loop.corner)
        self.value = np.log(self.peak) + np.log(self._total) / power + _PRICE_OF_SPEED * penalty

    @property
    def frequency(self) -> float:
        """Where the peak is."""
        return float(self.nodes.s[self.squares[:, -1].argmax()].imag)

    @cached_property
    def characteristic(self) -> Array:
        """At each node, the factors of the closed loop's characteristic polynomial that K moves."""
        S = self._S[:, 0, 0] if self._S.shape[1] == 1 else np.linalg.det(self._S)
        return np.column_stack([1 / S, self._resolvent.denominators])

    def quadratic(self) -> Quadratic:
        """Return the derivatives. The entry (i, j) of K moves F by ``a[:, i] b[j]``."""
        SG = product(self._S, self.nodes.G)
        left = -SG
        if not self.loop.original:
            left = np.hstack([left, np.eye(SG.shape[2]) - product(self._response, SG)])
        Y, X = self.K.factors(self._resolvent)
        if self.loop.weights:
            Y = product(self.nodes.left, Y)
            X = product(X, self.nodes.right)
        a = product(left, Y) / self.peak
        b = product(X, product(self._S, self.nodes.R))
        active = np.flatnonzero(self._shares[:, -1] > _NEGLIGIBLE)
        XSG = product(X[active], SG[active])
        gradient, hessian = self._derivatives(active, a[active], b[active], XSG, Y[active])
        gradient += _PRICE_OF_SPEED * self.K.speed_gradient(self.loop.corner)
        effects = (abs(a) ** 2).sum(axis=1).T @ (abs(b) ** 2).sum(axis=2) / len(a)
        order = self.K.order
        if self.loop.shift:
            effects[:order, order:] *= _INPUT_INERTIA
        speeds = nonzero(self.K.speeds + self.loop.shift)
        effects[:order, :order] += _POLE_INERTIA / speeds[:, None] ** 2
        effects = effects[self.K.entries]
        if self.K.moves is not None:
            chain = self.K.moves[:, *self.K.entries]
            gradient = chain @ gradient
            hessian = chain @ hessian @ chain.T
            effects = chain**2 @ effects
        return Quadratic(gradient, hessian, np.maximum(effects, 1e-300) ** -0.5)

    def _derivatives(
        self, active: Array, a: Array, b: Array, XSG: Array, Y: Array
    ) -> tuple[Array, Array]:
        """Differentiate the sum of ``trace (F'F)^q`` in the eigenvectors v of each ``F'F``.

        The entries of K go along the first axis of each array, where numpy picks them quickly.
        """
        rows, columns = self.K.entries
        q = self.power / 2
        F = self._F[active] / self.peak
        if is_scalar := F.shape[2] == 1:  # numpy is slow at stacks of scalars
            values = self.squares[active] / self.peak**2
            V = np.ones((len(F), 1, 1))
        else:
            values, V = np.linalg.eigh(adjoint(F) @ F)
        values = values.clip(0)
        node, k = np.nonzero(values**q > _NEGLIGIBLE)
        value = values[node, k]
        weight = value ** (q - 1) / self._total
        left = np.einsum("nik,nij->nkj", product(F, V).conj(), a)
        right = product(b, V).swapaxes(1, 2)
        alpha = _picked(left[node, k], rows)
        beta = _picked(right[node, k], columns)
        slopes = (alpha * beta).real  # of each eigenvalue, halved: (F v)' dF v
        gradient = slopes @ weight

        # What is convex in dF: the eigenvalues move, dF v has a length, and the eigenvectors turn.
        hessian = _gram(slopes * np.sqrt(2 * (q - 1) * weight / value))
        hessian -= (2 * q - 1) * np.outer(gradient, gradient)
        hessian += _gram(_picked(a[node], rows) * (beta * np.sqrt(weight))[:, None])
        if not is_scalar:
            pair, j = np.nonzero(np.arange(values.shape[1]) < k[:, None])
            upper = value[pair]
            lower = np.minimum(values[node[pair], j], (1 - 1e-9) * upper)
            turns = alpha[:, pair] * _picked(right[node[pair], j], columns)
            turns += (_picked(left[node[pair], j], rows) * beta[:, pair]).conj()
            stiffness = abs(weight[pair] - lower ** (q - 1) / self._total) / (upper - lower)
            hessian += _gram(turns * np.sqrt(stiffness))

        # F is not linear in the entries: one change feeds another, through the loop or within K.
        alpha *= weight
        out = alpha[:, None] * _picked(XSG[node].swapaxes(1, 2), columns)
        bend = -_flat(out.conj()) @ _flat(_picked(Y[node], rows) * beta[:, None]).T
        first, second = np.nonzero(self.K.feeds)
        resolvent = np.hstack([part[active[node]] for part in self._resolvent[:2]])
        state = columns[first] + self.K.order * (columns[first] != rows[second])
        within = alpha[first] * _picked(resolvent, state) * beta[second]
        bend[first, second] += within.real.sum(axis=1)
        return gradient, hessian + bend + bend.T


def _picked(stack: Array, indices: Array) -> Array:
    """Return the `indices` of the last axis, with the axes reversed."""
    return np.ascontiguousarray(stack.T)[indices]


def _flat(rows: Array) -> Array:
    """Return real rows whose products are the real parts of the given rows' inner products."""
    return np.ascontiguousarray(rows.reshape(len(rows), -1)).view(float)


def _gram(rows: Array) -> Array:
    flat = _flat(rows)
    return flat @ flat.T
