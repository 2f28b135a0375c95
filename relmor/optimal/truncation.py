"""Starts that already know the objective, by Enns' frequency-weighted balanced truncation.

The Gramians are sums over the problem's grid, so the weight can be any function of frequency. With
the plant's inverse alone, this is BST.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from relmor.errors import RelmorError
from relmor.linalg.arrays import Array
from relmor.linalg.lyapunov import balance
from relmor.linalg.modal import Modal
from relmor.linalg.realization import Operator, Realization
from relmor.linalg.triangular import Triangular, schur_form
from relmor.paper import bst, bt
from relmor.plant.stand_in import diagonalised
from relmor.search.options import Options
from relmor.search.problem import Problem
from relmor.search.runs import Outcome
from relmor.search.starts import refitted

_NEGLIGIBLE_STATE = 1e-3  # of the first stochastic singular value that the order drops
_BELOW_FLOOR = 1e-3  # a Hankel singular value that is negligible, as a share of the floor
_OUTSIDE_BAND = (1e-2, 1e-4)  # with no weight there at all, a truncation is seldom stable
_KNOTS = (3, 12)  # the bends of a random weight
_WANDER = 0.8  # it strays by about 7 dB


def above_floor(problem: Problem, floor: float) -> Problem:
    """Return the problem with the states that matter at this floor; few of a large plant's do."""
    balanced, values = bt.hankel_balanced(problem)
    stable = schur_form(bt.stable_leading(balanced, (values > _BELOW_FLOOR * floor).sum()))
    smaller = replace(problem.stand_in.lean(), stable=stable, model=Triangular(stable))
    return replace(problem, stand_in=smaller, eps=floor)


class Truncation:
    """Reduces a problem's plant to one order, with any weight."""

    def __init__(self, problem: Problem, order: int) -> None:
        # Leaving out the states far below the floor spares a large Riccati equation.
        if problem.objective.passband_gain and not problem.stand_in.register:
            part = above_floor(problem, problem.eps)
            problem = part if part.stand_in.stable.order > 2 * order else problem
        self._problem = problem
        self._order = order
        self._grid = problem.samples(2)
        self.omega = omega = self._grid.rule.omega
        fastest = np.minimum(omega, abs(problem.stand_in.poles).max())
        self.h2_emphasis = np.sqrt(fastest * problem.objective.density(fastest))
        """An H2 optimum has about the same error in each decade: its error falls as this rises."""

    @cached_property
    def bst(self) -> Modal | None:
        """The balanced stochastic truncation, if it exists at this order."""
        return self._by(bst.solve)

    @cached_property
    def bt(self) -> Modal | None:
        """The balanced truncation, likewise."""
        return self._by(bt.solve)

    def _by(self, method: Callable[..., Outcome]) -> Modal | None:
        with suppress(RelmorError, np.linalg.LinAlgError):
            rom, constant, *_ = method(self._problem, self._order, Options())
            return Modal.of(rom, constant) if rom.order == self._order else None
        return None

    @cached_property
    def _model(self) -> Operator:
        """The plant, less the states that are negligible beside those that the order drops."""
        problem = self._problem
        order = self._order
        with suppress(RelmorError, np.linalg.LinAlgError):
            system, values = bst.relatively_balanced(problem)
            count = int((values > _NEGLIGIBLE_STATE * values[order:].max(initial=0)).sum())
            if order < count < len(problem.stand_in.poles) and not problem.stand_in.register:
                return diagonalised(system.leading(count)) or problem.stand_in.model
        return problem.stand_in.model

    def __call__(
        self, emphasis: Array | float = 1.0, both_sides: bool = False, level: float | None = None
    ) -> Modal | None:
        """Truncate with the objective's weight times `emphasis`, which may weigh the inputs too.

        With the `level` of `_hankel_norm_start`, approximate in the Hankel norm instead.
        """
        grid = self._grid
        model = self._model
        root = np.sqrt(np.gradient(self.omega))[:, None, None]
        emphasis = np.reshape(emphasis, (-1, 1, 1))
        with suppress(np.linalg.LinAlgError, ValueError), np.errstate(all="ignore"):
            left = root * emphasis * grid.weighted(grid.inverse).swapaxes(1, 2)
            B = np.asarray(np.linalg.qr(model.B.T, mode="r")).T
            system = Realization(model.apply(np.eye(len(B))), model.B, model.C)
            S = self._factor(root * emphasis**both_sides * B, False)
            balanced, values = balance(system, S, self._factor(model.C.T @ left, True))
            if level is not None:
                return self._hankel_norm_start(balanced, values, level)
            rom = balanced.leading(self._order)
            return Modal.of(rom).mirrored() if rom.order == self._order else None
        return None

    def in_hankel_norm(self, level: float) -> Modal | None:
        """Return the `_hankel_norm_start` of the plant's stochastically balanced form."""
        with suppress(RelmorError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            return self._hankel_norm_start(*bst.relatively_balanced(self._problem), level)
        return None

    def in_band(self) -> list[Modal | None]:
        """Return the truncations that stress the objective's band, if it has one."""
        objective = self._problem.objective
        emphases = (np.where(objective.covers(self.omega), 1, low) for low in _OUTSIDE_BAND)
        return [self(each, both_sides=True) for each in emphases] if objective.band else []

    def random_weight(self, rng: np.random.Generator) -> tuple[Array, bool]:
        """Return an emphasis that wanders about one, and whether it is for both sides."""
        omega = self.omega
        knots = np.sort(rng.choice(np.log(omega), rng.integers(*_KNOTS)))
        emphasis = np.exp(np.interp(np.log(omega), knots, rng.normal(0, _WANDER, len(knots))))
        emphasis *= np.where(self._grid.objective.covers(omega), 1, rng.choice(_OUTSIDE_BAND))
        return emphasis, rng.random() < 0.5

    def _hankel_norm_start(
        self, balanced: Realization, values: Array, level: float
    ) -> Modal | None:
        """Return the stable part of Glover's (1984) central solution, fitted to the plant.

        `level` places its bound between the first value dropped (0) and the last kept (1).
        """
        order = self._order
        grid = self._problem.grid
        if order >= balanced.order:
            return None
        count = min(balanced.order, int((values > _NEGLIGIBLE_STATE / 10 * values[order]).sum()))
        A, B, C = balanced.leading(count)
        sigma = values[:count, None]
        bound = values[order] + level * (values[order - 1] - values[order])
        gaps = sigma**2 - bound**2
        A = (bound**2 * A.T + sigma * A * sigma.T) / gaps
        modes = Modal.of(Realization(A, sigma * B / gaps, C * sigma.T))
        stable = modes.only(modes.poles.real < 0)
        return refitted(grid, stable, grid.stable) if stable.order == order else None

    def _factor(self, columns: Array, transpose: bool) -> Array:
        """Return a square root of the Gramian whose right-hand sides at the nodes are given."""
        shifts = np.repeat(self._grid.s, columns.shape[2])
        X = self._model.resolvent(shifts, np.hstack(list(columns)), transpose)
        return np.asarray(np.linalg.qr(np.vstack([X.real.T, X.imag.T]), mode="r")).T
