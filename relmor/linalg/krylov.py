"""A growing rational Krylov space, and the projection of a large model onto it."""

import numpy as np
import scipy.linalg as la

from relmor.linalg.arrays import ROUND_OFF, Array
from relmor.linalg.pencil import Pencil
from relmor.linalg.realization import Realization

_LARGEST_ORDER = 1600
_BASIS_BYTES = 6e9
_NEW_DIRECTION = 1e-11


class KrylovSpace:
    """One orthonormal basis for both ``(sI - A)^-1 B`` and ``(sI - A')^-1 C'`` at chosen shifts.

    The projection matches the transfer function and its derivative at each shift. Separate left
    and right bases would halve its order, but lose digits once they become nearly orthogonal.
    """

    def __init__(self, pencil: Pencil, shifts: Array) -> None:
        self._pencil = pencil
        n = pencil.order
        self._basis = np.empty((min(n, _LARGEST_ORDER, int(_BASIS_BYTES / 8 / n)), n))
        self._A = np.zeros((0, 0))
        self.shifts = list(shifts)
        blocks = [self._solutions(shift) for shift in shifts]
        # Scale each state to matter equally to input and output, whatever its unit.
        right, left = (
            np.sqrt(sum((block[side] ** 2).sum(axis=1) for block in blocks)) for side in (0, 1)
        )
        self._scale = np.sqrt((right + ROUND_OFF) / (left + ROUND_OFF))[:, None]
        while blocks:
            self._append(*blocks.pop())

    @property
    def order(self) -> int:
        """The dimension of the space."""
        return len(self._A)

    @property
    def is_full(self) -> bool:
        """Whether the space has no room to grow."""
        return self.order == len(self._basis)

    def extend(self, shift: complex) -> None:
        """Interpolate at `shift` and its conjugate too."""
        if not self.is_full:
            self.shifts.append(shift)
            self._append(*self._solutions(shift))

    def projection(self) -> Realization:
        """Return the model projected onto the space."""
        basis, scale = self._basis[: self.order], self._scale
        B, C = basis @ (self._pencil.B / scale), basis @ (self._pencil.C.T * scale)
        return Realization(self._A, B, C.T)

    def _solutions(self, shift: complex) -> tuple[Array, Array]:
        """Return real unit vectors for the right and the left space at `shift`."""
        pencil, sides = self._pencil, []
        for start, transpose in ((pencil.B, False), (pencil.C.T, True)):
            powers = [pencil.solve(shift, start, transpose)]
            # Where a factorisation costs many solves, take more derivatives from each.
            while len(powers) < min(4, pencil.fill / (8 * (start.shape[1] + 1))):
                powers.append(pencil.solve(shift, _unit_columns(powers[-1]), transpose))
            stacked = np.hstack(powers)
            sides.append(_unit_columns(np.hstack([stacked.real, stacked.imag])))
        return sides[0], sides[1]

    def _append(self, right: Array, left: Array) -> None:
        old, scale = self._basis[: self.order], self._scale
        X = _unit_columns(np.hstack([right / scale, left * scale]))
        X -= old.T @ (old @ X)
        Q, R, _ = la.qr(X, mode="economic", pivoting=True, overwrite_a=True, check_finite=False)
        count = min(int((abs(np.diag(R)) > _NEW_DIRECTION).sum()), len(self._basis) - self.order)
        if not count:
            return
        Q = Q[:, :count] - old.T @ (old @ Q[:, :count])
        Q = Q @ la.inv(la.cholesky(Q.T @ Q))  # already orthonormal to several digits
        image = self._pencil.apply(Q * scale) / scale
        coimage = self._pencil.apply(Q / scale, transpose=True) * scale
        self._basis[self.order : self.order + count] = Q.T
        self._A = np.block([[self._A, old @ image], [(old @ coimage).T, Q.T @ image]])


def _unit_columns(X: Array) -> Array:
    norms = np.linalg.norm(X, axis=0)
    return X[:, norms > 0] / norms[norms > 0]
