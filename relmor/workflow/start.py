"""What the Snakefile needs beside the plan: the start and the end of a run, and rules' fields."""

import atexit
import os
import sys
from collections.abc import Iterator, Mapping
from typing import Any, NoReturn

from filelock import FileLock, Timeout
from snakemake.io import report, touch
from snakemake.settings.types import DeploymentMethod

from relmor.errors import RelmorError
from relmor.workflow.contents import SUFFIXES, Notebook
from relmor.workflow.job_files import SCRATCH, Job
from relmor.workflow.plan import Plan


def planned(workflow: Any, overrides: Mapping[str, Any]) -> Plan:
    """Plan the run, and have it end by saying which examples it could not rerun."""
    try:
        plan = Plan(workflow.basedir, overrides)
    except RelmorError as error:
        _refuse(str(error))
    if workflow.is_main_process:
        # Snakemake's own hooks stay silent when there is nothing to be done.
        atexit.register(print, plan.shortfall(), end="", file=sys.stderr)
    return plan


def begin(plan: Plan) -> None:
    """Claim the working folder before the first job, and end by saying what was replaced.

    Unlike Snakemake's lock, this one goes with its process, so a killed run simply resumes.
    """
    lock = FileLock(SCRATCH / "run.lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        _refuse(
            f"another run is at work in {os.getcwd()}, so this one has changed nothing. "
            "`make experiment CONFIG=...` runs in a folder of its own."
        )
    atexit.register(lock.release)
    atexit.register(lambda: print(plan.replacements(), end="", file=sys.stderr))


def _refuse(reason: str) -> NoReturn:
    print(f"relmor: {reason}", file=sys.stderr)
    sys.exit(2)


def is_whole_study(workflow: Any, plan: Plan) -> bool:
    """Say whether more is asked for than single tables and figures."""
    targets = {os.path.normpath(target) for target in workflow.dag_settings.targets}
    singles = set(map(os.path.normpath, plan.destinations().values()))
    # A cluster's node runs one job, and leaves the order to the main process.
    return workflow.is_main_process and not (targets and targets <= singles)


def publishing(plan: Plan, place: str | None = None) -> dict[str, Any]:
    """Return the inputs of the job that publishes every result, or the one at `place`."""
    publication = plan.publication(place)
    job = Job("publish", f"publish/{place or 'all'}", publication._asdict())
    return {"job": job.file(not publication.is_in_place()), "results": list(publication.files)}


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
            if name.endswith("_companion"):  # drawn and published only if there is a model of ours
                path = touch(path)
            elif suffix in (".csv", ".png"):
                caption = f"docs/captions/{name}.rst"
                labels = {"result": name.replace("_", " "), "kind": kind}
                path = report(path, caption=caption, category=category, labels=labels)
            yield path
