"""Frequency responses fit for plotting: accurate, and with every resonance resolved."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes

from relmor.analysis.error_system import ErrorSystem
from relmor.analysis.measure import ErrorNorm
from relmor.errors import RelmorError
from relmor.frequency.peak import singular_values
from relmor.frequency.quadrature import Panels
from relmor.frequency.relative import divide
from relmor.linalg.arrays import Array
from relmor.plant.refinement import exact_stand_in, stand_in_for
from relmor.plant.stand_in import StandIn
from relmor.render.plot import decibels, frequency_axis, mark_peak
from relmor.study.record import Record
from relmor.systems.system import System

Range: TypeAlias = Sequence[float] | None
"""The lowest and the highest frequency in rad/s; None leaves the choice to us."""

_POINTS_PER_DECADE = 100
_REACH = 1e3  # a wider axis would squeeze the resonances, so a peak beyond it is only marked
_NEAR_PEAK = 0.95
_ACCURACY = 1e-2


def responses(
    plant: System,
    records: Mapping[str, Record],
    eps: float,
    peaks: Iterable[ErrorNorm] = (),
    limits: Range = None,
) -> tuple[Array, Array, dict[str, Array]]:
    """Return frequencies, the plant's response, and each model's with any delay put back.

    The frequencies include those of the `peaks` that lie within the `limits`.
    """
    roms = [record.rom for record in records.values()]
    limits = limits or _usual_range(plant, roms)
    further = [peak.frequency or 0 for peak in peaks]
    if plant.dt:
        omega = frequencies(limits, [], [*_sampled_detail(plant, roms), *further])
        lag = np.exp(-1j * omega * plant.dt)[:, None, None]
        reduced = {name: r.rom.response(omega) * lag**r.delay for name, r in records.items()}
        return omega, plant.response(omega), reduced
    full = plotting_stand_in(plant, records.values(), eps)
    models = {name: exact_stand_in(record.rom) for name, record in records.items()}
    panels = [ErrorSystem(full, rom, "mul", eps).panels for rom in models.values()]
    omega = frequencies(limits, [*panels, ErrorSystem(full, full, "rel", eps).panels], further)
    reduced = {name: rom.response(omega) + rom.D for name, rom in models.items()}
    return omega, full.response(omega) + full.D, reduced


def relative_errors(
    plant: System,
    records: Mapping[str, Record],
    eps: float,
    peaks: Mapping[str, ErrorNorm],
    limits: Range = None,
) -> tuple[Array, Array, dict[str, Array]]:
    """Return frequencies, the plant's response, and each model's ``H^-1 (H - Hr)`` with `eps`.

    Without `limits`, the usual ones are widened by whole decades where that shows a peak.
    """
    low, high = limits or _usual_range(plant, [record.rom for record in records.values()])
    if not (limits or plant.dt):
        high *= 10  # the error's tail shows where eps takes over
    widest = limits or (low / _REACH, high if plant.dt else high * _REACH)
    omega, H, reduced = responses(plant, records, eps, peaks.values(), widest)
    if plant.dt:
        errors = {name: divide(H, H - Hr, eps) for name, Hr in reduced.items()}
    else:  # which subtracts the kept poles exactly
        full = plotting_stand_in(plant, records.values(), eps)
        errors = {
            name: ErrorSystem(full, exact_stand_in(record.rom), "rel", eps).response(omega)
            for name, record in records.items()
        }
    for name, error in errors.items():
        near = omega[singular_values(error)[:, 0] >= _NEAR_PEAK * peaks[name].value]
        if near.size and near.max() < low:
            low = 10 ** np.floor(np.log10(near.max()))
        if near.size and near.min() > high:
            high = 10 ** np.ceil(np.log10(near.min()))
    shown = (omega >= 0.999 * low) & (omega <= 1.001 * high)
    return omega[shown], H[shown], {name: error[shown] for name, error in errors.items()}


def plotting_stand_in(plant: System, records: Iterable[Record], eps: float) -> StandIn:
    """Return a stand-in whose own error cannot be seen beside those of the reduced models."""
    least = min(record.error for record in records)
    return stand_in_for(plant, lambda each: each.error(eps) <= _ACCURACY * least)


def frequencies(
    limits: Sequence[float], panels: Iterable[Panels], further: Sequence[float] = ()
) -> Array:
    """Return a logarithmic grid with `further` points, and the nodes of `panels` that crowd."""
    low, high = limits
    if not 0 < low < high < np.inf:
        raise RelmorError(f"a figure's frequencies must be positive and rise, not {limits}")
    omega = np.geomspace(low, high, round(_POINTS_PER_DECADE * max(np.log10(high / low), 3)) + 1)
    spacing = np.log(omega[1] / omega[0])
    sharp = [each.rule(12).omega[np.repeat(each.halves < 12 * spacing, 12)] for each in panels]
    omega = np.unique(np.concatenate([omega, further, *sharp]))
    return omega[(omega >= low) & (omega <= high)]


def draw_gains(
    axes: Sequence[Axes], omega: Array, response: Array, name: str, dt: float = 0.0, **look: Any
) -> None:
    """Draw the largest singular value in dB; given a second axis, the smallest there."""
    gains = singular_values(response) if response.ndim == 3 else response
    symbols = [rf"$\sigma_{{\max}}({name})$", rf"$\sigma_{{\min}}({name})$"]
    symbols = symbols if gains.shape[1] > 1 else [f"$|{name}|$"]
    scale, label = frequency_axis(dt)
    for axis, column, symbol in zip(axes, (0, -1), symbols, strict=False):
        axis.semilogx(scale * omega, decibels(gains[:, column]), **look)
        axis.set(xlim=scale * omega[[0, -1]], xlabel=label, ylabel=f"{symbol} (dB)")
        axis.label_outer()


def mark(axis: Axes, peak: ErrorNorm, dt: float = 0.0, in_legend: bool = True) -> None:
    """Mark the true peak of the curve in dB that was drawn last."""
    if peak.frequency is None:
        mark_peak(axis, np.nan, np.nan, "unbounded")
        return
    height = float(decibels(np.array(peak.value)))
    words = f"${height:+.1f}$ dB" if in_legend else ""
    mark_peak(axis, frequency_axis(dt)[0] * peak.frequency, height, words)


def _usual_range(plant: System, roms: Sequence[System]) -> tuple[float, float]:
    """Return whole decades that hold the reduced poles, but for stray ones; or up to Nyquist's."""
    if plant.dt:
        rates = abs(_rates(roms))
        return rates[rates > 1e-9].min(initial=0.1) / 10 / plant.dt, 0.999 * np.pi / plant.dt
    models = map(exact_stand_in, roms)
    sizes = np.concatenate([abs(np.r_[model.poles, model.kept_model.poles]) for model in models])
    low, high = np.quantile(sizes[sizes > 0], [0.02, 0.98]) if sizes.any() else (1, 1)
    return 10 ** np.floor(np.log10(low / 3)), 10 ** np.ceil(np.log10(3 * high))


def _sampled_detail(plant: System, roms: Sequence[System]) -> Array:
    """Return frequencies that crowd at the reduced resonances, and resolve a filter's ripples."""
    rates = _rates(roms)
    widths = np.maximum(abs(rates.real), 1e-6)
    resonances = abs(rates.imag)[:, None] + np.outer(widths, [-2, -1, -0.4, -0.1, 0.1, 0.4, 1, 2])
    ripples = np.linspace(0, np.pi, 0 if plant.taps is None else min(4 * plant.order, 4000))
    return np.r_[resonances.ravel(), ripples] / plant.dt


def _rates(roms: Sequence[System]) -> Array:
    """Return the poles of sampled models as poles in continuous time, per sample."""
    poles: Array = np.concatenate([np.linalg.eigvals(rom.pencil.realization().A) for rom in roms])
    return np.log(poles[abs(poles) > 1e-3].astype(complex))
