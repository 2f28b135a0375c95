"""The real workflow on a tiny configuration, in a folder of its own."""

import csv
import json
import os
import subprocess
import sys

import pytest
from plants import ROOT, random_plant

import relmor
from relmor.workflow.notebooks import run_notebook

OWN = "my {plant}; $(touch x) 50%"
CONFIG = f"""
orders: [15]
methods: [bt, irhmora]
eps: 1e-3
starts: 1
examples:
  fom:
    crossover: 10
  beam:
  {json.dumps(OWN)}:
    model: it's here.mat
    orders: [4]
    methods: [bst]
    timing_order: 4
sweep: {{example: fom, method: irhmora, order: 15, seeds: [1], eps: [1e-3]}}
"""


def snakemake(folder, *arguments):
    # No model file and no registered kernel can be found from here.
    hidden = dict.fromkeys(
        ["RELMOR_DATA", "RELMOR_CACHE", "JUPYTER_DATA_DIR"], str(folder / "none")
    )
    command = [sys.executable, "-m", "snakemake", "-s", ROOT / "Snakefile", "-c2", *arguments]
    done = subprocess.run(
        command, cwd=folder, env=os.environ | hidden, capture_output=True, text=True
    )
    return done.returncode, done.stdout + done.stderr


def first_row(path):
    return next(csv.DictReader(path.read_text("utf-8").splitlines()))


def test_the_workflow_runs_resumes_and_loses_nothing(tmp_path):
    if (ROOT / "data" / "beam.mat").exists():
        pytest.skip("the test needs a missing model, and data/ holds beam.mat")
    (tmp_path / "config.yaml").write_text(CONFIG)
    tables, model = tmp_path / "tables", tmp_path / "it's here.mat"
    tables.mkdir()
    for committed in ("table1.md", "table3.csv"):
        (tables / committed).write_text("committed")

    model.write_text("damaged")
    status, output = snakemake(tmp_path)
    assert status != 0
    assert "relmor: " in output
    assert (tables / "table3.csv").read_text() == "committed"

    relmor.save(random_plant(0), model)
    status, output = snakemake(tmp_path, "all", "sweep")
    assert status == 0, output
    assert "Not rerun: beam" in output.splitlines()[-1]
    assert "put beam.mat in" in output.splitlines()[-1]
    assert (tables / "table1.md").read_text() == "committed"
    row = first_row(tables / "table3.csv")
    assert [float(row["bt"]), float(row["irhmora"])] == pytest.approx([2.372e-2, 2.416e-4], 1e-3)
    assert first_row(tables / "table4.csv")["loop"] == "stable"
    assert first_row(tmp_path / "results/sweep.csv")["error"] == row["irhmora"]
    assert (
        r"my \{plant\}; \$(touch x) 50\%" in (tables / "my_plant_touch_x_50_timing.tex").read_text()
    )
    assert not (tmp_path / "x").exists()
    assert (tmp_path / "figures/figure6.pdf").read_bytes().startswith(b"%PDF")
    assert (
        "three optimality conditions | in part" in (tmp_path / "docs/reproduction.md").read_text()
    )
    assert "Nothing to be done" in snakemake(tmp_path)[1]

    (tables / "table3.csv").unlink()
    assert snakemake(tmp_path)[0] == 0
    assert first_row(tables / "table3.csv") == row


def test_the_snakefile_passes_the_linter(tmp_path):
    status, output = snakemake(tmp_path, "--lint")
    assert status == 0, output


@pytest.mark.parametrize(
    ("notebook", "parameters", "product"),
    [
        ("your_model", {"orders": [6], "crossover": 1, "methods": ["bst"]}, "robustness.md"),
        ("05_search", {"orders": [4], "error_order": 4, "seeds": [0], "starts": 1}, "eps.png"),
    ],
)
def test_a_notebook_runs_by_itself(tmp_path, notebook, parameters, product):
    relmor.save(random_plant(0, inputs=1, outputs=1), tmp_path / "plant.mat")
    parameters = parameters | {"model": str(tmp_path / "plant.mat"), "results": str(tmp_path)}
    run_notebook(str(ROOT / f"notebooks/{notebook}.ipynb"), str(tmp_path / "run.ipynb"), parameters)
    assert (tmp_path / "interactive/plant" / product).stat().st_size > 0
