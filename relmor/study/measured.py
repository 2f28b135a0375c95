"""Fits of several orders to a measured response or a long filter, as one HTML page."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from relmor.analysis.on_samples import advanced, within
from relmor.errors import quiet
from relmor.frequency.peak import singular_values
from relmor.frequency.relative import divide
from relmor.measured.problem import sampled_filter
from relmor.reduction.entry import reduce
from relmor.reduction.result import Reduction
from relmor.render.page import Part, html_page
from relmor.render.plot import BACKDROP, Plot, drawing, frequency_axis, look_at, mark_peak
from relmor.render.table import Cell, Table
from relmor.systems.frequency_data import FrequencyData
from relmor.systems.register import ShiftRegister
from relmor.systems.system import System

_PLOTTED_SAMPLES = 2000
_AS_GOOD = 1.1  # times the least error


def measured_page(
    plant: FrequencyData | System, orders: Sequence[int], title: str, **options: Any
) -> str:
    """Fit each order with these arguments of `reduce`, and open with the one to take."""
    with quiet():  # every warning is also a note
        results = [reduce(plant, order, **options) for order in orders]
    least = min(result.error.value for result in results)
    choice = next(result for result in results if result.error.value <= _AS_GOOD * least)
    advice = [
        f"Take order {choice.rom.order}: its relative error is {choice.error}, and no higher "
        "order here gains a tenth on that.",
        *(f"{note[0].upper()}{note[1:]}." for note in choice.notes),
    ]
    accuracy: list[Part] = [_table(results), _plot(plant, results)]
    return html_page(f"Models of {title}", {"Which model to take": advice, "Accuracy": accuracy})


def _table(results: Sequence[Reduction]) -> Table:
    columns = {"asked": "order asked for", "order": "order", "error": "error", "peak": "peak"}
    shared = set.intersection(*(set(result.notes) for result in results))
    rows = [
        {
            "asked": result.requested_order,
            "order": result.rom.order,
            "error": Cell(result.error.value, (*(n for n in result.notes if n not in shared),)),
            "peak": result.peak.value,
        }
        for result in results
    ]
    return Table("The relative error at each order", columns, rows)


def _plot(plant: FrequencyData | System, results: Sequence[Reduction]) -> Plot:
    data = plant
    band = results[0].band
    if isinstance(data, System):
        assert data.taps is not None
        data = sampled_filter(ShiftRegister(data.taps), data.dt, band)
    shown = np.flatnonzero(within(data, band) & (data.omega > 0))
    if len(shown) > _PLOTTED_SAMPLES:
        shown = shown[np.unique(np.geomspace(1, len(shown), _PLOTTED_SAMPLES).astype(int)) - 1]
    scale, label = frequency_axis(data.dt)
    omega = data.omega[shown]
    plot = Plot("The samples, the models, and each model's relative error")
    with drawing(plot, rows=2) as (gains, errors):
        largest = singular_values(data.values[shown])[:, 0]
        gains.loglog(scale * omega, largest, label="samples", **BACKDROP)
        errors.set(xlabel=label, ylabel="relative error", xlim=scale * omega[[0, -1]])
        for place, result in enumerate({each.rom.order: each for each in results}.values()):
            H = advanced(data, result.delay).values[shown]
            Hr = result.rom.response(omega)
            look = look_at(place) | {"label": f"order {result.rom.order}"}
            gains.loglog(scale * omega, singular_values(Hr)[:, 0], **look)
            error = singular_values(divide(H, H - Hr, result.eps))[:, 0]
            errors.loglog(scale * omega, error, **look)
            peak = result.peak
            mark_peak(errors, scale * (peak.frequency or 0), peak.value)
        gains.set_ylabel("largest gain")
    return plot
