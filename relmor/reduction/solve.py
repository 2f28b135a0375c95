"""The third step of `reduce`: run the method on a stand-in of the plant that is accurate enough."""

from collections.abc import Iterator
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
from relmor.reduction.request import Task, free_states
from relmor.search.iteration import Stopping, run_from
from relmor.search.problem import Problem
from relmor.search.runs import Outcome, is_long
from relmor.search.starts import starts
from relmor.systems.system import System, transposed

# The stand-in's own estimated error, as a share of the reduced model's. It moves a minimum's value
# only to second order, but a truncation's to first.
_ACCURACY_OF_SEARCH = 1e-2
_ACCURACY_OF_TRUNCATION = 2e-3
_PREVIEW_SLACK = 4  # how much higher than the final error a quick estimate may be
_PREVIEW = Stopping(max_steps=8, patience=8, tolerance=0.1)
_ROUND_OFF_LEVEL = 1e-9
_SAME_GAIN = 1e-3


@dataclass(frozen=True)
class Setting:
    """A task on one stand-in of its plant."""

    task: Task
    stand_in: StandIn

    @cached_property
    def problem(self) -> Problem:
        """On `stand_in`, or on its transpose."""
        task = self.task
        direct = task.fitted.pencil if task.solver == "direct" else None
        dc = _stable_dc_gain(task.fitted, self.stand_in) if task.objective.match_dc else None
        problem = Problem(
            self.stand_in, task.eps, task.objective, direct, dc, stop_if_cancelled=stop_if_abandoned
        )
        return problem.wide() if task.method.is_relative and not task.options.weight else problem

    @property
    def is_transposed(self) -> bool:
        """Whether `problem` is on the transpose."""
        return self.problem.stand_in is not self.stand_in

    def oriented(self, model: System | None) -> System | None:
        """Return a model of the plant as `problem` sees it."""
        model = model and self.task.scales.applied(model)
        return transposed(model) if model and self.is_transposed else model

    def whole_model(self, stable: Realization, constant: Array | float) -> System:
        """Return a solution of `problem` with the kept poles, as a model of the fitted plant."""
        if self.is_transposed:
            stable = stable.transposed()
            constant = np.transpose(constant)
        return self.stand_in.system(stable, constant, self.task.plant.name)


@dataclass(frozen=True)
class Fit:
    """A method's outcome in one setting."""

    setting: Setting
    outcome: Outcome

    @cached_property
    def model(self) -> Triangular:
        """The reduced stable part, oriented like the problem."""
        return Triangular(self.outcome.rom)

    @cached_property
    def rom(self) -> System:
        """The whole reduced model of the fitted plant."""
        return self.setting.whole_model(self.outcome.rom, self.outcome.constant)

    @cached_property
    def stand_in_error(self) -> float:
        """How far the stand-in may be from the plant; zero if that cannot have changed the fit."""
        task = self.setting.task
        stand_in = self.setting.stand_in
        is_relative = task.method.is_relative
        if not (stand_in.is_surrogate or task.method.is_iterative):
            return 0.0  # a truncation works on the Schur form itself
        if not (own := stand_in.error(task.eps if is_relative else None, task.objective)):
            return 0.0
        grid = self.setting.problem.grid
        error = _error(grid, self.model.response(grid.s) + self.outcome.constant, is_relative)
        round_off = _ROUND_OFF_LEVEL * _error(grid, 0, is_relative)
        return own if own > max(_PREVIEW_SLACK * _accuracy(task) * error, round_off) else 0.0


def solved(task: Task) -> Fit:
    """Run the method on ever better stand-ins, until one's own error turns out to be negligible."""
    may_share = task.method.is_iterative and task.solver != "direct"
    if may_share and is_long(task.plant.order, task.order, task.options):
        prepare_workers(solved)  # they import their libraries while the plant is being decomposed
    for setting in promising_settings(task):
        try:
            fit = Fit(setting, _outcome(setting, task))
        except np.linalg.LinAlgError as error:
            raise RelmorError(
                f"{task.method.label} broke down in round-off ({error}); try another method"
            ) from error
        if not fit.stand_in_error:
            break
        if (best := fit.outcome.best) and not task.objective.is_plain:
            task = replace(task, options=replace(task.options, earlier=(best.rom,)))
    return fit


def promising_settings(task: Task) -> Iterator[Setting]:
    """Yield those whose stand-in looks accurate enough by a quick estimate, and the last of all."""
    is_promising = False
    for stand_in in stand_ins(task.fitted, task.solver.replace("direct", "auto"), task.order):
        setting = Setting(task, stand_in)
        if is_promising := _is_promising(setting):
            yield setting
    if not is_promising:
        yield setting


def _is_promising(setting: Setting) -> bool:
    method = setting.task.method
    stand_in = setting.stand_in
    if not (stand_in.is_surrogate or method.is_iterative):
        return True
    problem = replace(setting.problem.plain(), direct=None)
    own = stand_in.error(problem.eps if method.is_relative else None, problem.objective)
    order = setting.task.order - stand_in.kept_poles.size
    if not own or order >= len(stand_in.poles):
        return not own
    criterion = Multiplicative if method.is_relative else Additive

    def preview() -> float:
        origin, start = next(starts(problem, max(order, 1), 0))
        return run_from(criterion(problem), origin, start, _PREVIEW).error

    error = problem.once(("preview", order, criterion, problem.eps, problem.floor), preview)
    if setting.task.objective.passband_gain and not stand_in.is_surrogate:
        # The error that is reported is then no minimum, and a better decomposition is at hand.
        return own <= _ACCURACY_OF_TRUNCATION * error
    return own <= _accuracy(setting.task) * error


def _accuracy(task: Task) -> float:
    return _ACCURACY_OF_SEARCH if task.method.is_iterative else _ACCURACY_OF_TRUNCATION


def _outcome(setting: Setting, task: Task) -> Outcome:
    problem = setting.problem
    order = free_states(setting.stand_in, task.order)
    stable = problem.stand_in.stable
    if problem.direct and order < task.order:
        raise RelmorError("the solver 'direct' needs a stable plant")
    if not stable.order:
        return Outcome(stable)
    if stable.order <= max(LARGEST_SMALL_ORDER * (not setting.stand_in.is_surrogate), 4 * order):
        # No iteration can find poles that are not there; what is there needs no reducing.
        minimal = stable_leading(hankel_balanced(problem)[0], stable.order)
        if minimal.order <= order and (task.method.is_iterative or not minimal.order):
            return Outcome(minimal)
    if problem.dc is not None and not task.objective.has_free_D and order < len(problem.dc):
        least = task.order - order + len(problem.dc)
        raise RelmorError(f"match_dc needs an order of at least {least} here")
    if not order:
        return Outcome(stable.leading(0), _static_gain(problem))
    options = replace(task.options, initial=setting.oriented(task.options.initial))
    return task.method.solve(problem, order, options)


def _static_gain(problem: Problem) -> Array | float:
    """Return the constant of a model with no stable state, which keeps D or the DC gain."""
    if problem.dc is not None or not problem.objective.has_free_D:
        return 0.0 if problem.dc is None else problem.dc
    # A sampled model's D is its value at s = 1.
    point = np.full(1, bool(problem.stand_in.dt), complex)
    return problem.stand_in.operator.response(point)[0].real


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


@np.errstate(all="ignore")
def _error(grid: Samples, reduced: Array | float, is_relative: bool) -> float:
    try:
        R = grid.relative(reduced + 0 * grid.stable) if is_relative else grid.stable - reduced
    except np.linalg.LinAlgError:
        return 0.0  # no stand-in's error is small beside one that cannot be computed
    return p_norm(R * grid.objective.weight(grid.rule.omega), grid.shares, grid.objective.power)
