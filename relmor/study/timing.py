"""How long each method takes: Table 6."""

from collections.abc import Sequence

from relmor.render.table import Cell, Table
from relmor.study.accuracy import footnotes
from relmor.study.experiment import Experiment
from relmor.study.labels import LABELS, beyond_paper
from relmor.study.machine import describe_processor
from relmor.study.paper import ways_to_time


def timing_table(
    experiment: Experiment, methods: Sequence[str], order: int, as_published: bool = True
) -> Table:
    """Time each method as the paper ran it, and as relmor runs it by default."""
    rows = []
    for method, solver in experiment.each(ways_to_time(methods, as_published), "timing"):
        record = experiment.timed(method, solver, order)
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
        "seconds": "CPU time (s)",
        "seconds_paper": "paper",
        "error": "relative error",
    }
    remarks = [
        "Dense and direct are the paper's ways: Schur decompositions, and one start with sparse "
        "solves on the full model. Auto works on a low-rank surrogate if the plant is large. Each "
        "time includes all factorisations.",
        *beyond_paper(methods),
        f"Machine: {describe_processor()}.",
    ]
    caption = f"{experiment.title}: CPU time on one core to reduce to order {order}."
    return Table(caption, columns, rows, remarks, LABELS)
