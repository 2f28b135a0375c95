"""The command of the Snakefile's rules: ``python -m relmor.workflow.jobs CORES JOB OUTPUT``.

Each kind of job imports what it needs by itself, because most need little.
"""

import json
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from relmor.errors import RelmorError
from relmor.files import write_text
from relmor.workflow.job_files import Job


def _reduce(
    output: str,
    experiment: Mapping[str, Any],
    timed: Sequence[tuple[str, str, int]] = (),
    orders: Mapping[str, Sequence[int]] | None = None,
) -> None:
    """Fill the cache that the notebooks read, and list the results."""
    from relmor.study.candidates import candidate
    from relmor.study.experiment import Experiment
    from relmor.study.record import MethodFailed

    run = Experiment(**experiment, progress=False)
    rows = []
    # The timed models come first: the cache then has them for the other tables.
    untimed = [(method, "", order) for method, each in (orders or {}).items() for order in each]
    for method, solver, order in [*timed, *untimed]:
        try:
            record = run.timed(method, solver, order) if solver else run.reduced(method, order)
            outcome: dict[str, Any] = {"error": record.error, "converged": record.converged}
        except MethodFailed as failure:
            outcome = {"error": str(failure), "converged": False}
        settings = {"seed": run.seed, "eps": run.chosen_eps, "order": order}
        rows.append({"method": candidate(method).name, **settings, **outcome})
    write_text(output, json.dumps(rows, indent=1))


def _notebook(output: str, source: str, parameters: Mapping[str, Any], skip: Sequence[str]) -> None:
    from relmor.workflow.notebooks import run_notebook

    run_notebook(source, output, parameters, skip)


def _collect(output: str, points: Sequence[str]) -> None:
    from relmor.render.table import Table

    rows = [row for point in points for row in json.loads(Path(point).read_text("utf-8"))]
    write_text(output, Table("", {key: key for key in rows[0]}, rows).to_csv())


def _page(output: str, results: Sequence[Sequence[str]], checkout: str, **which: Any) -> None:
    from relmor.workflow.results_page import Result, results_page

    shown = [Result(*fields) for fields in results]
    write_text(output, results_page(shown, Path(checkout), **which))


def _publish(output: str, **fields: Any) -> None:
    from relmor.workflow.publish import Publication

    publication = Publication(**fields)
    publication.carry_out()
    if output not in publication.files.values():
        write_text(output, json.dumps(publication.files, indent=1))


_KINDS: dict[str, Callable[..., None]] = {
    "reduce": _reduce,
    "notebook": _notebook,
    "collect": _collect,
    "page": _page,
    "publish": _publish,
}


def main(cores: str, job_file: str, output: str) -> int:
    """Run one job on at most `cores` cores, and return the exit status."""
    os.environ["RELMOR_CORES"] = cores
    job = Job.read(job_file)
    job.record()
    try:
        _KINDS[job.kind](output, **job.arguments)
    except RelmorError as error:
        print(f"relmor: {error}", file=sys.stderr)
        return 2
    print(f"CPU time: {sum(os.times()[:4]):.1f} s")  # a notebook's kernel included
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
