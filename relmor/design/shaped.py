"""Plants between their weights, and the best that any controller can do for each."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from relmor.control.coprime import CoprimeDesign, coprime_controller
from relmor.design.goals import INTEGRATOR, Weights, WorkingLoop, is_undamped
from relmor.design.truncation import Balanced, balanced_in_loop, trimmed
from relmor.linalg.arrays import Array, nonzero
from relmor.linalg.block import Block
from relmor.linalg.decomposition import separate
from relmor.linalg.realization import Realization
from relmor.linalg.triangular import schur_poles

FACTOR = 1.05
"""Of the central controller's gamma over gamma_min; nearer to 1 it has a very fast pole."""
_TRIM = 1e-2  # of the working plant's error: what gamma_min itself may be off by
_ROUND_OFF = 1e-13  # of the crossover
_NEAR_CROSSOVER = 1j * np.exp([-0.7, 0.1, 0.7])  # any one of them may sit on a pole or a zero


@dataclass(frozen=True, eq=False)
class ShapedPlants:
    """``post plant pre`` for each plant, with all three in the w plane."""

    plants: tuple[Block, ...]
    """The first is a typical one."""
    weights: Weights
    dt: float
    unit: float
    """The frequency that is 1 in `models`."""
    error: float
    """What a working plant may leave out."""
    known: tuple[Block, ...] = ()
    """The first `models`, if they are known already."""

    @cached_property
    def models(self) -> tuple[Block, ...]:
        """The shaped plants, without the states that do not matter."""
        rest = self.plants[len(self.known) :]
        return (*self.known, *(self._between(self.weights, plant) for plant in rest))

    def times(self, gain: float) -> "ShapedPlants":
        """Return them with `pre` multiplied by a number."""
        if gain == 1:
            return self
        known = tuple(model.times(gain) for model in self.models)
        return replace(self, weights=self.weights.times(gain), known=known)

    @cached_property
    def centrals(self) -> list[CoprimeDesign]:
        """Each plant's controller with all the states."""
        return [coprime_controller(model, FACTOR) for model in self.models]

    @cached_property
    def gamma_min(self) -> float:
        """That of the worst plant alone, which no one controller for all can beat."""
        return max(central.gamma_min for central in self.centrals)

    @cached_property
    def balanced(self) -> list[tuple[Balanced, Balanced]]:
        """Each model and its controller, ready for truncation."""
        pairs = zip(self.models, self.centrals, strict=True)
        return [balanced_in_loop(model, central.controller) for model, central in pairs]

    @cached_property
    def loop(self) -> WorkingLoop:
        """The working loop of Ks, in ``K = pre Ks post``."""
        plants = tuple(model.within(self.error) for model, _ in self.balanced)
        return WorkingLoop(plants, self.weights.faster(1 / self.unit), self.unit, self.dt)

    @cached_property
    def bare_loop(self) -> WorkingLoop:
        """The working loop of K itself, for invertible weights. Only its channels are scaled."""
        weights = self.weights.faster(1 / self.unit)
        pre, post = (np.median(abs(W.response(_NEAR_CROSSOVER)), axis=0) for W in weights)
        sizes = np.linalg.norm(pre, axis=1), np.linalg.norm(post, axis=0)
        scales = Weights(*(Block.static(np.diag(size)) for size in sizes))
        loop = WorkingLoop((), scales, self.unit, self.dt, weights)
        plants = []
        for plant, central in zip(self.plants, self.centrals, strict=True):
            K = unscaled(loop, weights.pre @ central.controller @ weights.post)
            model = balanced_in_loop(self._between(scales, plant), K)[0]
            plants.append(model.within(self.error))
        return replace(loop, plants=tuple(plants))

    def admits(self, poles: Array) -> bool:
        """Say whether a controller with these poles, in this unit, can have a finite gamma.

        The weights must be invertible, and it must have their undamped poles.
        """
        own = self.weights.poles / self.unit

        def count(among: Array, pole: complex) -> int:
            return int(np.isclose(among, pole, atol=INTEGRATOR).sum())

        has_all = all(count(poles, pole) >= count(own, pole) for pole in own[is_undamped(own)])
        return has_all and self.weights.is_invertible

    def _between(self, weights: Weights, plant: Block) -> Block:
        return trimmed(weights.shape(plant).faster(1 / self.unit), _TRIM * self.error)


def unscaled(loop: WorkingLoop, K: Block) -> Block:
    """Return what K is between the outer factors of a loop, which must be constant."""
    return (loop.outer.pre.inverse() @ K @ loop.outer.post.inverse()).scaled()


def with_fixed_poles(K: Block) -> tuple[Block, Block]:
    """Write K as ``[I, C0 (sI - A0)^-1] [K1; B0]``, with A0 its poles on the axis.

    Any other second factor keeps those poles and their directions. Its rows are scaled to about one
    at the crossover, so that the units of the plant's inputs do not matter.
    """
    form = K.in_schur_form().system
    (A0, B0, C0), (A1, B1, C1) = separate(form, is_undamped(schur_poles(form.A)))
    A0 = np.where(abs(A0) < _ROUND_OFF, 0, A0)  # an integrator stays exact
    outputs, count = C0.shape
    gains = np.linalg.norm(K.response(_NEAR_CROSSOVER), axis=2)
    scales = nonzero(np.r_[np.median(gains, axis=0), np.full(count, np.linalg.norm(B0))])
    selector = np.diag(scales)
    fixed = Block(Realization(A0, selector[outputs:], C0), selector[:outputs])
    inner = Block(Realization(A1, B1, np.pad(C1, ((0, count), (0, 0)))), np.vstack([K.D, B0]))
    return fixed, inner.times(1 / scales).scaled()
