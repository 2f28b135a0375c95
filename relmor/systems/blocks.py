"""The blocks of a control loop, and the ways to connect them."""

import numpy as np
import scipy.linalg as la

from relmor.linalg.arrays import Array
from relmor.linalg.block import Block as Block
from relmor.linalg.realization import Realization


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
