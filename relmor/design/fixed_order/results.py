"""What `design_controller` with weights and `reduce_controller` return, or raise."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from relmor.control.pickling import Picklable
from relmor.control.sampling import rates
from relmor.control.verdict import solver_for
from relmor.design.refusals import NoController
from relmor.loop.margins import Margins, margins_of
from relmor.loop.true_loop import TrueLoop
from relmor.parallel.threads import blas_threads
from relmor.systems.system import System

if TYPE_CHECKING:
    import control

_GROWING = 1e-6  # of a pole's modulus, or of the loop's slowest: more than round-off


@dataclass(frozen=True, repr=False)
class _Result(Picklable):
    controller: "control.StateSpace"
    """K, for negative feedback: ``u = -K y``. Its loop with the plant is stable."""
    plant: System
    notes: tuple[str, ...]
    """What falls short, then what was assumed."""

    @cached_property
    def loop(self) -> TrueLoop:
        """The frequency response of the true loop."""
        return TrueLoop(self.plant, self.controller)

    @cached_property
    def margins(self) -> Margins:
        """The true loop's margins, peaks and step response."""
        with blas_threads(self.plant.order, solver_for(self.plant)):
            return margins_of(self.loop)


@dataclass(frozen=True, repr=False)
class ShapedDesign(_Result):
    """A controller ``pre Ks post`` with few states, and its gamma on the plant as given."""

    gamma: float
    """The peak of ``[I; Ks] (I + Gs Ks)^-1 [I, Gs]``, for the shaped plant ``post plant pre``."""
    gamma_min: float
    """What no controller of any size can beat."""
    gammas: dict[int, float]
    """The least gamma found for each number of states tried; the others' on a reduced plant."""
    crossover: float
    """In rad/s: the one asked for, or with given weights that of the shaped plant."""
    pre: System
    post: System
    """The weights, in the controller's kind of time."""

    def __repr__(self) -> str:
        return (
            f"ShapedDesign({self.controller.nstates} states, gamma {self.gamma:.4g}, "
            f"gamma_min {self.gamma_min:.4g})"
        )


@dataclass(frozen=True, repr=False)
class ControllerReduction(_Result):
    """A smaller controller Kr, and what it changes in the loop around the plant as given."""

    change: float
    """The peak of ``(I + G Kr)^-1 G (K - Kr)``: the largest share by which S and S G change."""
    changes: dict[int, float]
    """The least change found at each order that was tried; the others' on a reduced plant."""
    original: System

    def __repr__(self) -> str:
        return (
            f"ControllerReduction({self.controller.nstates} of {self.original.order} states, "
            f"change {self.change:.3g})"
        )


class TooFewStates(NoController):
    """No controller of the size asked for was found to stabilise the plant; one of `states` was."""

    def __init__(self, message: str, states: int | None = None) -> None:
        super().__init__(message)
        self.states = states


def unstable_itself(loop: TrueLoop) -> str:
    """Say so if the controller has a pole that grows."""
    poles = rates(loop.controller.poles, loop.dt)
    floor = abs(loop.poles).min(initial=float("inf"))
    if not (count := int((poles.real > _GROWING * abs(poles).clip(floor)).sum())):
        return ""
    return (
        f"K itself has {count} unstable pole{'s' * (count > 1)}, so it must not run with the loop "
        "open or an actuator saturated"
    )
