"""Beyond the paper: IFWHMORA, convergence, stationarity, and the effect of the seed and of eps."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from relmor.analysis.measure import ROUND_OFF_ERROR
from relmor.analysis.norms import relative_error
from relmor.reduction.values import stationarity
from relmor.render.plot import Plot, drawing
from relmor.render.table import Cell, Table
from relmor.study.accuracy import error_of
from relmor.study.candidates import LABELS
from relmor.study.experiment import Experiment
from relmor.study.labels import MULTIPLICATIVE, beyond_paper, look

_RELATIVE = ("ifwhmora", "irhmora", "optimal")
_SEARCHES = ("irhmora", "optimal")
_EPS_METHODS = ("bt", "bst", "irhmora", "optimal")


def ifwhmora_table(experiment: Experiment, orders: Sequence[int]) -> Table:
    """Compare IFWHMORA, which aims at the first relative error, with those aiming at the second."""
    rows = []
    for order, method in experiment.each(product(orders, ("bst", *_RELATIVE)), "reducing"):
        record = experiment.reduced(method, order)
        first = relative_error(record.plant, record.rom, record.eps, kind="rel", delay=record.delay)
        errors = {"rel": first.value, "error": error_of(record)}
        rows.append({"order": order, "method": method} | errors)
    columns = {"order": "order", "method": "method", "rel": "‖Δrel‖₂", "error": "‖Δmul‖₂"}
    caption = (
        f"{experiment.title}: both relative errors, with ε = {experiment.chosen_eps:g}. Δrel "
        "divides by the plant, and Δmul by the reduced model."
    )
    return Table(caption, columns, rows, beyond_paper(_SEARCHES), LABELS)


def stationarity_table(experiment: Experiment, orders: Sequence[int]) -> Table:
    """Return how nearly the optimality conditions hold, wherever the error is above round-off."""
    rows: dict[int, dict[str, float]] = {order: {"order": order} for order in orders}
    for (method, order), record in experiment.reductions(("bst", *_SEARCHES), orders).items():
        if record.error > ROUND_OFF_ERROR:
            rows[order][method] = stationarity(experiment.plant, record.rom, experiment.chosen_eps)
    columns = {"order": "order"} | {method: LABELS[method] for method in ("bst", *_SEARCHES)}
    caption = (
        f"{experiment.title}: stationarity, which is 0 where the optimality conditions hold and "
        "at most 1."
    )
    remarks = [
        "The smaller the error, the sooner round-off stops the descent.",
        *beyond_paper(_SEARCHES),
    ]
    return Table(caption, columns, [row for row in rows.values() if len(row) > 1], remarks)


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
            style["label"] += r" ($\Delta_\mathrm{rel}$)" * (method == "ifwhmora")
            axis.semilogy(experiment.reduced(method, order).history, **style)
            axis.set_xlabel("step")
            axis.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        longest = max(len(experiment.reduced(method, order).history) for method in _RELATIVE)
        relative.set(xlim=(-0.5, longest + 2), ylabel=MULTIPLICATIVE)
        additive.set_ylabel(r"$\|\Delta_\mathrm{add}\|_{\mathcal{H}_2}$")
    return plot


def seed_spread(experiment: Experiment, order: int, seeds: Sequence[int]) -> tuple[Table, Plot]:
    """Show how much the result depends on the seed, and how much a single start does."""
    jobs = experiment.each(product(_SEARCHES, seeds), "seeds")
    records = {(m, seed): experiment.reduced(m, order, seed=seed) for m, seed in jobs}
    rows = [{"seed": seed} | {m: records[m, seed].error for m in _SEARCHES} for seed in seeds]
    columns = {"seed": "seed"} | {method: LABELS[method] for method in _SEARCHES}
    caption = f"{experiment.title}: relative error at order {order} for each seed"
    plot = Plot(caption)
    with drawing(plot) as (axis,):
        single = [
            (seed, run.error)
            for seed in seeds
            for run in records["irhmora", seed].attempts
            if run.origin == "random"
        ]
        points = np.reshape(single, (-1, 2)).T
        axis.semilogy(*points, "_", color="0.5", ms=9, label="IRHMORA, one start")
        axis.axhline(experiment.reduced("bst", order).error, **look("bst"))
        for method in _SEARCHES:
            axis.semilogy(seeds, [row[method] for row in rows], **look(method, markers=True))
        axis.set(xlabel="seed", ylabel=MULTIPLICATIVE, xticks=seeds)
    return Table(f"{caption}.", columns, rows, beyond_paper(_SEARCHES)), plot


def eps_dependence(
    experiment: Experiment, order: int, factors: Sequence[float]
) -> tuple[Table, Plot]:
    """Reduce with multiples of eps; measure each model with its own eps and with the study's."""
    base, rows = experiment.chosen_eps, list[dict[str, Any]]()
    values = [float(f"{base * factor:.12g}") for factor in factors]
    for method, eps in experiment.each(product(_EPS_METHODS, values), "eps"):
        record = experiment.reduced(method, order, eps=eps)
        common = Cell(relative_error(record.plant, record.rom, base, delay=record.delay).value)
        error = error_of(record)
        rows.append({"method": method, "eps": f"{eps:g}", "error": error, "common": common})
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
            for method in _EPS_METHODS:
                curve = [row[key].value for row in rows if row["method"] == method]
                axis.loglog(values, curve, **look(method, markers=True))
            axis.set_xlabel(r"$\varepsilon$ of the reduction")
            axis.set_ylabel(f"{MULTIPLICATIVE} with {which}")
        axes[1].sharey(axes[0])
    return Table(f"{caption}.", columns, rows, beyond_paper(_SEARCHES), LABELS), plot
