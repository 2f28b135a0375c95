"""The ways to connect the blocks of a control loop."""

import numpy as np
import scipy.linalg as la

from relmor.linalg.arrays import Array
from relmor.linalg.block import Block
from relmor.linalg.realization import Realization


def diagonal(blocks: list[Block]) -> Block:
    """Return the blocks side by side, each with its own inputs and outputs."""
    matrices = zip(*((*block.system, block.D) for block in blocks), strict=True)
    A, B, C, D = (la.block_diag(*each) for each in matrices)
    return Block(Realization(A, B, C), D)


def transmission_zeros(block: Block) -> Array:
    """Return the finite zeros of a square block; any other is taken to have none."""
    if len(block.D) != len(block.D.T) or not block.system.order:
        return np.zeros(0, complex)
    A, B, C = block.scaled().system
    with np.errstate(all="ignore"):
        pencil = np.block([[A, B], [C, block.D]]), la.block_diag(np.eye(len(A)), 0 * block.D)
        zeros = la.eigvals(*pencil)
    return zeros[np.isfinite(zeros)]


def closed_loop(plant: Block, controller: Block) -> Block:
    """Return ``[I; -K] (I + G K)^-1 [I, G]``: from disturbances to y and ``u = -K y``."""
    A, B, C = plant.system
    Ak, Bk, Ck = controller.system
    outputs, inputs = plant.D.shape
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
