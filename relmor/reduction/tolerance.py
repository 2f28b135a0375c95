"""The lowest order that meets a tolerance on the relative error."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache

from relmor.analysis.measure import ROUND_OFF_ERROR
from relmor.errors import RelmorError, quiet, warn
from relmor.reduction.own_method import UnusableModel
from relmor.reduction.result import Reduction

LARGEST_ORDER = 200


def reduce_to_tolerance(
    reduce_to: Callable[[int], Reduction],
    estimate: Callable[[int], Reduction],
    tol: float,
    orders: range,
    limits_peak: bool,
) -> Reduction:
    """Find the order with the cheap method `estimate`, then adjust it for the method itself.

    The error is assumed to fall with the order. Where it does not, a lower order may also do.
    With `limits_peak`, a model that is far off somewhere does not meet any tolerance.
    """
    guess = orders[0]
    with suppress(RelmorError):
        guess = _lowest(estimate, tol, orders, guess, False).rom.order
    result = _lowest(reduce_to, tol, orders, max(guess, orders[0]), limits_peak)
    error = result.error
    if not error.is_accurate and error.uncertainty > ROUND_OFF_ERROR:
        warn(f"the error is only known as {error}")
    if error.value <= tol:
        return result
    note = f"the tolerance {tol:g} cannot be met: the lowest error found is {error}"
    return result.noting([note])


def _lowest(
    reduce_to: Callable[[int], Reduction], tol: float, orders: range, guess: int, limits_peak: bool
) -> Reduction:
    """Gallop away from `guess` until the answer is bracketed, then bisect."""
    results: dict[int, Reduction] = {}
    refusals: list[RelmorError] = []

    def passes(result: Reduction) -> bool:
        return result.error.value <= tol and not (limits_peak and result.warning)

    @cache
    def is_enough(order: int) -> bool:
        # What is wrong with an order that is then discarded is of no interest.
        with quiet():
            try:
                results[order] = result = reduce_to(order)
            except UnusableModel:
                raise
            except RelmorError as refusal:  # of one order, which says nothing of the others
                refusals.append(refusal)
                return False
            has_run_out = result.rom.order < order and not result.crossover
            return passes(result) or has_run_out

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
    if not results:
        raise refusals[0]
    if passing in results and passes(results[passing]):
        return results[passing]
    return min(results.values(), key=lambda result: result.error.value)
