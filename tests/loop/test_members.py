"""Margins for lists of plants, exact delays, ideal PIDs and noisy data, against outside answers."""

import control
import numpy as np
import pytest
from random_loops import pade, response

import relmor
from relmor.loop.delays import DelayedLoop
from relmor.systems.frequency_data import FrequencyData
from relmor.systems.system import System

s = control.tf("s")
LAG, PI = 1 / (s + 1) ** 2, 2 + 1 / s
FIGURES = "gain_margin", "phase_margin", "crossover", "peak_sensitivity", "peak_disturbance"


def figures(margins):
    return [getattr(margins, name) for name in FIGURES]


def is_stable(plant, K):
    try:
        return bool(relmor.loop_margins(plant, K))
    except relmor.RelmorError:
        return False


def test_a_list_gets_the_margins_of_each_member():
    plants = [LAG, relmor.delayed(2 * LAG, 0.1), ([[-1]], [[1]], [[1]])]
    assert relmor.loop_margins(plants, PI) == tuple(relmor.loop_margins(G, PI) for G in plants)
    assert len(relmor.loop_margins([LAG], PI)) == 1


@pytest.mark.parametrize(
    ("plants", "cause"),
    [
        ([LAG, 9 * LAG / (s + 1), LAG, 8 * LAG / (s + 1)], "for plant 2, plant 4, the loop has 2"),
        ({"cold": LAG, "hot": -LAG}, "but for hot, the loop has 1 unstable pole$"),
        ([-LAG, -2 * LAG], "-K does give a stable loop"),
        ([LAG, control.ss([], [], [], np.eye(2))], "plant 1 is 1 x 1, plant 2 is 2 x 2"),
        ([LAG, "beam"], "for plant 2, "),
        ([], "empty"),
        ([LAG.sample(0.1), LAG.sample(0.2)], "different sample times"),
    ],
)
def test_a_refusal_names_the_members(plants, cause):
    with pytest.raises(relmor.RelmorError, match=cause):
        relmor.loop_margins(plants, PI)


@pytest.mark.parametrize("time", [1, 1e-6, 1e5])
def test_a_delayed_integrator_has_the_margins_of_its_closed_form(time):
    margins = relmor.loop_margins(relmor.delayed(1 / (time * s), 0.5 * time), 2)
    found = margins.gain_margin, margins.phase_margin, margins.delay_margin / time
    assert found == pytest.approx((np.pi / 2, 90 - np.degrees(1), np.pi / 4 - 0.5), rel=1e-7)
    # Until the feedback arrives, the output is the ramp 2 (t - 0.5).
    assert margins.rise_time / time == pytest.approx(0.4, rel=0.02)


@pytest.mark.parametrize("seconds", [0.3, 30, 300])
def test_a_delay_is_stable_just_up_to_its_critical_gain(seconds):
    omega = np.linspace(1e-6, np.pi / seconds, 200001)
    critical = np.hypot(1, np.interp(np.pi, seconds * omega + np.arctan(omega), omega))
    plant = relmor.delayed(1 / (s + 1), seconds)
    assert relmor.loop_margins(plant, 0.5).gain_margin == pytest.approx(2 * critical, rel=1e-6)
    if seconds < 100:
        assert [is_stable(plant, share * critical) for share in (0.999, 1.001)] == [True, False]


def test_a_resonance_far_beyond_the_crossover_keeps_its_true_phase():
    plant, K = 1 / (s + 1) + 30 / (s**2 + 0.1 * s + 2500), control.ss(0.4 + 0.3 / s)
    verdicts = set()
    for seconds in np.linspace(0.5, 0.6, 5):
        approximation = control.ss(plant) * control.series(*[pade(seconds / 6, 8)] * 6)
        verdict = control.feedback(approximation, K).poles().real.max() < 0
        assert is_stable(relmor.delayed(plant, seconds), K) == verdict
        verdicts.add(bool(verdict))
    assert verdicts == {False, True}


def test_a_loop_whose_gain_never_falls_stands_no_delay():
    plant = relmor.delayed((s + 2) / (s + 1), 1e-3)
    assert relmor.loop_margins(plant, 0.4).gain_margin == pytest.approx(2.5, rel=1e-3)
    with pytest.raises(relmor.RelmorError, match="does not fall below 1"):
        relmor.loop_margins(plant, 1.1)


@pytest.mark.parametrize("seconds", [0.03, 0.2, 0.27, 12.34])
def test_a_delay_behind_a_hold_is_that_of_a_finer_simulation(seconds):
    """Ten times faster, the delay is whole samples, and the hold a moving sum."""
    dt, plant = 0.1, control.ss((s + 3) / (s + 1) / (s + 2))
    loop = DelayedLoop(relmor.delayed(plant, seconds), control.tf(0.1, 1, dt))
    omega = np.array([0.01, 1, 20, np.pi / dt])
    aliases = omega[:, None] + 2 * np.pi / dt * np.arange(10)
    z = np.exp(1j * aliases * dt / 10)
    fine = control.c2d(plant, dt / 10)(z.ravel()).reshape(z.shape) / z ** round(100 * seconds)
    expected = (fine * sum(z**-k for k in range(10))).mean(axis=1)
    np.testing.assert_allclose(loop.plant_response(omega).ravel(), expected, rtol=1e-9)
    np.testing.assert_allclose(loop.plant.response(omega[:1]).ravel(), expected[:1], rtol=1e-4)


def test_a_sampled_plants_delay_is_whole_samples_where_it_can_be():
    plant, K = LAG.sample(0.1), PI.sample(0.1, "tustin")
    late = plant * control.tf(1, [1, 0, 0, 0], 0.1)
    ours = relmor.loop_margins(relmor.delayed(plant, 0.3), K)
    assert figures(ours) == pytest.approx(figures(relmor.loop_margins(late, K)), rel=1e-6)
    between = relmor.loop_margins(relmor.delayed(plant, 0.25), K)
    assert between.delay_margin == pytest.approx(ours.delay_margin + 0.05)


@pytest.mark.parametrize("pole", [0, -0.1j, 0.05])
@pytest.mark.parametrize("dt", [0, 0.05])
def test_each_entry_has_its_own_delay_and_shared_poles_stay_single(pole, dt):
    """The mode that is not stable lies in the first column alone, or is an integrator."""
    mode = [[0, 0.1], [-0.1, 0]] if np.imag(pole) else [[pole, 0], [1, -1]]
    A = np.block([[np.array(mode), np.zeros((2, 1))], [np.zeros((1, 2)), -np.eye(1)]])
    plant = control.ss(A, [[1, 0.2 * (pole == 0)], [0, 0], [0.1, 1]], [[1, 0, 0.1], [0.2, 0, 1]], 0)
    K, delays = (
        control.tf([[[1], [0]], [[0], [0.5]]], [[[1], [1]]] * 2, dt),
        [[0.1, 0.3], [0.25, 0]],
    )
    loop = DelayedLoop(relmor.delayed(plant, delays), K)
    omega = np.array([0.03, 0.7])
    exact = response(plant, omega) * np.exp(-1j * np.multiply.outer(omega, np.add(delays, dt / 2)))
    assert loop.verdict.state == "stable"
    np.testing.assert_allclose(loop.plant_response(omega), exact, rtol=2e-3)
    np.testing.assert_allclose(loop.plant.response(omega), exact, rtol=2e-3)


@pytest.mark.parametrize("plant", [1 / (s + 1) ** 3, 1 / (s + 1), relmor.delayed(LAG, 0.2)])
def test_an_ideal_pid_has_the_margins_of_its_loop(plant):
    K = 2 + 1 / s + 0.5 * s
    margins = relmor.loop_margins(plant, K)
    filtered = relmor.loop_margins(plant, 2 + 1 / s + 0.5 * s / (1e-7 * s + 1))
    for name in "phase_margin", "crossover", "peak_disturbance":
        assert getattr(margins, name) == pytest.approx(getattr(filtered, name), rel=1e-4)
    assert margins.peak_control == np.inf
    with pytest.raises(relmor.RelmorError, match="loop is improper"):
        relmor.loop_margins((s + 1) / (s + 2), K)


STAGE = 1 / s**2 / (s / 3000 + 1) ** 2
LEAD = control.ss(4e4 * (s + 40) / s * (s / 100 + 1) / (s / 1000 + 1))
OMEGA = 2 * np.pi * np.arange(0.5, 1000, 0.5)


def noisy(noise, seed=0, **more):
    real, imaginary = np.random.default_rng(seed).standard_normal((2, len(OMEGA)))
    return FrequencyData(OMEGA, STAGE(1j * OMEGA) * (1 + noise * (real + 1j * imaginary)), **more)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(6))
def test_junk_in_the_first_bins_does_not_decide_the_verdict(seed):
    data = noisy(0.01 + 5 / OMEGA, seed)
    assert [is_stable(data, gain * LEAD) for gain in (1, 30, -1)] == [True, False, False]


def test_samples_without_coherence_or_beyond_the_band_are_left_out():
    is_junk = (abs(OMEGA - 314) < 10) | (OMEGA < 10)
    margins = relmor.loop_margins(noisy(3.0 * is_junk, coherence=1 - 0.9 * is_junk), LEAD)
    assert figures(margins)[:4] == pytest.approx(
        figures(relmor.loop_margins(STAGE, LEAD))[:4], 2e-3
    )
    assert f"{is_junk.sum()} with a coherence below" in margins.notes[0]
    banded = relmor.loop_margins(noisy(300.0 * (OMEGA > 4000)), LEAD, band=(10, 4000))
    assert banded.gain_margin == pytest.approx(margins.gain_margin)
    assert "from 12.6 to 4e+03 rad/s" in banded.notes[0]
    with pytest.raises(relmor.RelmorError, match="band is for a measured response"):
        relmor.loop_margins(STAGE, LEAD, band=(10, 4000))


def test_data_with_the_analysers_sign_are_recognised():
    with pytest.raises(relmor.RelmorError, match=r"-K does.*analysers often export -L"):
        relmor.loop_margins(noisy(0.01), -LEAD)


@pytest.mark.parametrize("gain", [1e-9, 1, 1e9])
@pytest.mark.parametrize("seed", range(4))
def test_a_pole_near_infinity_leaves_the_verdict_clear_in_any_units(seed, gain):
    slow = control.ss(2 * (s + 1) / (s + 1e-3))
    fast = control.ss(3e8 / (s + 3e8))
    mixing = np.random.default_rng(seed).standard_normal((2, 2))
    K = control.similarity_transform(slow * fast, mixing) / gain
    margins = relmor.loop_margins(gain * control.ss(LAG), K)
    assert margins.phase_margin == pytest.approx(control.margin(LAG * slow)[1], rel=1e-3)


@pytest.mark.parametrize(
    "call",
    [
        lambda long: relmor.loop_margins([long], 1),
        lambda long: relmor.loop_margins(LAG, long),
        lambda long: relmor.design_controller(long, 0.1, pre="pi"),
        lambda long: relmor.design_controller(relmor.delayed(long, 1), 0.1),
        lambda long: relmor.design_controller(LAG, pre=long, dt=1),
        lambda long: relmor.design_controller(LAG, initial=long),
        lambda long: relmor.reduce_controller(long, 1, 0),
        lambda long: relmor.reduce_controller(LAG, long, 4),
    ],
)
def test_a_long_filter_is_refused_at_once(call):
    with pytest.raises(relmor.RelmorError, match="taps, not 200,001; reduce it first"):
        call(System.from_taps(np.hanning(200003)[1:-1], dt=1))
