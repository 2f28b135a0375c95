"""The blocks of a control loop, and the ways to connect them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.linalg as la

from relmor.linalg.arrays import Array
from relmor.linalg.decomposition import equilibrate, equilibrate_with_ports
from relmor.linalg.realization import Realization
from relmor.linalg.triangular import Triangular, schur_form
from relmor.systems.system import System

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
    def of_system(cls, system: System) -> "Block":
        """Return a system of any structure as a dense block."""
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
        (A, B, C), root = self.system, np.sqrt(ratio)
        return Block(Realization(ratio * A, root * B, root * C), self.D)

    def transposed(self) -> "Block":
        """Return the transpose."""
        return Block(self.system.transposed(), self.D.T)

    def inverse(self, invert: Callable[[Array], Array] = np.linalg.inv) -> "Block":
        """Return the inverse. With `np.linalg.pinv` for D, it is a one-sided one."""
        (A, B, C), Di = self.system, invert(self.D)
        return Block(Realization(A - B @ Di @ C, -B @ Di, Di @ C), Di)

    def __matmul__(self, first: "Block") -> "Block":
        """Return the product, with its states in the order that keeps a Schur form."""
        (A2, B2, C2), (A1, B1, C1) = self.system, first.system
        A = np.block([[A2, B2 @ C1], [np.zeros((len(A1), len(A2))), A1]])
        B, C = np.vstack([B2 @ first.D, B1]), np.hstack([C2, self.D @ C1])
        return Block(Realization(A, B, C), self.D @ first.D)

    @cached_property
    def _triangular(self) -> Triangular:
        return Triangular(self.in_schur_form().system)


def closed_loop(plant: Block, controller: Block) -> Block:
    """Return ``[I; -K] (I + G K)^-1 [I, G]``: from disturbances to y and ``u = -K y``."""
    (A, B, C), (Ak, Bk, Ck), (outputs, inputs) = plant.system, controller.system, plant.D.shape
    coupling = np.block([[np.eye(outputs), -plant.D], [controller.D, np.eye(inputs)]])
    signals = np.linalg.solve(coupling, la.block_diag(C, -Ck))
    feedthrough = np.linalg.solve(
        coupling, np.pad(np.c_[np.eye(outputs), plant.D], ((0, inputs), (0, 0)))
    )
    drive = np.block([[np.zeros((len(A), outputs)), B], [Bk, np.zeros((len(Ak), inputs))]])
    disturbance = drive @ feedthrough
    disturbance[: len(A), outputs:] += B
    return Block(
        Realization(la.block_diag(A, Ak) + drive @ signals, disturbance, signals), feedthrough
    )


def control_sensitivity(G: Array, K: Array) -> Array:
    """Return ``(I + K G)^-1 K`` from the two responses."""
    return sensitivity(K @ G) @ K


def sensitivity(L: Array) -> Array:
    """Return ``(I + L)^-1`` from the response of a loop that has no pole at those points."""
    difference = np.eye(L.shape[1]) + L
    try:
        return np.linalg.inv(difference)
    except np.linalg.LinAlgError:  # far below the crossover, integrators swamp other directions
        return np.linalg.pinv(np.nan_to_num(difference))
