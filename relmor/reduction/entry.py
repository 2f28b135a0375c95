"""`reduce`: the one entry to all methods."""

from dataclasses import replace
from functools import partial
from typing import Any

from relmor.control.obstacles import least_gain
from relmor.errors import (
    AccuracyWarning,
    RelmorError,
    positive_number,
    true_or_false,
    warn,
    whole_number,
)
from relmor.frequency.relative import Floor
from relmor.parallel.threads import blas_threads
from relmor.plant.gain import choose_eps, rough_stand_in
from relmor.plant.measured import choose_floor
from relmor.plant.refinement import LARGEST_SMALL_ORDER
from relmor.progress import Bar
from relmor.reduction.catalogue import METHODS, AnyMethod, method_of
from relmor.reduction.driver import shift_advice
from relmor.reduction.filters import filter_delay, minimum_phase_form
from relmor.reduction.floor import floor_for
from relmor.reduction.measured import is_measured, reduce_measured
from relmor.reduction.request import Request, check_options, checked_objective
from relmor.reduction.result import Reduction
from relmor.reduction.steps import reduce_to_order
from relmor.reduction.tolerance import LARGEST_ORDER, reduce_to_tolerance
from relmor.search.options import Options
from relmor.systems.convert import as_plant, as_system
from relmor.systems.frequency_data import FrequencyData
from relmor.systems.system import System

_EPS_OVER_LOOP_GAIN = 1e-3


def reduce(
    plant: Any,
    order: int | None = None,
    method: AnyMethod = "optimal",
    *,
    norm: str | None = None,
    band: Any = None,
    crossover: float | None = None,
    match_dc: bool = False,
    minimum_phase: bool = False,
    delay: float | None = None,
    eps: float | None = None,
    seed: int = 0,
    tol: float | None = None,
    starts: int | None = None,
    exchanges: int | None = None,
    max_steps: int | None = None,
    initial: Any = None,
    weight: Any = None,
    solver: str = "auto",
    progress: bool = False,
) -> Reduction:
    """Reduce `plant` to `order` states, or to the fewest that meet `tol`.

    Poles that are not stable are kept exactly, and count towards the order. The rest of the
    reduced model is stable, and in continuous time it has the plant's own D.

    Parameters
    ----------
    plant
        A system of relmor, python-control, scipy.signal or pyMOR; or a measured response, as
        python-control's `FrequencyResponseData`.
    method
        "optimal" minimises the relative error ``Hr^-1 (H - Hr)``; see `eps`. "irhmora" is the
        paper's Algorithm 1 for that error, "ifwhmora" aims at ``||W (H - Hr)||``, and "tsia" at
        ``||H - Hr||``. "bt" and "bst" are balanced and balanced stochastic truncation.
        Your own is a function ``mine(plant, order)`` that gets a `System` and returns any model
        with at most that many states; or ``"mine.py:function"``. It also gets each of `eps`,
        `start` and `seed` that it has as a parameter without a default. With `start`, it runs from
        IRHMORA's starts and exchanges, and the model with the least `error` is kept.
    norm
        "h2" (the default), or "hinf" for the least peak. Like the next three, only for "optimal".
    band
        ``(low, high)`` in rad/s: be accurate only there.
    crossover
        Minimise the robust stability measure for the loop ``crossover / s``.
    match_dc
        Keep the steady-state gain exactly.
    minimum_phase
        Fit the minimum-phase form of an FIR filter, which has the same magnitude.
    delay
        The samples to take off an FIR filter's front. By default its leading silence. For a
        measured response in continuous time, the seconds to take off.
    eps
        The gain below which relative accuracy stops mattering. A number stands for a missing D, as
        in the paper, and "optimal" returns the exact optimum of the norm. With a `Floor`, it keeps
        the steady state, and follows the Bode plot down to that gain. If `eps` is left out,
        "optimal" takes the lowest `Floor` that the order allows. Otherwise the default is 1e-5 of
        the plant's peak gain, or 20 times an FIR filter's stop band.
    seed
        Fixes the random starts. The same call always gives the same model.
    tol
        Instead of `order`: the largest acceptable `Reduction.error`.
    starts
        How many starts an iterative method tries: 5, or with `initial` only that one.
    exchanges
        How many times to move a few poles of the best model and iterate again. By default three
        for each start after the first; "optimal" goes on for as long as that gains, but with a
        `Floor` needs none.
    max_steps
        The most steps from one start, and of each descent; 200 by default.
    initial
        A model of the wanted order to start from.
    weight
        The stable W of "ifwhmora". By default the plant's inverse spectral factor.
    solver
        "surrogate" works on an interpolant of the plant whose own error is negligible, and "dense"
        on its Schur form; "auto" chooses by size. "direct" iterates with sparse solves on the
        plant itself, as the paper does.
    progress
        Show a progress bar on standard error.

    Raises
    ------
    RelmorError
        If the model or an argument is not valid, or an option does not apply to the method.

    Warns
    -----
    ConvergenceWarning
        If the result has ``converged=False``.
    AccuracyWarning
        If the model is over 30% off above its `Floor`, or else over 100% off anywhere; with
        `crossover`, if the measure is above 1.

    References
    ----------
    Zulfiqar, Du, Song, Liaquat and Sreeram, "H2 Model Order Reduction: A Relative Error Setting".

    Examples
    --------
    >>> import relmor
    >>> result = relmor.reduce(relmor.load("fom"), 15, "irhmora", eps=1e-3)
    >>> print(result.rom.order, result.converged, f"{result.error:.2e}")
    15 True 2.42e-04
    """
    plant, chosen = as_plant(plant), method_of(method)
    initial, weight = (None if model is None else as_system(model) for model in (initial, weight))
    options = Options(seed, starts, exchanges, max_steps, initial, weight)
    check_options(plant, chosen, solver, options)
    objective, band = checked_objective(plant, chosen, norm, band, crossover, match_dc)
    bar = Bar(desc=chosen.name, unit="run", leave=False, disable=not progress)

    def report(done: int, total: int, error: float) -> None:
        bar.n, bar.total = done, total
        bar.set_postfix_str(f"error {error:.4g}")

    by_samples, options = is_measured(plant, method), replace(options, report=report)
    with bar, blas_threads(0 if by_samples else plant.order, solver):
        _check_target(plant, order, tol, initial)
        order = None if order is None else int(order)
        tol = None if tol is None else positive_number("tol", tol)
        is_given, eps = eps is not None, _first_eps(plant, eps, objective.crossover)
        if true_or_false("minimum_phase", minimum_phase):
            plant, delay = minimum_phase_form(plant), 0 if delay is None else delay
        request = Request(plant, delay, chosen, objective, band, solver, options, tol, is_given)
        if by_samples:
            result = reduce_measured(request, order, eps)
        else:
            request = replace(request, delay=filter_delay(plant, delay))
            result = _reduce_model(request, order, eps, bar)
        if not result.is_stable:
            note = "the reduced model is unstable, or stable only within round-off"
            result = result.noting([f"{note}; try another order"])
    if not result.converged:
        warn(result.notes[0])
    if result.warning:
        warn(result.warning, AccuracyWarning)
    return result


def _reduce_model(request: Request, order: int | None, eps: float, bar: Bar) -> Reduction:
    """Reduce a plant that has matrices, to this order or else to the request's tolerance."""
    is_default = request.method.takes_objective and not (
        request.eps_is_given or request.objective.crossover
    )
    if is_default and request.plant.taps is None:  # a filter's floor comes from its stop band
        eps = Floor(eps) if order is None else floor_for(request, order)

    def reduce_to(request: Request, order: int) -> Reduction:
        bar.set_description(f"{request.method.name}, order {order}")
        return reduce_to_order(request, order, eps)

    if order is not None:
        return reduce_to(request, order)
    assert request.tol
    solver = request.solver.replace("direct", "auto")
    by_bst = partial(reduce_to, replace(request, method=METHODS["bst"], solver=solver))
    return reduce_to_tolerance(
        partial(reduce_to, request), by_bst, request.tol, _orders(request), is_default
    )


def _first_eps(plant: System | FrequencyData, eps: float | None, crossover: float | None) -> float:
    """For a loop, the default must also be small beside the gain at the crossover."""
    if isinstance(plant, FrequencyData):
        return choose_floor(plant, eps)
    chosen = choose_eps(plant, eps)
    if eps is None and crossover and (gain := least_gain(plant, crossover)):
        return min(chosen, float(f"{_EPS_OVER_LOOP_GAIN * gain:.3g}"))
    return float(chosen) if crossover else chosen  # loop shaping inverts Hr + eps, never a floor


def _orders(request: Request) -> range:
    """Return the orders that a tolerance may choose from; the plant's own is one."""
    plant = request.fitted
    least = min(plant.D.shape) if request.objective.match_dc and not plant.dt else 0
    lowest = max(min(rough_stand_in(plant).kept_poles.size + least, plant.order), 1)
    return range(lowest, max(min(plant.order, LARGEST_ORDER), lowest) + 1)


def _check_target(
    plant: System | FrequencyData, order: int | None, tol: float | None, initial: System | None
) -> None:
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
            f"is nothing to reduce{shift_advice(rough_stand_in(plant))}"
        )
    if order >= plant.order:
        raise RelmorError(f"order must be below the model's {plant.order} states, not {order}")
