"""One reduced model with its measurements, and how it is cached."""

import json
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any

from relmor.analysis.measure import ErrorNorm
from relmor.analysis.norms import relative_error
from relmor.errors import RelmorError, quiet
from relmor.files import write_text
from relmor.io.loading import load, save
from relmor.reduction.catalogue import Method
from relmor.reduction.entry import reduce
from relmor.reduction.filters import without_delay
from relmor.reduction.result import Attempt, Reduction
from relmor.reduction.values import lower_limit
from relmor.systems.convert import as_system
from relmor.systems.system import System


class MethodFailed(RelmorError):
    """A user's method raised, or gave an unstable model. Its cell says so, in one `word`."""

    def __init__(self, word: str, reason: str) -> None:
        super().__init__(reason)
        self.word = word


def criterion_of(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the norm and the band among arguments of `reduce`, unless they are the defaults."""
    criterion = {"norm": options.get("norm"), "band": options.get("band")}
    return {key: value for key, value in criterion.items() if value not in (None, "h2")}


@dataclass(frozen=True)
class Record:
    """What the tables and figures need to know of one reduction."""

    plant: System
    rom: System
    eps: float
    """With which it is measured."""
    order: int
    """The order asked for."""
    band: Sequence[float] | None
    delay: int
    """The samples that were taken off a filter's front."""
    error: float
    """Of ``Hr⁻¹ (H − Hr)``, in the norm and band that `compute` was given."""
    uncertainty: float
    converged: bool
    history: list[float]
    attempts: list[Attempt]
    notes: list[str]
    seconds: float
    """This process's CPU time for the reduction, less what the plant had already been through."""
    accuracy: str
    """For a model that follows the gain only down to a floor of its own: how well, in words."""

    @classmethod
    def compute(
        cls,
        plant: System,
        order: int,
        method: Method,
        criterion: Mapping[str, Any],
        /,
        **options: Any,
    ) -> "Record":
        """Reduce, and measure by the `eps`, `norm` and `band` of the criterion.

        What `reduce` would warn of is kept for the tables to show.
        """
        with quiet():
            begun = time.process_time()
            result = reduce(plant, order, _guarded(method), **options)
            seconds = time.process_time() - begun
            if method.function and not result.is_stable:
                raise MethodFailed("unstable", f"the model from {method.name} is unstable")
            accuracy = result.peak_in_words if result.gain_range and not result.warning else ""
            error, reported = result.error, criterion_of(options) | {"eps": options["eps"]}
            if criterion != reported or result.crossover:
                error = relative_error(result.plant, result.rom, delay=result.delay, **criterion)
        notes = [*result.notes, *filter(None, [error.reason])]
        history, attempts = list(result.history), list(result.attempts)
        return cls(
            plant, result.rom, criterion["eps"], order, criterion.get("band"), result.delay,
            error.value, error.uncertainty, result.converged, history, attempts, notes, seconds,
            accuracy,
        )  # fmt: skip

    @cached_property
    def peak(self) -> ErrorNorm:
        """The peak of ``H⁻¹ (H − Hr)`` within `band`."""
        with quiet():
            return relative_error(
                self.plant, self.rom, self.eps,
                kind="rel", norm="hinf", band=self.band, delay=self.delay,
            )  # fmt: skip

    @cached_property
    def lower_limit(self) -> float | None:
        """The peak, over all frequencies, that no model of this order can beat."""
        return lower_limit(without_delay(self.plant, self.delay), self.order, self.eps)

    @classmethod
    def read(cls, path: Path, plant: System, eps: float) -> "Record | None":
        """Return the record of `plant` that is cached at `path`, unless missing or damaged."""
        try:
            values = json.loads(path.read_text())
            values["attempts"] = [Attempt(*attempt) for attempt in values["attempts"]]
            return cls(plant, load(path.with_suffix(".mat")), eps, **values)
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def write(self, path: Path) -> None:
        """Cache the record as JSON, with the model in a .mat file beside it."""
        path.parent.mkdir(parents=True, exist_ok=True)
        save(self.rom, path.with_suffix(".mat"))
        values = {field.name: getattr(self, field.name) for field in fields(self)[3:]}
        write_text(path, json.dumps(values, default=lambda number: number.item()))


def _guarded(method: Method) -> Method | str:
    """Return our method's name, or a user's method that raises nothing but MethodFailed."""
    if not (function := method.function):
        return method.name

    def guarded(plant: Any, order: int) -> System:
        try:
            model = function(plant, order)
        except (Exception, SystemExit) as error:
            cause = " ".join(f"{type(error).__name__}: {error}".split()).rstrip(".:")
            raise MethodFailed("failed", f"the function {method.name} raised {cause}") from error
        try:
            return as_system(model.rom if isinstance(model, Reduction) else model)
        except RelmorError as error:  # such as NaN, where an iteration has diverged
            raise MethodFailed(
                "failed", f"the function {method.name} gave no model: {error}"
            ) from error

    return method._replace(function=guarded)
