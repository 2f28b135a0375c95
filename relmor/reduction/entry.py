"""`reduce`, the one entry to all methods: check, pose, solve and judge."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from math import inf
from typing import Any

from relmor.analysis.measure import ROUND_OFF_ERROR
from relmor.errors import AccuracyWarning, RelmorError, positive_number, quiet, true_or_false, warn
from relmor.frequency.objective import checked_band
from relmor.parallel.threads import blas_threads
from relmor.plant.gain import rough_stand_in
from relmor.progress import Bar
from relmor.reduction.catalogue import METHODS, AnyMethod, method_of
from relmor.reduction.filters import filter_delay, minimum_phase_form
from relmor.reduction.judge import fewer_states, judged
from relmor.reduction.measured import reduce_measured
from relmor.reduction.own_method import UnusableModel, reduce_by_function
from relmor.reduction.request import (
    Request,
    check_options,
    check_order,
    checked_objective,
    is_measured,
    posed,
)
from relmor.reduction.result import Reduction
from relmor.reduction.solve import solved
from relmor.search.options import Options
from relmor.search.orders import lowest_order
from relmor.summary import Kind, Note
from relmor.systems.convert import as_plant, as_system

LARGEST_ORDER = 200
"""That a tolerance may choose."""
_ORDERS_FOR_LOOP = 3  # to try in all: a pair of poles takes two


def reduce(
    plant: Any,
    order: int | None = None,
    method: AnyMethod = "optimal",
    *,
    norm: str | None = None,
    band: Any = None,
    crossover: float | None = None,
    match_dc: bool = False,
    feedthrough: bool = False,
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
    reduced model is stable, and in continuous time it has the plant's own D, unless `feedthrough`.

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
        "h2" (the default), or "hinf" for the least peak. Like the next four, only for "optimal".
    band
        ``(low, high)`` in rad/s: be accurate only there.
    crossover
        Minimise the robust stability measure for the loop ``crossover / s``.
    match_dc
        Keep the steady-state gain exactly.
    feedthrough
        Fit D too, as is always done for sampled models and measured responses. `eps` is then a
        floor. Without a band that ends, the norm is "hinf".
    minimum_phase
        Fit the minimum-phase form of an FIR filter, which has the same magnitude.
    delay
        The samples to take off an FIR filter's front. By default its leading silence. For a
        measured response in continuous time, the seconds to take off.
    eps
        The gain below which relative accuracy stops mattering. A number stands for a missing D, as
        in the paper, and "optimal" returns the exact optimum of the norm. With a `Floor`, it keeps
        the steady state, and follows the Bode plot down to that gain. If `eps` is left out,
        "optimal" takes the lowest `Floor` that the order allows, with the channels brought to like
        sizes. Otherwise the default is 1e-5 of the plant's peak gain, or 20 times an FIR filter's
        stop band.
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
    plant = as_plant(plant)
    chosen = method_of(method)
    initial, weight = (None if model is None else as_system(model) for model in (initial, weight))
    options = Options(seed, starts, exchanges, max_steps, initial, weight)
    check_options(plant, chosen, solver, options)
    band = checked_band(band, plant.dt)
    objective = checked_objective(plant, chosen, norm, band, crossover, match_dc, feedthrough)
    tol = None if tol is None else positive_number("tol", tol)
    by_samples = is_measured(plant, chosen.name)
    bar = Bar(desc=chosen.name, unit="run", leave=False, disable=not progress)

    def report(done: int, total: int, error: float) -> None:
        bar.n = done
        bar.total = total
        bar.set_postfix_str(f"error {error:.4g}")

    def reduce_to(request: Request, order: int) -> Reduction:
        bar.set_description(f"{request.method.name}, order {order}")
        return (_for_loop if crossover else _to_order)(request, order)

    with bar, blas_threads(0 if by_samples else plant.order, solver):
        check_order(plant, order, tol, initial)
        order = order and int(order)
        if true_or_false("minimum_phase", minimum_phase):
            plant = minimum_phase_form(plant)
            delay = 0 if delay is None else delay
        delay = delay if by_samples else filter_delay(plant, delay)
        options = replace(options, report=report)
        request = Request(plant, delay, chosen, objective, band, solver, options, tol, eps)
        if by_samples:
            result = reduce_measured(request, order)
        else:
            result = reduce_to(request, order) if order else _to_tolerance(request, reduce_to)
        if not result.is_stable:
            words = "the reduced model is unstable, or stable only within round-off"
            result = result.noting(Note(f"{words}; try another order", Kind.UNSTABLE))
    if not result.converged:
        warn(result.notes[0])
    if result.warning:
        warn(result.warning, AccuracyWarning)
    return result


def _to_order(request: Request, order: int) -> Reduction:
    task = posed(request, order)
    return reduce_by_function(task) if task.method.function else judged(solved(task))


def _for_loop(request: Request, order: int) -> Reduction:
    """If every good fit at this order has a zero that rules out the loop, take a lower one."""
    results = []
    refusals = []
    for lower in range(order, max(order - _ORDERS_FOR_LOOP, 0), -1):
        try:
            results.append(_to_order(request, lower))
        except RelmorError as refusal:
            refusals.append(refusal)
        if results and results[-1].error.value < inf:
            break
    if not results:
        raise refusals[0]
    best = min(results, key=lambda result: result.error.value)
    notes = fewer_states(best.requested_order, order, "more states gave no loop")
    return best.changed(requested_order=order).noting(*notes)


def _to_tolerance(request: Request, reduce_to: Callable[[Request, int], Reduction]) -> Reduction:
    """Guess the order with BST, which is cheap, and then adjust it for the method itself."""
    task = posed(request, 1)
    plant = task.fitted
    least = min(plant.D.shape) * (request.objective.match_dc and not task.objective.has_free_D)
    lowest = max(min(rough_stand_in(plant).kept_poles.size + least, plant.order), 1)
    orders = range(lowest, max(min(plant.order, LARGEST_ORDER), lowest) + 1)
    solver = request.solver.replace("direct", "auto")
    by_bst = replace(request, method=METHODS["bst"], solver=solver, given_eps=task.eps)
    guess = lowest
    with suppress(RelmorError):
        guess = _lowest(by_bst, reduce_to, orders, guess).rom.order
    result = _lowest(request, reduce_to, orders, guess)
    error = result.error
    if not error.is_accurate and error.uncertainty > ROUND_OFF_ERROR:
        warn(f"the error is only known as {error}")
    if request.tol and error.value > request.tol:
        words = f"the tolerance {request.tol:g} cannot be met: the lowest error found is {error}"
        return result.noting(Note(words, Kind.SHORTFALL))
    return result


def _lowest(
    request: Request, reduce_to: Callable[[Request, int], Reduction], orders: range, guess: int
) -> Reduction:
    """Return the result of the lowest order that meets the tolerance, or else the best one."""
    results: dict[int | None, Reduction] = {}
    refusals: list[RelmorError] = []

    def passes(result: Reduction) -> bool:
        is_far_off = request.is_default and result.warning
        return result.error.value <= (request.tol or 0) and not is_far_off

    def will_do(order: int) -> bool:
        # What is wrong with an order that is then discarded is of no interest.
        with quiet():
            try:
                results[order] = result = reduce_to(request, order)
            except UnusableModel:
                raise
            except RelmorError as refusal:  # of one order, which says nothing of the others
                refusals.append(refusal)
                return False
            has_run_out = result.rom.order < order and not result.crossover
            return passes(result) or has_run_out

    found = results.get(lowest_order(will_do, orders, guess))
    if not results:
        raise refusals[0]
    if found and passes(found):
        return found
    return min(results.values(), key=lambda result: result.error.value)
