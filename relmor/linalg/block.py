"""The dense model with a feedthrough. A `Realization` is its strictly proper part."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from relmor.linalg.arrays import Array
from relmor.linalg.decomposition import equilibrate, equilibrate_with_ports
from relmor.linalg.realization import Realization
from relmor.linalg.triangular import Triangular, schur_form

if TYPE_CHECKING:
    import control


@dataclass(frozen=True, eq=False)
class Block:
    """The dense system ``system + D``."""

    system: Realization
    D: Array

    @classmethod
    def of(cls, model: Any) -> "Block":
        """Return the block with the matrices A, B, C and D of `model`."""
        return cls(Realization(model.A, model.B, model.C), model.D)

    @classmethod
    def of_system(cls, system: Any) -> "Block":
        """Return a `System` of any structure as a dense block."""
        return cls(system.pencil.realization(), system.pencil.D)

    @classmethod
    def static(cls, D: Array) -> "Block":
        """Return a gain without states."""
        return cls(Realization(np.zeros((0, 0)), np.zeros((0, len(D.T))), np.zeros((len(D), 0))), D)

    def to_control(self) -> "control.StateSpace":
        """Return the block for python-control, continuous whatever its `default_dt` is."""
        import control  # slow to import

        return control.ss(*self.system, self.D, 0)

    @property
    def poles(self) -> Array:
        """The eigenvalues of A."""
        return self._triangular.poles

    def response(self, s: Array) -> Array:
        """Return the transfer function at each point of `s`, stacked along the first axis."""
        return self._triangular.response(s) + self.D

    def in_schur_form(self) -> "Block":
        """Return the same transfer function with scaled states and A in real Schur form."""
        return Block(schur_form(equilibrate(self.system)), self.D)

    def scaled(self) -> "Block":
        """Return the same transfer function, with states whose units no longer matter."""
        return Block(equilibrate_with_ports(self.system), self.D)

    def faster(self, ratio: float) -> "Block":
        """Return ``G(s / ratio)``: the same system with every frequency multiplied by `ratio`."""
        A, B, C = self.system
        root = np.sqrt(ratio)
        return Block(Realization(ratio * A, root * B, root * C), self.D)

    def transposed(self) -> "Block":
        """Return the transpose."""
        return Block(self.system.transposed(), self.D.T)

    def inverse(self, invert: Callable[[Array], Array] = np.linalg.inv) -> "Block":
        """Return the inverse. With `np.linalg.pinv` for D, it is a one-sided one."""
        A, B, C = self.system
        Di = invert(self.D)
        Bi = -B @ Di
        return Block(Realization(A + Bi @ C, Bi, Di @ C), Di)

    def times(self, gain: float | Array) -> "Block":
        """Return the block with its outputs multiplied by a number, or each by its own."""
        A, B, C = self.system
        column = np.reshape(gain, (-1, 1))
        return Block(Realization(A, B, column * C), column * self.D)

    def __add__(self, other: "Block") -> "Block":
        return Block(self.system.plus(other.system), self.D + other.D)

    def __matmul__(self, first: "Block") -> "Block":
        """Return the product, with its states in the order that keeps a Schur form."""
        A1, B1, C1 = first.system
        A2, B2, C2 = self.system
        A = np.block([[A2, B2 @ C1], [np.zeros((len(A1), len(A2))), A1]])
        B = np.vstack([B2 @ first.D, B1])
        C = np.hstack([C2, self.D @ C1])
        return Block(Realization(A, B, C), self.D @ first.D)

    @cached_property
    def _triangular(self) -> Triangular:
        return Triangular(self.in_schur_form().system)
