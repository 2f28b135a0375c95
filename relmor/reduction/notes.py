"""What a reduction has to tell the user, in words that say what to change."""

import math

import numpy as np

from relmor.analysis.measure import ErrorNorm
from relmor.frequency.peak import Peak, singular_values
from relmor.frequency.relative import Floor
from relmor.linalg.arrays import Array
from relmor.plant.stand_in import StandIn
from relmor.reduction.driver import Fit
from relmor.reduction.filters import has_linear_phase
from relmor.reduction.request import Request
from relmor.reduction.worst_error import creeping_pole
from relmor.search.problem import Problem


def shortfalls(request: Request, fit: Fit) -> list[str]:
    """Return the reasons why the result does not count as converged."""
    method, best = request.method, fit.outcome.best
    reasons = []
    if best and (omega := creeping_pole(fit)) is not None:
        where = frequency_in_words(request.objective.rad_per_s(omega), fit.stand_in.dt)
        reasons.append(
            f"{method.label} did not converge: a pole that the plant lacks is creeping to the "
            f"stability boundary near {where}"
        )
    elif best and not best.converged:
        reasons.append(
            f"{method.label} did not converge in {best.steps} steps; "
            "this is its best stable iterate"
        )
    if fit.stand_in_error and fit.stand_in.is_surrogate:
        reasons.append(
            f"the best surrogate of the plant may be off by {fit.stand_in_error:.1g}, which is not "
            "small beside the reduced model's error; try the solver 'dense'"
        )
    elif fit.stand_in_error:
        reasons.append(
            f"round-off in the plant's decomposition, about {fit.stand_in_error:.1g}, is not small "
            "beside the reduced model's error; a lower order will do as well"
        )
    return [*reasons, *filter(None, [fit.stand_in.caveat])]


def remarks(request: Request, fit: Fit, order: int) -> list[str]:
    """Return what was kept, removed or assumed."""
    notes, stand_in = taken_out(request.delay, request.plant.dt), fit.stand_in
    if request.plant.taps is not None and has_linear_phase(request.plant.taps):
        notes.append(
            "the filter has linear phase, whose delay costs states; if only the gain matters, "
            "minimum_phase needs about half as many"
        )
    if kept := stand_in.kept_poles.size:
        where = (
            "on or outside the unit circle" if stand_in.dt else "unstable or on the imaginary axis"
        )
        notes.append(f"kept exactly: {kept} pole(s) {where}")
    if (hidden := stand_in.hidden) and not stand_in.is_surrogate:
        notes.append(f"removed: {hidden} pole(s) not stable, but hidden from input or output")
    if (reached := kept + fit.outcome.rom.order) < order:
        is_for_loop = request.objective.crossover and fit.outcome.best
        why = "more states gave no loop" if is_for_loop else "further states are round-off"
        notes.append(f"the order is {reached}, not {order}: {why}")
    if stand_in.is_surrogate:
        notes.append(
            f"stability was judged on a surrogate with {stand_in.whole.order} of the "
            f"{request.plant.order:,} states; poles that input or output hardly reach are assumed "
            "stable"
        )
    return notes + (_left_out(request, fit.problem) if request.objective.passband_gain else [])


def taken_out(delay: float, dt: float) -> list[str]:
    """Return the remark on a delay, if there is one."""
    words = f"taken out: a delay of {delay_in_words(delay, dt)}; put it before the reduced model"
    return [words] if delay else []


def _left_out(request: Request, problem: Problem) -> list[str]:
    """Return what a fit above a floor does not follow, though a user might expect it to."""
    grid, notes = problem.grid, []
    if not (problem.objective.match_dc or request.band or 0 in problem.stand_in.kept_poles):
        notes.append(
            f"the steady state is not exact: that takes at least {len(problem.D)} stable states"
        )
    gains: Array = abs(grid.stable + grid.offset)[grid.shares > 0].max(axis=0)
    is_above = (gains if gains.shape == request.plant.D.shape else gains.T) >= problem.floor
    for kind, axis in (("output", 1), ("input", 0)):
        if is_above.any() and (faint := 1 + np.flatnonzero(~is_above.any(axis=axis))).size:
            notes.append(
                f"not followed: {kind}(s) {', '.join(map(str, faint))}, whose gain is everywhere "
                f"below the floor of {problem.floor:.2g}; scale the {kind}s to similar sizes"
            )
    return notes


def high_peak(request: Request, fit: Fit, worst: Peak) -> str:
    """Warn of a large relative error, whose frequency is one of the fit's stand-in."""
    plant, is_optimal = request.plant, request.method.takes_objective
    has_floor, is_filter = isinstance(fit.problem.eps, Floor), plant.taps is not None
    remedies = ["a higher order"]
    if fit.problem.uses_eps and (request.eps_is_given or not has_floor):
        remedies.append("a larger eps")
    if not is_optimal:
        remedies.append("the method 'optimal' with eps left out")
    elif is_filter and request.objective.norm == "h2":
        remedies.append("the norm 'hinf'")
    elif request.eps_is_given:
        remedies.append("leaving eps out")
    if plant.taps is not None and has_linear_phase(plant.taps):
        remedies.append("minimum_phase")
    remedies.append("a narrower band" if request.band else "a band")
    where = frequency_in_words(request.objective.rad_per_s(worst.frequency), fit.stand_in.dt)
    size = f"up to {_above_floor(worst.gain)}%" if has_floor else "more than 100%"
    return (
        f"the model is {size} off near {where}; try {', '.join(remedies[:-1])}, or {remedies[-1]}"
    )


def peak_in_words(peak: ErrorNorm, dt: float) -> str:
    """Return a peak relative error in per cent and decibels, and its frequency."""
    if peak.reason or peak.frequency is None:
        return f"unbounded: {peak.reason}"
    size = f"{100 * peak.value:.3g}%"
    if peak.value >= 10:
        size = f"{peak.value:.3g} times the plant's gain ({20 * math.log10(peak.value):.0f} dB)"
    elif peak.value < 1:
        size += f" (within {-20 * math.log1p(-peak.value) / math.log(10):.2g} dB)"
    return f"{size} at {frequency_in_words(peak.frequency, dt)}"


def accuracy_in_words(peak: ErrorNorm, gain_range: str) -> str:
    """Return the error that a peak allows wherever the gain is above its floor."""
    return f"within {_above_floor(peak.value)}% {gain_range}"


def _above_floor(peak: float) -> str:
    """At the floor, the divisor is sqrt(2) times the gain. Round up, to keep the bound true."""
    percent = 100 * math.sqrt(2) * peak
    unit = min(10.0 ** math.floor(math.log10(max(percent, 1e-12))), 1)
    return f"{math.ceil(percent / unit) * unit:g}"


def range_in_words(problem: Problem) -> str:
    """Say for which gains and frequencies the plant lies above the problem's floor."""
    stand_in, objective, floor = problem.stand_in, problem.objective, problem.floor
    omega = problem.samples(5).rule.omega
    omega = omega[objective.covers(omega)]
    gains = _gains(stand_in, omega)
    above = np.flatnonzero(gains[:, 0] >= floor)
    if gains.min() >= floor:
        return "throughout the band" if objective.band else "at all frequencies"
    if stand_in.kept.order or not above.size:
        words = f"down to a gain of {floor:.2g}"
    else:
        words = f"down to {20 * math.log10(gains.max() / floor):.0f} dB below the peak"
        words += " in the band" * bool(objective.band)
    if not above.size or above[-1] == len(omega) - 1:
        return words
    between = np.geomspace(omega[above[-1]], omega[above[-1] + 1], 32)
    end = between[np.flatnonzero(_gains(stand_in, between)[:, 0] >= floor).max(initial=0)]
    but = ", dips aside" if len(above) <= above[-1] else ""
    return (
        f"{words}, which is up to {frequency_in_words(objective.rad_per_s(end), stand_in.dt)}{but}"
    )


def _gains(stand_in: StandIn, omega: Array) -> Array:
    with np.errstate(all="ignore"):
        response = stand_in.stable_response(1j * omega) + stand_in.kept_response(1j * omega)
    return singular_values(np.nan_to_num(response))


def band_in_words(band: tuple[float, float], dt: float) -> str:
    """Return a band in the unit that suits a model with this sample time."""
    low, high = (frequency_in_words(edge, dt) for edge in band)
    return f"from {low.split()[0]} to {high}"


def frequency_in_words(omega: float, dt: float) -> str:
    """Return a frequency in the unit that suits a model with this sample time."""
    if dt is True:
        return f"{omega:.3g} rad/sample"
    return f"{omega / (2 * math.pi):.5g} Hz" if dt else f"{omega:.3g} rad/s"


def delay_in_words(delay: float, dt: float) -> str:
    """Return a delay in seconds, or for a sampled model in samples."""
    if not dt:
        return f"{delay:.4g} s"
    return f"{delay:.0f} samples" + ("" if dt is True else f" ({1e3 * delay * dt:.4g} ms)")
