"""The peak, a band, the loop and the steady-state gain, against dense frequency sweeps."""

import control
import numpy as np
import pytest
import scipy.linalg as la
from plants import benchmark, random_plant, with_modes

import relmor
from relmor import RelmorError, System

OMEGA = np.geomspace(1e-4, 1e6, 6000)
QUICK = {"exchanges": 2}
PLANTS = {
    "siso": random_plant(1, 14, 1, 1, [[0.05]]),
    "square": random_plant(2, 14, D=0.2 * np.eye(2)),
    "wide": random_plant(3, 12, 3, 2, 0.2 * np.eye(2, 3)),
    "unstable": with_modes(random_plant(4, 12, 1, 1, [[0.1]]), [[0.7]]),
}


def response(model, omega=OMEGA):
    poles, V = la.eig(model.A)
    return (model.C @ V / (1j * omega[:, None, None] - poles)) @ la.solve(V, model.B) + model.D


def swept(result, rom=None, omega=OMEGA):
    """Return the singular values of the multiplicative error, as `result` measures it."""
    scales, models = result.eps.scales, (result.plant, rom or result.rom)
    factors = np.outer(scales.outputs, scales.inputs)
    H, Hr = (response(model, omega) for model in models)
    U, gains, _ = np.linalg.svd(factors * Hr)
    error = U.mT.conj() @ (factors * (H - Hr)) / np.hypot(gains, result.eps)[..., None]
    return np.linalg.svd(error, compute_uv=False)


@pytest.mark.parametrize("name", PLANTS)
def test_the_least_peak_lies_between_its_limit_and_the_other_methods(name):
    plant = PLANTS[name]
    result = relmor.reduce(plant, 7, norm="hinf", starts=1)
    others = [relmor.reduce(plant, 7, "bst"), relmor.reduce(plant, 7, eps=1, starts=1)]
    assert result.converged
    assert result.error.value == pytest.approx(swept(result).max(), rel=2e-3)
    assert result.error.value / 4 < result.lower_limit <= result.error.value
    assert result.error.value < min(swept(result, other.rom).max() for other in others)
    assert (la.eigvals(result.rom.A).real > 0).sum() == (name == "unstable")


def test_one_state_fewer_reaches_the_lower_limit():
    """Hankel-norm approximation is then exact: an all-pass error of the last singular value."""
    poles = np.array([1.0, 4, 20, 90])
    plant = System(np.diag(-poles), np.sqrt(poles)[:, None], np.sqrt(poles)[None], [[1]])
    result = relmor.reduce(plant, 3, norm="hinf")
    # D is fixed, which can cost a factor of two.
    assert result.lower_limit <= result.error.value <= 2 * result.lower_limit


@pytest.mark.parametrize("norm", ["h2", "hinf"])
@pytest.mark.parametrize("name", ["siso", "square"])
def test_a_band_is_fitted_without_a_stray_resonance(name, norm):
    plant, band = PLANTS[name], (0.5, 3.0)
    result = relmor.reduce(plant, 5, band=band, norm=norm, starts=1)
    omega = np.linspace(*band, 2000)

    def size(rom):
        values = swept(result, rom, omega)
        squares = np.trapezoid((values**2).sum(axis=1), omega) / np.pi
        return values.max() if norm == "hinf" else np.sqrt(squares)

    assert result.error.value == pytest.approx(size(result.rom), rel=2e-3)
    assert result.error.value < size(relmor.reduce(plant, 5, "bst").rom) / 3
    assert abs(response(result.rom)).max() < 4 * abs(response(plant)).max()


@pytest.mark.filterwarnings("ignore::relmor.ConvergenceWarning")  # it holds after every step
@pytest.mark.parametrize("options", [{}, {"norm": "hinf"}, {"band": (1, 5)}, {"crossover": 0.3}])
@pytest.mark.parametrize("name", ["siso", "square", "unstable"])
def test_the_steady_state_gain_is_matched(name, options):
    plant = PLANTS[name]
    rom = relmor.reduce(plant, 7, match_dc=True, **options, starts=1, max_steps=3).rom
    assert rom.to_control().dcgain() == pytest.approx(plant.to_control().dcgain(), rel=1e-9)


def test_the_loops_measure_is_python_controls_and_below_bsts():
    plant, eps = benchmark("fom"), 1e-3
    result = relmor.reduce(plant, 4, crossover=10, eps=eps, **QUICK)
    omega = np.r_[np.geomspace(1e-2, 1e5, 500), np.arange(80.0, 420, 0.5)]
    blocks = [la.eigvals(plant.A.toarray()[k : k + 2, k : k + 2]) for k in (0, 2, 4)]
    H = sum(200 * (1j * omega + 1) / np.prod(1j * omega[:, None] - p, axis=1) for p in blocks)
    H += (1 / (1j * omega[:, None] + np.arange(1, 1001))).sum(axis=1)

    def measure(rom):
        G, K = rom.to_control(), relmor.loop_shape(rom, 10, eps).controller
        return abs(control.feedback(K, G + eps)(1j * omega) * (H - G(1j * omega))).max()

    assert result.error.value == pytest.approx(measure(result.rom), rel=1e-2)
    assert result.error.value < measure(relmor.reduce(plant, 4, "bst", eps=eps).rom) / 2


@pytest.mark.parametrize("options", [{"norm": "hinf"}, {"band": (0.5, 3), "norm": "hinf"}])
def test_a_peak_does_not_depend_on_the_units(options):
    plant, speed = PLANTS["siso"], 1e4
    scaled = System(speed * plant.A, speed * plant.B, 1e-6 * plant.C, 1e-6 * plant.D)
    faster = options | ({"band": speed * np.array(options["band"])} if "band" in options else {})
    first, second = relmor.reduce(plant, 5, **options), relmor.reduce(scaled, 5, **faster)
    assert first.error.value == pytest.approx(second.error.value, rel=2e-2)


def test_a_tolerance_follows_the_norm():
    result = relmor.reduce(PLANTS["siso"], tol=0.02, norm="hinf", starts=1)
    assert swept(result).max() <= 0.02
    lower = relmor.reduce(PLANTS["siso"], result.rom.order - 1, norm="hinf", starts=1)
    assert lower.error.value > 0.02


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "bst", "norm": "hinf"}, "does not apply to bst"),
        ({"method": "irhmora", "band": (1, 2)}, "does not apply to irhmora"),
        ({"method": "bt", "match_dc": True}, "does not apply to bt"),
        ({"method": "tsia", "crossover": 1}, "does not apply to tsia"),
        ({"crossover": 1, "band": (1, 2)}, "neither a band"),
        ({"band": (2, 1)}, "low < high"),
        ({"band": 3}, "low < high"),
        ({"norm": "h3"}, "norm"),
        ({"minimum_phase": True}, "only to an FIR filter"),
    ],
)
def test_an_option_that_cannot_be_honoured_is_an_error(arguments, message):
    with pytest.raises(RelmorError, match=message):
        relmor.reduce(PLANTS["siso"], 4, **arguments)
