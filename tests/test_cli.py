import errno
import json
import os
import re

import numpy as np
import pytest
import scipy.io
from plants import random_plant

import relmor
from relmor.cli import main


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    relmor.save(random_plant(0), "plant.mat")
    return tmp_path


def run(capsys, line):
    status = main(line.split() if isinstance(line, str) else line)
    return status, *capsys.readouterr()


def test_reduce_saves_the_model_and_reports_its_error(capsys):
    status, out, _ = run(capsys, "reduce fom --order 15 --method bst --eps 1e-3 -o rom.mat --json")
    summary, saved = json.loads(out), scipy.io.loadmat("rom.mat")
    assert status == 0
    assert [saved[name].shape for name in "ABCD"] == [(15, 15), (15, 1), (1, 15), (1, 1)]
    assert (summary["eps"], summary["converged"], saved["D"].item()) == (1e-3, True, 0)
    assert summary["error"] == pytest.approx(3.245e-4, rel=1e-3)


def test_the_summary_names_eps_the_error_and_convergence(capsys):
    _, out, _ = run(capsys, "reduce plant.mat --tol 0.5 --starts 2")
    assert re.search(r"eps +\d.*\nrelative error +0\.[0-4].*\nconverged +yes", out)


def test_a_missed_tolerance_is_said_and_sets_the_status(capsys):
    status, _, err = run(capsys, "reduce plant.mat --tol 1e-20 --method bt")
    assert status == 1
    assert "cannot be met" in err


def test_info_gives_the_gain_of_penzls_model(capsys):
    summary = json.loads(run(capsys, "info fom --json")[1])
    at_resonance = abs(relmor.load("fom").response(np.linspace(99.9, 100.1, 41))).max()
    assert summary["peak_gain"] == pytest.approx(at_resonance, rel=1e-4)
    assert re.search(r"1,006 states.*stable.*next Hankel value", run(capsys, "info fom")[1], re.S)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("reduce plant.mat --order 0", "at least 1"),
        ("reduce plant.mat --order 99", "below the model's 20 states"),
        ("reduce plant.mat --order five", "invalid int"),
        ("reduce plant.mat", "--order --tol"),
        ("reduce plant.mat --order 4 --method irka", "method must be"),
        ("reduce plant.mat --order 4 --eps 0", "eps must be"),
        ("reduce missing.mat --order 4", "missing.mat"),
        ("reduce page.mat --order 4", "page.mat"),
        ("reduce nan.mat --order 1", "not finite"),
        ("compare plant.mat --orders 4,x", "whole numbers"),
        ("compare plant.mat --orders 4 40", "below the model's 20 states"),
        ("compare plant.mat --orders 4 --crossover -1", "crossover must be"),
    ],
)
def test_bad_input_gives_one_line_and_leaves_the_output_whole(capsys, folder, line, cause):
    (folder / "page.mat").write_text("<!doctype html><title>404</title>")
    scipy.io.savemat("nan.mat", {"A": np.diag([-1, np.nan]), "B": np.eye(2), "C": np.eye(2)})
    (folder / "old.mat").write_text("earlier")
    status, out, err = run(capsys, f"{line} -o old.mat")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err
    assert (folder / "old.mat").read_text() == "earlier"


@pytest.mark.parametrize(
    ("failure", "status"), [(KeyboardInterrupt(), 130), (OSError(errno.ENOSPC, "No space"), 2)]
)
def test_a_failure_while_writing_leaves_the_output_whole(
    capsys, folder, monkeypatch, failure, status
):
    def fail(descriptor):
        raise failure

    (folder / "old.mat").write_text("earlier")
    monkeypatch.setattr(os, "fsync", fail)
    assert run(capsys, "reduce plant.mat --order 4 --method bt -o old.mat")[0] == status
    assert (folder / "old.mat").read_text() == "earlier"
    assert sorted(path.name for path in folder.iterdir()) == ["old.mat", "plant.mat"]


def test_the_model_itself_is_never_overwritten(capsys):
    assert run(capsys, "reduce plant.mat --order 4 -o ./plant.mat")[0] == 2
    assert relmor.load("plant.mat").order == 20


def test_compare_writes_one_page_in_which_a_name_stays_text(capsys, folder):
    name = "<i>$x^$ & co.mat"
    (folder / "plant.mat").rename(name)
    options = ["--orders", "8,12", "--crossover", "2", "--starts", "2", "-o", "page.html"]
    assert run(capsys, ["compare", name, *options])[0] == 0
    page = (folder / "page.html").read_text("utf-8")
    assert "<i>" not in page
    assert "&lt;i&gt;$x^$ &amp; co" in page
    assert re.findall(r'src="(\w+):', page) == ["data"] * 4
    assert page.count("<table>") == 4


def test_compare_says_why_a_plant_gets_no_controller(capsys, folder):
    relmor.save(random_plant(0, inputs=3), "wide.mat")
    status, _, err = run(capsys, "compare wide.mat --orders 6 --methods bt --crossover 1")
    assert status == 0
    assert "as many inputs as outputs" in err
    assert "as many inputs as outputs" in (folder / "wide_comparison.html").read_text("utf-8")
