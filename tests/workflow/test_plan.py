"""What a configuration plans, and what publishing it does. No job's command is run."""

import hashlib
import json
import re
import shutil
from pathlib import Path

import pytest
from plants import ROOT

from relmor.workflow import experiment
from relmor.workflow.contents import FILTER, NOTEBOOKS
from relmor.workflow.job_files import RECORDS, Job
from relmor.workflow.plan import Plan
from relmor.workflow.publish import published_settings
from relmor.workflow.results_page import results_page

CLEAN = "eps: 1e-3\norders: [5, 10]\nexamples:\n  fom:\n    crossover: 2.5\n"


@pytest.fixture
def planned(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def plan(text=CLEAN, checkout=ROOT, **overrides):
        (tmp_path / "config.yaml").write_text(text)
        return Plan(checkout, overrides)

    return plan


def is_stale(job):
    return RECORDS not in Path(job.file()).parents


def publish(plan, place=None, text="content"):
    publication = plan.publication(place)
    for source in map(Path, publication.files):
        source.parent.mkdir(parents=True, exist_ok=True)
        source.write_text(text)
    publication.carry_out()
    return publication


@pytest.mark.parametrize(
    ("change", "affected"),
    [
        ({}, set()),
        ({"seed": 1}, {"reduce", "accuracy", "loop_shaping", "time_tsia_direct"}),
        ({"examples": {"fom": {"crossover": 3, "timing_order": 5}}}, {"loop_shaping"}),
        ({"orders": [4, 10]}, {"reduce", "accuracy"}),
    ],
)
def test_a_setting_touches_only_the_jobs_that_depend_on_it(planned, change, affected):
    def jobs(**overrides):
        plan = planned(CLEAN + "    timing_order: 5\n", **overrides)
        yield from (plan.notebook("fom", name) for name in ("accuracy", "loop_shaping"))
        yield from (plan.stopwatch("fom", *way) for way in (("bt", "dense"), ("tsia", "direct")))
        yield plan.reduction("fom")

    for job in jobs():
        job.record()
    assert {Path(job.name).name for job in jobs(**change) if is_stale(job)} == affected


@pytest.mark.parametrize(
    ("line", "stem"), [("shift: 0.5", "fom_shifted_"), ("inputs: [1]", "fom_selected_")]
)
def test_a_changed_model_does_not_take_the_papers_numbers(planned, line, stem):
    assert "tables/table3.csv" in planned().destinations().values()
    results = planned(f"{CLEAN}    {line}\n").fresh()
    assert {result.stem.startswith(stem) for result in results if result.example} == {True}


def test_variables_and_signals_reach_every_job_and_names_stay_text(planned):
    plan = planned(CLEAN + "    var: {A: no, B: B2, C: B', E: }\n    outputs: [1, 3]\n")
    selection = {"var": {"A": "no", "B": "B2", "C": "B'", "E": None}, "outputs": [1, 3]}
    assert plan.notebook("fom", "accuracy").arguments["parameters"]["selection"] == selection
    assert selection.items() <= plan.reduction("fom").arguments["experiment"].items()


EVERYTHING = CLEAN + "".join(
    f"    {line}\n"
    for line in ("search: true", "timing_order: 5", "peak_orders: [4]", "loop_orders: [4]")
)
EVERYTHING += "    loop_seeds: [0]\n    protocol_orders: [4]\n    convention_orders: [4]\n"
EVERYTHING += "    controller_states: [6]\n    pre: [[1], [1, 0]]\n"
EVERYTHING += "    error_band: [0, 10]\nfilter: {taps: 63, order: 4}\n"


def test_each_notebook_declares_the_parameters_that_it_is_given(planned):
    plan = planned(EVERYTHING)
    jobs = [(notebook.file, plan.notebook("fom", name)) for name, notebook in NOTEBOOKS.items()]
    for file, job in [*jobs, (FILTER.file, plan.filtering())]:
        cells = json.loads((ROOT / "notebooks" / file).read_text("utf-8"))["cells"]
        (cell,) = [cell for cell in cells if "parameters" in cell["metadata"].get("tags", [])]
        declared = {line.split(" = ")[0] for line in cell["source"]}
        assert job.arguments["parameters"].keys() <= declared


def test_the_results_page_is_the_same_from_fresh_and_from_committed_files(planned):
    plan = planned(EVERYTHING)
    for files in plan.destinations().items():
        for path in map(Path, files):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(f"content of {Path(files[1]).name}")
    page = results_page(plan.fresh(), ROOT)
    without = planned(examples={"absent": {"model": "absent.mat"}})
    assert results_page(without.results(), ROOT) == page
    headings = [line for line in page.splitlines() if line.startswith("#")]
    numbered = ["### Table 3", "### Figure 4", "### Figure 5", "### Figure 6", "### Table 4"]
    assert headings[2:8] == [*numbered, "## Beyond the paper"]
    assert "(#the-artificial-system-fom)**: [Table 3](#table-3) · [Figure 4](#figure-4)" in page
    folders = {kind: results_page(plan.fresh(), ROOT, f"{kind}s") for kind in ("table", "figure")}
    assert re.findall("^### (.*)", folders["figure"], re.M)[:3] == [f"Figure {k}" for k in "456"]
    for result in plan.fresh():
        shown = f"content of {result.stem}.md" if result.kind == "table" else f"{result.place}.png"
        assert page.count(shown) == 1
        assert [kind for kind in folders if shown in folders[kind]] == [result.kind]


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_the_cells_that_a_job_runs_make_just_its_results(planned, name):
    notebook, skip = (
        NOTEBOOKS[name],
        set(planned(EVERYTHING).notebook("fom", name).arguments["skip"]),
    )
    cells = json.loads((ROOT / "notebooks" / notebook.file).read_text("utf-8"))["cells"]
    run = [cell for cell in cells if skip.isdisjoint(cell["metadata"].get("tags", []))]
    kept = re.findall(r'keep\(\s*"(\w+)"', "".join(line for cell in run for line in cell["source"]))
    assert sorted(kept) == sorted(result for _, result in notebook.results())


def test_an_experiment_plans_only_what_it_needs(planned):
    assert {"tables/theory.csv", "docs/reproduction.md"} <= {*planned().published().values()}
    places = planned(file="config.yaml", methods=["bt", "irhmora"]).published().values()
    assert {"tables/README.md", "figures/README.md", "figures/figure6.png"} <= {*places}
    assert not re.search("theory|reproduction|companion", " ".join(places))
    places = planned(file="config.yaml").published().values()
    assert {"docs/reproduction.md", "figures/fom_loop_companion.png"} <= {*places}


def test_provenance_has_checksums_of_the_library_and_of_each_own_method(planned):
    Path("mine.py").write_text("def cut(plant, order): ...")
    publish(planned(methods=["mine.py:cut"]))
    library = b"".join(Path(n).read_bytes() for n in sorted(map(str, ROOT.glob("relmor/**/*.py"))))
    assert json.loads(Path("tables/provenance.json").read_text())["fom"]["code"] == {
        "relmor": hashlib.sha256(library).hexdigest(),
        "mine.py": hashlib.sha256(Path("mine.py").read_bytes()).hexdigest(),
    }


def test_the_core_is_the_notebooks_of_the_first_release(planned):
    plan = planned((ROOT / "tests/release/config.yaml").read_text(), for_loop="false")
    assert plan.examples["fom"].notebooks == ["accuracy", "loop_shaping", "search"]
    assert plan.notebook("fom", "loop_shaping").arguments["parameters"]["for_loop"] is False
    assert not plan.filter


def test_another_plan_cannot_change_a_jobs_record(planned):
    sweep = "sweep: {example: fom, method: bt, order: %d, seeds: [0], eps: [1]}\n"
    file = planned(CLEAN + sweep % 8).sweep_point("0", "1").file()
    Job.read(file).record()
    record = planned(CLEAN + sweep % 8).sweep_point("0", "1").file()
    assert is_stale(planned(CLEAN + sweep % 4).sweep_point("0", "1"))
    assert Job.read(record).arguments["orders"] == {"bt": [8]}


def test_only_the_code_that_a_job_runs_makes_it_rerun(planned, tmp_path):
    shutil.copytree(ROOT / "notebooks", tmp_path / "notebooks")
    path = tmp_path / "notebooks" / NOTEBOOKS["accuracy"].file
    plan = planned(checkout=tmp_path)
    plan.notebook("fom", "accuracy").record()
    notebook = json.loads(path.read_text("utf-8"))
    for cell in notebook["cells"]:
        cell.update(outputs=[{"output_type": "stream", "text": "new"}], execution_count=99)
        if cell["cell_type"] == "markdown" or "worked-case" in cell["metadata"].get("tags", []):
            cell["source"] = ["reworded"]
    path.write_text(json.dumps(notebook))
    assert not is_stale(plan.notebook("fom", "accuracy"))
    notebook["cells"].append({"cell_type": "code", "metadata": {}, "source": ["1 + 1"]})
    path.write_text(json.dumps(notebook))
    assert is_stale(plan.notebook("fom", "accuracy"))


def test_a_run_names_what_it_replaced_and_what_lags_behind(planned):
    first = planned()
    publish(first)
    assert first.replacements() == ""
    second = planned("eps: 1e-2\norders: [5, 10]\nexamples: {fom: }")
    publish(second)
    replaced, left = second.replacements().split("Left as they were")
    assert re.search(r"tables/table3, .*figures/figure4.*: eps 0.001 -> 0.01\n", replaced)
    assert "table4" not in replaced
    assert "tables/table4, figures/figure6, figures/fom_loop_companion: eps 0.001 -> 0.01" in left
    judged = second.reproduction().arguments["parameters"]
    assert judged["tables"]["table4"] == "tables/table4.csv"
    assert [judged["settings"][stem]["eps"] for stem in ("table3", "table4")] == [0.01, 0.001]


def test_a_users_code_is_among_the_dependencies_of_the_jobs_that_run_it(planned):
    sweep = "sweep: {example: fom, method: mine.py:cut, order: 4, seeds: [0], eps: [1]}\n"

    def jobs(code):
        Path("mine.py").write_text(f"def cut(plant, order):\n    return {code}\n")
        plan = planned(EVERYTHING + sweep, methods=["bt", "mine.py:cut"])
        yield from (plan.notebook("fom", name) for name in ("accuracy", "peak"))
        yield from (plan.reduction("fom"), plan.stopwatch("fom", "bt", "dense"))
        yield plan.sweep_point("0", "1")

    for job in jobs("plant"):
        job.record()
    assert not any(map(is_stale, jobs("plant")))
    stale = [job.name for job in jobs("None") if is_stale(job)]
    assert stale == ["fom/accuracy", "fom/reduce", "sweep_seed0_eps1"]


def test_a_single_target_publishes_its_own_formats_and_no_more(planned):
    publish(planned())
    publish(planned(eps=0.5), "figures/figure4.png", text="new")
    changed = {path.name for path in Path().glob("[dtf]*/*") if path.read_text() == "new"}
    assert {"figure4.png", "figure4.pdf"} <= changed
    assert all(name.startswith("figure4") for name in changed)
    settings = published_settings()
    assert [place for place in settings if settings[place].get("eps") == 0.5] == ["figures/figure4"]


def test_an_edited_or_deleted_result_is_published_again(planned):
    publication = publish(planned())
    assert publication.is_in_place()
    for damage in (lambda path: path.write_text("edited"), Path.unlink):
        damage(Path("tables/table3.csv"))
        assert not publication.is_in_place()
        publication.carry_out()
    assert publication.is_in_place()


def test_an_experiments_pages_link_to_its_results_and_to_the_checkouts_manual(planned):
    links = ["../tables/table3.md", "reproduction.md#x", "study.md", "../notebooks/01_theory.ipynb"]
    publish(planned(), text=" ".join(f"[text]({link})" for link in links))
    found = re.findall(r"\((.*?)\)", Path("docs/results.md").read_text())
    assert found[:2] == links[:2]
    assert [Path("docs", link.replace("%20", " ")).resolve() for link in found[2:]] == [
        (ROOT / "docs" / link).resolve() for link in links[2:]
    ]


def test_no_two_experiments_share_a_folder():
    names = ["one.yaml", "one.yml", "old/one.yaml", "one!.yaml", "../one.yaml"]
    folders = [experiment.folder_of(Path(name)) for name in names]
    assert folders[0] == Path("results/experiments/one")
    assert {folder.parent for folder in folders} == {folders[0].parent}
    assert len(set(folders)) == len(names)


@pytest.mark.parametrize("config", ["", "absent.yaml", "config.yaml"])
def test_a_refused_experiment_leaves_no_folder(planned, capsys, config):
    Path("config.yaml").write_text("oders: [4]")
    assert experiment.main(config) == 2
    assert capsys.readouterr().err.startswith("relmor: ")
    assert not Path("results").exists()
