"""Renewing the outputs of the committed notebooks: ``python -m relmor.workflow.renew [FILE...]``.

Each runs whole, with its own defaults and the study's cache. A second run gives the same bytes.
"""

import os
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import nbformat
from nbformat import NotebookNode
from papermill.exceptions import PapermillExecutionError

from relmor.files import write_text
from relmor.io.benchmarks import ModelUnavailable
from relmor.parallel.threads import core_count
from relmor.study.paper import CHECKOUT
from relmor.workflow.job_files import has_tag
from relmor.workflow.notebooks import execute

# A warning begins with the file and the line that it came from, and ends with that line's code.
_WARNING = re.compile(r"^\S.*:\d+: (\w*Warning: .*\n)(?:  .*\n)?", re.MULTILINE)
# A progress bar redraws its line after a carriage return. An inner one steps down and up again.
_BAR = re.compile(r"\r[^\n]*\r")
_INNER_BAR = re.compile(r"\n\r[^\r\n]*\x1b\[A")


def renew(path: Path) -> str:
    """Run a notebook in its folder, save it with its outputs, and say how that went."""
    notebook = nbformat.read(path, as_version=4)
    try:
        executed = execute(notebook, {}, folder=path.parent)
    except PapermillExecutionError as error:
        if error.ename == ModelUnavailable.__name__:
            return f"skipped, because {error.evalue}"
        return f"failed in cell {error.exec_count}: {error.ename}: {error.evalue}"
    for cell, done in zip(notebook.cells, executed.cells, strict=True):
        if cell.cell_type == "code":
            cell.execution_count = done.execution_count
            cell.outputs = [] if has_tag(cell, ["timed"]) else tidied(done.outputs)
    write_text(path, nbformat.writes(notebook) + "\n")
    return "renewed"


def tidied(outputs: list[NotebookNode]) -> list[NotebookNode]:
    """Return a cell's outputs without progress bars and this machine's folders."""
    joined: list[NotebookNode] = []
    for output in outputs:
        # Where the kernel cuts a stream into messages is a matter of timing.
        if joined and "name" in output and output.name == joined[-1].get("name"):
            joined[-1].text += output.text
        else:
            joined.append(output)
    for output in joined:
        if "text" in output:
            text = _BAR.sub("", _INNER_BAR.sub("", output.text))
            output.text = _without_folders(_WARNING.sub(r"\1", text))
        for kind, content in output.get("data", {}).items():
            if kind.startswith("text/"):
                output.data[kind] = _without_folders(content)
    return [output for output in joined if output.get("text", "a picture or a value").strip()]


def _without_folders(text: str) -> str:
    return text.replace(f"{CHECKOUT}{os.sep}", "").replace(f"{Path.home()}{os.sep}", f"~{os.sep}")


def main(*files: str) -> int:
    """Renew these notebooks, or all, side by side; return the exit status."""
    paths = [Path(file).resolve() for file in files] or sorted(CHECKOUT.glob("notebooks/*.ipynb"))
    workers = min(core_count(), len(paths))
    has_failed = False
    os.environ["RELMOR_CORES"] = str(core_count() // workers)
    os.environ.pop("MPLBACKEND", None)  # with any other than the kernel's, figures are not shown
    with ProcessPoolExecutor(workers) as pool:
        for path, outcome in zip(paths, pool.map(renew, paths), strict=True):
            print(f"{path.name}: {outcome}", flush=True)
            has_failed |= outcome.startswith("failed")
    return int(has_failed)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
