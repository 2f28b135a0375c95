"""Frequencies and delays in words, in the unit that suits a model with the sample time `dt`."""

import math

from relmor.summary import Note


def frequency_in_words(omega: float, dt: float) -> str:
    """Return a frequency in rad/s, or for a sampled model in Hz or rad/sample."""
    if dt is True:
        return f"{omega:.3g} rad/sample"
    return f"{omega / (2 * math.pi):.5g} Hz" if dt else f"{omega:.3g} rad/s"


def band_in_words(band: tuple[float, float], dt: float) -> str:
    """Return a range of frequencies."""
    low, high = (frequency_in_words(edge, dt) for edge in band)
    return f"from {low.split()[0]} to {high}"


def delay_in_words(delay: float, dt: float) -> str:
    """Return a delay in seconds, or for a sampled model in samples."""
    if not dt:
        return f"{delay:.4g} s"
    return f"{delay:.0f} samples" + ("" if dt is True else f" ({1e3 * delay * dt:.4g} ms)")


def taken_out(delay: float, dt: float) -> list[Note]:
    """Return the remark on a delay that a model lacks, if there is one."""
    words = f"taken out: a delay of {delay_in_words(delay, dt)}; put it before the reduced model"
    return [Note(words)] if delay else []
