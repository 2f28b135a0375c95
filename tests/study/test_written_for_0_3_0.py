"""The imports of release 0.3.0's notebooks, its config.yaml's keys, and the calls new in it.

This file passes on that release itself, and is never adapted to a change.
"""

import csv
import json
from importlib import import_module

import control
import pytest
from plants import ROOT, random_plant

import relmor
from relmor.workflow.plan import Plan

IMPORTS = {
    "analysis.optimality": "MultiplicativeError relative_gap",
    "files": "write_text",
    "methods.irhmora": "inverse_weight",
    "study.accuracy": "error_table order_plot response_plot relative_error_plot convergence_table",
    "study.candidates": "DEFAULT",
    "study.conventions": "agreement_table conventions_table gramian_formula",
    "study.evidence": "Evidence",
    "study.experiment": "Experiment",
    "study.filters": "filter_plot filter_table",
    "study.gammas": "against_states",
    "study.labels": "with_loop_model",
    "study.loops": "Loops",
    "study.measures": "against_order against_start",
    "study.overview": "Overview",
    "study.paper": "CHECKOUT reported",
    "study.peaks": "least_peak",
    "study.printed": "random_pair theorem_residuals printed_weight corrected_weight check_weight "
    "weight_histories coupling_term deviation_residuals",
    "study.protocol": "single_runs",
    "study.reproduction": "reproduction_page theory_table",
    "study.search": "ifwhmora_table history_plot stationarity_table seed_spread eps_dependence",
    "study.timing": "timing_table",
}

pytestmark = pytest.mark.filterwarnings("ignore::relmor.ConvergenceWarning")


@pytest.fixture(scope="module")
def names():
    return {
        name: getattr(import_module(f"relmor.{module}"), name)
        for module, listed in IMPORTS.items()
        for name in listed.split()
    }


def test_the_calls_of_its_new_notebooks(names, tmp_path):
    relmor.save(random_plant(0, inputs=1, outputs=1), tmp_path / "plant.mat")
    model, results, output = tmp_path / "plant.mat", tmp_path, tmp_path / "output"
    experiment = names["Experiment"](model, 0, 1e-3, 0, 1, 5, None, results, output, inputs=[1])

    def mine(plant, order):
        start = relmor.reduce(plant, order, "bt").rom
        weight = names["inverse_weight"](start, 1e-3).to_control()
        return next(relmor.iterate(plant, start, weight=weight))

    shown = ["bst", mine, names["DEFAULT"]]
    made = [
        *names["single_runs"](experiment, [2], 1),
        *names["against_states"](experiment, ["bst"], [4], control.tf([1], [1, 0])),
        names["error_table"](experiment, shown, [2]),
        names["relative_error_plot"](experiment, shown, 2),
    ]
    assert all(experiment.keep("result", each) is each for each in made)
    assert "mine" in (output / "result.csv").read_text("utf-8")
    assert names["gramian_formula"](experiment.plant, 1e-3)(experiment.reduced("bst", 2).rom) > 0


def test_the_calls_that_need_the_papers_values(names, tmp_path):
    rows = csv.DictReader(["method,order,error_paper,error", "bt,15,1,1"])
    assert names["agreement_table"]("fom", rows).rows[0]["met"] == "1 of 1"
    assert names["reported"]("fom", "error", 15, "bt") == "0.7246"
    tables = {path.stem: path for path in (names["CHECKOUT"] / "tables").glob("*.csv")}
    settings = json.loads((names["CHECKOUT"] / "tables/settings.json").read_text("utf-8"))
    page = names["reproduction_page"](names["Evidence"](tables, settings))
    assert "| 1b |" in page[page.index("| |") : page.index("\n## ")]


def test_the_configuration_keeps_its_new_keys(tmp_path):
    (tmp_path / "mine.py").write_text("def cut(plant, order): ...")
    own = {"controller_states": [6], "pre": [[20, 40], [1, 20, 0]], "methods": ["mine.py:cut"]}
    own |= {"protocol_orders": [15], "protocol_runs": 2, "convention_orders": [15]}
    (tmp_path / "c.yaml").write_text(json.dumps({"orders": [15], "examples": {"fom": own}}))
    places = Plan(ROOT, {"file": tmp_path / "c.yaml"}).destinations().values()
    assert {f"tables/fom_{name}.csv" for name in ("gamma", "protocol", "conventions")} <= {*places}
