"""LU factorisations of dense and sparse matrices behind one interface."""

from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import spilu, splu

from relmor.errors import RelmorError
from relmor.linalg.arrays import ROUND_OFF, Array, Matrix

_WEAK_PIVOT = 1e-3  # of its row: SuperLU's usual threshold for pivots on the diagonal
_FEW_WEAK = 0.01  # of the rows; each pivot off the diagonal adds fill
# SuperLU's panels of 20 columns pay only for large factors, and can double the time of small ones.
_ENTRIES_PER_COLUMN = 30_000
_WIDEST_PANEL = 12
_MOST_ORDERINGS = 8  # kept at a time: a descriptor model has about five patterns
_BACKWARD_ERROR = 1e-10  # at most, for one step of refinement to reach round-off
_MOST_ENTRIES = 2e8  # in all factorisations held at once: 4 GB, so that a laptop suffices

_orderings: dict[tuple[str, int, int, int], tuple[Array, Array]] = {}


class LU:
    """A factorised square matrix.

    `rows` weighs the equations in the choice of pivots; by default those of a sparse matrix count
    equally, whatever their units. scipy frees sparse factors only in the thread that made them.

    Raises
    ------
    LinAlgError
        If the matrix is exactly singular.
    RelmorError
        If the factors do not fit in memory.
    """

    def __init__(self, matrix: Matrix, *, rows: Array | None = None) -> None:
        self._factors: Any
        self._rows = rows
        self._is_sparse = sp.issparse(matrix)
        self._is_complex = matrix.dtype.kind == "c"
        self._is_symmetric = False
        if self._is_sparse:
            self._factorise_sparse(sp.csc_array(matrix))
            return
        matrix = matrix if rows is None else rows[:, None] * matrix
        self.entries = int(matrix.size)
        if not matrix.size:
            self._factors = matrix, np.zeros(0, int)
            return
        # Unlike lu_factor, LAPACK itself does not warn, and warning filters are not thread-safe.
        *self._factors, zero_pivot = la.get_lapack_funcs("getrf", (matrix,))(matrix)
        if zero_pivot:
            raise la.LinAlgError("the matrix is singular")

    def solve(self, rhs: Array, transpose: bool = False) -> Array:
        """Solve with the matrix, or with its plain (not conjugate) transpose."""
        if self._rows is None:
            return self._solve_scaled(rhs, transpose)
        rows = self._rows if rhs.ndim == 1 else self._rows[:, None]
        if transpose and not self._is_symmetric:  # SuperLU's transposed solve is the slower one
            return rows * self._solve_scaled(rhs, True)
        return self._solve_scaled(rows * rhs, False)

    def _solve_scaled(self, rhs: Array, transpose: bool) -> Array:
        if not self._is_sparse:
            factors, pivots = self._factors
            # The wrapper renumbers the pivots in place while it runs, so threads need a copy each.
            return la.lu_solve((factors, pivots.copy()), rhs, int(transpose), check_finite=False)
        if np.iscomplexobj(rhs) and not self._is_complex:
            real, imaginary = (self._solve_scaled(part, transpose) for part in (rhs.real, rhs.imag))
            return real + 1j * imaginary
        ordered = rhs.T.take(self._order, axis=-1).T
        solution = self._factors.solve(ordered, "T" if transpose else "N")
        return solution.T.take(self._places, axis=-1).T

    def _factorise_sparse(self, matrix: Matrix) -> None:
        size = matrix.shape[0]
        sums = np.bincount(matrix.indices, abs(matrix.data), size)
        # A saddle point has no diagonal to pivot on, nor has a structure at a low frequency.
        # Trying would fill the factors in.
        has_diagonal = (abs(matrix.diagonal()) <= _WEAK_PIVOT * sums).sum() <= _FEW_WEAK * size
        if self._rows is None:
            self._rows = np.exp2(-np.frexp(sums)[1].clip(-1000))
            self._is_symmetric = not (matrix != matrix.T).nnz
        entries = matrix.data * self._rows[matrix.indices]
        matrix = sp.csc_array((entries, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)
        if has_diagonal:  # pivots on the diagonal add the least fill, but must be checked
            self._superlu(matrix, "MMD_AT_PLUS_A", _WEAK_PIVOT)
        if not (has_diagonal and self._backward_error(matrix) <= _BACKWARD_ERROR):
            self._superlu(matrix, "COLAMD", 1.0)

    def _superlu(self, matrix: Matrix, ordering: str, least_pivot: float) -> None:
        try:
            self._order, self._places = _fill_reducing(matrix, ordering)
            ordered = matrix[:, self._order]
            parts = ordered.data, self._places[ordered.indices], ordered.indptr
            ordered = sp.csc_array(parts, matrix.shape)
            panel = min(1 + matrix.nnz // _ENTRIES_PER_COLUMN, _WIDEST_PANEL)
            self._factors = splu(ordered, "NATURAL", least_pivot, relax=1, panel_size=panel)
        except (RuntimeError, MemoryError, SystemError) as error:
            # SuperLU reports a failed allocation in any of these three ways.
            if "singular" in str(error):
                raise la.LinAlgError("the matrix is singular") from error
            raise RelmorError(
                f"there is not enough memory to factorise a matrix with {matrix.shape[0]:,} "
                "rows; set RELMOR_CORES=1 to factorise one at a time, or use a larger machine"
            ) from error
        self.entries = int(self._factors.nnz)

    @np.errstate(all="ignore")
    def _backward_error(self, matrix: Matrix) -> float:
        rhs = matrix @ _probe(matrix.shape[0])
        solution = self._solve_scaled(rhs, False)
        return float((abs(matrix @ solution - rhs) / (abs(matrix) @ abs(solution))).max(initial=0))


def _fill_reducing(matrix: Matrix, ordering: str) -> tuple[Array, Array]:
    """Return an order of the equations that limits fill, and the place of each in that order.

    Finding it is up to half of a factorisation, and all the shifts of a model share it.
    """
    size = matrix.shape[0]
    key = ordering, size, hash(matrix.indices.tobytes()), hash(matrix.indptr.tobytes())
    if not (found := _orderings.get(key)):
        # SuperLU orders only to factorise, so it gets a matrix of which it will drop nearly all.
        faint = np.full(matrix.nnz, ROUND_OFF), matrix.indices, matrix.indptr
        pattern = sp.csc_array(faint, matrix.shape) + sp.eye_array(size, format="csc")
        options = {"SymmetricMode": ordering != "COLAMD"}
        places = spilu(pattern, 1, 1, None, ordering, options=options, panel_size=1).perm_c.copy()
        if len(_orderings) >= _MOST_ORDERINGS:
            _orderings.clear()
        found = _orderings[key] = np.argsort(places), places
    return found


def refined_solve(factors: LU, matrix: Matrix, rhs: Array, transpose: bool = False) -> Array:
    """Solve with one step of refinement, which makes the error small entry by entry."""
    x = factors.solve(rhs, transpose)
    return x + factors.solve(rhs - (matrix.T if transpose else matrix) @ x, transpose)


def most_at_once(entries: float) -> int:
    """Return how many factorisations of this size may be held at once; one, if it is unknown."""
    return int(_MOST_ENTRIES / entries) if entries else 1


def is_singular(matrix: Matrix) -> bool:
    """Say whether `matrix` is singular to working precision, whatever its rows' and columns' units.

    After equilibration, the solution for a random vector shows the size of the inverse.
    """
    probe = _probe(matrix.shape[0])
    for axis in (1, 0):
        sizes = np.ravel(abs(matrix).sum(axis=axis))
        if not sizes.all():
            return True
        scale = sp.diags_array(1 / sizes)
        matrix = scale @ matrix if axis else matrix @ scale
    try:
        growth = la.norm(LU(matrix).solve(probe), check_finite=False)
    except la.LinAlgError:
        return True
    return not growth * ROUND_OFF < 1e-2


def _probe(size: int) -> Array:
    return np.random.default_rng(0).standard_normal(size)
