"""One controller for several plants, delays, data and PID gains, judged by independent sweeps."""

import json
import pickle

import control
import numpy as np
import pytest
from random_loops import TOO_LOW, family_trial, pade, response, swept_change, swept_gamma
from scipy.optimize import minimize

import relmor

s = control.tf("s")
ONE = control.ss([], [], [], 1)
WEIGHT = control.ss(2 * (s + 0.3) / s)
OMEGA = np.geomspace(0.02, 100, 150)


def stage(mass, frequency):
    mode = 0.6 / (s**2 + 0.03 * frequency * s + frequency**2)
    return control.ss((1 / s**2 - mode) / mass)


STAGES = [stage(0.9, 5.5), stage(1, 5), stage(1.2, 4.5)]
PROCESS = control.ss(1 / (2 * s + 1))
COLUMN = control.ss(-np.diag([0.5, 0.3]), [[0.5, -0.2], [0.2, 0.3]], np.eye(2), 0)


def worst(plants, K, pre=WEIGHT, post=ONE):
    return max(swept_gamma(G, K, pre, post) for G in plants)


def gains_response(gains, x):
    return gains.kp + gains.ki / x + gains.kd * x / (gains.filter_time * x + 1)


@pytest.fixture(scope="module")
def design():
    return relmor.design_controller(STAGES, pre=WEIGHT, states=3)


def test_gamma_is_the_worst_members_and_beats_the_design_for_one(design):
    swept = [swept_gamma(G, design.controller, WEIGHT, ONE) for G in STAGES]
    assert list(design.members.values()) == pytest.approx(swept, rel=2e-3)
    assert design.gamma == design.members[design.worst] == max(design.members.values())
    alone = [relmor.loop_shape(G, pre=WEIGHT).gamma_min for G in STAGES]
    assert design.gamma_min == pytest.approx(max(alone), rel=1e-4)
    assert design.margins == relmor.loop_margins(STAGES, design)


def test_a_notch_for_one_plant_alone_is_warned_of():
    with pytest.warns(relmor.AccuracyWarning, match="design for a list of plants") as caught:
        middle = relmor.design_controller(STAGES[1], pre=WEIGHT * 4, states=5)
    assert str(caught[0].message) in middle.notes


def test_the_summary_shows_each_member_and_the_controllers_roots(design):
    summary, K = design.summary(), design.controller
    numbers = json.loads(summary.json())
    assert [each["gamma"] for each in numbers["members"]] == list(design.members.values())
    assert summary.facts["worst"].startswith(numbers["worst"])
    assert float(summary.facts["gain"].split("/s")[0]) == pytest.approx(abs(K(1e-7j)) * 1e-7, 1e-3)
    for name, roots in ("zeros", K.zeros()), ("poles", K.poles()):
        assert all(f"{abs(root):.4g}" in summary.facts[name] for root in roots if abs(root) > 1e-9)
    assert str(pickle.loads(pickle.dumps(design))) == str(design)


def test_the_typical_member_crosses_where_asked_and_few_states_are_taken():
    found = relmor.design_controller(STAGES, 1.5, pre="pi", dt=0.02)
    crossovers = [margins.crossover for margins in found.margins]
    assert np.median(crossovers) == pytest.approx(1.5, rel=0.02)
    assert found.controller.nstates <= 4
    held = [control.c2d(G, 0.02) for G in STAGES]
    assert found.gamma == pytest.approx(worst(held, found.controller, found.pre.to_control()), 2e-3)


def test_plants_that_cannot_share_a_controller_are_named():
    plants = {"forward": PROCESS, "also": 2 * PROCESS, "reversed": -PROCESS}
    with pytest.raises(relmor.NoController, match=r"no one controller.*reversed") as refusal:
        relmor.design_controller(plants, pre=WEIGHT)
    assert (refusal.value.states, refusal.value.crossover) == (None, None)


def test_measured_members_give_nearly_the_design_of_their_models(design):
    rng = np.random.default_rng(0)
    noise = 1 + 0.01 * (rng.standard_normal((3, 150)) + 1j * rng.standard_normal((3, 150)))
    data = [control.frd(G(1j * OMEGA) * each, OMEGA) for G, each in zip(STAGES, noise, strict=True)]
    found = relmor.design_controller([*data[:2], STAGES[2]], pre=WEIGHT, states=3)
    assert worst(STAGES, found.controller) < 1.03 * design.gamma
    assert found.gamma == pytest.approx(design.gamma, rel=0.08)
    assert "for plant 1, plant 2, the figures hold from" in found.notes[-1]


def test_the_best_pi_for_a_dead_time_is_that_of_a_direct_search():
    weight, omega = 0.06 * (4 * s + 1) / s, np.geomspace(1e-4, 30, 3000)
    W = weight(1j * omega)
    G = PROCESS(1j * omega) * np.exp(-10j * omega) * W

    def gamma(gains):
        K = (gains[0] + gains[1] / (1j * omega)) / W
        return (np.hypot(1, abs(G)) * np.hypot(1, abs(K)) / abs(1 + G * K)).max()

    best = minimize(gamma, [0.2, 0.04], method="Nelder-Mead")
    found = relmor.design_controller(relmor.delayed(PROCESS, 10), pre=weight, structure="pi")
    assert found.gamma == pytest.approx(best.fun, rel=3e-3)
    assert gamma([found.gains.kp.item(), found.gains.ki.item()]) == pytest.approx(found.gamma, 1e-4)
    assert f"Ti {found.gains.kp.item() / found.gains.ki.item():.4g} s" in str(found)


@pytest.mark.parametrize(
    ("plant", "structure", "dt"),
    [
        (COLUMN, "diagonal pi", None),
        (COLUMN, "diagonal pid", 0.1),
        (COLUMN, "pid", None),
        (COLUMN[0, :], "pid", 0.1),
        (COLUMN[:, 0], "pid", None),
    ],
)
def test_a_pid_is_its_gains_with_delays_and_several_plants(plant, structure, dt):
    plants = [relmor.delayed(gain * plant, 0.4) for gain in (0.9, 1.1)]
    found = relmor.design_controller(plants, 0.5, structure=structure, dt=dt)
    K, gains, omega = found.controller, found.gains, np.array([0.01, 1, 20])
    x = 2j / dt * np.tan(omega * dt / 2) if dt else 1j * omega
    np.testing.assert_allclose(response(K, omega), gains_response(gains, x[:, None, None]), 1e-8)
    assert K.nstates == min(K.D.shape) * (1 + structure.endswith("d"))
    assert "diagonal" not in structure or not (gains.kp[0, 1] or gains.ki[1, 0] or gains.kd[0, 1])
    lag = control.tf(1, [1, 0, 0, 0, 0], dt) if dt else pade(0.4, 6)
    held = (control.c2d(plant, dt) if dt else plant) * control.append(*[lag] * plant.ninputs)
    pre, post = found.pre.to_control(), found.post.to_control()
    assert found.gamma == pytest.approx(worst([0.9 * held, 1.1 * held], K, pre, post), rel=3e-3)


def test_a_fit_brings_its_delay_also_from_a_file(tmp_path):
    omega = np.geomspace(0.01, 30, 100)
    data = control.frd(PROCESS(1j * omega) * np.exp(-0.8j * omega), omega)
    fit = relmor.reduce(data, 1, delay=0.8)
    relmor.save(fit, tmp_path / "fit.mat")
    for plant in fit, relmor.load(tmp_path / "fit.mat"):
        found = relmor.design_controller(plant, 0.7)
        true = control.margin(PROCESS * pade(0.8, 8) * found.controller)
        assert (found.margins.gain_margin, found.margins.phase_margin) == pytest.approx(
            true[:2], 1e-3
        )


def test_the_users_controller_is_improved_with_no_more_states(design):
    K = control.ss(0.6 * (s + 0.2) / s * (s / 0.5 + 1) / (s / 3 + 1) / (s / 20 + 1))
    better = relmor.design_controller(STAGES, pre=WEIGHT, initial=K)
    assert better.controller.nstates <= 3
    assert better.gamma == pytest.approx(worst(STAGES, better.controller), rel=2e-3)
    assert better.gamma <= 1.002 * design.gamma < worst(STAGES, K)


def test_an_initial_controller_keeps_its_crossover_and_may_be_smaller_than_the_weights():
    plant, K = PROCESS / (s / 3 + 1) ** 2, (2 + 3 / s).sample(0.05, "tustin")
    before, after = relmor.loop_margins(plant, K), relmor.design_controller(plant, initial=K)
    assert (after.controller.nstates, after.controller.dt) == (1, 0.05)
    assert after.margins.crossover == pytest.approx(before.crossover, rel=0.03)
    assert after.margins.peak_sensitivity < 0.7 * before.peak_sensitivity
    weight = WEIGHT * control.ss((s + 1) / (s + 2))
    found = relmor.design_controller(plant, pre=weight, initial=2 + 3 / s)
    pi = relmor.design_controller(plant, pre=weight, structure="pi")
    assert (found.controller.nstates, found.gamma) == (1, pytest.approx(pi.gamma, rel=3e-3))


def test_a_controller_is_reduced_for_all_the_members():
    K = relmor.loop_shape(PROCESS * pade(1, 2), pre=WEIGHT / 2).controller
    delays = 0.8, 1.2
    result = relmor.reduce_controller([relmor.delayed(PROCESS, T) for T in delays], K, 2)
    swept = [swept_change(PROCESS * pade(T, 8), K, result.controller) for T in delays]
    assert list(result.members.values()) == pytest.approx(swept, rel=3e-3)
    assert result.change == max(result.members.values()) < 0.3


def test_a_constant_replaces_a_pole_near_infinity():
    slow = control.ss(2 * (s + 1) / (s + 1e-3) * 5 / (s + 5))
    mixing = np.random.default_rng(0).standard_normal((3, 3))
    K = control.similarity_transform(slow * control.ss(2e8 / (s + 2e8)), mixing)
    assert relmor.reduce_controller(PROCESS, K, 2).change < 1e-3


def test_too_few_states_for_the_crossover_get_a_slower_loop_and_the_blame():
    plant = (s**2 + 0.01 * s + 12) / s**2 / (s**2 + 0.03 * s + 36) / (s / 24 + 1) * pade(0.05, 2)
    with pytest.warns(relmor.AccuracyWarning, match="allow more states"):
        found = relmor.design_controller(plant, 1, pre="pi", states=2)
    assert found.gamma < 10


@pytest.mark.filterwarnings("ignore::relmor.AccuracyWarning")
def test_a_further_state_never_gives_a_higher_gamma():
    modes = sum(k / (s**2 + 0.04 * w * s + w**2) for k, w in ((0.6, 4), (-0.8, 9.4), (0.5, 20)))
    plant = control.ss(1 / s**2 + modes) * pade(0.125, 2)
    two, three = (relmor.design_controller(plant, 1, pre="pi", states=n).gamma for n in (2, 3))
    assert three < 1.005 * two


@pytest.mark.filterwarnings("ignore::relmor.AccuracyWarning")
def test_a_sensor_that_only_sees_a_resonance_does_not_stand_in_the_way():
    resonance = s**2 + 0.01 * s + 25
    plant = control.ss(control.combine_tf([[25 / resonance / (s + 0.01)], [s / resonance]]))
    both = relmor.design_controller(plant * pade(0.05, 1), 1, pre="pi")
    assert both.gamma < 2.5


@pytest.mark.parametrize("size", [1, 2])
def test_a_sampled_weight_keeps_its_resonances_and_notches(size):
    dt, resonance, notch = 0.05, 12, 25
    weight = (1 + 2 * s / (s**2 + resonance**2)) * (s**2 + notch**2) / (s + notch) ** 2
    plant = control.append(*[PROCESS] * size)
    found = relmor.design_controller(plant, pre=control.append(*[control.ss(weight)] * size), dt=dt)
    omega = np.array([1e-3, 3, resonance * (1 + 1e-9), notch])
    slow, middle, high, low = abs(response(found.pre.to_control(), omega)[:, -1, -1])
    assert (slow, middle) == pytest.approx(abs(weight(1j * omega[:2])), rel=0.03)
    assert high > 1e6
    assert low < 1e-3


@pytest.mark.parametrize(
    ("plant", "arguments", "cause"),
    [
        (PROCESS, {"crossover": 1, "structure": "pd"}, "structure must be one of"),
        (PROCESS, {"structure": "pi"}, "give a crossover"),
        (PROCESS, {"crossover": 1, "structure": "pi", "states": 2}, "leave out states"),
        (COLUMN[0, :], {"crossover": 1, "structure": "diagonal pi"}, "as many inputs"),
        (PROCESS, {"pre": 1 / s, "structure": "pid"}, "keep their gain at high"),
        (PROCESS, {"pre": WEIGHT**2, "structure": "pid"}, "one integrator for each"),
        (PROCESS, {"initial": np.eye(2)}, "the plant is 1 x 1"),
        (1 / s**2, {"pre": WEIGHT, "structure": "pi"}, "no PI was found"),
        (PROCESS, {"initial": 2}, "unless initial has their undamped poles"),
        (relmor.delayed(PROCESS, 2), {"crossover": 5}, "allows a crossover of about 0.5 rad/s"),
        (control.frd(PROCESS, OMEGA), {"crossover": 500}, "outside the samples, from 0.02"),
        (control.frd(1 / (s - 1), OMEGA[::6]), {"crossover": 4}, "no stable model comes within"),
    ],
)
def test_a_design_that_cannot_be_had_names_the_cause(plant, arguments, cause):
    with pytest.raises(relmor.RelmorError, match=cause):
        relmor.design_controller(plant, **arguments)


@pytest.mark.filterwarnings("ignore::relmor.AccuracyWarning")
@pytest.mark.parametrize("seed", [18, 30, 34, 35])
def test_nothing_is_reported_too_low_on_random_families(seed):
    ((_, reported, swept),) = family_trial(seed)
    assert 0.99 * reported <= swept <= TOO_LOW * reported
