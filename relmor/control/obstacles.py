"""What it is about a plant that keeps a loop from working, in words that say what to change."""

import numpy as np

from relmor.control.sampling import delta_form
from relmor.control.verdict import LARGEST_EXACT_ORDER
from relmor.errors import RelmorError
from relmor.frequency.peak import singular_values
from relmor.linalg.arrays import Array
from relmor.linalg.block import Block
from relmor.plant.refinement import exact_stand_in
from relmor.systems.delayed import Delayed
from relmor.systems.frequency_data import FrequencyData
from relmor.systems.system import System

WITH_WEIGHTS = 'try design_controller with pre="pi" or your own weights, which inverts nothing'
ZERO_AT_ORIGIN = (
    "the plant has a zero at the origin, which cancels integral action at any crossover; choose "
    "other inputs or outputs, or give weights (pre, post) without an integrator"
)
SINGULAR = (
    "the plant has no gain at the crossover in some direction, so its outputs cannot be controlled "
    "one by one; choose other inputs or outputs"
)
HIDDEN_POLE = (
    "no controller can stabilise the plant: it has a pole that is not stable, and that its inputs "
    "or outputs miss; add a sensor or an actuator for it, or remove its states from the model"
)
_NO_GAIN = 1e-13
_UNDAMPED = 1e-6


def require_continuous(name: str, model: System) -> None:
    """Refuse a sampled model."""
    if model.dt:
        raise RelmorError(
            f"this design works in continuous time, and the {name} is sampled; design_controller "
            'with pre="pi", or with your own weights, takes a sampled plant'
        )


def require_square(plant: System) -> None:
    """Refuse a plant that has no inverse."""
    if plant.inputs != plant.outputs:
        raise RelmorError(
            "loop shaping to a crossover needs as many inputs as outputs, but the plant is "
            f"{plant.outputs} x {plant.inputs}; choose some of them, or give weights (pre, post)"
        )


def require_fit(name: str, model: System | Delayed | FrequencyData, controller_D: Array) -> None:
    """Refuse a model whose inputs and outputs are not those that a controller is for."""
    if (model.inputs, model.outputs) != controller_D.shape:
        raise RelmorError(
            f"the {name} is {model.outputs} x {model.inputs}, but the controller is for a plant "
            f"of {controller_D.shape[1]} x {controller_D.shape[0]}"
        )


def without_hidden_integrators(plant: System) -> tuple[System, str]:
    """Drop the integrators that the inputs or outputs miss, and say so; else return the plant.

    Raises
    ------
    RelmorError
        If another pole that is not stable is hidden.
    """
    if plant.order > LARGEST_EXACT_ORDER:  # its surrogate has no hidden modes
        return plant, ""
    dt = float(plant.dt)
    shifted = plant
    if dt:  # in delta form, an integrator lies at the origin too
        block = delta_form(plant, dt)
        shifted = System(*block.system, block.D)
    exact = exact_stand_in(shifted)
    if not exact.hidden:
        return plant, ""
    if exact.hidden > (exact.on_axis == 0).sum() - (exact.kept_model.poles == 0).sum():
        raise RelmorError(HIDDEN_POLE)
    A, B, C = exact.whole
    A, B = (np.eye(len(A)) + dt * A, dt * B) if dt else (A, B)
    count = "an integrator" if exact.hidden == 1 else f"{exact.hidden} integrators"
    return System(A, B, C, exact.D, name=plant.name, dt=plant.dt), (
        f"the plant was taken without {count} that its inputs or outputs miss, like a shaft's "
        "angle in a speed loop; such a state is not controlled, and may drift"
    )


def responses_near(plant: System, crossover: float) -> Array:
    """Return five responses around the crossover, since any one may sit on a pole or a zero."""
    return plant.response(crossover * np.exp([-0.6, -0.3, 0.01, 0.3, 0.6]))


def least_gain(plant: System, crossover: float) -> float:
    """Return the plant's typical least gain near the crossover; zero if it is singular there."""
    gains = singular_values(responses_near(plant, crossover))
    least, largest = np.median(gains[:, [-1, 0]], axis=0)
    return float(least) if least > _NO_GAIN * largest else 0.0


def lack_of_gain(plant: System, poles: Array, crossover: float) -> str:
    """Say why no controller can give this plant integral action, if that is so."""
    if not (gain := least_gain(plant, crossover)):
        return SINGULAR
    # With a zero at the origin, the least gain keeps falling far below the slowest pole.
    slowest = abs(poles[poles != 0]).min(initial=crossover)
    low, lower = singular_values(plant.response(slowest * np.array([1e-4, 1e-6])))
    # An integrator in one direction swamps the others with its round-off.
    noise = _NO_GAIN * max(lower[0] - low[0], 0)
    return ZERO_AT_ORIGIN if lower[-1] + noise <= max(low[-1] / 50, _NO_GAIN * gain) else ""


def slowest_unstable_zero(model: Block) -> float:
    """Return the frequency of the slowest right-half-plane zero, for an invertible D; or inf."""
    zeros = model.inverse().poles
    return float(abs(zeros[zeros.real > _UNDAMPED * abs(zeros)]).min(initial=np.inf))


def fastest_unstable_pole(model: Block) -> float:
    """Return the frequency of the fastest right-half-plane pole, or zero."""
    poles = model.poles
    return float(abs(poles[poles.real > _UNDAMPED * abs(poles)]).max(initial=0))


def crossover_advice(model: Block, crossover: float) -> str:
    """Say how poles and zeros in the right half plane stand against the crossover, if they do."""
    zero = slowest_unstable_zero(model)
    pole = fastest_unstable_pole(model)
    if zero <= 2 * pole:
        return (
            f"the plant has a right-half-plane zero at {zero:.3g} rad/s and an unstable pole at "
            f"{pole:.3g} rad/s, which leave little margin at any crossover"
        )
    if zero < crossover:
        return f"the crossover must lie below the right-half-plane zero at {zero:.3g} rad/s"
    if crossover < pole:
        return f"the crossover must lie above the unstable pole at {pole:.3g} rad/s"
    return ""
