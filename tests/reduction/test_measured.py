"""Fits to measured responses, judged against the formulas that the samples came from."""

import pickle
import warnings

import control
import numpy as np
import pytest

import relmor
from relmor import AccuracyWarning, ConvergenceWarning, RelmorError
from relmor.measured.problem import MeasuredProblem
from relmor.measured.recipe import MEASURED
from relmor.optimal.search import Search
from relmor.search.options import Options
from relmor.systems.frequency_data import FrequencyData

OMEGA = np.geomspace(0.1, 30, 300)
QUICK = {"starts": 1, "exchanges": 1}


def mode(s, omega, damping):
    return omega**2 / (s**2 + 2 * damping * omega * s + omega**2)


def structure(s):
    return mode(s, 1, 0.05) + 0.3 * mode(s, 4, 0.02) - 0.1 * mode(s, 11, 0.01)


def coupled(outputs, inputs):
    """Three modes, with the frequency as the last axis."""
    rng = np.random.default_rng(1)
    shapes = rng.standard_normal((3, outputs, 1, 1)) * rng.standard_normal((3, 1, inputs, 1))
    return lambda s: sum(x * mode(s, w, 0.05) for x, w in zip(shapes, (1, 3, 9), strict=True))


def measured(plant, omega=OMEGA, noise=0.02, dt=0, added=0.0):
    H = plant(np.exp(1j * omega * dt) if dt else 1j * omega)
    first, second = np.random.default_rng(1).standard_normal((2, *H.shape, 2)) @ [1, 1j] / 2**0.5
    return control.frd(H * (1 + noise * first) + added * second, omega, dt=dt)


def of(result, omega=OMEGA):
    return np.moveaxis(result.rom.response(omega), 0, -1).squeeze()


def rms(values):
    return np.sqrt(np.mean(abs(values) ** 2))


def says(result, words):
    return words in " ".join(result.notes)


@pytest.mark.parametrize("omega", [OMEGA, np.linspace(0, 30, 200), np.geomspace(0.1, 9, 25)])
def test_exact_samples_give_the_plant_and_its_order(omega):
    result = relmor.reduce(measured(structure, omega, noise=0), 8, **QUICK)
    poles = np.linalg.eigvals(result.rom.A)
    assert np.sort(abs(poles)) == pytest.approx([1, 1, 4, 4, 11, 11], rel=1e-8)
    assert says(result, "round-off")


def test_a_higher_order_gets_no_more_patience():
    problem = MeasuredProblem.of(FrequencyData(OMEGA, structure(1j * OMEGA)), None, 1e-6)
    low, high = (Search(problem, order, MEASURED, 1).budget(Options()) for order in (6, 60))
    assert low.patience == high.patience == 16


@pytest.mark.parametrize("noise", [0.002, 0.05])
def test_noise_is_estimated_and_not_fitted(noise):
    result = relmor.reduce(measured(structure, noise=noise), 12, **QUICK)
    assert (result.rom.order, result.requested_order) == (6, 12)
    assert result.noise == pytest.approx(noise, rel=0.15)
    assert rms(of(result) / structure(1j * OMEGA) - 1) < noise / 4
    assert says(result, "only follow the noise")
    assert not says(result, "delay")


def test_a_response_that_sinks_into_noise_gets_a_floor():
    omega = np.geomspace(0.1, 300, 500)
    result = relmor.reduce(measured(structure, omega, 0.01, added=1e-3), 6, **QUICK)
    assert 3e-3 < result.eps < 3e-2
    assert says(result, "below the floor")
    assert rms(of(result) / structure(1j * OMEGA) - 1) < 0.02


def test_a_gap_or_a_zero_of_the_plant_does_not_dominate():
    def band_pass(z):
        return (z**2 - 1) / (z**2 - z + 0.8)

    data = measured(band_pass, omega := np.linspace(0, np.pi, 200), dt=1)
    data.frdata[0, 0, 50] = 0
    result = relmor.reduce(data, 2, **QUICK)
    assert result.error.value < 0.025
    assert rms(of(result, omega[1:-1]) / band_pass(np.exp(1j * omega[1:-1])) - 1) < 0.01


@pytest.mark.parametrize("norm", ["h2", "hinf"])
def test_the_error_is_that_on_the_samples_in_the_band(norm):
    data, inside = measured(structure), (OMEGA >= 0.2) & (OMEGA <= 6)
    result = relmor.reduce(data, 4, norm=norm, band=(0.2, 6), **QUICK)
    errors = abs(of(result) / data.frdata[0, 0] - 1)[inside]
    assert result.error.value == pytest.approx(rms(errors) if norm == "h2" else errors.max(), 1e-4)
    assert result.peak.value == pytest.approx(errors.max(), rel=1e-4)
    assert result.peak.frequency == OMEGA[inside][errors.argmax()]
    assert relmor.relative_error(data, result.rom, norm=norm, band=(0.2, 6)) == result.error
    assert result.frequency_range == (OMEGA[inside][0], OMEGA[inside][-1])
    assert says(result, "holds only from {:.3g} to {:.3g} rad/s".format(*result.frequency_range))
    assert pickle.loads(pickle.dumps(result)).noise == result.noise


def test_each_norm_wins_in_its_own_measure():
    data = measured(lambda s: s**-0.5, noise=0)
    mean, peak = (relmor.reduce(data, 3, norm=norm, **QUICK) for norm in ("h2", "hinf"))
    assert peak.peak.value < 0.8 * mean.peak.value
    assert mean.error.value < relmor.relative_error(data, peak.rom).value


def test_a_tolerance_chooses_the_order_but_not_below_the_noise():
    assert relmor.reduce(measured(structure), tol=0.03, **QUICK).rom.order == 6
    with pytest.warns(ConvergenceWarning, match="cannot be met.*noise"):
        assert relmor.reduce(measured(structure), tol=0.005, **QUICK).rom.order == 6


@pytest.mark.filterwarnings("ignore::relmor.AccuracyWarning")
@pytest.mark.parametrize("order", [3, 5, 8])
def test_no_resonance_is_invented(order):
    omega, dense = np.geomspace(0.3, 10, 60), np.geomspace(1e-4, 1e5, 50_000)
    data = measured(lambda s: np.exp(-0.7 * s) / (s + 1), omega, 0.05)
    poles = np.linalg.eigvals((rom := relmor.reduce(data, order, **QUICK).rom).A)
    assert poles.real.max() < 0
    gain = abs(control.ss2tf(rom.to_control())(1j * dense))
    assert (gain * abs(1j * np.minimum(dense, 3) + 1)).max() < 3


def test_integrators_become_slow_stable_poles():
    def plant(s):
        return structure(s) / s**2

    result = relmor.reduce(measured(plant), 8, **QUICK)
    assert rms(of(result) / plant(1j * OMEGA) - 1) < 0.02 / 3
    assert np.linalg.eigvals(result.rom.A).real.max() < 0
    assert says(result, "2 stable pole(s) far below")


@pytest.mark.parametrize(("time", "gain"), [(1e7, 1e-9), (1e-5, 1e8)])
def test_units_do_not_matter(time, gain):
    data = measured(lambda s: structure(s) / (s + 1) ** 0.5)
    scaled = control.frd(gain * data.frdata, time * OMEGA)
    ours, theirs = (relmor.reduce(each, 8, **QUICK) for each in (data, scaled))
    assert of(theirs, time * OMEGA) / gain == pytest.approx(of(ours), rel=1e-3)


@pytest.mark.parametrize("shape", [(2, 2), (3, 1), (2, 4), (3, 2)])
def test_several_inputs_and_outputs(shape):
    plant = coupled(*shape)
    result, true = relmor.reduce(measured(plant), 6, **QUICK), plant(1j * OMEGA)
    missed = np.linalg.norm(of(result).reshape(true.shape) - true, axis=(0, 1))
    assert rms(missed / np.linalg.norm(true, axis=(0, 1))) < 0.02 / 3


def test_the_weak_direction_of_a_column_is_not_fitted_to_its_noise():
    gain, omega = np.array([[87.8, -86.4], [108.2, -109.6]]), np.geomspace(1e-3, 1, 300)
    data = measured(lambda s: gain[:, :, None] / (75 * s + 1), omega, 0.005)
    result = relmor.reduce(data, 2, **QUICK)
    assert np.linalg.svd(result.rom.response([0.0])[0].real)[1] == pytest.approx(
        [197.2, 1.391], 0.05
    )
    assert says(result, "nearly singular")


def test_a_sampled_plant_with_its_gain_at_zero():
    def plant(z):
        return (z + 0.5) / (z**2 - 1.6 * z + 0.9) / (z - 0.5)

    data = measured(plant, omega := np.linspace(0, 100 * np.pi, 200), dt=0.01)
    free, pinned = (relmor.reduce(data, 3, match_dc=each, **QUICK) for each in (False, True))
    assert free.rom.dt == 0.01
    assert rms(of(free, omega) / plant(np.exp(0.01j * omega)) - 1) < 0.005
    assert of(pinned, omega)[0] == pytest.approx(data.frdata[0, 0, 0].real)


def test_an_initial_model_is_the_only_start():
    start = control.tf([2], [1, 3])
    result = relmor.reduce(measured(lambda s: 1 / (s + 1), noise=0), 1, initial=start)
    assert [attempt.origin for attempt in result.attempts] == ["initial"]
    assert result.rom.A[0, 0] == pytest.approx(-1)


@pytest.mark.parametrize(
    ("plant", "words"),
    [
        (lambda s: (s + 3) / (s - 1) / (s + 10), "1 such pole"),
        (lambda s: mode(s, 1, -0.05) + 0.3 * mode(s, 4, 0.02), "2 such pole"),
    ],
)
def test_an_unstable_plant_is_named(plant, words):
    with pytest.warns(AccuracyWarning, match=f"unstable model, with {words}"):
        assert relmor.reduce(measured(plant), 6, **QUICK).is_stable


@pytest.mark.filterwarnings("ignore::relmor.AccuracyWarning")
@pytest.mark.parametrize(("seconds", "order"), [(1, 3), (0.3, 10), (8, 2)])
def test_a_delay_is_named_and_can_be_taken_out(seconds, order):
    data = measured(lambda s: np.exp(-seconds * s) / (s + 1))
    note = next(n for n in relmor.reduce(data, order, **QUICK).notes if "call for a delay" in n)
    assert float(note.split("delay=")[1].split()[0]) == pytest.approx(seconds, rel=0.15)
    result = relmor.reduce(data, 1, delay=seconds, **QUICK)
    assert result.rom.A[0, 0] == pytest.approx(-1, rel=0.01)
    assert result.error.value < 0.025


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"order": 2, "method": "bt"}, "only the method 'optimal'"),
        ({"order": 2, "crossover": 1}, "fit a model first"),
        ({"order": 2, "minimum_phase": True}, "FIR filter"),
        ({"order": 2, "match_dc": True}, "sample at the frequency 0"),
        ({"order": 2, "band": (40, 50)}, "holds no sample"),
        ({"order": 2, "delay": -1}, "delay"),
        ({"order": 9, "band": (1, 1.1)}, "too few frequencies for order 9"),
        ({"order": 2, "initial": control.tf([1], [1, 1, 1], 0.1)}, "continuous and discrete"),
        ({}, "either an order or a tolerance"),
    ],
)
def test_refusals(arguments, words):
    with pytest.raises(RelmorError, match=words):
        relmor.reduce(measured(structure), **arguments)


@pytest.mark.parametrize("denominator", [[1, 2, 1], [1, 3, 3, 1], [1, 0, 0]])
def test_an_initial_model_may_have_a_repeated_pole(denominator):
    order = len(denominator) - 1
    data = measured(lambda s: 1 / (s + 1) ** order, noise=0)
    assert relmor.reduce(data, order, initial=control.tf(1, denominator)).error.value < 1e-5


def test_a_model_with_a_pole_on_a_sample_has_an_infinite_error():
    data = measured(lambda z: 1 / (z - 0.5), np.linspace(0, 3, 50), dt=1)
    error = relmor.relative_error(data, control.tf(1, [1, -1], 1))
    assert str(error) == "inf (the model has a pole at a sample's frequency)"


@pytest.mark.filterwarnings("ignore::relmor.AccuracyWarning")
@pytest.mark.parametrize("count", [7, 16])
def test_sparsely_sampled_resonances_are_not_taken_for_noise(count):
    def plant(s):
        poles = np.geomspace(4e3, 9e4, count)[:, None]
        return np.prod(mode(s, poles, 0.04) / mode(s, 0.93 * poles, 0.04), axis=0) / (s + 1e3)

    data = measured(plant, np.geomspace(0.1, 1e5, 121), 0.003)
    fits = [relmor.reduce(data, order, starts=2, exchanges=0) for order in (4, 8, 12)]
    assert [fit.rom.order for fit in fits] == [4, 8, 12]
    assert fits[0].error.value > fits[1].error.value > fits[2].error.value
    assert not any(says(fit, "follow the noise") for fit in fits)


def test_states_do_not_follow_the_noise_where_the_gain_is_low():
    omega = np.geomspace(0.1, 100, 300)
    result = relmor.reduce(measured(structure, omega, 0.005, added=2e-5), 10, **QUICK)
    assert result.rom.order == 6


@pytest.mark.parametrize(
    ("plant", "order"),
    [
        (lambda s: s / (s + 300), 1),
        (lambda s: 2 + s, 1),
        (lambda s: 1 + s / 60, 1),
        (lambda s: 1 + 0.05 / s, 1),
        (lambda s: s + 1 + 4 / s, 2),
        (lambda s: s**2 * mode(s, 400, 0.5), 2),
    ],
    ids=["high-pass", "inductor", "far zero", "slow zero", "series circuit", "second order"],
)
def test_a_response_may_go_on_rising_beyond_its_samples(plant, order):
    result = relmor.reduce(measured(plant, noise=0.002), order, **QUICK)
    assert rms(of(result) / plant(1j * OMEGA) - 1) < 0.002


@pytest.mark.parametrize("shape", [(2, 2), (3, 1), (2, 3)])
def test_the_units_of_the_channels_do_not_matter(shape):
    data = measured(coupled(*shape), OMEGA[::3])
    units = np.outer([1e-4, 1, 30][: shape[0]], [1, 1e3, 1e-2][: shape[1]])[..., None]
    other = control.frd(units * data.frdata, data.omega)
    ours, theirs = (relmor.reduce(each, 6, starts=1) for each in (data, other))
    assert of(theirs) / units.squeeze(axis=1 if shape[1] == 1 else ()) == pytest.approx(
        of(ours), rel=1e-3
    )
    assert theirs.error.value == pytest.approx(ours.error.value, rel=1e-3)
    assert relmor.relative_error(other, theirs.rom) == theirs.error


@pytest.mark.parametrize("norm", ["h2", "hinf"])
def test_samples_of_low_coherence_count_less(norm):
    is_poor = (OMEGA > 5) & (OMEGA < 8)
    values = measured(structure, noise=np.where(is_poor, 0.5, 0.005)).frdata[0, 0]
    errors = []
    for coherence in (None, np.where(is_poor, 0.2, 0.999)):
        data = FrequencyData(OMEGA, values, coherence=coherence).to_control()
        with warnings.catch_warnings(action="ignore"):
            result = relmor.reduce(data, 6, norm=norm, starts=1)
        errors.append(rms(of(result) / structure(1j * OMEGA) - 1))
    assert errors[1] < errors[0] / 5
    assert says(result, "coherence is low")
