"""`relmor compare` shows the model that it recommends, and how to get it again."""

import html
import json
import re

import control
import numpy as np
import pytest

import relmor
from relmor.cli import main
from relmor.render import plot
from relmor.study.candidates import FOR_PEAK, candidate
from relmor.study.experiment import Experiment
from relmor.study.page import Choice, headline

LAGS = control.zpk([], [-1, -2, -5, -10, -20], 2000)


@pytest.fixture
def compare(tmp_path, monkeypatch):
    """Return the page's text, and the labels in each of its figures."""
    monkeypatch.chdir(tmp_path)
    relmor.save(LAGS, "lags.npz")
    legends = []
    monkeypatch.setattr(
        plot, "_rendered", lambda figure, _: legends.append([*plot._legend_entries(figure)]) or b""
    )

    def compare(flags):
        line = f"compare lags.npz --methods bt optimal --starts 1 -o page.html {flags}"
        assert main(line.split()) == 0
        return html.unescape((tmp_path / "page.html").read_text("utf-8")), legends

    return compare


def test_where_no_model_is_close_everywhere_the_default_is_the_one_to_take(compare, capsys):
    page, legends = compare("--orders 2 3")
    assert "Take the default model at order 3" in page
    assert all(any(label.startswith("default") for label in labels) for labels in legends)
    capsys.readouterr()
    assert main(["reduce", "lags.npz", "--json", *re.search("--order[^<]*", page)[0].split()]) == 0
    assert f"is {json.loads(capsys.readouterr().out)['peak_in_words']}." in page


def test_the_model_for_the_loop_is_shown_once_it_is_recommended(compare):
    page, legends = compare("--orders 3 --crossover 1")
    assert "Take the model reduced for the loop at order 3" in page
    accuracy = page[page.index("<h2>Accuracy") : page.index("<h2>Loop")]
    assert "<th>for the loop</th>" in accuracy
    assert "<td>for the loop</td>" in accuracy
    assert [any("for the loop" in label for label in labels) for labels in legends] == [True] * 4


def test_the_model_for_the_peak_is_named_in_a_sentence():
    choice = Choice(candidate(FOR_PEAK), 3, "")
    assert headline(choice).startswith("Take the model reduced for the peak at order 3.")


def test_a_measured_response_is_compared_by_its_orders(compare, tmp_path, capsys):
    omega = np.geomspace(0.1, 100, 200)
    H = 2 / (1j * omega + 1) / (1j * omega + 2)
    np.savetxt("frf.csv", np.c_[omega, H.real, H.imag], delimiter=",")
    line = "compare frf.csv --columns rad/s re im --orders 1 2 --starts 1"
    assert main(line.split()) == 0
    assert "order 2" in (tmp_path / "frf_comparison.html").read_text("utf-8")
    assert main(f"{line} --methods bt".split()) == 2
    assert "fit a model first" in capsys.readouterr().err


def test_a_floor_is_not_taken_for_the_same_eps_in_the_cache(tmp_path):
    relmor.save(LAGS, tmp_path / "lags.npz")
    for eps in (0.01, relmor.Floor(0.01)) * 2:
        record = Experiment(tmp_path / "lags.npz", eps=eps, results=tmp_path).reduced("bt", 2)
        assert type(record.eps) is type(eps)
        assert record.error == pytest.approx(relmor.relative_error(LAGS, record.rom, eps).value)
