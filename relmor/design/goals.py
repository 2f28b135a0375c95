"""What a controller is tuned for: the peak of one closed-loop response F, over all the plants.

With ``S = (I + G K)^-1``, F is ``[I; K] S [I, G]`` between the weights, whose peak is gamma. Or it
is the change from an original controller K0, ``S G (K0 - K) = S (I + G K0) - I``.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from relmor.control.blocks import sensitivity
from relmor.control.sampling import to_s_plane, warped
from relmor.frequency.peak import peak_gain
from relmor.frequency.quadrature import Panels
from relmor.frequency.samples import product
from relmor.linalg.arrays import Array, adjoint
from relmor.linalg.block import Block
from relmor.loop.loop import Loop

INTEGRATOR = 1e-5
"""A pole below this share of the crossover; round-off scatters a double one nearly so far."""
_UNDAMPED = 1e-7  # as a damping ratio
_CORNER = 10.0  # times the crossover
_FAR = 100  # beyond the loop's poles a response has settled, and a weight can still be inverted
_LEAST_DECAY = 1e-7  # of a pole's modulus, well above what round-off can hide
_SLOWEST = 1e-2  # a slower pole must decay as fast as one of this modulus


class Weights(NamedTuple):
    """What stands before and after a plant, or after and before its controller."""

    pre: Block
    post: Block

    @property
    def order(self) -> int:
        """The states of both."""
        return self.pre.system.order + self.post.system.order

    @property
    def poles(self) -> Array:
        """The poles of both."""
        return np.r_[self.pre.poles, self.post.poles]

    @property
    def is_invertible(self) -> bool:
        """Whether both are square, and keep their gain at infinite frequency."""
        return all(np.linalg.matrix_rank(W.D, tol=0) == max(W.D.shape) for W in self)

    def shape(self, plant: Block) -> Block:
        """Return ``post plant pre``."""
        return self.post @ plant @ self.pre

    def times(self, gain: float) -> "Weights":
        """Return the weights with `pre` multiplied by a number."""
        return Weights(self.pre.times(gain), self.post)

    def faster(self, ratio: float) -> "Weights":
        """Return the weights with every frequency multiplied by `ratio`."""
        return Weights(self.pre.faster(ratio), self.post.faster(ratio))

    def gamma(self, loop: Loop, inner: Block | None = None) -> float:
        """Return gamma of a stable loop. `inner` is Ks, if its controller is ``pre Ks post``."""
        slowest, fastest = loop.speeds

        def response(omega: Array) -> Array:
            omega = omega.clip(slowest / _FAR, np.inf if inner else fastest * _FAR)
            w = 1j * warped(omega, loop.dt)
            pre, post = (W.response(w) for W in self)
            G = post @ loop.plant_response(omega) @ pre
            if inner:
                K = inner.response(w)
            else:
                K = _inverse(pre) @ loop.controller_response(omega) @ _inverse(post)
            identity = np.eye(G.shape[1]) + 0 * G[:, :, :1]
            return np.hstack([identity, K]) @ sensitivity(G @ K) @ np.dstack([identity, G])

        return loop.peak(response) if inner else loop.peak(response, self.poles)


def change(given: Loop, reduced: Loop) -> float:
    """Return the peak of ``(I + G Kr)^-1 G (K - Kr)``."""
    own = to_s_plane(np.r_[given.controller.poles, reduced.controller.poles], given.dt)
    slowest = min(given.speeds[0], reduced.speeds[0])
    # Further down, only round-off in the places of the integrators would show.
    lowest = abs(own[abs(own) > INTEGRATOR * slowest]).min(initial=slowest) / _FAR

    def response(omega: Array) -> Array:
        omega = omega.clip(lowest)
        difference = given.controller_response(omega) - reduced.controller_response(omega)
        return reduced.closed(omega).SH @ difference

    return reduced.peak(response, own)


class Nodes(NamedTuple):
    """What does not depend on the controller, at points s of the imaginary axis."""

    s: Array
    G: Array
    R: Array
    """The factor of F to the right of the sensitivity."""
    left: Array
    right: Array
    """F sees the controller K as ``left K right``. Both are empty if it sees K itself."""

    @classmethod
    def joined(cls, parts: Sequence["Nodes"]) -> "Nodes":
        """Return the nodes of several plants as those of one."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True, eq=False)
class WorkingLoop:
    """The loops ``u = -K y`` that the descent works on: small, and in the w plane.

    Frequencies are in the unit in which the crossover is near 1.
    """

    plants: tuple[Block, ...]
    """As K sees them, between the `outer` factors. The first is a typical one."""
    outer: Weights
    """The factors around K that make the whole controller."""
    unit: float
    """In the w plane, the frequency that is 1 here."""
    dt: float = 0.0
    weights: Weights | None = None
    """Those of gamma, unless they are the `outer` factors."""
    original: Block | None = None
    """K0, if the goal is the change."""
    gain: float = 1.0
    """By which the plants have been multiplied since, as if `outer` and `weights` had."""
    shift: float = 0.0
    """The real part that counts as the boundary of stability."""

    @property
    def corner(self) -> float:
        """The speed from which a pole of K has to earn it. Beyond ``2 / dt`` it would ring."""
        return min(_CORNER, 2 / (self.dt * self.unit)) if self.dt else _CORNER

    def controller(self, K: Block) -> Block:
        """Return the whole controller, in the true unit of time."""
        return (self.outer.pre.times(self.gain) @ K @ self.outer.post).faster(self.unit)

    def times(self, gain: float) -> "WorkingLoop":
        """Return the loop with the weight `pre` multiplied by a number."""
        plants = tuple(plant.times(gain) for plant in self.plants)
        return replace(self, plants=plants, gain=self.gain * gain)

    def poles(self, K: Block) -> list[Array]:
        """Return the poles of each closed loop."""
        return [np.linalg.eigvals(_closed(plant, K)) - self.shift + 0j for plant in self.plants]

    def panels(self, poles: Array) -> Panels:
        """Return panels that resolve F, given the `poles` of one closed loop."""
        return Panels.around(poles, self._other_poles)

    def nodes(self, plant: Block, omega: Array) -> Nodes:
        """Sample one plant. For gamma, R is a square factor with the gains of ``[I, G]``."""
        s = self.shift + 1j * omega
        G = plant.response(s)
        left = right = np.zeros((len(s), 0, 0))
        if self.original:
            return Nodes(s, G, np.eye(G.shape[1]) + G @ self.original.response(s), left, right)
        if self.weights:
            left = np.linalg.solve(self.weights.pre.response(s), self.outer.pre.response(s))
            right = self.outer.post.response(s) @ np.linalg.inv(self.weights.post.response(s))
            inputs = left.shape[1]  # any further ones drive the fixed poles of the controller
            G = np.linalg.solve(right, G[:, :, :inputs]) @ np.linalg.inv(left[:, :, :inputs])
        if G.shape[1] == 1:
            return Nodes(s, G, np.sqrt(1 + G @ adjoint(G)), left, right)
        stacked = np.hstack([np.tile(np.eye(G.shape[1]), (len(s), 1, 1)), adjoint(G)])
        return Nodes(s, G, adjoint(np.asarray(np.linalg.qr(stacked, mode="r"))), left, right)

    def closed(self, nodes: Nodes, K: Array) -> tuple[Array, Array, Array]:
        """Return K as F sees it, S and F, for a controller with the response K."""
        if self.weights:
            K = product(product(nodes.left, K), nodes.right)
        L = product(nodes.G, K)
        S = 1 / (1 + L) if L.shape[1] == 1 else sensitivity(L)
        SR = product(S, nodes.R)
        return K, S, SR - np.eye(L.shape[1]) if self.original else np.hstack([SR, product(K, SR)])

    def peak(self, K: Block) -> float:
        """Return the peak of F, over all the plants."""

        def response(plant: Block) -> Callable[[Array], Array]:
            return lambda omega: self.closed(self.nodes(plant, omega), K.response(1j * omega))[2]

        peaks = []
        for plant, poles in zip(self.plants, self.poles(K), strict=True):
            panels = self.panels(poles)
            # At zero and beyond the grid, integrators would swamp the other directions.
            low, high = panels.rule(2).omega[[0, -1]]
            peaks.append(peak_gain(response(plant), panels, band=(low / 10, high * 10)).gain)
        return max(peaks)

    def gains(self, K: Block, omega: Array) -> Array:
        """Return each loop's largest gain, in the channels of the shaped plant."""
        gains = []
        for plant in self.plants:
            nodes = self.nodes(plant, omega)
            C = self.closed(nodes, K.response(nodes.s))[0]
            L = nodes.G @ C if C.shape[2] <= C.shape[1] else C @ nodes.G
            gains.append(np.linalg.norm(L, 2, axis=(1, 2)))
        return np.array(gains)

    @cached_property
    def _other_poles(self) -> Array:
        """The poles of F that are not the closed loop's, and one at the crossover."""
        blocks = [self.original] if self.original else []
        if self.weights:
            blocks += [*self.weights, *(W.inverse() for W in self.weights)]
        poles = np.concatenate([[-1.0], *(block.poles for block in blocks)])
        return poles[~is_undamped(poles)] - self.shift


def are_stable(poles: Sequence[Array]) -> bool:
    """Say whether all the poles of the working loops lie clearly left of the axis."""
    joined = np.concatenate(poles)
    return bool((joined.real < -_LEAST_DECAY * np.maximum(abs(joined), _SLOWEST)).all())


def is_undamped(poles: Array) -> Array:
    """Say which poles lie on the axis, in the unit of time of a working loop."""
    return np.asarray((abs(poles) < INTEGRATOR) | (abs(poles.real) < _UNDAMPED * abs(poles)))


def _closed(plant: Block, K: Block) -> Array:
    """Return the closed loop's A alone, which is much quicker than the whole `closed_loop`."""
    A, B, C = plant.system
    Ak, Bk, Ck = K.system
    n = len(A)
    y = np.linalg.solve(np.eye(len(C)) + plant.D @ K.D, np.hstack([C, -plant.D @ Ck]))
    closed = np.vstack([-B @ K.D @ y, Bk @ y])
    closed[:n, :n] += A
    closed[:n, n:] -= B @ Ck
    closed[n:, n:] += Ak
    return closed


def _inverse(response: Array) -> Array:
    return np.linalg.pinv(np.nan_to_num(response), rcond=0)
