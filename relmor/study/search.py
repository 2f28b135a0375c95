"""Beyond the paper: IFWHMORA, convergence, stationarity, and the effect of the seed and of eps."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from relmor.analysis.measure import ROUND_OFF_ERROR
from relmor.errors import RelmorError
from relmor.reduction.values import stationarity
from relmor.render.plot import Plot, drawing
from relmor.render.table import Cell, Table, with_best
from relmor.study.candidates import LABELS, Methods, candidates, with_own
from relmor.study.experiment import Experiment
from relmor.study.labels import MULTIPLICATIVE, drawing_columns, error_cell, headings, look, terms
from relmor.study.protocol import single_run

_RELATIVE = ("ifwhmora", "irhmora", "optimal")
_SEARCHES = ("irhmora", "optimal")


def ifwhmora_table(experiment: Experiment, orders: Sequence[int]) -> Table:
    """Compare IFWHMORA, which aims at the first relative error, with those aiming at the second."""
    models = candidates(["bst", *_RELATIVE])
    rows = []
    for order, model in experiment.each(product(orders, models), "reducing"):
        first = experiment.reduced(model, order).measured(kind="rel")
        errors = {"rel": first.value, "error": error_cell(experiment, model, order)}
        rows.append({"order": order, "method": model.name} | errors)
    columns = {"order": "order", "method": "method", "rel": "‖Δrel‖₂", "error": "‖Δmul‖₂"}
    caption = (
        f"{experiment.title}: both relative errors, with ε = {experiment.chosen_eps:g}. Δrel "
        "divides by the plant, and Δmul by the reduced model."
    )
    return Table(caption, columns, rows, terms(experiment, models, orders), LABELS)


def stationarity_table(experiment: Experiment, orders: Sequence[int]) -> Table:
    """Return how nearly the optimality conditions hold, wherever the error is above round-off."""
    models = candidates(["bst", *_SEARCHES])
    rows: dict[int, dict[str, float]] = {}
    for (method, order), record in experiment.reductions(models, orders).items():
        if record.error > ROUND_OFF_ERROR:
            row = rows.setdefault(order, {"order": order})
            row[method] = stationarity(experiment.plant, record.rom, experiment.chosen_eps)
    caption = (
        f"{experiment.title}: stationarity, which is 0 where the optimality conditions hold and "
        "at most 1."
    )
    remarks = [
        "The smaller the error, the sooner round-off stops the descent.",
        *terms(experiment, models, [*rows]),
    ]
    return Table(caption, {"order": "order"} | headings(models), [*rows.values()], remarks)


def history_plot(experiment: Experiment, order: int) -> Plot:
    """Plot each method's own criterion along its best run, and faintly along IRHMORA's others."""
    plot = Plot(f"{experiment.title}: the best run of each method at order {order}")
    with drawing(plot, columns=2) as (relative, additive):
        runs = [run.history for run in experiment.reduced("irhmora", order).attempts]
        steps = [step for run in runs for step in (*range(len(run)), np.nan)]  # NaN lifts the pen
        errors = [error for run in runs for error in (*run, np.nan)]
        relative.semilogy(steps, errors, color="#B3D4E8", lw=0.6, label="IRHMORA's other runs")
        for method in (*_RELATIVE, "tsia"):
            axis = additive if method == "tsia" else relative
            style = look(method)
            if method == "ifwhmora":
                style["label"] += r" ($\Delta_\mathrm{rel}$)"
            axis.semilogy(experiment.reduced(method, order).history, **style)
            axis.set_xlabel("step")
            axis.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        longest = max(len(experiment.reduced(method, order).history) for method in _RELATIVE)
        relative.set(xlim=(-0.5, longest + 2), ylabel=MULTIPLICATIVE)
        additive.set_ylabel(r"$\|\Delta_\mathrm{add}\|_{\mathcal{H}_2}$")
    return plot


def seed_spread(
    experiment: Experiment, order: int, seeds: Sequence[int], methods: Methods = ()
) -> tuple[Table, Plot]:
    """Show how much the result depends on the seed, and how much a single start does.

    A user's functions among `methods` join in.
    """
    models = with_own(_SEARCHES, methods)
    rows = []
    single = []
    for seed in experiment.each(seeds, "seeds"):
        cells = {m.name: error_cell(experiment, m.seeded(seed), order) for m in models}
        rows.append({"seed": seed, **cells})
        runs = experiment.reduced("irhmora", order, seed=seed).attempts
        single += [(seed, run.error) for run in runs if run.origin == "random"]
    caption = f"{experiment.title}: relative error at order {order} for each seed"
    remarks = terms(experiment, [model.seeded(seed) for model in models for seed in seeds], [order])
    table = Table(f"{caption}.", {"seed": "seed"} | headings(models), rows, remarks)
    plot = Plot(caption)
    with drawing_columns(plot, table, models, xlabel="seed", ylabel=MULTIPLICATIVE) as axis:
        axis.plot(*np.reshape(single, (-1, 2)).T, "_", c="0.5", ms=9, label="IRHMORA, one start")
        axis.axhline(experiment.reduced("bst", order).error, **look("bst"))
    return table, plot


def worst_case_table(experiment: Experiment, order: int, seeds: Sequence[int]) -> Table:
    """Set the peak of BST's error beside that of IRHMORA's, from searches and from single runs."""
    bst = experiment.reduced("bst", order)
    rows = []
    trials = product(("search", "random"), dict.fromkeys([experiment.seed, *seeds]))
    for start, seed in experiment.each(trials, "worst cases"):
        with suppress(RelmorError):  # no iterate had a finite error
            if start == "random":
                record = single_run(experiment, "irhmora", order, seed)
            else:
                record = experiment.reduced("irhmora", order, seed=seed)
            cells = with_best({"bst": Cell(bst.peak.value), "irhmora": Cell(record.peak.value)})
            rows.append({"start": start, "seed": seed, "runs": len(record.attempts), **cells})
    columns = {"start": "start", "seed": "seed", "runs": "runs", "bst": "BST", "irhmora": "IRHMORA"}
    caption = (
        f"{experiment.title}: the worst case, which is the peak of Δrel at order {order}, with "
        f"ε = {experiment.chosen_eps:g}."
    )
    remark = (
        "Bold: the lower one. The start, seed and runs are IRHMORA's, and BST has one run. The "
        "first row is the figure's. One run from a random start is the paper's protocol."
    )
    return Table(caption, columns, rows, [remark])


def eps_dependence(
    experiment: Experiment, order: int, factors: Sequence[float], methods: Methods = ()
) -> tuple[Table, Plot]:
    """Reduce with multiples of eps; measure each model with its own eps and with the study's.

    A user's functions among `methods` join in.
    """
    base = experiment.chosen_eps
    values = [float(f"{base * factor:.12g}") for factor in factors]
    models = with_own(["bt", "bst", *_SEARCHES], methods)
    trials = [model.changed(eps=eps) for model in models for eps in values]
    rows: list[dict[str, Any]] = []
    for trial in experiment.each(trials, "eps"):
        error = common = error_cell(experiment, trial, order)
        if record := experiment.at_order([trial], order).get(trial.name):
            common = Cell(record.measured(eps=base).value)
        eps = f"{trial.changes['eps']:g}"
        rows.append({"method": trial.name, "eps": eps, "error": error, "common": common})
    columns = {
        "method": "method",
        "eps": "ε",
        "error": "measured with that ε",
        "common": f"measured with ε = {base:g}",
    }
    caption = f"{experiment.title}: relative error at order {order} against ε"
    plot = Plot(caption)
    panels = {"error": r"that $\varepsilon$", "common": rf"$\varepsilon$ = {base:g}"}
    with drawing(plot, columns=2) as axes:
        for axis, (key, which) in zip(axes, panels.items(), strict=True):
            for model in models:
                curve = [row[key].number for row in rows if row["method"] == model.name]
                axis.loglog(values, curve, **look(model, markers=True))
            axis.set_xlabel(r"$\varepsilon$ of the reduction")
            axis.set_ylabel(f"{MULTIPLICATIVE} with {which}")
        axes[1].sharey(axes[0])
    return Table(f"{caption}.", columns, rows, terms(experiment, trials, [order]), LABELS), plot
