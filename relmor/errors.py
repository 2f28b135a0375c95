"""What relmor raises and warns, and the checks of arguments that recur."""

import numbers
from collections.abc import Collection
from math import inf


class RelmorError(ValueError):
    """A model, file or argument that relmor cannot work with; the message names the cause."""


class ConvergenceWarning(RuntimeWarning):
    """A result that is usable, but did not reach the accuracy that was asked for."""


class AccuracyWarning(RuntimeWarning):
    """A model that is right in its own norm, but more than 100% off at some frequency."""


def one_of(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse a `value` that is not among the `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise RelmorError(f"{name} must be one of {', '.join(choices)}; not {value!r}")


def whole_number(name: str, value: object, least: int) -> int:
    """Return `value` as an int, if it is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise RelmorError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def true_or_false(name: str, value: object) -> bool:
    """Return `value` as a bool, if it is one."""
    if not (hasattr(value, "__bool__") and getattr(value, "ndim", 0) == 0 and value in (0, 1)):
        raise RelmorError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def positive_number(name: str, value: object) -> float:
    """Return `value` as a float, if it is positive and finite."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < inf:
        raise RelmorError(f"{name} must be a positive number, not {value!r}")
    return float(value)
