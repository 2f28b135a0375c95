import json

import pytest
from plants import ROOT

from relmor import RelmorError
from relmor.methods.catalogue import METHODS
from relmor.workflow.config import read_config
from relmor.workflow.plan import Plan

CLEAN = "eps: 1e-3\norders: [5, 10]\nexamples:\n  fom:\n    crossover: 2.5\n"


@pytest.fixture
def planned(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def plan(text=CLEAN, **overrides):
        (tmp_path / "config.yaml").write_text(text)
        return Plan(ROOT, overrides)

    return plan


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n").encode(),
        ("# für\n" + CLEAN).encode("cp1252"),
        CLEAN.replace("  ", "\t").encode(),
        CLEAN.replace(": ", ":\N{NO-BREAK SPACE}").encode(),
        CLEAN.replace("1e-3", "'1E-03'").replace("10", "010").encode(),
    ],
)
def test_a_file_as_people_save_it_reads_like_the_clean_one(tmp_path, content):
    (tmp_path / "c.yaml").write_bytes(content)
    expected = {"eps": 0.001, "orders": [5, 10], "examples": {"fom": {"crossover": 2.5}}}
    assert read_config(tmp_path / "c.yaml") == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "expected settings"),
        (CLEAN + "eps: 1\n", "line 6: eps is set twice"),
        (CLEAN + "oders: [4]\n", "'oders' was unexpected"),
        (CLEAN + "methods: [irka]\n", "methods: 'irka' is not one of"),
        (CLEAN.replace("1e-3", "0,001"), "eps: '0,001' is not of type 'number'"),
        (CLEAN.replace("1e-3", "-1"), "eps: -1 is less than"),
        (CLEAN.replace("[5, 10]", "[5, 10"), "line 3"),
        (CLEAN + "  beam: {model: fom}\n", "reserved for the paper's model"),
        (CLEAN + "  a b: {model: fom}\n  a/b: {model: fom}\n", "both be saved as a_b"),
        ("examples:\n  fom:\n", "needs `orders`"),
    ],
)
def test_a_bad_setting_is_named(planned, text, cause):
    with pytest.raises(RelmorError, match=cause):
        planned(text)


def test_the_schema_knows_every_method(planned):
    assert planned(methods=list(METHODS)).examples["fom"].settings["methods"] == list(METHODS)


@pytest.mark.parametrize(
    ("change", "affected"),
    [
        ({"seed": 1}, {"tsia", "accuracy", "loop_shaping"}),
        ({"examples": {"fom": {"crossover": 3}}}, {"loop_shaping"}),
        ({"orders": [4, 10]}, {"bt", "tsia", "accuracy"}),
    ],
)
def test_a_setting_changes_only_the_jobs_that_depend_on_it(planned, change, affected):
    def jobs(plan):
        notebooks = {name: plan.notebook("fom", name) for name in ("accuracy", "loop_shaping")}
        return notebooks | {method: plan.reduction("fom", method) for method in ("bt", "tsia")}

    before, after = jobs(planned()), jobs(planned(**change))
    assert {name for name in before if before[name] != after[name]} == affected


def test_a_changed_model_does_not_take_the_papers_numbers(planned):
    assert "tables/table3.csv" in planned().destinations().values()
    places = planned(CLEAN + "    shift: 0.5\n").destinations().values()
    assert all("fom_shifted_" in place for place in places)


def test_each_notebook_declares_the_parameters_that_it_is_given(planned):
    plan = planned(CLEAN + "    search: true\n    timing_order: 5\n")
    for name in plan.examples["fom"].notebooks:
        cells = json.loads(next(ROOT.glob(f"notebooks/*_{name}.ipynb")).read_text("utf-8"))["cells"]
        (cell,) = [cell for cell in cells if "parameters" in cell["metadata"].get("tags", [])]
        declared = {line.split(" = ")[0] for line in cell["source"]}
        assert json.loads(plan.notebook("fom", name))["parameters"].keys() <= declared
