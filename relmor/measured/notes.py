"""What a fit has to tell the user about the samples."""

import numpy as np

from relmor.frequency.peak import singular_values
from relmor.frequency.words import delay_in_words, frequency_in_words
from relmor.linalg.modal import Modal
from relmor.measured.causes import hidden_delay, unstable_poles
from relmor.measured.orders import EXACT, Fits
from relmor.summary import Kind, Note

ALL_NOISE = 0.5
"""So much scatter is more likely a response that the samples do not resolve."""
_INTEGRATOR = 0.1  # of the lowest frequency


def findings(fits: Fits, rom: Modal, delay: float) -> list[Note]:
    """Return what the least-squares fit `rom` shows, to samples that have lost this `delay`."""
    problem = fits.problem
    dt = problem.time.dt
    words = []
    if slow := int((abs(rom.every_term()[0]) < _INTEGRATOR * problem.lowest).sum()):
        words.append(
            f"{slow} stable pole(s) far below the lowest frequency may stand for integrators"
        )
    if quiet := int((singular_values(problem.values)[:, -1] < problem.floor).sum()):
        words.append(
            f"at {quiet:,} sample(s) the gain is below the floor eps={problem.floor:.3g}, so the "
            "error there is divided by that"
        )
    error = fits.mean_error(rom)
    noise = fits.noise(rom)
    if error <= EXACT:
        return [*map(Note, words)]
    if (poles := unstable_poles(problem, rom, noise)).size:
        count = len(poles) + np.count_nonzero(poles.imag)
        where = frequency_in_words(float(problem.time.unwarped(abs(poles).min())), dt)
        warning = (
            f"the samples call for an unstable model, with {count} such pole(s), the slowest near "
            f"{where}; or their phase has the wrong sign, or too much delay taken out. This model "
            "is stable, so do not design with it"
        )
        return [*map(Note, words), Note(warning, Kind.WARNING)]
    if more := hidden_delay(problem, rom, noise):
        delay += more
        words.append(
            f"the samples call for a delay of about {delay_in_words(delay, dt)}, which costs "
            f"states; delay={delay:.{'0f' if dt else '4g'}} takes it out"
        )
    if error / 10 < noise < ALL_NOISE:
        words.append(_noise_in_words(noise, error))
    if fits.is_near_noise(rom) and problem.as_reported.error(rom) > 2 * problem.error(rom):
        words.append(
            "the error is mostly noise that was not fitted: where the coherence is low, or the "
            "response is nearly singular"
        )
    return [*map(Note, words)]


def _noise_in_words(noise: float, error: float) -> str:
    rest = np.sqrt(max(error**2 - noise**2, 0))
    verdict = f"the model's own error is about {100 * rest:.2g}%"
    if rest < noise / 2:
        verdict = "the model is within it, and further states would mostly follow the noise"
    return f"the samples' noise is about {100 * noise:.2g}%; {verdict}"
