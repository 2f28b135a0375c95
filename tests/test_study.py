import csv
import io

import pytest
from plants import random_plant

import relmor
from relmor.render.table import Cell, Table
from relmor.study import accuracy, paper
from relmor.study.claims import CLAIMS, Evidence, verdict
from relmor.study.digests import _without_prose
from relmor.study.experiment import Experiment
from relmor.study.record import Record
from relmor.workflow.verify import main as verify


def test_a_users_text_stays_text_in_every_format():
    name = r"=1+1 <b>|_50% & \x"
    table = Table(name, {"name": "name", "value": "value"}, [{"name": name, "value": 1.5e-7}])
    assert list(csv.reader(io.StringIO(table.to_csv())))[1] == ["'" + name, "1.5e-07", ""]
    assert r"| =1+1 \<b\>\|\_50% \& \\x | 1.500e-7 |" in table.to_markdown()
    latex = r"=1+1 \textless{}b\textgreater{}\textbar{}\_50\% \& \textbackslash{}x"
    assert latex + r" & $1.500\cdot10^{-7}$ \\" in table.to_latex()
    assert "<b>" not in table._repr_html_()


def test_footnotes_reach_every_format():
    table = Table("t", {"a": "A", "b": "B"}, [{"a": Cell(2.0, ("round-off",), is_best=True)}])
    assert table.to_csv() == "a,notes\n2,a: round-off\n"
    assert "| **2.000**<sup>a</sup> |\n\n<sup>a</sup> Round-off." in table.to_markdown()


def test_the_papers_values_stand_only_beside_its_own_model():
    assert Experiment("fom").reported("error", 20, "bst") == "9.058e-4"
    assert Experiment("fom", shift=0.1).reported("error", 20, "bst") is None
    assert Experiment("elsewhere/fom.mat", name="fom").reported("error", 20, "bst") is None
    assert [paper.stem("bips", r) for r in ("timing", "response")] == ["table6", "bips_response"]


def test_the_cache_is_reused_until_the_model_or_a_setting_changes(tmp_path, monkeypatch):
    model, computed, compute = tmp_path / "plant.mat", [], Record.compute
    monkeypatch.setattr(
        Record, "compute", lambda *a, **k: computed.append(a[2]) or compute(*a, **k)
    )

    def recomputed(**settings):
        computed.clear()
        Experiment(model, starts=1, results=tmp_path, **settings).reductions(["bt", "tsia"], [4])
        return computed

    relmor.save(random_plant(0), model)
    assert recomputed() == ["bt", "tsia"]
    assert recomputed() == []
    assert recomputed(seed=1) == ["tsia"]
    next(tmp_path.glob("roms/*_bt_*.mat")).write_text("damaged")
    assert recomputed() == ["bt"]
    relmor.save(random_plant(1), model)
    assert recomputed() == ["bt", "tsia"]


def test_only_a_change_of_code_changes_its_digest(tmp_path):
    texts = ['"""Old."""\nx = 1\n', '"""New."""\nx = 1  # why\n', '"""Old."""\nx = 2\n']
    for k, text in enumerate(texts):
        (tmp_path / f"{k}.py").write_text(text)
    old, reworded, changed = (_without_prose(tmp_path / f"{k}.py") for k in range(3))
    assert old == reworded != changed


def test_the_error_table_marks_round_off_and_a_lower_order():
    table = accuracy.error_table(Experiment("fom", eps=1e-3, cached=False), ["bt"], [15, 40])
    first, last = csv.DictReader(io.StringIO(table.to_csv()))
    assert (first["bt_paper"], first["notes"]) == ("0.7246", "")
    assert last["notes"].startswith("bt: round-off; bt: order 3")


@pytest.mark.parametrize(
    ("irhmora", "expected"),
    [((1, 1), "reproduces"), ((1, 3), "in part"), ((3, 3), "does not reproduce")],
)
def test_a_verdict_follows_from_the_table(tmp_path, irhmora, expected):
    rows = [f"{order},5,2,4,{error}" for order, error in zip((15, 20), irhmora, strict=True)]
    rows.append("25,1e-12,1e-12,1e-12,2e-12")  # round-off counts for nothing
    (tmp_path / "t.csv").write_text("\n".join(["order,bt,bst,tsia,irhmora", *rows]))
    assert verdict(list(CLAIMS[0].findings(Evidence({"table1": tmp_path / "t.csv"})))) == expected


def test_no_claim_is_judged_without_evidence():
    assert {verdict(list(claim.findings(Evidence({})))) for claim in CLAIMS} == {"not evaluated"}


@pytest.mark.parametrize(
    ("row", "same_machine", "named"),
    [
        ("15,2,1,1e-12,9", True, None),
        ("15,2.0001,1.1,5e-12,99", False, None),
        ("15,2.01,1,1e-12,9", False, "bt"),
        ("15,2,1.1,1e-12,9", True, "irhmora"),
        ("15,2,0.7,1e-12,9", False, "irhmora"),
        ("15,2,1,1e-9,9", False, "bst"),
        ("15,nan,1,1e-12,9", False, "bt"),
    ],
)
def test_verify_names_each_cell_beyond_its_tolerance(tmp_path, capsys, row, same_machine, named):
    for folder, values, blas in ("old", "15,2,1,1e-12,9", True), ("new", row, same_machine):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "t.csv").write_text(f"order,bt,irhmora,bst,seconds\n{values}\n")
        (tmp_path / folder / "provenance.json").write_text(f'{{"fom": {{"blas": "{blas}"}}}}')
    assert verify(tmp_path / "old", tmp_path / "new") == bool(named)
    assert (f"t.csv, order 15, {named}:" in capsys.readouterr().out) == bool(named)
