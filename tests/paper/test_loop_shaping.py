import control
import numpy as np
import pytest
from loops import in_units
from plants import model_file

from relmor.control.coprime import coprime_controller
from relmor.control.factors import factorise
from relmor.errors import ConvergenceWarning, RelmorError
from relmor.io.loading import load
from relmor.linalg.arrays import adjoint
from relmor.linalg.block import Block
from relmor.linalg.realization import Realization
from relmor.paper.loop_shaping import loop_shape, quick_design
from relmor.paper.robustness import robust_stability
from relmor.systems.system import System

s = control.tf("s")
POINTS = 1j * np.geomspace(1e-2, 1e3, 25)


def random_plant(seed, order, outputs, inputs, shift=0.0):
    rng = np.random.default_rng(seed)
    shapes = (order, order), (order, inputs), (outputs, order), (outputs, inputs)
    A, B, C, D = map(rng.standard_normal, shapes)
    return System(A - shift * np.eye(order), B, C, D)


def closed_loop_poles(plant, controller):
    return control.feedback(control.ss(plant), controller).poles()


def test_textbook_example():
    # Skogestad and Postlethwaite, Multivariable Feedback Control, example 9.3.
    design = loop_shape(200 / (10 * s + 1) / (0.05 * s + 1) ** 2, pre=(s + 2) / s)
    assert design.gamma_min == pytest.approx(2.3388, abs=5e-5)
    assert design.crossover == pytest.approx(13.7, abs=0.05)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("outputs", "inputs"), [(1, 1), (3, 3), (2, 3), (3, 2)])
def test_coprime_controller_is_slicots_with_the_sign_reversed(seed, outputs, inputs):
    ctrlsys = pytest.importorskip("ctrlsys")
    plant = random_plant(seed, 5, outputs, inputs, shift=1)
    matrices = [np.array(M, order="F") for M in (plant.A, plant.B, plant.C, plant.D)]
    Ak, Bk, Ck, Dk, order, _, info = ctrlsys.sb10id(5, inputs, outputs, *matrices, 1.2)
    assert (info, order) == (0, 5)
    theirs = Block(Realization(Ak, Bk, Ck), Dk).response(POINTS)
    ours = coprime_controller(Block.of(plant), 1.2).controller.response(POINTS)
    assert abs(ours + theirs).max() < 1e-7 * abs(theirs).max()


def test_gamma_is_the_norm_of_the_four_blocks():
    plant = random_plant(1, 5, 2, 2)
    design = coprime_controller(Block.of(plant), 1.3)
    K = control.ss(*design.controller.system, design.controller.D)
    points = 1j * np.r_[0, np.geomspace(1e-3, 1e5, 4000)]
    G, K = (np.moveaxis(system(points), 2, 0) for system in (plant.to_control(), K))
    I = np.eye(2) + 0 * G
    blocks = np.concatenate([I, K], 1) @ np.linalg.solve(I + G @ K, np.concatenate([I, G], 2))
    assert design.gamma == pytest.approx(np.linalg.norm(blocks, 2, (1, 2)).max(), rel=1e-5)
    assert design.gamma_min < design.gamma < 1.3 * design.gamma_min


def test_coprime_controller_names_the_equation_that_failed():
    unreachable = System(np.diag([1.0, -1]), [[0], [1]], [[1, 1]])
    with pytest.raises(RelmorError, match="control Riccati"):
        coprime_controller(Block.of(unreachable), 1.1)


@pytest.mark.parametrize("crossover", [0.01, 5, 300])
def test_minimum_phase_plant_gets_the_best_margin(crossover):
    design = loop_shape((s + 2) / (s**2 + 0.01 * s + 9), crossover)
    assert design.gamma_min == pytest.approx(np.sqrt(2), rel=1e-12)
    assert design.gamma_min < design.gamma < 1.1 * design.gamma_min
    assert design.controller.nstates == 2 + 2
    assert design.crossover == crossover


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("shift", [0, 4])
def test_the_all_pass_factor_is_on_the_left(seed, shift):
    plant = Block.of(random_plant(seed, 7, 3, 3, shift))
    theta, inverse = factorise(plant, crossover=1)
    all_pass = theta.response(POINTS)
    assert abs(plant.response(POINTS) @ inverse.response(POINTS) - all_pass).max() < 1e-8
    assert abs(adjoint(all_pass) @ all_pass - np.eye(3)).max() < 1e-9
    assert np.r_[inverse.poles, inverse.inverse().poles].real.max() < 0
    assert theta.system.order == (np.r_[plant.poles, plant.inverse().poles].real > 0).sum()


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("shift", [0, 4])
def test_random_mimo_plants_are_stabilised_by_negative_feedback(seed, shift):
    plant = random_plant(seed, 7, 3, 3, shift)
    design = loop_shape(plant, crossover=2)
    assert closed_loop_poles(plant.to_control(), design.controller).real.max() < 0
    assert np.count_nonzero(design.controller.poles() == 0) == 3


@pytest.mark.parametrize("shift", [0, 4])
def test_the_unchecked_controller_is_the_same(shift):
    plant = random_plant(0, 7, 3, 3, shift)
    quick = quick_design(Block.of(plant), 2).controller.response(POINTS)
    assert quick == pytest.approx(Block.of(loop_shape(plant, 2).controller).response(POINTS))


def test_stiff_lightly_damped_plant_gets_the_same_loop_as_any_other():
    modes = [np.array([[-1e-4 * w, w], [-w, -1e-4 * w]]) for w in np.geomspace(0.1, 1e3, 8)]
    A = control.append(*(control.ss(M, [[1], [0]], [[1, 0]], 0) for M in modes)).A
    B = np.tile([[35.0], [0]], (8, 1))  # puts a zero near 1e7 rad/s
    plant = System(A, B, B.T)
    design = loop_shape(plant, 5, eps=1e-3)
    loop = (plant.response(POINTS.imag).ravel() + 1e-3) * design.controller(POINTS)
    assert abs(design.controller.poles()).max() > 5e6
    assert loop == pytest.approx(loop_shape(control.tf(1, 1), 5).controller(POINTS), rel=1e-4)


@pytest.mark.parametrize("zero", [1e-2, 1e-5])
def test_slow_right_half_plane_zero_costs_the_margin_but_no_digits(zero):
    design = loop_shape((s - zero) / (s + 1), crossover=1)
    assert design.gamma_min == pytest.approx(1 / zero + 2, rel=zero + 1e-6)


@pytest.mark.parametrize(
    "plant",
    [
        1 / s,
        1 / s**2,
        1 / s**3,
        1 / s / (s + 1),
        1 / s / (s - 1),
        1 / (s**2 + 4),
        (s + 1) / (s**2 + 4) ** 2,
        (s - 2) / (s - 1) / (s + 3),
        (s**2 + 9) / (s + 1) ** 2,
    ],
)
def test_modes_that_are_not_stable_are_never_cancelled(plant):
    assert closed_loop_poles(plant, loop_shape(plant, 2).controller).real.max() < -1e-2


def test_default_eps_follows_the_gain():
    small, large = (loop_shape(gain / (s + 1), 5) for gain in (1e-6, 1e6))
    assert large.eps == pytest.approx(1e12 * small.eps)
    assert small.controller(POINTS) == pytest.approx(1e12 * large.controller(POINTS))


@pytest.mark.parametrize(
    ("plant", "options", "cause"),
    [
        (random_plant(0, 3, 2, 1), {}, "as many inputs as outputs"),
        (s / (s + 1), {}, "zero at the origin"),
        ((s - 1e-10) / (s + 1), {}, "zero at the origin"),
        ((s - 1e-4) / (s + 1), {"crossover": 1e6}, "below the right-half-plane zero at 0.0001"),
        (System(np.diag([1.0, -1]), [[0], [1]], [[1, 1]]), {}, "inputs or outputs miss"),
        (1 / (s - 1), {"eps": 0.9}, "without eps"),
        (s / (s - 1) / (s + 2), {}, "zero at the origin"),
        (control.tf(1, [1, -0.5], 0.1), {}, "the plant is sampled"),
        (1 / (s + 1), {"pre": 2}, "either a crossover or weights"),
        (1 / (s + 1), {"crossover": None}, "either a crossover or weights"),
        (1 / (s + 1), {"crossover": None, "pre": 2, "eps": 1e-3}, "eps does not apply"),
        (1 / (s + 1), {"crossover": None, "pre": [1, 2]}, "pre has 2 outputs"),
        (1 / (s + 1), {"crossover": None, "post": s + 1}, "post: .*improper"),
        (1 / (s + 1), {"crossover": None, "post": np.nan}, "post: .*not finite"),
        (1 / (s + 1), {"crossover": None, "pre": control.tf(1, [1, 0], 1)}, "pre is sampled"),
        (s / (s + 1), {"crossover": None, "pre": 1 / s}, "must cancel no pole or zero"),
        (1 / (s - 1), {"crossover": None, "pre": (s - 1) / s}, "must cancel no pole or zero"),
        (1 / (s + 1), {"factor": 1}, "factor"),
        (1 / (s + 1), {"eps": -1}, "eps"),
        (1 / (s + 1), {"crossover": 0}, "crossover"),
    ],
)
def test_a_failed_design_says_why(plant, options, cause):
    with pytest.raises(RelmorError, match=cause) as refusal:
        loop_shape(plant, **{"crossover": 1, **options})
    assert ("smaller eps" in str(refusal.value)) == (cause == "without eps")
    assert "an eps above" not in str(refusal.value)


def test_a_stable_plant_with_a_zero_at_the_origin_is_warned_of():
    with pytest.warns(ConvergenceWarning, match="zero at the origin"):
        loop_shape(s / (s + 1) ** 2, 1)


def test_a_failure_inside_slicot_is_a_refusal():
    plant = np.diag([-100, -60, 0.001, 0.003]), np.ones(4), [-0.2, 0.1, -2, -0.3]
    with pytest.raises(RelmorError, match=r"zero at 0\.00274 .* pole at 0\.003"):
        loop_shape(plant, 1)


@pytest.mark.parametrize(
    "plant",
    [
        1 / s**2,
        1 / (s**2 + 0.01 * s + 1),
        1 / (s - 0.2) / (s + 3),
        1 / (s + 0.01) ** 3,
        control.tf(*control.pade(0.3, 16)) / (0.3 * s + 1) / (0.06 * s + 1),
        random_plant(1, 6, 2, 2, shift=1),
    ],
)
@pytest.mark.parametrize("is_weighted", [False, True])
def test_units_of_time_gain_and_states_do_not_matter(plant, is_weighted):
    def design(time, gain, decades):
        model = in_units(plant, time, gain, decades)
        target = {"pre": (1 + 0.2 / (time * s)) / gain} if is_weighted else {"crossover": 1 / time}
        result = loop_shape(model, **target)
        assert closed_loop_poles(model.to_control(), result.controller).real.max() < 0
        K = result.controller(POINTS[:12] / time)
        return np.r_[result.gamma_min, result.crossover * time, gain * K.ravel()]

    usual = design(1, 1, 0)
    assert design(600, 1e-9, 3) == pytest.approx(usual, rel=1e-2)
    assert design(1e-5, 1e7, 5) == pytest.approx(usual, rel=1e-2)


def test_controllers_stay_continuous(monkeypatch):
    monkeypatch.setitem(control.config.defaults, "control.default_dt", True)
    for target in ({"crossover": 1}, {"pre": 2}):
        assert loop_shape(System(-1, 1, 1), **target).controller.dt == 0


@pytest.mark.parametrize(("outputs", "inputs"), [(1, 1), (2, 3), (3, 2)])
def test_weights_surround_slicots_controller(outputs, inputs):
    ctrlsys = pytest.importorskip("ctrlsys")
    plant = random_plant(0, 5, outputs, inputs, shift=1)
    pre = control.append(*[control.ss((s + 2) / (s + 0.1))] * inputs)
    post = np.arange(1.0, outputs + 1)
    shaped = np.diag(post) * plant.to_control() * pre
    matrices = [np.array(M, order="F") for M in (shaped.A, shaped.B, shaped.C, shaped.D)]
    *inner, order, _, info = ctrlsys.sb10id(shaped.nstates, inputs, outputs, *matrices, 1.1)
    assert (info, order) == (0, shaped.nstates)
    theirs = (-pre * control.ss(*inner) * np.diag(post))(POINTS)
    for weights in ((pre, np.diag(post)), ((s + 2) / (s + 0.1), list(post))):
        ours = loop_shape(plant, pre=weights[0], post=weights[1]).controller(POINTS)
        assert abs(ours - theirs).max() < 1e-7 * abs(theirs).max()


def test_weights_stabilise_the_fluttering_aircraft():
    plant = load(model_file("b767"))
    design = loop_shape(plant, post=[1, 1e-3])
    assert closed_loop_poles(plant.to_control(), design.controller).real.max() < 0


@pytest.mark.parametrize("seed", range(6))
def test_poles_far_above_the_crossover_do_not_change_gamma(seed):
    # Around the crossover the shaped plant is a set of integrators, whose gamma_min is sqrt(2).
    rng = np.random.default_rng(seed)
    plant = System(-np.diag([7e3, 3e3]), rng.normal(size=(2, 2)), 5 * rng.normal(size=(3, 2)))
    assert loop_shape(plant, pre=1 + 0.1 / s).gamma_min == pytest.approx(np.sqrt(2), rel=1e-2)


def test_integrators_on_the_wide_side_of_a_plant_are_sent_to_the_other():
    plant = System(-np.diag([1.0, 3]), np.eye(2), [[1, 2]])
    with pytest.raises(RelmorError, match=r"in 2 channels.* only 1; put them in post"):
        loop_shape(plant, pre=1 + 1 / s)
    assert loop_shape(plant, post=1 + 1 / s).gamma_min < 2


def test_a_singular_plant_is_not_told_to_change_eps():
    with pytest.raises(RelmorError, match="choose other inputs or outputs"):
        loop_shape(System(0.1, [[1, 2]], [[1], [3]]), 1)


@pytest.mark.parametrize("unit", [1e9, 1e-16])
@pytest.mark.parametrize("side", ["outputs", "inputs"])
def test_channels_in_very_different_units_are_scaled(unit, side):
    plant, units = random_plant(1, 6, 2, 2, shift=1), np.diag([unit, 1])
    B, C = (plant.B, units @ plant.C) if side == "outputs" else (plant.B @ units, plant.C)
    plant = System(plant.A, B, C)
    design = loop_shape(plant, 1)
    assert closed_loop_poles(plant.to_control(), design.controller).real.max() < 0
    assert robust_stability(plant, plant, design).certificate < 0.5


def test_the_aircraft_is_inverted_in_its_own_units():
    plant = load(model_file("b767"))
    design = loop_shape(plant, 0.3)
    assert closed_loop_poles(plant.to_control(), design.controller).real.max() < 0


@pytest.mark.parametrize("target", [{"crossover": 3}, {"pre": 3 + 1 / s}])
def test_a_shafts_angle_is_left_out_with_a_warning(target):
    with pytest.warns(UserWarning, match="without an integrator"):
        design = loop_shape(System([[0, 1], [0, -2]], [[0], [1]], [[0, 1]]), **target)
    lag = loop_shape(1 / (s + 2), **target)
    assert design.controller(POINTS) == pytest.approx(lag.controller(POINTS))
