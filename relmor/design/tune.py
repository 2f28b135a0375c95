"""Damped Newton descent on the closed loops, over the parameters of a controller.

A step counts only if every loop stays stable, and if it still gains on a grid that resolves the new
closed-loop poles: on a fixed grid, a descent hides peaks between the nodes.

Most steps need no eigenvalues for that. The characteristic polynomial over an earlier one has its
poles where the grid resolves them. If that ratio changes slowly from node to node, and does not
wind around the origin, its zeros are stable and resolved too.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from relmor.design.goals import Nodes, WorkingLoop, are_stable
from relmor.design.merit import Merit
from relmor.design.structures import Sections
from relmor.frequency.quadrature import Panels
from relmor.linalg.arrays import Array


class Effort(NamedTuple):
    """How to descend on one p-norm."""

    power: float
    points: int
    """Nodes in each panel."""
    max_steps: int
    least_gain: float
    """The share of the norm that a step must remove, on average, for the descent to go on."""


ROUGH = Effort(8, 3, 15, 3e-3), Effort(32, 3, 15, 1e-3)
"""Enough to tell good starts from bad: the peak comes within a few per cent of its minimum."""
FINE = Effort(128, 4, 40, 1e-4), Effort(512, 6, 20, 5e-5)
"""Takes a rough result to about 0.2% of it."""
SAME = 1.002
"""A further state must gain more than this."""
_PUSH = Effort(4, 2, 4, 1e-2)  # a low p feels all the poles near the axis at once
_MOST_PUSHES = 15
_WINDOW = 3  # the steps over which gains are averaged
_FIRST_DAMPING = 1e-2
_DAMPINGS = 1e-9, 1e6  # the least, and that at which a descent gives up
_SLOW_TURN = 0.5  # that ratio's relative change between two nodes, and its phase at the ends
_UNSTABLE_HANDICAP = 1.03  # a controller that is unstable itself must be this much better


@dataclass(frozen=True, eq=False)
class Tuned:
    """A controller that stabilises the working loops, where a descent left it."""

    loop: WorkingLoop
    K: Sections
    sampled_peak: float
    """On the last grid of the descent."""
    frequency: float
    """Of that peak."""
    is_polished: bool = False

    @cached_property
    def peak(self) -> float:
        """The peak of the goal, also between the nodes."""
        return self.loop.peak(self.K.block)

    @property
    def states(self) -> int:
        """Those of the whole controller."""
        return self.K.order + self.loop.outer.order

    @cached_property
    def cost(self) -> float:
        """About the peak, raised a little if the controller is not stable itself."""
        is_stable = (np.linalg.eigvals(self.K.block.system.A).real <= 0).all()
        return self.sampled_peak * (1 if is_stable else _UNSTABLE_HANDICAP)


@np.errstate(all="ignore")
def tune(loop: WorkingLoop, K: Sections, efforts: Iterable[Effort]) -> Tuned:
    """Go downhill from a controller that stabilises the loops; else raise LinAlgError."""
    for effort in efforts:
        descent = _Descent(loop, K.decoupled(), effort)
        gains: list[float] = []
        with suppress(np.linalg.LinAlgError):
            while len(gains) < effort.max_steps and (gain := descent.step()):
                gains.append(gain)
                if len(gains) >= _WINDOW and np.mean(gains[-_WINDOW:]) < effort.least_gain:
                    break
        K = descent.merit.K
    return Tuned(loop, K, descent.merit.peak, descent.merit.frequency, effort is FINE[-1])


def polished(tuned: Tuned) -> Tuned:
    """Return a rough result taken to its minimum, as far as that succeeds."""
    if not tuned.is_polished:
        with suppress(np.linalg.LinAlgError):
            return tune(tuned.loop, tuned.K, FINE)
    return tuned


def stabilised(loop: WorkingLoop, K: Sections) -> Sections:
    """Move K towards a stabilising controller, and return it even if it did not get there.

    The merit is taken on a line to the right of all the closed-loop poles, which pushes them away.
    The line then follows them, until they have crossed the axis or stop moving.
    """
    line = np.inf
    for _ in range(_MOST_PUSHES):
        if are_stable(poles := loop.poles(K.block)):
            break
        rightmost = np.concatenate(poles).real.max()
        gap = min(0.3 * (line - rightmost), max(0.3 * rightmost, 1e-3))
        if gap < 3e-3 * rightmost:
            break
        line = rightmost + gap
        K = tune(replace(loop, shift=line), K, [_PUSH]).K
    return K


class _Descent:
    """The present controller, each plant's grid, and how far the quadratic model is trusted."""

    def __init__(self, loop: WorkingLoop, K: Sections, effort: Effort) -> None:
        if not are_stable(poles := loop.poles(K.block)):
            raise np.linalg.LinAlgError("the start does not stabilise the loop")
        self.loop = loop
        self.effort = effort
        self.damping = _FIRST_DAMPING
        self.grids = [self._grid(index, each) for index, each in enumerate(poles)]
        self.merit = Merit(loop, Nodes.joined([grid[1] for grid in self.grids]), K, effort.power)
        self.resolved = self.merit

    def step(self) -> float:
        """Move downhill and return the gain, or zero if no step of any length gains."""
        gradient, hessian, scales = self.merit.quadratic()
        curvatures, axes = np.linalg.eigh(scales[:, None] * hessian * scales)
        slopes = axes.T @ (scales * gradient)
        least, most = _DAMPINGS
        while self.damping < most:
            # The absolute value leads away from a saddle, such as that of a newly added state.
            step = -slopes / (abs(curvatures) + self.damping)
            if gain := self._try(self.merit.K.moved(scales * (axes @ step))):
                share = gain / -(slopes @ step + curvatures @ step**2 / 2)
                factor = 0.25 if share > 0.7 else 1 if share > 0.25 else 2
                self.damping = max(self.damping * factor, least)
                return gain
            self.damping *= 5
        return 0.0

    def _try(self, K: Sections) -> float:
        """Take K and return its gain, if it is better."""
        before = self.merit
        after = Merit(self.loop, before.nodes, K, before.power)
        if not after.value < before.value:
            return 0.0
        if not self._is_resolved(after):
            if not are_stable(poles := self.loop.poles(K.block)):
                return 0.0
            grids = [
                grid if grid[0].resolves(own, own[:0]) else self._grid(index, own)
                for index, (grid, own) in enumerate(zip(self.grids, poles, strict=True))
            ]
            if any(new is not old for new, old in zip(grids, self.grids, strict=True)):
                nodes = Nodes.joined([grid[1] for grid in grids])
                before, after = (
                    Merit(self.loop, nodes, each, before.power) for each in (before.K, K)
                )
                if not after.value < before.value:
                    return 0.0
            self.grids = grids
            self.resolved = after
        self.merit = after
        return float(before.value - after.value)

    def _is_resolved(self, merit: Merit) -> bool:
        """Say whether the loops are surely stable, with poles that the grids still resolve."""
        ratio = (merit.characteristic / self.resolved.characteristic).prod(axis=1)
        steps = ratio[1:] / ratio[:-1]
        last = np.flatnonzero(merit.nodes.s.imag[1:] < merit.nodes.s.imag[:-1])  # of each plant
        phase = np.angle(np.concatenate([ratio[:1], steps])).cumsum()
        steps[last] = 1
        ends = phase[[0, *last, *(last + 1), -1]]
        return bool(abs(steps - 1).max() < _SLOW_TURN and abs(ends).max() < _SLOW_TURN)

    def _grid(self, index: int, poles: Array) -> tuple[Panels, Nodes]:
        panels = self.loop.panels(poles)
        omega = panels.rule(self.effort.points).omega
        return panels, self.loop.nodes(self.loop.plants[index], omega)
