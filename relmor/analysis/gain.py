"""A plant's peak gain, and the default eps that follows from it."""

from relmor.analysis.ladder import first_reference
from relmor.analysis.peak import Peak, peak_gain
from relmor.analysis.quadrature import Panels
from relmor.analysis.reference import Reference
from relmor.errors import positive_number
from relmor.models.system import System

_EPS_OVER_PEAK = 1e-5
_ACCURACY = 1e-3


def rough_reference(plant: System) -> Reference:
    """Return a reference with about three correct digits."""
    return first_reference(plant, lambda ref: ref.error(None) <= _ACCURACY * ref.stable_norm)


def stable_peak(plant: System) -> Peak:
    """Return the peak gain of the plant's stable part, D included."""

    def search() -> Peak:
        reference = rough_reference(plant)
        return peak_gain(
            lambda omega: reference.model.response(1j * omega) + reference.D,
            Panels.around(reference.poles),
        )

    return plant.cache.once("peak", search)


def choose_eps(plant: System, eps: float | None) -> float:
    """Return `eps`, checked; by default 1e-5 of the peak gain, since it has the plant's units."""
    if eps is not None:
        return positive_number("eps", eps)
    return float(f"{_EPS_OVER_PEAK * (stable_peak(plant).gain or 1):.3g}")
