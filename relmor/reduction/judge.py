"""The last step of `reduce`: look a fit over, and say what fell short and what to change."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from relmor.analysis.error_system import ErrorSystem
from relmor.frequency.peak import Peak, peak_gain, singular_values
from relmor.frequency.quadrature import Panels
from relmor.frequency.relative import Floor
from relmor.frequency.words import frequency_in_words, taken_out
from relmor.linalg.arrays import Array, nonzero
from relmor.plant.gain import choose_eps
from relmor.plant.refinement import exact_stand_in
from relmor.reduction.filters import has_linear_phase
from relmor.reduction.result import Reduction, per_cent_above_floor
from relmor.reduction.solve import Fit, Setting
from relmor.summary import Kind, Note

_FAR_OFF_ABOVE_FLOOR = 0.3 / math.sqrt(2)  # 30% where the gain is at the floor
_MOST_POLES_SEARCHED = 1600  # to find the very worst frequency among more would take seconds
_HUGE = 1e3  # an error at the frequency of a pole
_LARGE = 10
_SHARP = 1e-2  # a damping ratio
_NEARER = 30  # than any of the plant's poles is to the axis


def judged(fit: Fit) -> Reduction:
    """Return the result, with all its notes."""
    task = fit.setting.task
    kept_poles = fit.setting.stand_in.kept_poles.size
    result = Reduction.of(task, task.in_own_units(fit.rom), fit.outcome, kept_poles=kept_poles)
    if isinstance(task.eps, Floor):
        is_raised = task.given_eps is None and task.eps > 1.1 * choose_eps(task.fitted, None)
        floors = _output_floors(fit.setting)
        result = replace(
            result,
            eps_is_raised=is_raised,
            gain_range=_range_in_words(fit.setting, floors),
            output_peak=_output_peak(fit, floors) if task.plant.D.size > 1 else 0.0,
        )
    result = result.noting(*_shortfalls(fit), *_remarks(fit))
    warning = _unsafe_loop(result) if task.objective.crossover else _high_peak(fit)
    if not (warning or task.tol) and result.output_peak > _FAR_OFF_ABOVE_FLOOR:
        warning = (
            f"with the inputs in their own units, an output is up to "
            f"{per_cent_above_floor(result.output_peak)} off; try a higher order, or give a Floor "
            "to weigh the channels as they are"
        )
    return result.noting(Note(warning, Kind.WARNING)) if warning else result


def _shortfalls(fit: Fit) -> list[Note]:
    stand_in = fit.setting.stand_in
    label = fit.setting.task.method.label
    best = fit.outcome.best
    reasons = []
    if best and (omega := _creeping_pole(fit)) is not None:
        reasons.append(
            f"{label} did not converge: a pole that the plant lacks is creeping to the stability "
            f"boundary near {_where(fit.setting, omega)}"
        )
    elif best and not best.converged:
        reasons.append(
            f"{label} did not converge in {best.steps} steps; this is its best stable iterate"
        )
    if fit.stand_in_error and not stand_in.is_surrogate:
        reasons.append(
            f"round-off in the plant's decomposition, about {fit.stand_in_error:.1g}, is not small "
            "beside the reduced model's error; a lower order will do as well"
        )
    notes = [Note(words, Kind.SHORTFALL) for words in [*reasons, stand_in.caveat] if words]
    if fit.stand_in_error and stand_in.is_surrogate:
        words = (
            f"the best surrogate of the plant may be off by {fit.stand_in_error:.1g}, which is not "
            "small beside the reduced model's error; try the solver 'dense'"
        )
        notes.append(Note(words, Kind.ROUGH_SURROGATE))
    return notes


def _remarks(fit: Fit) -> list[Note]:
    task = fit.setting.task
    stand_in = fit.setting.stand_in
    words = []
    if task.plant.taps is not None and has_linear_phase(task.plant.taps):
        words.append(
            "the filter has linear phase, whose delay costs states; if only the gain matters, "
            "minimum_phase needs about half as many"
        )
    if kept := stand_in.kept_poles.size:
        where = (
            "on or outside the unit circle" if stand_in.dt else "unstable or on the imaginary axis"
        )
        words.append(f"kept exactly: {kept} pole(s) {where}")
    if stand_in.is_surrogate:
        words.append(
            f"stability was judged on a surrogate with {stand_in.whole.order} of the "
            f"{task.plant.order:,} states; poles that input or output hardly reach are assumed "
            "stable"
        )
    elif hidden := stand_in.hidden:
        words.append(f"removed: {hidden} pole(s) not stable, but hidden from input or output")
    if task.objective.passband_gain:
        words += _left_out(fit.setting)
    fewer = fewer_states(fit.rom.order, task.order)
    return [*taken_out(task.delay, task.plant.dt), *fewer, *map(Note, words)]


def fewer_states(order: int, asked: int, why: str = "") -> list[Note]:
    """Return the remark on an order below that asked for; by default, because of round-off."""
    words = f"the order is {order}, not {asked}: {why or 'further states are round-off'}"
    return [Note(words, Kind.REMARK if why else Kind.ROUND_OFF)] if order < asked else []


def _left_out(setting: Setting) -> list[str]:
    """Return what a fit above a floor does not follow, though a user might expect it to."""
    problem = setting.problem
    grid = problem.grid
    words = []
    if not (
        problem.objective.match_dc or problem.objective.band or 0 in problem.stand_in.kept_poles
    ):
        words.append(
            f"the steady state is not exact: that takes at least {len(problem.D)} stable states"
        )
    gains = abs(grid.stable + grid.offset)[grid.shares > 0].max(axis=0)
    is_above = (gains.T if setting.is_transposed else gains) >= problem.floor
    advice = "" if setting.task.is_default else "; leave eps out, to scale the channels alike"
    for kind, axis in (("output", 1), ("input", 0)):
        if is_above.any() and (faint := 1 + np.flatnonzero(~is_above.any(axis=axis))).size:
            words.append(
                f"not followed: {kind}(s) {', '.join(map(str, faint))}, whose gain is everywhere "
                f"below the floor{advice}"
            )
    return words


def _unsafe_loop(result: Reduction) -> str:
    """Away from the loop, the relative error is free to be large."""
    if result.error.value < 1:
        return ""
    return (
        f"the robust stability measure is {result.error}, not below 1, so the loop may be "
        "unstable; try a higher order or a lower crossover"
    )


def _high_peak(fit: Fit) -> str:
    task = fit.setting.task
    has_floor = isinstance(task.eps, Floor)
    is_peak = task.objective.norm == "hinf"
    # A tolerance on the peak says how far off the user allows a model to be.
    limit = max(_FAR_OFF_ABOVE_FLOOR, 2 * is_peak * (task.tol or 0)) if has_floor else 1
    if (worst := _worst_error(fit, limit)).gain <= limit:
        return ""
    if len(fit.setting.stand_in.poles) <= _MOST_POLES_SEARCHED:
        worst = _worst_error(fit, np.inf)
    taps = task.plant.taps
    remedies = ["a higher order"]
    if fit.setting.problem.uses_eps and (task.given_eps is not None or not has_floor):
        remedies.append("a larger eps")
    if not task.method.takes_objective:
        remedies.append("the method 'optimal' with eps left out")
    elif taps is not None and not is_peak:
        remedies.append("the norm 'hinf'")
    elif task.given_eps is not None:
        remedies.append("leaving eps out")
    if taps is not None and has_linear_phase(taps):
        remedies.append("minimum_phase")
    size = f"up to {per_cent_above_floor(worst.gain)}" if has_floor else "more than 100%"
    return (
        f"the model is {size} off near {_where(fit.setting, worst.frequency)}; "
        f"try {', '.join(remedies)}, or {'a narrower band' if task.band else 'a band'}"
    )


def _worst_error(fit: Fit, enough: float) -> Peak:
    """Return the peak of ``H^-1 (H - Hr)`` on the fit's stand-in, or any gain above `enough`."""
    poles = fit.model.poles
    omega = np.r_[Panels.around(poles, fit.setting.stand_in.poles[:1]).rule(1).omega, abs(poles)]
    if (errors := _errors(fit, omega)).max(initial=0) > enough:
        return Peak(float(errors.max()), float(omega[errors.argmax()]))
    return _error_system(fit).peak()


def _creeping_pole(fit: Fit) -> float | None:
    """Return the frequency of a pole that has no counterpart in the plant, and nears the axis.

    Where Hr is far too large, ``Hr^-1 (H - Hr)`` is only -1. So such a pole costs ever less as it
    gets sharper, and the search has no minimum to converge to.
    """
    poles = fit.model.poles
    plant = fit.setting.stand_in.poles
    if not poles.size:
        return None
    omega = abs(poles.imag)
    damping = -poles.real / abs(poles)
    errors = _errors(fit, omega)
    is_nearer = damping * _NEARER < (-plant.real / abs(plant)).min()
    is_nearer |= poles.real * _NEARER > plant.real.max()
    errors *= ((errors > _HUGE) & (damping < _SHARP)) | ((errors > _LARGE) & is_nearer)
    return float(omega[errors.argmax()]) if errors.any() else None


def _errors(fit: Fit, omega: Array) -> Array:
    error = _error_system(fit)
    return singular_values(error.response(omega))[:, 0] * error.objective.covers(omega)


def _error_system(fit: Fit) -> ErrorSystem:
    task = fit.setting.task
    rom = exact_stand_in(fit.rom)
    return ErrorSystem(fit.setting.stand_in, rom, "rel", task.eps, task.objective.band)


# What holds above a floor is told for each output, with the inputs in the user's own units.


def _output_floors(setting: Setting) -> Array:
    """Return each output's floor: as far below its peak as the scaled plant's is."""
    H = _response(setting, _nodes(setting))
    scaled = np.linalg.norm(H, axis=2).max(axis=0)
    floors = setting.problem.floor * _output_gains(setting, H).max(axis=0) / nonzero(scaled)
    return np.where(scaled >= min(setting.problem.floor, scaled.max()), nonzero(floors), np.inf)


def _output_peak(fit: Fit, floors: Array) -> float:
    """Return the largest error of any one output, divided by its gain above its floor."""
    setting = fit.setting
    difference = replace(_error_system(fit), kind="add")

    def worst(omega: Array) -> Array:
        errors = _output_gains(setting, difference.response(omega))
        gains = _output_gains(setting, _response(setting, omega))
        return (errors / np.hypot(gains, floors)).max(axis=1)[:, None, None]

    return peak_gain(worst, difference.panels, band=difference.band).gain


def _range_in_words(setting: Setting, floors: Array) -> str:
    """Say for which gains and frequencies each output lies above its floor."""
    band = setting.task.band

    def heights(omega: Array) -> Array:
        return (_output_gains(setting, _response(setting, omega)) / floors)[:, floors < np.inf]

    omega = _nodes(setting)
    over = heights(omega)
    if over.min() >= 1:
        return "throughout the band" if band else "at all frequencies"
    is_above: Any = (over >= 1).all(axis=1)
    several = len(floors) > 1
    if setting.stand_in.boundary_poles.size or over.max() < 1:
        gains = ", ".join(f"{floor:.2g}" for floor in floors)
        words = f"down to a gain of {gains}" + " in the outputs, in turn" * several
    else:
        words = f"down to {20 * math.log10(over.max(axis=0).min()):.0f} dB below the peak"
        followed = " that is followed" * bool(np.isinf(floors).any())
        words += f" of each output{followed}" * several + " in the band" * bool(band)
    if is_above[-1] or not is_above.any():
        return words
    last = np.flatnonzero(is_above)[-1]
    between = np.geomspace(omega[last], omega[last + 1], 32)
    end = between[np.flatnonzero((heights(between) >= 1).all(axis=1)).max(initial=0)]
    but = "" if is_above[:last].all() else ", dips aside"
    return f"{words}, which is up to {_where(setting, end)}{but}"


def _nodes(setting: Setting) -> Array:
    omega = setting.problem.samples(5).rule.omega
    return omega[setting.task.objective.covers(omega)]


@np.errstate(all="ignore")
def _response(setting: Setting, omega: Array) -> Array:
    stand_in = setting.stand_in
    return np.nan_to_num(stand_in.stable_response(1j * omega) + stand_in.kept_response(1j * omega))


def _output_gains(setting: Setting, scaled: Array) -> Array:
    return np.linalg.norm(scaled / setting.task.scales.matrix, axis=2)


def _where(setting: Setting, omega: float) -> str:
    objective = setting.task.objective
    return frequency_in_words(objective.rad_per_s(omega), objective.dt)
