"""A plant sampled on a quadrature rule: the cheap way to score many reduced models."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from relmor.analysis.quadrature import Rule
from relmor.analysis.reference import Reference
from relmor.analysis.relative import divide
from relmor.linalg.arrays import Array


@dataclass(frozen=True)
class Samples:
    """The plant at the nodes of `rule`, as ``stable + offset``."""

    rule: Rule
    stable: Array
    """The part that a reduced model approximates."""
    offset: Array
    """The part that it shares: the kept poles and the regularised D."""

    @classmethod
    def of(cls, reference: Reference, D: Array, rule: Rule) -> "Samples":
        """Sample `reference`, with D for its feedthrough."""
        s = 1j * rule.omega
        return cls(rule, reference.model.response(s), reference.kept.response(s) + D)

    @cached_property
    def s(self) -> Array:
        """The nodes, as points on the imaginary axis."""
        return 1j * self.rule.omega

    @cached_property
    def inverse(self) -> Array:
        """The inverse of a square or wide plant at each node."""
        return pseudo_inverse(self.stable + self.offset)

    def relative(self, reduced: Array) -> Array:
        """Return the multiplicative error of a reduced model with this response."""
        return divide(reduced + self.offset, self.stable - reduced)


def pseudo_inverse(G: Array) -> Array:
    """Return the right inverse of each matrix in a stack."""
    outputs = G.shape[1]
    return divide(G, np.broadcast_to(np.eye(outputs), (len(G), outputs, outputs)))
