"""The real workflow on a tiny configuration, in a folder of its own."""

import csv
import json
import os
import shutil
import subprocess
import sys

import pytest
import yaml
from filelock import FileLock
from plants import ROOT, random_plant

import relmor
from relmor.parallel.threads import core_count
from relmor.workflow import experiment, jobs
from relmor.workflow.job_files import Job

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
    methods: [mine.py:cut]
    inputs: [2]
    timing_order: 4
sweep: {{example: fom, method: irhmora, order: 15, seeds: [1], eps: [1e-3]}}
"""


MINE = """
import relmor

def cut(plant, order, eps):
    return relmor.reduce(plant, order, "bst", eps=eps)
"""

# Answers what Snakemake asks of conda. Activating an environment only puts its folder on the PATH.
CONDA = """#!/bin/sh
case "$1" in
  info) echo '{{"conda_prefix": "{root}", "platform": "linux-64"}}' ;;
  --version) echo conda 25.1.0 ;;
  config) echo '{{"get": {{"channel_priority": "strict"}}}}' ;;
  *) echo 'dependencies: [python]' ;;
esac
"""


def snakemake(folder, *arguments, **environment):
    # No model file and no registered kernel can be found from here.
    hidden = dict.fromkeys(
        ["RELMOR_DATA", "RELMOR_CACHE", "JUPYTER_DATA_DIR"], str(folder / "none")
    )
    command = [sys.executable, "-m", "snakemake", "-s", ROOT / "Snakefile", "-c2", *arguments]
    environment = os.environ | hidden | environment
    try:
        done = subprocess.run(
            command, cwd=folder, env=environment, capture_output=True, text=True, timeout=400
        )
    except subprocess.TimeoutExpired as hung:
        pytest.fail(f"Snakemake hung after:\n{(hung.stderr or b'').decode()[-3000:]}")
    return done.returncode, done.stdout + done.stderr


def first_row(path):
    return next(csv.DictReader(path.read_text("utf-8").splitlines()))


def test_the_workflow_runs_resumes_and_loses_nothing(tmp_path):
    if (ROOT / "data" / "beam.mat").exists():
        pytest.skip("the test needs a missing model, and data/ holds beam.mat")
    (tmp_path / "config.yaml").write_text(CONFIG)
    (tmp_path / "mine.py").write_text(MINE)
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
    long_folder = tmp_path / ("long" * 25)
    long_folder.mkdir()
    status, output = snakemake(tmp_path, "all", "sweep", TMPDIR=str(long_folder))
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
    assert '"mine.py": "' in (tables / "provenance.json").read_text()
    assert (tmp_path / "figures/figure6.pdf").read_bytes().startswith(b"%PDF")
    assert (
        "three optimality conditions | in part" in (tmp_path / "docs/reproduction.md").read_text()
    )
    assert "### Table 3" in (tmp_path / "docs/results.md").read_text("utf-8")

    status, output = snakemake(tmp_path, "--report", "report.html")
    assert status == 0, output
    assert "loop.png" in (tmp_path / "report.html").read_text("utf-8")

    shutil.rmtree(tmp_path / ".snakemake")
    assert "Nothing to be done" in snakemake(tmp_path)[1]

    (tables / "table3.csv").unlink()
    assert snakemake(tmp_path)[0] == 0
    assert first_row(tables / "table3.csv") == row

    shutil.rmtree(tmp_path / ".snakemake")
    output = snakemake(tmp_path, "--dry-run", "--config", "eps=1e-2")[1]
    assert all(f"rule {rule}:" in output for rule in ("reduce", "accuracy", "publish"))


def write_sweep(path, order):
    relmor.save(random_plant(0), path.with_name("plant.mat"))
    path.write_text(
        "examples: {own: {model: plant.mat, orders: [2]}}\n"
        f"sweep: {{example: own, method: bt, order: {order}, seeds: [0], eps: [1e-3]}}"
    )


def snapshot(folder):
    files = (path for path in folder.rglob("*") if ".snakemake" not in path.parts)
    return {path: (path.stat().st_mtime_ns, path.is_file() and path.read_bytes()) for path in files}


def test_a_dry_run_and_a_refused_run_change_nothing(tmp_path):
    write_sweep(tmp_path / "config.yaml", 8)
    write_sweep(tmp_path / "other.yaml", 4)
    assert snakemake(tmp_path, "sweep")[0] == 0
    before = snapshot(tmp_path)
    other = ["all", "sweep", "--config", "file=other.yaml"]
    with FileLock(tmp_path / ".snakemake/run.lock"):  # as a run that is at work holds it
        status, output = snakemake(tmp_path, "--dry-run", *other)
        assert status == 0, output
        assert "rule sweep_point:" in output
        status, output = snakemake(tmp_path, *other)
        assert status != 0
        assert "another run is at work" in output
    assert snapshot(tmp_path) == before
    assert first_row(tmp_path / "results/sweep.csv")["order"] == "8"


def test_an_experiment_shares_only_the_cache_and_a_table_runs_only_its_notebook(
    tmp_path, monkeypatch, capfd
):
    monkeypatch.chdir(tmp_path)
    config = "orders: [4]\nmethods: [bt]\neps: 1e-3\nexamples: {fom: {crossover: 10}}"
    (tmp_path / "my #1.yaml").write_text(config)
    assert experiment.main("my #1.yaml", "tables/table3.csv", "--cores", "1") == 0
    (folder,) = tmp_path.glob("results/experiments/*")
    assert f"are in {folder.relative_to(tmp_path)}." in capfd.readouterr().out
    assert first_row(folder / "tables/table3.csv")["order"] == "4"
    assert [log.name for log in folder.glob("results/logs/fom/*")] == ["accuracy.log"]
    assert {path.name for path in tmp_path.iterdir()} == {"my #1.yaml", "results"}
    assert any(tmp_path.glob("results/roms/fom_bt_4_*"))
    assert not (folder / "results/roms").exists()


@pytest.mark.skipif(os.name != "posix", reason="the stand-in for conda is a shell script")
def test_with_conda_a_job_runs_in_the_environment_of_environment_yml(tmp_path):
    name = yaml.safe_load((ROOT / "environment.yml").read_text())["name"]
    python = f'PYTHONPATH="{ROOT}" exec "{sys.executable}"'
    scripts = {
        "bin/conda": CONDA.format(root=tmp_path),
        "bin/activate": f'PATH="{tmp_path}/envs/$1:$PATH"',
        f"envs/{name}/python": f'#!/bin/sh\ntouch ran\n{python} "$@"',
    }
    for file, text in scripts.items():
        (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / file).write_text(text)
        (tmp_path / file).chmod(0o755)
    write_sweep(tmp_path / "config.yaml", 4)
    path = f"{tmp_path}/bin:{os.environ['PATH']}"
    status, output = snakemake(tmp_path, "sweep", "--use-conda", PATH=path)
    assert status == 0, output
    assert (tmp_path / "ran").exists()


def test_a_job_keeps_to_its_threads(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("RELMOR_CORES", "8")
    seen = []
    monkeypatch.setitem(jobs._KINDS, "reduce", lambda output: seen.append(core_count()))
    assert jobs.main("3", Job("reduce", "job", {}).file(), "output") == 0
    assert seen == [3]


def test_a_job_goes_on_after_a_users_method_that_fails(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("RELMOR_CORES", "1")
    relmor.save(random_plant(0), "plant.mat")
    (tmp_path / "mine.py").write_text("def broken(plant, order):\n    raise KeyError('lost')")
    work = {"timed": [["mine.py:broken", "auto", 2]], "orders": {"mine.py:broken": [2], "bt": [2]}}
    job = Job("reduce", "job", {"experiment": {"model": "plant.mat", "results": "."}, **work})
    assert jobs.main("1", job.file(), "rows.json") == 0
    *failed, truncated = json.loads((tmp_path / "rows.json").read_text())
    assert [(row["method"], "lost" in row["error"]) for row in failed] == [("broken", True)] * 2
    assert truncated["error"] > 0


def test_the_snakefile_passes_the_linter(tmp_path):
    status, output = snakemake(tmp_path, "--lint")
    assert status == 0, output
