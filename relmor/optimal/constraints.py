"""What a reduced model must respect beside its objective: limits, and the steady-state gain.

A limit is soft. Each excess, as the logarithm of a ratio, adds its square to the logarithm of the
error, with a weight that keeps it to a few per cent.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from relmor.frequency.samples import Samples, squared_singular_values
from relmor.linalg.arrays import Array, squared_norms
from relmor.linalg.modal import Modal
from relmor.linalg.realization import Realization
from relmor.optimal.tangent import Tangent

STIFFNESS = 10.0  # an excess of 10% then costs as much as 10% of the error
CEILING = 2.0  # times the plant's largest gain nearby
NEARBY = 3.0  # a ratio of frequencies
_LEAST_DAMPING = 2e-3  # about that of bare steel
_LEEWAY = 4  # how much slower or sharper than any of the plant's a pole may be
_FASTER = 100  # than any of the plant's: a pole there is a constant, to within 1%


@dataclass(frozen=True)
class Constraints:
    """The constraints of an objective, at the nodes of `samples`."""

    problem: Any
    """A `Problem`, or whatever a subclass is written for."""
    samples: Samples
    gain_softness = pole_softness = 1.0

    def penalty(self, rom: Modal, error: Array) -> float:
        """Return what the limits add to the logarithm of the error, given ``H - Hr``."""
        if self.samples.objective.is_plain:
            return 0.0
        excess = np.concatenate([self.gain_excess(error), self._pole_excess(rom.poles)])
        return STIFFNESS * float(excess @ excess)

    def linearised(self, tangent: Tangent, error: Array) -> tuple[Array, Array]:
        """Return each excess, and as a row how fast a step lowers it."""
        rows = np.zeros((0, len(tangent.rows)))
        if self.samples.objective.is_plain:
            return np.zeros(0), rows
        misplaced = self._pole_excess(tangent.rom.poles)
        too_high = self.gain_excess(error)
        if (modes := np.flatnonzero(misplaced)).size:
            poles = tangent.rom.poles[modes]
            moves = tangent.pole_derivatives()[modes]
            nudge = 1e-6 * abs(poles) * (misplaced[modes] > 0)
            rise = np.log(self.least_decay(poles + 1j * nudge) / self.least_decay(poles))
            rows = (
                moves.real / poles.real[:, None] - moves.imag * (1e6 * rise / abs(poles))[:, None]
            )
            rows *= self.pole_softness
        if (nodes := np.flatnonzero(too_high)).size:
            U, gains, Vh = np.linalg.svd(self.limited(error)[nodes], full_matrices=False)
            left = self.gain_softness * U[:, :, 0].conj() / gains[:, :1]
            more = tangent.derivatives(self.samples.s[nodes], left, Vh[:, 0].conj())
            rows = np.vstack([rows, more])
        return np.r_[misplaced[modes], too_high[nodes]], rows

    def dc_rows(self, tangent: Tangent) -> Array:
        """Return the derivatives of each entry of the gain at zero, if that is fixed."""
        if self.problem.dc is None:
            return np.zeros((0, len(tangent.rows)))
        outputs, inputs = self.problem.dc.shape
        left = np.repeat(np.eye(outputs), inputs, axis=0)
        return tangent.derivatives(np.zeros(len(left)), left, np.tile(np.eye(inputs), (outputs, 1)))

    def with_dc(
        self, system: Realization, constant: Array, cost: Array
    ) -> tuple[Realization, Array]:
        """Restore the gain at zero by the change of B and `constant` that has the least `cost`."""
        A, B, C = system
        order = system.order
        dc = self.problem.dc
        effect = np.hstack([np.linalg.solve(-A.T, C.T).T, np.eye(len(C))])
        scale = np.diag(cost) ** -0.5
        root = np.linalg.cholesky(cost * scale * scale[:, None] + 1e-10 * np.eye(len(cost)))
        basis = scale[:, None] * np.linalg.inv(root).T
        Q, R = np.linalg.qr((effect[:, : len(cost)] @ basis).T)
        stacked = np.vstack([B, constant])
        for _ in range(2):  # the second pass removes the round-off of the first
            stacked[: len(cost)] += basis @ Q @ np.linalg.solve(R.T, dc - effect @ stacked)
        return Realization(A, stacked[:order], C), stacked[order:]

    def limited(self, error: Array) -> Array:
        """Return what must stay below the `ceiling`, and moves like ``-Hr``."""
        return error

    @cached_property
    def ceiling(self) -> Array:
        """At each node, a multiple of the plant's gain nearby; in the band, only if asked for."""
        samples = self.samples
        objective = samples.objective
        omega = samples.rule.omega
        gains = np.sqrt(squared_norms(samples.stable + samples.offset) + samples.floor**2)
        edges = omega.searchsorted(np.outer(omega, [1 / NEARBY, NEARBY]))
        largest = np.maximum.reduceat(np.r_[gains, 0], edges.ravel())[::2]
        inside = objective.covers(omega)
        if objective.fits_D:  # beyond the band, a model with a D cannot roll off
            edge = np.flatnonzero(inside)[-1]
            largest[edge:] = np.maximum(largest[edge:], largest[edge])
        return largest * np.where(inside, 1 if objective.limits_gain else np.inf, CEILING)

    def least_decay(self, poles: Array) -> Array:
        """Where Hr is huge its error is only 1, so a pole could creep to the axis."""
        slowest = -self.problem.stand_in.poles.real.max() / _LEEWAY
        return np.maximum(self.least_damping * abs(poles), slowest * (poles.imag == 0))

    @cached_property
    def least_damping(self) -> float:
        """The least damping ratio that a reduced model's pole may have."""
        poles = self.problem.stand_in.poles
        return float(min(_LEAST_DAMPING, (-poles.real / abs(poles)).min() / _LEEWAY))

    @cached_property
    def most_decay(self) -> float:
        """A pole can run off to infinity, or to z = -1, where no controller can cancel it."""
        objective = self.samples.objective
        allowed = objective.crossover or _FASTER * bool(objective.dt)
        return float(_FASTER * abs(self.problem.stand_in.poles).max(initial=allowed))

    def gain_excess(self, error: Array) -> Array:
        """Return how far above the `ceiling` each node is."""
        excess = np.zeros(len(error))
        if self.samples.objective.band or self.samples.objective.limits_gain:
            ratios = self.limited(error) / self.ceiling[:, None, None]
            suspects = squared_norms(ratios) > 1
            excess[suspects] = np.log(squared_singular_values(ratios[suspects])[:, -1].clip(1)) / 2
        return self.gain_softness * excess

    def _pole_excess(self, poles: Array) -> Array:
        """Return how much too near the axis each pole is, or as a negative number too far."""
        rates = abs(poles.real)
        too_near = np.maximum(self.least_decay(poles) / rates, 1)
        too_far = np.minimum(self.most_decay / rates, 1)
        return self.pole_softness * np.log(too_near * too_far)
