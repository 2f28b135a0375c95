"""Programs written against release 0.1.0 keep working, and the files that it saved keep opening.

This folder holds that release's config.yaml, the code cells of its notebooks, and what its `save`
wrote for the models in SAVED. This file passes on 0.1.0 itself, and is never adapted to a change.
"""

import json
import shutil
import warnings
from pathlib import Path

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.sparse as sp
from relmor.control.robustness import loop_gain
from scipy import signal

import relmor
from relmor.cli import main
from relmor.workflow.config import read_config
from relmor.workflow.plan import Plan

RELEASE = Path(__file__).parent
RATES = 3.0 ** np.arange(8) / 10
A, B, C = -np.diag(RATES) + 0.01 * np.eye(8, k=1), np.sqrt(RATES)[:, None], np.ones((1, 8)) / 3
SAVED = {
    "dense": (A, np.c_[B, -(B**2)], C, np.array([[0.25, 0]]), None),
    "sparse": (sp.csc_array(A), B, C, np.zeros((1, 1)), None),
    "mass": (A, B, C, np.zeros((1, 1)), np.eye(8) + np.eye(8, k=-1) / 7),
    "descriptor": (sp.csc_array(A), B, C, np.ones((1, 1)), sp.diags_array(1.0 * (RATES < 50))),
}
METHODS = ["bt", "bst", "tsia", "ifwhmora", "irhmora", "optimal"]
QUICK = {"methods": ["bt", "irhmora"], "orders": [2], "crossover": 1, "starts": 1, "max_steps": 20}
QUICK |= dict.fromkeys(["response_order", "error_order", "loop_order", "timing_order"], 2)
QUICK |= {"seeds": [0], "eps_factors": [1], "steps": 2}


@pytest.fixture
def plant():
    return relmor.System(A, B, C, D=None, E=None, name="lags")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copy(RELEASE / "saved" / "sparse.mat", tmp_path / "plant.mat")
    monkeypatch.chdir(tmp_path)
    # Drawing would take most of the time, and the study's own tests cover it.
    monkeypatch.setattr(plt.Figure, "savefig", lambda *_, **__: None)
    return tmp_path


def full(matrix):
    return matrix.toarray() if sp.issparse(matrix) else matrix


@pytest.mark.parametrize("suffix", [".mat", ".npz"])
@pytest.mark.parametrize("name", SAVED)
def test_saved_models_open_whole(name, suffix):
    model = relmor.load(RELEASE / "saved" / f"{name}{suffix}", shift=0)
    for label, matrix in zip("ABCDE", SAVED[name], strict=True):
        np.testing.assert_array_equal(full(getattr(model, label)), full(matrix))
    assert model.is_sparse == sp.issparse(SAVED[name][0])
    assert model.order == (6 if name == "descriptor" else 8)
    assert model.to_control().isctime(strict=True)


def test_systems(plant, folder):
    assert (plant.order, plant.inputs, plant.outputs, plant.name) == (8, 1, 1, "lags")
    assert plant.response(omega=[2.0])[0] == pytest.approx(
        C @ np.linalg.inv(2j * np.eye(8) - A) @ B
    )
    for model in (plant.to_control(), signal.lti(A, B, C, 0), (A, B, C)):
        relmor.save(model=model, path="copy.npz")
        shifted = relmor.load(source="copy.npz", shift=0.5)
        np.testing.assert_array_equal(shifted.A, A - 0.5 * np.eye(8))
    assert relmor.load("fom").order == 1006
    assert issubclass(relmor.RelmorError, ValueError)
    assert issubclass(relmor.ConvergenceWarning, RuntimeWarning)


@pytest.mark.parametrize("method", METHODS)
def test_reductions(plant, method):
    search = {"starts": 1, "exchanges": 0, "max_steps": 100} if method in METHODS[2:] else {}
    result = relmor.reduce(plant, 4, method, eps=1e-3, seed=1, progress=False, **search)
    assert (result.plant, result.method, result.eps) == (plant, method, 1e-3)
    assert result.requested_order == result.rom.order == 4
    assert result.converged
    assert 0 <= result.stationarity <= 1
    assert all(isinstance(note, str) for note in result.notes)
    measured = relmor.relative_error(plant, result.rom, 1e-3)
    assert float(result.error) == pytest.approx(float(measured), rel=1e-3)
    assert bool(result.attempts) == bool(len(result.history)) == bool(search)
    for attempt in result.attempts:
        assert all(hasattr(attempt, name) for name in ("origin", "error", "converged", "history"))


def test_the_other_arguments_of_reduce(plant):
    start = relmor.reduce(plant=plant, tol=0.5, method="bst", eps=1e-3)
    assert start.error.value <= 0.5
    order, weight = start.rom.order, control.tf([1, 1], [1, 10])
    for solver in ("auto", "surrogate", "dense", "direct"):
        options = {"initial": start.rom, "weight": weight, "solver": solver}
        assert relmor.reduce(plant, order=order, method="ifwhmora", **options).rom.order == order


@pytest.mark.parametrize(
    ("kind", "norm", "expected"),
    [("add", "h2", 0.5**0.5), ("add", "hinf", 1), ("mul", "h2", 0.5), ("rel", "hinf", 1 / 3)],
)
def test_errors(kind, norm, expected):
    plant, rom = control.tf([2], [1, 1]), control.tf([1], [1, 1])
    error = relmor.relative_error(plant=plant, rom=rom, eps=1, kind=kind, norm=norm)
    assert float(error) == error.value == pytest.approx(expected, rel=1e-3)
    assert (error.reason, error.frequency is None) == (None, norm == "h2")
    assert error.uncertainty < 1e-3


def test_loop_shaping(plant):
    rom = relmor.reduce(plant, 4, method="bst", eps=1e-3).rom
    design = relmor.loop_shape(rom, 2, 1e-3)
    named = relmor.loop_shape(plant=rom, crossover=2, eps=1e-3, factor=1.1)
    assert design.gamma_min == named.gamma_min == pytest.approx(2**0.5)
    assert design.gamma_min <= design.gamma <= 1.1001 * design.gamma_min
    assert (design.crossover, design.eps) == (2, 1e-3)
    result = relmor.robust_stability(plant=plant, rom=rom, design=design)
    poles = control.feedback(plant.to_control() * design.controller).poles()
    assert (result.verdict, bool(result.note)) == ("stable", False)
    assert result.rightmost == pytest.approx(poles.real.max(), rel=1e-3)
    assert float(result.measure) < 1
    expected = abs(plant.response([3.0]).item() * design.controller(3j))
    assert loop_gain(plant=plant, design=design, omega=[3.0]).item() == pytest.approx(
        expected, 1e-3
    )


@pytest.mark.parametrize(
    ("line", "keys"),
    [
        (
            "info plant.mat --eps 1e-3 --shift 0.1 --json",
            "inputs outputs kept_poles peak_gain hankel stochastic",
        ),
        (
            "reduce plant.mat --tol 0.5 --method bst --eps 0.1 --json",
            "order method seed error uncertainty converged steps notes output",
        ),
    ],
)
def test_summaries_keep_their_keys(folder, capsys, line, keys):
    assert main(line.split()) == 0
    assert {"model", "states", "eps", *keys.split()} <= set(json.loads(capsys.readouterr().out))


@pytest.mark.parametrize(
    ("line", "written"),
    [
        (
            "reduce plant.mat -r 3 --seed 1 --starts 1 --exchanges 0 --max-steps 99 -o r.mat",
            "r.mat",
        ),
        (
            "reduce plant.mat --order 6 --method ifwhmora --solver dense --eps 1e-3 --shift 0.1 "
            "--initial six.mat --weight six.mat --output r.npz",
            "r.npz",
        ),
        (
            "compare plant.mat --orders 2,3 --methods bt tsia --crossover 1 --eps 1e-3 --shift 0 "
            "--seed 1 --starts 1 --max-steps 20 --output page.html",
            "page.html",
        ),
    ],
)
def test_commands_keep_their_flags(folder, line, written):
    relmor.save((A[:6, :6], B[:6], C[:, :6]), "six.mat")
    assert main(line.split()) == 0
    assert (folder / written).stat().st_size
    assert main(["info", "missing.mat"]) == 2


def test_the_configuration_keeps_its_keys(folder):
    own = {"model": "plant.mat", "shift": 0.1, "eps": "auto", "seed": 1, "search": False}
    own |= {key: QUICK[key] for key in QUICK if key not in ("seeds", "eps_factors", "steps")}
    text = (RELEASE / "config.yaml").read_text()
    Path("config.yaml").write_text(text.replace("  # my plant:", f"  mine: {json.dumps(own)}"))
    assert read_config(Path("config.yaml"))["examples"]["mine"] == own
    Plan(RELEASE.parents[1], {})


@pytest.mark.parametrize("path", sorted(RELEASE.glob("notebooks/*")), ids=lambda path: path.stem)
def test_notebooks_run(path, folder, monkeypatch):
    def reduce_from_one_start(*arguments, reduce=relmor.reduce, **options):
        return reduce(*arguments, **({"starts": 1} if "seed" in options else {}) | options)

    monkeypatch.setattr(relmor, "reduce", reduce_from_one_start, raising=False)
    monkeypatch.setattr(plt, "show", lambda: plt.close("all"))
    parameters, *cells = path.read_text("utf-8").split("# %%\n")
    names = {}
    exec(parameters, names)
    changes = QUICK | {"model": "plant.mat", "results": "results", "output": "output"}
    names |= {key: value for key, value in changes.items() if key in names}
    with warnings.catch_warnings(action="ignore", category=relmor.ConvergenceWarning):
        for cell in cells:
            exec(cell, names)
    assert "output" not in names or any((folder / "output").iterdir())
