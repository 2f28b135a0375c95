"""`design_controller` with weights and `reduce_controller`, judged by python-control and sweeps."""

import pickle

import control
import numpy as np
import pytest
from random_loops import TOO_LOW, response, swept_change, swept_gamma, trial

import relmor
from relmor.design import check, shrinking
from relmor.design.comparison import shaped_gamma, truncated_gammas
from relmor.loop.model_loop import ModelLoop
from relmor.systems.convert import as_system

s = control.tf("s")
ONE = control.ss([], [], [], 1)
WEIGHT = control.ss((s + 2) / s)
PLANT = control.ss(200 / (10 * s + 1) / (s / 20 + 1) ** 2)  # Skogestad and Postlethwaite's
BEARING = control.ss(50 / (s**2 - 150**2) / (s / 5000 + 1))
COLUMN = control.ss(-np.eye(2) / 75, np.array([[87.8, -86.4], [108.2, -109.6]]) / 75, np.eye(2), 0)


def delay(seconds):
    return control.ss(control.tf(*control.pade(seconds, 3)))


def loop_gain(G, K, omega):
    G = control.c2d(G, K.dt) if K.dt and not G.dt else G
    return np.linalg.norm(response(G * K, np.array([omega]))[0], 2)


@pytest.fixture(scope="module")
def design():
    return relmor.design_controller(PLANT, pre=WEIGHT)


@pytest.fixture(scope="module")
def full():
    return relmor.loop_shape(PLANT, pre=WEIGHT).controller


def test_the_fewest_states_within_a_tenth_of_gamma_min_are_taken(design):
    K = design.controller
    assert design.gamma_min == pytest.approx(2.34, abs=0.005)  # the book's
    assert design.gamma == pytest.approx(swept_gamma(PLANT, K, WEIGHT, ONE), rel=1e-3)
    assert design.gamma <= 1.1 * design.gamma_min < design.gammas[K.nstates - 1]
    assert K.nstates == 2
    assert design.margins.phase_margin == pytest.approx(control.margin(PLANT * K)[1], rel=1e-4)


def test_a_static_inner_controller_is_the_best_of_all_gains():
    found = relmor.design_controller(PLANT, pre=WEIGHT, states=1)
    gains = np.geomspace(0.05, 1, 60)
    best = min(swept_gamma(PLANT, gain * WEIGHT, WEIGHT, ONE) for gain in gains)
    assert found.gamma == pytest.approx(best, rel=0.01)


def test_spare_states_reach_gamma_min_without_a_fast_pole():
    found = relmor.design_controller(PLANT, pre=WEIGHT, states=12)
    assert found.gamma < 1.005 * found.gamma_min
    assert found.controller.nstates <= 5
    assert abs(found.controller.poles()).max() < 10 * found.crossover


def test_other_controllers_are_measured_alike(design, full):
    expected = relmor.loop_shape(PLANT, pre=WEIGHT).gamma
    assert shaped_gamma(PLANT, full, WEIGHT) == pytest.approx(expected, rel=1e-4)
    assert shaped_gamma(PLANT, -full, WEIGHT) == np.inf
    cut = truncated_gammas(PLANT, [0, 2, 5], WEIGHT)
    assert cut[0] == np.inf
    assert cut[5] <= 1.051 * design.gamma_min
    assert design.gamma < cut[2]


@pytest.mark.parametrize(
    ("plant", "crossover", "dt", "peak"),
    [
        (BEARING, 450, None, 1.8),
        (BEARING, 450, 2e-4, 1.9),
        (control.ss(2 / (10 * s + 1)) * delay(10), 0.05, None, 1.6),
        (control.c2d(control.ss(1 / (s + 1) ** 2), 0.05), 3, None, 1.6),
        (COLUMN, 0.3, None, 1.3),
    ],
)
def test_pi_crosses_where_it_was_asked_to(plant, crossover, dt, peak):
    found = relmor.design_controller(plant, crossover, pre="pi", dt=dt)
    K = found.controller
    true = control.c2d(plant, dt) if dt else plant
    assert K.dt == true.dt
    assert K.nstates <= 3
    assert loop_gain(plant, K, crossover) == pytest.approx(1, abs=0.03)
    assert abs(K.poles() - bool(K.dt)).min() == 0
    assert found.margins.peak_sensitivity < peak
    swept = swept_gamma(true, K, found.pre.to_control(), found.post.to_control())
    assert found.gamma == pytest.approx(swept, rel=2e-3)


def test_the_design_does_not_depend_on_units():
    plant = COLUMN * control.append(delay(1), delay(1))
    rows, columns, speed = np.c_[[1e4, 1e-3]], np.array([1e-2, 30]), 1e5
    odd = control.ss(speed * plant.A, speed * plant.B * columns, rows * plant.C, 0)
    usual, other = (
        relmor.design_controller(G, 0.3 * ratio, pre="pi")
        for G, ratio in ((plant, 1), (odd, speed))
    )
    assert other.gamma == pytest.approx(usual.gamma, rel=1e-3)
    back = columns[:, None] * other.controller(0.3j * speed) * rows.T
    assert abs(back - usual.controller(0.3j)).max() < 0.01 * abs(back).max()
    assert "outputs multiplied by" in other.notes[0]


def test_a_sampled_weight_is_used_as_it_is():
    weight = control.c2d(WEIGHT, 0.01, "tustin")
    given, made = (
        relmor.design_controller(PLANT, pre=W, states=1, dt=0.01) for W in (weight, WEIGHT)
    )
    assert given.gamma == pytest.approx(made.gamma, rel=1e-6)
    with pytest.raises(relmor.RelmorError, match="give dt"):
        relmor.design_controller(PLANT, pre=weight)
    with pytest.raises(relmor.RelmorError, match="different sample times"):
        relmor.design_controller(PLANT, pre=weight, dt=0.02)


def test_an_unknown_sample_time_stays_unknown():
    plant = control.tf([0.1, 0.05], [1, -0.9, 0, 0], True)
    K = relmor.design_controller(plant, 0.1, pre="pi", states=2).controller
    assert K.dt is True
    assert relmor.reduce_controller(plant, K, 1).controller.dt is True


def test_a_hidden_shaft_angle_is_dropped_with_a_note():
    motor = control.ss([[0, 1], [0, -1]], [[0], [1]], [[0, 1]], 0)
    found = relmor.design_controller(motor, 10, pre="pi")
    assert found.controller.nstates == 1
    assert "without an integrator" in found.notes[-1]


def test_a_working_plant_that_is_too_rough_is_caught(monkeypatch):
    plant = control.ss(1 / s**2 - 0.3 / (s**2 + 0.02 * s + 25))
    monkeypatch.setattr(check, "WORKING_ERRORS", (3.0, 1e-5))
    found = relmor.design_controller(plant, pre=1)
    assert found.gamma == pytest.approx(swept_gamma(plant, found.controller, ONE, ONE), rel=2e-3)
    assert found.gamma <= 1.1 * found.gamma_min


def test_too_few_states_are_refused_with_a_number_that_works():
    with pytest.raises(relmor.NoController, match="fewest that worked are 2") as refusal:
        relmor.design_controller(BEARING, 450, pre="pi", states=1)
    assert pickle.loads(pickle.dumps(refusal.value)).states == 2


@pytest.mark.parametrize(
    ("plant", "arguments", "cause"),
    [
        (PLANT, {}, "give a crossover"),
        (PLANT, {"pre": "pi"}, "needs a crossover"),
        (PLANT, {"pre": "pid", "crossover": 1}, "pre must be"),
        (PLANT, {"pre": WEIGHT, "crossover": 1}, "sets the crossover itself"),
        (PLANT, {"pre": WEIGHT, "states": 0}, "the weights' own 1"),
        (PLANT, {"pre": 1, "states": 1.5}, "whole number"),
        (PLANT, {"pre": 1, "eps": 1e-3}, "eps does not apply"),
        (PLANT, {"pre": 1, "dt": -1}, "dt must be"),
        (PLANT, {"crossover": 40, "dt": 0.1}, "Nyquist"),
        (control.c2d(PLANT, 0.1), {"pre": 1, "dt": 0.2}, "different sample times"),
        (s / (s + 1) ** 2, {"pre": "pi", "crossover": 1}, "zero at the origin"),
        (s / (s + 1) ** 2, {"pre": WEIGHT}, "must cancel no pole or zero"),
        ((1 - s) / (s + 1) ** 2, {"pre": "pi", "crossover": 3}, "below the right-half-plane zero"),
    ],
)
def test_a_request_that_cannot_be_met_names_the_cause(plant, arguments, cause):
    with pytest.raises(relmor.RelmorError, match=cause):
        relmor.design_controller(plant, **arguments)


def test_a_crossover_below_an_unstable_pole_is_warned_of():
    with pytest.warns(relmor.AccuracyWarning, match="above the unstable pole at 150"):
        relmor.design_controller(BEARING, 50, pre="pi")


def test_weights_that_ask_for_no_feedback_are_warned_of():
    with pytest.warns(relmor.AccuracyWarning, match="gain stays below 1"):
        relmor.design_controller(PLANT, pre=1e-4)


def test_a_crossover_beyond_an_antiresonance_is_warned_of():
    plant = (s**2 + 0.02 * s + 1) / (s**2 + 0.04 * s + 4) / s
    with pytest.warns(relmor.AccuracyWarning, match=r"first falls below 1 at 0\.[6-9]"):
        relmor.design_controller(plant, 8, pre="pi")


def test_a_reduced_controller_keeps_its_integrator_and_beats_truncation(full):
    result = relmor.reduce_controller(PLANT, full, 2)
    K = result.controller
    assert (K.nstates, abs(K.poles()).min()) == (2, pytest.approx(0, abs=1e-10))
    assert result.change == pytest.approx(swept_change(PLANT, full, K), rel=2e-3)
    assert result.change < swept_change(PLANT, full, control.balred(full, 2, "matchdc"))


def test_tol_gives_the_lowest_order_that_meets_it(full):
    result = relmor.reduce_controller(PLANT, full, tol=0.02)
    assert result.change <= 0.02 < result.changes[result.controller.nstates - 1]
    unchanged = relmor.reduce_controller(PLANT, WEIGHT / 10, tol=1e-3)
    assert unchanged.controller.nstates == 1
    assert unchanged.change < 1e-9


def test_more_control_effort_is_noted():
    plant, K = control.ss(1 / (s + 1) ** 3), control.ss(0.5 * (s + 1) / s / (s / 2 + 1))
    smaller = ModelLoop(as_system(plant), 0.4 * (s + 1) ** 2 / s / (s / 20 + 1))
    given = ModelLoop(as_system(plant), K)
    assert "to 8" in shrinking.more_effort(given, smaller)
    assert not shrinking.more_effort(smaller, given)


def test_a_resonant_controller_keeps_its_undamped_poles():
    plant = control.ss(1 / (s + 1) ** 2)
    K = relmor.loop_shape(plant, pre=3 * (s**2 + s + 1) / (s**2 + 0.25)).controller
    poles = relmor.reduce_controller(plant, K, 3).controller.poles()
    assert abs(poles - 0.5j).min() < 1e-10
    with pytest.raises(relmor.NoController, match="at least 2"):
        relmor.reduce_controller(plant, K, 1)


def test_a_controller_that_must_be_unstable_is_reduced():
    plant = control.ss((s - 1) / (s - 2) / (s + 1) * 50 / (s + 50))  # no stable K will do
    K = relmor.loop_shape(plant, pre=3).controller
    result = relmor.reduce_controller(plant, K, 2)
    assert result.change == pytest.approx(swept_change(plant, K, result.controller), rel=2e-3)
    assert "K itself has 1 unstable pole" in result.notes[-1]
    with pytest.raises(relmor.NoController, match="lowest order that worked is 1"):
        relmor.reduce_controller(plant, K, 0)


def test_a_sampled_controller_is_reduced_with_the_hold_in_the_loop(full):
    K = control.c2d(full, 0.01, "tustin")
    result = relmor.reduce_controller(PLANT, K, 3)
    swept = swept_change(control.c2d(PLANT, 0.01), K, result.controller)
    assert (result.controller.dt, result.change) == (0.01, pytest.approx(swept, rel=2e-3))
    assert abs(result.controller.poles() - 1).min() < 1e-10


@pytest.mark.parametrize(
    ("sign", "arguments", "cause"),
    [
        (-1, {"order": 2}, "-K does"),
        (1, {}, "either an order"),
        (1, {"order": 2, "tol": 0.1}, "either an order"),
        (1, {"order": 6}, "at most the controller's 5"),
        (1, {"tol": 0}, "tol must be"),
    ],
)
def test_bad_requests_for_a_reduction_are_refused(full, sign, arguments, cause):
    with pytest.raises(relmor.RelmorError, match=cause):
        relmor.reduce_controller(PLANT, sign * full, **arguments)


def test_results_pickle(design):
    for result in (design, relmor.reduce_controller(PLANT, design, 2)):
        peak, copy = result.margins.peak_sensitivity, pickle.loads(pickle.dumps(result))
        assert (repr(copy), copy.margins.peak_sensitivity) == (repr(result), peak)


@pytest.mark.filterwarnings("ignore::relmor.AccuracyWarning")
@pytest.mark.parametrize("seed", [2, 3, 6, 13, 63])  # the last has a free mass in one direction
def test_nothing_is_reported_too_low_on_random_plants(seed):
    for _, reported, swept in trial(seed):
        assert 0.99 * reported <= swept <= TOO_LOW * reported


@pytest.mark.parametrize("dt", [0, 0.01])
@pytest.mark.parametrize("integrators", [1, 2])
def test_integrators_that_round_off_has_moved_do_not_spoil_the_change(integrators, dt):
    K = relmor.loop_shape(PLANT, pre=((s + 1) / s) ** integrators).controller
    K = control.c2d(K, dt, "tustin") if dt else K
    mixing = np.linalg.qr(np.random.default_rng(0).standard_normal((K.nstates,) * 2))[0]
    exact, mixed = (
        relmor.reduce_controller(PLANT, each, integrators + 1).change
        for each in (K, control.similarity_transform(K, mixing))
    )
    assert mixed == pytest.approx(exact, rel=0.01)
