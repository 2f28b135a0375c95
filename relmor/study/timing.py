"""How long each method takes: Table 6."""

from relmor.render.table import Cell, Table
from relmor.study.candidates import LABELS, Methods, candidates
from relmor.study.experiment import Experiment
from relmor.study.labels import beyond_paper, error_of, on_printed, set_apart
from relmor.study.machine import describe_processor
from relmor.study.paper import ways_to_time
from relmor.study.record import MethodFailed


def timing_table(
    experiment: Experiment, methods: Methods, order: int, as_published: bool = True
) -> Table:
    """Time each method as the paper ran it, and as relmor runs it by default."""
    chosen = candidates(methods)
    apart = set_apart(experiment, chosen)
    models = {model.name: model for model in sorted(chosen, key=lambda each: each.name in apart)}
    rows = []
    for name, solver in experiment.each(ways_to_time(list(models), as_published), "timing"):
        row: dict[str, object] = {"method": name, "solver": solver}
        try:
            record = experiment.timed(models[name], solver, order)
        except MethodFailed as failure:
            rows.append(row | {"error": Cell(failure.word, (str(failure),))})
            continue
        row["runs"] = len(record.attempts) or 1
        row["seconds"] = f"{record.seconds:.{1 if record.seconds > 1 else 2}f}"
        if solver != "auto":
            row["seconds_paper"] = experiment.reported("seconds", order, name)
        rows.append(row | {"error": error_of(record)})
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
        *beyond_paper(models.values()),
        f"Machine: {describe_processor()}.",
    ]
    caption = (
        f"{experiment.title}: CPU time on one core to reduce to order {order}, with ε = "
        f"{experiment.chosen_eps:g}."
    )
    return on_printed(experiment, Table(caption, columns, rows, remarks, LABELS, apart=apart))
