"""One reduced model with its measurements, and how it is cached."""

import json
import time
import warnings
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from relmor.errors import ConvergenceWarning
from relmor.files import write_text
from relmor.models.loading import load, save
from relmor.models.system import System
from relmor.reduction.entry import reduce
from relmor.reduction.result import Attempt


@dataclass(frozen=True)
class Record:
    """What the tables and figures need to know of one reduction."""

    rom: System
    order: int
    """The order asked for."""
    error: float
    uncertainty: float
    converged: bool
    history: list[float]
    attempts: list[Attempt]
    notes: list[str]
    seconds: float
    """For the reduction alone, less whatever the plant had already been through."""

    @classmethod
    def compute(cls, plant: System, order: int, method: str, **options: Any) -> "Record":
        """Reduce and measure. What `reduce` would warn of is kept for the tables to show."""
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            begun = time.perf_counter()
            result = reduce(plant, order, method, **options)
            seconds = time.perf_counter() - begun
            error = result.error
        notes = [*result.notes, *filter(None, [error.reason])]
        history, attempts = list(result.history), list(result.attempts)
        return cls(
            result.rom, order, error.value, error.uncertainty,
            result.converged, history, attempts, notes, seconds,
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
