"""FIR filters as they come, judged by scipy.signal."""

import numpy as np
import pytest
from scipy import signal

import relmor
from relmor import System
from relmor.plant.gain import stop_band_gain

ANGLES = np.linspace(0, np.pi, 8192)
LOW_PASS = signal.firwin(41, 0.3)
PASS, STOP = ANGLES < 0.2 * np.pi, ANGLES > 0.4 * np.pi


def room(length=200):
    """A direct sound, and a few decaying resonances."""
    rng, k = np.random.default_rng(0), np.arange(length)
    modes = [np.exp(-k / rng.uniform(8, 25)) * np.cos(rng.uniform(0.1, 3) * k) for _ in range(8)]
    return (k == 0) + 0.1 * rng.standard_normal(8) @ modes


def from_a_start(plant, order, start):
    return start


def of_taps(taps):
    return signal.freqz(taps, worN=ANGLES)[1]


def of_sections(result):
    return signal.sosfreqz(result.rom.to_sos(), worN=ANGLES)[1]


@pytest.mark.parametrize("norm", ["h2", "hinf"])
def test_the_error_is_that_of_the_sections(norm):
    result = relmor.reduce(System.from_taps(room()), 6, norm=norm, exchanges=2)
    error = abs(of_taps(room()) / of_sections(result) - 1)
    expected = error.max() if norm == "hinf" else np.sqrt(np.trapezoid(error**2, ANGLES) / np.pi)
    assert result.error.value == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize(
    ("taps", "decibels"),
    [
        (signal.firwin(101, 0.3, window=("kaiser", signal.kaiser_beta(70))), -70),
        (signal.firwin(101, [0.3, 0.6], pass_zero=False), -53),
        (np.ones(31), -13.2 + 20 * np.log10(31) - 4.5),
    ],
)
def test_the_stop_band_is_found(taps, decibels):
    assert 20 * np.log10(stop_band_gain(taps)) == pytest.approx(decibels, abs=2)


@pytest.mark.parametrize("window", ["hamming", "hann", "blackman"])
@pytest.mark.parametrize("carrier", [0, 1.3, np.pi], ids=["low", "band", "high"])
@pytest.mark.parametrize(("centre", "noise"), [(50, 0), (50.3, 0), (42, 0), (50, 3e-4)])
def test_a_stop_band_needs_no_zeros_on_the_circle(window, carrier, centre, noise):
    k = np.arange(101) - centre
    taps = 0.2 * np.sinc(0.2 * k) * np.cos(carrier * k) * signal.get_window(window, 101, False)
    taps += noise * np.random.default_rng(0).standard_normal(101)
    gain = abs(of_taps(taps))
    lobes = gain[signal.find_peaks(gain)[0]]
    assert stop_band_gain(taps) == pytest.approx(lobes[lobes < 0.1].max(), rel=0.02)


def test_a_measured_response_has_no_stop_band():
    reverberation = np.random.default_rng(0).standard_normal(500) * np.exp(-np.arange(500) / 70)
    assert stop_band_gain(room()) == 0
    assert stop_band_gain(signal.lfilter([1], [1, -0.9], reverberation)) == 0


def test_a_linear_phase_low_pass_keeps_both_bands():
    result = relmor.reduce(System.from_taps(LOW_PASS), 16, exchanges=2)
    reduced = of_sections(result)
    assert abs(reduced - of_taps(LOW_PASS))[PASS].max() < 0.02
    assert abs(reduced[STOP]).max() < 2 * abs(of_taps(LOW_PASS)[STOP]).max()
    assert "minimum_phase" in " ".join(result.notes)


def test_the_minimum_phase_form_keeps_the_gain_with_fewer_states():
    result = relmor.reduce(System.from_taps(LOW_PASS), 9, minimum_phase=True, exchanges=2)
    gain, wanted = abs(of_sections(result)), abs(of_taps(LOW_PASS))
    assert abs(gain - wanted)[PASS].max() < 0.02
    assert gain[STOP].max() < 2 * wanted[STOP].max()
    assert abs(np.roots(result.plant.taps)).max() < 1


@pytest.mark.parametrize("noise", [0, 1e-4])
def test_leading_silence_is_taken_out_and_reported(noise):
    rng = np.random.default_rng(1)
    taps = np.r_[noise * rng.standard_normal(30), room()]
    result = relmor.reduce(System.from_taps(taps, dt=1e-3), 16, "bst")
    assert result.delay == 30
    assert "30 samples (30 ms)" in " ".join(result.notes)
    sound = rng.standard_normal(2000)
    delayed = np.r_[np.zeros(30), signal.sosfilt(result.rom.to_sos(), sound)[:-30]]
    assert delayed == pytest.approx(signal.lfilter(taps, 1, sound), abs=0.01)


def test_the_warning_names_the_worst_frequency_and_no_eps_to_leave_out():
    notch = np.convolve(room(), [1, -2 * 0.99 * np.cos(1), 0.99**2])
    with pytest.warns(relmor.AccuracyWarning) as caught:
        result = relmor.reduce(System.from_taps(notch), 3, exchanges=2)
    assert f"near {result.peak.frequency:.3g} rad/sample" in str(caught[0].message)
    assert "leaving eps out" not in str(caught[0].message)


@pytest.mark.filterwarnings("ignore::relmor.AccuracyWarning")
@pytest.mark.parametrize("end", [0, -1], ids=["zero", "Nyquist"])
def test_a_short_filter_is_not_far_too_loud_at_either_end(end):
    """The least mean error ignores so narrow a roll-off, since it is only 1 there."""
    resonance = signal.lfilter([1, 0.9, 0.8], [1, 0.5, 0.5], signal.unit_impulse(400))
    taps = signal.lfilter([1, -0.9998], [1, -0.98], resonance) * (-1.0) ** (end * np.arange(400))
    plant, true = System.from_taps(taps), abs(of_taps(taps)[end])
    optimum = relmor.reduce(plant, 2, eps=1e-5, starts=1)
    default = relmor.reduce(plant, 2, starts=1)
    assert abs(of_sections(default)[end]) < 2.1 * true < abs(of_sections(optimum)[end]) / 4


def test_the_error_and_a_tolerance_are_the_root_mean_square_over_the_band():
    taps = room(10)
    result = relmor.reduce(System.from_taps(taps), tol=0.01, band=(0.3, 0.6), starts=1)
    errors = abs(of_taps(taps) / of_sections(result) - 1)[(ANGLES > 0.3) & (ANGLES < 0.6)]
    assert result.error.value == pytest.approx(np.sqrt(np.mean(errors**2)), rel=1e-2)
    assert result.error.value <= 0.01


@pytest.mark.parametrize("method", ["bt", "bst", "tsia", "ifwhmora", "irhmora", from_a_start])
def test_a_slow_method_refuses_a_long_filter(method):
    with pytest.raises(relmor.RelmorError, match="too slow for a filter of 200,001 taps"):
        relmor.reduce(System.from_taps(np.ones(200_001)), 4, method)
