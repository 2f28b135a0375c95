"""The weight that turns the relative error into the robust stability measure."""

from dataclasses import dataclass

import numpy as np

from relmor.control.blocks import Block, control_sensitivity
from relmor.control.nominal import nominal_controller
from relmor.errors import RelmorError
from relmor.linalg.arrays import Array
from relmor.linalg.modal import Modal
from relmor.linalg.realization import Realization
from relmor.search.problem import Problem

_SLOWER = 2  # how much slower than any of the plant's a right-half-plane zero may be


@dataclass(frozen=True)
class LoopWeight:
    """``T = (I + K G)^-1 K G``, for the controller K that loop shaping gives G."""

    G: Block
    K: Block

    def __call__(self, s: Array) -> Array:
        G = self.G.response(s)
        return control_sensitivity(G, self.K.response(s)) @ G


def for_loop(problem: Problem, rom: Modal | None) -> Problem | None:
    """Return `problem` with the weight of `rom`'s loop, or None if that loop is of no use.

    Without `rom`, the weight is that of any stable, minimum-phase model.
    """
    crossover, size = problem.objective.crossover, len(problem.D)
    assert crossover
    if rom is None:
        G = Block(
            Realization(np.zeros((0, 0)), np.zeros((0, size)), np.zeros((size, 0))), np.eye(size)
        )
    else:
        G = Block(*problem.divisor(rom.realization()))
        # A slow zero of its own would lower the measure only by slowing the loop down.
        allowed = min(crossover, _slowest_unstable(problem.view.zeros(problem.D, 0)) / _SLOWER)
        if _slowest_unstable(problem.zeros(rom.realization())) < allowed:
            return None
    try:
        return problem.changed(weigh=LoopWeight(G, nominal_controller(G, crossover)))
    except RelmorError:
        return None


def _slowest_unstable(zeros: Array) -> float:
    return float(abs(zeros[zeros.real > 0]).min(initial=np.inf))
