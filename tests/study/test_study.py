import csv
import io
import re
import shutil
import subprocess
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.text import Text
from plants import random_plant

import relmor
from relmor.parallel.threads import core_count
from relmor.render.plot import Plot, drawing
from relmor.render.table import Cell, Table
from relmor.study import accuracy, paper, record
from relmor.study.claims import CLAIMS, Evidence, verdict
from relmor.study.curves import responses
from relmor.study.digests import _without_prose, code_digest
from relmor.study.experiment import Experiment
from relmor.study.labels import look
from relmor.study.loops import NO_DESIGN, UNSTABLE, Loops
from relmor.study.overview import Overview
from relmor.study.record import Record
from relmor.study.reproduction import reproduction_page
from relmor.workflow.verify import differences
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


def test_latex_keeps_a_footnote_out_of_the_power_of_ten():
    table = Table("t", {"a": "A", "b": "B"}, [{"a": Cell(2e-12, ("round-off",)), "b": "1e-05"}])
    assert r"$2.000\cdot10^{-12}$$^{(a)}$ & $1\cdot10^{-5}$" in table.to_latex()


def test_latex_sets_a_caption_as_mathematics_and_labels_each_plants_table(tmp_path):
    caption = "a_b: ‖(Hr + εI)⁻¹ (H − Hr)‖₂ of σ$, with ε = 1e-05 and 5/s."
    Experiment("fom", output=tmp_path).keep("errors", Table(caption, {"a": "A"}, [{"a": 1}]))
    assert (tmp_path / "errors.tex").read_text().splitlines()[2:4] == [
        r"\caption{a\_b: $\|(H_r + \varepsilon I)^{-1} (H - H_r)\|_{\mathcal{H}_2}$ of $\sigma$\$, "
        r"with $\varepsilon = 1\cdot10^{-5}$ and $5/s$.}",
        r"\label{tab:fom_errors}\smallskip",
    ]


def test_a_figure_also_comes_for_a_papers_column_and_as_its_curves(render):
    render()
    plot = Plot("A title")
    with drawing(plot) as (axis,):
        axis.plot([1, 2], [3, 4], **look("optimal"))
        axis.axhline(5, label="=limit")
        axis.set(xlim=(0, 3), xlabel="$\\omega$", ylabel="gain")
    lines = ["omega,optimal: gain,omega,'=limit: gain", "1,3,0,5", "2,4,3,5"]
    assert plot.files["_curves.csv"].decode().splitlines() == lines
    width = re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", plot.files["_paper.pdf"])[1]
    assert float(width) / 72 * 2.54 == pytest.approx(8)
    shown = [text.get_text() for text in plot.figure.findobj(Text) if text.get_visible()]
    assert "optimal" in shown
    assert not any("title" in text or "paper" in text for text in shown)


def test_both_singular_values_of_a_loop_have_their_target(tmp_path):
    relmor.save(random_plant(0, inputs=2, outputs=2), tmp_path / "plant.mat")
    loops = Loops.design(Experiment(tmp_path / "plant.mat", cached=False), ["bst"], 6, 1)
    assert [axis.lines[0].get_label() for axis in loops.plot().figure.axes[:2]] == [
        "target 1/s"
    ] * 2


def test_the_papers_values_stand_only_beside_its_own_model():
    assert Experiment("fom").reported("error", 20, "bst") == "9.058e-4"
    assert Experiment("fom", shift=0.1).reported("error", 20, "bst") is None
    assert Experiment("elsewhere/fom.mat", name="fom").reported("error", 20, "bst") is None
    assert [paper.stem("bips", r) for r in ("timing", "response")] == ["table6", "bips_response"]


def test_the_cache_is_reused_until_the_model_or_a_setting_changes(tmp_path, monkeypatch):
    model, computed, compute = tmp_path / "plant.mat", [], Record.compute
    monkeypatch.setattr(
        Record, "compute", lambda *a, **k: computed.append(a[2].name) or compute(*a, **k)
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


def test_timing_counts_cpu_time_on_one_core_and_fills_the_cache(tmp_path, monkeypatch):
    relmor.save(random_plant(0), tmp_path / "plant.mat")
    cores, clock = [], iter([10.0, 12.5])

    def reduce(*arguments, **options):
        cores.append(core_count())
        return relmor.reduce(*arguments, **options)

    monkeypatch.setenv("RELMOR_CORES", "4")
    monkeypatch.setattr(record, "reduce", reduce)
    monkeypatch.setattr(record, "time", SimpleNamespace(process_time=lambda: next(clock)))
    experiment = Experiment(tmp_path / "plant.mat", results=tmp_path)
    assert experiment.timed("bt", "auto", 4).seconds == 2.5
    assert experiment.reduced("bt", 4).error > 0
    assert (cores, core_count()) == ([1], 4)


def test_every_method_is_measured_in_the_norm_and_band_of_the_options(tmp_path):
    plant, criterion = random_plant(0), {"norm": "hinf", "band": (0.5, 2)}
    relmor.save(plant, tmp_path / "plant.mat")
    experiment = Experiment(tmp_path / "plant.mat", cached=False, inputs=[2], options=criterion)
    found, chosen = experiment.reduced("bt", 4), plant.select(inputs=[1])
    assert found.error == relmor.relative_error(chosen, found.rom, **criterion).value
    assert "‖∞ from 0.5 to 2 rad/s" in accuracy.error_table(experiment, ["bt"], [4]).caption


def test_a_filter_is_compared_and_plotted_without_its_leading_silence(tmp_path):
    np.savetxt(tmp_path / "taps.csv", np.r_[np.zeros(5), 0.5 ** np.arange(40)])
    experiment = Experiment(tmp_path / "taps.csv", dt=1e-3, results=tmp_path)
    experiment.reduced("bt", 1)
    found = Experiment(tmp_path / "taps.csv", dt=1e-3, results=tmp_path).reduced("bt", 1)
    omega, H, reduced = responses(experiment.plant, {"bt": found}, found.eps)
    z = np.exp(1e-3j * omega)
    assert (found.delay, omega.max()) == (5, pytest.approx(1e3 * np.pi, rel=0.01))
    assert max(found.error, found.peak.value) < 1e-9
    for response in (H, reduced["bt"]):
        assert response.ravel() == pytest.approx(z**-4 / (z - 0.5))
    assert accuracy.relative_error_plot(experiment, ["bt"], 1).png


def test_a_very_long_filter_is_described_without_balancing_it():
    overview = Overview.of(relmor.System.from_taps(0.999 ** np.arange(9000)))
    assert overview.numbers["peak_gain"] == pytest.approx(1000, rel=1e-3)
    assert (overview.hankel, overview.facts["stability"][:6]) == ([], "stable")


def wide_table():
    keys = [f"{method}{suffix}" for method in "abcde" for suffix in ("", "_paper")]
    columns = {"order": "order"} | dict.fromkeys(keys, "a rather long heading")
    cell = Cell(1.234e-12, ("round-off", "not converged"), is_best=True)
    return Table("ε", columns, [{"order": k} | dict.fromkeys(keys, cell) for k in range(6)])


def test_a_wide_latex_table_is_split_between_methods():
    alignments = re.findall(r"begin\{tabular\}\{(r+)\}", wide_table().to_latex())
    assert list(map(len, alignments)) == [3] * 5  # the order, a method and the paper's value


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_finds_that_a_wide_table_fits_the_page(tmp_path):
    preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    headings = {"a": "measured, ε = 1e-05 to ‖Δmul‖₂", "b": "$a_σ & a #long {name}%"}
    tables = wide_table().to_latex() + Table("", headings, [{"a": "*", "b": "[λ"}]).to_latex()
    (tmp_path / "t.tex").write_text(preamble + tables + r"\end{document}")
    command = ["pdflatex", "-interaction=nonstopmode", "t.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert "Overfull" not in log
    assert "too large" not in log


def test_the_reproduction_page_says_how_much_table_2_depends_on_the_start(tmp_path):
    cells = [0.4, Cell(2.9, ("known roughly", UNSTABLE)), Cell(NO_DESIGN, ("refused",))]
    rows = [{"seed": seed, "irhmora": cell} for seed, cell in enumerate(cells)]
    Table("", {"seed": "", "irhmora": ""}, rows).save(tmp_path / "t")
    page = reproduction_page(Evidence({"beam_starts": tmp_path / "t.csv"}))
    assert "| IRHMORA | 0.4 | 2.9 | 1 of 2 |" in page


@pytest.mark.parametrize(
    ("table", "named"),
    [("errors", "irhmora"), ("measures", "optimal_loop"), ("peaks", "optimal_peak")],
)
def test_on_another_machine_a_search_answers_only_for_what_it_minimises(tmp_path, table, named):
    for folder, values in ("old", "1,1,1"), ("new", "2,2,2"):
        (tmp_path / folder).mkdir()
        text = f"order,irhmora,optimal_loop,optimal_peak\n4,{values}\n"
        (tmp_path / folder / f"fom_{table}.csv").write_text(text)
    (fault,) = differences(tmp_path / "old", tmp_path / "new")
    assert f"order 4, {named}:" in fault


def test_only_a_change_of_code_changes_its_digest(tmp_path):
    texts = ['"""Old."""\nx = 1\n', '"""New."""\nx = 1  # why\n', '"""Old."""\nx = 2\n']
    for k, text in enumerate(texts):
        (tmp_path / f"{k}.py").write_text(text)
    old, reworded, changed = (_without_prose(tmp_path / f"{k}.py") for k in range(3))
    assert old == reworded != changed


def test_a_remembered_digest_follows_the_code(tmp_path, monkeypatch):
    monkeypatch.setattr("relmor.study.digests._MEMO", tmp_path / "memo")
    source, digests = tmp_path / "part.py", []
    for text in ("x = 1\n", "x = 2\n", "x = 1\n"):
        source.write_text(text)
        digests.append(code_digest.__wrapped__(str(source)))
    assert digests[0] == digests[2] == code_digest(str(source)) != digests[1]
    assert len([*(tmp_path / "memo").iterdir()]) == 2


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
