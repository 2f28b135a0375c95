"""Programs written against release 0.2.0 keep working: its notebooks, and all that it documents.

This file passes on that release itself, and is never adapted to a change. What 0.1.0 had already
is in test_written_for_0_1_0.py.
"""

import json
import shutil
from importlib import import_module
from pathlib import Path

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest
from relmor.control.robustness import loop_gain
from scipy import signal
from scipy.io import loadmat, savemat, wavfile

import relmor
from relmor.cli import main
from relmor.workflow.config import read_config
from relmor.workflow.plan import Plan

RELEASE = Path(__file__).parent / "0.2.0"
RATES = 3.0 ** np.arange(6) / 10
A, B, C = -np.diag(RATES), np.sqrt(RATES)[:, None], np.ones((1, 6)) / 3
TAPS = 0.7 ** np.arange(24) * np.cos(0.5 * np.arange(24))
ONE_RUN = {"eps": 1e-3, "starts": 1, "exchanges": 0}
QUICK = {"methods": ["bst", "optimal"], "crossover": 1, "starts": 1, "max_steps": 10, "steps": 2}
QUICK |= dict.fromkeys(["response_order", "error_order", "loop_order", "timing_order", "order"], 2)
QUICK |= {key: [2] for key in ("orders", "loop_orders", "peak_orders")}
QUICK |= {"seeds": [0], "loop_seeds": [0], "eps_factors": [1], "taps": 15}
MARGINS = (
    "gain_margin lower_gain_margin phase_margin disk_margin peak_sensitivity bandwidth rise_time "
    "overshoot settling_time"
)

pytestmark = pytest.mark.filterwarnings(
    "ignore::relmor.ConvergenceWarning", "ignore::relmor.AccuracyWarning"
)


@pytest.fixture(scope="module")
def plant():
    return relmor.System(A, B, C, D=None, E=None, name="lags", dt=0)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return tmp_path_factory.mktemp("results")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    savemat("plant.mat", {"A": A, "B": B, "C": C})
    savemat("named.mat", {"A": A, "B1": np.c_[-B, B], "B2": B**2, "E": np.eye(2)})
    wavfile.write("room.wav", 8000, np.r_[0, 0, 0, TAPS])
    # Drawing would take most of the time, and the study's own tests cover it.
    monkeypatch.setattr(plt.Figure, "savefig", lambda *_, **__: None)
    monkeypatch.setattr(plt, "show", lambda: plt.close("all"))
    return tmp_path


@pytest.mark.parametrize(
    "name",
    [
        *(f"relmor:{name}" for name in ("AccuracyWarning", "ConvergenceWarning", "NoController")),
        "relmor.analysis.optimality:MultiplicativeError",
        "relmor.control.robustness:loop_gain",
        "relmor.models.loading:save_sos",
        "relmor.study.printed:printed_weight",
    ],
)
def test_dotted_names(name):
    module, attribute = name.split(":")
    assert callable(getattr(import_module(module), attribute))


def test_models_of_every_kind(folder):
    omega, lag = np.array([0.5, 2]), ([1], [1, -0.5])
    for model in (control.tf(*lag, 0.1), signal.dlti(*lag, dt=0.1)):
        relmor.save(model=model, path="lag.mat")
        system = relmor.load("lag.mat")
        assert (system.dt, system.to_control().dt, system.size, system.order) == (0.1, 0.1, 1, 1)
        assert system.response(omega).ravel() == pytest.approx(1 / (np.exp(0.1j * omega) - 0.5))
    assert relmor.load("lag.mat", dt=0).dt == 0
    var = {"B": "B1", "C": "B.T", "E": None}
    chosen = relmor.load(source="named.mat", shift=0.5, var=var, inputs=[2], outputs=[1], dt=None)
    for matrix, expected in zip("ABC", (A - 0.5 * np.eye(6), B, -B.T), strict=True):
        np.testing.assert_array_equal(getattr(chosen, matrix), expected)


@pytest.mark.parametrize("name", ["taps.csv", "taps.txt", "taps.npy", "taps.mat", "taps.wav"])
def test_filter_files(folder, name):
    np.savetxt("taps.csv", [TAPS], delimiter=",")
    np.savetxt("taps.txt", TAPS, header="a filter")
    np.save("taps.npy", TAPS)
    savemat("taps.mat", {"h": TAPS, "fs": 8000})
    wavfile.write("taps.wav", 8000, TAPS)
    fir = relmor.load(name)
    np.testing.assert_array_equal(fir.taps, TAPS)
    assert fir.dt == (1 / 8000 if name in ("taps.mat", "taps.wav") else True)


def test_the_fields_of_a_reduction(plant):
    result = relmor.reduce(plant, 2, norm="hinf", seed=0, **ONE_RUN)
    assert 0 < result.lower_limit <= float(result.error)
    for kind, reported in (("mul", result.error), ("rel", result.peak)):
        error = relmor.relative_error(plant, result.rom, 1e-3, kind=kind, norm="hinf", band=None)
        assert reported.value == pytest.approx(float(error), rel=1e-2)
        assert (error.eps, error.reason) == (1e-3, None)
        assert min(error.frequency, error.uncertainty, reported.frequency) >= 0
    assert (result.plant, result.method, result.requested_order) == (plant, "optimal", 2)
    assert (result.eps, result.delay, result.converged in (True, False)) == (1e-3, 0, True)
    assert all(isinstance(text, str) for text in (result.peak_in_words, *result.notes))
    assert len(result.history) > 0
    assert result.attempts[0].origin


def test_what_reduce_minimises(plant):
    banded = relmor.reduce(plant, 2, norm="h2", band=(0.05, 3), match_dc=True, **ONE_RUN)
    assert banded.rom.response([0]) == pytest.approx(plant.response([0]))
    measured = relmor.relative_error(plant, banded.rom, 1e-3, band=(0.05, 3))
    assert float(banded.error) == pytest.approx(float(measured), rel=1e-2)
    for_loop = relmor.reduce(plant, 3, crossover=1, **ONE_RUN)
    check = relmor.robust_stability(plant, for_loop.rom, relmor.loop_shape(for_loop.rom, 1, 1e-3))
    assert float(for_loop.error) == pytest.approx(float(check.measure), rel=0.05)
    assert check.certificate < 1
    assert relmor.reduce(plant, tol=0.3, norm="hinf", starts=1).error.value <= 0.3
    default = relmor.reduce(plant, 3)
    assert (default.rom.order, default.eps > 0) == (3, True)
    assert 0 <= default.stationarity <= 1


def test_filters(folder):
    fir = relmor.System.from_taps(taps=np.r_[0, 0, 0, TAPS], dt=1 / 8000)
    result = relmor.reduce(fir, 2, delay=3, **ONE_RUN)
    assert relmor.relative_error(fir, result.rom, 1e-3, delay=result.delay).value < 1e-2
    sos = result.rom.to_sos()
    assert signal.sosfilt(sos, signal.unit_impulse(24)) == pytest.approx(TAPS, abs=1e-2)
    for name in ("s.csv", "s.txt", "s.npy", "s.mat"):
        import_module("relmor.models.loading").save_sos(model=result.rom, path=name)
    saved = np.loadtxt("s.csv", delimiter=",", ndmin=2), np.loadtxt("s.txt", ndmin=2)
    for sections in (*saved, np.load("s.npy"), loadmat("s.mat")["sos"]):
        np.testing.assert_array_equal(sections, sos)
    reversed_fir = relmor.System.from_taps(TAPS[::-1], 1 / 8000)
    minimum_phase = relmor.reduce(reversed_fir, 2, minimum_phase=True, **ONE_RUN).plant
    assert abs(minimum_phase.taps[:24]) == pytest.approx(abs(TAPS), abs=1e-2)


def test_a_controller_in_one_call(plant):
    design = relmor.design_controller(plant=plant, crossover=1, seed=0, progress=False)
    assert design.certificate <= 0.5
    assert design.rom.order <= plant.order
    assert design.gamma_min <= design.gamma
    assert (design.crossover, design.eps > 0) == (1, True)
    loop = plant.to_control() * design.controller
    assert design.margins.phase_margin == pytest.approx(control.margin(loop)[1], abs=0.5)
    assert relmor.design_controller(plant, 1, 4, eps=1e-3).rom.order == 4
    assert relmor.design_controller(plant, 1, order=3, eps=1e-3).eps == 1e-3
    with pytest.raises(relmor.NoController) as refusal:
        relmor.design_controller(control.tf([1, 0], [1, 2, 1]), 1)
    assert refusal.value.crossover is None


def test_weights_and_margins():
    s = control.tf("s")
    plant = 200 / (10 * s + 1) / (s / 20 + 1) ** 2
    design = relmor.loop_shape(plant, pre=(s + 2) / s, post=[1.0], factor=1.1)
    assert (design.eps, design.gamma_min) == (0, pytest.approx(2.34, abs=0.01))
    loop = plant * design.controller
    assert loop_gain(plant, design, [design.crossover]).item() == pytest.approx(
        abs(loop(1j * design.crossover)), rel=1e-3
    )
    margins = relmor.loop_margins(plant=plant, design=design)
    assert (margins.gain_margin, margins.phase_margin) == pytest.approx(
        control.margin(loop)[:2], rel=1e-2
    )
    for name in (*MARGINS.split(), "disk_gain_margin", "disk_phase_margin"):
        assert getattr(margins, name) >= 0
    assert margins.step is not None
    assert relmor.loop_margins(plant, design).bandwidth == margins.bandwidth


@pytest.mark.parametrize(
    ("line", "keys", "written"),
    [
        (
            "info named.mat --var B=B1 --var C=B.T --var E= --inputs 2 --outputs 1 2 --dt 0",
            "inputs outputs dt kept_poles peak_gain hankel stochastic",
            "",
        ),
        (
            "reduce plant.mat --order 2 --norm hinf --band 0.05 3 --match-dc --starts 1 -o r.mat",
            "order method dt eps_is_raised seed norm band crossover match_dc error uncertainty "
            "peak peak_frequency peak_in_words lower_limit delay converged steps notes stable "
            "output sos",
            "r.mat",
        ),
        ("reduce plant.mat -r 2 --crossover 1 --starts 1 --eps 1e-3", "crossover", ""),
        (
            "reduce room.wav -r 2 --rate 16000 --band-hz 30 5000 --delay 3 --starts 1 --sos s.csv",
            "delay sos",
            "s.csv",
        ),
        ("reduce room.wav -r 2 --minimum-phase --starts 1 --eps 1e-3", "delay", ""),
        (
            "design plant.mat --crossover 1 -r 3 --eps 1e-3 --seed 1 -o K.mat --report K.html",
            "seed order controller_order crossover certificate verdict gamma_min notes output "
            f"report {MARGINS}",
            "K.mat K.html",
        ),
        ("design plant.mat --crossover 1 --order 3 --output K.npz", "order", "K.npz"),
    ],
    ids=lambda value: value[:24],
)
def test_commands_keep_their_flags_and_keys(folder, capsys, line, keys, written):
    assert main([*line.split(), "--json"]) == 0
    assert {"model", "states", "eps", *keys.split()} <= set(json.loads(capsys.readouterr().out))
    assert all((folder / name).stat().st_size for name in written.split())


def test_compare_keeps_its_flags(folder):
    line = "compare plant.mat --orders 2 --methods optimal --norm hinf --band 0.05 3 --match-dc"
    assert main([*line.split(), "--starts", "1", "--max-steps", "10", "--inputs", "1"]) == 0
    assert (folder / "plant_comparison.html").stat().st_size


def test_a_refused_design_is_summed_up(folder, capsys):
    relmor.save(control.tf([1, 0], [1, 2, 1]), "blocking.mat")
    assert main(["design", "blocking.mat", "--crossover", "1", "--json"]) == 1
    assert {"model", "refusal", "suggested_crossover"} <= set(json.loads(capsys.readouterr().out))


def test_the_configuration_keeps_its_keys(folder):
    own = {key: QUICK[key] for key in QUICK if "order" in key and key != "order"}
    own |= {key: QUICK[key] for key in ("methods", "crossover", "starts", "max_steps")}
    own |= {"model": "named.mat", "var": {"B": "B1", "C": "B'", "E": None}, "shift": 0.1, "dt": 0}
    own |= {"inputs": [2], "outputs": [2], "eps": "auto", "seed": 1, "loop_seeds": [0, 1]}
    own |= {"search": True, "for_loop": False}
    text = (RELEASE / "config.yaml").read_text().replace("seed: 0\n", "seed: 0\nfor_loop: true\n")
    mine = json.dumps(own).replace("null", '""')
    Path("config.yaml").write_text(text.replace("  # my plant:", f"  mine: {mine}"))
    config = read_config(Path("config.yaml"))
    assert config["examples"]["mine"] == own
    assert config["filter"] == {"taps": 255, "order": 12}
    assert config["sweep"]["eps"] == [1e-2, 1e-3, 1e-4]
    Plan(RELEASE.parents[2], {})


@pytest.mark.parametrize("path", sorted(RELEASE.glob("notebooks/*")), ids=lambda path: path.stem)
def test_notebooks_run(path, folder, results, monkeypatch):
    def reduce_from_one_start(plant, order, method="optimal", reduce=relmor.reduce, **options):
        searches = "seed" in options and method not in ("bt", "bst")
        return reduce(plant, order, method, **({"starts": 1} if searches else {}) | options)

    monkeypatch.setattr(relmor, "reduce", reduce_from_one_start, raising=False)
    parameters, *cells = path.read_text("utf-8").split("# %%\n")
    names = {}
    exec(parameters, names)
    model = shutil.copy(RELEASE.parent / "saved" / "sparse.mat", folder)
    changes = QUICK | {"model": str(model), "results": results, "output": "output"}
    names |= {key: value for key, value in changes.items() if key in names}
    for cell in cells:
        exec(cell, names)
    assert "output" not in names or any((folder / "output").iterdir())
