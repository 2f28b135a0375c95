"""The commands on several plants, delays and PID gains."""

import json

import control
import numpy as np
import pytest

import relmor
from relmor.cli import main

s = control.tf("s")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, gain in ("light", 1.2), ("heavy", 0.8):
        relmor.save(gain / (2 * s + 1), f"{name}.mat")

    def run(line):
        status = main(line.split())
        return status, *capsys.readouterr()

    return run


def test_several_files_get_one_pid_with_its_gains_in_the_header(run, tmp_path):
    line = "design light.mat heavy.mat --delay 1 --crossover 0.5 --structure pid --dt 0.1"
    status, out, _ = run(f"{line} -o K.h --precision double --report K.html --json")
    summary = json.loads(out)
    assert (status, summary["worst"]) == (0, "light.mat")
    assert [each["name"] for each in summary["members"]] == ["light.mat", "heavy.mat"]
    header = (tmp_path / "K.h").read_text()
    assert "typedef double K_real" in header
    assert f"{summary['gains']['kp'][0][0]:.4f}"[:-1] in header
    page = (tmp_path / "K.html").read_text("utf-8")
    assert all(words in page for words in ("for heavy.mat", "All the plants", "Td "))


def test_margins_name_the_plant_that_is_not_stable(run):
    critical = np.hypot(1, 2 * 1.8366)  # where the phase of exp(-s) / (2 s + 1) is -180 degrees
    status, out, _ = run("margins light.mat heavy.mat 3.5 --delay 1 --json")
    light, heavy = json.loads(out)["members"]
    assert (status, light["stable"]) == (1, False)
    assert heavy["gain_margin"] == pytest.approx(critical / 0.8 / 3.5, rel=1e-4)
    assert "for light.mat, the loop has 2" in run("margins light.mat heavy.mat 3.5 --delay 1")[1]
    assert run("margins light.mat --delay 1,2;3,4 1")[0] == 2


def test_a_controller_in_a_file_is_improved_and_reduced(run):
    relmor.save((1 + 1 / s) / (s / 30 + 1), "mine.mat")
    plants = "light.mat heavy.mat --delay 0.3"
    status, out, _ = run(f"design {plants} --initial mine.mat -o K.mat")
    assert (status, "zeros" in out, relmor.load("K.mat").order <= 2) == (0, True, True)
    status, out, _ = run("reduce-controller --delay 0.3 -r 1 light.mat heavy.mat mine.mat --json")
    summary = json.loads(out)
    assert summary["change"] == max(each["change"] for each in summary["members"]) < 0.05
