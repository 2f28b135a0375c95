"""Beyond the paper: a long FIR filter as a short IIR one."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from relmor.linalg.arrays import Array
from relmor.reduction.result import Reduction
from relmor.render.plot import BACKDROP, Plot, decibels, drawing, frequency_axis
from relmor.render.table import Cell, Table, with_best
from relmor.study.candidates import LABELS
from relmor.study.curves import mark
from relmor.study.labels import beyond_paper, look

_PER_SECTION = 5  # multiplications for each sample, as in scipy.signal.sosfilt
_POINTS_PER_TAP = 8
_ERROR_RANGE = 100  # dB


def filter_table(results: Mapping[str, Reduction]) -> Table:
    """Return the errors of each method's filter, and what it costs to run."""
    fir = next(iter(results.values())).plant
    taps = fir.order + 1
    errors = with_best({method: Cell(result.error.value) for method, result in results.items()})
    rows = []
    for method, result in results.items():
        _, H, Hr = _responses(result)
        cost = _PER_SECTION * len(result.rom.to_sos())
        rows.append(
            {
                "method": method,
                "error": errors[method].noting("" if result.converged else result.notes[0]),
                "runs": len(result.attempts) or 1,
                "gain": float(abs(decibels(Hr) - decibels(H)).max()),
                "phase": float(abs(np.angle(Hr * H.conj(), deg=True)).max()),
                "multiplications": cost,
                "saved": f"{1 - cost / taps:.0%}",
            }
        )
    columns = {
        "method": "method",
        "runs": "runs",
        "error": "relative error (rms)",
        "gain": "worst gain error (dB)",
        "phase": "worst phase error (°)",
        "multiplications": "multiplications a sample",
        "saved": "saved",
    }
    remarks = [
        f"A second-order section takes {_PER_SECTION} multiplications, and the FIR filter {taps}: "
        "about half of that where its taps are symmetric.",
        *beyond_paper(results),
    ]
    return Table(f"{_title(results)}.", columns, rows, remarks, LABELS)


def filter_plot(results: Mapping[str, Reduction]) -> Plot:
    """Plot the magnitude, the phase and the relative error of each method's filter."""
    first = next(iter(results.values()))
    omega, H, _ = _responses(first)
    scale, label = frequency_axis(first.plant.dt)
    plot = Plot(_title(results))
    with drawing(plot, rows=3) as (magnitude, phase, error):

        def draw(response: Array, **style: Any) -> None:
            magnitude.plot(scale * omega, decibels(response), **style)
            phase.plot(scale * omega, np.degrees(np.unwrap(np.angle(response))), **style)

        error.set(xlabel=label, ylabel="$|H - H_r| / |H|$ (dB)", xlim=scale * omega[[0, -1]])
        draw(H, **BACKDROP, label="FIR filter")
        for method, result in results.items():
            Hr = _responses(result)[2]
            draw(Hr, **look(method))
            share = (H - Hr) / np.hypot(abs(H), result.eps)
            error.plot(scale * omega, decibels(share), **look(method))
            mark(error, result.peak, first.plant.dt, in_legend=False)
        bottom, top = error.get_ylim()  # an exact fit at one frequency would set the scale
        error.set_ylim(bottom=max(bottom, top - _ERROR_RANGE))
        magnitude.set_ylabel("magnitude (dB)")
        phase.set_ylabel("phase (degrees)")
    return plot


def _title(results: Mapping[str, Reduction]) -> str:
    first = next(iter(results.values()))
    taps = first.plant.order + 1
    order = first.requested_order
    return f"An FIR filter of {taps} taps as an IIR one of order {order}, with ε = {first.eps:g}"


def _responses(result: Reduction) -> tuple[Array, Array, Array]:
    """Return the frequencies, and the responses of both filters, each with the same delay."""
    angles = np.linspace(0, np.pi, _POINTS_PER_TAP * max(result.plant.order, 256))
    omega = angles / result.plant.dt
    H, Hr = (model.response(omega)[:, 0, 0] for model in (result.plant, result.rom))
    return omega, H, Hr * np.exp(-1j * angles * result.delay)
