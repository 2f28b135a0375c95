"""Other libraries' systems, and matrices as people store them, as relmor's."""

import sys
from typing import Any

import numpy as np
import scipy.sparse as sp

from relmor.errors import RelmorError
from relmor.linalg.arrays import Matrix, dense
from relmor.systems.frequency_data import FrequencyData, as_frequency_data, is_frequency_data
from relmor.systems.system import System
from relmor.systems.transfer.functions import from_polynomials, from_roots
from relmor.systems.validation import as_matrix, check_size, shape_of


def as_system(model: Any) -> System:
    """Return `model` as a `System`, leaving its arrays untouched.

    Parameters
    ----------
    model
        A `System`, which is returned as it is; a python-control `StateSpace` or
        `TransferFunction`; a `scipy.signal.lti` or `dlti`; a pyMOR `LTIModel` or
        `SecondOrderModel`; or a tuple ``(A, B, C)``, ``(A, B, C, D)`` or ``(A, B, C, D, E)``.

    Raises
    ------
    RelmorError
        If the model is of another type, such as measured data or a list of models; if it is
        complex, improper or parametric; or if it is a transfer function, and no state-space form
        that was tried has its response.

    Examples
    --------
    >>> from scipy.signal import lti
    >>> as_system(lti([1], [1, 2, 1]))
    System(2 states, 1 input, 1 output, dense)
    >>> as_system(([[-1, 0], [0, -2]], [1, 1], [1, 0]))
    System(2 states, 1 input, 1 output, dense)
    """
    if isinstance(model, System):
        return model
    if is_frequency_data(model):
        raise RelmorError(
            "this needs a model with states, and a measured frequency response has none; fit one "
            "with relmor.reduce(data, order).rom, or relmor reduce FILE --order N -o rom.mat"
        )
    if hasattr(model, "delays"):
        raise RelmorError(
            "this needs a rational model, and this one has an exact delay; give its .system, and "
            "put the delay back with relmor.delayed(result, seconds)"
        )
    if isinstance(model, tuple | list):
        if any(map(is_model, model)):
            raise RelmorError(f"this takes one model, not a list of {len(model)}; call it for each")
        if not 3 <= len(model) <= 5:
            raise RelmorError(f"a model is (A, B, C[, D[, E]]), but this has length {len(model)}")
        return first_order(*model)
    if _is_a(model, "control", "StateSpace") or _is_a(model, "scipy.signal", "StateSpace"):
        return System(model.A, model.B, model.C, model.D, dt=model.dt)
    if _is_a(model, "control", "TransferFunction"):
        return from_polynomials(model.num, model.den, model.dt)
    if _is_a(model, "scipy.signal", "ZerosPolesGain"):
        return from_roots(model.zeros, model.poles, model.gain, model.dt)
    if _is_a(model, "scipy.signal", "TransferFunction"):
        numerators = np.atleast_2d(model.num)[:, None]
        return from_polynomials(list(numerators), [[model.den]] * len(numerators), model.dt)
    if _is_a(model, "pymor.models.iosys", "LTIModel", "SecondOrderModel"):
        return _from_pymor(model)
    raise RelmorError(
        f"cannot use an object of type {type(model).__name__} as a model: give what relmor.load "
        "returns, a linear python-control, scipy.signal or pyMOR system, or (A, B, C[, D[, E]])"
    )


def as_plant(model: Any) -> Any:
    """Return a measured response as `FrequencyData`, and any other model as a `System`."""
    return as_frequency_data(model) if is_frequency_data(model) else as_system(model)


def _is_a(model: Any, module: str, *classes: str) -> bool:
    # Whoever holds such a model has imported its library, so there is no need to import it here.
    library = sys.modules.get(module)
    return isinstance(model, tuple(getattr(library, name, ()) for name in classes))


def is_model(entry: Any) -> bool:
    """Return whether an entry of (A, B, C) is a whole model instead of a matrix."""
    if isinstance(entry, tuple | list):
        return len(entry) >= 3 and all(getattr(part, "ndim", 0) == 2 for part in entry[:3])
    return (
        isinstance(entry, System | FrequencyData)
        or hasattr(entry, "delays")
        or hasattr(entry, "rom")
        or _is_a(entry, "control", "LTI")
        or _is_a(entry, "scipy.signal", "lti", "dlti")
        or _is_a(entry, "pymor.models.interface", "Model")
    )


def _from_pymor(model: Any) -> System:
    from pymor.algorithms.to_matrix import to_matrix
    from pymor.core.exceptions import NoMatchingRuleError
    from pymor.models.iosys import LTIModel

    if model.parametric:
        parameters = ", ".join(model.parameters)
        raise RelmorError(f"the model is parametric ({parameters}); fix the values first")
    is_first_order = isinstance(model, LTIModel)
    labels = "A B C D E" if is_first_order else "M E K B Cp Cv D"
    try:
        matrices = [to_matrix(getattr(model, label)) for label in labels.split()]
    except (NoMatchingRuleError, NotImplementedError) as error:
        raise RelmorError("the model has operators that pyMOR cannot turn into matrices") from error
    system = first_order(*matrices) if is_first_order else second_order(*matrices)
    return System(system.A, system.B, system.C, system.D, system.E, dt=model.sampling_time)


def first_order(A: Any, B: Any, C: Any, D: Any = None, E: Any = None) -> System:
    """Return ``E x' = A x + B u``, ``y = C x + D u``, transposing B or C if its size says so."""
    A = _square("A", A)
    B = as_matrix("B", B)
    C = as_matrix("C", C)
    n = A.shape[0]
    # Both could be transposed to fit a scalar A, but it is A that is wrong.
    if n == 1 and B.shape[0] == C.shape[1] > 1:
        raise RelmorError(f"A is 1 x 1, but B is {shape_of(B)} and C is {shape_of(C)}")
    B = _oriented("B", B, n, "rows")
    C = _oriented("C", C, n, "columns")
    D = _feedthrough(D, C.shape[0], B.shape[1])
    E = None if _is_absent(E) else _square("E", E, n)
    if E is not None and (E.diagonal() == 1).all() and (E != 0).sum() == n:
        E = None
    return System(_sparse(A) if sp.issparse(E) else A, B, C, D, E)


def second_order(
    M: Any, damping: Any, K: Any, B: Any, Cp: Any, Cv: Any = None, D: Any = None
) -> System:
    """Return ``M q'' + damping q' + K q = B u``, ``y = Cp q + Cv q' + D u`` with x = (q, q')."""
    n = _square("M", M).shape[0]
    if _is_zero("the damping", damping):
        damping = sp.csc_array((n, n))
    parts = {"M": M, "the damping": damping, "K": K}
    for label, value in parts.items():
        parts[label] = _sparse(_square(label, value, n))  # as floats: unsigned integers would wrap
        if not np.isfinite(parts[label].data).all():
            raise RelmorError(f"{label} has entries that are not finite (NaN or inf)")
    M, damping, K = parts.values()
    identity = sp.eye_array(n, format="csc")
    A = sp.block_array([[None, identity], [-K, -damping]], format="csc")
    E = sp.block_diag([identity, M], format="csc")
    B = np.pad(dense(_oriented("B", B, n, "rows")), ((n, 0), (0, 0)))
    return first_order(A, B, _observed(Cp, Cv, n), D, E)


def _square(label: str, value: Any, n: int | None = None) -> Matrix:
    matrix = as_matrix(label, value)
    if matrix.shape != (matrix.shape[0] if n is None else n,) * 2:
        wanted = "square" if n is None else f"{n} x {n}"
        raise RelmorError(f"{label} is {shape_of(matrix)}, but must be {wanted}")
    return matrix


def _oriented(label: str, value: Any, n: int, side: str) -> Matrix:
    """Return the matrix or its transpose, whichever has `n` rows or columns, as `side` says."""
    matrix = as_matrix(label, value)
    if n not in matrix.shape:
        raise RelmorError(f"{label} is {shape_of(matrix)}, but must have {n} {side}")
    check_size(label, matrix.shape)  # it is about to become dense
    return matrix if matrix.shape[side == "columns"] == n else matrix.T


def _feedthrough(value: Any, outputs: int, inputs: int) -> Matrix | None:
    check_size("D", (outputs, inputs))
    if _is_zero("D", value):
        return None
    if (D := as_matrix("D", value)).shape == (outputs, inputs):
        return D
    if 1 in D.shape and D.shape == (inputs, outputs):
        return D.T
    raise RelmorError(f"D is {shape_of(D)}, but must be {outputs} x {inputs} (outputs x inputs)")


def _observed(Cp: Any, Cv: Any, n: int) -> Matrix:
    """Return the output matrix for x = (q, q'); a lone `Cp` may cover both halves already."""
    if _is_absent(Cv):
        C = as_matrix("C", Cp)
        if C.shape[1] == 2 * n or (n not in C.shape and C.shape[0] == 2 * n):
            return C
        return np.pad(dense(_oriented("C", C, n, "columns")), ((0, 0), (0, n)))
    Cv = dense(_oriented("Cv", Cv, n, "columns"))
    Cp = np.zeros(Cv.shape) if _is_absent(Cp) else dense(_oriented("Cp", Cp, n, "columns"))
    if Cp.shape != Cv.shape:
        raise RelmorError(f"Cv is {shape_of(Cv)}, but must be {shape_of(Cp)} like Cp")
    return np.hstack([Cp, Cv])


def _is_absent(value: Any) -> bool:
    shape = (len(value),) if isinstance(value, list | tuple) else getattr(value, "shape", ())
    return value is None or 0 in shape


def _is_zero(label: str, value: Any) -> bool:
    """Whether it is absent or a scalar 0, which stand for a zero matrix of any size."""
    return _is_absent(value) or ((x := as_matrix(label, value)).shape == (1, 1) and not x.sum())


def _sparse(matrix: Matrix) -> Matrix:
    return sp.csc_array(matrix.astype(np.result_type(matrix.dtype, float)))
