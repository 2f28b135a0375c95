"""LU factorisations of dense and sparse matrices behind one interface."""

from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from relmor.errors import RelmorError
from relmor.linalg.arrays import ROUND_OFF, Array, Matrix

# Pivoting on the diagonal preserves the fill-reducing order, but must be checked afterwards.
_DIAGONAL_PIVOTS = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 1e-3}
_NO_SUPERNODES = {"relax": 1, "panel_size": 1}
_BACKWARD_ERROR = 1e-11
_FEW_ZEROS = 0.01


class LU:
    """A factorised square matrix.

    `fills_in` says that the factors will be much denser than the matrix, as for a mesh, so that
    supernodes pay. scipy frees sparse factors only in the thread that made them.

    Raises
    ------
    LinAlgError
        If the matrix is exactly singular.
    RelmorError
        If the factors do not fit in memory.
    """

    def __init__(self, matrix: Matrix, fills_in: bool = False) -> None:
        self._matrix = matrix
        self._factors: Any
        if sp.issparse(matrix):
            supernodes = {"options": {"SymmetricMode": True}} if fills_in else _NO_SUPERNODES
            # A saddle point has no diagonal to pivot on, and trying would fill the factors in.
            has_diagonal = (matrix.diagonal() == 0).sum() <= _FEW_ZEROS * matrix.shape[0]
            if has_diagonal:
                self._factorise_sparse(**_DIAGONAL_PIVOTS, **supernodes)
            if not (has_diagonal and self._backward_error() <= _BACKWARD_ERROR):
                self._factorise_sparse()
            return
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
        if not sp.issparse(self._matrix):
            factors, pivots = self._factors
            # The wrapper renumbers the pivots in place while it runs, so threads need a copy each.
            return la.lu_solve((factors, pivots.copy()), rhs, int(transpose), check_finite=False)
        if np.iscomplexobj(rhs) and self._matrix.dtype.kind != "c":
            return self.solve(rhs.real, transpose) + 1j * self.solve(rhs.imag, transpose)
        return self._factors.solve(rhs, "T" if transpose else "N")

    def _factorise_sparse(self, **settings: object) -> None:
        try:
            self._factors = splu(sp.csc_array(self._matrix), **settings)
        except (RuntimeError, MemoryError, SystemError) as error:
            # SuperLU reports a failed allocation in any of these three ways.
            if "singular" in str(error):
                raise la.LinAlgError("the matrix is singular") from error
            raise RelmorError(
                f"there is not enough memory to factorise a matrix with {self._matrix.shape[0]:,} "
                "rows; set RELMOR_CORES=1 to factorise one at a time, or use a larger machine"
            ) from error
        self.entries = int(self._factors.nnz)

    def _backward_error(self) -> float:
        rhs = self._matrix @ _probe(self._matrix.shape[0])
        solution = self.solve(rhs)
        scale = (abs(self._matrix) @ abs(solution)).max()
        return float(abs(self._matrix @ solution - rhs).max() / scale)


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
        growth = la.norm(LU(matrix, fills_in=True).solve(probe), check_finite=False)
    except la.LinAlgError:
        return True
    return not growth * ROUND_OFF < 1e-2


def _probe(size: int) -> Array:
    return np.random.default_rng(0).standard_normal(size)
