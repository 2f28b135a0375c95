"""Two planes in which continuous and sampled loops look alike. Both become s as dt goes to zero.

Loops are judged in ``delta = (z - 1) / dt``, where fast sampling does not crowd the poles around 1.
They are designed in Tustin's ``w = (2 / dt) (z - 1) / (z + 1)``, which keeps peaks and stability. A
`dt` of 0 stands for continuous time, where nothing is mapped.
"""

import numpy as np
import scipy.linalg as la

from relmor.errors import RelmorError
from relmor.linalg.arrays import ROUND_OFF, Array
from relmor.linalg.block import Block
from relmor.linalg.realization import Realization
from relmor.plant.stand_in import StandIn
from relmor.systems.system import System


def delta_form(model: System, dt: float) -> Block:
    """Return `model` in a loop with this sample time: behind a hold, if it is continuous."""
    block = Block.of_system(model)
    if not (dt and block.system.order):
        return block
    A, B, C = block.system
    if not model.dt:
        A, B, C = block.scaled().system
        A, B = held(A, B, dt)
    return Block(Realization((A - np.eye(len(A))) / dt, B / dt, C), block.D)


def held(A: Array, B: Array, seconds: float) -> list[Array]:
    """Return what the state and a constant input make of the state in this time."""
    both = la.expm(seconds * np.pad(np.c_[A, B], ((0, B.shape[1]), (0, 0))))
    return np.hsplit(both[: len(A)], [len(A)])


def stand_in_form(stand_in: StandIn, dt: float) -> Block:
    """Return the `delta_form` of a plant's stand-in."""
    return delta_form(stand_in.system(stand_in.stable, 0, ""), dt)


def stand_in_errors(stand_in: StandIn, dt: float) -> tuple[Array, list[Array]]:
    """Return rising frequencies of the loop, and each part of the stand-in's error there."""
    assert stand_in.discrepancy
    (omega, _), _, parts = stand_in.discrepancy
    if not dt:
        return omega, list(parts)
    if stand_in.dt:
        return 2 * np.arctan(omega) / dt, list(parts)
    # The hold weakens what lies beyond the Nyquist frequency, and sampling folds it back.
    hold = 1 / np.maximum(omega * dt / 2, 1)
    folded = abs(np.angle(np.exp(1j * omega * dt))) / dt
    rising = np.argsort(folded)
    return folded[rising], [(hold[:, None, None] * part)[rising] for part in parts]


def delta_at(omega: Array, dt: float) -> Array:
    """Return the points at which a block has these frequencies."""
    return np.expm1(1j * omega * dt) / dt if dt else 1j * omega


def to_s_plane(poles: Array, dt: float) -> Array:
    """Return the poles of the s plane that decay and oscillate like these."""
    if not dt:
        return poles
    x = poles.real * dt
    y = poles.imag * dt
    growth = np.log1p(np.maximum(x * (2 + x) + y**2, ROUND_OFF - 1)) / 2  # a delay has z = 0
    return (growth + 1j * np.arctan2(y, 1 + x)) / dt


def to_w_plane(delta: Block, dt: float) -> Block:
    """Return a block in delta form as a function of w."""
    if not dt:
        return delta
    A, B, C = delta.system
    try:
        inverse = np.linalg.inv(np.eye(len(A)) + dt / 2 * A)
    except np.linalg.LinAlgError as error:
        raise RelmorError("a pole lies at the Nyquist frequency; sample faster") from error
    system = Realization(inverse @ A, inverse @ B, C @ inverse)
    return Block(system, delta.D - dt / 2 * C @ system.B)


def from_w_plane(block: Block, dt: float) -> System:
    """Return the system itself, in s or in z. An unknown sample time is True."""
    if not dt:
        return System(*block.system, block.D)
    delta = to_w_plane(block, -dt)
    A, B, C = delta.system
    return System(np.eye(len(A)) + dt * A, dt * B, C, delta.D, dt=dt)


def warped(omega: Array | float, dt: float) -> Array:
    """Return the frequency in the w plane for a true one."""
    return np.asarray(2 / dt * np.tan(omega * dt / 2) if dt else omega)


def unwarped(omega: Array | float, dt: float) -> Array:
    """Undo `warped`."""
    return np.asarray(2 / dt * np.arctan(omega * dt / 2) if dt else omega)
