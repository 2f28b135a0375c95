"""What every closed loop can tell, whatever is known of its plant."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from relmor.control.blocks import sensitivity
from relmor.control.obstacles import require_fit
from relmor.control.sampling import delta_at, delta_form
from relmor.control.verdict import Verdict
from relmor.control.weights import as_gain_or_system
from relmor.errors import RelmorError
from relmor.linalg.arrays import Array, squared_norms
from relmor.linalg.block import Block
from relmor.linalg.decomposition import separate
from relmor.linalg.triangular import schur_poles
from relmor.plant.refinement import exact_stand_in
from relmor.systems.delayed import Delayed
from relmor.systems.frequency_data import FrequencyData
from relmor.systems.system import System, common_dt

Plant = System | Delayed | FrequencyData

_STIFF = 1e6  # a controller's fastest pole over its slowest
_ROUND_OFF = 1e-14
_OFF_POLE = 1.13  # times a pole's modulus: a frequency that no undamped pole is likely to have


class Closed(NamedTuple):
    """The responses of a closed loop, each of shape (frequencies, rows, columns)."""

    S: Array
    """``(I + H K)^-1``, the sensitivity at the plant's outputs."""
    SH: Array
    KS: Array
    Si: Array
    """``(I + K H)^-1``, the sensitivity at its inputs."""


def as_controller(K: Any, plant: Plant) -> System:
    """Return a system, a gain, or a result's controller, after checking that it fits `plant`."""
    controller = as_gain_or_system("K", getattr(K, "controller", K))
    require_fit("plant", plant, controller.D)
    if plant.dt and controller.order and not controller.dt:
        raise RelmorError(
            "the plant is sampled, but K is continuous; sample it with control.sample_system"
        )
    if controller.dt is True and not plant.dt and controller.order:
        raise RelmorError("K is sampled and the plant continuous, so K needs its sample time")
    return controller


def controller_block(K: System, dt: float) -> Block:
    """Return K in delta form, with its time scales apart if they are far from each other.

    An optimal H-infinity controller has a pole near infinity that is mixed into all its states,
    where its round-off would swamp the slow poles of the loop.
    """
    block = delta_form(K, dt)
    speeds = abs(block.poles)
    fastest = speeds.max(initial=0)
    speeds = speeds[speeds > _ROUND_OFF * fastest]  # not the integrators
    if dt or fastest < _STIFF * speeds.min(initial=np.inf) or (parts := exact_stand_in(K)).hidden:
        return block
    with suppress(np.linalg.LinAlgError):
        is_fast = abs(schur_poles(parts.whole.A)) > fastest / np.sqrt(_STIFF)
        fast, slow = separate(parts.whole, is_fast)
        apart = Block(slow.plus(fast), parts.D).scaled()
        given = K.response(omega := _OFF_POLE * speeds)
        before, after = (
            squared_norms(form.response(1j * omega) - given) / squared_norms(given)
            for form in (block, apart)
        )
        if after.max() <= max(100 * before.max(), _ROUND_OFF):
            return apart
    return block


class Loop(ABC):
    """The frequency response of the loop ``u = -K y``, continuous or sampled.

    It is opened at the plant's outputs, or at its inputs if those are fewer, since only that many
    signals can be controlled. Frequencies are in rad/s; an unknown sample time counts as 1 s.
    """

    doubt = ""
    """Why a loop whose verdict is "stable" may not be."""

    def __init__(self, plant: Plant, K: Any) -> None:
        controller = as_controller(K, plant)
        self.dt = float(common_dt(controller, plant.dt or None))
        self.controller = controller_block(controller, self.dt)
        self.is_held = bool(self.dt and not plant.dt)
        self.is_at_outputs = plant.outputs <= plant.inputs
        self.is_siso = plant.outputs == plant.inputs == 1

    @property
    @abstractmethod
    def verdict(self) -> Verdict:
        """Whether the loop around the plant as given is stable."""

    @abstractmethod
    def plant_response(self, omega: Array) -> Array:
        """Return H, with the hold if there is one."""

    @property
    @abstractmethod
    def omega(self) -> Array:
        """Rising frequencies that resolve the open and the closed loop."""

    @property
    @abstractmethod
    def ends(self) -> Array:
        """Frequencies that stand for zero and for the highest, where the response is real."""

    @property
    @abstractmethod
    def speeds(self) -> tuple[float, float]:
        """The lowest and the highest frequency at which anything is known to happen."""

    @abstractmethod
    def peak(self, response: Callable[[Array], Array], *poles: Array) -> float:
        """Return the peak of a function of this loop, which may have further `poles`."""

    def controller_response(self, omega: Array) -> Array:
        """Return K."""
        return self.controller.response(delta_at(omega, self.dt))

    def gain(self, omega: Array) -> Array:
        """Return the loop gain, ``H K`` at the outputs or ``K H`` at the inputs."""
        H = self.plant_response(omega)
        K = self.controller_response(omega)
        return H @ K if self.is_at_outputs else K @ H

    def sensitivity(self, omega: Array) -> Array:
        """Return ``(I + L)^-1`` for that loop gain L."""
        closed = self.closed(omega)
        return closed.S if self.is_at_outputs else closed.Si

    def closed(self, omega: Array) -> Closed:
        """Return the four responses of the closed loop."""
        return self._closed_from(self.plant_response(omega), self.controller_response(omega))

    def _closed_from(self, H: Array, K: Array) -> Closed:
        S = sensitivity(H @ K)
        Si = sensitivity(K @ H)
        # On the side with more channels, S is not small where the gain is large.
        return Closed(S, S @ H, K @ S, Si) if self.is_at_outputs else Closed(S, H @ Si, Si @ K, Si)
