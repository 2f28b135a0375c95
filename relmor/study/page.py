"""The methods side by side on any plant, as one HTML page that opens with the model to take."""

import math
import shlex
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from relmor.control.obstacles import require_continuous, require_square
from relmor.design.certified_orders import GAMMA_SLACK, TARGET
from relmor.errors import RelmorError, warn
from relmor.frequency.words import band_in_words
from relmor.reduction.result import peak_in_words
from relmor.render.page import Part, html_page
from relmor.render.table import Cell, Table, with_best
from relmor.search.options import DEFAULT_MAX_STEPS, DEFAULT_STARTS
from relmor.study import accuracy
from relmor.study.candidates import (
    DEFAULT,
    FOR_LOOP,
    FOR_PEAK,
    LABELS,
    Candidate,
    Methods,
    candidate,
    candidates,
)
from relmor.study.experiment import Experiment
from relmor.study.labels import error_cell
from relmor.study.loops import DesignedLoop, Loops, loop_for
from relmor.study.overview import Overview
from relmor.study.timing import timing_table

_CLOSE = 0.1  # a peak relative error that hardly shows in a Bode plot
_DEFAULTS = {"seed": 0, "starts": DEFAULT_STARTS, "max_steps": DEFAULT_MAX_STEPS}


class Choice(NamedTuple):
    """A model, and the sentences that justify it. It is None if no model will do."""

    model: Candidate | None
    order: int
    reason: str


def comparison_page(
    experiment: Experiment, methods: Methods, orders: Sequence[int], crossover: float | None
) -> str:
    """Compare the methods at each order, and open with the model to take.

    The figures and the controllers are for that model's order.
    """
    models = candidates(methods)
    has_optimal = any(model.name == "optimal" for model in models)
    # For a filter, and for a loop, the default does not choose another eps.
    is_default = experiment.eps is None and crossover is None and experiment.plant.taps is None
    if has_optimal and is_default:
        models.append(candidate(DEFAULT))
    experiment.reductions(models, orders)  # so that a refusal is not taken for the loop's
    choice = None
    loop_section: list[Part] = []
    if crossover is not None:
        designers = [*models, candidate(FOR_LOOP, crossover)] if has_optimal else models
        try:
            require_continuous("plant", experiment.plant)
            require_square(experiment.plant)
            choice = choose_for_loop(experiment, designers, orders, crossover)
            loops = Loops.design(experiment, designers, choice.order, crossover)
            loop_section = [loops.table(), loops.plot()]
        except RelmorError as error:
            warn(str(error), RuntimeWarning)
            loop_section = [str(error)]
    choice = choice or choose_for_accuracy(experiment, models, orders)
    advice: list[Part] = [headline(choice)]
    if choice.model:
        advice.append("To save it, run relmor reduce on the same model with -o FILE and:")
        advice.append(flags(experiment, choice.model, choice.order))
        if choice.model not in models:
            models.append(replace(choice.model, only_order=choice.order))
    overview = Overview.of(experiment.plant, experiment.chosen_eps)
    timed = [model for model in models if model.is_made_at(min(orders))]
    sections: dict[str, list[Part]] = {
        "Which model to take": advice,
        "Accuracy": [
            accuracy.error_table(experiment, models, orders),
            peak_table(experiment, models, orders),
            accuracy.order_plot(experiment, models, orders),
            accuracy.response_plot(experiment, models, choice.order),
            accuracy.relative_error_plot(experiment, models, choice.order),
        ],
        "Loop shaping": loop_section,
        "The model": [overview.facts, overview.table()],
        "Time": [timing_table(experiment, timed, min(orders), False)],
    }
    title = f"Reduced models of {experiment.title}"
    return html_page(title, {heading: parts for heading, parts in sections.items() if parts})


def peak_table(experiment: Experiment, models: Sequence[Candidate], orders: Sequence[int]) -> Table:
    """Return each model's peak of ``H^-1 (H - Hr)``, beside the least that its order allows."""
    rows = []
    for order in orders:
        records = experiment.at_order(models, order)
        peaks = with_best({name: Cell(record.peak.value) for name, record in records.items()})
        for model in (model for model in models if model.is_made_at(order)):
            if not (record := records.get(model.name)):
                cell = error_cell(experiment, model, order)
            elif record.peak.reason:
                cell = Cell("unbounded", (record.peak.reason,)).noting(record.accuracy)
            else:
                words = peak_in_words(record.peak, experiment.plant.dt)
                cell = peaks[model.name]._replace(value=words).noting(record.accuracy)
            rows.append({"order": order, "method": model.name, "peak": cell})
        has_limit = records and "band" not in experiment.criterion
        if has_limit and (limit := next(iter(records.values())).lower_limit):
            rows.append({"order": order, "method": "lower limit", "peak": f"{100 * limit:.3g}%"})
    columns = {"order": "order", "method": "method", "peak": "worst error"}
    caption = f"{experiment.title}: the worst relative error {_where(experiment)}."
    remark = "The peak of H⁻¹ (H − Hr), with ε. Above 100%, a model can have the wrong sign there."
    return Table(caption, columns, rows, [remark], LABELS)


def choose_for_accuracy(
    experiment: Experiment, models: Sequence[Candidate], orders: Sequence[int]
) -> Choice:
    """Take the lowest order within 10%; else the default model; else the best under 100%."""
    named = {model.name: model for model in models}
    records = experiment.reductions(models, orders)
    if not records:
        return Choice(None, max(orders), "No method gave a stable model.")
    errors = {job: record.error for job, record in records.items()}
    peaks = {job: record.peak for job, record in records.items()}
    usable = [job for job, peak in peaks.items() if peak.value < 1 and errors[job] < math.inf]
    where = _where(experiment)
    dt = experiment.plant.dt
    close = [job for job in usable if peaks[job].value <= _CLOSE]
    defaults = [job for job, record in records.items() if job[0] == DEFAULT and record.accuracy]
    if defaults and not close:
        best = max(defaults)
        reason = (
            f"No model here is within {_CLOSE:.0%} {where}. This one spends its states where the "
            f"gain is large, and is {records[best].accuracy}."
        )
        return Choice(named[DEFAULT], best[1], reason)
    if not usable:
        method, order = min(peaks, key=lambda job: peaks[job].value)
        reason = (
            f"Each is at least 100% off somewhere. The worst error of the best, "
            f"{named[method].label} at order {order}, is {peak_in_words(peaks[method, order], dt)}."
            " Try higher orders, a larger --eps, or a --band."
        )
        return Choice(None, order, reason)
    if close:
        method, order = min(close, key=lambda job: (job[1], errors[job]))
        why = f"That is the lowest order here within {_CLOSE:.0%} {where}. Of such models, it"
    else:
        method, order = min(usable, key=errors.__getitem__)
        why = f"No model here is within {_CLOSE:.0%} {where}. Of those within 100%, it"
    norm = "H∞" if experiment.criterion.get("norm") else "H2"
    reason = (
        f"Its worst error is {peak_in_words(peaks[method, order], dt)}. {why} has the least "
        f"relative error in {norm}{' at this order' if close else ''}, {errors[method, order]:.3g}."
    )
    return Choice(named[method], order, reason)


def choose_for_loop(
    experiment: Experiment, models: Sequence[Candidate], orders: Sequence[int], crossover: float
) -> Choice:
    """Take the lowest order with a certificate of at most 0.5, or else the least below 1."""
    found: list[tuple[float, int, int]] = []
    for order in sorted(orders):
        found += _certificates(experiment, models, order, crossover)
        if min(found, default=(math.inf,))[0] <= TARGET:
            break
    certificate, order, best = min(found, default=(math.inf, max(orders), 0))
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
    return Choice(models[best], order, reason)


def headline(choice: Choice) -> str:
    """Say which model to take, and why."""
    if choice.model is None:
        return f"Take none of these models. {choice.reason}"
    name = choice.model.label
    if choice.model.name in (FOR_LOOP, FOR_PEAK, DEFAULT):
        name = "the default model" if choice.model.name == DEFAULT else f"the model reduced {name}"
    return f"Take {name} at order {choice.order}. {choice.reason}"


def flags(experiment: Experiment, model: Candidate, order: int) -> str:
    """Return the flags with which `relmor reduce` finds this model again."""
    given = {"order": order, "method": model.source or model.method.name}
    words = []
    for key, value in (given | experiment.arguments(model)).items():
        if value not in (None, _DEFAULTS.get(key)):
            values = [] if value is True else value if isinstance(value, tuple) else [value]
            words += [f"--{key.replace('_', '-')}", *map(str, values)]
    return shlex.join(words)


def _certificates(
    experiment: Experiment, models: Sequence[Candidate], order: int, crossover: float
) -> list[tuple[float, int, int]]:
    """Return the certificate, order and index of each model whose loop is about the fastest."""
    designing = experiment.each(models, f"designing for order {order}")
    tried = enumerate(loop_for(experiment, model, order, crossover) for model in designing)
    loops = {index: loop for index, loop in tried if isinstance(loop, DesignedLoop)}
    least = min((loop.design.gamma_min for loop in loops.values()), default=0)
    return [
        (loop.closed()[0].certificate, order, index)
        for index, loop in loops.items()
        if loop.design.gamma_min <= GAMMA_SLACK * least
    ]


def _where(experiment: Experiment) -> str:
    band = experiment.criterion.get("band")
    return band_in_words(band, experiment.plant.dt) if band else "over all frequencies"
