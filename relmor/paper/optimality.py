"""Section 4 of the paper, for small dense systems: Gramians and optimality conditions.

These formulas serve to check the theory. They lose half the digits, so the methods and measures
use the frequency response instead.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la

from relmor.errors import RelmorError
from relmor.linalg.arrays import Array
from relmor.linalg.realization import Realization
from relmor.systems.convert import as_system

_LARGEST_ORDER = 2000


class Conditions(NamedTuple):
    """One matrix for each optimality condition, of the size of Ar, Br and Cr."""

    first: Array
    second: Array
    third: Array


class MultiplicativeError:
    """``Delta_mul = Hr^-1 (H - Hr)`` in state space, with states of H, of Hr and of its inverse.

    The Gramians `P` and `Q` are indexed as the paper's subscripts: ``P[13]`` is P13.

    Raises
    ------
    RelmorError
        Unless both models are stable and share a square, invertible D, the reduced one is
        minimum phase, and each has from 1 to 2,000 states.

    Examples
    --------
    >>> error = MultiplicativeError(([[-1]], [[1]], [[2]], [[1]]), ([[-1]], [[1]], [[1]], [[1]]))
    >>> round(error.squared_norm, 9)  # of 1 / (s + 2)
    0.25
    """

    def __init__(self, plant: Any, rom: Any) -> None:
        self.plant, self.D = _stable("plant", plant)
        self.rom, Dr = _stable("reduced model", rom)
        if self.D.shape != Dr.shape or abs(self.D - Dr).max() > 1e-13 * abs(self.D).max():
            raise RelmorError("the plant and the reduced model must have the same D")
        if np.linalg.matrix_rank(self.D) < max(self.D.shape):
            raise RelmorError("D must be square and invertible; put eps I for a D that is zero")
        self.Di = np.linalg.inv(self.D)
        Ar, Br, Cr = self.rom
        if np.linalg.eigvals(Ar - Br @ self.Di @ Cr).real.max() >= 0:
            raise RelmorError("the reduced model is not minimum phase, so its inverse is unstable")

    @cached_property
    def realization(self) -> Realization:
        """The matrices ``A_mul``, ``B_mul`` and ``C_mul``."""
        A, B, C = self.plant
        Ar, Br, Cr = self.rom
        output = self.Di @ np.hstack([C, -Cr, Cr])
        dynamics = la.block_diag(A, Ar, Ar)
        dynamics[-len(Ar) :] -= Br @ output
        return Realization(dynamics, np.vstack([B, Br, 0 * Br]), output)

    @cached_property
    def P(self) -> dict[int, Array]:
        """The blocks of the controllability Gramian."""
        A, B, _ = self.realization
        return self._blocks(la.solve_continuous_lyapunov(A, -B @ B.T))

    @cached_property
    def Q(self) -> dict[int, Array]:
        """The blocks of the observability Gramian."""
        A, _, C = self.realization
        return self._blocks(la.solve_continuous_lyapunov(A.T, -C.T @ C))

    @property
    def squared_norm(self) -> float:
        """The squared H2 norm by the trace formula. Round-off can make it negative."""
        B = self.plant.B
        Br = self.rom.B
        Q = self.Q
        return float(np.trace(B.T @ Q[11] @ B + 2 * B.T @ Q[12] @ Br + Br.T @ Q[22] @ Br))

    def proposition_residual(self) -> float:
        """Return the worst relative gap in ``Q12 = -Q13``, ``Q22 = -Q23`` and ``Q33 = Q22``."""
        Q = self.Q
        return max(map(relative_gap, (Q[12], Q[22], Q[33]), (-Q[13], -Q[23], Q[22])))

    def conditions(self) -> Conditions:
        """Return the three conditions: half the gradient of `squared_norm` in Ar, Br and Cr.

        The first two are as printed. The third has ``(D D')^-1`` for ``(D' D)^-1``, and a minus
        sign on ``Br' Q13' P13``, ``Br' Q23 P23`` and ``Br' Q33 P33``.
        """
        _, B, C = self.plant
        _, Br, Cr = self.rom
        Di = self.Di
        P = self.P
        Q = self.Q
        N = self._product
        X = Q[23] @ P[32] + N(33)
        Y = (-N(31) @ C.T + (N(32) - N(33)) @ Cr.T) @ Di.T
        Z = Di.T @ (Di @ (C @ P[13] + Cr @ (P[33] - P[23] - P[32])) + Br.T @ (N(32) - N(33)))
        return Conditions(
            Q[21] @ P[12] + Q[22] @ P[22] + X,
            Q[21] @ B + Q[22] @ Br + Y,
            Di.T @ Di @ (Cr @ P[22] - C @ P[12]) + Z,
        )

    def residuals(self) -> tuple[float, ...]:
        """Return the size of each condition, relative to its term in Hr alone.

        These depend on the coordinates of the reduced model, but not on units.
        """
        _, Br, Cr = self.rom
        Di = self.Di
        P22 = self.P[22]
        Q22 = self.Q[22]
        scales = Q22 @ P22, Q22 @ Br, Di.T @ Di @ Cr @ P22
        pairs = zip(self.conditions(), scales, strict=True)
        return tuple(float(la.norm(value) / la.norm(scale)) for value, scale in pairs)

    def deviations(self) -> Conditions:
        """Return d1, d2 and d3: what remains of the conditions at a fixed point of IRHMORA.

        There ``Cr = C P12 P22^-1`` and ``Br = Q22^-1 Q13' B``, so P23 vanishes and
        ``Q13' P12 = Q22 P22``. The first two equal the printed ones; the third does not.
        """
        C = self.plant.C
        _, Br, Cr = self.rom
        Di = self.Di
        P = self.P
        Q = self.Q
        d1 = Q[31] @ P[13] + Q[33] @ P[33]
        d2 = ((Q[31] @ P[12] - d1) @ Cr.T - (Q[31] @ P[11] + Q[33] @ P[31]) @ C.T) @ Di.T
        return Conditions(d1, d2, Di.T @ (Di @ (C @ P[13] + Cr @ P[33]) - Br.T @ d1))

    def _product(self, index: int) -> Array:
        """Return one block of ``Q P``."""
        row, column = divmod(index, 10)
        return np.sum([self.Q[10 * row + k] @ self.P[10 * k + column] for k in (1, 2, 3)], axis=0)

    def _blocks(self, gramian: Array) -> dict[int, Array]:
        edges = np.cumsum([self.plant.order, self.rom.order])
        return {
            10 * i + j: block
            for i, rows in enumerate(np.vsplit(gramian, edges), 1)
            for j, block in enumerate(np.hsplit(rows, edges), 1)
        }


def relative_gap(value: Array, exact: Array) -> float:
    """Return ``|value - exact| / |exact|`` in the Frobenius norm; zero if the two are equal."""
    gap = la.norm(value - exact)
    return float(gap and gap / la.norm(exact))


def _stable(name: str, model: Any) -> tuple[Realization, Array]:
    system = as_system(model)
    if not 0 < system.order <= _LARGEST_ORDER:
        raise RelmorError(
            f"the {name} has {system.order:,} states; Gramians take 1 to {_LARGEST_ORDER:,}"
        )
    realization = system.pencil.realization()
    if np.linalg.eigvals(realization.A).real.max() >= 0:
        raise RelmorError(f"the {name} is not stable, so it has no Gramian")
    return realization, system.pencil.D
