"""A growing rational Krylov space, and the projection of a large model onto it."""

from collections.abc import Iterable, Iterator

import numpy as np
import scipy.linalg as la

from relmor.linalg.arrays import ROUND_OFF, Array
from relmor.linalg.lu import most_at_once
from relmor.linalg.realization import Realization
from relmor.parallel.threads import in_threads
from relmor.systems.descriptor.pencil import Pencil

_LARGEST_ORDER = 1600  # beyond it, decomposing the surrogate costs more than all the solves
_BASIS_BYTES = 6e9
_PRODUCT_BYTES = 4e8  # for A times the basis
_NEW_DIRECTION = 1e-11  # less than this of a unit vector, after orthogonalising, is round-off
_LEAST_COSINE = 1e-2  # between a right and a left direction; round-off grows by its inverse
_BLOCK_COLUMNS = 32  # fewer would leave the BLAS waiting for memory

_Solutions = tuple[Array, Array, Array]
"""Real unit vectors for the right and the left space at one shift, and the response there."""


class KrylovSpace:
    """One orthonormal basis for both ``(sI - A)^-1 B`` and ``(sI - A')^-1 C'`` at chosen shifts.

    The projection matches the transfer function and its derivative at each shift. `entries` is
    the size of one factorisation, if that is known.
    """

    def __init__(self, pencil: Pencil, shifts: Array, entries: int = 0) -> None:
        self._pencil = pencil
        self._entries = entries
        n = pencil.order
        self._basis = np.empty((min(n, _LARGEST_ORDER, int(_BASIS_BYTES / 8 / n)), n))
        # Where there is room, keeping A times the basis saves every product with A'.
        self._products = (
            np.empty_like(self._basis) if self._basis.nbytes <= _PRODUCT_BYTES else None
        )
        self._A = np.zeros((0, 0))
        # Each block of right and of left solutions, in the coordinates of the basis at that time.
        self._coordinates: list[list[Array]] = [[], []]
        self.order = 0
        """The dimension of the space."""
        self.shifts: list[complex] = []
        self.responses: list[Array] = []
        """The model's own response at each shift, which the projection should reproduce."""
        blocks = [*self._solved(shifts)]
        # Scale each state to matter equally to input and output, whatever its unit.
        right, left = (
            np.sqrt(sum((block[side] ** 2).sum(axis=1) for block in blocks)) for side in (0, 1)
        )
        self._scale = np.sqrt((right + ROUND_OFF) / (left + ROUND_OFF))[:, None]
        self._take((shift, blocks.pop()) for shift in shifts[::-1])

    @property
    def is_full(self) -> bool:
        """Whether the space has no room to grow."""
        return self.order == len(self._basis)

    def extend(self, shifts: Array) -> None:
        """Interpolate at `shifts` and their conjugates too."""
        self._take(zip(shifts, self._solved(shifts), strict=True))

    def projection(self) -> Realization:
        """Return the model projected onto the space."""
        basis = self._basis[: self.order]
        scale = self._scale
        done = len(self._A)
        A = self._A = np.pad(self._A, (0, self.order - done))
        starts = range(done, self.order, _BLOCK_COLUMNS)
        blocks = [slice(start, min(start + _BLOCK_COLUMNS, self.order)) for start in starts]

        def fill_in(block: slice) -> None:
            new = basis[block]
            product = self._pencil.apply(new.T * scale) / scale
            A[:, block] = basis @ product
            if self._products is None:
                transposed = self._pencil.apply(new.T / scale, transpose=True) * scale
                A[block, :done] = (basis[:done] @ transposed).T
            else:
                self._products[block] = product.T
                A[block, :done] = new @ self._products[:done].T

        list(in_threads(fill_in, blocks, int(_PRODUCT_BYTES / 8 / _BLOCK_COLUMNS / len(scale))))
        B = basis @ (self._pencil.B / scale)
        C = basis @ (self._pencil.C.T * scale)
        return Realization(A, B, C.T)

    def two_sided(self, projection: Realization) -> Realization:
        """Return an interpolant of the `projection` at the same shifts, with half as many states.

        It projects onto the right solutions along the left ones. That loses digits where the two
        are nearly orthogonal, so directions without a good partner serve on both sides.
        """
        V, W = (_span(blocks, self.order) for blocks in self._coordinates)
        left, cosines, right = la.svd(W.T @ V, check_finite=False)
        V = V @ right.T
        W = W @ left
        pairs = int((cosines > _LEAST_COSINE).sum())
        scale = cosines[:pairs] ** -0.5
        single = np.linalg.qr(np.hstack([V[:, pairs:], W[:, pairs:]])).Q
        V, W = (np.hstack([basis[:, :pairs] * scale, single]) for basis in (V, W))
        return projection.projected(V, W)

    def _solved(self, shifts: Array) -> Iterator[_Solutions]:
        """Solve at as many shifts at once as there are cores, and memory for their factors."""
        return in_threads(self._solutions, shifts, most_at_once(self._entries))

    def _solutions(self, shift: complex) -> _Solutions:
        pencil = self._pencil
        solve = self._pencil.factorised(complex(shift))
        right = [solve(pencil.B)]
        left = [solve(pencil.C.T, True)]
        fill = self._entries / pencil.matrices.A.shape[0]
        for powers, transpose in ((right, False), (left, True)):
            # Where a factorisation costs many solves, take more derivatives from each.
            while len(powers) < min(4, fill / (8 * (powers[0].shape[1] + 1))):
                powers.append(solve(_unit_columns(powers[-1]), transpose))
        return _real_span(right), _real_span(left), pencil.C @ right[0]

    def _take(self, solved: Iterable[tuple[complex, _Solutions]]) -> None:
        rights: list[Array] = []
        lefts: list[Array] = []
        for shift, (right, left, response) in solved:
            self.shifts.append(shift)
            self.responses.append(response)
            rights.append(right / self._scale)
            lefts.append(left * self._scale)
            if sum(block.shape[1] for block in rights + lefts) >= _BLOCK_COLUMNS:
                self._append(rights, lefts)
                rights = []
                lefts = []
            if self.is_full:
                return
        if rights:
            self._append(rights, lefts)

    def _append(self, rights: list[Array], lefts: list[Array]) -> None:
        order = self.order
        old = self._basis[:order]
        X = _unit_columns(np.hstack(rights + lefts))
        known = X.T @ old.T
        new = _independent_directions(X - (known @ old).T)[:, : len(self._basis) - order].T
        if len(new):
            new -= (new @ old.T) @ old
            self.order += len(new)
            # These are already orthonormal to several digits.
            self._basis[order : self.order] = la.inv(la.cholesky(new @ new.T)).T @ new
        coordinates = np.vstack([known.T, self._basis[order : self.order] @ X])
        sides = np.hsplit(coordinates, [sum(block.shape[1] for block in rights)])
        for blocks, side in zip(self._coordinates, sides, strict=True):
            blocks.append(side)


def _span(blocks: list[Array], height: int) -> Array:
    """Return an orthonormal basis for blocks of columns, whose missing last rows are zero."""
    columns = np.hstack([np.pad(block, ((0, height - len(block)), (0, 0))) for block in blocks])
    return la.qr(columns, mode="economic", overwrite_a=True, check_finite=False)[0]


def _independent_directions(X: Array) -> Array:
    """Return an orthonormal basis for X. Pivoting is slow, so it is left to the small factor."""
    size = min(X.shape)
    if not size:
        return X
    V, T, _ = la.lapack.dgeqrt(size, X, overwrite_a=True)
    U, R, _ = la.qr(np.triu(V[:size]), pivoting=True, check_finite=False)
    count = int((abs(np.diag(R)) > _NEW_DIRECTION).sum())
    Q = np.zeros((len(X), count), order="F")
    Q[:size] = U[:, :count]
    return la.lapack.dgemqrt(V[:, :size], T, Q, overwrite_c=True)[0] if count else Q


def _real_span(blocks: list[Array]) -> Array:
    parts = [block.real.T for block in blocks] + [block.imag.T for block in blocks]
    return _unit_columns(np.vstack(parts).T)


def _unit_columns(X: Array) -> Array:
    norms = np.sqrt(np.einsum("ij,ij->j", X.conj(), X).real)
    return X / norms if norms.all() else X[:, norms > 0] / norms[norms > 0]
