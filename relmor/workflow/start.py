"""The Snakefile's few lines of set-up."""

import atexit
import sys
from collections.abc import Iterator, Mapping
from typing import Any

from snakemake.io import report
from snakemake.settings.types import DeploymentMethod

from relmor.errors import RelmorError
from relmor.workflow.contents import SUFFIXES, Notebook
from relmor.workflow.plan import Plan
from relmor.workflow.publish import forget_if_changed


def start(checkout: str, overrides: Mapping[str, Any], is_main_process: bool) -> Plan:
    """Plan the run, and have it end by saying which examples it could not rerun."""
    try:
        plan = Plan(checkout, overrides)
    except RelmorError as error:
        print(f"relmor: {error}", file=sys.stderr)
        sys.exit(2)
    if is_main_process:
        forget_if_changed()
        # Snakemake's own hooks stay silent when there is nothing to be done.
        atexit.register(print, plan.shortfall(), end="", file=sys.stderr)
    return plan


def software(workflow: Any) -> tuple[list[str], str]:
    """Return the start of every job's command, and its conda environment.

    With `--use-conda` that is the one made from environment.yml, by its name: of the file,
    Snakemake would give conda a copy that has lost the checkout. Otherwise jobs run in this Python.
    """
    jobs = ["-m", "relmor.workflow.jobs"]
    if DeploymentMethod.CONDA in workflow.deployment_settings.deployment_method:
        return ["python", *jobs], "relmor"
    return [sys.executable, *jobs], "environment.yml"


def results(folder: str, notebook: Notebook, category: str = "{example}") -> Iterator[Any]:
    """Yield a notebook's output files, with captions for those that the report shows."""
    for kind, name in notebook.results():
        for suffix in SUFFIXES[kind]:
            path = f"{folder}/{name}{suffix}"
            if suffix in (".csv", ".png"):
                caption = f"docs/captions/{name}.rst"
                labels = {"result": name.replace("_", " "), "kind": kind}
                path = report(path, caption=caption, category=category, labels=labels)
            yield path
