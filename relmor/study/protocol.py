"""The paper's own protocol: one run of TSIA and of IRHMORA, from the same random model."""

# ruff: noqa: NPY002  # control.rss draws from the global generator

from collections.abc import Sequence
from contextlib import suppress
from itertools import product
from math import inf

import control
import numpy as np

from relmor.analysis.measure import ROUND_OFF_ERROR
from relmor.errors import RelmorError, whole_number
from relmor.render.plot import Plot, drawing
from relmor.render.table import Table
from relmor.study.candidates import LABELS, AnyCandidate, Methods, candidate, with_own
from relmor.study.experiment import Experiment
from relmor.study.labels import MULTIPLICATIVE, beyond_paper, look
from relmor.study.record import Record
from relmor.systems.system import System

_COLUMNS = {
    "order": "order",
    "method": "method",
    "runs": "runs",
    "converged": "converged",
    "failed": "failed",
    "least": "least",
    "median": "median",
    "largest": "largest",
    "below_bt": "below BT",
    "below_bst": "below BST",
    "below_all": "below all three",
    "last_below_all": "by its last iterate",
    "below_irhmora": "below IRHMORA",
}


def random_start(plant: System, order: int, seed: int) -> System:
    """Return what `control.rss`, like MATLAB's `rss`, draws after ``np.random.seed(seed)``."""
    draw = control.drss if plant.dt else control.rss
    state = np.random.get_state()
    np.random.seed(seed)
    try:
        model = draw(order, plant.outputs, plant.inputs, strictly_proper=True)
    finally:
        np.random.set_state(state)
    return System(model.A, model.B, model.C, dt=plant.dt)


def single_run(experiment: Experiment, method: AnyCandidate, order: int, seed: int) -> Record:
    """Return one run from this seed's random start. A function without `start` gets the seed."""
    model = candidate(method)
    if not model.method.is_iterative:
        return experiment.reduced(model.seeded(seed), order)
    start = random_start(experiment.plant, order, seed)
    own_seed = {"seed": seed} if model.method.function else {}
    return experiment.reduced(model, order, initial=start, starts=1, **own_seed)


def single_runs(
    experiment: Experiment, orders: Sequence[int], runs: int, methods: Methods = ()
) -> tuple[Table, Plot]:
    """Run each iteration from the seeds 0 to ``runs - 1``, and compare with BT and BST.

    A user's functions among `methods` join in.
    """
    whole_number("runs", runs, 1)
    models = with_own(["tsia", "irhmora"], methods)
    bt, bst = ({r: experiment.reduced(m, r).error for r in sorted(orders)} for m in ("bt", "bst"))
    ranked = [order for order, error in bst.items() if error > ROUND_OFF_ERROR]
    if not ranked:
        raise RelmorError("at these orders the errors are round-off, so no run can beat another")
    errors = {}
    rows = []
    for order, model in experiment.each(product(ranked, models), "single runs"):
        seeds = range(runs if model.seeded(0).changes else 1)
        found = []
        own = np.full(len(seeds), inf)  # a run without a stable model counts as a loss
        last = own.copy()
        for seed in seeds:
            with suppress(RelmorError):
                found.append(record := single_run(experiment, model, order, seed))
                own[seed] = record.error
                last[seed] = max([record.error, *record.history[-1:]])
        errors[order, model.name] = np.broadcast_to(own, runs)
        row = {"order": order, "method": model.name, "runs": len(seeds)}
        row["failed"] = sum(own == inf) or None
        row |= {"least": own.min(), "median": np.median(own), "largest": own.max()}
        row |= {"below_bt": sum(own < bt[order]), "below_bst": sum(own < bst[order])}
        rival = np.minimum(errors[order, "tsia"], min(bt[order], bst[order]))
        if not model.method.function:
            row["converged"] = sum(record.converged for record in found)
        if model.name == "irhmora":
            row |= {"below_all": sum(own < rival), "last_below_all": sum(last < rival)}
        if model.method.function and model.method.is_iterative:
            row["below_all"] = sum(own < rival)
            row["below_irhmora"] = sum(own < errors[order, "irhmora"])
        rows.append(row)
    caption = f"{experiment.title}: relative error of single runs from {runs} random starts"
    plot = Plot(caption)
    with drawing(plot, height=4.2) as (axis,):
        axis.semilogy(ranked, [bt[order] for order in ranked], **look("bt", markers=True))
        axis.semilogy(ranked, [bst[order] for order in ranked], **look("bst", markers=True))
        # Side by side, so that runs which end alike can be counted.
        offsets = np.linspace(-0.2, 0.2, runs) * np.diff(ranked).min(initial=max(ranked))
        for model in models:
            style = look(model, markers=True) | {"linestyle": "none", "markersize": 2.5}
            values = np.concatenate([errors[order, model.name] for order in ranked])
            axis.semilogy(np.add.outer(ranked, offsets).ravel(), values, **style)
        axis.set(xlabel="reduced order (seeds side by side)", ylabel=MULTIPLICATIVE, xticks=ranked)
    remarks = [
        f"The iterations begin at the same control.rss model, for each of the seeds 0 to {runs - 1}"
        ". TSIA and IRHMORA mirror unstable poles, and return their best iterate.",
        "Below all three: BT, BST, and TSIA from that start. By its last iterate: the same count "
        "if a run returns that, whose error is estimated on the search's own grid.",
        *beyond_paper(models),
    ]
    if others := [model.label for model in models if not model.method.is_iterative]:
        remarks.append(f"Not given these starts, for want of that parameter: {', '.join(others)}.")
    if skipped := [str(order) for order in bst if order not in ranked]:
        remarks.append(f"Left out, since BST's error is round-off: order {', '.join(skipped)}.")
    caption += f", with ε = {experiment.chosen_eps:g}."
    return Table(caption, _COLUMNS, rows, remarks, LABELS), plot
