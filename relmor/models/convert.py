"""Other libraries' systems as relmor's."""

import sys
from itertools import product, zip_longest
from typing import Any

import numpy as np
import scipy.linalg as la

from relmor.errors import RelmorError
from relmor.linalg.arrays import Array
from relmor.models.formats.assembly import first_order, second_order
from relmor.models.system import System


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
        If the model is of another type, or is complex, improper or parametric.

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
    if isinstance(model, tuple | list):
        if not 3 <= len(model) <= 5:
            raise RelmorError(f"a model is (A, B, C[, D[, E]]), but this has length {len(model)}")
        return first_order(*model)
    if _is_a(model, "control", "StateSpace", "TransferFunction"):
        return _with_dt(_from_control(model), model.dt)
    if _is_a(model, "scipy.signal", "lti", "dlti"):
        return _with_dt(_from_scipy(model), model.dt)
    if _is_a(model, "pymor.models.iosys", "LTIModel", "SecondOrderModel"):
        return _with_dt(_from_pymor(model), model.sampling_time)
    raise RelmorError(
        f"cannot use an object of type {type(model).__name__} as a model: give what relmor.load "
        "returns, a linear python-control, scipy.signal or pyMOR system, or (A, B, C[, D[, E]])"
    )


def _is_a(model: Any, module: str, *classes: str) -> bool:
    # Whoever holds such a model has imported its library, so there is no need to import it here.
    library = sys.modules.get(module)
    return isinstance(model, tuple(getattr(library, name, ()) for name in classes))


def _with_dt(system: System, dt: Any) -> System:
    return System(system.A, system.B, system.C, system.D, system.E, dt=dt) if dt else system


def _from_control(model: Any) -> System:
    import control

    if isinstance(model, control.StateSpace):
        return System(model.A, model.B, model.C, model.D)
    exact = _from_fractions(model.num, model.den)
    if model.issiso() or not exact.size:
        return exact
    # Realised entry by entry, shared poles appear several times. SLICOT merges them, but by rank
    # decisions that can lose real dynamics when the polynomials are badly scaled.
    merged = control.ss(model)
    minimal = System(merged.A, merged.B, merged.C, merged.D)
    moduli = np.unique(abs(la.eigvals(exact.A)))
    points = np.append(moduli[moduli > 0], 1.0) * np.exp(1.2j)
    found, expected = merged(points, squeeze=False), model(points, squeeze=False)
    errors, scales = abs(found - expected).max(axis=(0, 1)), abs(expected).max(axis=(0, 1))
    return minimal if (errors <= 1e-9 * scales).all() else exact


def _from_scipy(model: Any) -> System:
    from scipy import signal

    if isinstance(model, signal.StateSpace):
        return System(model.A, model.B, model.C, model.D)
    if isinstance(model, signal.ZerosPolesGain):
        if model.dt and not model.poles.any() and np.ndim(model.zeros) == 1:
            return _companion(
                np.atleast_2d(model.gain * np.poly(model.zeros)),
                np.atleast_1d(np.poly(model.poles)),
            )
        return _from_roots(model.zeros, model.poles, model.gain)
    return _companion(np.atleast_2d(model.num), model.den)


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
    return first_order(*matrices) if is_first_order else second_order(*matrices)


def _from_fractions(numerators: Any, denominators: Any) -> System:
    """Realise a matrix of fractions with one block of states for each entry."""
    shape = len(numerators), len(numerators[0])
    blocks, B, C, D = [], [], [], np.zeros(shape)
    for row, column in product(*map(range, shape)):
        entry = _companion(np.atleast_2d(numerators[row][column]), denominators[row][column])
        blocks.append(entry.A)
        B.append(np.outer(entry.B, np.arange(shape[1]) == column))
        C.append(np.outer(np.arange(shape[0]) == row, entry.C))
        D[row, column] = entry.D[0, 0]
    return System(la.block_diag(*blocks), np.vstack(B), np.hstack(C), D)


def _companion(numerators: Array, denominator: Array) -> System:
    """Realise one input's fractions in controller form.

    `scipy.signal.tf2ss` would drop leading coefficients below 1e-14, whatever their effect.
    """
    denominator = np.trim_zeros(denominator, "f")
    n = len(denominator) - 1
    if numerators[:, : -n - 1].any():
        raise RelmorError("the model is improper: it has more zeros than poles")
    numerators = np.pad(numerators, ((0, 0), (n + 1, 0)))[:, -n - 1 :] / denominator[0]
    B, D = np.eye(n, 1), numerators[:, :1]
    coefficients = denominator[None, 1:] / denominator[0]
    return System(np.eye(n, k=-1) - B @ coefficients, B, numerators[:, 1:] - D @ coefficients, D)


def _from_roots(zeros: Array, poles: Array, gain: Any) -> System:
    """Realise as a chain of second-order sections, as multiplying out would move the roots."""
    if np.ndim(zeros) > 1:
        raise RelmorError("zeros, poles and gain must describe one output; use a StateSpace")
    if len(zeros) > len(poles):
        raise RelmorError("the model is improper: it has more zeros than poles")
    if not (np.isfinite(zeros).all() and np.isfinite(poles).all()):
        raise RelmorError("the model has zeros or poles that are not finite (NaN or inf)")
    A, B, C, D = np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.ones((1, 1))
    for top, bottom in zip_longest(_factors(zeros), _factors(poles), fillvalue=np.ones(1)):
        # A gain near one at the section's own frequency keeps all the states on one scale.
        frequency = abs(np.roots(bottom)).max() or 1.0
        scale = np.polyval(abs(bottom), frequency) / np.polyval(abs(top), frequency)
        link, gain = _companion(scale * top[None], bottom), gain / scale
        A = np.block([[A, np.zeros((len(A), link.size))], [link.B @ C, link.A]])
        B, C, D = np.vstack([B, link.B @ D]), np.hstack([link.D @ C, link.C]), link.D @ D
    return System(A, B, gain * C, gain * D)


def _factors(roots: Array) -> list[Array]:
    """Return real polynomials with these roots: quadratics, slowest first, then any linear one."""
    tolerance = 1e-12 * abs(roots)
    upper, lower = roots[roots.imag > tolerance], roots[roots.imag < -tolerance]
    matched = np.isclose(upper[:, None], lower.conj(), rtol=1e-9, atol=0)
    twins = np.isclose(upper[:, None], upper, rtol=1e-9, atol=0)
    if len(upper) != len(lower) or (matched.sum(axis=1) != twins.sum(axis=1)).any():
        raise RelmorError("the model is complex: a zero or pole lacks its conjugate")
    real = sorted(roots[abs(roots.imag) <= tolerance].real, key=abs)
    groups = [[root, root.conjugate()] for root in upper]
    groups += [real[start : start + 2] for start in range(0, len(real), 2)]
    groups.sort(key=lambda group: (-len(group), abs(group[0])))
    return [np.poly(group).real for group in groups]
