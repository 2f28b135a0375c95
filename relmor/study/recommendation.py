"""Which of the compared models to take, and why."""

import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from relmor.analysis.measure import ErrorNorm
from relmor.analysis.norms import relative_error
from relmor.control.loop_shaping import loop_shape
from relmor.design.orders import GAMMA_SLACK, TARGET
from relmor.errors import RelmorError
from relmor.methods.catalogue import METHODS
from relmor.reduction.notes import band_in_words, peak_in_words
from relmor.render.table import Cell, Table
from relmor.search.options import DEFAULT_MAX_STEPS, DEFAULT_STARTS
from relmor.study.experiment import Experiment
from relmor.study.labels import FOR_LOOP, LABELS
from relmor.study.loops import closed_loop, reduced_for_design

_CLOSE = 0.1  # a peak relative error that hardly shows in a Bode plot
Peaks: TypeAlias = dict[tuple[str, int], ErrorNorm]
"""By method and order."""


class Choice(NamedTuple):
    """A model, and the sentences that justify it. The method is None if no model will do."""

    method: str | None
    order: int
    reason: str


def worst_errors(experiment: Experiment, methods: Sequence[str], orders: Sequence[int]) -> Peaks:
    """Return each model's peak of ``H^-1 (H - Hr)``, within the band if there is one."""
    records, band = experiment.reductions(methods, orders), experiment.criterion.get("band")
    with warnings.catch_warnings(action="ignore"):  # the table of errors has the footnotes
        return {
            job: relative_error(
                each.plant, each.rom, each.eps, kind="rel", norm="hinf", band=band, delay=each.delay
            )
            for job, each in records.items()
        }


def peak_table(experiment: Experiment, peaks: Peaks) -> Table:
    """Return those peaks and their frequencies, beside the least that each order allows."""
    methods, orders = (list(dict.fromkeys(column)) for column in zip(*peaks, strict=True))
    band, rows = experiment.criterion.get("band"), []
    for order in orders:
        least = min(peaks[method, order].value for method in methods)
        for method in methods:
            peak = peaks[method, order]
            words = peak_in_words(peak, experiment.plant.dt)
            cell = Cell(words, is_best=peak.value <= 1.0001 * least < math.inf)
            cell = Cell("unbounded", (peak.reason,)) if peak.reason else cell
            rows.append({"order": order, "method": method, "peak": cell})
        if not band and (limit := experiment.reduced(methods[0], order).lower_limit):
            rows.append({"order": order, "method": "lower limit", "peak": f"{100 * limit:.3g}%"})
    columns = {"order": "order", "method": "method", "peak": "worst error"}
    caption = f"{experiment.title}: the worst relative error {_where(experiment)}."
    remark = "The peak of H⁻¹ (H − Hr), with ε. Above 100%, a model can have the wrong sign there."
    return Table(caption, columns, rows, [remark], LABELS)


def choose_for_accuracy(experiment: Experiment, peaks: Peaks) -> Choice:
    """Take the lowest order that is within 10%, or else the most accurate model under 100%."""
    errors = {job: experiment.reduced(*job).error for job in peaks}
    usable = [job for job, peak in peaks.items() if peak.value < 1 and errors[job] < math.inf]
    where, dt = _where(experiment), experiment.plant.dt
    if not usable:
        method, order = min(peaks, key=lambda job: peaks[job].value)
        reason = (
            f"Each is at least 100% off somewhere. The worst error of the best, {LABELS[method]} "
            f"at order {order}, is {peak_in_words(peaks[method, order], dt)}. Try higher orders, "
            "a larger --eps, or a --band."
        )
        return Choice(None, order, reason)
    if close := [job for job in usable if peaks[job].value <= _CLOSE]:
        method, order = min(close, key=lambda job: (job[1], errors[job]))
        why = f"That is the lowest order here within {_CLOSE:.0%} {where}. Of such models, it"
    else:
        method, order = min(usable, key=errors.__getitem__)
        why = f"No model here is within {_CLOSE:.0%} {where}. Of those within 100%, it"
    norm = "H∞" if experiment.criterion.get("norm") else "H2"
    reason = (
        f"Its worst error is {peak_in_words(peaks[method, order], dt)}. {why} has the least "
        f"relative error in {norm}{' at this order' * bool(close)}, {errors[method, order]:.3g}."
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
    why = f"It is the lowest order here to reach {TARGET:g}."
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


def flags(experiment: Experiment, choice: Choice, crossover: float | None) -> str:
    """Return the flags with which `relmor reduce` finds the chosen model again."""
    method = "optimal" if choice.method == FOR_LOOP else str(choice.method)
    given = {"order": choice.order, "method": method, "eps": experiment.chosen_eps}
    if METHODS[method].is_iterative:
        defaults = {"seed": 0, "starts": DEFAULT_STARTS, "max_steps": DEFAULT_MAX_STEPS}
        search = {key: getattr(experiment, key) for key in defaults}
        given |= {key: value for key, value in search.items() if value != defaults[key]}
    if method == "optimal":
        given |= experiment.options
    if choice.method == FOR_LOOP:
        given |= {"norm": None, "band": None, "crossover": crossover}
    words = []
    for key, value in given.items():
        if value is not None:
            values = [] if value is True else value if isinstance(value, tuple) else [value]
            words += [f"--{key.replace('_', '-')}", *map(str, values)]
    return " ".join(words)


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
    return band_in_words(band, experiment.plant.dt) if band else "over all frequencies"
