"""One run of a method: choose a stand-in of the plant, pose the problem, solve it, and judge it."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from relmor.errors import RelmorError
from relmor.frequency.samples import Samples, p_norm
from relmor.linalg.arrays import Array
from relmor.linalg.realization import Realization
from relmor.linalg.triangular import Triangular
from relmor.paper.bt import hankel_balanced, stable_leading
from relmor.paper.irhmora import Multiplicative
from relmor.paper.tsia import Additive
from relmor.parallel.workers import prepare_workers, stop_if_abandoned
from relmor.plant.refinement import LARGEST_SMALL_ORDER, stand_ins
from relmor.plant.stand_in import StandIn
from relmor.reduction.request import Request
from relmor.search.iteration import Stopping, run_from
from relmor.search.problem import Problem
from relmor.search.runs import Outcome, is_long
from relmor.search.starts import starts
from relmor.systems.system import System, transposed

# The stand-in's own estimated error, as a share of the reduced model's. It moves a minimum's value
# only to second order, but a truncation's to first.
_ACCURACY_OF_SEARCH, _ACCURACY_OF_TRUNCATION = 1e-2, 2e-3
_PREVIEW_SLACK = 4  # how much higher than the final error a quick estimate may be
_PREVIEW = Stopping(max_steps=8, patience=8, tolerance=0.1)
_ROUND_OFF_LEVEL = 1e-9
_SAME_GAIN = 1e-3


@dataclass(frozen=True)
class Fit:
    """A method's outcome on one stand-in of the plant."""

    stand_in: StandIn
    problem: Problem
    """On `stand_in`, or on its transpose."""
    outcome: Outcome
    name: str
    stand_in_error: float = 0.0
    """How far `stand_in` may be from the plant, if that is not small beside the outcome's error."""

    @cached_property
    def model(self) -> Triangular:
        """The reduced stable part, oriented like `problem`."""
        return Triangular(self.outcome.rom)

    @cached_property
    def rom(self) -> System:
        """The whole reduced model, in the plant's own time and orientation."""
        return whole_model(self.stand_in, self.problem, *self.outcome[:2], self.name)


def whole_model(
    stand_in: StandIn, problem: Problem, stable: Realization, constant: Array | float, name: str
) -> System:
    """Return a solution of `problem` with the kept poles, in the plant's time and orientation."""
    if problem.stand_in is not stand_in:
        return stand_in.system(stable.transposed(), np.transpose(constant), name)
    return stand_in.system(stable, constant, name)


def first_problem(request: Request, order: int, eps: float) -> tuple[StandIn, Problem]:
    """Return the stand-in and the problem on which `fit` would begin a search."""
    for stand_in in stand_ins(request.fitted, "auto", order):
        problem = _posed(request, stand_in, eps)
        own_error = stand_in.error(eps, problem.objective)
        free = order - stand_in.kept_poles.size
        if not own_error or own_error <= _ACCURACY_OF_SEARCH * _preview(request, problem, free):
            break
    return stand_in, problem


def fit(request: Request, order: int, eps: float) -> Fit:
    """Run the method on the first stand-in of the plant whose own error is negligible."""
    method, solver = request.method, request.solver
    accuracy = _ACCURACY_OF_SEARCH if method.is_iterative else _ACCURACY_OF_TRUNCATION
    may_share = method.is_iterative and solver != "direct"
    if may_share and is_long(request.plant.order, order, request.options):
        prepare_workers(fit)  # they import their libraries while the plant is being decomposed
    latest = None
    for stand_in in stand_ins(request.fitted, "auto" if solver == "direct" else solver, order):
        problem, free = _posed(request, stand_in, eps), order - stand_in.kept_poles.size
        if not (stand_in.is_surrogate or method.is_iterative):
            # A truncation works on the Schur form itself, which has no error to judge.
            return Fit(stand_in, problem, _solve(request, problem, free), request.plant.name)
        own_error = stand_in.error(eps if method.is_relative else None, problem.plain().objective)
        if own_error and not own_error <= accuracy * _preview(request, problem, free):
            continue
        latest = _judged(request, stand_in, problem, _solve(request, problem, free), accuracy)
        if not latest.stand_in_error:
            return latest
        if not problem.objective.is_plain and latest.outcome.best:
            options = replace(request.options, earlier=(latest.outcome.best.rom,))
            request = replace(request, options=options)
    if latest and latest.stand_in is stand_in:
        return latest
    return _judged(request, stand_in, problem, _solve(request, problem, free), accuracy)


def _posed(request: Request, stand_in: StandIn, eps: float) -> Problem:
    plant, objective = request.fitted, request.objective
    direct = plant.pencil if request.solver == "direct" else None
    dc = _stable_dc_gain(plant, stand_in) if objective.match_dc else None
    problem = Problem(stand_in, eps, objective, direct, dc, stop_if_cancelled=stop_if_abandoned)
    return problem.wide() if request.method.is_relative and not request.options.weight else problem


def _stable_dc_gain(plant: System, stand_in: StandIn) -> Array:
    """Return the stable part's gain at zero: by a direct solve, unless a pole lies there."""
    origin = np.zeros(1, complex)
    gain = stand_in.operator.response(origin)[0].real
    with suppress(RelmorError, np.linalg.LinAlgError), np.errstate(all="ignore"):
        others = stand_in.kept_model.response(origin)[0] + stand_in.D
        direct = (plant.response([0.0])[0] - others).real
        if abs(direct - gain).max() <= _SAME_GAIN * abs(gain).max():
            return direct
    return gain


def _preview(request: Request, problem: Problem, order: int) -> float:
    """Return a quick upper bound on the H2 error at `order`; zero if the stand-in is too small."""
    problem = replace(problem.plain(), direct=None)
    if order >= len(problem.stand_in.poles):
        return 0.0
    criterion = Multiplicative if request.method.is_relative else Additive

    def error() -> float:
        origin, start = next(starts(problem, max(order, 1), 0))
        return run_from(criterion(problem), origin, start, _PREVIEW).error

    return problem.once(("preview", order, criterion, problem.eps, problem.floor), error)


def _solve(request: Request, problem: Problem, order: int) -> Outcome:
    method, options = request.method, request.options
    stable, kept = problem.stand_in.stable, problem.stand_in.kept
    require_room(problem.stand_in, order)
    if problem.direct and kept.order:
        raise RelmorError("the solver 'direct' needs a stable plant")
    if not stable.order:
        return Outcome(stable)
    if stable.order <= max(LARGEST_SMALL_ORDER, 4 * order):
        # No iteration can find poles that are not there; what is there needs no reducing.
        minimal = stable_leading(hankel_balanced(problem)[0], stable.order)
        if minimal.order <= order and (method.is_iterative or not minimal.order):
            return Outcome(minimal)
    if problem.dc is not None and not problem.stand_in.dt and order < len(problem.dc):
        raise RelmorError(
            f"match_dc needs an order of at least {kept.order + len(problem.dc)} here"
        )
    if not order:
        return Outcome(stable.leading(0), _static_gain(problem))
    if options.initial and problem.D.shape != request.plant.D.shape:
        options = replace(options, initial=transposed(options.initial))
    return method.solve(problem, order, options)


def require_room(stand_in: StandIn, spare: int) -> None:
    """Refuse an order that leaves a negative number of states to `spare`."""
    if spare < 0:
        raise RelmorError(
            f"the order must be at least {stand_in.kept.order}, to keep the poles that are not "
            f"stable{shift_advice(stand_in)}"
        )


def _static_gain(problem: Problem) -> Array | float:
    """Return the constant of a model with no stable state, which keeps D or the DC gain."""
    if not problem.stand_in.dt:
        return 0.0
    direct = problem.stand_in.operator.response(np.ones(1, complex))[0].real
    return direct if problem.dc is None else problem.dc


def shift_advice(stand_in: StandIn) -> str:
    """Say what helps a structure without damping, if the plant is one."""
    poles = stand_in.kept_model.poles
    if stand_in.dt or not ((poles.real == 0) & (poles.imag != 0)).any():
        return ""
    return (
        "; to reduce undamped modes too, damp them a little with `shift` (an option of load and of "
        "the command line), which replaces A by A - shift E"
    )


def _judged(
    request: Request, stand_in: StandIn, problem: Problem, outcome: Outcome, accuracy: float
) -> Fit:
    """Return the fit, with the stand-in's error if that could have changed it."""
    result = Fit(stand_in, problem, outcome, request.plant.name)
    is_relative = request.method.is_relative
    if own_error := stand_in.error(problem.eps if is_relative else None, problem.objective):
        reduced = result.model.response(problem.grid.s) + outcome.constant
        error, whole = (_error(problem.grid, Hr, is_relative) for Hr in (reduced, 0))
        if own_error > max(_PREVIEW_SLACK * accuracy * error, _ROUND_OFF_LEVEL * whole):
            return replace(result, stand_in_error=own_error)
    return result


@np.errstate(all="ignore")
def _error(grid: Samples, reduced: Array | float, is_relative: bool) -> float:
    try:
        R = grid.relative(reduced + 0 * grid.stable) if is_relative else grid.stable - reduced
    except np.linalg.LinAlgError:
        return 0.0  # no stand-in's error is small beside one that cannot be computed
    return p_norm(R * grid.objective.weight(grid.rule.omega), grid.shares, grid.objective.power)
