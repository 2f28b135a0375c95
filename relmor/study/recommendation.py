"""Which of the compared models to take, and why."""

import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

from relmor.analysis.norms import relative_error
from relmor.control.loop_shaping import loop_shape
from relmor.design.orders import GAMMA_SLACK, TARGET
from relmor.errors import RelmorError
from relmor.render.table import Cell, Table
from relmor.study.experiment import Experiment
from relmor.study.labels import FOR_LOOP, LABELS
from relmor.study.loops import closed_loop, reduced_for_design

_CLOSE = 0.1  # a peak relative error that hardly shows in a Bode plot


class Choice(NamedTuple):
    """A model, and the sentences that justify it. The method is None if no model will do."""

    method: str | None
    order: int
    reason: str


def peaks(
    experiment: Experiment, methods: Sequence[str], orders: Sequence[int]
) -> dict[tuple[str, int], float]:
    """Return each model's peak of ``H^-1 (H - Hr)``, within the band if there is one."""
    records = experiment.reductions(methods, orders)
    if not (band := experiment.criterion.get("band")):
        return {job: record.peak for job, record in records.items()}
    plant, eps = experiment.plant, experiment.chosen_eps
    with warnings.catch_warnings(action="ignore"):  # the table of errors has the footnotes
        return {
            job: relative_error(plant, record.rom, eps, kind="rel", norm="hinf", band=band).value
            for job, record in records.items()
        }


def peak_table(experiment: Experiment, peaks: dict[tuple[str, int], float]) -> Table:
    """Return those peaks in per cent, beside the least that each order allows."""
    methods, orders = (list(dict.fromkeys(column)) for column in zip(*peaks, strict=True))
    band, rows = experiment.criterion.get("band"), []
    for order in orders:
        least = min(peaks[method, order] for method in methods)
        row: dict[str, object] = {"order": order}
        for method in methods:
            peak = peaks[method, order]
            row[method] = Cell(100 * peak, is_best=peak <= 1.0001 * least < math.inf)
        if not band and (limit := experiment.reduced(methods[0], order).lower_limit):
            row["limit"] = 100 * limit
        rows.append(row)
    columns = {"order": "order", **{name: LABELS[name] for name in methods}, "limit": "lower limit"}
    caption = f"{experiment.title}: the worst relative error {_where(experiment)}, in per cent."
    remark = "The peak of (H + εI)⁻¹ (H − Hr). Above 100%, a model can have the wrong sign there."
    return Table(caption, columns, rows, [remark])


def choose_for_accuracy(experiment: Experiment, peaks: dict[tuple[str, int], float]) -> Choice:
    """Take the lowest order that is within 10%, or else the most accurate model under 100%."""
    errors = {job: experiment.reduced(*job).error for job in peaks}
    usable = [job for job, peak in peaks.items() if peak < 1 and errors[job] < math.inf]
    where = _where(experiment)
    if not usable:
        method, order = min(peaks, key=peaks.__getitem__)
        reason = (
            f"Each is at least 100% off somewhere; the best, {LABELS[method]} at order {order}, by "
            f"{_percent(peaks[method, order])}. Try higher orders, a larger --eps, or a --band."
        )
        return Choice(None, order, reason)
    if close := [job for job in usable if peaks[job] <= _CLOSE]:
        method, order = min(close, key=lambda job: (job[1], errors[job]))
        why = f"No lower order here is within {_CLOSE:.0%} {where}, and of those at this order it"
    else:
        method, order = min(usable, key=errors.__getitem__)
        why = f"No model here is within {_CLOSE:.0%} {where}. Of those within 100%, this one"
    norm = "peak" if experiment.criterion.get("norm") else "H2"
    reason = (
        f"It is off by at most {_percent(peaks[method, order])}. {why} has the least {norm} "
        f"relative error, {errors[method, order]:.3g}."
    )
    return Choice(method, order, reason)


def choose_for_loop(
    experiment: Experiment, methods: Sequence[str], orders: Sequence[int], crossover: float
) -> Choice:
    """Take the lowest order with a certificate of at most 0.5, or else the least below 1."""
    found: list[tuple[float, int, str]] = []
    for order in sorted(orders):
        found += _certificates(experiment, methods, order, crossover)
        if min(found, default=(math.inf,))[0] <= TARGET:
            break
    certificate, order, method = min(found, default=(math.inf, max(orders), ""))
    loop = f"the loop {crossover:g}/s"
    if certificate >= 1:
        reason = (
            f"None gives a controller for {loop} that is certified on the full plant. "
            "relmor design searches the order and ε, or says what stands in the way."
        )
        return Choice(None, order, reason)
    why = f"No lower order here reaches {TARGET:g}."
    if certificate > TARGET:
        why = f"No model here reaches {TARGET:g}, so the margin is thin: try higher orders."
    reason = (
        f"Its controller for {loop} has the least certificate at that order, {certificate:.3g}; "
        f"below 1, that proves the loop with the full plant stable. {why}"
    )
    return Choice(method, order, reason)


def headline(choice: Choice) -> str:
    """Say which model to take, and why."""
    if choice.method is None:
        return f"Take none of these models. {choice.reason}"
    name = "the model reduced " * (choice.method == FOR_LOOP) + LABELS[choice.method]
    return f"Take {name} at order {choice.order}. {choice.reason}"


def _certificates(
    experiment: Experiment, methods: Sequence[str], order: int, crossover: float
) -> list[tuple[float, int, str]]:
    """Return the certificates of the models whose loops are about as fast as the best."""
    designs = {}
    for method in experiment.each(methods, f"designing for order {order}"):
        try:
            record = reduced_for_design(experiment, method, order, crossover)
            designs[method] = record, loop_shape(record.rom, crossover, experiment.chosen_eps)
        except RelmorError:
            continue  # the table of loops gives the reason
    least = min((design.gamma_min for _, design in designs.values()), default=0)
    return [
        (closed_loop(experiment, record, design)[0].certificate, order, method)
        for method, (record, design) in designs.items()
        if design.gamma_min <= GAMMA_SLACK * least
    ]


def _where(experiment: Experiment) -> str:
    band = experiment.criterion.get("band")
    return "from {:g} to {:g} rad/s".format(*band) if band else "over all frequencies"


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%" if share < 10 else f"{share:.3g} times the plant's gain"
