"""One reduction to a given order: fit, look at the worst error, and account for it all."""

from dataclasses import replace
from math import inf, sqrt

from numpy.linalg import LinAlgError

from relmor.errors import RelmorError
from relmor.frequency.relative import Floor
from relmor.plant.gain import choose_eps
from relmor.reduction import notes
from relmor.reduction.driver import Fit, fit
from relmor.reduction.floor import bode_objective
from relmor.reduction.own_method import reduce_by_function
from relmor.reduction.request import Request
from relmor.reduction.result import Reduction
from relmor.reduction.worst_error import worst_error

_MOST_POLES_SEARCHED = 1600
_LOWER_ORDERS = 3  # to try in all: a pair of poles takes two
_FAR_OFF_ABOVE_FLOOR = 0.3 / sqrt(2)  # 30% where the gain is at the floor


def reduce_to_order(request: Request, order: int, eps: float) -> Reduction:
    """Reduce the request's plant to `order` states."""
    if request.method.function:
        return reduce_by_function(request, order, eps)
    try:
        return (_for_loop if request.objective.crossover else _by_search)(request, order, eps)
    except LinAlgError as error:
        raise RelmorError(
            f"{request.method.label} broke down in round-off ({error}); try another method"
        ) from error


def _by_search(request: Request, order: int, eps: float) -> Reduction:
    has_floor, is_peak = isinstance(eps, Floor), request.objective.norm == "hinf"
    if has_floor and request.method.takes_objective:
        request = replace(request, objective=bode_objective(request, order))
    best = fit(request, order, eps)
    result = _result(request, best, order, eps)
    # A tolerance on the peak says how far off the user allows a model to be.
    limit = max(_FAR_OFF_ABOVE_FLOOR, 2 * is_peak * (request.tol or 0)) if has_floor else 1
    if worst_error(best, limit).gain <= limit:
        return result
    # To find the very worst frequency on a large Schur form would take seconds.
    worst = worst_error(best, inf if len(best.stand_in.poles) <= _MOST_POLES_SEARCHED else limit)
    return result.noting(warning=notes.high_peak(request, best, worst) * (worst.gain > limit))


def _for_loop(request: Request, order: int, eps: float) -> Reduction:
    """If every good fit at this order has a zero that rules out the loop, take a lower one."""
    results, refusals = [], []
    for lower in range(order, max(order - _LOWER_ORDERS, 0), -1):
        try:
            results.append(_result(request, fit(request, lower, eps), order, eps))
        except RelmorError as refusal:
            refusals.append(refusal)
        if results and results[-1].error.value < inf:
            break
    if not results:
        raise refusals[0]
    result = min(results, key=lambda result: result.error.value)
    # Away from the loop, the relative error is free to be large.
    warning = (
        f"the robust stability measure is {result.error}, not below 1, so the loop may be "
        "unstable; try a higher order or a lower crossover"
    )
    return result if result.error.value < 1 else result.noting(warning=warning)


def _result(request: Request, fit: Fit, order: int, eps: float) -> Reduction:
    result = Reduction.of(
        request, fit.rom, order, eps, fit.outcome, kept_poles=fit.stand_in.kept_poles.size
    )
    if isinstance(eps, Floor):
        is_raised = not request.eps_is_given and eps > 1.1 * choose_eps(request.plant, None)
        result = replace(
            result, eps_is_raised=is_raised, gain_range=notes.range_in_words(fit.problem)
        )
    return result.noting(notes.shortfalls(request, fit), notes.remarks(request, fit, order))
