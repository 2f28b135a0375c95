"""One reduced model with its measurements, and how it is cached."""

import json
import time
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from relmor.analysis.norms import relative_error
from relmor.errors import AccuracyWarning, ConvergenceWarning
from relmor.files import write_text
from relmor.models.loading import load, save
from relmor.models.system import System
from relmor.reduction.entry import reduce
from relmor.reduction.result import Attempt


def criterion_of(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the norm and the band among arguments of `reduce`, unless they are the defaults."""
    criterion = {"norm": options.get("norm"), "band": options.get("band")}
    return {key: value for key, value in criterion.items() if value not in (None, "h2")}


@dataclass(frozen=True)
class Record:
    """What the tables and figures need to know of one reduction."""

    rom: System
    order: int
    """The order asked for."""
    error: float
    """Of ``Hr⁻¹ (H − Hr)``, in the norm and band that `compute` was given."""
    uncertainty: float
    converged: bool
    history: list[float]
    attempts: list[Attempt]
    notes: list[str]
    seconds: float
    """For the reduction alone, less whatever the plant had already been through."""
    peak: float
    """Of ``H⁻¹ (H − Hr)``."""
    peak_frequency: float | None

    @classmethod
    def compute(
        cls, plant: System, order: int, method: str, criterion: Mapping[str, Any], /, **options: Any
    ) -> "Record":
        """Reduce and measure. What `reduce` would warn of is kept for the tables to show."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            warnings.simplefilter("ignore", AccuracyWarning)
            begun = time.perf_counter()
            result = reduce(plant, order, method, **options)
            seconds = time.perf_counter() - begun
            if criterion == criterion_of(options) and options.get("crossover") is None:
                error = result.error
            else:
                error = relative_error(result.plant, result.rom, result.eps, **criterion)
            peak = relative_error(plant, result.rom, result.eps, kind="rel", norm="hinf")
        notes = [*result.notes, *filter(None, [error.reason])]
        history, attempts = list(result.history), list(result.attempts)
        return cls(
            result.rom, order, error.value, error.uncertainty,
            result.converged, history, attempts, notes, seconds, peak.value, peak.frequency,
        )  # fmt: skip

    @classmethod
    def read(cls, path: Path) -> "Record | None":
        """Return the record cached at `path`, unless it is missing or damaged."""
        try:
            values = json.loads(path.read_text())
            values["attempts"] = [Attempt(*attempt) for attempt in values["attempts"]]
            return cls(load(path.with_suffix(".mat")), **values)
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def write(self, path: Path) -> None:
        """Cache the record as JSON, with the model in a .mat file beside it."""
        path.parent.mkdir(parents=True, exist_ok=True)
        save(self.rom, path.with_suffix(".mat"))
        values = {field.name: getattr(self, field.name) for field in fields(self)[1:]}
        write_text(path, json.dumps(values, default=lambda number: number.item()))
