"""Other libraries' systems as relmor's."""

import sys
from typing import Any

import numpy as np

from relmor.errors import RelmorError
from relmor.systems.assembly import first_order, second_order
from relmor.systems.frequency_data import FrequencyData, as_frequency_data, is_frequency_data
from relmor.systems.system import System
from relmor.systems.transfer.functions import from_polynomials, from_roots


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
