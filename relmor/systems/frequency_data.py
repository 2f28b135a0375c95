"""A measured frequency response: a plant that is known only at some frequencies."""

import math
import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from relmor.errors import RelmorError
from relmor.linalg.arrays import Array
from relmor.linalg.time_base import time_base
from relmor.systems.system import described
from relmor.systems.validation import checked_channels, checked_dt

if TYPE_CHECKING:
    import control

# A model with one state has three parameters, and fewer samples would not test even that.
FEWEST_FREQUENCIES = 4
# A table that was printed with four digits can put the Nyquist frequency this much too high.
_ROUNDING = 5e-4


@dataclass(frozen=True, eq=False, init=False, repr=False)
class FrequencyData:
    """Samples of a frequency response, sorted by frequency and read-only.

    Parameters
    ----------
    omega
        The frequencies in rad/s (rad/sample if `dt` is True), in any order. One may be 0.
    values
        The complex response, of shape (frequencies, outputs, inputs) or (frequencies,).
    dt
        0 if the plant is continuous-time, else its sample time in seconds, or True if unknown.
    coherence
        Between 0 and 1, for each frequency or for each of the `values`; None if it is unknown.

    Raises
    ------
    RelmorError
        If there are too few frequencies, one is repeated, negative or above the Nyquist
        frequency, or a number is not finite.

    Examples
    --------
    >>> omega = np.array([100, 10, 1, 0.1])
    >>> FrequencyData(omega, 1 / (1j * omega + 1))
    FrequencyData(4 frequencies from 0.1 to 100 rad/s, 1 input, 1 output)
    """

    omega: Array
    values: Array
    name: str
    dt: float
    coherence: Array | None

    def __init__(
        self,
        omega: ArrayLike,
        values: ArrayLike,
        *,
        name: str = "",
        dt: float | None = 0.0,
        coherence: ArrayLike | None = None,
    ) -> None:
        if np.iscomplexobj(omega):
            raise RelmorError("the frequencies are complex; give the response first, then omega")
        omega = np.asarray(omega, float)
        values = np.asarray(values, complex)
        if values.ndim == 1:
            values = values[:, None, None]
        if values.ndim != 3 or omega.shape != values.shape[:1] or 0 in values.shape[1:]:
            raise RelmorError(
                f"a response of shape {values.shape} does not fit frequencies of shape "
                f"{omega.shape}; it must be (frequencies, outputs, inputs)"
            )
        rising = np.argsort(omega)
        if coherence is not None:
            coherence = _checked_coherence(coherence, values.shape)[rising]
            coherence.flags.writeable = False
        omega = omega[rising]
        values = values[rising]
        dt = checked_dt(dt)
        _check_samples(omega, values, dt)
        omega.flags.writeable = values.flags.writeable = False
        self.__dict__.update(omega=omega, values=values, name=name, dt=dt, coherence=coherence)

    @property
    def inputs(self) -> int:
        """The number of inputs."""
        return int(self.values.shape[2])

    @property
    def outputs(self) -> int:
        """The number of outputs."""
        return int(self.values.shape[1])

    def select(
        self, inputs: Sequence[int] | None = None, outputs: Sequence[int] | None = None
    ) -> "FrequencyData":
        """Return the data of only these inputs and outputs, counted from 0; None keeps all."""
        columns = checked_channels("inputs", inputs, self.inputs)
        rows = checked_channels("outputs", outputs, self.outputs)
        values = self.values[:, rows][:, :, columns]
        coherence = None if self.coherence is None else self.coherence[:, rows][:, :, columns]
        return FrequencyData(self.omega, values, name=self.name, dt=self.dt, coherence=coherence)

    def with_values(self, values: Array) -> "FrequencyData":
        """Return other values at the same frequencies, with the same coherence."""
        return FrequencyData(
            self.omega, values, name=self.name, dt=self.dt, coherence=self.coherence
        )

    def to_control(self) -> "control.FrequencyResponseData":
        """Return the data as python-control's type, with `coherence` in the layout of `frdata`."""
        import control  # slow to import, and most commands do not need it

        name = self.name.replace(".", "_") or None  # python-control allows no dot in a name
        data = control.frd(np.moveaxis(self.values, 0, -1), self.omega, dt=self.dt, name=name)
        data.coherence = None if self.coherence is None else np.moveaxis(self.coherence, 0, -1)
        return data

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickling alone would make the arrays writable.
        rebuild = partial(FrequencyData, name=self.name, dt=self.dt, coherence=self.coherence)
        return rebuild, (self.omega, self.values)

    def __repr__(self) -> str:
        band = f"from {self.omega[0]:.4g} to {self.omega[-1]:.4g} {time_base(self.dt).unit}"
        return described("FrequencyData", self, f"{self.omega.size} frequencies {band}")


def is_frequency_data(model: Any) -> bool:
    """Return whether `model` is a `FrequencyData` or python-control's `FrequencyResponseData`."""
    theirs = getattr(sys.modules.get("control"), "FrequencyResponseData", FrequencyData)
    return isinstance(model, (FrequencyData, theirs))


def as_frequency_data(model: Any) -> FrequencyData:
    """Return a model for which `is_frequency_data` holds as a checked `FrequencyData`."""
    if isinstance(model, FrequencyData):
        return model
    values = np.moveaxis(model.frdata, -1, 0)
    if (coherence := getattr(model, "coherence", None)) is not None:
        coherence = np.moveaxis(coherence, -1, 0)
    name = "" if re.fullmatch(r"sys\[\d*\].*", model.name) else model.name  # one that it made up
    return FrequencyData(model.omega, values, name=name, dt=model.dt, coherence=coherence)


def _checked_coherence(given: ArrayLike, shape: tuple[int, ...]) -> Array:
    coherence = np.asarray(given, float)
    if coherence.shape not in (shape, shape[:1], (shape[0], 1, 1), (*shape[:2], 1)):
        raise RelmorError(
            "the coherence must have one value for each frequency, or for each sample"
        )
    if not ((coherence >= 0) & (coherence <= 1 + _ROUNDING)).all():
        raise RelmorError("the coherence is not between 0 and 1")
    return np.broadcast_to(np.minimum(coherence, 1).T, shape[::-1]).T


def _check_samples(omega: Array, values: Array, dt: float) -> None:
    time = time_base(dt)

    def listed(chosen: Any) -> str:
        first = omega[chosen][0]
        more = np.unique(omega[chosen]).size - 1
        hertz = "" if dt is True else f" ({first / (2 * math.pi):.6g} Hz)"
        return f"{first:.6g} {time.unit}{hertz}" + (f" and {more} more" if more else "")

    if omega.size < FEWEST_FREQUENCIES:
        raise RelmorError(
            f"too few frequencies: the response has {omega.size}, and needs at least "
            f"{FEWEST_FREQUENCIES}"
        )
    if not np.isfinite(omega).all():
        raise RelmorError("a frequency is not finite (NaN or inf); leave out its sample")
    if (unknown := ~np.isfinite(values).all(axis=(1, 2))).any():
        raise RelmorError(
            f"the response is not finite (NaN or inf) at {listed(unknown)}; leave out such samples"
        )
    if (negative := omega < 0).any():
        raise RelmorError(
            f"the response has a negative frequency, {listed(negative)}; leave out that half of "
            "the spectrum, which for a real plant mirrors the other"
        )
    if (repeated := np.diff(omega, prepend=-1) == 0).any():
        raise RelmorError(
            f"the response has a repeated frequency, {listed(repeated)}; average the samples of "
            "each frequency, or keep one sweep"
        )
    if (aliased := omega > time.nyquist * (1 + _ROUNDING)).any():
        raise RelmorError(
            f"the response goes beyond the Nyquist frequency of {time.nyquist:.6g} {time.unit}, "
            f"at {listed(aliased)}; check the sample time, or leave out such samples"
        )
    if not values.any():
        raise RelmorError("the response is zero at every frequency")
