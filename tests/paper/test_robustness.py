import control
import numpy as np
import pytest
import scipy.sparse as sp
from plants import benchmark

import relmor
from relmor.errors import RelmorError
from relmor.paper.loop_shaping import loop_shape
from relmor.paper.robustness import loop_gain, quick_robustness, robust_stability
from relmor.systems.system import System

s = control.tf("s")
NOTCH = (s**2 + 9) / (s + 1) ** 3


def direct_gain(plant, design, omega):
    K = np.moveaxis(design.controller(1j * omega, squeeze=False), 2, 0)
    return np.linalg.svd(plant.response(omega) @ K, compute_uv=False)


def assert_matches_python_control(result, plant, rom, design):
    H, Hr, K = plant.to_control(), rom.to_control(), design.controller
    weight = control.feedback(K, Hr + design.eps * np.eye(rom.inputs))
    assert result.measure == pytest.approx(control.linfnorm(weight * (H - Hr))[0], rel=1e-5)
    error = H - Hr - design.eps * np.eye(rom.inputs)
    assert result.certificate == pytest.approx(control.linfnorm(weight * error)[0], rel=1e-5)
    rightmost = control.feedback(H, K).poles().real.max()
    assert result.rightmost == pytest.approx(rightmost, rel=1e-4)
    assert result.verdict == ("stable" if rightmost < 0 else "unstable")


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("order", [4, 10])
def test_mimo_results_match_python_control(seed, order):
    rng = np.random.default_rng(seed)
    spin, B, C = map(rng.standard_normal, [(12, 12), (12, 2), (2, 12)])
    plant = System(spin - spin.T - np.diag(np.geomspace(0.2, 20, 12)), B, C)
    rom = relmor.reduce(plant, order, method="bt").rom
    design = loop_shape(rom, 2, eps=1e-3)
    assert_matches_python_control(robust_stability(plant, rom, design), plant, rom, design)


def test_a_neglected_resonance_destabilises_the_loop():
    rom = 1 / (s + 1)
    result = robust_stability(rom * 100 / (s**2 + 1e-3 * s + 100), rom, loop_shape(rom, 5))
    assert result.measure > 1
    assert (result.verdict, result.note) == ("unstable", "the loop has 2 unstable poles")


@pytest.mark.parametrize(
    ("zero", "verdict"), [(-1e-9, "stable"), (0, "marginal"), (1e-9, "unstable")]
)
def test_a_stiff_controller_does_not_blur_a_slow_pole(zero, verdict):
    plant = 1e4 * (s - zero) / (s + 1) / (s + 2)
    result = robust_stability(plant, plant, loop_shape(plant, 5, eps=1e-3))
    assert (result.measure, result.verdict) == (0, verdict)
    assert result.rightmost == pytest.approx(zero, rel=1e-3, abs=0)
    assert ("origin" in result.note) == (verdict == "marginal")
    assert (result.certificate < 1) == (verdict == "stable")


@pytest.mark.parametrize(
    ("hidden", "verdict", "note"),
    [
        ([[-1e-3]], "stable", ""),
        ([[1e-3]], "unstable", "1 unstable pole"),
        ([[0, 1], [0, 0]], "marginal", "origin"),
        ([[0, 2], [-2, 0]], "marginal", "undamped pole at 2 rad/s"),
    ],
)
def test_hidden_modes_count(hidden, verdict, note):
    A = sp.block_diag([[[-1.0]], hidden]).toarray()
    Q = np.linalg.qr(np.random.default_rng(0).standard_normal(A.shape))[0]
    plant, rom = System(Q.T @ A @ Q, Q[:1].T, Q[:1]), 1 / (s + 1)
    result = robust_stability(plant, rom, loop_shape(rom, 5))
    assert result.verdict == verdict
    assert note in result.note
    assert quick_robustness(plant, rom, loop_shape(rom, 5)).verdict == verdict
    assert (result.certificate < 1) == (verdict == "stable")


@pytest.mark.filterwarnings("ignore:stability is undecided")
def test_a_hidden_double_integrator_is_marginal_however_round_off_splits_it():
    A, rom = np.diag([-1.0, 0, 0]) + np.diag([0, 1.0], 1), 1 / (s + 1)
    design = loop_shape(rom, 5)
    for seed in range(30):
        Q = np.linalg.qr(np.random.default_rng(seed).standard_normal(A.shape))[0]
        plant = System(Q.T @ A @ Q, Q[:1].T, Q[:1])
        assert robust_stability(plant, rom, design).verdict == "marginal"


def test_an_unstable_pole_that_both_models_keep_drops_out():
    rom = 1 / (s - 1) + 1 / (s + 2)
    plant, design = rom + 0.5 / (s + 30), loop_shape(rom, 5, eps=1e-3)
    weight = control.feedback(design.controller, control.ss(rom) + 1e-3)
    result = robust_stability(plant, rom, design)
    assert result.measure == pytest.approx(control.linfnorm(weight * (0.5 / (s + 30)))[0])
    assert result.verdict == "stable"


@pytest.mark.parametrize(
    "kept",
    [0, 1 / s, 1 / s**2, 1 / (s - 1), 1 / (s**2 + 4), NOTCH - 1 / (s + 2)],
)
@pytest.mark.parametrize("target", [{"crossover": 2, "eps": 1e-3}, {"pre": 2 + 1 / s}])
def test_a_certificate_below_one_means_a_stable_loop(kept, target):
    rom = control.ss(control.minreal(kept + 1 / (s + 2), verbose=False))
    design, certificates = loop_shape(rom, **target), []
    weight = control.feedback(design.controller, rom + design.eps)
    for size in (-30, -3, 0.01, 30):
        error = control.ss(size / (s**2 + 0.3 * s + 25))
        certificates.append(robust_stability(rom + error, rom, design).certificate)
        expected = control.linfnorm(weight * (error - design.eps))[0]
        if control.feedback(rom + error, design.controller).poles().real.max() < 0:
            assert certificates[-1] == pytest.approx(expected, rel=1e-4)
        else:
            assert certificates[-1] >= 1
    assert min(certificates) < 1 < max(certificates)


@pytest.mark.filterwarnings("ignore:the measure is only known")
def test_a_faint_unstable_pole_voids_the_certificate():
    rom = control.ss(1 / (s - 1))
    plant = rom + control.ss(2, 1e-4, 1e-4, 0)
    assert robust_stability(plant, rom, loop_shape(rom, 5)).certificate == np.inf


def test_eps_can_hide_an_unstable_loop_from_the_measure_but_not_from_the_certificate():
    plant = 1 / (s**2 + 1e-3 * s + 1) / (s / 30 + 1)
    result = robust_stability(plant, plant, loop_shape(plant, 3, eps=0.1))
    assert (result.measure, result.verdict) == (0, "unstable")
    assert 1 < result.certificate < np.inf


def test_an_unstable_model_of_a_stable_plant_measures_at_least_one():
    plant, rom = System(-1, 1, 1), System(0.1, 1, 1)
    design = loop_shape(rom, 5, eps=1e-3)
    result = robust_stability(plant, rom, design)
    assert result.measure >= 1
    assert_matches_python_control(result, plant, rom, design)


def test_an_infinite_measure_comes_with_its_reason():
    rom = 1 / (s + 1)
    lost = robust_stability(rom + 0.1 / (s - 2), rom, loop_shape(rom, 5))
    assert lost.measure == np.inf
    assert "does not keep" in lost.note
    foreign = robust_stability(rom, rom, loop_shape(-rom, 5))
    assert foreign.measure == np.inf
    assert "does not stabilise the reduced model" in foreign.note


@pytest.mark.parametrize(
    ("zero", "verdict"), [(-1e-3, "stable"), (0, "marginal"), (1e-3, "unstable")]
)
def test_a_large_sparse_plant_is_never_made_dense(zero, verdict, monkeypatch):
    rates = np.geomspace(1, 1e4, 20_000)
    # Each term is (s - zero) / (s + 1/2) times 1 / (s + rate).
    slow = (-0.5 - zero) / (rates - 0.5)
    C = np.r_[slow.sum(), 1 - slow] / 100
    plant = System(sp.diags_array(-np.r_[0.5, rates]), np.ones((len(C), 1)), C)
    monkeypatch.setattr(plant.pencil, "realization", lambda: pytest.fail("made dense"))
    rom = relmor.reduce(plant, 12, method="bt").rom
    design = loop_shape(rom, 5, eps=0.1)
    result = robust_stability(plant, rom, design)
    assert result.verdict == verdict
    assert result.rightmost == pytest.approx(zero, rel=1e-2, abs=0)
    assert ("assumed" in result.note) == (verdict == "stable")
    omega = np.geomspace(1e-2, 1e5, 8)
    assert loop_gain(plant, design, omega) == pytest.approx(direct_gain(plant, design, omega), 1e-3)


@pytest.mark.parametrize(("method", "measure"), [("bt", 0.866), ("bst", 0.779)])
def test_beam(method, measure):
    plant = benchmark("beam")
    rom = relmor.reduce(plant, 15, method=method, eps=1e-3).rom
    design = loop_shape(rom, 5, eps=1e-3)
    result = robust_stability(plant, rom, design)
    assert design.controller.nstates == 17
    assert result.measure == pytest.approx(measure, rel=1e-2)
    assert (result.verdict, result.note) == ("stable", "")


def test_penzls_model():
    plant = benchmark("fom")
    rom = relmor.reduce(plant, 20, method="bst", eps=1e-3).rom
    design = loop_shape(rom, 10, eps=1e-3)
    result = robust_stability(plant, rom, design)
    assert design.controller.nstates == 22
    assert 0 < result.measure < 2e-7
    assert result.verdict == "stable"


@pytest.mark.parametrize(("method", "verdict"), [("bt", "unstable"), ("bst", "marginal")])
def test_power_system(method, verdict):
    plant = benchmark("bips")
    rom = relmor.reduce(plant, 40, method=method, eps=1e-3).rom
    design = loop_shape(rom, 3, eps=1e-3)
    result = robust_stability(plant, rom, design)
    zeros = np.linalg.eigvals(rom.A - rom.B @ rom.C / 1e-3)
    assert design.controller.nstates == 40 + 2 * 4 + (zeros.real > 0).sum()
    assert result.verdict == verdict
    assert (result.measure > 1) == (verdict == "unstable")
    omega = np.geomspace(1e-2, 1e3, 6)
    assert loop_gain(plant, design, omega) == pytest.approx(direct_gain(plant, design, omega), 1e-3)


def test_arguments_that_do_not_fit_are_refused():
    siso, mimo = System(-1, 1, 1), System(-np.eye(2), np.eye(2), np.eye(2))
    design = loop_shape(siso, 1)
    with pytest.raises(RelmorError, match="the plant is 2 x 2"):
        robust_stability(mimo, siso, design)
    with pytest.raises(RelmorError, match="loop_shape"):
        robust_stability(siso, siso, design.controller)
    for omega in ([], [0], [np.nan], [1j]):
        with pytest.raises(RelmorError, match="omega"):
            loop_gain(siso, design, omega)
    with pytest.raises(RelmorError, match="undamped pole"):
        loop_gain(System([[0, 4], [-4, 0]], [[1], [0]], [1, 0]), design, [4])


@pytest.mark.parametrize(
    ("plant", "rom"),
    [
        (1.1 / s, 1 / s),
        ((s + 1.2) / s**2, (s + 1) / s**2),
        (1.1 / (s**2 + 4), 1 / (s**2 + 4)),
        (1.1 / (s - 0.52), 1 / (s - 0.5)),
    ],
)
def test_unstable_parts_may_differ_if_they_have_equally_many_poles(plant, rom):
    design = loop_shape(rom, 1, eps=1e-3)
    points = 1j * np.geomspace(1e-4, 1e4, 20_000)
    H, G, K = plant(points), rom(points) + 1e-3, design.controller(points)
    result = robust_stability(plant, rom, design)
    assert result.certificate == pytest.approx(abs(K * (H - G) / (1 + K * G)).max(), rel=1e-3)
    assert (result.verdict, result.note) == ("stable", "")


def test_an_undamped_pole_that_has_moved_voids_the_certificate():
    rom = 1 / (s**2 + 4)
    result = robust_stability(1 / (s**2 + 4.01), rom, loop_shape(rom, 5))
    assert (result.certificate, result.verdict) == (np.inf, "stable")
    assert "does not keep the undamped pole at 2.002 rad/s" in result.note
