"""What a fit to a measured response has to tell the user."""

from typing import Any

import numpy as np

from relmor.frequency.peak import singular_values
from relmor.reduction.filters import has_linear_phase
from relmor.reduction.measured_causes import hidden_delay, unstable_poles
from relmor.reduction.measured_order import EXACT, Fits
from relmor.reduction.notes import band_in_words, delay_in_words, frequency_in_words, taken_out
from relmor.reduction.result import Reduction
from relmor.search.iteration import Run

_FAR_OFF = 0.9  # a model that misses a resonance altogether is just under 100% off there
_ALL_NOISE = 0.5  # so much scatter is more likely a response that the samples do not resolve
_INTEGRATOR = 0.1  # of the lowest frequency


def shortfalls(result: Reduction, best: Run, fits: Fits, tol: float | None) -> list[str]:
    """Return the reasons why the result does not count as converged."""
    reasons, order = [], result.rom.order
    if not (best.converged or fits.mean_error(order) <= EXACT):
        reasons.append(f"the fit did not converge in {best.steps} steps; this is its best model")
    if tol and not result.error.value <= tol:
        why = ", and further states would only follow the noise" * fits.is_at_noise(order)
        reasons.append(f"the tolerance {tol:g} cannot be met: the error is {result.error}{why}")
    return reasons


def on_data(result: Any, fits: Fits) -> tuple[list[str], str]:
    """Return the remarks on a `MeasuredReduction`, and the warning if it deserves one."""
    order, problem, dt = result.rom.order, fits.problem, result.plant.dt
    rom, is_exact = fits.model(order, "h2"), fits.mean_error(order) <= EXACT
    remarks = [
        f"the error is that on the {len(problem.omega):,} samples, and holds only "
        f"{band_in_words(result.frequency_range, dt)}",
        *taken_out(result.delay, dt),
        *_fewer_states(result, "are round-off" if is_exact else "only follow the noise"),
    ]
    if slow := int((abs(rom.every_term()[0]) < _INTEGRATOR * problem.lowest).sum()):
        remarks.append(
            f"{slow} stable pole(s) far below the lowest frequency may stand for integrators"
        )
    if quiet := int((singular_values(problem.values)[:, -1] < result.eps).sum()):
        remarks.append(
            f"at {quiet:,} sample(s) the gain is below the floor eps={result.eps:.3g}, so the "
            "error there is divided by that"
        )
    if is_exact:
        return remarks, ""
    if (poles := unstable_poles(problem, rom, result.noise)).size:
        count = len(poles) + np.count_nonzero(poles.imag)
        slowest = abs(poles).min()
        where = frequency_in_words(2 * np.arctan(slowest) / dt if dt else slowest, dt)
        return remarks, (
            f"the samples call for an unstable model, with {count} such pole(s), the slowest near "
            f"{where}; or their phase has the wrong sign, or too much delay taken out. This model "
            "is stable, so do not design with it"
        )
    error, is_noise = fits.mean_error(order), fits.is_at_noise(order)
    if delay := hidden_delay(problem, rom, result.noise):
        delay += result.delay
        remarks.append(
            f"the samples call for a delay of about {delay_in_words(delay, dt)}, which costs "
            f"states; delay={delay:.{'0f' if dt else '4g'}} takes it out"
        )
    if error / 10 < result.noise < _ALL_NOISE:
        remarks.append(_noise_in_words(result.noise, error))
    if is_noise and problem.unblurred.error(rom) > 2 * problem.error(rom):
        remarks.append(
            "the response is nearly singular at some frequencies, so the error is mostly the "
            "noise of its weakest direction, which was not fitted"
        )
    is_far_off = result.peak.value > _FAR_OFF and not (is_noise and result.noise < _ALL_NOISE)
    return remarks, _far_off(result, []) if is_far_off else ""


def on_filter(result: Reduction) -> tuple[list[str], str]:
    """Return the remarks on a long filter's reduction, and the warning if it deserves one."""
    assert result.plant.taps is not None
    remedies = ["a larger eps", *["minimum_phase"] * has_linear_phase(result.plant.taps)]
    warning = _far_off(result, remedies) if result.peak.value > 1 else ""
    return taken_out(result.delay, result.plant.dt) + _fewer_states(result), warning


def _far_off(result: Reduction, remedies: list[str]) -> str:
    band = "a narrower band" if result.band else "a band"
    return (
        f"the model is off by {result.peak_in_words}; "
        f"try {', '.join(['a higher order', *remedies])}, or {band}"
    )


def _fewer_states(result: Reduction, why: str = "are round-off") -> list[str]:
    order, asked = result.rom.order, result.requested_order
    return [f"the order is {order}, not {asked}: further states {why}"] * (order < asked)


def _noise_in_words(noise: float, error: float) -> str:
    rest = np.sqrt(max(error**2 - noise**2, 0))
    verdict = f"the model's own error is about {100 * rest:.2g}%"
    if rest < noise / 2:
        verdict = "the model is within it, and further states would mostly follow the noise"
    return f"the samples' noise is about {100 * noise:.2g}%; {verdict}"
