"""Splitting a plant into the part that a controller may cancel and the part that it must not."""

import numpy as np
import scipy.linalg as la

from relmor.errors import RelmorError
from relmor.frequency.quadrature import Panels
from relmor.linalg.arrays import ROUND_OFF, Array, squared_norms
from relmor.linalg.block import Block
from relmor.linalg.lyapunov import observability_factor
from relmor.linalg.realization import Realization
from relmor.linalg.triangular import schur_poles

_UNDAMPED = 1e-6  # as a damping ratio
_NOISE = 20 * ROUND_OFF
_DECAY = 0.1  # given to a mode on the axis, relative to its frequency or the crossover
_SHAPE_ERROR = 1e-3


class InaccurateInverse(RelmorError):
    """The model's poles and zeros span too many decades for a controller that cancels them."""


def factorise(plant: Block, crossover: float) -> tuple[Block, Block]:
    """Write a square plant as ``Theta M``, with M and its inverse stable; return Theta and M^-1.

    Theta has the poles and zeros that are not stable, and no other modes. It is all-pass unless
    one of them lies on the imaginary axis.
    """
    # Beside the crossover, so slow a pole is an integrator, and would spoil the inverse.
    poles, stable = _extract_poles(plant, crossover, slowest=_UNDAMPED * crossover)
    A, B, C = stable.system
    steady = np.linalg.solve(-A, B)
    scale = abs(C) @ abs(steady) + abs(stable.D)
    if la.svdvals((C @ steady + stable.D) / scale.max(axis=1, keepdims=True))[-1] <= 50 * _NOISE:
        raise RelmorError("the model has no gain at frequency zero")
    zeros, inverse = _extract_poles(_graded(stable.transposed()).inverse(), crossover)
    return poles @ zeros.inverse().transposed(), inverse.transposed()


def require_accurate(plant: Block, theta: Block, inverse: Block) -> None:
    """Refuse the factors unless ``plant inverse`` is Theta to three digits."""
    s = 1j * Panels.around(inverse.poles, plant.poles[plant.poles.real < 0]).rule(2).omega
    wanted = theta.response(s)
    mismatch = squared_norms(plant.response(s) @ inverse.response(s) - wanted)
    worst = np.sqrt(mismatch / np.maximum(squared_norms(wanted), 1)).max()
    if not worst <= _SHAPE_ERROR:
        raise InaccurateInverse(
            f"the plant cannot be inverted accurately (the loop shape is off by {worst:.1g})"
        )


def _graded(block: Block) -> Block:
    """Rotate the states so that the input drives only the first few.

    The huge ``B D^-1 C`` of the inverse then stays in those rows, and does not swamp slow zeros.
    """
    A, B, C = block.system
    Q = la.qr(block.system.B)[0]
    return Block(Realization(Q.T @ A @ Q, np.triu(Q.T @ B), C @ Q), block.D)


def _extract_poles(block: Block, crossover: float, slowest: float = 0.0) -> tuple[Block, Block]:
    """Write `block` as a product of two, the second one stable and in Schur form."""
    block = block.in_schur_form()
    poles = schur_poles(block.system.A)
    on_axis = abs(poles.real) <= _UNDAMPED * abs(poles) + _NOISE * abs(poles).max(initial=0)
    on_axis |= abs(poles) <= slowest
    decay = _DECAY * max(crossover, min(abs(poles[on_axis]), default=0))
    undamped, block = _reflect(block, on_axis, decay / 2)
    unstable, block = _reflect(block, schur_poles(block.system.A).real > 0, 0)
    return undamped @ unstable, block


def _reflect(block: Block, chosen: Array, margin: float) -> tuple[Block, Block]:
    """Mirror the `chosen` poles of a Schur form in the line ``Re s = -margin``.

    This is a left coprime factorisation by output injection. The first factor is built in the
    coordinates where its Gramian is the identity, so that fast and slow poles can share it.
    """
    A, B, C = block.system
    identity = np.eye(len(block.D))
    count = int(chosen.sum())
    if not count:
        return Block.static(identity), block
    T, Q, *_, failed = la.lapack.dtrsen(chosen, A, np.eye(len(A)), job="N")
    if failed:
        raise la.LinAlgError("stable and unstable modes lie too close together")
    B = Q.T @ B
    C = C @ Q
    head = slice(count)
    R = observability_factor(-T[head, head] - margin * np.eye(count), C[:, head])
    Ri = np.linalg.inv(R.T)
    T[head] = R.T @ T[head]
    B[head] = R.T @ B[head]
    T[:, head] = T[:, head] @ Ri
    C[:, head] = C[:, head] @ Ri
    L = C[:, head].T
    factor = Block(Realization(T[head, head].copy(), L, L.T), identity)
    T[head] -= L @ C
    B[head] -= L @ block.D
    return factor, Block(Realization(T, B, C), block.D).in_schur_form()
