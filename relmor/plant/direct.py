"""Direct solves with a model's own matrices, against which its stand-ins are checked."""

from dataclasses import dataclass
from itertools import starmap

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from relmor.linalg.arrays import ROUND_OFF, Array, Matrix, dense
from relmor.linalg.decomposition import DEEPEST
from relmor.linalg.lu import LU, most_at_once, refined_solve
from relmor.parallel.threads import in_threads

_ENTRY_ERROR = 8 * ROUND_OFF
"""The relative error assumed in each entry of a model: that of a short computation."""
_SMALLEST_SPARSE = 120  # a smaller matrix factorises faster dense
_SPARSE_DENSITY = 0.05  # and so does a fuller one
_SMALLEST_THREADED = 300  # equations; fewer are not worth starting threads
_DENSE_COPIES = 4  # of the matrix, alive during one dense solve
_PROBE_OFFSETS = 1e-4, 1e-6  # from a pole, as shares of its modulus
_PROBE_STEPS = 20  # the other modes must fade, however large their units make them
_CANCELLED = 1e-8  # a sum this far below its terms is round-off
_SAME_COUPLING = 0.01  # from both offsets, which round-off would not achieve
# The marks of stray entries, for `stray_error`.
_LARGEST_STRAY = 100 * ROUND_OFF  # of the largest entry in their feedback loop
_SAME_SIZE = 1e3  # between the two largest of them
_GAP = 1e6  # from them to the smallest true entry
_SMALL_IN_LINE = 1e-11  # of the largest entry in the same row or column
_SMALL_IF_BALANCED = 1e-2  # of the largest entry, after balancing

DAMPING_RESOLUTION = 1e-11
"""A decomposition places a pole to this share of its modulus, so less damping counts as none."""
UNDAMPED_ZONE = 3e-5
"""Only this near an undamped pole, relatively, may rounding change the response unreported."""
_GAIN_FLOOR = 1e-5  # of a sum's terms: a smaller gain is judged as if it were this large
_RESONANCE_FLOPS = 3e7  # milliseconds of solves, which cover every resonance of a small model
_FEWEST_RESONANCES = 8  # checked at any cost
_MOST_KEPT = 64  # resonances that are not stable, likewise


class DirectSolver:
    """Samples ``C (sE - A)^-1 B``, by one factorisation for each point.

    Each sample comes with its noise: the most that it changes, to first order, if every entry of
    the matrices is rounded. Unlike a multiple of the norm of A, that does not depend on the units
    of time, gain or states, and it is tiny for a slow pole that the entries define exactly.
    """

    def __init__(self, A: Matrix, B: Array, C: Array, E: Matrix | None = None) -> None:
        size = A.shape[0]
        entries = A.nnz if sp.issparse(A) else np.count_nonzero(A)
        is_sparse = size >= _SMALLEST_SPARSE and entries < _SPARSE_DENSITY * size**2
        convert = sp.csc_array if is_sparse else dense
        self._A = convert(A)
        self._E = convert(sp.eye_array(size) if E is None else E)
        self._A_sizes = abs(self._A)
        if not is_sparse and np.array_equal(self._E, np.eye(size)):
            self._A_sizes += stray_error(self._A) / _ENTRY_ERROR
        self._B = B
        self._C = C
        self.entries = 0 if is_sparse else size**2
        """The size of a factorisation; zero until the first sparse one has shown it."""
        self._samples: dict[complex, tuple[Array, Array]] = {}
        self._poles: dict[complex, tuple[complex, float]] = {}

    def sample(self, points: Array) -> tuple[Array, Array]:
        """Return the response and its noise at each point. At a pole the noise is infinite."""
        shape = len(points), len(self._C), self._B.shape[1]
        values = np.zeros(shape, complex)
        noise = np.zeros(shape)
        new = [point for point in dict.fromkeys(points.tolist()) if point not in self._samples]
        entries = self.entries * (1 if sp.issparse(self._A) else _DENSE_COPIES)
        threads = most_at_once(entries) if len(self._B) >= _SMALLEST_THREADED else 1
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
        B = self._B
        C = self._C
        couplings = []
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
            v = v / abs(v).max()
            w = w / abs(w).max()
        return v, w

    def _sample(self, point: complex) -> tuple[Array, Array]:
        B = self._B
        C = self._C
        matrix, sizes = self._shifted(point)
        best = np.zeros((len(C), B.shape[1])), np.full((len(C), B.shape[1]), np.inf)
        rows = None
        with np.errstate(all="ignore"):
            for _ in range(3):
                try:
                    factors = LU(matrix, rows=rows)
                except la.LinAlgError:
                    break
                self.entries = self.entries or factors.entries
                x = refined_solve(factors, matrix, B)
                y = refined_solve(factors, matrix, C.T, True)
                residual = B - matrix @ x
                reach = sizes @ abs(x) + abs(B)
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


@dataclass(frozen=True)
class Check:
    """The model as given, and the points of the s plane at which stand-ins are compared with it."""

    solver: DirectSolver
    D: Array
    fastest: float
    """Roughly the modulus of the fastest pole."""
    has_costly_solves: bool = False
    """If so, only the lowest frequencies are checked, and poles to be moved or removed."""

    def points(self, poles: Array) -> Array:
        """Return all the points at which to compare a whole model with these poles."""
        return np.r_[self.sweep(poles), self._resonances(poles)]

    def sweep(self, poles: Array) -> Array:
        """Return a point in each decade of `poles`, and ever fewer beyond them.

        The points come from one grid, so that the stand-ins of a model share their solves.
        """
        moduli = abs(poles[poles != 0]) if poles.any() else np.array([self.fastest])
        first = np.ceil(np.log10(moduli.max() / self.fastest)) + 1
        last = np.floor(np.log10(max(moduli.min() / self.fastest, DEEPEST**2))) - 1
        if self.has_costly_solves:
            decades = 4 * np.floor(last / 4) + np.array([4, 0])
        else:
            decades = np.r_[first + 3, np.arange(first, last - 1, -1), last - 2, last - 6]
        return np.r_[0.7j * self.fastest * 10**decades, self.origin]

    @property
    def origin(self) -> complex:
        """A point that stands for zero, where a model with integrators has no value."""
        return complex(DEEPEST * self.fastest)

    def _resonances(self, poles: Array) -> Array:
        """Return a point on the axis beside each resonance; of a large model, the sharpest."""
        sharp = poles[poles.imag > 3 * abs(poles.real)]
        sharp = sharp[np.argsort(abs(sharp.real), kind="stable")]
        count = max(_FEWEST_RESONANCES, _RESONANCE_FLOPS / max(len(poles), 1) ** 3)
        count += min((sharp.real >= 0).sum(), _MOST_KEPT)
        sharp = sharp[: int(count)]
        return np.r_[points_beside(sharp), sharp[sharp.real == 0] * (1 + 3 * UNDAMPED_ZONE)]

    def excess(self, points: Array, values: Array, poles: Array, by_entry: bool = True) -> Array:
        """Return at each point the relative error of `values` that rounding does not explain.

        `values` is the response of a stand-in with these `poles`. Each entry is judged on its own
        scale, or else all on that of the largest.
        """
        given, noise = self.solver.sample(points)
        size = np.where(noise < abs(given), abs(given), 0)
        undamped = poles[(poles.real == 0) & (poles != 0)]
        with np.errstate(all="ignore"):
            explained = noise + placement_error(points, undamped)[:, None, None] * size
            excess = np.where(size > 0, abs(values - given) - explained, 0)
        scale = np.minimum(size, abs(given + self.D)) if by_entry else size
        return relative_size(excess, points, scale, size, poles, by_entry)


@np.errstate(all="ignore")
def relative_size(
    errors: Array, points: Array, scale: Array, gains: Array, poles: Array, by_entry: bool
) -> Array:
    """Return the largest of the `errors` at each point, as a share of `scale`.

    Far down a roll-off a sum of partial fractions cancels, so the `gains` set a floor to the scale.
    """
    floor = _GAIN_FLOOR * _envelope(points, gains, abs(poles[poles != 0]).min(initial=np.inf))
    scale = scale + floor if by_entry else (scale + floor).max(axis=(1, 2), keepdims=True)
    ratio = np.where(errors <= 0, 0, errors / scale)
    return np.nan_to_num(ratio, nan=np.inf, posinf=np.inf).max(axis=(1, 2))


def points_beside(poles: Array) -> Array:
    """Return a point on the axis at which each pole's damping shows, clear of the pole itself."""
    clearance = 100 * DAMPING_RESOLUTION * abs(poles)
    return 1j * (abs(poles.imag) + np.maximum(abs(poles.real), clearance))


def distance(points: Array, others: Array) -> Array:
    """Return how far each point is from the nearest of `others`."""
    return abs(points[:, None] - others).min(axis=1, initial=np.inf)


def placement_error(points: Array, undamped: Array) -> Array:
    """Return the relative change in a response if the `undamped` poles move by round-off."""
    return DAMPING_RESOLUTION * abs(points) / distance(points, undamped)


def _envelope(points: Array, size: Array, slowest: float) -> Array:
    """Return the size of the terms that each entry of a response may be the sum of.

    It is the largest gain at any higher frequency, or at a lower one times the roll-off of a
    single pole. Points below the `slowest` pole count only downwards, as integrators dominate them.
    """
    omega = abs(points)
    share = np.minimum(omega / omega[:, None], 1)
    share[(share < 1) & (omega < slowest / 10)] = 0
    envelope = np.array([(row[:, None, None] * size).max(axis=0) for row in share])
    rows = envelope.max(axis=2, keepdims=True)
    columns = envelope.max(axis=1, keepdims=True)
    largest = rows.max(axis=1, keepdims=True)
    return np.maximum(envelope, rows * np.nan_to_num(columns / largest))
