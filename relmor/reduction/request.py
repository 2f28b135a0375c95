"""What `reduce` was asked for, checked."""

from dataclasses import dataclass
from typing import Any

from relmor.control.obstacles import require_continuous, require_square
from relmor.errors import RelmorError, one_of, positive_number, true_or_false
from relmor.frequency.objective import NORMS, Band, Objective, checked_band
from relmor.linalg.arrays import require_dense_memory
from relmor.reduction.catalogue import METHODS, Method
from relmor.reduction.filters import without_delay
from relmor.search.options import Options
from relmor.systems.frequency_data import FrequencyData
from relmor.systems.system import System, common_dt

SOLVERS = ("auto", "surrogate", "dense", "direct")
_FIT_FIRST = "fit a model first, and reduce that"


@dataclass(frozen=True)
class Request:
    """Everything about a reduction but its order and eps."""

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
    eps_is_given: bool

    @property
    def fitted(self) -> System:
        """`plant` without its first `delay` taps."""
        return without_delay(self.plant, self.delay)


def checked_objective(
    plant: Any, method: Method, norm: str | None, band: Any, crossover: Any, match_dc: bool
) -> tuple[Objective, Band | None]:
    """Return the objective and the band, if they suit the plant and the method."""
    one_of("norm", "h2" if norm is None else norm, NORMS)
    band, match_dc = checked_band(band, plant.dt), true_or_false("match_dc", match_dc)
    if crossover is not None:
        if isinstance(plant, FrequencyData):
            raise RelmorError(f"crossover does not apply to a measured response; {_FIT_FIRST}")
        crossover = positive_number("crossover", crossover)
        require_continuous("plant", plant)
        require_square(plant)
        if band or norm == "h2":
            raise RelmorError(
                "crossover minimises a peak over all frequencies, so it takes neither a band nor "
                "the norm 'h2'"
            )
    given = {"crossover": crossover, "norm='hinf'": norm == "hinf", "band": band}
    for name, value in (given | {"match_dc": match_dc}).items():
        if value and not method.takes_objective:
            able = ", ".join(each.name for each in METHODS.values() if each.takes_objective)
            raise RelmorError(f"{name} does not apply to {method.name}; use the method {able}")
    norm = "hinf" if crossover else norm or "h2"
    return Objective.of(plant.dt, norm, band, crossover=crossover, match_dc=match_dc), band


def check_options(plant: Any, method: Method, solver: str, options: Options) -> None:
    """Refuse an option that the method or the plant has no use for."""
    one_of("solver", solver, SOLVERS)
    if isinstance(plant, FrequencyData):
        if method.name != "optimal":
            raise RelmorError(f"only the method 'optimal' fits a measured response; {_FIT_FIRST}")
        if solver != "auto":
            raise RelmorError("solver does not apply to a measured response")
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
