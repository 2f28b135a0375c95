"""Figures show what they claim, and tables say on what terms their columns compete."""

import csv

import control
import numpy as np
import pytest
from plants import random_plant

import relmor
from relmor.render.table import Cell, with_best
from relmor.study import accuracy
from relmor.study.experiment import Experiment
from relmor.study.labels import for_figures
from relmor.study.loops import Loops

s = control.tf("s")
pytestmark = pytest.mark.filterwarnings("ignore::relmor.ConvergenceWarning")


@pytest.fixture
def experiment(tmp_path):
    def experiment(plant, **settings):
        relmor.save(plant, tmp_path / "plant.mat")
        return Experiment(tmp_path / "plant.mat", cached=False, progress=False, **settings)

    return experiment


def lag(plant, order):
    return control.tf(1, [1, 2])


def marks(axis):
    return [(line.get_marker(), *line.get_xydata()[0]) for line in axis.lines[1::2]]


def test_a_peak_at_zero_is_reached_if_it_is_near_and_marked_anyway(experiment):
    # The error is 0.01 / (s + 0.001) over about 1 / 2: at 0 it is 10 / 10.501.
    study = experiment(1 / (s + 2) + 0.01 / (s + 0.001), eps=1e-3)
    peak = 20 * np.log10(10 / 10.501)
    (axis,) = accuracy.relative_error_plot(study, [lag], 1).figure.axes
    assert axis.lines[0].get_ydata().max() == pytest.approx(peak, abs=0.5)
    assert marks(axis) == [("<", axis.get_xlim()[0], pytest.approx(peak, abs=0.01))]
    figure = accuracy.relative_error_plot(study, [lag], 1, [1, 50])
    assert figure.figure.axes[0].get_xlim() == pytest.approx((1, 50))
    assert marks(figure.figure.axes[0]) == [("<", 1, pytest.approx(peak, abs=0.01))]
    assert axis.lines[0].get_label().endswith("dB at 0")
    assert figure.files["_curves.csv"].decode().splitlines()[0].split(",")[1].startswith("lag: ")


def test_a_peak_at_infinity_is_marked_and_the_gains_below_eps_are_shaded(experiment):
    def with_feedthrough(plant, order):
        return lag(plant, order) + 0.1

    study = experiment(1 / (s + 2) + 1e-3 / (s + 3), eps=0.01)
    figure = accuracy.relative_error_plot(study, [with_feedthrough], 1, [0.1, 1e3])
    (axis,) = figure.figure.axes
    assert marks(axis) == [(">", pytest.approx(1e3), pytest.approx(20, abs=0.01))]
    assert axis.lines[0].get_label().endswith("peak $+20.0$ dB at ∞")
    (shade,) = axis.collections
    assert shade.get_paths()[0].vertices[:, 0].min() == pytest.approx(100, rel=0.03)
    assert "ε = 0.01" in shade.get_label()
    assert "ε = 0.01" in figure.caption


def test_the_difference_and_the_error_in_the_loop_have_their_true_peaks(experiment):
    study = experiment(plant := random_plant(0, inputs=1, outputs=1))
    difference = plant.to_control() - study.reduced("bt", 4).rom.to_control()
    ((_, _, height),) = marks(accuracy.response_plot(study, ["bt"], 4).figure.axes[-1])
    assert 10 ** (height / 20) == pytest.approx(control.linfnorm(difference)[0], rel=1e-3)
    loops = Loops.design(study, ["bt", "bst"], 6, 1)
    ((_, _, height),) = marks(loops.plot(["bst"]).figure.axes[-1])
    assert 10 ** (height / 20) == pytest.approx(loops.table().rows[1]["measure"].value, rel=1e-3)


def test_a_band_measures_the_same_models_only_there(experiment):
    study = experiment(1 / (s + 2) + 1 / (s + 50), eps=1e-3)
    table = accuracy.error_table(study, [lag], [1], [0, 10])
    omega = np.linspace(0, 10, 5000)
    error = 1 / (1j * omega + 50) / (1 / (1j * omega + 2) + 1e-3)
    expected = np.sqrt(np.trapezoid(abs(error) ** 2, omega) / np.pi)
    assert table.rows[0]["lag"].value == pytest.approx(expected, rel=1e-4)
    assert "from 0 to 10 rad/s" in table.caption


def test_values_that_print_alike_get_the_same_weight():
    cells = {"a": Cell(0.036484), "b": Cell(0.036476), "c": Cell(0.036486), "ours": Cell(0.03)}
    marked = with_best(cells, apart=["ours"])
    assert [key for key in cells if marked[key].is_best] == ["a", "b"]
    assert not with_best({"a": Cell("failed")})["a"].is_best


def test_a_papers_table_sets_ours_apart_and_explains_the_printed_values():
    study = Experiment("fom", eps=1e-2, starts=1, max_steps=5, cached=False, progress=False)
    table = accuracy.error_table(study, ["optimal", "bst"], [15])
    (row,) = csv.DictReader(table.to_csv().splitlines())
    assert [*row] == ["order", "bst", "bst_paper", "optimal", "notes"]
    assert float(row["optimal"]) < float(row["bst"])
    _, head, _, line = table.to_markdown().replace("\n\n", "\n").splitlines()[:4]
    assert head == "| order | BST | paper | *optimal* |"
    assert [cell.count("*") for cell in line.split("|")[1:-1]] == [0, 4, 0, 2]
    assert "It is for ε = 0.001" in table.remarks[-1]


def test_ours_move_to_a_companion_figure_and_a_users_stay():
    names = [[m.name for m in each] for each in for_figures(["bt", "irhmora", "optimal", lag])]
    assert names == [["bt", "irhmora", "lag"], ["irhmora", "optimal"]]
    assert for_figures(["irhmora", lag])[1] == []


def test_only_a_result_that_has_not_converged_is_footnoted_so(experiment):
    plant = random_plant(0, inputs=1, outputs=1)
    for method, steps, is_converged in ("optimal", 200, True), ("irhmora", 1, False):
        study = experiment(plant, eps=1e-3, starts=2, max_steps=steps)
        assert study.reduced(method, 4).converged == is_converged
        assert (
            "not converged" in accuracy.error_table(study, [method], [4]).to_csv()
        ) != is_converged
