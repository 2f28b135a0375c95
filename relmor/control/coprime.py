"""The controller that best tolerates errors in a plant's normalised coprime factors."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
from slycot import sg02ad

from relmor.control.blocks import closed_loop
from relmor.control.poles import loop_poles
from relmor.errors import RelmorError, quiet
from relmor.frequency.peak import peak_gain
from relmor.frequency.quadrature import Panels
from relmor.linalg.arrays import ROUND_OFF, Array
from relmor.linalg.block import Block
from relmor.linalg.lyapunov import balance
from relmor.linalg.realization import Realization

_SLACK = 1e-4
_WELL_CONDITIONED = 100
_STIFF = 1e5  # a pole, in the unit of time in which the crossover is 1
_BALANCINGS = 6


class CoprimeDesign(NamedTuple):
    """A controller for ``u = -K y``, the least possible gamma, and the gamma that it achieves."""

    controller: Block
    gamma_min: float
    gamma: float


def central_controller(plant: Block, factor: float, rebalance: bool = False) -> tuple[Block, float]:
    """Return the controller with ``||[I; K] (I + G K)^-1 [I, G]|| <= factor gamma_min``, unchecked.

    The formulas are those of Glover and McFarlane (1989), with the sign of K reversed. The second
    result is gamma_min.
    """
    balanced, X, Z, gamma_min = _solutions(plant, rebalance)
    A, B, C = balanced.system
    D = balanced.D
    F = -np.linalg.solve(np.eye(len(D.T)) + D.T @ D, D.T @ C + B.T @ X)
    bound = factor * gamma_min
    Bk = bound**2 * np.linalg.solve((1 - bound**2) * np.eye(len(A)) + Z @ X, Z @ C.T)
    return Block(Realization(A + B @ F + Bk @ (C + D @ F), Bk, -B.T @ X), D.T), gamma_min


def coprime_controller(plant: Block, factor: float) -> CoprimeDesign:
    """Return the central controller, once its closed loop has confirmed the bound.

    Raises
    ------
    RelmorError
        If a Riccati equation has no stabilising solution, or the controller misses its bound.
    """
    is_stiff = bool(abs(plant.poles).max(initial=0) > _STIFF)
    try:
        return _confirmed(plant, factor, rebalance=is_stiff)
    except RelmorError:
        return _confirmed(plant, factor, rebalance=not is_stiff)


def _confirmed(plant: Block, factor: float, rebalance: bool) -> CoprimeDesign:
    controller, gamma_min = central_controller(plant, factor, rebalance)
    bound = factor * gamma_min
    if loop_poles(plant, controller).rightmost >= 0:
        raise RelmorError(
            f"the controller does not stabilise the shaped plant (gamma_min is {gamma_min:.3g})"
        )
    loop = closed_loop(plant, controller)
    gamma = peak_gain(lambda omega: loop.response(1j * omega), Panels.around(loop.poles)).gain
    if not (1 - _SLACK) * gamma_min <= gamma <= (1 + _SLACK) * bound:
        raise RelmorError(
            f"the controller achieves gamma = {gamma:.6g}, which is not between gamma_min = "
            f"{gamma_min:.6g} and its bound {bound:.6g}: the design is too ill-conditioned"
        )
    return CoprimeDesign(controller, gamma_min, gamma)


def _solutions(plant: Block, rebalance: bool) -> tuple[Block, Array, Array, float]:
    """Return the plant in the coordinates used, the two Riccati solutions, and gamma_min.

    A nearly hidden mode makes one solution huge and costs it most of its digits. It is still good
    enough to give coordinates in which the two are about equal, and can be solved accurately.
    A large gamma_min gives that away; `rebalance` is for stiff plants, where nothing does.
    """
    previous = np.inf
    for _ in range(_BALANCINGS):
        X = _cost(plant, "control")
        Z = _cost(plant.transposed(), "filter")[::-1, ::-1]
        gamma_min = float(np.sqrt(1 + abs(np.linalg.eigvals(X @ Z)).max(initial=0)))
        is_easy = gamma_min < _WELL_CONDITIONED and not rebalance
        if is_easy or abs(gamma_min - previous) <= _SLACK * gamma_min:
            return plant, X, Z, gamma_min
        plant = Block(balance(plant.system, _root(Z), _root(X))[0], plant.D)
        previous = gamma_min
    raise RelmorError(f"gamma_min is about {gamma_min:.1g}, too large to compute")


def _cost(plant: Block, name: str) -> Array:
    """Return the X for which ``x'Xx`` is the least integral of ``|y|^2 + |u|^2``."""
    A, B, C = plant.system
    D = plant.D
    n, inputs = B.shape
    if not n:
        return A
    Q = C.T @ C
    R = np.eye(inputs) + D.T @ D
    S = C.T @ D
    # A solver that warns only suspects lost digits; the closed loop will tell.
    with quiet():
        with suppress(ArithmeticError):
            return sg02ad(*"CBNUNNSR", n, inputs, 0, A, np.eye(n), B, Q, R, S)[1]
        with suppress(ValueError):  # scipy is slower, but scales a stiff problem first
            return la.solve_continuous_are(A, B, Q, R, s=S)
    raise RelmorError(f"the {name} Riccati equation has no stabilising solution")


def _root(X: Array) -> Array:
    values, vectors = la.eigh(X)
    return vectors * np.sqrt(np.maximum(abs(values), ROUND_OFF * abs(values).max()))
