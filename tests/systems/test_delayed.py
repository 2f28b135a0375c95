"""Exact delays, and their way through `reduce`, `save` and `load`."""

import pickle

import control
import numpy as np
import pytest
import scipy.io

from relmor import RelmorError, System, load, reduce, save
from relmor.cli import main
from relmor.systems.delayed import Delayed, delayed, with_its_delay

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

OMEGA = np.geomspace(0.01, 3, 40)
DELAYS = np.array([[1, 3], [7, 0.5]])
GAINS = np.array([[1.0, 2], [3, 6]])
PLANT = System(-1, [[1, 2]], [[1], [3]])
S = 1j * OMEGA[:, None, None]
EXACT = GAINS / (S + 1) * np.exp(-S * DELAYS)


def test_delays_are_exact_and_add_up():
    plant = delayed(delayed(PLANT, 0.5), DELAYS - 0.5)
    assert (plant.system, plant.outputs, plant.inputs, plant.dt) == (PLANT, 2, 2, 0)
    np.testing.assert_allclose(plant.response(OMEGA), EXACT)


def test_data_are_multiplied():
    data = control.frd(PLANT.to_control(), OMEGA)
    data.coherence = np.linspace(0, 1, OMEGA.size)
    late = delayed(data, DELAYS)
    np.testing.assert_allclose(late.frdata, np.moveaxis(EXACT, 0, -1))
    np.testing.assert_array_equal(late.coherence[1, 0], data.coherence)


@pytest.mark.parametrize(
    ("seconds", "cause"),
    [
        (-1, "negative"),
        (np.inf, "not finite"),
        ([1, 2], "2 x 2"),
        ("1", "numbers"),
        (1j, "complex"),
    ],
)
def test_refused_delays(seconds, cause):
    with pytest.raises(RelmorError, match=cause):
        delayed(PLANT, seconds)


def test_reducers_refuse_a_delay():
    with pytest.raises(RelmorError, match="exact delay"):
        reduce(delayed(PLANT, 1), 1)


@pytest.mark.parametrize("suffix", [".mat", ".npz"])
def test_a_saved_delay_loads_as_a_system_and_is_kept(tmp_path, suffix):
    path = tmp_path / f"plant{suffix}"
    save(delayed(PLANT, DELAYS), path)
    model = load(path)
    assert isinstance(model, System)
    np.testing.assert_allclose(model.response(OMEGA), GAINS / (S + 1))
    save(pickle.loads(pickle.dumps(model)), path)
    np.testing.assert_allclose(with_its_delay(load(path)).response(OMEGA), EXACT)
    assert load(path, inputs=1, outputs=2, shift=1).delays.tolist() == [[7]]
    assert delayed(delayed(model, 1).system, 0).delays.max() == 0
    assert type(load(path, var={"Delay": None})) is System


def test_a_fit_brings_its_delay_in_seconds(tmp_path):
    fit = reduce(control.frd(EXACT[:, 1, 1], OMEGA), 1, delay=0.5)
    np.testing.assert_allclose(with_its_delay(fit).response(OMEGA), EXACT[:, 1:, 1:], rtol=1e-4)
    save(fit, tmp_path / "fit.mat")
    assert scipy.io.loadmat(tmp_path / "fit.mat")["Delay"] == 0.5


@pytest.mark.parametrize("dt", [0.25, True])
def test_a_filter_brings_its_delay_in_seconds(tmp_path, dt):
    taps = System.from_taps(np.r_[0, 0, 0, 0.5 ** np.arange(30)], dt)
    result = reduce(taps, 1, "bt")
    assert isinstance(with_its_delay(result), Delayed)
    save(result, tmp_path / "filter.npz")
    model = with_its_delay(load(tmp_path / "filter.npz", dt=0.25))
    assert model.delays == 0.75
    np.testing.assert_allclose(model.response(OMEGA), taps.response(OMEGA * 0.25 / dt), rtol=1e-6)


def test_a_delay_among_other_variables_is_mentioned(tmp_path):
    np.savez(tmp_path / "all.npz", A=-1, B=1, C=1, Delay=2, gain=3)
    with pytest.warns(UserWarning, match="--var Delay="):
        assert load(tmp_path / "all.npz").delays == 2


def test_the_command_saves_a_fits_delay(tmp_path):
    save(control.frd(EXACT[:, 1, 1], OMEGA), data := tmp_path / "data.npz")
    fit = tmp_path / "fit.mat"
    assert main(["reduce", str(data), "--order", "1", "--delay", "0.5", "-o", str(fit)]) == 0
    model = load(fit)
    assert isinstance(model, System)
    np.testing.assert_allclose(with_its_delay(model).response(OMEGA), EXACT[:, 1:, 1:], rtol=1e-4)
