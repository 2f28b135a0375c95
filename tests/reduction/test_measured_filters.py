"""Long recorded filters, judged by numpy's FFT and scipy.signal."""

import numpy as np
import pytest
from scipy import signal

import relmor
from relmor import System
from relmor.systems.register import LONG_FILTER, MOST_TAPS, ShiftRegister

RATE, BAND = 48000, (2 * np.pi * 40, 2 * np.pi * 4000)
SPEAKER = signal.butter(2, [60, 3000], "bandpass", fs=RATE, output="sos")


def recording(length, noise=1e-5):
    """A loudspeaker 700 samples away, with a faint echo."""
    sound = signal.sosfilt(SPEAKER, signal.unit_impulse(length, 700))
    return sound + 0.02 * np.roll(sound, 900) + noise * np.random.default_rng(0).normal(size=length)


def test_the_interpolated_response_is_the_sum_over_the_taps():
    taps = np.random.default_rng(0).standard_normal(40_000)
    angles = np.r_[0, 1e-7, -0.3, np.pi / 2, np.pi - 1e-6, np.pi, np.linspace(0.1, 3, 20)]
    expected = np.exp(-1j * np.outer(angles, np.arange(len(taps)))) @ taps
    assert ShiftRegister(taps).on_circle(angles) == pytest.approx(expected, abs=1e-5)


def test_the_figures_are_those_of_the_whole_filter():
    taps = recording(20_000)
    result = relmor.reduce(System.from_taps(taps, 1 / RATE), 4, band=BAND, starts=2, exchanges=1)
    omega = 2 * np.pi * np.fft.rfftfreq(2**19, 1 / RATE)
    inside = (BAND[0] <= omega) & (omega <= BAND[1])
    H, angles = np.fft.rfft(taps, 2**19)[inside], omega[inside] / RATE
    Hr = signal.sosfreqz(result.rom.to_sos(), angles)[1] * np.exp(-1j * angles * result.delay)
    assert 695 <= result.delay <= 700
    assert result.peak.value == pytest.approx(abs(Hr / H - 1).max(), rel=1e-2)
    assert result.peak.value < 0.04
    squares = np.mean(abs(H / Hr - 1) ** 2)
    assert result.error.value == pytest.approx(np.sqrt(squares), rel=1e-2)


def test_a_tolerance_is_on_the_root_mean_square_within_the_band():
    plant = System.from_taps(recording(5000), 1 / RATE)
    result = relmor.reduce(plant, tol=0.025, band=BAND, starts=1)
    assert result.converged
    assert result.rom.order == 4
    assert result.error.value == pytest.approx(0.02, rel=0.05)  # the echo, which it cannot follow


def test_the_minimum_phase_form_of_a_long_recording_keeps_its_gain():
    taps = recording(140_000, 1e-6)
    plant = System.from_taps(taps, 1 / RATE)
    result = relmor.reduce(plant, 4, band=BAND, minimum_phase=True, starts=1)
    omega = np.geomspace(*BAND, 50)
    wanted = abs(signal.sosfreqz(SPEAKER, omega / RATE)[1])
    assert result.delay == 0
    assert abs(result.rom.response(omega).ravel()) == pytest.approx(wanted, rel=0.03)


def test_too_many_taps_are_refused():
    with pytest.raises(relmor.RelmorError, match="the limit is 2,097,152"):
        relmor.reduce(System.from_taps(np.ones(MOST_TAPS + 1)), 4)


def test_a_long_filter_takes_and_gives_all_that_a_short_one_does():
    samples = np.arange(LONG_FILTER + 1)
    taps = 0.98**samples * np.cos(0.3 * samples) + 0.9**samples + 0.5 * (-0.8) ** samples
    long = relmor.reduce(System.from_taps(taps), 3, norm="hinf", solver="dense")
    short = relmor.reduce(System.from_taps(taps[:700]), 3, norm="hinf", starts=1)
    assert long.lower_limit == pytest.approx(short.lower_limit, rel=1e-4)
    assert long.lower_limit <= long.error.value < 1.01 * long.lower_limit
    assert relmor.reduce(long.plant, 3, initial=long.rom).stationarity < 0.01
    with pytest.raises(relmor.RelmorError, match="below the model's 2048 states"):
        relmor.reduce(long.plant, LONG_FILTER)


def test_a_filter_too_long_to_balance_has_no_lower_limit():
    plant = System.from_taps(0.999 ** np.arange(20_000))
    assert relmor.reduce(plant, 1, norm="hinf", starts=1).lower_limit is None
