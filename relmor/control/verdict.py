"""Whether a controller stabilises a plant of any size."""

from functools import cache, partial
from typing import NamedTuple

import numpy as np

from relmor.control.blocks import control_sensitivity
from relmor.control.poles import Poles, loop_poles
from relmor.control.sampling import delta_at, delta_form, stand_in_errors, stand_in_form
from relmor.errors import warn
from relmor.frequency.peak import singular_values
from relmor.linalg.arrays import ROUND_OFF
from relmor.linalg.block import Block
from relmor.plant.refinement import stand_in_for
from relmor.plant.stand_in import StandIn
from relmor.systems.system import System

LARGEST_EXACT_ORDER = 1500
"""Up to here the loop is closed around the plant's own matrices, hidden modes included."""
_MARGINAL = 1e-6  # of the crossover, or of the pole's own frequency
_ROUGHEST_SURROGATE = 1e-4
_RESPONSE_NOISE = 1e3 * ROUND_OFF  # of the peak
_SAFETY = 3


class Verdict(NamedTuple):
    """The state of a loop, the largest real part of its poles, and the reason or assumption."""

    state: str
    rightmost: float
    note: str


def solver_for(plant: System) -> str:
    """Return the solver whose stand-ins stand for `plant` in a loop."""
    return "dense" if plant.order <= LARGEST_EXACT_ORDER else "auto"


def judge(plant: System, controller: Block, dt: float = 0.0, crossover: float = 0.0) -> Verdict:
    """Say whether ``u = -K y`` leaves `plant` "stable", "marginal" or "unstable".

    K is in delta form. The crossover says what is near the axis; by default a middling pole does.
    """
    is_exact = plant.order <= LARGEST_EXACT_ORDER
    if is_exact:
        poles = loop_poles(delta_form(plant, dt), controller, dt)
    else:
        poles = _surrogate_poles(plant, controller, dt, crossover)
    rightmost = poles.rightmost
    if rightmost > 0:
        if not (is_exact or _is_settled(poles, crossover)):  # round-off alone is no news
            warn(f"the unstable pole at {rightmost:.3g} has fewer than three correct digits")
        count = int((poles.values.real > poles.uncertainties).sum())
        note = f"the loop has {count} unstable pole{'s' * (count > 1)}"
        return Verdict("unstable", rightmost, note)
    if rightmost < 0:
        assumed = "" if is_exact else "modes that the inputs or outputs miss are assumed stable"
        return Verdict("stable", rightmost, assumed)
    if not _is_settled(poles, crossover):
        uncertainty = poles.uncertainties[poles.undecided].max()
        note = f"stability is undecided: a pole near the axis is only known to ± {uncertainty:.1g}"
        warn(note)
    elif frequency := _lowest_frequency(poles):
        note = f"the loop has an undamped pole at {frequency:.4g} rad/s"
    else:
        note = "a pole stays at the origin: a zero there cancels integral action, or it is hidden"
    return Verdict("marginal", rightmost, note)


def _surrogate_poles(plant: System, controller: Block, dt: float, crossover: float) -> Poles:
    """Close the loop around ever better stand-ins, until their errors cannot sway the verdict."""
    poles = cache(partial(_poles_with, controller=controller, dt=dt))

    def is_enough(stand_in: StandIn) -> bool:
        return stand_in.is_within(_ROUGHEST_SURROGATE) and _is_settled(poles(stand_in), crossover)

    return poles(stand_in_for(plant, is_enough))


def _poles_with(stand_in: StandIn, controller: Block, dt: float) -> Poles:
    """Add to each pole's uncertainty how far the stand-in's error could move it.

    An error E in the plant moves a pole by a distance d only if ``|(I + K H)^-1 K| |E|`` reaches
    one at that distance from it. The product is taken between the pole and the axis.
    """
    model = stand_in_form(stand_in, dt)
    values, uncertainties = loop_poles(model, controller, dt)
    if stand_in.discrepancy is None:
        return Poles(values, uncertainties)
    omega, parts = stand_in_errors(stand_in, dt)
    sizes = sum(singular_values(part)[:, 0] for part in parts)
    sizes += _RESPONSE_NOISE * abs(stand_in.discrepancy.response).max()
    reach = abs(values.real)
    frequency = abs(values.imag)
    bands = omega.searchsorted(np.column_stack([frequency - reach, frequency + reach]))
    errors = np.array([sizes[max(first - 1, 0) : last + 1].max() for first, last in bands])
    s = delta_at(-1j * (values - values.real / np.e), dt)
    with np.errstate(all="ignore"):
        weight = control_sensitivity(model.response(s), controller.response(s))
        gain = np.linalg.norm(weight, axis=(1, 2))
    return Poles(values, uncertainties + np.nan_to_num(_SAFETY * gain * errors * reach / np.e))


def _is_settled(poles: Poles, crossover: float) -> bool:
    """Whether an unstable pole is known to three digits, or the undecided ones hug the axis."""
    if poles.rightmost > 0:
        is_rightmost = poles.values.real == poles.rightmost
        return bool(poles.uncertainties[is_rightmost].max() <= 1e-3 * poles.rightmost)
    speed = crossover or np.median(abs(poles.values)) if poles.values.size else 0
    tolerance = _MARGINAL * np.maximum(speed, abs(poles.values.imag))
    return bool((poles.uncertainties <= tolerance)[poles.undecided].all())


def _lowest_frequency(poles: Poles) -> float:
    frequencies = abs(poles.values.imag)
    return float(np.where(frequencies > poles.uncertainties, frequencies, 0)[poles.undecided].min())
