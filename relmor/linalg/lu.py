"""LU factorisations of dense and sparse matrices behind one interface."""

import warnings

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from relmor.linalg.arrays import ROUND_OFF, Array, Matrix

# Pivoting on the diagonal preserves the fill-reducing order, but must be checked afterwards.
_DIAGONAL_PIVOTS = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 1e-3}
_NO_SUPERNODES = {"relax": 1, "panel_size": 1}
_BACKWARD_ERROR = 1e-11


class LU:
    """A factorised square matrix; raises LinAlgError if it is exactly singular.

    `fills_in` says that the factors will be much denser than the matrix, as for a mesh, so that
    supernodes pay.
    """

    def __init__(self, matrix: Matrix, fills_in: bool = False) -> None:
        self._matrix = matrix
        if sp.issparse(matrix):
            supernodes = {"options": {"SymmetricMode": True}} if fills_in else _NO_SUPERNODES
            self._factorise_sparse(**_DIAGONAL_PIVOTS, **supernodes)
            if not self._backward_error() <= _BACKWARD_ERROR:
                self._factorise_sparse()
            return
        with warnings.catch_warnings(action="ignore", category=la.LinAlgWarning):
            self._factors = la.lu_factor(matrix, check_finite=False)
        if not np.diag(self._factors[0]).all():
            raise la.LinAlgError("the matrix is singular")
        self.entries = int(matrix.size)

    def solve(self, rhs: Array, transpose: bool = False) -> Array:
        """Solve with the matrix, or with its plain (not conjugate) transpose."""
        if not sp.issparse(self._matrix):
            return la.lu_solve(self._factors, rhs, trans=int(transpose), check_finite=False)
        if np.iscomplexobj(rhs) and self._matrix.dtype.kind != "c":
            return self.solve(rhs.real, transpose) + 1j * self.solve(rhs.imag, transpose)
        return self._factors.solve(rhs, "T" if transpose else "N")

    def _factorise_sparse(self, **settings: object) -> None:
        try:
            self._factors = splu(sp.csc_array(self._matrix), **settings)
        except RuntimeError as error:
            raise la.LinAlgError("the matrix is singular") from error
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
