"""Reducing sampled models, confirmed on the unit circle by plain solves."""

import control
import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
import slycot
from descriptor_plants import band as tridiagonal
from plants import random_plant, with_modes
from scipy import signal

import relmor
from relmor import RelmorError, System
from relmor.linalg.arrays import dense
from relmor.plant import discrete
from relmor.reduction.catalogue import METHODS
from relmor.systems.convert import as_system

pytestmark = pytest.mark.filterwarnings("ignore::relmor.errors.AccuracyWarning")
DT = 0.05


def sampled(seed=0, order=10, inputs=1, outputs=1, modes=None, direct=1.0):
    """A plant with the further discrete-time modes of the matrix `modes`."""
    A, B, C = random_plant(seed, order, inputs, outputs).pencil.realization()
    plant = System(la.expm(DT * A), B, C, direct * np.eye(outputs, inputs))
    if modes is not None:
        plant = with_modes(plant, np.atleast_2d(modes))
    return System(plant.A, plant.B, plant.C, plant.D, dt=DT)


def on_circle(model, angles):
    A = dense(model.A)
    E = np.eye(len(A)) if model.E is None else dense(model.E)
    return model.C @ np.linalg.solve(np.exp(1j * angles)[:, None, None] * E - A, model.B) + model.D


def swept(plant, rom, eps, kind="mul", band=(0, np.pi / DT), delay=0):
    """The H2 norm and the peak of the error, on a grid that is finest at its ends."""
    low, high = DT * np.array(band)
    angles = low + (high - low) * (1 - np.cos(np.linspace(6e-3, np.pi - 6e-3, 1500))) / 2
    H, Hr = on_circle(plant, angles), on_circle(rom, angles)
    Hr = Hr * np.exp(-1j * delay * angles)[:, None, None]
    if plant.outputs > plant.inputs:
        H, Hr = H.mT, Hr.mT
    error = H - Hr
    if kind != "add":
        U, gains, _ = np.linalg.svd(Hr if kind == "mul" else H)
        error = U.mT.conj() @ error / np.hypot(gains, eps)[..., None]
    values = np.linalg.svd(error, compute_uv=False)
    square = np.trapezoid((values**2).sum(axis=1), angles)
    square /= np.pi if kind == "add" else high - low
    return {"h2": np.sqrt(square), "hinf": values.max()}


def confirm(plant, result):
    options = {"band": result.band or (0, np.pi / DT), "delay": result.delay}
    assert result.rom.dt == plant.dt
    error = swept(plant, result.rom, result.eps, **options)[result.norm]
    peak = swept(plant, result.rom, result.eps, "rel", **options)["hinf"]
    assert (result.error.value, result.peak.value) == pytest.approx((error, peak), rel=5e-3)


def quickly(plant, order, method="optimal", **options):
    if METHODS[method].is_iterative:
        options["starts"] = 1
    return relmor.reduce(plant, order, method, **options)


@pytest.mark.parametrize("shape", [(1, 1), (2, 2), (3, 2), (1, 2)])
@pytest.mark.parametrize("kind", ["mul", "rel", "add"])
@pytest.mark.parametrize("band", [None, (2, 20)])
def test_norms_are_those_on_the_unit_circle(shape, kind, band):
    plant, rom = sampled(0, 6, *shape), sampled(1, 3, *shape)
    expected = swept(plant, rom, 0.3, kind, band or (0, np.pi / DT))
    for norm, value in expected.items():
        found = relmor.relative_error(plant, rom, 0.3, kind=kind, norm=norm, band=band)
        assert found.value == pytest.approx(value, rel=1e-3)


def test_the_additive_norms_are_python_controls():
    plant, rom = sampled(0, 8, 2, 2), sampled(1, 3, 2, 2, direct=0.5)
    gap = plant.to_control() - rom.to_control()
    gain, frequency = control.linfnorm(gap)
    peak = relmor.relative_error(plant, rom, kind="add", norm="hinf")
    assert (peak.value, peak.frequency) == pytest.approx((gain, frequency), rel=1e-3)
    assert relmor.relative_error(plant, rom, kind="add").value == pytest.approx(control.norm(gap))


@pytest.mark.parametrize("shape", [(1, 1), (2, 3)])
@pytest.mark.parametrize("is_filter", [False, True])
def test_balanced_truncation_is_slicots(shape, is_filter):
    plant = sampled(2, 12, *shape)
    if is_filter:
        impulse = control.impulse_response(plant.to_control(), DT * np.arange(40), squeeze=False)
        plant = as_system(control.tf(impulse.outputs, [[np.eye(40)[0]] * shape[0]] * shape[1], DT))
    A, B, C = (np.array(dense(M)) for M in (plant.A, plant.B, plant.C))
    _, *matrices, _ = slycot.ab09ad("D", "B", "N", len(A), *shape, A, B, C, nr=5)
    angles = np.linspace(0, np.pi, 30)
    expected = on_circle(System(*matrices, plant.D, dt=DT), angles)
    found = on_circle(relmor.reduce(plant, 5, "bt").rom, angles)
    np.testing.assert_allclose(found, expected, atol=1e-8 * abs(expected).max())


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", [(1, 1), (2, 2), (1, 2)])
def test_every_method_gives_a_stable_model_and_its_true_error(method, shape):
    plant = sampled(3, 10, *shape)
    result = quickly(plant, 6, method, eps=0.1)
    assert result.rom.order == 6
    assert abs(la.eigvals(result.rom.A)).max() < 1
    confirm(plant, result)


@pytest.mark.parametrize("norm", ["h2", "hinf"])
@pytest.mark.parametrize("band", [None, (1, 10)])
def test_the_optimum_beats_truncation_in_its_own_norm_and_band(norm, band):
    plant = sampled(3)
    result = quickly(plant, 4, norm=norm, band=band, eps=0.1)
    confirm(plant, result)
    for method in ("bt", "bst"):
        rom = relmor.reduce(plant, 4, method, eps=0.1).rom
        assert result.error.value < swept(plant, rom, 0.1, band=band or (0, np.pi / DT))[norm]


def test_the_gain_at_one_can_be_kept():
    plant, origin = sampled(3), np.zeros(1)
    rom = quickly(plant, 4, match_dc=True).rom
    np.testing.assert_allclose(on_circle(rom, origin), on_circle(plant, origin), rtol=1e-9)


KEPT = {
    "integrator": [[1.0]],
    "double integrator": [[1, DT], [0, 1]],
    "unstable": [[1.1, 0.3], [-0.3, 1.1]],
    "undamped": [[0.6, 0.8], [-0.8, 0.6]],
    "at minus one": [[-1.0]],
    "twice at minus one": [[-1, 1], [0, -1.0]],
    "beyond minus one": [[-1.5]],
}


@pytest.mark.parametrize("method", ["bt", "bst", "optimal"])
@pytest.mark.parametrize("name", KEPT)
def test_poles_on_or_outside_the_circle_are_kept(name, method):
    modes = KEPT[name]
    plant = sampled(3, 8, modes=modes)
    result = quickly(plant, 5 + len(modes), method, eps=0.1)
    poles = la.eigvals(result.rom.A)
    np.testing.assert_allclose(np.poly(poles[abs(poles) > 0.999]), np.poly(modes), atol=1e-9)
    confirm(plant, result)


@pytest.mark.parametrize("method", ["bt", "bst", "optimal"])
@pytest.mark.parametrize(
    "factor",
    [
        control.tf([1], np.eye(7)[0], DT),
        control.tf([1, 2, 1], [1, 0.3, 0.1], DT),
        control.tf([1], [1, 0.99], DT),
    ],
    ids=["delay", "zeros at minus one", "pole near minus one"],
)
def test_delays_and_roots_at_minus_one(factor, method):
    model = sampled(3, 6).to_control() * control.ss(factor)
    result = quickly(model, model.nstates - 2, method, eps=0.1)
    confirm(System(model.A, model.B, model.C, model.D, dt=DT), result)


@pytest.mark.parametrize("method", ["bt", "bst", "optimal"])
def test_sections_of_a_reduced_filter_give_its_output(method):
    k = np.arange(60)
    taps = np.r_[np.zeros(5), 0.85**k * np.cos(0.6 * k) + 0.5 * (-0.7) ** k + 0.3 / (1 + k) ** 2]
    plant = System.from_taps(taps, DT)
    result = quickly(plant, 6, method)
    assert result.delay == 5
    confirm(plant, result)
    noise = np.random.default_rng(0).standard_normal(2000)
    expected = signal.lfilter(taps, 1, noise)[5:]
    found = signal.sosfilt(result.rom.to_sos(), noise)[:-5]
    assert (
        la.norm(found - expected) <= result.peak.value * la.norm(expected) < la.norm(expected) / 50
    )


@pytest.mark.parametrize("method", ["bt", "bst", "irhmora"])
def test_the_units_of_time_and_gain_do_not_matter(method):
    plant = sampled(3)
    other = System(plant.A, 1e-7 * plant.B, plant.C, 1e-7 * plant.D, dt=1e-6)
    ours, theirs = quickly(plant, 5, method), quickly(other, 5, method)
    assert theirs.error.value == pytest.approx(ours.error.value, rel=1e-3)
    assert theirs.peak.frequency * 1e-6 == pytest.approx(ours.peak.frequency * DT, abs=1e-3)


def test_a_sparse_descriptor_model_is_reduced_like_its_state_space_form():
    plant = sampled(3)
    A = sp.block_array([[2 * plant.A, 2 * plant.B], [None, -sp.eye_array(1)]])
    E = sp.diags_array(np.r_[np.full(10, 2.0), 0])
    descriptor = System(A, np.eye(11)[:, [10]], np.c_[plant.C, plant.D], E=E, dt=DT)
    confirm(plant, relmor.reduce(descriptor, 5, "bst"))


@pytest.mark.parametrize("default_dt", [None, True, 0.1])
@pytest.mark.parametrize("dt", [0, True, DT])
def test_python_controls_default_changes_no_result(monkeypatch, tmp_path, default_dt, dt):
    monkeypatch.setitem(control.config.defaults, "control.default_dt", default_dt)
    model = control.tf([1, 0.2], np.poly([-0.1, -0.5, -0.8]), dt)
    relmor.save(relmor.reduce(model, 2, "bt").rom, tmp_path / "rom.mat")
    found = relmor.load(tmp_path / "rom.mat").to_control().dt
    assert (found, found is True) == (dt, dt is True)


@pytest.mark.parametrize("dt", [0, 2 * DT])
def test_mixing_sample_times_is_an_error(dt):
    plant, other = sampled(), System([[-0.5]], [[1]], [[1]], [[1]], dt=dt)
    for call in (
        lambda: relmor.relative_error(plant, other),
        lambda: relmor.relative_error(other, plant),
        lambda: relmor.reduce(plant, 1, initial=other),
        lambda: relmor.reduce(plant, 1, "ifwhmora", weight=other),
    ):
        with pytest.raises(RelmorError, match=r"mix continuous|different sample times"):
            call()


def test_slow_poles_survive_one_that_is_nearly_at_minus_one():
    poles, zeros = np.array([0.997, 0.996, 0.89, 0.96, -1 + 2e-9]), np.array([0.99, 0.95, 0.9])
    result = relmor.reduce(signal.ZerosPolesGain(zeros, poles, 1, dt=DT), 4, "bst", eps=1e-3)
    expected = np.prod(1 - zeros) / np.prod(1 - poles)
    error = abs(result.rom.response([0]).item() / expected - 1)
    assert error <= 1.001 * result.peak.value < 0.1


def test_a_mode_that_the_split_loses_is_noticed(monkeypatch):
    rom = sampled(3, 4)
    B, C = np.vstack([rom.B, 1e-6]), np.c_[1.001 * rom.C, 1]
    plant = System(la.block_diag(rom.A, 1 - 1e-6), B, C, rom.D, dt=DT)
    split = discrete.split_at_circle
    monkeypatch.setattr(
        discrete, "split_at_circle", lambda system: split(system._replace(B=system.B.round(5)))
    )
    with pytest.warns(relmor.errors.ConvergenceWarning, match="only known"):
        error = relmor.relative_error(plant, rom, kind="add", norm="hinf")
    assert error.value + error.uncertainty > 0.9


@pytest.mark.parametrize("form", [control.tf, control.ss])
def test_a_sampled_double_integrator_in_companion_form(form):
    plant = control.tf([1, 2], np.poly([0, 0, -1, -3, -10])).sample(DT)
    result = relmor.reduce(form(plant), 4, "bt", eps=1e-4)
    assert result.kept_poles == 2
    assert result.peak.is_accurate
    z = np.exp(1j * np.geomspace(0.01, np.pi, 500))
    errors = abs(plant(z) - result.rom.to_control()(z)) / np.hypot(abs(plant(z)), 1e-4)
    assert result.peak.value == pytest.approx(errors.max(), rel=1e-3)


def test_a_large_sparse_model():
    n, angles = 2000, np.geomspace(1e-7, np.pi, 400)
    middle = np.eye(n, 1, -999)
    plant = System(tridiagonal(n, 0.4, 0.19, 0.4), middle, middle.T, dt=DT)
    result = relmor.reduce(plant, 4, "bst", eps=1e-3)
    modes = np.pi * np.arange(1, n + 1) / (n + 1)
    residues, poles = 2 / (n + 1) * np.sin(1000 * modes) ** 2, 0.19 + 0.8 * np.cos(modes)
    H = (residues / (np.exp(1j * angles)[:, None] - poles)).sum(axis=1)
    errors = abs(H - on_circle(result.rom, angles).ravel()) / np.hypot(abs(H), 1e-3)
    assert result.peak.value == pytest.approx(errors.max(), rel=5e-3)
