"""How the study's tables and figures show each model, and say on what terms it was made."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from math import inf
from typing import Any

from matplotlib.axes import Axes

from relmor.analysis.measure import ACCURACY, ROUND_OFF_ERROR
from relmor.errors import RelmorError
from relmor.render import plot
from relmor.render.table import Cell, Table
from relmor.study import paper
from relmor.study.candidates import (
    DEFAULT,
    FOR_LOOP,
    FOR_PEAK,
    AnyCandidate,
    Candidate,
    Methods,
    candidate,
    candidates,
)
from relmor.study.experiment import Experiment
from relmor.study.record import MethodFailed, Record

MULTIPLICATIVE = r"$\|\Delta_\mathrm{mul}\|_{\mathcal{H}_2}$"
MULTIPLICATIVE_PEAK = r"$\|\Delta_\mathrm{mul}\|_{\mathcal{H}_\infty}$"
_PURPOSES = {
    "optimal": "a descent on the relative error",
    FOR_LOOP: "a descent on the robust stability measure",
    FOR_PEAK: "a descent on the peak of the relative error",
    DEFAULT: "what reduce gives without eps, which follows the gain only down to a floor that "
    "suits the order",
}


def with_loop_model(methods: Methods) -> list[AnyCandidate]:
    """Return `methods`, and after them the model that is reduced for the loop."""
    return [*methods, FOR_LOOP]


def for_figures(
    methods: Methods, crossover: float | None = None
) -> tuple[list[Candidate], list[Candidate]]:
    """Return the models of a paper's figure, and those of its companion.

    The first has the paper's methods and a user's. The second has ours beside IRHMORA, or none.
    """
    models = candidates(methods, crossover)
    others = [model for model in models if not model.is_ours]
    if others == models:
        return models, []
    return others or models, [m for m in models if m.is_ours or m.name == "irhmora"]


def look(method: AnyCandidate, markers: bool = False) -> dict[str, Any]:
    """Return a model's look, with a label that says if it is ours but not the paper's."""
    model = candidate(method)
    label = plot.literal(model.label) + (plot.BEYOND_PAPER if model.is_ours else "")
    return plot.look_at(model.place, markers) | {"label": label}


def headings(models: Iterable[Candidate]) -> dict[str, str]:
    """Return a column for each model."""
    return {model.name: model.label for model in models}


def set_apart(experiment: Experiment, models: Sequence[Candidate]) -> list[str]:
    """Return the names of ours, if this is one of the paper's tables and has others too."""
    ours = [model.name for model in models if model.is_ours]
    return ours if experiment.is_from_paper and len(ours) < len(models) else []


def error_cell(experiment: Experiment, model: Candidate, order: int) -> Cell:
    """Return a model's error with its footnotes, or what became of a user's method."""
    try:
        return error_of(experiment.reduced(model, order))
    except MethodFailed as failure:
        return Cell(failure.word, (str(failure),))


def error_of(record: Record) -> Cell:
    """Return the record's error, with what a reader must know before trusting it."""
    cell = Cell(record.error, tuple(record.caveats))
    if record.error <= ROUND_OFF_ERROR:
        return cell._replace(notes=("round-off", *cell.notes))
    if record.error < inf and record.uncertainty > ACCURACY * record.error:
        return cell.noting("fewer than three correct digits")
    return cell


def terms(experiment: Experiment, models: Sequence[Candidate], orders: Sequence[int]) -> list[str]:
    """Return the remarks on how many runs each model is the best of, and on whose it is."""
    runs: dict[str, set[int]] = {}
    for model in models:
        for order in filter(model.is_made_at, orders):
            with suppress(RelmorError):
                count = len(experiment.reduced(model, order).attempts) or 1
                runs.setdefault(model.label, set()).add(count)
    counts = [
        f"{label} {min(each)}" + (f" to {max(each)}" if len(each) > 1 else "")
        for label, each in runs.items()
    ]
    remarks = [f"Runs behind each value, of which the best is kept: {', '.join(counts)}."]
    return [*(remarks if runs else []), *beyond_paper(models)]


def beyond_paper(methods: Methods) -> list[str]:
    """Return a remark that names the models that are not the paper's, if there are any."""
    others = [
        f"“{each.label}” is {_PURPOSES.get(each.name, 'your own')}"
        for each in candidates(methods)
        if each.name not in paper.METHODS
    ]
    return [f"Not from the paper: {'; '.join(others)}."] if others else []


def on_printed(experiment: Experiment, table: Table, crossover: float | None = None) -> Table:
    """Say what the table's columns headed “paper” hold, and if that is for other settings."""
    if any(row[key] for row in table.rows for key in row if key.endswith("_paper")):
        stated = paper.SETTINGS[str(experiment.model)]
        remark = "Paper: the value that it prints."
        if experiment.chosen_eps != stated["eps"]:
            remark += f" It is for ε = {stated['eps']:g}, and does not compare with ours."
        if crossover not in (None, stated["crossover"]):
            remark += f" It is for the loop {stated['crossover']:g}/s, not this one."
        table.remarks.append(remark)
    return table


@contextmanager
def drawing_columns(
    figure: plot.Plot, table: Table, models: Iterable[Candidate], **labels: str
) -> Iterator[Axes]:
    """Draw each model's column against the table's first one, and yield the axis for more."""
    steps = [row[next(iter(table.columns))] for row in table.rows]
    with plot.drawing(figure, height=4.2) as (axis,):
        for model in models:
            curve = [row[model.name].number for row in table.rows]
            axis.semilogy(steps, curve, **look(model, markers=True))
        axis.set(xticks=steps, **labels)
        yield axis
