"""The weight that makes the peak of the relative error a loop's robust stability measure."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from relmor.control.blocks import control_sensitivity
from relmor.errors import RelmorError
from relmor.linalg.arrays import Array
from relmor.linalg.block import Block
from relmor.linalg.modal import Modal
from relmor.linalg.realization import Operator
from relmor.paper.loop_shaping import quick_design
from relmor.plant.stand_in import quickest
from relmor.search.problem import Problem

_SLOWER = 2  # how much slower than any of the plant's a right-half-plane zero may be


@dataclass(frozen=True)
class LoopWeight:
    """``T = (I + K G)^-1 K G``, for the controller K that loop shaping gives G."""

    G: Block
    K: Block

    def __call__(self, s: Array) -> Array:
        G, K = (model.response(s) + D for model, D in self._models)
        return control_sensitivity(G, K) @ G

    @cached_property
    def _models(self) -> list[tuple[Operator, Array]]:
        return [(quickest(block.system), block.D) for block in (self.G, self.K)]


def for_loop(problem: Problem, rom: Modal | None) -> Problem | None:
    """Return `problem` with the weight of `rom`'s loop, or None if that loop is of no use.

    Without `rom`, the weight is that of any stable, minimum-phase model.
    """
    crossover = problem.objective.crossover
    assert crossover
    if rom is None:
        G = Block.static(np.eye(len(problem.D)))
    else:
        G = problem.divisor(rom.realization())
        # A slow zero of its own would lower the measure only by slowing the loop down.
        zeros = problem.once(
            ("plant's zeros", problem.eps), lambda: problem.zeros(problem.stand_in.stable)
        )
        allowed = min(crossover, _slowest_unstable(zeros) / _SLOWER)
        if _slowest_unstable(problem.zeros(rom.realization())) < allowed:
            return None
    try:
        return replace(problem, weigh=LoopWeight(G, quick_design(G, crossover).controller))
    except RelmorError:
        return None


def _slowest_unstable(zeros: Array) -> float:
    return float(abs(zeros[zeros.real > 0]).min(initial=np.inf))
