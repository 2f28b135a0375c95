"""The commands of the Snakefile's rules: ``python -m relmor.workflow.jobs KIND JOB FILE...``."""

import json
import sys
from pathlib import Path
from typing import Any

from relmor.errors import RelmorError
from relmor.files import write_text
from relmor.render.table import Table
from relmor.study.experiment import Experiment
from relmor.workflow.publish import publish


def _reduce(job: dict[str, Any], output: str) -> None:
    """Fill the cache that the notebooks read, and list the results."""
    experiment = Experiment(**job["experiment"], results="results", progress=False)
    if "solver" in job:
        records = [experiment.timed(job["method"], job["solver"], job["order"])]
    else:
        records = [experiment.reduced(job["method"], order) for order in job["orders"]]
    settings = {"method": job["method"], "seed": experiment.seed, "eps": experiment.chosen_eps}
    rows = [
        settings | {"order": record.order, "error": record.error, "converged": record.converged}
        for record in records
    ]
    write_text(output, json.dumps(rows, indent=1))


def _notebook(job: dict[str, Any], source: str, executed: str) -> None:
    from relmor.workflow.notebooks import run_notebook  # slow, and most jobs do without

    run_notebook(source, executed, job["parameters"])


def _collect(job: dict[str, Any], output: str, *points: str) -> None:
    rows = [row for point in points for row in json.loads(Path(point).read_text())]
    write_text(output, Table("", {key: key for key in rows[0]}, rows).to_csv())


def _publish(job: dict[str, Any]) -> None:
    publish(job["files"], job["examples"])


if __name__ == "__main__":
    kinds: dict[str, Any] = {
        "reduce": _reduce,
        "notebook": _notebook,
        "collect": _collect,
        "publish": _publish,
    }
    try:
        kinds[sys.argv[1]](json.loads(sys.argv[2]), *sys.argv[3:])
    except RelmorError as error:
        print(f"relmor: {error}", file=sys.stderr)
        sys.exit(2)
