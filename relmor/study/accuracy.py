"""How accurate the reduced models are: Tables 1, 3 and 5, and Figures 1, 2, 4 and 5."""

from collections.abc import Sequence
from math import inf, nan
from typing import Any

from relmor.analysis.measure import ROUND_OFF_ERROR
from relmor.frequency.peak import singular_values
from relmor.frequency.relative import Floor
from relmor.linalg.arrays import ROUND_OFF
from relmor.linalg.time_base import time_base
from relmor.render.plot import BACKDROP, Plot, drawing, frequency_axis
from relmor.render.table import Cell, Table, with_best
from relmor.study import curves, labels, paper
from relmor.study.candidates import FOR_PEAK, LABELS, Methods, candidates
from relmor.study.curves import Range
from relmor.study.experiment import Experiment
from relmor.study.labels import MULTIPLICATIVE, MULTIPLICATIVE_PEAK, error_cell, look


def error_table(
    experiment: Experiment, methods: Methods, orders: Sequence[int], band: Range = None
) -> Table:
    """Return the relative error of each method at each order, beside the paper's.

    With a `band`, the same models are measured only there.
    """
    models = candidates(methods)
    apart = labels.set_apart(experiment, models)
    models.sort(key=lambda model: model.name in apart)
    records = experiment.reductions(models, orders)
    columns = {"order": "order"}
    for model in models:
        columns |= {model.name: model.label, f"{model.name}_paper": "paper"}
    rows = []
    for order in orders:
        cells = {m.name: error_cell(experiment, m, order) for m in models if m.is_made_at(order)}
        row: dict[str, Any] = {"order": order}
        for name in cells:
            if not band:
                row[f"{name}_paper"] = experiment.reported("error", order, name)
            elif record := records.get((name, order)):
                value = record.measured(**experiment.criterion | {"band": band}).value
                cells[name] = cells[name]._replace(value=value)
        errors = {name: cell.number for name, cell in cells.items()}
        if errors.get("irhmora", 0) > max(errors.get("bst", inf), ROUND_OFF_ERROR):
            cells["irhmora"] = cells["irhmora"].noting("not below BST")
        rows.append(row | with_best(cells, ROUND_OFF_ERROR, apart))
    remarks = ["Bold: the least in its row" + (", but for those in italics." if apart else ".")]
    if additive := [model.label for model in models if model.name in ("bt", "tsia")]:
        remarks.append(f"Made for the additive error, not for this one: {' and '.join(additive)}.")
    if band:
        remarks.append("The models are made for all frequencies, and only measured in this band.")
    remarks += labels.terms(experiment, models, orders)
    norm = "∞" if "norm" in experiment.criterion else "₂"
    has_floor = experiment.plant.dt or isinstance(experiment.chosen_eps, Floor)
    error = f"‖{'[Hr, εI]⁺' if has_floor else '(Hr + εI)⁻¹'} (H − Hr)‖{norm}"
    caption = f"{experiment.title}: relative error {error}{_conditions(experiment, band)}."
    return labels.on_printed(experiment, Table(caption, columns, rows, remarks, apart=apart))


def order_plot(experiment: Experiment, methods: Methods, orders: Sequence[int]) -> Plot:
    """Plot the relative error of each method against the order."""
    models = candidates(methods)
    orders = sorted(orders)
    errors = {job: each.error for job, each in experiment.reductions(models, orders).items()}
    plot = Plot(f"{experiment.title}: relative error{_conditions(experiment)}")
    if not errors:
        return _without_models(plot)
    with drawing(plot) as (axis,):
        for model in models:
            curve = [max(errors.get((model.name, order), nan), ROUND_OFF) for order in orders]
            axis.semilogy(orders, curve, **look(model, markers=True))
        if (bottom := axis.get_ylim()[0]) < ROUND_OFF_ERROR:
            axis.axhspan(bottom, ROUND_OFF_ERROR, color="0.94", zorder=0, label="round-off")
            axis.set_ylim(bottom=bottom)
        norm = MULTIPLICATIVE_PEAK if "norm" in experiment.criterion else MULTIPLICATIVE
        axis.set(xlabel="reduced order", ylabel=norm, xticks=orders)
    return plot


def convergence_table(experiment: Experiment, methods: Methods, orders: Sequence[int]) -> Table:
    """Return how the runs of each of the paper's iterations ended."""
    rows = []
    iterations = [each for each in candidates(methods) if each.name in paper.METHODS]
    for (method, order), record in experiment.reductions(iterations, orders).items():
        if runs := record.attempts:
            early = [run for run in runs if len(run.history) - 1 <= paper.STEPS]
            quick = sum(run.converged for run in early)
            row = {"method": method, "order": order, "runs": len(runs), "quick": quick}
            row |= {"slow": len(runs) - len(early), "stopped": len(early) - quick}
            row |= {"best_steps": len(record.history) - 1, "best_converged": record.converged}
            rows.append(row)
    columns = {
        "method": "method",
        "order": "order",
        "runs": "runs",
        "quick": f"converged in {paper.STEPS} steps",
        "slow": "went on longer",
        "stopped": "stopped short",
        "best_steps": "steps of the best",
        "best_converged": "the best converged",
    }
    remarks = ["Stopped short: made no more progress, or settled only with poles mirrored."]
    caption = f"{experiment.title}: how the runs ended, from starts and exchanges."
    return Table(caption, columns, rows, remarks, LABELS)


def response_plot(
    experiment: Experiment, methods: Methods, order: int, frequencies: Range = None
) -> Plot:
    """Plot the singular values of the plant, of its reduced models, and of their difference."""
    plant = experiment.plant
    models = candidates(methods)
    plot = Plot(f"{experiment.title}: the plant and its reduced models of order {order}")
    if not (records := experiment.at_order(models, order)):
        return _without_models(plot)
    peaks = {name: record.measured(kind="add", norm="hinf") for name, record in records.items()}
    omega, H, reduced = curves.responses(
        plant, records, experiment.chosen_eps, peaks.values(), frequencies
    )
    with drawing(plot, min(*plant.D.shape, 2) + 1) as (*axes, difference):
        curves.draw_gains(axes, omega, H, "H", plant.dt, **BACKDROP, label="full model")
        for model in models:
            if (Hr := reduced.get(model.name)) is not None:
                curves.draw_gains(axes, omega, Hr, "H", plant.dt, **look(model))
                curves.draw_gains([difference], omega, H - Hr, "H - H_r", plant.dt, **look(model))
                curves.mark(difference, peaks[model.name], plant.dt, in_legend=False)
    return plot


def relative_error_plot(
    experiment: Experiment, methods: Methods, order: int, frequencies: Range = None
) -> Plot:
    """Plot the largest singular value of ``(H + eps I)^-1 (H - Hr)``, and mark its true peak."""
    plant = experiment.plant
    eps = experiment.chosen_eps
    models = candidates(methods)
    divisor = "[H, εI]" if plant.dt or isinstance(eps, Floor) else "H + εI"
    plot = Plot(
        f"{experiment.title}: error at order {order}, relative to {divisor} with ε = {eps:g}"
    )
    if not (records := experiment.at_order(models, order)):
        return _without_models(plot)
    peaks = {name: record.measured(kind="rel", norm="hinf") for name, record in records.items()}
    omega, H, errors = curves.relative_errors(plant, records, eps, peaks, frequencies)
    with drawing(plot, height=4.2) as (axis,):
        for model in models:
            if model.name in records:
                curves.draw_gains([axis], omega, errors[model.name], "", plant.dt, **look(model))
                curves.mark(axis, peaks[model.name], plant.dt)
        axis.fill_between(
            frequency_axis(plant.dt)[0] * omega,
            1,
            where=singular_values(H)[:, -1] < eps,
            transform=axis.get_xaxis_transform(),
            color="0.9",
            linewidth=0,
            zorder=0,
            label=f"plant's {'least ' if min(plant.D.shape) > 1 else ''}gain below ε = {eps:g}",
        )
        axis.set_ylabel(r"$\sigma_{\max}(\Delta_\mathrm{rel})$ (dB)")
    return plot


def least_peak(experiment: Experiment, orders: Sequence[int]) -> tuple[Table, Plot]:
    """Compare the peak of the model that minimises it with those of BST and the H2 optimum."""
    models = candidates([FOR_PEAK, "bst", "optimal"])
    rows: list[dict[str, Any]] = []
    for order in experiment.each(sorted(orders), "peaks"):
        records = experiment.at_order(models, order)
        peaks = {name: Cell(each.measured(norm="hinf").value) for name, each in records.items()}
        rows.append({"order": order, "limit": records[FOR_PEAK].lower_limit, **peaks})
    columns = {"order": "order", "limit": "lower limit"} | labels.headings(models)
    eps = experiment.chosen_eps
    caption = f"{experiment.title}: peak of the relative error Δmul, with ε = {eps:g}."
    table = Table(caption, columns, rows, labels.terms(experiment, models, orders))
    plot = Plot(f"{experiment.title}: peak relative error, with ε = {eps:g}")
    names = {"xlabel": "reduced order", "ylabel": MULTIPLICATIVE_PEAK}
    with labels.drawing_columns(plot, table, models, **names) as axis:
        axis.plot(sorted(orders), [row["limit"] for row in rows], **BACKDROP, label="lower limit")
    return table, plot


def _conditions(experiment: Experiment, band: Range = None) -> str:
    band = band or experiment.criterion.get("band")
    unit = time_base(experiment.plant.dt).unit
    within = f" from {band[0]:g} to {band[1]:g} {unit}" if band else ""
    return f"{within}, with ε = {experiment.chosen_eps:g}"


def _without_models(plot: Plot) -> Plot:
    with drawing(plot, height=1) as (axis,):
        axis.text(0.5, 0.5, "No method gave a stable model.", ha="center")
        axis.set_axis_off()
    return plot
