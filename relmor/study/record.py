"""One reduced model with its measurements, and how it is cached."""

import json
import time
from collections.abc import Iterator, Mapping, Sequence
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
    caveats: list[str]
    """What a table must say beside the error."""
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
            if (
                criterion == criterion_of(options) | {"eps": options["eps"]}
                and not result.crossover
            ):
                error = result.error
            else:
                error = relative_error(result.plant, result.rom, delay=result.delay, **criterion)
        reason = [error.reason] if error.reason else []
        return cls(
            plant=plant,
            rom=result.rom,
            eps=criterion["eps"],
            order=order,
            band=criterion.get("band"),
            delay=result.delay,
            error=error.value,
            uncertainty=error.uncertainty,
            converged=result.converged,
            history=list(result.history),
            attempts=list(result.attempts),
            notes=[*result.notes, *reason],
            caveats=[*reason, *_caveats(result, method)],
            seconds=seconds,
            accuracy=accuracy,
        )

    def measured(self, **criterion: Any) -> ErrorNorm:
        """Return another of its errors, by these arguments of `relmor.relative_error`."""
        criterion.setdefault("eps", self.eps)
        with quiet():
            return relative_error(self.plant, self.rom, delay=self.delay, **criterion)

    @cached_property
    def peak(self) -> ErrorNorm:
        """The peak of ``H⁻¹ (H − Hr)`` within `band`."""
        return self.measured(kind="rel", norm="hinf", band=self.band)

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


def _caveats(result: Reduction, method: Method) -> Iterator[str]:
    if not result.converged:
        best = min(result.attempts, key=lambda run: run.error, default=None)
        has_settled = best is None or best.converged
        yield result.notes[0] if has_settled else "not converged: the best stable iterate"
    if method.function and (lost := sum(not run.converged for run in result.attempts)):
        yield f"{lost} of {len(result.attempts)} runs failed, or gave an unstable model"
    if result.rom.order < result.requested_order:
        why = "" if method.function or result.crossover else ": further states are round-off"
        yield f"order {result.rom.order}{why}"


def _guarded(method: Method) -> Method | str:
    """Return our method's name, or a user's method that raises nothing but MethodFailed."""
    if not (function := method.function):
        return method.name

    def guarded(plant: Any, order: int, **offered: Any) -> System:
        try:
            model = function(plant, order, **offered)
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
