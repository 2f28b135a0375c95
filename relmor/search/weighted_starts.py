"""Starts that already know the objective, by Enns' frequency-weighted balanced truncation.

The Gramians are sums over the problem's grid, so the weight can be any function of frequency. With
the plant's inverse alone, this is BST.
"""

from contextlib import suppress

import numpy as np

from relmor.analysis.gradient import Merit, Point
from relmor.analysis.reference import diagonalised
from relmor.errors import RelmorError
from relmor.linalg.arrays import Array
from relmor.linalg.lyapunov import balance
from relmor.linalg.modal import Modal
from relmor.linalg.realization import Operator, Realization
from relmor.search.balancing import relatively_balanced
from relmor.search.problem import Problem

_NEGLIGIBLE_STATE = 1e-6  # of the first stochastic singular value that the order drops
_OUTSIDE_BAND = (1e-2, 1e-4)
_BISECTIONS = 5
_KNOTS, _WANDER = (3, 12), 0.8


def weighted_starts(problem: Problem, truncation: "Truncation") -> list[Modal]:
    """Return those that exist at the order of `truncation`."""
    objective, omega = problem.objective, problem.grid.rule.omega
    if objective.band:
        emphases = [np.where(objective.covers(omega), 1, level) for level in _OUTSIDE_BAND]
        roms = [truncation(emphasis, both_sides=True) for emphasis in emphases]
    elif objective.crossover:
        roms = [truncation(1 + 0 * omega), truncation(objective.weight(omega).ravel(), True)]
    elif objective.norm == "h2":
        roms = _towards_h2(problem, truncation)
    else:
        roms = [truncation(1 + 0 * omega)]
    return [rom for rom in roms if rom]


class Truncation:
    """Reduces a problem's plant to one order, with any weight."""

    def __init__(self, problem: Problem, order: int) -> None:
        self._grid, self._order = problem.grid, order
        self._model: Operator = problem.reference.model
        with suppress(RelmorError, np.linalg.LinAlgError):
            system, values = relatively_balanced(problem)
            count = int((values > _NEGLIGIBLE_STATE * values[order:].max(initial=0)).sum())
            if order < count < len(problem.reference.poles) and not problem.view.register:
                self._model = diagonalised(system.leading(count)) or self._model

    def __call__(self, emphasis: Array, both_sides: bool = False) -> Modal | None:
        """Truncate with the objective's weight times `emphasis`, which may weigh the inputs too."""
        grid, model = self._grid, self._model
        root = np.sqrt(np.gradient(grid.rule.omega))[:, None, None]
        emphasis = emphasis[:, None, None]
        with suppress(np.linalg.LinAlgError, ValueError), np.errstate(all="ignore"):
            left = root * emphasis * grid.weighted(grid.inverse).swapaxes(1, 2)
            right = root * emphasis**both_sides * np.eye(model.B.shape[1])
            system = Realization(model.apply(np.eye(len(model.B))), model.B, model.C)
            factors = self._factor(model.B @ right, False), self._factor(model.C.T @ left, True)
            rom = balance(system, *factors)[0].leading(self._order)
            return Modal.of(rom).mirrored() if rom.order == self._order else None
        return None

    def at_random(self, rng: np.random.Generator) -> Modal | None:
        """Truncate with an emphasis that wanders over the frequencies of the plant's poles."""
        objective, omega = self._grid.objective, self._grid.rule.omega
        knots = np.sort(rng.choice(np.log(omega), rng.integers(*_KNOTS)))
        emphasis = np.exp(np.interp(np.log(omega), knots, rng.normal(0, _WANDER, len(knots))))
        emphasis *= np.where(objective.covers(omega), 1, rng.choice(_OUTSIDE_BAND))
        return self(emphasis, both_sides=rng.random() < 0.5)

    def _factor(self, columns: Array, transpose: bool) -> Array:
        """Return a square root of the Gramian whose right-hand sides at the nodes are given."""
        shifts = np.repeat(self._grid.s, columns.shape[2])
        X = self._model.resolvent(shifts, np.hstack(list(columns)), transpose)
        return np.asarray(np.linalg.qr(np.vstack([X.real.T, X.imag.T]), mode="r")).T


def _towards_h2(problem: Problem, truncation: Truncation) -> list[Modal | None]:
    """Return the models on either side of where the peak limit begins to bind.

    An H2 optimum has about the same error in each decade, so its error falls like the root of the
    frequency. Under a limit it is flat up to some corner, which should be as low as possible.
    """
    omega, constraints = problem.grid.rule.omega, problem.constraints(problem.grid)
    share = omega * problem.objective.density(omega)
    low, high = (
        np.log(share.min()),
        np.log(np.minimum(share, abs(problem.reference.poles).max()).max()),
    )
    within, beyond = truncation(1 + 0 * omega), None
    for _ in range(_BISECTIONS):
        corner = (low + high) / 2
        rom = truncation(np.sqrt(np.maximum(share / np.exp(corner), 1)))
        if rom and Point.of(rom, constraints, Merit()).penalty < 1:
            within, high = rom, corner
        else:
            beyond, low = rom or beyond, corner
    return [within, beyond]
