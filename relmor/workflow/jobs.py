"""The commands of the Snakefile's rules: ``python -m relmor.workflow.jobs KIND CORES FILE...``.

Each imports what it needs by itself, because most need little.
"""

import json
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from relmor.errors import RelmorError
from relmor.files import write_text


def _read(path: str) -> Any:
    return json.loads(Path(path).read_text("utf-8"))


def _reduce(job_file: str, output: str) -> None:
    """Fill the cache that the notebooks read, and list the results."""
    from relmor.study.experiment import Experiment

    job = _read(job_file)
    experiment = Experiment(**job["experiment"], results="results", progress=False)
    # The timed models come first: the cache then has them for the other tables.
    records = [(way[0], experiment.timed(*way)) for way in job.get("timed", [])]
    for method, orders in job.get("orders", {}).items():
        records += [(method, experiment.reduced(method, order)) for order in orders]
    rows = [
        {"method": method, "seed": experiment.seed, "eps": experiment.chosen_eps}
        | {"order": record.order, "error": record.error, "converged": record.converged}
        for method, record in records
    ]
    write_text(output, json.dumps(rows, indent=1))


def _notebook(job_file: str, source: str, executed: str) -> None:
    # jsonschema imports this if it can, which takes a second. No notebook's schema uses it.
    sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
    from relmor.workflow.notebooks import run_notebook

    job = _read(job_file)
    run_notebook(source, executed, job["parameters"], job["skip"])


def _collect(output: str, *points: str) -> None:
    from relmor.render.table import Table

    rows = [row for point in points for row in _read(point)]
    write_text(output, Table("", {key: key for key in rows[0]}, rows).to_csv())


def _results_page(job_file: str, output: str) -> None:
    from relmor.workflow.results_page import Result, results_page

    job = _read(job_file)
    results = (Result(*fields) for fields in job["results"])
    write_text(output, results_page(results, Path(job["checkout"])))


def _publish(job_file: str) -> None:
    from relmor.workflow.publish import publish

    publish(**_read(job_file))


_KINDS: dict[str, Callable[..., None]] = {
    "reduce": _reduce,
    "notebook": _notebook,
    "collect": _collect,
    "results_page": _results_page,
    "publish": _publish,
}


def main(kind: str, cores: str, *files: str) -> int:
    """Run one job on at most `cores` cores, and return the exit status."""
    os.environ["RELMOR_CORES"] = cores
    try:
        _KINDS[kind](*files)
    except RelmorError as error:
        print(f"relmor: {error}", file=sys.stderr)
        return 2
    print(f"CPU time: {sum(os.times()[:4]):.1f} s")  # a notebook's kernel included
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
