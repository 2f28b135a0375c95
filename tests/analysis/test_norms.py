from dataclasses import replace

import control
import numpy as np
import pytest
import scipy.linalg as la
from heat import heat_model
from plants import benchmark, random_plant, with_modes

import relmor
from relmor import Floor, RelmorError, System, relative_error
from relmor.frequency.peak import peak_gain
from relmor.frequency.quadrature import Panels
from relmor.frequency.relative import divide, regularised
from relmor.linalg.triangular import Triangular
from relmor.paper.printed import random_pair
from relmor.plant import refinement
from relmor.systems.convert import as_system

s = control.tf("s")


@pytest.mark.parametrize("gap", [1e-2, 1e-6, 1e-10])
@pytest.mark.parametrize("eps", [1, 1e-3])
def test_closed_forms_hold_down_to_tiny_errors(gap, eps):
    plant, rom = System(-1, 1, 1 + gap), System(-1, 1, 1)
    # The error is gap / (eps (s + 1) + 1).
    h2, peak = gap / np.sqrt(2 * eps * (1 + eps)), gap / (1 + eps)
    assert float(relative_error(plant, rom, eps)) == pytest.approx(h2, rel=1e-4, abs=0)
    assert relative_error(plant, rom, eps, norm="hinf").value == pytest.approx(
        peak, rel=1e-4, abs=0
    )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["mul", "rel", "add"])
def test_every_norm_matches_python_control(seed, kind):
    plant, rom = random_pair(seed)
    H, Hr = plant.to_control(), rom.to_control()
    error = {"mul": Hr**-1 * (H - Hr), "rel": H**-1 * (H - Hr), "add": H - Hr}[kind]
    assert relative_error(plant, rom, kind=kind).value == pytest.approx(
        control.norm(error, 2), 1e-5
    )
    peak = relative_error(plant, rom, kind=kind, norm="hinf").value
    assert peak == pytest.approx(control.linfnorm(error)[0], rel=1e-6)


def test_a_right_half_plane_zero_counts_like_its_mirror_image():
    rom, twin, extra = (s - 2) / (s + 1), (s + 2) / (s + 1), 0.1 / (s + 3)
    expected = control.norm(control.minreal(extra / twin, verbose=False), 2)
    assert relative_error(rom + extra, rom).value == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("seed", range(1, 6))  # SLICOT's own iteration fails on seed 0
def test_the_peak_search_matches_slicot_on_lightly_damped_models(seed):
    rng = np.random.default_rng(seed)
    modes = zip(10 ** rng.uniform(-1, 3, 30), 10 ** rng.uniform(-5, -1, 30), strict=True)
    A = la.block_diag(*(w * np.array([[-z, 1], [-1, -z]]) for w, z in modes))
    system = System(
        A, rng.standard_normal((60, 3)), rng.standard_normal((2, 60))
    ).pencil.realization()
    model = Triangular(system)
    found = peak_gain(lambda omega: model.response(1j * omega), Panels.around(model.poles))
    assert found.gain == pytest.approx(control.linfnorm(control.ss(*system, 0))[0], rel=1e-6)


def test_a_nearly_cancelled_pole_beside_the_axis_shows_its_peak():
    rom = (s + 2) / (s + 1)
    plant = rom * (s**2 + 8e-7 * s + 49) / (s**2 + 2e-7 * s + 49)
    peak = relative_error(plant, rom, norm="hinf")
    assert (peak.value, peak.frequency) == pytest.approx((3, 7), rel=1e-3)


@pytest.mark.parametrize(
    ("plant", "rom", "reason"),
    [
        (1 / (s + 1), 1 / (s - 1), "unstable"),
        (1 / (s - 1), 1 / (s - 2), "does not keep"),
        ((s + 2) / (s + 1), 1 / (s + 1), "different D"),
        ((s + 2) / (s + 1), s / (s + 1), "zero on the imaginary axis"),
    ],
)
def test_an_infinite_norm_comes_with_its_reason(plant, rom, reason):
    error = relative_error(plant, rom, 1e-3)
    assert error.value == np.inf
    assert reason in error.reason


def test_an_axis_zero_of_both_models_cancels():
    rom = s / (s + 1)
    error = relative_error(rom * (s + 3) / (s + 2), rom)
    assert error.value == pytest.approx(0.5, rel=1e-4)  # the norm of 1 / (s + 2)


def test_shared_unstable_poles_drop_out():
    plant = with_modes(random_plant(0), [[1.0]])
    assert relative_error(plant, plant).value == 0


def test_eps_fills_only_the_missing_directions_of_D():
    D = np.array([[1.0, 2], [2, 4]])
    assert la.svdvals(regularised(D, 1e-3)) == pytest.approx([5, 1e-3])
    assert (regularised(np.eye(2), 1e-3) == np.eye(2)).all()


def test_the_default_eps_follows_the_gain():
    assert relative_error(200 / (s + 1), 199 / (s + 1)).eps == pytest.approx(2e-3)


def test_a_large_model_is_measured_like_its_exact_modal_form():
    plant = heat_model(42)
    rom = relmor.reduce(plant, 8, "bt").rom
    # The plate's modes are products of a rod's.
    line = np.arange(1, 43) * np.pi / 43
    rates, sines = 43**2 * (2 * np.cos(line) - 2), np.sin(np.outer(np.arange(1, 43), line))
    poles, V = np.add.outer(rates, rates).ravel(), np.kron(sines, sines) * 2 / 43
    omega = np.geomspace(1e-3, 1e12, 1000)
    residues = np.einsum("ik,kj->kij", plant.C @ V, V.T @ plant.B).reshape(-1, 4)
    H = (1 / (1j * omega[:, None] - poles) @ residues).reshape(-1, 2, 2)
    Hr = np.moveaxis(rom.to_control()(1j * omega), 2, 0)
    error = np.linalg.solve(Hr + 1e-4 * np.eye(2), H - Hr)
    h2 = np.sqrt(np.trapezoid((abs(error) ** 2).sum(axis=(1, 2)) * omega, np.log(omega)) / np.pi)
    assert relative_error(plant, rom, 1e-4).value == pytest.approx(h2, rel=1e-3)
    peak = np.linalg.norm(error, 2, axis=(1, 2)).max()
    assert relative_error(plant, rom, 1e-4, norm="hinf").value == pytest.approx(peak, rel=1e-3)


def test_mismatched_models_are_refused():
    with pytest.raises(RelmorError, match="1 outputs and 1 inputs, but the plant has 2 and 2"):
        relative_error(random_plant(0), 1 / (s + 1))


@pytest.mark.parametrize("band", [(0, 2), (0.5, 3), (1e-6, 1e-5), (1e4, 1e6), (3, np.inf)])
def test_a_band_has_its_closed_form(band):
    plant, rom = System(-1, 1, 2, 1), System(-1, 1, 1, 1)  # the error is 1 / (s + 2)
    h2, peak = (relative_error(plant, rom, 1, norm=norm, band=band) for norm in ("h2", "hinf"))
    angles = np.arctan(np.divide(band, 2))
    assert h2.value == pytest.approx(np.sqrt(np.ptp(angles) / (2 * np.pi)), rel=1e-5)
    assert peak.value == pytest.approx(1 / np.hypot(2, band[0]), rel=1e-6)


def test_different_feedthroughs_have_a_finite_norm_in_a_finite_band():
    plant, rom = System(-1, 1, 1, 3), System(-1, 1, 1, 1)
    assert relative_error(plant, rom, kind="add", band=(1, 1 + np.pi)).value == pytest.approx(2)
    assert relative_error(plant, rom, kind="add", band=(1, np.inf)).value == np.inf


@pytest.mark.parametrize("floor", [0, 1e-7])
@pytest.mark.parametrize("shape", [(1, 3), (2, 2), (2, 3), (6, 7), (9, 20)])
def test_division_by_an_ill_conditioned_response_matches_its_singular_values(shape, floor):
    rng, (outputs, inputs) = np.random.default_rng(0), shape
    U, V = (np.linalg.qr(rng.standard_normal((5, n, n, 2)) @ [1, 1j])[0] for n in shape)
    gains = np.geomspace(1, 1e-8, outputs)
    G, error = (U * gains) @ V[:, :outputs], rng.standard_normal((5, outputs, inputs))
    expected = (U.conj().swapaxes(1, 2) @ error) / np.hypot(gains, floor)[:, None]
    ours, theirs = (np.linalg.norm(X, axis=(1, 2)) for X in (divide(G, error, floor), expected))
    assert ours == pytest.approx(theirs, rel=1e-6)


def swept_with_floor(H, Hr, omega, floor, kind):
    """Return both norms of the error over ``[G, floor I]``, from a dense sweep."""
    G = Hr if kind == "mul" else H
    G, gap = (each.swapaxes(1, 2) if G.shape[1] > G.shape[2] else each for each in (G, H - Hr))
    U, gains, _ = np.linalg.svd(G, full_matrices=False)
    error = U.conj().swapaxes(1, 2) @ gap / np.hypot(gains, floor)[:, :, None]
    square = np.trapezoid((abs(error) ** 2).sum(axis=(1, 2)) * omega, np.log(omega)) / np.pi
    return {"h2": np.sqrt(square), "hinf": np.linalg.norm(error, 2, axis=(1, 2)).max()}


LAGS = 1 / ((s + 1) * (s + 3) * (s + 10))
SINGULAR = control.ss(0, [[1, 1]], [[1], [1]], 0) + control.ss(-1, [[1, 1]], [[1], [1]], 0)
FLOORED = {
    "wide": (random_plant(0, 8, 3, 2), random_plant(1, 3, 3, 2)),
    "tall": (random_plant(0, 8, 1, 2), random_plant(1, 3, 1, 2)),
    "zeros on the axis": ((s**2 + 4) * LAGS, (s**2 + 5) * LAGS),
    "zero at the origin": (LAGS * (s + 0.1), LAGS * s),
    "unstable": (LAGS + 1 / (s - 2), 0.03 / (s + 1) + 1 / (s - 2)),
    "integrator": (LAGS + 1 / s, 0.03 / (s + 1) + 1 / s),
    "singular beside an integrator": (SINGULAR + random_plant(0, 2).to_control(), SINGULAR),
}


@pytest.mark.parametrize("kind", ["mul", "rel"])
@pytest.mark.parametrize("name", FLOORED)
def test_a_floor_is_the_divisors_second_block(name, kind):
    plant, rom = map(as_system, FLOORED[name])
    omega = np.r_[np.geomspace(1e-6, 1e8, 3000), np.linspace(1.9, 2.3, 400)]
    omega.sort()
    points = 1j * omega[:, None, None]
    H, Hr = (m.C @ np.linalg.solve(points * np.eye(m.order) - m.A, m.B) + m.D for m in (plant, rom))
    expected = swept_with_floor(H, Hr, omega, 0.01, kind)
    for norm, value in expected.items():
        error = relative_error(plant, rom, Floor(0.01), kind=kind, norm=norm)
        assert error.is_accurate
        assert error.value == pytest.approx(value, rel=1e-3)


@pytest.mark.parametrize("floor", [1e-2, 1e-6])
def test_a_floor_fills_a_large_models_notch(floor):
    rates = np.geomspace(0.1, 100, 160)
    lags = control.ss(np.diag(-rates), np.ones((160, 1)), rates[None] / 160, 1)
    plant = control.ss((s**2 + 9) / (s + 3) ** 2) * lags
    # At the notch the whole reduced model, a gain of 1, is error.
    peak = relative_error(plant, control.ss([], [], [], 1), Floor(floor), kind="rel", norm="hinf")
    assert (peak.value, peak.frequency) == pytest.approx((1 / floor, 3), rel=1e-3)


@pytest.mark.parametrize(("dt", "where"), [(0, "1 rad/s"), (0.1, "15.7 rad/s")])
def test_a_caveat_is_reported_in_the_plants_own_frequency(monkeypatch, dt, where):
    decomposed = refinement._decomposed
    flaw = ("uncertain near {omega:.3g} rad/s", 1.0)
    monkeypatch.setattr(refinement, "_decomposed", lambda m: replace(decomposed(m), flaw=flaw))
    with pytest.warns(relmor.errors.ConvergenceWarning, match=where):
        relative_error(System(-0.5, 1, 2, dt=dt), System(-0.5, 1, 1, dt=dt))


def test_a_static_gain_is_measured_against_a_sampled_model():
    gain, filter_ = control.ss([], [], [], 2), System.from_taps([2, 0.5], dt=0.1)
    assert relative_error(filter_, gain, 1e-9).value == pytest.approx(0.25)
    assert relative_error(gain, filter_, 1e-9, norm="hinf").value == pytest.approx(0.5 / 1.5)


def test_a_measured_response_is_divided_by_its_own_samples():
    data = control.frd(2 / (s + 1), np.geomspace(0.1, 10, 30))
    errors = [relative_error(data, 1 / (s + 1), 1e-9, kind=kind).value for kind in (None, "mul")]
    assert errors == pytest.approx([0.5, 1])


def test_a_slow_zero_does_not_make_a_peak_of_a_rough_surrogates_error():
    """BST's model has a zero at 2e-7 rad/s, below every pole of the first surrogates."""
    plant = benchmark("bips")
    rom = relmor.reduce(plant, 40, "bst", eps=1e-3).rom
    peak = relative_error(plant, rom, 1e-3, norm="hinf")
    omega = np.r_[peak.frequency, np.geomspace(1e-10, 100, 13)]
    H, Hr = plant.response(omega), rom.response(omega)
    direct = np.linalg.norm(np.linalg.solve(Hr + 1e-3 * np.eye(4), H - Hr), 2, axis=(1, 2))
    assert peak.value == pytest.approx(direct.max(), rel=2e-3)
