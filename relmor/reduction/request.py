"""The first two steps of `reduce`: check what was asked for, and pose it for one order."""

from dataclasses import dataclass, replace
from typing import Any

from relmor.analysis.on_samples import choose_floor
from relmor.control.obstacles import least_gain, require_continuous, require_square
from relmor.errors import RelmorError, one_of, positive_number, true_or_false, whole_number
from relmor.frequency.objective import NORMS, Band, Objective
from relmor.frequency.relative import Floor
from relmor.frequency.scales import Scales
from relmor.linalg.arrays import require_dense_memory
from relmor.plant.gain import choose_eps, rough_stand_in
from relmor.plant.refinement import LARGEST_SMALL_ORDER
from relmor.plant.stand_in import StandIn
from relmor.reduction.catalogue import METHODS, Method
from relmor.reduction.filters import without_delay
from relmor.reduction.floor import bode_objective, channel_scales, floor_for
from relmor.search.options import Options
from relmor.systems.frequency_data import FrequencyData, is_frequency_data
from relmor.systems.register import LONG_FILTER
from relmor.systems.system import System, common_dt

SOLVERS = ("auto", "surrogate", "dense", "direct")
_FIT_FIRST = "fit a model first, and reduce that"
_EPS_OVER_LOOP_GAIN = 1e-3
# Each takes about half a minute there, and grows faster than the length.
_MOST_TAPS_TRUNCATED = 2**15
_MOST_TAPS_ITERATED = 2**13


@dataclass(frozen=True)
class Request:
    """The arguments of `reduce`, but for the order."""

    plant: Any
    """What the error is measured against: a `System`, or `FrequencyData`."""
    delay: Any
    method: Method
    objective: Objective
    band: Band | None
    """In rad/s, as the user gave it."""
    solver: str
    options: Options
    tol: float | None
    given_eps: float | None

    @property
    def is_default(self) -> bool:
        """Whether a model to keep is wanted, and not the optimum of a norm that the user chose."""
        is_free = self.given_eps is None and not self.objective.crossover
        return self.method.takes_objective and is_free


@dataclass(frozen=True)
class Task(Request):
    """A request for one order, with its eps and its objective settled."""

    order: int
    eps: float

    @property
    def scales(self) -> Scales:
        """Of the plant's channels."""
        return Floor.scales_of(self.eps)

    @property
    def fitted(self) -> System:
        """The plant as the method sees it: without the delay, and with its channels scaled."""
        return self.scales.applied(without_delay(self.plant, self.delay))

    def in_own_units(self, rom: System) -> System:
        """Return a model of `fitted` as one of the plant. A D that is kept, is kept exactly."""
        if not self.scales:
            return rom
        change = (rom.D - self.fitted.pencil.D) / self.scales.matrix
        rom = self.scales.inverse().applied(rom)
        D = self.plant.pencil.D + change
        return System(rom.A, rom.B, rom.C, D, rom.E, name=rom.name, dt=rom.dt)


def is_measured(plant: Any, method: str) -> bool:
    """Say whether the method of this name fits the plant's samples, and not its matrices."""
    taps = plant.taps if isinstance(plant, System) and method == "optimal" else None
    return is_frequency_data(plant) or (taps is not None and len(taps) > LONG_FILTER)


def posed(request: Request, order: int) -> Task:
    """Settle eps and the objective for this order."""
    eps = _eps(request, order)
    task = Task(**vars(request), order=order, eps=eps)
    objective = request.objective
    if is_measured(request.plant, request.method.name) or not request.method.takes_objective:
        return task
    if isinstance(eps, Floor) and (request.is_default or isinstance(request.given_eps, Floor)):
        objective = bode_objective(task.fitted, objective, order, bool(request.tol))
    elif request.is_default:  # a filter, whose error is only 1 where the model is far too loud
        objective = replace(objective, limits_gain=True)
    return replace(task, objective=objective)


def _eps(request: Request, order: int) -> float:
    plant = request.plant
    given = request.given_eps
    if isinstance(plant, FrequencyData):
        return choose_floor(plant, given)
    if request.is_default and plant.taps is None:  # a filter's floor comes from its stop band
        scales = channel_scales(plant, request.objective)
        plant = scales.applied(plant)
        if request.tol:
            return Floor(choose_eps(plant, None), scales)
        return Floor(floor_for(plant, request.objective, order, request.solver), scales)
    eps = choose_eps(plant, given)
    if crossover := request.objective.crossover:
        # Loop shaping inverts Hr + eps, never a floor. It must be small beside the gain there.
        gain = least_gain(plant, crossover) if given is None else 0
        return min(float(eps), float(f"{_EPS_OVER_LOOP_GAIN * gain:.3g}") or float(eps))
    if isinstance(given, Floor) or request.objective.fits_D:
        return Floor(eps, Floor.scales_of(given))
    return eps


def checked_objective(
    plant: Any,
    method: Method,
    norm: str | None,
    band: Band | None,
    crossover: Any,
    match_dc: bool,
    feedthrough: bool,
) -> Objective:
    """Return the objective, if it suits the plant and the method."""
    one_of("norm", "h2" if norm is None else norm, NORMS)
    match_dc = true_or_false("match_dc", match_dc)
    feedthrough = true_or_false("feedthrough", feedthrough)
    if crossover is not None:
        if isinstance(plant, FrequencyData):
            raise RelmorError(f"crossover does not apply to a measured response; {_FIT_FIRST}")
        crossover = positive_number("crossover", crossover)
        require_continuous("plant", plant)
        require_square(plant)
        if band or norm == "h2" or feedthrough:
            raise RelmorError(
                "crossover minimises a peak over all frequencies, with the plant's own D, so it "
                "takes neither a band, nor the norm 'h2', nor feedthrough"
            )
    given = {"crossover": crossover, "norm='hinf'": norm == "hinf", "band": band}
    for name, value in (given | {"match_dc": match_dc, "feedthrough": feedthrough}).items():
        if value and not method.takes_objective:
            able = ", ".join(each.name for each in METHODS.values() if each.takes_objective)
            raise RelmorError(f"{name} does not apply to {method.name}; use the method {able}")
    fits_D = feedthrough and isinstance(plant, System) and not plant.dt  # the others always do
    is_endless = fits_D and not (band and band[1] < float("inf"))
    if is_endless and norm == "h2":
        raise RelmorError(
            "with feedthrough, the H2 error over all frequencies is infinite; give a band with an "
            "upper edge, or the norm 'hinf'"
        )
    norm = "hinf" if crossover or is_endless else norm or "h2"
    return Objective.of(plant.dt, norm, band, crossover=crossover, match_dc=match_dc, fits_D=fits_D)


def check_options(plant: Any, method: Method, solver: str, options: Options) -> None:
    """Refuse an option that the method or the plant has no use for."""
    one_of("solver", solver, SOLVERS)
    if isinstance(plant, FrequencyData):
        if method.name != "optimal":
            raise RelmorError(f"only the method 'optimal' fits a measured response; {_FIT_FIRST}")
        if solver != "auto":
            raise RelmorError("solver does not apply to a measured response")
    elif plant.taps is not None:
        check_length(len(plant.taps), method)
    if not method.is_iterative:
        why = "is your own, and requires no `start`" if method.function else "does not iterate"
        for name in ("starts", "exchanges", "max_steps", "initial"):
            if getattr(options, name) is not None:
                raise RelmorError(f"{name} does not apply to {method.name}, which {why}")
        if solver == "direct":
            raise RelmorError(f"the solver 'direct' does not apply to {method.name}")
    if method.function and (solver != "auto" or options.max_steps):
        name = "max_steps" if options.max_steps else "solver"
        raise RelmorError(f"{name} does not apply to {method.name}, which is your own")
    if options.weight is not None and method.name != "ifwhmora":
        raise RelmorError("weight applies only to the method ifwhmora")
    if solver == "direct" and plant.dt:
        raise RelmorError("the solver 'direct' does not apply to a sampled model")
    if solver == "dense" and plant.taps is None:
        require_dense_memory(plant.order)
    common_dt(plant, options.initial, options.weight)


def check_length(taps: int, method: Method) -> None:
    """Refuse a filter on which the method would work for many minutes or hours."""
    most = _MOST_TAPS_ITERATED if method.is_iterative else _MOST_TAPS_TRUNCATED
    needs_no_states = method.takes_objective or (method.function and not method.is_iterative)
    if taps > most and not needs_no_states:
        raise RelmorError(
            f"{method.name} is too slow for a filter of {taps:,} taps, and takes at most {most:,}; "
            "use the method 'optimal', or cut off the filter's tail"
        )


def check_order(plant: Any, order: int | None, tol: float | None, initial: System | None) -> None:
    """Refuse an order, or a start, that does not suit the plant."""
    if (order is None) == (tol is None):
        raise RelmorError("give either an order or a tolerance")
    if initial and (initial.order, *initial.D.shape) != (order, plant.outputs, plant.inputs):
        raise RelmorError(
            "the initial model must have the order asked for, and the plant's inputs and outputs"
        )
    if order is None:
        return
    whole_number("order", order, 1)
    if isinstance(plant, FrequencyData):
        return
    if plant.order < 2:
        raise RelmorError(f"the model has {plant.order} state(s), so there is nothing to reduce")
    if plant.order <= LARGEST_SMALL_ORDER and rough_stand_in(plant).kept_poles.size == plant.order:
        raise RelmorError(
            f"none of the model's {plant.order} poles is stable, and such poles are kept, so there "
            f"is nothing to reduce{_shift_advice(rough_stand_in(plant))}"
        )
    if order >= plant.order:
        raise RelmorError(f"order must be below the model's {plant.order} states, not {order}")


def free_states(stand_in: StandIn, order: int) -> int:
    """Return how many states are left beside the poles that are kept; refuse too low an order."""
    if (kept := stand_in.kept_poles.size) > order:
        raise RelmorError(
            f"the order must be at least {kept}, to keep the poles that are not "
            f"stable{_shift_advice(stand_in)}"
        )
    return order - kept


def _shift_advice(stand_in: StandIn) -> str:
    """Say what helps a structure without damping, if the plant is one."""
    poles = stand_in.kept_model.poles
    if stand_in.dt or not ((poles.real == 0) & (poles.imag != 0)).any():
        return ""
    return (
        "; to reduce undamped modes too, damp them a little with `shift` (an option of load and of "
        "the command line), which replaces A by A - shift E"
    )
