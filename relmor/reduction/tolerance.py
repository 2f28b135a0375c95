"""The lowest order that meets a tolerance on the relative error."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache

from relmor.errors import RelmorError
from relmor.reduction.result import Reduction

LARGEST_ORDER = 200


def reduce_to_tolerance(
    reduce_to: Callable[[int], Reduction],
    scout: Callable[[int], Reduction],
    tol: float,
    orders: range,
) -> Reduction:
    """Find the order with the cheap `scout`, then adjust it for the method itself.

    The error is assumed to fall with the order. Where it does not, a lower order may also do.
    """
    guess = orders[0]
    with suppress(RelmorError):
        guess = _lowest(scout, tol, orders, guess).rom.order
    result = _lowest(reduce_to, tol, orders, max(guess, orders[0]))
    if result.error.value <= tol:
        return result
    note = f"the tolerance {tol:g} cannot be met: the lowest error found is {result.error}"
    return replace(result, converged=False, notes=(note, *result.notes))


def _lowest(
    reduce_to: Callable[[int], Reduction], tol: float, orders: range, guess: int
) -> Reduction:
    """Gallop away from `guess` until the answer is bracketed, then bisect."""
    results: dict[int, Reduction] = {}

    @cache
    def is_enough(order: int) -> bool:
        results[order] = reduce_to(order)
        return results[order].error.value <= tol or results[order].rom.order < order

    failing, passing = orders[0] - 1, orders[-1] + 1
    order, stride = guess, 1
    while passing - failing > 1:
        if is_enough(order):
            passing, order = order, order - stride
        else:
            failing, order = order, order + stride
        stride *= 2
        if not failing < order < passing:
            order = (failing + passing) // 2
    if passing in results and results[passing].error.value <= tol:
        return results[passing]
    return min(results.values(), key=lambda result: result.error.value)
