"""How long each method takes: Table 6."""

from collections.abc import Sequence

from relmor.render.table import Cell, Table
from relmor.study.accuracy import footnotes
from relmor.study.experiment import Experiment
from relmor.study.labels import LABELS, beyond_paper
from relmor.study.machine import describe_machine
from relmor.study.paper import ways_to_time
from relmor.study.record import Record


def timing_table(
    experiment: Experiment, methods: Sequence[str], order: int, as_published: bool = True
) -> Table:
    """Time each method as the paper ran it, and as relmor runs it by default."""
    rows = []
    for method, solver in experiment.each(ways_to_time(methods, as_published), "timing"):
        record = timed(experiment, method, solver, order)
        printed = experiment.reported("seconds", order, method) if solver != "auto" else None
        rows.append(
            {
                "method": method,
                "solver": solver,
                "runs": len(record.attempts) or None,
                "seconds": f"{record.seconds:.1f}"
                if record.seconds > 1
                else f"{record.seconds:.2f}",
                "seconds_paper": printed,
                "error": Cell(record.error, footnotes(record)),
            }
        )
    columns = {
        "method": "method",
        "solver": "solver",
        "runs": "runs",
        "seconds": "time (s)",
        "seconds_paper": "paper",
        "error": "relative error",
    }
    remarks = [
        "Dense and direct are the paper's ways: Schur decompositions, and one start with sparse "
        "solves on the full model. Auto works on a low-rank surrogate if the plant is large. Each "
        "time includes all factorisations.",
        *beyond_paper(methods),
        f"Machine: {describe_machine()}.",
    ]
    caption = f"{experiment.title}: time to reduce to order {order}."
    return Table(caption, columns, rows, remarks, LABELS)


def timed(experiment: Experiment, method: str, solver: str, order: int) -> Record:
    """Return a reduction that shared no work with any other."""
    once = {"starts": 1} if solver == "direct" else {}
    return experiment.reduced(method, order, timed=True, solver=solver, **once)
