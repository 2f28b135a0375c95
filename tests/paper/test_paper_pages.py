"""The pages and the notebook that lead from the paper to the code stay true."""

import ast
import csv
import json
import re

import matplotlib.pyplot
import numpy as np
import pytest
import scipy.linalg as la
from plants import ROOT, random_plant

import relmor


def test_every_function_and_test_that_the_table_names_exists():
    rows = re.findall(r"^\| \d.*", (ROOT / "docs/paper.md").read_text("utf-8"), re.M)
    assert len(rows) > 20
    for row in rows:
        links = re.findall(r"\[`([\w.]+)`\]\(\.\./(.+?)\)", row)
        assert {path.split("/")[0] for _, path in links} == {"relmor", "tests"}, row
        for name, path in links:
            nodes = ast.walk(ast.parse((ROOT / path).read_bytes()))
            defined = {n.name for n in nodes if isinstance(n, ast.FunctionDef | ast.ClassDef)}
            assert set(name.split(".")) <= defined, f"{path} has no {name}"


@pytest.mark.filterwarnings("ignore::relmor.AccuracyWarning")
def test_the_pages_method_runs_from_its_file_and_beats_its_start(tmp_path):
    page, plant = (ROOT / "docs/your_method.md").read_text("utf-8"), random_plant(0)
    (tmp_path / "mine.py").write_text(re.search(r"```python\n(.*?)```", page, re.S)[1])
    mine = relmor.reduce(plant, 8, f"{tmp_path / 'mine.py'}:ten_steps", eps=1e-3)
    assert mine.error.value < 0.5 * relmor.reduce(plant, 8, "bt", eps=1e-3).error.value


def test_the_notebook_puts_its_two_methods_in_the_table(tmp_path, monkeypatch):
    monkeypatch.setattr("matplotlib.pyplot.show", lambda: matplotlib.pyplot.close())
    monkeypatch.setattr("relmor.render.plot._rendered", lambda *_: b"figure")  # which is slow
    relmor.save(plant := random_plant(0, 10), tmp_path / "plant.mat")
    small = {"model": tmp_path / "plant.mat", "methods": ["bst"], "orders": [4], "error_order": 4}
    found = {}
    for cell in json.loads((ROOT / "notebooks/your_method.ipynb").read_text("utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), found)
        if cell["id"] == "parameters":
            found |= small | {"results": tmp_path, "output": tmp_path}
    (row,) = csv.DictReader((tmp_path / "your_table.csv").read_text("utf-8").splitlines())
    assert 0 < float(row["low_pass_irhmora"]) < np.inf
    assert 0 < float(row["modal_truncation"]) < np.inf
    kept = found["modal_truncation"](plant, 4).poles()
    assert abs(kept[:, None] - la.eigvals(plant.A)).min(axis=1).max() < 1e-9
