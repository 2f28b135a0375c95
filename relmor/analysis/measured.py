"""The error of a model on the samples of a measured response."""

from typing import Any

import numpy as np

from relmor.analysis.measure import ErrorNorm
from relmor.frequency.objective import checked_band
from relmor.frequency.peak import singular_values
from relmor.frequency.relative import divide
from relmor.linalg.arrays import squared_norms
from relmor.plant.measured import advanced, checked_delay, choose_floor, within
from relmor.systems.frequency_data import FrequencyData
from relmor.systems.system import System


def error_on_samples(
    data: FrequencyData, rom: System, eps: float | None, kind: str, norm: str, band: Any, delay: Any
) -> ErrorNorm:
    """Return the root mean square over the samples, or the largest error at any. eps is a floor."""
    inside, eps = within(data, checked_band(band, data.dt)), choose_floor(data, eps)
    omega, given = data.omega[inside], advanced(data, checked_delay(delay, data.dt)).values[inside]
    try:  # one of the two may know the sample time, and the other count in rad/sample
        reduced = rom.response(omega * data.dt / rom.dt if rom.dt else omega)
    except np.linalg.LinAlgError:
        return ErrorNorm(np.inf, 0.0, eps, reason="the model has a pole at a sample's frequency")
    error = given - reduced
    if kind != "add":
        error = divide(given if kind == "rel" else reduced, error, eps)
    if norm == "h2":
        return ErrorNorm(float(np.sqrt(squared_norms(error).mean())), 0.0, eps)
    gains = singular_values(error)[:, 0]
    return ErrorNorm(float(gains.max()), 0.0, eps, float(omega[gains.argmax()]))
