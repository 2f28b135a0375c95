"""Factors that bring a plant's channels to like sizes, so that their units do not matter."""

from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from relmor.linalg.arrays import Array, nonzero
from relmor.systems.frequency_data import FrequencyData
from relmor.systems.system import System

Model = TypeVar("Model", System, FrequencyData)

_SWEEPS = 400  # enough wherever the couplings reach a tenth
_SETTLED = 1e-6


@dataclass(frozen=True)
class Scales:
    """The scaled plant is ``diag(outputs) H diag(inputs)``. False if nothing is scaled."""

    outputs: tuple[float, ...] = (1.0,)
    inputs: tuple[float, ...] = (1.0,)

    @classmethod
    def of(cls, gains: Array) -> "Scales":
        """Return the factors that give all rows of these gains one norm, and all columns too.

        Sinkhorn's iteration finds them, whatever the units were. It does not settle if the channels
        are hardly coupled: a small gain could then be an output's doing or an input's. In that case
        the outputs are scaled first, so that each is accurate in the inputs' own units.
        """
        squares = gains**2
        rows = 1 / nonzero(squares.sum(axis=1))
        first = rows
        for _ in range(_SWEEPS):
            previous = rows
            rows = 1 / nonzero(squares @ (1 / nonzero(rows @ squares)))
            change = (rows / previous)[squares.any(axis=1)]
            if change.max(initial=0) <= (1 + _SETTLED) * change.min(initial=np.inf):
                break
        else:
            rows = first
        columns = 1 / nonzero(rows @ squares)
        return cls(_factors(rows, squares.any(axis=1)), _factors(columns, squares.any(axis=0)))

    def __bool__(self) -> bool:
        return bool((self.matrix != 1).any())

    @property
    def matrix(self) -> Array:
        """The factor of each entry."""
        return np.outer(self.outputs, self.inputs)

    def inverse(self) -> "Scales":
        """Return the scales that undo these."""
        return Scales(tuple(1 / x for x in self.outputs), tuple(1 / x for x in self.inputs))

    def applied(self, H: Model) -> Model:
        """Return the scaled model or response."""
        if not self:
            return H
        if isinstance(H, FrequencyData):
            return H.with_values(self.matrix * H.values)

        def scaled() -> System:
            B = H.B * self.inputs
            C = (H.C.T * self.outputs).T
            return System(H.A, B, C, self.matrix * H.D, H.E, name=H.name, dt=H.dt)

        return H.cache.once(self, scaled)


def _factors(squares: Array, is_present: Any) -> tuple[float, ...]:
    """The loudest channel keeps its unit, as does one that has no gain."""
    least = squares[is_present].min(initial=np.inf)
    return tuple(np.sqrt(np.where(is_present, squares / least, 1)).tolist())
