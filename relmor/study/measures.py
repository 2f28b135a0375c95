"""Beyond the paper: the robust stability measure against the order, and against the start."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from relmor.control.loop_shaping import loop_shape
from relmor.errors import RelmorError
from relmor.methods.catalogue import METHODS
from relmor.render.plot import BACKDROP, Plot, drawing
from relmor.render.table import Cell, Table
from relmor.search.options import DEFAULT_STARTS
from relmor.study.experiment import Experiment
from relmor.study.labels import FOR_LOOP, LABELS, beyond_paper, look
from relmor.study.loops import NO_DESIGN, closed_loop, reduced_for_design

UNSTABLE = "the true loop is unstable"
_LOOP_NOTES = {"stable": (), "marginal": ("the true loop is marginal",), "unstable": (UNSTABLE,)}


def against_order(
    experiment: Experiment, methods: Sequence[str], orders: Sequence[int], crossover: float
) -> tuple[Table, Plot]:
    """Design a controller for each method and order, and try it on the full plant."""
    orders = sorted(orders)
    jobs = experiment.each(product(orders, methods), "closing loops")
    cells = {(order, m): _measure(experiment, m, order, crossover) for order, m in jobs}
    rows = [{"order": r} | _with_best({m: cells[r, m] for m in methods}) for r in orders]
    columns = {"order": "order"} | {method: LABELS[method] for method in methods}
    caption = f"{experiment.title}: robust stability measure for the loop shape {crossover:g}/s"
    plot = Plot(caption)
    with drawing(plot, height=4.6) as (axis,):
        for method in methods:
            axis.semilogy(orders, [_number(cells[r, method]) for r in orders], **look(method, True))
        axis.axhline(1, **BACKDROP, label="small-gain limit")
        if lost := [(r, _number(cell)) for (r, _), cell in cells.items() if UNSTABLE in cell.notes]:
            ring: dict[str, Any] = {"markersize": 9, "fillstyle": "none", "color": "#CC0000"}
            axis.plot(*np.transpose(lost), "o", **ring, label="unstable true loop")
        axis.set(xlabel="reduced order", ylabel="robust stability measure", xticks=orders)
    remarks = ["Bold: the least in its row.", *beyond_paper(methods)]
    return Table(f"{caption}, with ε = {experiment.chosen_eps:g}.", columns, rows, remarks), plot


def against_start(
    experiment: Experiment,
    methods: Sequence[str],
    order: int,
    crossover: float,
    seeds: Sequence[int],
) -> Table:
    """Return the measure of each search from one start, from the default ones, and by seed."""
    searches = [m for m in methods if m == FOR_LOOP or METHODS[m].is_iterative]
    trials = {(starts, experiment.seed) for starts in (1, DEFAULT_STARTS)}
    trials |= {(experiment.starts, seed) for seed in seeds}
    rows = []
    for starts, seed in experiment.each(sorted(trials), "starts"):
        trial = {"starts": starts, "seed": seed}
        cells = {m: _measure(experiment, m, order, crossover, **trial) for m in searches}
        rows.append(trial | _with_best(cells))
    columns = {"starts": "starts", "seed": "seed"} | {m: LABELS[m] for m in searches}
    caption = (
        f"{experiment.title}: robust stability measure for order {order} and the loop shape "
        f"{crossover:g}/s, with ε = {experiment.chosen_eps:g}."
    )
    return Table(caption, columns, rows, ["Bold: the least in its row.", *beyond_paper(searches)])


def _measure(
    experiment: Experiment, method: str, order: int, crossover: float, **changes: Any
) -> Cell:
    try:
        record = reduced_for_design(experiment, method, order, crossover, **changes)
        design = loop_shape(record.rom, crossover, experiment.chosen_eps)
    except RelmorError as error:
        return Cell(NO_DESIGN, (str(error),))
    robustness, notes = closed_loop(experiment, record, design)
    return Cell(robustness.measure, _LOOP_NOTES[robustness.verdict] + notes)


def _number(cell: Cell) -> float:
    return np.nan if isinstance(cell.value, str) else cell.value


def _with_best(cells: dict[str, Cell]) -> dict[str, Any]:
    least = min(filter(np.isfinite, map(_number, cells.values())), default=np.nan)
    return {
        name: cell._replace(is_best=_number(cell) <= 1.0001 * least) for name, cell in cells.items()
    }
