"""Direct solves with a model's own matrices, and how much rounding those could change them."""

from collections.abc import Callable
from itertools import starmap

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from relmor.linalg.arrays import ROUND_OFF, Array, Matrix, dense
from relmor.linalg.lu import LU, most_at_once, refined_solve
from relmor.parallel.threads import in_threads

_ENTRY_ERROR = 8 * ROUND_OFF
"""The relative error assumed in each entry of a model: that of a short computation."""
_SMALLEST_SPARSE, _SPARSE_DENSITY = 120, 0.05  # smaller or fuller matrices factorise faster dense
_SMALLEST_THREADED = 300  # equations; fewer are not worth starting threads
_DENSE_COPIES = 4  # of the matrix, alive during one dense solve
_PROBE_OFFSETS = 1e-4, 1e-6  # from a pole, as shares of its modulus
_PROBE_STEPS = 20  # the other modes must fade, however large their units make them
_CANCELLED = 1e-8  # a sum this far below its terms is round-off
_SAME_COUPLING = 0.01  # from both offsets, which round-off would not achieve
# The marks of stray entries, in the order in which `stray_error` describes them.
_LARGEST_STRAY, _SAME_SIZE, _GAP = 100 * ROUND_OFF, 1e3, 1e6
_SMALL_IN_LINE, _SMALL_IF_BALANCED = 1e-11, 1e-2


class DirectSolver:
    """Samples ``C (sE - A)^-1 B``, by one factorisation for each point.

    Each sample comes with its noise: the most that it changes, to first order, if every entry of
    the matrices is rounded. Unlike a multiple of the norm of A, that does not depend on the units
    of time, gain or states, and it is tiny for a slow pole that the entries define exactly.

    `fill` gives the entries per row of earlier factorisations of the model, or else zero.
    """

    def __init__(
        self,
        A: Matrix,
        B: Array,
        C: Array,
        E: Matrix | None = None,
        fill: Callable[[], float] = float,
    ) -> None:
        size = A.shape[0]
        entries = A.nnz if sp.issparse(A) else np.count_nonzero(A)
        is_sparse = size >= _SMALLEST_SPARSE and entries < _SPARSE_DENSITY * size**2
        convert = sp.csc_array if is_sparse else dense
        self._A, self._E = convert(A), convert(sp.eye_array(size) if E is None else E)
        self._A_sizes = abs(self._A)
        if not is_sparse and np.array_equal(self._E, np.eye(size)):
            self._A_sizes += stray_error(self._A) / _ENTRY_ERROR
        self._B, self._C = B, C
        self._fill = fill
        self._samples: dict[complex, tuple[Array, Array]] = {}
        self._poles: dict[complex, tuple[complex, float]] = {}

    def sample(self, points: Array) -> tuple[Array, Array]:
        """Return the response and its noise at each point. At a pole the noise is infinite."""
        shape = len(points), len(self._C), self._B.shape[1]
        values, noise = np.zeros(shape, complex), np.zeros(shape)
        new = [point for point in dict.fromkeys(points.tolist()) if point not in self._samples]
        size = len(self._B)
        entries = size * (self._fill() if sp.issparse(self._A) else _DENSE_COPIES * size)
        threads = most_at_once(entries) if size >= _SMALLEST_THREADED else 1
        self._samples.update(zip(new, in_threads(self._sample, new, threads), strict=True))
        for k, point in enumerate(points.tolist()):
            values[k], noise[k] = self._samples[point]
        return values, noise

    def nearest_pole(self, point: complex) -> tuple[complex, float]:
        """Return the pole next to `point`, by inverse iteration, and its noise."""
        if point not in self._poles:
            self._poles[point] = self._nearest_pole(point)
        return self._poles[point]

    def has_pole(self, point: complex, radius: float) -> bool:
        """Say whether a pole lies within `radius` of `point`, whatever rounding does to it."""

        def is_within(pole: complex, noise: float) -> bool:
            return abs(pole - point) + noise < radius

        known = list(self._poles.values())  # another thread may be adding to them
        return any(starmap(is_within, known)) or is_within(*self.nearest_pole(point))

    def is_coupled(self, pole: complex) -> bool:
        """Say whether input and output both reach the mode at `pole`, however faintly.

        A coupling that is mere round-off is far below its terms, or differs between two shifts.
        """
        B, C, couplings = self._B, self._C, []
        for offset in _PROBE_OFFSETS:
            try:
                v, w = self._eigenvectors(self._shifted(pole + offset * abs(pole))[0], _PROBE_STEPS)
            except la.LinAlgError:
                return False
            sizes = [(abs(M @ x), abs(M) @ abs(x)) for M, x in ((C, v), (B.T, w))]
            couplings.append([(net * (net > _CANCELLED * gross)).max() for net, gross in sizes])
        first, second = np.array(couplings)
        return bool((abs(first - second) < _SAME_COUPLING * second).all())

    @np.errstate(all="ignore")
    def _eigenvectors(self, matrix: Matrix, steps: int) -> tuple[Array, Array]:
        """Return the right and the left one that `matrix` nearly annihilates."""
        v, w = np.random.default_rng(0).standard_normal((2, len(self._B)))
        factors = LU(matrix)
        for _ in range(steps):
            v = refined_solve(factors, matrix, self._E @ v)
            w = refined_solve(factors, matrix, self._E.T @ w, transpose=True)
            v, w = v / abs(v).max(), w / abs(w).max()
        return v, w

    def _sample(self, point: complex) -> tuple[Array, Array]:
        B, C = self._B, self._C
        matrix, sizes = self._shifted(point)
        best = np.zeros((len(C), B.shape[1])), np.full((len(C), B.shape[1]), np.inf)
        rows = None
        with np.errstate(all="ignore"):
            for _ in range(3):
                try:
                    factors = LU(matrix, rows=rows)
                except la.LinAlgError:
                    break
                x, y = refined_solve(factors, matrix, B), refined_solve(factors, matrix, C.T, True)
                residual, reach = B - matrix @ x, sizes @ abs(x) + abs(B)
                rounding = _ENTRY_ERROR * (abs(y).T @ reach + abs(C) @ abs(x))
                unsolved = abs(y).T @ abs(residual)
                if (rounding + unsolved).max() < best[1].max():
                    best = C @ x + y.T @ residual, rounding + unsolved
                if not (unsolved > rounding).any():
                    break
                # Badly scaled rows misled the pivoting. Skeel's scaling is the best there is.
                rows = reach.sum(axis=1)
                rows = np.exp2(-np.frexp(rows + ROUND_OFF**2 * rows.max())[1])
        return best

    def _nearest_pole(self, point: complex) -> tuple[complex, float]:
        matrix, sizes = self._shifted(point)
        try:
            v, w = self._eigenvectors(matrix, 3)
        except la.LinAlgError:
            return point, 0.0
        with np.errstate(all="ignore"):
            mass = w @ (self._E @ v)
            step = w @ (matrix @ v) / mass
            noise = _ENTRY_ERROR * abs(w) @ (sizes @ abs(v)) / abs(mass)
        return (point - step, float(noise)) if np.isfinite(step) else (point, np.inf)

    def _shifted(self, point: complex) -> tuple[Matrix, Matrix]:
        shift = point if point.imag else point.real
        return shift * self._E - self._A, abs(shift) * abs(self._E) + self._A_sizes


def stray_error(A: Array) -> Array:
    """Return the absolute error of each entry, where stray entries show it; elsewhere zero.

    Entries like 1e-17, as python-control's conversions leave them, scatter the integrators. They
    differ from the small entries of a stiff or badly scaled model: there are several of one size,
    far below all others that they share a feedback loop with; each has a large entry in its row or
    column; and balancing leaves them small.
    """
    error = np.zeros_like(A)
    loops = connected_components(sp.csr_array(A), connection="strong")[1]
    for loop in np.flatnonzero(np.bincount(loops) > 1):
        states = np.ix_(loops == loop, loops == loop)
        sizes = abs(A[states])
        is_tiny = (sizes > 0) & (sizes < _LARGEST_STRAY * sizes.max())
        if is_tiny.sum() < 2:
            continue
        second, largest = np.sort(sizes[is_tiny])[-2:]
        balanced = la.lapack.dgebal(sizes, scale=1, permute=0)[0]
        in_line = np.maximum(sizes.max(axis=0), sizes.max(axis=1, keepdims=True))
        if (
            (sizes < _SMALL_IN_LINE * in_line)[is_tiny].all()
            and largest < _SAME_SIZE * second
            and _GAP * largest < sizes[(sizes > 0) & ~is_tiny].min()
            and balanced[is_tiny].max() < _SMALL_IF_BALANCED * balanced.max()
        ):
            error[states] = 10 * largest * (sizes > 0)
    return error
