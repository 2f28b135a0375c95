"""What relmor raises and warns, and the checks of arguments that recur."""

import numbers
import sys
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from math import inf
from typing import Any


class RelmorError(ValueError):
    """A model, file or argument that relmor cannot work with; the message names the cause."""


class NoController(RelmorError):
    """No controller was found. `crossover` and `states` are values that work, or None."""

    def __init__(
        self, message: str, crossover: float | None = None, states: int | None = None
    ) -> None:
        super().__init__(message)
        self.crossover = crossover
        self.states = states


class ConvergenceWarning(RuntimeWarning):
    """A result that is usable, but did not reach the accuracy that was asked for."""


class AccuracyWarning(RuntimeWarning):
    """A result that is right by its own measure, but too far off or too fragile to rely on."""


_held: ContextVar[list[Warning] | None] = ContextVar("warnings held back", default=None)


def warn(message: str, category: type[Warning] = ConvergenceWarning) -> None:
    """Warn at the line that called relmor, unless this thread is `quiet`."""
    if (held := _held.get()) is not None:
        held.append(category(message))
        return
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "relmor":
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def quiet() -> Iterator[list[Warning]]:
    """Silence every warning of this thread, and yield the list that collects relmor's own.

    `warnings.catch_warnings` restores the filters that it found. So two threads that use it at
    once can leave the whole process silent.
    """
    held: list[Warning] = []
    token = _held.set(held)
    filters: Any = warnings.filters
    filters.insert(0, ignore := ("ignore", None, _WarningInQuietThread, None, 0))
    try:
        yield held
    finally:
        _held.reset(token)
        with suppress(ValueError):  # the program has reset the filters meanwhile
            filters.remove(ignore)


class _MatchesWhileQuiet(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return _held.get() is not None


class _WarningInQuietThread(Warning, metaclass=_MatchesWhileQuiet):
    """As a filter's category, this matches other libraries' warnings in quiet threads alone."""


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
