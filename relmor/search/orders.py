"""The search for the lowest order that will do."""

from collections.abc import Callable


def lowest_order(will_do: Callable[[int], bool], orders: range, guess: int) -> int | None:
    """Gallop away from `guess` until the answer is bracketed, then bisect; None if there is none.

    A higher order is assumed to do wherever a lower one does. No order is tried twice.
    """
    failing = orders.start - 1
    passing = orders.stop
    order = min(max(guess, orders.start), orders.stop - 1)
    stride = 1
    while passing - failing > 1:
        if will_do(order):
            passing = order
            order -= stride
        else:
            failing = order
            order += stride
        stride *= 2
        if not failing < order < passing:
            order = (failing + passing) // 2
    return passing if passing in orders else None
