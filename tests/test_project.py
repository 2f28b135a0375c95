"""The repository's own files stay in step."""

import ast
import graphlib
import json
import re
import tomllib

import pytest
import yaml
from packaging.requirements import Requirement
from plants import ROOT

import relmor
from relmor.study.digests import code_digest
from relmor.workflow.results_page import anchor

LAYERS = ["linalg", "parallel", "systems", "io", "frequency", "plant", "analysis"]
LAYERS += ["control", "search", "paper", "optimal", "measured", "reduction", "loop", "design"]
LAYERS += ["render", "study", "workflow", "cli"]
PATH_OR_TIME = (
    r"(?<![\w./<])/(home|Users|root|tmp|work|var|opt)/|\b[A-Z]:\\|\d:\d\d:\d\d|\d\d:\d\d<| at 0x|\r"
)


def pins():
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    python = {"python_full_version": "3.11.9", "python_version": "3.11"}
    return {
        pin.name: pin
        for pin in map(Requirement, lines)
        if not pin.marker or pin.marker.evaluate(python)
    }


def test_every_dependency_is_pinned_within_its_range():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for group in (project["dependencies"], *project["optional-dependencies"].values()):
        for wanted in map(Requirement, group):
            (pin,) = pins()[wanted.name.lower()].specifier
            assert pin.operator == "=="
            assert pin.version in wanted.specifier


def test_the_conda_environment_has_the_same_pins():
    listed = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"][-1]["pip"]
    assert listed[-2:] == ["-c constraints.txt", "-e .[study]"]
    for wanted in map(Requirement, listed[:-2]):
        assert wanted.specifier == pins()[wanted.name].specifier


def test_every_citation_has_the_librarys_version_and_the_same_facts():
    cff = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    zenodo = json.loads((ROOT / ".zenodo.json").read_text())
    bibtex = (ROOT / "CITATION.bib").read_text()
    assert cff["version"] == zenodo["version"] == relmor.__version__
    assert f"version {relmor.__version__}}}" in bibtex
    assert zenodo["publication_date"] == cff["date-released"].isoformat()
    assert re.search(rf"year += .{cff['date-released'].year}", bibtex)
    assert (zenodo["description"], zenodo["keywords"]) == (cff["abstract"], cff["keywords"])
    for author in cff["references"][0]["authors"]:
        assert "{family-names}, {given-names}".format(**author) in bibtex


def test_the_readmes_example_prints_what_it_says(capsys):
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)
    exec(code, {})
    assert capsys.readouterr().out.strip() == code.rsplit("# ", 1)[1].strip()


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_has_parameters_and_small_outputs_without_paths_or_times(path):
    cells = json.loads(path.read_text("utf-8"))["cells"]
    assert sum("parameters" in cell["metadata"].get("tags", []) for cell in cells) == 1
    assert all(cell["metadata"].keys() <= {"tags"} for cell in cells)  # where timestamps go
    assert path.stat().st_size < 600_000
    code = [cell for cell in cells if cell["cell_type"] == "code"]
    counts = [cell["execution_count"] for cell in code]
    assert counts == [*range(1, len(code) + 1)], "run `make notebooks`"
    outputs = [output for cell in code for output in cell["outputs"]]
    assert outputs
    for output in outputs:
        assert output["output_type"] != "error"
        shown = {"text/plain": output.get("text", ""), **output.get("data", {})}
        text = "".join("".join(shown[kind]) for kind in shown if kind.startswith("text/"))
        assert not re.search(PATH_OR_TIME, text)


def headings(page):
    prose = re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.S | re.M)
    return {anchor(heading) for heading in re.findall(r"^#+ (.*)", prose, re.M)}


def test_links_in_the_docs_lead_to_files_and_headings_that_exist():
    broken = []
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md"), ROOT / "data/README.md"):
        for file, name in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", page.read_text("utf-8")):
            target = page.parent / file if file else page
            if not target.exists() or (
                name and file[-3:] in ("", ".md") and name not in headings(target)
            ):
                broken.append(f"{page.name}: {file}#{name}")
    assert not broken


def test_every_folder_is_a_layer():
    assert {path.parent.name for path in ROOT.glob("relmor/*/__init__.py")} == set(LAYERS)


def test_the_code_digest_refuses_a_missing_folder():
    with pytest.raises(FileNotFoundError, match="renamed"):
        code_digest("linalg", "renamed")


def import_graph(package):
    """Map each module to those it imports: anywhere in its code, and by a name in a string."""
    trees = {
        ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        ): (list(ast.walk(ast.parse(path.read_bytes()))))
        for path in package.rglob("*.py")
    }
    words = {
        module: {node.value for node in nodes if isinstance(node, ast.Constant)}
        for module, nodes in trees.items()
    }
    graph = {}
    for module, nodes in trees.items():
        names, prefixes = {word for word in words[module] if "." in str(word)}, []
        for node in nodes:
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{module} has a relative import"
                parts = (f"{node.module}.{alias.name}" for alias in node.names)
                names |= {part if part in trees else node.module for part in parts}
            elif isinstance(node, ast.JoinedStr) and node.values:
                prefixes += [node.values[0].value] * isinstance(node.values[0], ast.Constant)
        # f"relmor.paper.{name}" takes its name from the words of this module or its imports.
        endings = words[module].union(*(words[name] for name in names & trees.keys()))
        names |= {f"{prefix}{ending}" for prefix in prefixes for ending in endings}
        graph[module] = (names & trees.keys()) - {module}
    return graph


@pytest.fixture(scope="module")
def imports():
    return import_graph(ROOT / "relmor")


def test_imports_point_one_way(imports):
    def floor(module):
        folder = [*module.split("."), ""][1]
        return LAYERS.index(folder) if folder in LAYERS else -1

    layered = imports.keys() - {"relmor", "relmor.moved"}
    upward = [(a, b) for a in layered for b in imports[a] if floor(b) > floor(a)]
    assert not upward


def test_no_modules_import_each_other_in_a_circle(imports):
    assert "relmor.paper.irhmora" in imports["relmor.reduction.catalogue"]
    graphlib.TopologicalSorter(imports).prepare()  # a CycleError names the circle


@pytest.mark.parametrize(
    "code", ["from p import a", "import p.a", "import_module('p.a')", "load(f'p.{x}', x='a')"]
)
def test_a_circle_is_found_however_it_is_closed(tmp_path, code):
    (tmp_path / "p").mkdir()
    (tmp_path / "p/a.py").write_text("from p.b import late")
    (tmp_path / "p/b.py").write_text(f"def late():\n    {code}")
    assert import_graph(tmp_path / "p") == {"p.a": {"p.b"}, "p.b": {"p.a"}}
