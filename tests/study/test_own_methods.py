"""A user's function in the study's tables, figures and cache."""

import csv
import subprocess
import sys
import threading
from functools import partial

import numpy as np
import pytest
from plants import random_plant

import relmor
from relmor.cli import main
from relmor.study import accuracy, search
from relmor.study.experiment import Experiment
from relmor.study.function_digest import function_digest
from relmor.study.loops import Loops
from relmor.study.protocol import random_start, single_runs
from relmor.study.timing import timing_table
from relmor.workflow.example import Example

CELL = """
import functools
from dataclasses import dataclass

import numpy as np

GAIN, TABLE, unused = 2.0, np.eye(2), 0

@dataclass
class Rule:
    power: int = 1
    def __call__(self, x):
        return x**self.power + 10

@functools.cache
def helper(x, steps=3):
    return x + 20 if steps in {"a", "b", "c"} else helper(x, steps - 1)

def variant(share):
    def mine(plant, order, floor=0.5, *, rule=Rule()):
        '''Words.'''
        import math
        values = [helper(x) * GAIN for x in TABLE]  # a comment
        return np.sort(values, axis=0), rule(share), math.pi, plant.unused
    return mine

mine = functools.partial(variant(0.25), floor=0.75)
"""


def digest_of(text, **variables):
    exec(text, variables)
    return function_digest(variables["mine"])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("2.0", "3.0"),
        ("np.eye(2)", "np.eye(3)"),
        ("int = 1", "int = 2"),
        ("+ 10", "+ 11"),
        ("+ 20", "- 20"),
        ("steps=3", "steps=4"),
        ("0.25", "0.26"),
        ("0.75", "0.76"),
        ("axis=0", "kind=0"),
        ("np.sort", "np.argsort"),
    ],
)
def test_whatever_a_function_can_reach_changes_its_digest(old, new):
    assert None is not digest_of(CELL.replace(old, new)) != digest_of(CELL) is not None


def test_prose_other_variables_and_another_process_do_not():
    edited = (
        CELL.replace("Words.", "More\nwords.").replace("a comment", "").replace(", 0\n", ", 1\n")
    )
    code = f"from relmor.study.function_digest import *\nexec({CELL!r}, v := {{}})\n"
    command = [sys.executable, "-c", code + "print(function_digest(v['mine']))"]
    assert digest_of(edited) == subprocess.check_output(command, text=True).strip()


def test_code_that_only_claims_a_librarys_name_is_followed():
    edited = CELL.replace("+ 10", "+ 11")
    assert digest_of(edited, __name__="json") != digest_of(CELL, __name__="json") is not None


def test_a_module_that_is_imported_within_the_function_counts(tmp_path, monkeypatch):
    (tmp_path / "late_helper.py").write_text("def step():\n    return 1\n")
    monkeypatch.syspath_prepend(tmp_path)
    text = "def mine(plant, order):\n    import late_helper\n    return late_helper.step()"
    before = digest_of(text)
    sys.modules["late_helper"].step = lambda: 2
    assert None is not digest_of(text) != before is not None


def truncation(plant, order):
    return relmor.reduce(plant, order, "bt").rom


def unstable(plant, order):
    return relmor.System(np.eye(order), np.ones((order, 1)), np.ones((1, order)))


def broken(plant, order):
    raise KeyError("<no> such mode")


@pytest.fixture
def experiment(tmp_path):
    relmor.save(random_plant(0, inputs=1, outputs=1), tmp_path / "plant.mat")
    return partial(
        Experiment, tmp_path / "plant.mat", results=tmp_path, progress=False, max_steps=10
    )


def rows(table):
    return list(csv.DictReader(table.to_csv().splitlines()))


def test_a_function_is_measured_like_the_others_and_a_failure_stays_in_its_cell(experiment):
    study, methods = experiment(), ["bt", truncation, unstable, broken]
    (row,) = rows(accuracy.error_table(study, methods, [6]))
    assert (row["truncation"], row["unstable"], row["broken"]) == (row["bt"], "unstable", "failed")
    assert "broken raised KeyError: '<no> such mode'" in row["notes"]
    bt, own, *failed = rows(Loops.design(study, methods, 6, 1).table())
    assert (own["measure"], [row["loop"] for row in failed]) == (bt["measure"], ["no design"] * 2)
    times = rows(timing_table(study, methods, 6, as_published=False))
    assert [bool(row["seconds"]) for row in times] == [True, True, False, False]


def test_the_figures_go_on_if_no_method_gave_a_model(experiment):
    for plot in (accuracy.response_plot, accuracy.relative_error_plot):
        (text,) = plot(experiment(), [broken], 6).figure.axes[0].texts
        assert text.get_text() == "No method gave a stable model."


def test_a_model_of_the_wrong_size_is_an_error(experiment):
    def wide(plant, order):
        return random_plant(0, inputs=2, outputs=1)

    for table in (
        partial(accuracy.error_table, orders=[6]),
        partial(Loops.design, order=6, crossover=1),
    ):
        with pytest.raises(relmor.RelmorError, match="wide"):
            table(experiment(), ["bt", wide])


def test_a_function_is_cached_until_its_code_changes(experiment):
    calls, settings = [], {"method": "bt"}

    def mine(plant, order):
        calls.append(order)
        return relmor.reduce(plant, order, **settings).rom

    errors = [experiment().reductions([mine], [4, 6])["mine", 4].error for _ in range(2)]
    assert (calls, errors[0]) == ([4, 6], errors[1])
    settings["method"] = "bst"
    assert experiment().reduced(mine, 4).error == experiment().reduced("bst", 4).error


def test_what_has_no_digest_is_not_cached(experiment, tmp_path):
    calls, lock, study = [], threading.Lock(), experiment()

    def mine(plant, order):
        with lock:
            calls.append(order)
        return truncation(plant, order)

    for _ in range(2):
        accuracy.error_table(study, [mine], [4])
    assert (calls, list(tmp_path.glob("roms/*"))) == ([4, 4], [])


def test_names_that_clash_or_hold_markup_get_columns_of_their_own(experiment, tmp_path, render):
    render()
    methods = [partial(truncation) for _ in range(4)]
    for method, name in zip(methods, ["order", "twin", "twin", "=../<b>$_^$"], strict=True):
        method.__name__ = name
    table = accuracy.error_table(experiment(), methods, [4])
    assert [*rows(table)[0]] == [
        "order",
        "order (yours)",
        "twin",
        "twin 2",
        "'=../<b>$_^$",
        "notes",
    ]
    assert "<b>$" not in table._repr_html_()
    assert accuracy.order_plot(experiment(), methods, [4]).png
    assert {path.parent.name for path in tmp_path.rglob("*.json")} == {"roms"}


MINE = (
    "import relmor\n\ndef mine(plant, order):\n    return relmor.reduce(plant, order, 'bst').rom\n"
)


def test_compare_takes_a_file_and_says_how_to_get_its_model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(MINE)
    rates = np.geomspace(1, 1e3, 8)
    relmor.save((-np.diag(rates), np.ones(8), np.sqrt(rates)), "lags.npz")
    assert main(["compare", "lags.npz", "--orders", "4", "--methods", "mine.py:mine"]) == 0
    page = (tmp_path / "lags_comparison.html").read_text("utf-8")
    assert "Take mine at order 4" in page
    assert "--order 4 --method mine.py:mine" in page


def test_an_example_follows_the_code_of_its_methods(tmp_path):
    examples = []
    for text in (MINE, f"# A comment.\n{MINE}", MINE.replace("bst", "bt")):
        (tmp_path / "mine.py").write_text(text)
        examples.append(Example.of("fom", {"orders": [4], "methods": ["mine.py:mine"]}, tmp_path))
    first, reworded, changed = examples
    assert first.method_code == reworded.method_code != changed.method_code
    assert first.recorded["methods"] == ["mine.py:mine"]


def test_a_function_with_a_start_competes_on_irhmoras_terms(experiment):
    got = set()

    def stays(plant, order, *, eps, start, seed):
        got.add((eps, seed))
        return start

    study = experiment(eps=0.01, seed=3, starts=2)
    methods = ["irhmora", stays, truncation]
    table = accuracy.error_table(study, methods, [4])
    assert got == {(0.01, 3)}
    assert "IRHMORA 5, stays 5, truncation 1." in table.to_markdown()
    assert "additive" not in table.to_markdown()

    *_, own, other = rows(single_runs(study, [4], 2, methods)[0])
    starts = [random_start(study.plant, 4, seed) for seed in range(2)]
    least = min(relmor.relative_error(study.plant, start, 0.01).value for start in starts)
    assert (own["runs"], own["below_irhmora"], other["runs"]) == ("2", "0", "1")
    assert float(own["least"]) == pytest.approx(least, rel=1e-4)

    (row,) = rows(search.seed_spread(study, 4, [3], methods)[0])
    assert row["stays"] == rows(table)[0]["stays"]
    swept = rows(search.eps_dependence(experiment(eps=0.01, starts=1), 4, [10], [stays, broken])[0])
    assert [row["method"] for row in swept[-2:]] == ["stays", "broken"]
    assert ((0.1, 0) in got, swept[-1]["error"]) == (True, "failed")


def test_runs_that_raise_are_counted_in_the_cell(experiment):
    calls = []

    def fragile(plant, order, start):
        calls.append(start)
        return calls[1]

    (row,) = rows(accuracy.error_table(experiment(starts=2), [fragile], [4]))
    assert "1 of 5 runs failed" in row["notes"]
