"""Factors that bring a plant's channels to like sizes."""

from dataclasses import dataclass

import numpy as np

from relmor.control.obstacles import responses_near
from relmor.linalg.block import Block
from relmor.linalg.realization import Realization
from relmor.systems.system import System

_ALIKE = 10  # channels within this ratio have nothing to gain


@dataclass(frozen=True)
class Scales:
    """The scaled plant is ``diag(outputs) H diag(inputs)``. False if nothing is scaled."""

    outputs: tuple[float, ...] = (1.0,)
    inputs: tuple[float, ...] = (1.0,)

    @classmethod
    def of(cls, plant: System, crossover: float) -> "Scales":
        """Give each output, and then each input, a largest gain of one near the crossover."""
        gains = np.median(abs(responses_near(plant, crossover)), axis=0)
        if not (gains.any(axis=0).all() and gains.any(axis=1).all()):
            return cls()
        outputs = 1 / gains.max(axis=1)
        inputs = 1 / (outputs[:, None] * gains).max(axis=0)
        if max(outputs.max() / outputs.min(), inputs.max()) < _ALIKE:
            return cls()
        return cls(tuple(outputs.tolist()), tuple(inputs.tolist()))

    def __bool__(self) -> bool:
        return self != Scales()

    def inverse(self) -> "Scales":
        """Return the scales that undo these."""
        return Scales(*(tuple(1 / x for x in side) for side in (self.outputs, self.inputs)))

    def plant(self, H: System) -> System:
        """Return the scaled plant."""
        if not self:
            return H
        rows, columns = np.c_[list(self.outputs)], np.array(self.inputs)
        return System(H.A, H.B * columns, rows * H.C, rows * H.D * columns, H.E, name=H.name)

    def controller(self, K: Block) -> Block:
        """Return the controller that does to the plant what K does to the scaled one."""
        (A, B, C), rows, columns = K.system, np.c_[list(self.inputs)], np.array(self.outputs)
        return Block(Realization(A, B * columns, rows * C), rows * K.D * columns)
