"""The paper's protocol, the other conventions, and what a verdict says of its evidence."""

import csv
import json
import re

import numpy as np
import pytest
from plants import ROOT, random_plant

import relmor
from relmor.study import paper
from relmor.study.claims import CLAIMS, Evidence
from relmor.study.conventions import agreement_table, gramian_formula
from relmor.study.experiment import Experiment
from relmor.study.protocol import random_start, single_runs
from relmor.study.reproduction import reproduction_page

STUDY = {"eps": 0.001, "seed": 0, "starts": 8}
ERRORS = "order,bt,bst,tsia,irhmora\n" + "".join(f"{r},5,2,4,1\n" for r in paper.ORDERS)
EPS = "method,eps,error,common\n" + "".join(
    f"{method},{eps},1,1\n" for method in ("bst", "irhmora") for eps in (0.1, 0.01, 0.001)
)
WHOLE = dict.fromkeys(["table1", "table3", "table5"], ERRORS) | {"beam_eps": EPS, "fom_eps": EPS}


@pytest.mark.parametrize(
    ("claim", "tables", "settings", "verdict", "reason"),
    [
        (4, {}, {}, "reproduces", ""),
        (4, {"beam_eps": ""}, {}, "reproduces (incomplete evidence)", "Nothing from beam"),
        (1, {}, {}, "reproduces", ""),
        (1, {"table3": ERRORS[:-11]}, {}, "reproduces (incomplete evidence)", "order 40"),
        (1, {"table3": "order,bt\n15,1"}, {}, "reproduces (incomplete evidence)", "the methods"),
        (1, {}, {"table1": STUDY | {"eps": 0.01}}, "reproduces (other settings)", "has eps 0.01"),
        (1, {}, {"table5": STUDY | {"seed": 1}}, "reproduces (other settings)", "with seed 1"),
        (1, {}, {"table5": {}}, "reproduces (other settings)", "were not recorded"),
    ],
)
def test_a_verdict_says_what_its_evidence_lacks(tmp_path, claim, tables, settings, verdict, reason):
    for stem, text in (WHOLE | tables).items():
        (tmp_path / stem).write_text(text)
    paths = {stem: tmp_path / stem for stem in WHOLE}
    page = reproduction_page(Evidence(paths, dict.fromkeys(WHOLE, STUDY) | settings))
    assert re.search(rf"^\| {claim} \| .*? \| (.*?) \|", page, re.M)[1] == verdict
    assert reason in page.split(f"### {claim}. ")[1].split("###")[0]


def test_the_protocol_counts_single_runs_from_the_same_start(tmp_path):
    relmor.save(plant := random_plant(0, inputs=1, outputs=1), tmp_path / "plant.mat")
    experiment = Experiment(tmp_path / "plant.mat", eps=1e-3, results=tmp_path, progress=False)
    table, _ = single_runs(experiment, [4], 3)
    with relmor.errors.quiet():
        starts = [random_start(plant, 4, seed) for seed in range(3)]
        bt, bst = (relmor.reduce(plant, 4, m, eps=1e-3).error.value for m in ("bt", "bst"))
        tsia, irhmora = (
            np.array([relmor.reduce(plant, 4, m, eps=1e-3, initial=s).error.value for s in starts])
            for m in ("tsia", "irhmora")
        )
    wins = sum((irhmora < tsia) & (irhmora < min(bt, bst)))
    assert [row["median"] for row in table.rows] == [sorted(tsia)[1], sorted(irhmora)[1]]
    assert (table.rows[0]["below_bt"], table.rows[1]["below_all"]) == (sum(tsia < bt), wins)
    table.save(tmp_path / "t")
    page = reproduction_page(Evidence({"beam_protocol": tmp_path / "t.csv"}))
    assert re.search(rf"\| 1b \| .* \(incomplete evidence\) \| {wins} of 3 \|", page)


def test_the_gramian_formula_is_the_same_norm_where_round_off_is_small():
    plant = random_plant(0, inputs=2, outputs=2)
    rom = relmor.reduce(plant, 8, "bst", eps=0.5).rom
    expected = relmor.relative_error(plant, rom, 0.5).value
    assert gramian_formula(plant, 0.5)(rom) == pytest.approx(expected, rel=1e-5)


def test_a_convention_is_credited_with_the_cells_that_it_meets():
    text = "method,order,error_paper,error,additive\nbt,15,2,8,2.1\nbst,15,1,16,\nbt,7,,1,1"
    ours, additive = agreement_table("", csv.DictReader(text.splitlines())).rows
    assert (ours["met"], ours["factor"]) == ("0 of 2", "8")
    assert (additive["met"], additive["cells"]) == ("1 of 1", "BT 15")


def test_the_counts_of_each_committed_verdict_add_up_and_none_lacks_evidence():
    tables = {path.stem: path for path in (ROOT / "tables").glob("*.csv")}
    settings = json.loads((ROOT / "tables/settings.json").read_text("utf-8"))
    page = reproduction_page(Evidence(tables, settings))
    totals = re.findall(r"^\| (\d+\w?) \| .* \| (\d+) of (\d+) \|$", page, re.M)
    assert len(totals) == len(CLAIMS)
    assert "(incomplete evidence)" not in page
    for number, *total in totals:
        section = page.split(f"### {number}. ")[1].split("##")[0]
        counts = np.array(re.findall(r"^- \w+, (\d+) of (\d+):", section, re.M), int)
        assert [*counts.sum(axis=0)] == [*map(int, total)]
    ends = re.findall(r"(\d+) of (\d+): .* (\d+) went on longer and (\d+) stopped", page)
    assert [int(a) + int(c) + int(d) == int(b) for a, b, c, d in ends] == [True] * 6


def test_the_worst_case_is_judged_for_each_start_and_other_claims_are_left_out(tmp_path):
    rows = "start,seed,bst,irhmora\nsearch,0,2,1\nsearch,1,2,3\nrandom,0,2,4\n"
    (tmp_path / "t.csv").write_text(rows)
    page = reproduction_page(Evidence({"beam_worst_case": tmp_path / "t.csv"}))
    assert re.findall(r"^\| (\d\w*) \| .* \| (.*) \| (.*) \|", page, re.M) == [
        ("2b", "in part", "2 of 3")
    ]
    assert "The figure shows the one with 1." in page
    assert "evaluated" not in page
    assert "## Table 2" not in page
