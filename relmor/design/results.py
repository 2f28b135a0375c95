"""What `design_controller` with weights and `reduce_controller` return."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from relmor.control.pickling import Picklable
from relmor.control.sampling import to_s_plane
from relmor.design.pid import Gains
from relmor.design.tune import Tuned
from relmor.loop.facts import controller_facts, loops_summary, root_facts
from relmor.loop.family import Family, by_member
from relmor.loop.loop import Loop
from relmor.loop.margins import Margins, margins_of
from relmor.parallel.threads import blas_threads
from relmor.summary import Summary
from relmor.systems.system import System

if TYPE_CHECKING:
    import control

_GROWING = 1e-6  # of a pole's modulus, or of the loop's slowest: more than round-off


@dataclass(frozen=True, repr=False)
class TunedController(Picklable, ABC):
    """A controller whose loop with every plant is stable, and the peak of its goal on each."""

    controller: "control.StateSpace"
    """K, for negative feedback: ``u = -K y``."""
    family: Family
    members: dict[str, float]
    """Gamma, or the change, on each plant as given, by its name."""
    notes: tuple[str, ...]
    """What falls short, then what was assumed."""
    tried: Mapping[int, Tuned]

    @property
    def plant(self) -> Any:
        """The plant, or a tuple of them."""
        return self.family.as_given(self.family.members.values())

    @property
    def worst(self) -> str:
        """The name of the worst member."""
        return max(self.members, key=self.members.__getitem__)

    @cached_property
    def loops(self) -> dict[str, Loop]:
        """The frequency response of each true loop."""
        return self.family.loops(self.controller)

    @property
    def loop(self) -> Loop:
        """That of the worst member."""
        return self.loops[self.worst]

    @property
    def margins(self) -> Any:
        """The true loop's `Margins`; for a list of plants, a tuple of them."""
        return self.family.as_given(self.margins_by_name.values())

    @cached_property
    def margins_by_name(self) -> dict[str, Margins]:
        """Each member's margins."""
        with blas_threads(self.family.order, "auto"):
            return {name: margins_of(loop) for name, loop in self.loops.items()}

    @abstractmethod
    def summary(self) -> Summary:
        """Return the controller, each member and the margins in brief; `print` shows this."""

    def __str__(self) -> str:
        return self.summary().text()

    def _with_loops(self, facts: dict[str, str], numbers: dict[str, Any], goal: str) -> Summary:
        sizes = {"states": self.family.order, "controller_order": int(self.controller.nstates)}
        numbers = sizes | {"dt": self.controller.dt, **numbers, "verdict": "stable"}
        loops = loops_summary(self.margins_by_name, self.worst, {goal: self.members})
        # A warning of the design may carry on where that of its margins ends.
        news = [note for note in loops.notes if not any(note in own for own in self.notes)]
        return Summary(facts, numbers, self.notes) + replace(loops, notes=news)

    @cached_property
    def _peaks(self) -> dict[int, float]:
        peaks = {states: tuned.peak for states, tuned in self.tried.items()}
        return dict(sorted((peaks | {self.controller.nstates: self.members[self.worst]}).items()))


@dataclass(frozen=True, repr=False)
class ShapedDesign(TunedController):
    """A controller with few states, and its gamma on the plants as given."""

    gamma_min: float
    """What no controller of any size can beat. For several plants, that of the worst alone."""
    crossover: float
    """In rad/s: the one asked for, or with given weights that of the typical shaped plant."""
    pre: System
    post: System
    """The weights, in the controller's kind of time."""
    has_pi_weight: bool
    """Whether they were made from the crossover."""
    gains: Gains | None
    """Of a PI or PID; None for any other controller."""

    @property
    def gamma(self) -> float:
        """The worst peak of ``[I; Ks] (I + Gs Ks)^-1 [I, Gs]``, for ``Gs = post plant pre``."""
        return self.members[self.worst]

    @property
    def gammas(self) -> dict[int, float]:
        """The least gamma found for each number of states tried; the others' on reduced plants."""
        return self._peaks

    def summary(self) -> Summary:
        weights = f"given; the shaped plant crosses over at {self.crossover:.3g} rad/s"
        if self.has_pi_weight:
            weights = f"PI, for a crossover of {self.crossover:g} rad/s"
        plants = "the plant as given" if len(self.members) == 1 else "the worst plant"
        facts = {
            "weights": weights,
            **controller_facts(self.loop),
            **(self.gains.facts() if self.gains else root_facts(self.loop)),
            "gamma": f"{self.gamma:.4g} on {plants}; no K can beat {self.gamma_min:.4g}",
        }
        numbers = {
            name: getattr(self, name) for name in ("crossover", "gamma", "gamma_min", "gammas")
        }
        if self.gains:
            gains = vars(self.gains).items()
            numbers["gains"] = {name: np.asarray(gain).tolist() for name, gain in gains}
        return self._with_loops(facts, numbers, "gamma")

    def __repr__(self) -> str:
        return (
            f"ShapedDesign({self.controller.nstates} states, gamma {self.gamma:.4g}, "
            f"gamma_min {self.gamma_min:.4g})"
        )


@dataclass(frozen=True, repr=False)
class ControllerReduction(TunedController):
    """A smaller controller Kr, and what it changes in the loops around the plants as given."""

    original: System

    @property
    def change(self) -> float:
        """The worst peak of ``(I + G Kr)^-1 G (K - Kr)``: the share by which S and S G change."""
        return self.members[self.worst]

    @property
    def changes(self) -> dict[int, float]:
        """The least change found at each order that was tried; the others' on reduced plants."""
        return self._peaks

    def summary(self) -> Summary:
        facts = {
            **controller_facts(self.loop, self.original.order),
            **root_facts(self.loop),
            "change": f"the sensitivity changes by at most {100 * self.change:.3g}%",
        }
        numbers = {"original_order": self.original.order, "change": self.change}
        return self._with_loops(facts, numbers | {"changes": self.changes}, "change")

    def __repr__(self) -> str:
        return (
            f"ControllerReduction({self.controller.nstates} of {self.original.order} states, "
            f"change {self.change:.3g})"
        )


def loop_notes(family: Family, loops: Mapping[str, Loop]) -> list[str]:
    """Say whether the controller has a pole that grows, and what its loops' verdicts rest on."""
    loop = next(iter(loops.values()))
    poles = to_s_plane(loop.controller.poles, loop.dt)
    notes = [*by_member({name: each.verdict.note for name, each in loops.items()}), *family.notes]
    if count := int((poles.real > _GROWING * abs(poles).clip(loop.speeds[0])).sum()):
        notes.insert(
            0,
            f"K itself has {count} unstable pole{'s' * (count > 1)}, so it must not run with the "
            "loop open or an actuator saturated",
        )
    return notes
