"""Plants with exact delays, which are kept apart from `System` so that no reducer meets one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from relmor.linalg.arrays import Array
from relmor.systems.convert import as_plant
from relmor.systems.frequency_data import FrequencyData, is_frequency_data
from relmor.systems.system import RationalPart, System
from relmor.systems.validation import checked_delays


@dataclass(frozen=True, eq=False)
class Delayed:
    """A model whose entry (i, j) is multiplied by ``exp(-s delays[i, j])``. `delayed` makes one."""

    system: System
    """The rational part."""
    delays: Array
    """Outputs x inputs, in seconds; in samples if the sample time is unknown."""

    @property
    def inputs(self) -> int:
        """The number of inputs."""
        return self.system.inputs

    @property
    def outputs(self) -> int:
        """The number of outputs."""
        return self.system.outputs

    @property
    def dt(self) -> float:
        """The sample time of the rational part."""
        return self.system.dt

    def response(self, omega: ArrayLike) -> Array:
        """Return the frequency response with the delays, as `System.response` does."""
        return self.system.response(omega) * _lag(omega, self.delays)


def delayed(plant: Any, seconds: ArrayLike) -> Any:
    """Return a plant with exact delays, added to any that it has.

    A model gives a `Delayed`. A measured response is multiplied by the delay, and keeps its type.

    Parameters
    ----------
    plant
        A model, a measured response, or a result of `reduce`.
    seconds
        One number, or a matrix with one for each output and input. If the plant's sample time is
        unknown, it counts samples.

    Raises
    ------
    RelmorError
        If a delay is negative or not finite, or the matrix does not fit the plant.

    Examples
    --------
    >>> G = delayed(([[-1]], [[1]], [[1]]), 0.5)
    >>> np.angle(G.response([1.0])).round(4).item()
    -1.2854
    """
    known = with_its_delay(plant)
    delays = checked_delays(seconds, (known.outputs, known.inputs))
    if isinstance(known, FrequencyData):
        data = known.with_values(known.values * _lag(known.omega, delays))
        return data if isinstance(plant, FrequencyData) else data.to_control()
    if isinstance(known, Delayed):
        return Delayed(known.system, checked_delays(known.delays + delays, delays.shape))
    return Delayed(known, delays)


def with_its_delay(plant: Any) -> Delayed | System | FrequencyData:
    """Return a plant as it acts in a loop: a `Delayed` if it was given or saved with a delay.

    A result of `reduce` stands for its model, with the delay that was taken out.
    """
    if isinstance(plant, Delayed):
        return plant
    if isinstance(plant, RationalPart):
        return Delayed(plant.without_delays(), plant.delays)
    if not (hasattr(plant, "rom") and hasattr(plant, "delay")):
        return as_plant(plant)
    # The delay of a fit to data is in seconds, and that of a filter in samples.
    taken_out = plant.delay * (1 if is_frequency_data(plant.plant) else plant.rom.dt)
    delays = taken_out + getattr(plant.plant, "delays", 0)
    return delayed(plant.rom, delays) if np.any(delays) else plant.rom


def _lag(omega: ArrayLike, delays: Array) -> Array:
    return np.exp(-1j * np.multiply.outer(np.ravel(omega), delays))
