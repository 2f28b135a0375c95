"""One reduction problem, as the methods see it."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from relmor.cache import Cache
from relmor.frequency.objective import Objective
from relmor.frequency.quadrature import Panels
from relmor.frequency.samples import Samples, p_norm, reusing
from relmor.linalg.arrays import ROUND_OFF, Array
from relmor.linalg.block import Block
from relmor.linalg.modal import Modal
from relmor.linalg.realization import Operator, Realization
from relmor.linalg.spectral import spectral_zeros, with_floor
from relmor.plant.stand_in import StandIn

T = TypeVar("T")

NOISE = 30 * ROUND_OFF
"""The relative error of a computed response."""
_NONE = np.zeros(0)
_ROOM = 3  # for a reduced model's poles and zeros, beyond the plant's


@dataclass(frozen=True, eq=False)
class Problem:
    """Approximate the stable part of a plant, with `eps` in place of a missing D."""

    stand_in: StandIn
    eps: float
    objective: Objective
    direct: Operator | None = None
    """The full model, if the iteration is to solve with it rather than with the stand-in."""
    dc: Array | None = None
    """The gain that the reduced stable part must have at zero."""
    weigh: Callable[[Array], Array] | None = None
    """Gives the objective's weight W at points s."""
    stop_if_cancelled: Callable[[], object] = tuple
    """Long loops call this at each step. It raises if their result is no longer wanted."""
    D: Array = field(init=False)
    floor: float = field(init=False)
    """The divisor is ``[G + D, floor I]``."""
    _samples: Cache = field(init=False, default_factory=Cache)

    def __post_init__(self) -> None:
        D, floor = self.objective.feedthrough(self.stand_in.D, self.eps)
        self.__dict__.update(D=D, floor=floor)

    @property
    def model(self) -> Operator:
        """What the iteration projects."""
        return self.direct or self.stand_in.operator

    @property
    def uses_eps(self) -> bool:
        """Whether eps has any effect: D lacks some gain, or there is a floor."""
        return bool(self.floor or (self.D != self.stand_in.D).any())

    def once(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Share a result between all orders and methods that work on this stand-in."""
        return self.stand_in.cache.once(key, compute)

    def wide(self) -> "Problem":
        """Return the problem, transposed if the plant is tall: the paper divides from the left."""
        if len(self.D) <= self.D.shape[1]:
            return self
        direct = self.direct and self.direct.transposed()
        dc = self.dc
        stand_in = self.stand_in.transposed()
        return replace(self, stand_in=stand_in, direct=direct, dc=dc if dc is None else dc.T)

    def plain(self) -> "Problem":
        """Return the problem with the paper's criterion for its objective."""
        if self.objective.is_plain:
            return self
        return replace(self, objective=Objective(dt=self.objective.dt), dc=None, weigh=None)

    def divisor(self, stable: Realization, constant: Array | float = 0.0) -> Block:
        """Return what the error is divided by: `stable`, the kept poles, D and the floor."""
        return with_floor(Block(stable.plus(self.stand_in.kept), self.D + constant), self.floor)

    def zeros(self, stable: Realization, constant: Array | float = 0.0) -> Array:
        """Return the zeros of the `divisor`."""
        return spectral_zeros(self.divisor(stable, constant))

    def samples(self, points: int, fixed: Array = _NONE, free: Array = _NONE) -> Samples:
        """Sample the plant on a rule that resolves its poles and the given points."""
        if not fixed.size + free.size:
            panels = Panels.around(self._singularities)
            known = None
        else:
            refined = self._panels.refined(fixed, free)
            panels = refined or Panels.around(self._singularities, self._room, fixed, free=free)
            # Most panels are the plant's own, whose samples are at hand.
            known = self._samples.once(
                points, lambda: reusing(self._responses, self.objective.rule(self._panels, points))
            )
        rule = self.objective.rule(panels, points)
        stable, offset = (known or self._responses)(rule.omega).swapaxes(0, 1).copy()
        return Samples(self.objective, panels, rule, stable, offset, self.floor, self.weigh)

    def samples_for(self, rom: Modal, points: int = 5, present: Samples | None = None) -> Samples:
        """Return samples that resolve the error of `rom`: the `present` ones, if they still do."""
        zeros = self.zeros(rom.realization(), rom.constant)
        poles = rom.every_term()[0]
        if present and present.panels.resolves(zeros, poles):
            return present
        return self.samples(points, zeros, free=poles)

    @cached_property
    def grid(self) -> Samples:
        """A fixed coarse rule, good enough to rank iterates."""
        return self.samples(3)

    @cached_property
    def round_off(self) -> float:
        """The error that rounding the plant's own response would cause."""
        grid = self.grid
        R = grid.residual((1 + NOISE) * grid.stable).R
        return p_norm(R, grid.shares, self.objective.power)

    def _responses(self, omega: Array) -> Array:
        """Return the stable part, and what a reduced model shares with the plant."""
        stable = self.stand_in.operator.response(1j * omega)
        kept = self.stand_in.kept_model.response(1j * omega) if self.stand_in.kept.order else 0
        return np.stack([stable, 0 * stable + kept + self.D], axis=1)

    @cached_property
    def _panels(self) -> Panels:
        return Panels.around(self._singularities, self._room)

    @cached_property
    def _room(self) -> Array:
        """Points beyond the plant's, so that the panels also span a reduced model's."""
        if self.stand_in.dt:
            return _NONE
        slowest = abs(self.stand_in.poles).min(initial=self._reach)
        return np.array([-self._reach * _ROOM, -slowest / _ROOM])

    @cached_property
    def _singularities(self) -> Array:
        if self.stand_in.dt:
            return self.stand_in.singularities
        crossover = self.objective.crossover
        loop = [crossover * (-1 + 1j)] if crossover else []
        return np.r_[self.stand_in.singularities, -self._reach, loop]

    @cached_property
    def _reach(self) -> float:
        """The zeros that eps brings lie between the poles and where the gain falls to eps."""
        model = self.stand_in.model
        poles = self.stand_in.poles
        gain = np.linalg.norm(model.C @ model.B, 2) / (self.floor or np.linalg.norm(self.D, -2))
        return float(max(gain, 100 * abs(poles).max(initial=0)))

    def __reduce__(self) -> tuple[Any, ...]:
        others = (getattr(self, each.name) for each in fields(self)[1:] if each.init)
        return Problem, (self.stand_in.lean(), *others)
