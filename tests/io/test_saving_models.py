import errno
import os
import time

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from format_samples import ABC, PLANT, A, B, C, E, assert_holds, assert_refused, mat
from scipy import signal

from relmor.cli import main
from relmor.errors import RelmorError
from relmor.io.loading import check_writable, load, save, save_sos
from relmor.systems.system import System

SUFFIXES = [".mat", ".npz"]


def random_system(rng):
    n, inputs, outputs = rng.integers(1, 5, size=3)

    def matrix(*shape):
        scales = 10.0 ** rng.integers(-300, 300, shape)
        return rng.standard_normal(shape) * scales * (rng.random(shape) < 0.6)

    storage = sp.csc_array if rng.random() < 0.5 else np.asarray
    E = matrix(n, n) if rng.random() < 0.5 else None
    return System(
        storage(matrix(n, n)), matrix(n, inputs), matrix(outputs, n), matrix(outputs, inputs), E
    )


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_random_models_round_trip_exactly(tmp_path, suffix):
    rng = np.random.default_rng(0)
    path = tmp_path / f"model{suffix}"
    for _ in range(40):
        system = random_system(rng)
        save(system, path)
        loaded = load(path)
        assert_holds(loaded, system.A, system.B, system.C, system.D, system.E)
        assert loaded.is_sparse == system.is_sparse


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_the_bytes_do_not_depend_on_the_time(tmp_path, suffix, monkeypatch):
    first, second = tmp_path / f"first{suffix}", tmp_path / f"second{suffix}"
    save((sp.csc_array(A), B, C), first)
    monkeypatch.setattr(time, "time", lambda: 2e9)
    monkeypatch.setattr(time, "asctime", lambda: "another day")
    save((sp.csr_matrix(A), B, C), second)
    assert first.read_bytes() == second.read_bytes()


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("dt", [0.0, 1 / 44100, 1.0, True])
def test_the_sample_time_round_trips(tmp_path, suffix, dt):
    save(System(**PLANT, dt=dt), tmp_path / f"model{suffix}")
    assert repr(load(tmp_path / f"model{suffix}").dt) == repr(dt)


def test_other_programs_read_the_files(tmp_path):
    save((A, B, C), tmp_path / "plain.MAT")
    assert {name for name, *_ in scipy.io.whosmat(tmp_path / "plain.MAT")} == {*"ABCD"}
    save(System(**PLANT), tmp_path / "descriptor.npz")
    with np.load(tmp_path / "descriptor.npz") as archive:
        assert_holds(System(**archive), **PLANT)


@pytest.mark.parametrize("write", [check_writable, lambda path: save((A, B, C), path)])
@pytest.mark.parametrize(
    ("name", "cause"),
    [("rom.txt", "must end in"), ("absent/rom.mat", "does not exist"), ("", "is a folder")],
)
def test_unwritable_paths(tmp_path, write, name, cause):
    with pytest.raises(RelmorError, match=cause):
        write(tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("failure", "raised"),
    [
        (OSError(errno.ENOSPC, "No space left"), RelmorError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_failed_save_leaves_the_old_file_whole(tmp_path, monkeypatch, failure, raised):
    def fail(_):
        raise failure

    path = tmp_path / "rom.mat"
    path.write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(raised):
        save((A, B, C), path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


def test_numpy_archives(tmp_path):
    np.savez_compressed(tmp_path / "plant.npz", a=A, b=B.ravel(), c=C, d=0, notes={"any": "object"})
    assert_holds(load(tmp_path / "plant.npz"), A, B, C)


def test_nothing_is_unpickled(tmp_path):
    class Tripwire:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "unpickled"),)

    np.savez(tmp_path / "plant.npz", A=Tripwire(), B=B, C=C)
    assert_refused(tmp_path / "plant.npz", "pickled object")
    assert not (tmp_path / "unpickled").exists()


def test_shift(tmp_path):
    assert_holds(load(mat(tmp_path, ABC), shift=0.5), A - 0.5 * np.eye(3), B, C)
    assert_holds(load(mat(tmp_path, {**ABC, "E": E}), shift=0.5), A - 0.5 * E, B, C, E=E)
    with pytest.raises(RelmorError, match=r"plant\.mat: .*continuous time only"):
        load(mat(tmp_path, {**ABC, "Ts": 0.1}), shift=0.5)
    with pytest.raises(RelmorError, match="shift"):
        load("fom", shift=float("nan"))


SOS_READERS = {
    ".csv": lambda path: np.loadtxt(path, delimiter=","),
    ".txt": np.loadtxt,
    ".NPY": np.load,
    ".mat": lambda path: scipy.io.loadmat(path)["sos"].copy(),  # sosfilt needs C order
}


def butterworth(order):
    return System(*signal.tf2ss(*signal.butter(order, 0.3)), dt=0.5)


@pytest.mark.parametrize("suffix", SOS_READERS)
def test_saved_sections_are_exact_and_filter_like_the_model(tmp_path, suffix):
    save_sos(butterworth(5), path := tmp_path / f"filter{suffix}")
    sos, noise = SOS_READERS[suffix](path), np.random.default_rng(0).standard_normal(200)
    np.testing.assert_array_equal(sos, butterworth(5).to_sos(), strict=True)
    expected = signal.lfilter(*signal.butter(5, 0.3), noise)
    np.testing.assert_allclose(signal.sosfilt(sos, noise), expected, atol=1e-10)
    assert_refused(path, "second-order sections")


def test_one_section_does_not_pass_for_six_taps(tmp_path):
    save_sos(butterworth(2), tmp_path / "filter.mat")
    assert scipy.io.loadmat(tmp_path / "filter.mat")["Ts"] == 0.5
    assert_refused(tmp_path / "filter.mat", "second-order sections")
    for name in ("filter.csv", "filter.npy"):
        save_sos(butterworth(2), tmp_path / name)
        with pytest.warns(UserWarning, match="second-order section"):
            load(tmp_path / name)


@pytest.mark.parametrize(
    ("model", "name", "cause"),
    [(butterworth(2), "filter.npz", "must end in"), ((-1, 1, 1), "filter.csv", "discrete-time")],
)
def test_refused_sections_leave_no_file(tmp_path, model, name, cause):
    with pytest.raises(RelmorError, match=cause):
        save_sos(model, tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_what_was_saved_as_continuous_does_not_pass_for_sampled(tmp_path, suffix, capsys):
    save((-1, 1, 1), plant := tmp_path / "G.npz")
    save((-0.5, 1, 1), K := tmp_path / f"K{suffix}")
    command = ["margins", str(plant), str(K), "--rate", "100"]
    assert main(command) == 2
    assert "continuous-time controller" in capsys.readouterr().err
    with pytest.warns(UserWarning, match="no matrix is converted"):
        assert load(K, dt=0.01).dt == 0.01
    np.savez(K := tmp_path / "bare.npz", A=0.5, B=1, C=1, D=0)
    assert main([*command[:2], str(K), *command[3:]]) == 0
