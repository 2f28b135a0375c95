"""From matrices as people store them to a system."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from relmor.errors import RelmorError
from relmor.linalg.arrays import Matrix, dense
from relmor.models.formats.limits import check_size
from relmor.models.system import System


def first_order(A: Any, B: Any, C: Any, D: Any = None, E: Any = None, *, name: str = "") -> System:
    """Return ``E x' = A x + B u``, ``y = C x + D u``, turning B and C where the sizes settle it."""
    A = _square("A", A)
    n = A.shape[0]
    B, C = as_matrix("B", B), as_matrix("C", C)
    # Both could be turned to fit a scalar A, but it is A that is wrong.
    if n == 1 and B.shape[0] == C.shape[1] > 1:
        raise RelmorError(f"A is 1 x 1, but B is {_shape(B)} and C is {_shape(C)}")
    B, C = _tall("B", B, n), _wide("C", C, n)
    D = _feedthrough(D, C.shape[0], B.shape[1])
    E = None if _is_absent(E) else as_matrix("E", E)
    if E is not None and E.shape == A.shape:
        if _is_identity(E):
            E = None
        elif sp.issparse(E):
            A = sp.csc_array(A.astype(np.result_type(A.dtype, float)))
    elif E is not None:
        raise RelmorError(f"E is {_shape(E)}, but must be {_shape(A)} like A")
    return System(A, B, C, D, E, name=name)


def second_order(
    M: Any, damping: Any, K: Any, B: Any, Cp: Any, Cv: Any = None, D: Any = None, *, name: str = ""
) -> System:
    """Return ``M q'' + damping q' + K q = B u``, ``y = Cp q + Cv q' + D u`` with x = (q, q')."""
    M = _square("M", M)
    n = M.shape[0]
    if _is_absent(damping) or _is_scalar_zero(as_matrix("the damping", damping)):
        damping = sp.csc_array((n, n))
    M, damping, K = (
        _like_mass(label, matrix, n)
        for label, matrix in {"M": M, "the damping": damping, "K": K}.items()
    )
    identity = sp.eye_array(n, format="csc")
    A = sp.block_array([[None, identity], [-K, -damping]], format="csc")
    E = sp.block_diag([identity, M], format="csc")
    B = dense(_tall("B", B, n))
    B = np.vstack([np.zeros(B.shape), B])
    return first_order(A, B, _observed(Cp, Cv, n), D, E, name=name)


def as_matrix(label: str, value: Any) -> Matrix:
    """Return `value` as a two-dimensional array of numbers, sparse if it was."""
    try:
        matrix = value if sp.issparse(value) else np.asarray(value)
    except (TypeError, ValueError) as error:
        raise RelmorError(f"{label} is not a matrix of numbers") from error
    if matrix.dtype.kind not in "biufc":
        raise RelmorError(f"{label} is not a matrix of numbers")
    if matrix.ndim > 2:
        raise RelmorError(f"{label} is {_shape(matrix)}, but must have two dimensions")
    return matrix if matrix.ndim == 2 else matrix.reshape(1, -1)


def _square(label: str, value: Any) -> Matrix:
    matrix = as_matrix(label, value)
    if matrix.shape[0] != matrix.shape[1]:
        raise RelmorError(f"{label} is {_shape(matrix)}, but must be square")
    return matrix


def _tall(label: str, value: Any, n: int) -> Matrix:
    matrix = as_matrix(label, value)
    if n not in matrix.shape:
        raise RelmorError(f"{label} is {_shape(matrix)}, but must have {n} rows")
    check_size(label, matrix.shape)  # it is about to become dense
    return matrix if matrix.shape[0] == n else matrix.T


def _wide(label: str, value: Any, n: int) -> Matrix:
    matrix = as_matrix(label, value)
    if n not in matrix.shape:
        raise RelmorError(f"{label} is {_shape(matrix)}, but must have {n} columns")
    check_size(label, matrix.shape)
    return matrix if matrix.shape[1] == n else matrix.T


def _feedthrough(value: Any, outputs: int, inputs: int) -> Matrix | None:
    check_size("D", (outputs, inputs))
    if _is_absent(value) or _is_scalar_zero(D := as_matrix("D", value)):
        return None
    if D.shape == (outputs, inputs):
        return D
    if 1 in D.shape and D.shape == (inputs, outputs):
        return D.T
    raise RelmorError(f"D is {_shape(D)}, but must be {outputs} x {inputs} (outputs x inputs)")


def _like_mass(label: str, value: Any, n: int) -> Matrix:
    matrix = as_matrix(label, value)
    if matrix.shape != (n, n):
        raise RelmorError(f"{label} is {_shape(matrix)}, but must be {n} x {n} like M")
    # Converted before it is negated, since unsigned integers would wrap.
    matrix = sp.csc_array(matrix.astype(np.result_type(matrix.dtype, float)))
    if not np.isfinite(matrix.data).all():
        raise RelmorError(f"{label} has entries that are not finite (NaN or inf)")
    return matrix


def _observed(Cp: Any, Cv: Any, n: int) -> Matrix:
    """Return the output matrix for x = (q, q'); a lone `Cp` may cover both halves already."""
    if _is_absent(Cv):
        C = as_matrix("C", Cp)
        if C.shape[1] == 2 * n or (n not in C.shape and C.shape[0] == 2 * n):
            return C
        C = dense(_wide("C", C, n))
        return np.hstack([C, np.zeros(C.shape)])
    Cv = dense(_wide("Cv", Cv, n))
    Cp = np.zeros(Cv.shape) if _is_absent(Cp) else dense(_wide("Cp", Cp, n))
    if Cp.shape != Cv.shape:
        raise RelmorError(f"Cv is {_shape(Cv)}, but must be {_shape(Cp)} like Cp")
    return np.hstack([Cp, Cv])


def _is_absent(value: Any) -> bool:
    shape = (len(value),) if isinstance(value, list | tuple) else getattr(value, "shape", ())
    return value is None or 0 in shape


def _is_scalar_zero(matrix: Matrix) -> bool:
    return bool(matrix.shape == (1, 1) and dense(matrix)[0, 0] == 0)


def _is_identity(E: Matrix) -> bool:
    return bool((E.diagonal() == 1).all() and (E != 0).sum() == E.shape[0])


def _shape(matrix: Matrix) -> str:
    return " x ".join(map(str, matrix.shape))
