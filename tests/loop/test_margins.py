import pickle
import warnings

import control
import numpy as np
import pytest
import scipy.sparse as sp
from loops import in_units
from plants import random_plant

from relmor.errors import AccuracyWarning, RelmorError
from relmor.loop.margins import loop_margins
from relmor.paper.loop_shaping import loop_shape
from relmor.systems.system import System

s = control.tf("s")


def rightmost(plant, K):
    poles = control.feedback(control.ss(plant), K).poles()
    return abs(poles).max() - 1 if plant.dt else poles.real.max()


def test_an_integrator_has_the_margins_of_its_closed_form():
    margins = loop_margins(1 / s, 3)
    assert (margins.lower_gain_margin, margins.gain_margin) == (0, np.inf)
    assert (margins.phase_margin, margins.bandwidth) == pytest.approx((90, 3))
    assert (margins.disk_margin, margins.peak_sensitivity) == pytest.approx((2, 1))
    assert margins.rise_time == pytest.approx(np.log(9) / 3, rel=1e-4)
    assert margins.settling_time == pytest.approx(np.log(50) / 3, rel=1e-4)
    assert (margins.crossover, margins.delay_margin) == pytest.approx((3, np.pi / 6))
    peaks = margins.peak_complementary, margins.peak_control, margins.peak_disturbance
    assert peaks == pytest.approx((1, 3, 1 / 3))
    assert margins.overshoot == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("damping", [0.5, 0.02, 1e-4, 1e-6])
def test_second_order_overshoot(damping):
    margins = loop_margins(1 / s / (s + 2 * damping), 1)
    overshoot = 100 * np.exp(-np.pi * damping / np.sqrt(1 - damping**2))
    assert margins.overshoot == pytest.approx(overshoot, rel=1e-3)
    assert margins.settling_time == pytest.approx(np.log(50) / damping, rel=0.1)


@pytest.mark.parametrize(
    ("plant", "gain", "limits"),
    [
        (1 / (s + 1) ** 3, 2, (0, 4)),
        (1 / (s - 1), 4, (0.25, np.inf)),  # lost at frequency zero
        ((1 - s) / (s + 3), 0.2, (0, 5)),  # lost at infinity
        ((s + 1) ** 2 / s**3, 2, (0.25, np.inf)),
        ((s + 1) / (s**2 + 4), 1, (0, np.inf)),
    ],
)
def test_gain_margins_are_those_of_rouths_test(plant, gain, limits):
    margins = loop_margins(plant, gain)
    assert (margins.lower_gain_margin, margins.gain_margin) == pytest.approx(limits, rel=1e-4)


@pytest.mark.parametrize(("time", "gain"), [(1, 1), (1e-9, 1e6), (1e6, 1e-6)])
def test_the_textbooks_design_in_any_units(time, gain):
    plant = 200 / (10 * s + 1) / (0.05 * s + 1) ** 2
    L = plant * control.tf(loop_shape(plant, pre=(s + 2) / s).controller)
    model = in_units(plant, time, gain, 2)
    margins = loop_margins(model, loop_shape(model, pre=(1 + 2 / (time * s)) / gain))
    assert (margins.gain_margin, margins.phase_margin) == pytest.approx(control.margin(L)[:2], 1e-4)
    assert margins.peak_sensitivity == pytest.approx(control.linfnorm(1 / (1 + L))[0], rel=1e-5)
    theirs = control.step_info(control.feedback(L), np.linspace(0, 5, 4000))
    assert margins.overshoot == pytest.approx(theirs["Overshoot"], rel=1e-3)
    assert margins.rise_time / time == pytest.approx(theirs["RiseTime"], rel=2e-2)
    assert margins.settling_time / time == pytest.approx(theirs["SettlingTime"], rel=1e-2)


def test_the_spinning_satellite_is_safe_one_loop_at_a_time_but_not_in_both():
    plant = control.ss([[0, 10], [-10, 0]], np.eye(2), [[1, 10], [-10, 1]], 0)
    with pytest.warns(AccuracyWarning, match="joint disk margin is only"):
        margins = loop_margins(plant, np.eye(2))
    assert (margins.gain_margin, margins.phase_margin) == pytest.approx((np.inf, 90), rel=1e-4)
    # S is normal, so its structured singular value is its spectral radius.
    radius = abs(0.5 - (1 + 10j) / (1 + 1j * np.linspace(-1, 1, 2001))).max()
    assert margins.disk_margin == pytest.approx(1 / radius, rel=1e-5)


@pytest.mark.skipif(not hasattr(control, "disk_margins"), reason="needs python-control 0.10.2")
@pytest.mark.parametrize(("outputs", "inputs"), [(2, 2), (3, 2), (1, 2)])
def test_disk_margins_match_python_control(outputs, inputs):
    plant = random_plant(1, 5, inputs, outputs).to_control()
    design = loop_shape(plant, pre=3)
    margins, omega = loop_margins(plant, design), np.r_[0, np.geomspace(1e-2, 1e4, 300)]
    sides = plant * design.controller, design.controller * plant
    theirs = min(control.disk_margins(L, omega) for L in sides)
    ours = margins.disk_margin, 20 * np.log10(margins.disk_gain_margin), margins.disk_phase_margin
    assert ours == pytest.approx(theirs, rel=2e-3)
    assert margins.step.final.shape == (min(outputs, inputs),) * 2


def test_a_large_plant_is_never_made_dense(monkeypatch):
    rates = np.geomspace(1, 1e4, 5000)
    plant = System(sp.diags_array(-rates), np.ones((5000, 1)), np.ones(5000) / 500)
    monkeypatch.setattr(plant.pencil, "realization", lambda: pytest.fail("made dense"))
    design = loop_shape(1 / (s + 1), 5)
    bandwidth = loop_margins(plant, design).bandwidth
    L = plant.response([bandwidth]).item() * design.controller(1j * bandwidth)
    assert abs(1 + L) == pytest.approx(np.sqrt(2), rel=1e-4)


def test_an_unstable_loop_has_no_margins():
    with pytest.raises(RelmorError, match="2 unstable poles"):
        loop_margins(1 / (s + 1) ** 3, 9)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("dt", [0, 0.02])
def test_each_margin_is_just_what_the_loop_stands(seed, dt):
    plant = random_plant(seed, 6, 1, 1).to_control()
    K = loop_shape(plant, pre=(1 + 1 / s) / abs(plant(2j))).controller
    K = K.sample(dt, "tustin") if dt else K
    margins, H = loop_margins(plant, K), plant.sample(dt) if dt else plant
    for gain, side in ((margins.gain_margin, 1.001), (margins.lower_gain_margin, 0.999)):
        if 0 < gain < np.inf:
            assert rightmost(H * gain / side, K) < 0 < rightmost(H * gain * side, K)
    for share, is_stable in ((0.99, True), (1.01, False)):
        if dt:
            samples = np.floor if is_stable else np.ceil
            delay = control.tf([1], [1] + [0] * int(samples(margins.delay_margin / dt)), dt)
        else:
            delay = control.tf(*control.pade(share * margins.delay_margin, 6))
        assert (rightmost(H * control.ss(delay), K) < 0) == is_stable
    loops = control.feedback(1, H * K), control.feedback(H * K), control.feedback(K, H)
    peaks = margins.peak_sensitivity, margins.peak_complementary, margins.peak_control
    theirs = [control.linfnorm(loop)[0] for loop in (*loops, control.feedback(H, K))]
    assert (*peaks, margins.peak_disturbance) == pytest.approx(theirs, rel=1e-5)
    assert abs((H * K).frequency_response([margins.crossover]).magnitude) == pytest.approx(1)


def test_a_sampled_integrator_has_the_margins_of_its_closed_form():
    dt = 1e-7
    for plant in (1 / s, control.tf(dt, [1, -1], dt)):
        margins = loop_margins(plant, control.tf(1 / dt, 1, dt))  # settles in one sample
        assert (margins.gain_margin, margins.phase_margin) == pytest.approx((2, 60))
        times = margins.delay_margin, margins.settling_time, np.pi / 3 / margins.crossover
        assert np.array(times) / dt == pytest.approx([1, 1, 1])


def test_a_controller_may_have_a_pole_at_the_nyquist_frequency():
    z = control.tf([1, 0], 1, 0.1)
    plant, K = 0.1 / (z - 0.9) / z**20, 0.3 - 0.01 * (z - 1) / (z + 1)
    assert rightmost(plant, K) < 0
    theirs = control.linfnorm(control.feedback(1, control.ss(plant) * K))[0]
    assert loop_margins(plant, K).peak_sensitivity == pytest.approx(theirs, rel=1e-5)


@pytest.mark.parametrize("is_plant_sampled", [False, True])
def test_a_large_plant_in_a_sampled_loop_is_never_made_dense(is_plant_sampled, monkeypatch):
    rates, dt = np.geomspace(1, 100, 2000), 0.01
    poles, B, C = np.exp(-rates * dt), -np.expm1(-rates * dt) / rates, np.ones(2000) / 200
    plant = System(sp.diags_array(-rates), np.ones((2000, 1)), C)
    plant = System(sp.diags_array(poles), B[:, None], C, dt=dt) if is_plant_sampled else plant
    monkeypatch.setattr(plant.pencil, "realization", lambda: pytest.fail("made dense"))
    margins = loop_margins(plant, control.tf(3, 1, dt))
    assert margins.gain_margin == pytest.approx(1 / (3 * C @ (B / (1 + poles))), rel=1e-4)
    with pytest.raises(RelmorError, match="1 unstable pole"):
        loop_margins(plant, control.tf(3.03 * margins.gain_margin, 1, dt))


@pytest.mark.parametrize(
    ("plant", "K", "end"),
    [
        ((s**2 + 2e-4 * s + 0.01) / (s**2 + 0.02 * s + 0.04) / (s / 200 + 1), 300 / s, 0.1),
        (1 / (s + 1) ** 2, 30 + 1e-5 / s, 3),
        ((1 - s) / (s + 1) ** 3, 0.3 / s, 40),
    ],
)
def test_rise_and_overshoot_are_those_of_a_fine_simulation(plant, K, end):
    time, output = control.step_response(control.feedback(plant * K), np.linspace(0, end, 3000))
    start, stop = (time[np.argmax(output >= level)] for level in (0.1, 0.9))
    margins = loop_margins(plant, K)
    assert margins.rise_time == pytest.approx(stop - start, abs=end / 2000)
    assert margins.overshoot == pytest.approx(100 * (output.max() - 1), abs=0.01)


def test_a_slow_tail_settles_on_its_own_time_scale():
    # The loop is at 3/4 at once, and the integrator does the rest at the rate 1e-9 / 4.
    settling = loop_margins(1 / (s / 1e4 + 1), 3 + 1e-9 / s).settling_time
    assert settling == pytest.approx(np.log(0.25 / 0.02) * 4e9, rel=1e-4)


@pytest.mark.parametrize("size", [2, 3])
def test_no_margin_depends_on_the_units_of_the_channels(size):
    plant = random_plant(2, 6, size, size).to_control()
    K = loop_shape(plant, pre=1 + 1 / s).controller

    def figures(units):
        outputs, inputs = np.diag(units), np.diag(units[::-1])
        undone = np.linalg.inv(inputs) * K * np.linalg.inv(outputs)
        m = loop_margins(outputs * plant * inputs, undone)
        return m.disk_margin, m.joint_disk_margin, m.gain_margin, m.phase_margin, m.delay_margin

    assert figures(np.geomspace(1, 1e9, size)) == pytest.approx(figures(np.ones(size)), rel=1e-3)


@pytest.mark.skipif(not hasattr(control, "disk_margins"), reason="needs python-control 0.10.2")
def test_the_joint_margin_shows_that_an_inverted_column_is_fragile():
    gain = np.array([[87.8, -86.4], [108.2, -109.6]])
    plant = control.ss(-np.eye(2) / 75, gain / 75, np.eye(2), 0)
    K = np.linalg.inv(gain) * control.append(*[control.ss(0.7 * (75 * s + 1) / s)] * 2)
    with pytest.warns(AccuracyWarning, match="all actuators and sensors together"):
        margins = loop_margins(plant, K)
    swap = np.kron([[0, -1], [1, 0]], np.eye(2))
    theirs = control.disk_margins(swap * control.append(K, plant), np.geomspace(0.05, 5, 60))[0]
    assert margins.disk_margin == pytest.approx(2, rel=1e-3)
    assert margins.joint_disk_margin == pytest.approx(theirs, rel=2e-3)


@pytest.mark.parametrize("dt", [0, 0.01])
def test_only_a_resonance_that_is_cancelled_is_warned_of(dt):
    def notes(plant, K):
        return " ".join(loop_margins(plant, K.sample(dt, "matched") if dt else K).notes)

    resonance = s**2 + 0.04 * s + 4
    with pytest.warns(AccuracyWarning, match="cancels the plant's pole at 2 rad/s.* 0.01"):
        notes(1 / resonance, 3 * resonance / (s + 1e-3) / (s / 50 + 1))
    assert not notes(1 / resonance, (4 * s + 1) / (s / 50 + 1))  # damped
    assert not notes(1 / (s + 1) + 1e-3 / resonance, 0.1 / (s + 1e-3))  # left alone


@pytest.mark.parametrize("dt", [0, 0.01])
def test_a_shafts_angle_is_left_out_of_a_speed_loop(dt):
    motor, K = control.ss([[0, 1], [0, -2]], [[0], [1]], [[0, 1]], 0), 3 + 5 / s
    motor, lag, K = (each.sample(dt) if dt else each for each in (motor, 1 / (s + 2), K))
    margins = loop_margins(motor, K)
    assert margins.phase_margin == pytest.approx(loop_margins(lag, K).phase_margin)
    assert "without an integrator" in margins.notes[0]


@pytest.mark.parametrize(
    ("plant", "K", "cause"),
    [
        (1 / (s + 1), np.eye(2), "the plant is 1 x 1"),
        (1 / (s + 1), 1 + s**2, "derivative term its filter"),
        (1 / (s + 1), None, "one controller"),
        (1 / (s + 1), control.tf(1, [1, 0], True), "needs its sample time"),
        (control.tf(1, [1, 0], 0.1), 1 / s, "K is continuous"),
        (control.tf(1, [1, 0], 0.1), control.tf(0.1, [1, 0], 0.2), "different sample times"),
        (control.tf(1, [1, 0], 0.1), 1, "undamped pole at 31.42 rad/s"),
        (s / (s + 1), -1, "ill-posed"),
        (s / (s + 1), 1 / s, "stays at the origin"),
    ],
)
def test_a_refusal_of_margins_says_why(plant, K, cause):
    with pytest.raises(RelmorError, match=cause):
        loop_margins(plant, K)


def test_designs_and_margins_pickle():
    design = loop_shape(1 / (s + 1), 5)
    margins = loop_margins(1 / (s + 1), design=design)
    copy, copied = pickle.loads(pickle.dumps((design, margins)))
    assert copied == margins == loop_margins(1 / (s + 1), copy)


OMEGA = np.geomspace(1e-2, 1e3, 300)


def measured(plant, omega=OMEGA, noise=0.0):
    values = plant.frequency_response(omega).complex
    error = np.random.default_rng(0).standard_normal((2, *values.shape))
    return control.frd(values * (1 + noise * (error[0] + 1j * error[1])), omega, dt=plant.dt)


@pytest.mark.parametrize(
    ("plant", "K"),
    [
        (1 / (s + 1) ** 3, 1 + 0.3 / s),
        (1 / s**2 / (s / 100 + 1), (3 * s**2 + 2 * s + 0.5) / s / (s / 50 + 1)),
        (1 / (s + 1) ** 2, (2 + 1 / s).sample(0.05, "tustin")),
        (1 / (s + 1) / (s / 50 + 1), 5 + 10 * s / (s**2 + 4)),
        (1 / (s + 1) / (s / 50 + 1), 8 * (s + 2) / (s - 0.5)),
        (control.ss(-np.eye(2), np.eye(2), [[1, 0.2], [0.3, 1]], 0), 3 * np.eye(2)),
    ],
)
def test_measured_data_have_the_margins_of_their_model(plant, K):
    ours, theirs = loop_margins(measured(plant), K), loop_margins(plant, K)
    for name in ("phase_margin", "crossover", "delay_margin", "disk_margin", "peak_sensitivity"):
        assert getattr(ours, name) == pytest.approx(getattr(theirs, name), rel=5e-3)
    assert ours.step is None
    (note,) = ours.notes
    assert "assuming that the plant has no unstable pole" in note


@pytest.mark.filterwarnings("ignore:by the Nyquist criterion")
@pytest.mark.parametrize(
    ("plant", "K", "limits"),
    [
        (1 / (s - 1), 2, (0.5, np.inf)),
        (1 / (s + 1) ** 3, -0.5, (0, 2)),
        (1 / s**2, (s + 1) / (s + 10), (0, np.inf)),
    ],
)
def test_data_show_a_gain_margin_that_the_steady_state_sets(plant, K, limits):
    margins = loop_margins(measured(plant), K)
    assert (margins.lower_gain_margin, margins.gain_margin) == pytest.approx(limits, rel=1e-3)


def test_the_nyquist_criterion_on_noisy_data_agrees_with_the_poles():
    rng, verdicts = np.random.default_rng(0), set()
    for seed in range(40):
        plant = random_plant(seed, 5, 1, 1).to_control() * (1 / (s + 1) if seed % 2 else 1 / s)
        K = rng.choice([-1, 1]) * 10 ** rng.uniform(-1, 1) * (1 + 0.2 / s) / abs(plant(1j))
        with warnings.catch_warnings(record=True) as doubts:
            warnings.simplefilter("always")
            try:
                is_stable = bool(loop_margins(measured(plant, noise=0.02), K))
            except RelmorError:
                is_stable = False
        if not doubts:
            assert is_stable == (rightmost(plant, K) < 0)
            verdicts.add((seed, is_stable))
    assert len(verdicts) > 30
    assert {is_stable for _, is_stable in verdicts} == {False, True}


@pytest.mark.parametrize(
    ("data", "K", "doubt"),
    [
        (measured(1 / (s - 1)), 3, "only if the plant has just an unstable pole"),
        (measured(1 / (s + 1)), 1e4, "still above 1 where the data end"),
        (measured(1 / (s + 1)), -1e-4 / s, "far enough below the crossover"),
        (measured(1 / (s**2 + 1e-4 * s + 1) / (s + 1), OMEGA[::20]), 5, "too far apart"),
    ],
)
def test_data_that_leave_stability_open_are_warned_of(data, K, doubt):
    with pytest.warns(AccuracyWarning, match=doubt):
        loop_margins(data, K)


def test_only_a_loop_that_follows_its_reference_has_a_rise_time():
    assert loop_margins(1 / (s + 1), 0.01).rise_time == pytest.approx(np.log(9) / 1.01, rel=1e-4)
    assert np.isnan(loop_margins(s / (s + 1) ** 2, 1).rise_time)
