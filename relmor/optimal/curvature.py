"""The damped normal equations of a Levenberg-Marquardt step."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import scipy.linalg as la

from relmor.linalg.arrays import ROUND_OFF, Array

LEAST_REGULARISATION = 1e-11
Solver: TypeAlias = Callable[[Array], Array]


class Curvature:
    """The matrix ``diag(main, idle, ..., idle) + rows' rows``, for steps with ``fixed x = 0``.

    Its size is the width of `rows`. Without `idle` blocks it is one dense matrix; with them it is
    never formed, so that the cost is linear in their number.
    """

    def __init__(self, main: Array, idle: Array, rows: Array, fixed: Array, metric: Array) -> None:
        self._idle = idle
        self._metric = metric
        self._fixed = fixed / np.linalg.norm(fixed, axis=1, keepdims=True)
        if rows.size and rows.shape[1] == len(main):
            main = main + rows.T @ rows
            rows = rows[:0]
        self.main = main
        self._rows = rows

    def solver(self, damping: float) -> Solver:
        """Return the map from a slope to its step, with `damping` times the metric added."""
        damping = max(damping, LEAST_REGULARISATION)
        size = len(self.main)
        matrix = self.main + damping * self._metric
        matrix.flat[:: size + 1] *= 1 + size * ROUND_OFF
        factor, failed = la.lapack.dpotrf(matrix.T, overwrite_a=True, clean=False)
        if failed:
            raise la.LinAlgError("the curvature is not positive definite")
        idle = self._idle
        if idle.size:
            idle = np.linalg.inv(idle + damping * np.eye(len(idle)))

        def solve(slope: Array) -> Array:
            step = la.lapack.dpotrs(factor, slope[:size])[0]
            if len(slope) == size:
                return step
            rest = idle @ slope[size:].reshape(-1, len(idle), slope[0].size)
            return np.concatenate([step, rest.reshape(slope[size:].shape)])

        return _updated(_updated(solve, self._rows, 1.0), self._fixed, 0.0)


def _updated(solve: Solver, rows: Array, compliance: float) -> Solver:
    """Add ``rows' rows / compliance`` to a matrix, by Woodbury's formula; zero is a constraint."""
    if not len(rows):
        return solve
    images = solve(rows.T)
    small = rows @ images
    small[np.diag_indices(len(rows))] += compliance + len(rows) * ROUND_OFF * np.diag(small)
    factor, pivots, _ = la.lapack.dgetrf(small)

    def updated(slope: Array) -> Array:
        step = solve(slope)
        return step - images @ la.lapack.dgetrs(factor, pivots, rows @ step)[0]

    return updated
