"""What a reduction returns."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from relmor.analysis.measure import ErrorNorm
from relmor.analysis.norms import relative_error
from relmor.models.system import System
from relmor.reduction.stationarity import stationarity


class Attempt(NamedTuple):
    """One run of an iterative method."""

    origin: str
    """Its start: "initial", "bst", "dominant poles", "dominant zeros", "random" or "exchange"."""
    error: float
    """The lowest value of the method's own criterion."""
    converged: bool
    history: tuple[float, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Reduction:
    """A reduced model, and how it was found. `error` and `stationarity` are computed when read."""

    plant: System
    rom: System
    """The reduced model, with the plant's own D."""
    method: str
    requested_order: int
    """More than ``rom.order`` if the plant has fewer states above round-off."""
    eps: float
    """The value that stood for D where D has no gain."""
    converged: bool
    """False if anything fell short; `notes` then says what."""
    history: tuple[float, ...] = ()
    """The method's own criterion at each step of the best run. Empty for BT and BST."""
    attempts: tuple[Attempt, ...] = ()
    notes: tuple[str, ...] = ()
    """What was kept, removed or assumed."""

    @cached_property
    def error(self) -> ErrorNorm:
        """The H2 norm of the relative error, measured against the plant."""
        return relative_error(self.plant, self.rom, self.eps)

    @cached_property
    def stationarity(self) -> float:
        """How far the optimality conditions are from holding: 0 if they do, and at most 1."""
        return stationarity(self.plant, self.rom, self.eps)

    def __repr__(self) -> str:
        status = "converged" if self.converged else "not converged"
        return f"Reduction({self.method}, order {self.rom.order} of {self.plant.order}, {status})"
