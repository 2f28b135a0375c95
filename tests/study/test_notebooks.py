"""The notebooks' code, worked cases included, on small plants. The workflow's test uses kernels."""

import csv
import json

import matplotlib
import numpy as np
import pytest
from plants import ROOT, random_plant
from scipy import signal

import relmor

SMALL = {
    "methods": ["bst", "optimal"],
    "orders": [4],
    "starts": 1,
    "max_steps": 10,
    "seeds": [0],
    "eps_factors": [1],
    "loop_seeds": [0],
    "loop_orders": [4],
    "peak_orders": [4],
    "protocol_orders": [4],
    "protocol_runs": 2,
    "controller_states": [6],
    "pre": [[1], [1, 0]],
    "crossover": 1,
    "eps": None,
    **dict.fromkeys(["response_order", "error_order", "loop_order", "timing_order"], 4),
}

pytestmark = pytest.mark.filterwarnings(
    "ignore::relmor.ConvergenceWarning", "ignore::relmor.AccuracyWarning"
)


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    return tmp_path_factory.mktemp("results")


@pytest.fixture
def run(tmp_path, cache, monkeypatch):
    """Run a notebook's cells in this process, and return its variables."""
    matplotlib.use("agg")
    monkeypatch.setattr("matplotlib.pyplot.show", lambda: matplotlib.pyplot.close())

    def run(name, size=1, **parameters):
        relmor.save(random_plant(0, inputs=size, outputs=size), tmp_path / "plant.mat")
        variables = {}
        for cell in json.loads((ROOT / f"notebooks/{name}.ipynb").read_text("utf-8"))["cells"]:
            if cell["cell_type"] == "code":
                exec("".join(cell["source"]), variables)
                if "parameters" in cell["metadata"].get("tags", []):
                    places = {"model": tmp_path / "plant.mat", "results": cache, "output": tmp_path}
                    variables |= SMALL | places | parameters
        return variables

    return run


def rows(path):
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))


@pytest.mark.parametrize(
    ("notebook", "product"),
    [
        ("02_accuracy", "response.png"),
        ("04_timing", "timing.csv"),
        ("05_search", "eps.png"),
        ("06_reproduction", "reproduction.md"),
        ("10_protocol", "protocol_curves.csv"),
        ("your_model", "robustness.md"),
    ],
)
def test_a_notebook_runs_by_itself(run, tmp_path, notebook, product):
    run(notebook)
    assert (tmp_path / product).stat().st_size > 0


@pytest.mark.parametrize("size", [1, 2])
def test_python_control_agrees_with_the_verdict_on_the_loop(run, tmp_path, size):
    found = run("03_loop_shaping", size, methods=["irhmora"])
    irhmora, for_loop = rows(tmp_path / "robustness.csv")
    assert (found["T"].poles().real.max() < 0) == (irhmora["loop"] == "stable")
    assert for_loop["method"] == "optimal_loop"


def test_the_model_for_the_loop_has_the_least_measure(run, tmp_path):
    run("08_controller")
    (row,) = rows(tmp_path / "measures.csv")
    assert float(row["optimal_loop"]) < min(float(row["bst"]), float(row["optimal"]))
    assert rows(tmp_path / "starts.csv")[0]["optimal_loop"] == row["optimal_loop"]


def test_no_controller_beats_the_one_designed_at_its_size(run, tmp_path):
    run("12_small_controllers")
    (row,) = rows(tmp_path / "gamma.csv")
    others = [float(row[way].replace("unstable", "inf")) for way in ("bst", "optimal", "truncated")]
    assert float(row["least"]) <= float(row["descent"]) < min(others)


def test_the_short_filter_does_what_the_long_one_does(run, tmp_path):
    found = run("09_filter", taps=63, order=8, methods=["bt", "optimal"], eps=1e-4)
    bt, optimal = rows(tmp_path / "filter.csv")
    _, H = signal.freqz(found["result"].plant.taps, worN=4096)
    _, Hr = signal.sosfreqz(found["sos"], worN=4096)
    assert float(optimal["gain"]) == pytest.approx(abs(20 * np.log10(abs(Hr / H))).max(), rel=0.01)
    assert float(optimal["error"]) < float(bt["error"])
    assert (optimal["multiplications"], optimal["saved"]) == ("20", "68%")


def test_the_least_peak_lies_between_the_limit_and_bst(run, tmp_path):
    run("07_peak")
    (row,) = rows(tmp_path / "peaks.csv")
    assert float(row["limit"]) <= float(row["optimal_peak"]) < float(row["bst"])
