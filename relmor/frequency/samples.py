"""A plant sampled on a quadrature rule: the cheap way to score many reduced models."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from relmor.frequency.objective import Objective
from relmor.frequency.quadrature import Panels, Rule
from relmor.frequency.relative import divide, inverse_root
from relmor.linalg.arrays import Array, adjoint, squared_norms

_NEGLIGIBLE = 1e-9
_PASSBAND = 10  # halves the error of a step response, and costs under 1 dB of range


class Residual(NamedTuple):
    """The weighted relative error R of one model at the nodes, and what it is made of."""

    R: Array
    error: Array
    """``H - Hr``."""
    G: Array
    """The divisor."""
    inverse: Array
    """Its `inverse_root`."""


@dataclass(frozen=True)
class Samples:
    """The plant at the nodes of `rule`, as ``stable + offset``."""

    objective: Objective
    panels: Panels
    rule: Rule
    stable: Array
    """The part that a reduced model approximates."""
    offset: Array
    """The part that it shares: the kept poles and the feedthrough."""
    floor: float = 0.0
    weigh: Callable[[Array], Array] | None = None
    """Gives the weight W at points s, if there is one."""

    by_plant: bool = False
    """Whether `residual` divides by the plant, and not by the model."""

    @cached_property
    def s(self) -> Array:
        """The nodes, as points on the imaginary axis."""
        return 1j * self.rule.omega

    @cached_property
    def weight(self) -> Array | None:
        """W at the nodes."""
        return None if self.weigh is None else self.weigh(self.s)

    @cached_property
    def inverse(self) -> Array:
        """The `inverse_root` of the plant."""
        return inverse_root(self.stable + self.offset, self.floor)

    def relative(self, reduced: Array) -> Array:
        """Return the multiplicative error of a reduced model with this response."""
        return divide(reduced + self.offset, self.stable - reduced, self.floor)

    def residual(self, reduced: Array) -> Residual:
        """Return the weighted error of a model with this response."""
        G = (self.stable if self.by_plant else reduced) + self.offset
        error = self.stable - reduced
        inverse = self.inverse if self.by_plant else inverse_root(G, self.floor)
        return Residual(self.weighted(product(inverse, error)), error, G, inverse)

    def weighted(self, values: Array) -> Array:
        """Return W times `values`."""
        return values if self.weight is None else product(self.weight, values)

    @cached_property
    def shares(self) -> Array:
        """The nodes' weights: those of the H2 norm, or for a peak equal ones within the band."""
        if self.objective.norm != "h2":
            return 1.0 * self.objective.covers(self.rule.omega)
        if not (gain := self.objective.passband_gain):
            return self.rule.weights
        nearness = np.minimum(squared_norms(self.stable + self.offset) / gain**2, 1)
        return self.rule.weights * (1 + _PASSBAND * nearness)


def product(left: Array, right: Array) -> Array:
    """Return ``left @ right``, which numpy is slow at for stacks of scalars."""
    return left * right if left.shape[-1] == 1 else left @ right


def reusing(response: Callable[[Array], Array], rule: Rule) -> Callable[[Array], Array]:
    """Return `response`, which is computed only once at the nodes of `rule`."""
    nodes = rule.omega
    known = response(rule.omega)

    def recalled(omega: Array) -> Array:
        index = np.minimum(nodes.searchsorted(omega), len(nodes) - 1)
        values = known[index]
        is_new = nodes[index] != omega
        if is_new.any():
            values[is_new] = response(omega[is_new])
        return values

    return recalled


def p_norm(R: Array, shares: Array, power: float) -> float:
    """Return the p-norm of all the singular values of R, each node counting by its share."""
    if power == 2:
        return float(np.sqrt(shares @ squared_norms(R)))
    nodes = leading_nodes(R, shares, power)
    if not nodes.size:
        return float(np.sqrt(shares @ squared_norms(R)))  # zero, or not finite
    squares = squared_singular_values(R[nodes])
    largest = squares.max()
    if power == np.inf:
        return float(np.sqrt(largest))
    total = shares[nodes] @ ((squares / largest) ** (power / 2)).sum(axis=1)
    return float(np.sqrt(largest) * total ** (1 / power))


def leading_nodes(R: Array, shares: Array, power: float) -> Array:
    """Return the nodes that can matter to a p-norm, judged by the cheap Frobenius norm."""
    squares = squared_norms(R) * (shares > 0)
    if not 0 < squares.max() < np.inf:
        return np.zeros(0, int)
    return np.flatnonzero(squares >= squares.max() / R.shape[1] * _NEGLIGIBLE ** (2 / power))


def squared_singular_values(R: Array) -> Array:
    """Return them for each square or wide matrix of a stack, smallest first."""
    if R.shape[1] == 1:
        return squared_norms(R)[:, None]
    return np.maximum(np.linalg.eigvalsh(R @ adjoint(R)), 0)
