"""The plots of a control loop."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatter, MaxNLocator

from relmor.control.blocks import sensitivity
from relmor.frequency.peak import singular_values
from relmor.linalg.arrays import Array
from relmor.loop.loop import Loop
from relmor.loop.margins import Margins
from relmor.loop.model_loop import ModelLoop
from relmor.loop.steps import StepResponse
from relmor.render.plot import BACKDROP, FREQUENCY, Plot, decibels, drawing

_COLOURS = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"
_GUIDE: dict[str, Any] = {"color": "0.2", "linewidth": 0.6}
_PHASE_TICKS = range(-360, 1, 45)
_SPAN = 100  # of the frequencies on either side of the crossover
_WINDOW = np.array([-80, 40])  # dB around a closed loop's peak, beyond which nothing is shown


@dataclass(frozen=True)
class LoopPlots:
    """A loop, and in grey another to compare it with."""

    loop: Loop
    margins: Margins | None
    other: Loop | None = None
    other_label: str = ""
    target: float | None = None
    """The crossover of the target ``crossover / s``, if there is one."""

    def bode(self) -> Plot:
        """Return the loop's gain and phase, with each channel's phase margin marked."""
        plot = Plot(f"Bode plot of the loop{self._opened}")
        omega = self.omega
        with drawing(plot, rows=2) as (gain, phase):
            for L, style in self._channels:
                gain.semilogx(omega, decibels(L), **style)
                phase.semilogx(omega, _degrees(L), **style)
                if self.margins and style["color"] in _COLOURS:
                    _mark_phase_margin(phase, omega, L, style["color"])
            if self.target:
                style = {"color": "0.2", "linestyle": ":", "label": f"target {self.target:g}/s"}
                gain.semilogx(omega, decibels(self.target / omega), **style)
            gain.axhline(0, **_GUIDE)
            gain.set(ylabel="gain (dB)", xlim=omega[[0, -1]])
            gain.set_ylim(*np.clip(gain.get_ylim(), -80, 80))
            phase.axhline(-180, **_GUIDE)
            phase.set(ylabel="phase (degrees)", xlabel=FREQUENCY, ylim=(-360, 0))
            phase.set_yticks(_PHASE_TICKS)
        return plot

    def nichols(self) -> Plot:
        """Return the loop's gain against its phase, around the critical point."""
        plot = Plot(f"Nichols chart{self._opened}")
        with drawing(plot) as (axis,):
            for L, style in self._channels:
                axis.plot(_degrees(L), decibels(L), **style)
            circle = np.exp(1j * np.linspace(0, 2 * np.pi, 200)) / 2 - 1
            style = {"color": "0.2", "linestyle": "--", "label": "$|S| = 2$"}
            axis.plot(_degrees(circle), decibels(circle), linewidth=0.8, **style)
            axis.plot(-180, 0, "k+", markersize=8)
            axis.set(xlabel="phase (degrees)", ylabel="gain (dB)", xlim=(-360, 0), ylim=(-40, 40))
            axis.set_xticks(_PHASE_TICKS)
        return plot

    def gains(self) -> Plot:
        """Return the largest gains of the four closed-loop functions, beside K and the plant."""
        loop = self.loop
        omega = self.omega
        S = loop.sensitivity(omega)
        closed = loop.closed(omega)
        panels = {
            "disturbances, references\nto the output (dB)": {
                "$S$": S,
                "$T$": np.eye(S.shape[1]) - S,
            },
            "references and noise\nto the input (dB)": {
                "$K S$": closed.KS,
                "$K$": loop.controller_response(omega),
            },
            "a load at the input\nto the output (dB)": {
                "$S H$": closed.SH,
                "plant $H$": loop.plant_response(omega),
            },
        }
        plot = Plot("Largest gains of the closed loop")
        colours = iter(_COLOURS)
        with drawing(plot, rows=3) as axes:
            for axis, (name, curves) in zip(axes, panels.items(), strict=True):
                for (label, response), dashes in zip(curves.items(), ("-", "--"), strict=True):
                    gain = _largest_in_decibels(response)
                    axis.semilogx(omega, gain, dashes, color=next(colours), label=label)
                window = np.max(axis.lines[0].get_ydata()) + _WINDOW
                axis.set(ylabel=name, xlim=omega[[0, -1]], ylim=np.clip(axis.get_ylim(), *window))
            axes[-1].set(xlabel=FREQUENCY)
        return plot

    def steps(self) -> Iterator[Plot]:
        """Yield the responses to a reference and to a load; measured data have none."""
        if isinstance(self.loop, ModelLoop) and self.margins and self.margins.step:
            yield _step_plot(
                "Response to a unit step in the reference", self.margins.step, self._side
            )
            load = self.loop.disturbance_step()
            yield _step_plot("Response to a unit step at the plant's input", load, "output")

    @property
    def _side(self) -> str:
        return "output" if self.loop.is_at_outputs else "input"

    @property
    def _opened(self) -> str:
        return f", opened at one {self._side} at a time" * (min(self.loop.controller.D.shape) > 1)

    @cached_property
    def omega(self) -> Array:
        """Frequencies around all those at which the gain passes one."""
        grid = self.loop.omega
        above = singular_values(np.nan_to_num(self.loop.gain(grid)))[:, 0] > 1
        passes = grid[np.flatnonzero(np.diff(above))]
        passes = passes if passes.size else np.median(grid, keepdims=True)
        low = passes[0] / _SPAN
        high = max(passes[0] * _SPAN, 10 * passes[-1])
        if not isinstance(self.loop, ModelLoop):
            low, high = grid[[0, -1]]
        elif self.loop.dt:
            high = min(high, grid[-1])
        omega = np.union1d(np.geomspace(low, high, 1201)[1::2], grid)
        return omega[(low <= omega) & (omega <= high)]

    @cached_property
    def _channels(self) -> list[tuple[Array, dict[str, Any]]]:
        """Return the gain of each loop with the others closed, and how to draw it."""
        style = BACKDROP | {"label": self.other_label}
        curves = [(L, style) for L in _one_at_a_time(self.other, self.omega)] if self.other else []
        for k, L in enumerate(_one_at_a_time(self.loop, self.omega)):
            label = f"{self._side} {k + 1}" if self._opened else "true loop"
            curves.append((L, {"color": _COLOURS[k % len(_COLOURS)], "label": label}))
        return curves


def family_plots(loops: Mapping[str, Loop], margins: Mapping[str, Margins | None]) -> list[Plot]:
    """Return every member's loop gain and sensitivity, and the step responses of the models."""
    gains = Plot("Largest gains of the loop, and of its sensitivity")
    # A legend tells only so many curves apart.
    styles: list[dict[str, Any]] = [{"color": _COLOURS[0], "linewidth": 0.5}] * len(loops)
    if len(loops) <= len(_COLOURS):
        labels = (name.replace("$", r"\$").lstrip("_") for name in loops)  # text stays text
        styles = [{"color": c, "label": label} for c, label in zip(_COLOURS, labels, strict=False)]
    with drawing(gains, rows=2) as (above, below):
        for (name, loop), style in zip(loops.items(), styles, strict=True):
            omega = LoopPlots(loop, None).omega
            above.semilogx(omega, _largest_in_decibels(loop.gain(omega)), **style)
            if margins[name]:
                below.semilogx(omega, _largest_in_decibels(loop.sensitivity(omega)), **style)
        for axis, name, span in ((above, "loop gain", (-60, 60)), (below, "$S$", (-30, 30))):
            axis.axhline(0, **_GUIDE)
            axis.set(ylabel=f"{name} (dB)", ylim=np.clip(axis.get_ylim(), *span), xmargin=0)
        below.set(xlabel=FREQUENCY)
    pairs = zip(margins.values(), styles, strict=True)
    if not (steps := [(each.step, style) for each, style in pairs if each and each.step]):
        return [gains]
    responses = Plot("Response of each output to a unit step in its reference")
    end = max(_settled(step) for step, _ in steps)
    with drawing(responses) as (axis,):
        for (time, outputs, _), style in steps:
            shown = slice(time.searchsorted(end) + 1)
            axis.plot(time[shown], np.diagonal(outputs[shown], axis1=1, axis2=2), **style)
        axis.set(xlabel="time (s)", ylabel="output", xlim=(0, end))
    return [gains, responses]


def gamma_plot(gammas: Mapping[int, float], gamma_min: float | None, chosen: int) -> Plot:
    """Return the least gamma that was found against the controller's states."""
    plot = Plot("The least gamma found, against the controller's states")
    states = sorted(gammas)
    values = np.array([gammas[count] for count in states])
    with drawing(plot) as (axis,):
        axis.plot(states, values, "o-", color=_COLOURS[0], label="on the full plant")
        if (failed := np.array(states)[np.isinf(values)]).size:
            top = axis.get_xaxis_transform()
            axis.plot(failed, 0 * failed + 0.96, "kx", transform=top, label="no stable loop")
            axis.set_ymargin(0.15)
        if chosen in gammas:
            style: dict[str, Any] = {"markersize": 10, "fillstyle": "none", "label": "this design"}
            axis.plot(chosen, gammas[chosen], "o", color=_COLOURS[1], **style)
        if gamma_min:
            axis.axhline(gamma_min, color="0.2", linestyle=":", label=r"$\gamma_\min$")
        if axis.get_ylim()[1] > 10 * (gamma_min or values.min()):
            axis.set_yscale("log")
            axis.yaxis.set_major_formatter(LogFormatter())
        axis.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axis.set(xlabel="states of $K$", ylabel=r"$\gamma$")
    return plot


def _mark_phase_margin(axis: Axes, omega: Array, L: Array, colour: str) -> None:
    """Draw the phase margin at the first crossover, and at the one that has the least."""
    gain = decibels(L)
    if not (k := np.flatnonzero(np.diff(gain > 0))).size:
        return
    share = gain[k] / (gain[k] - gain[k + 1])
    margins = np.angle(-L[k] * (L[k + 1] / L[k]) ** share, deg=True)
    label: dict[str, Any] = {"xytext": (4, -4), "textcoords": "offset points", "color": colour}
    label["bbox"] = {"color": "white", "alpha": 0.8, "pad": 0}
    worst = abs(margins).argmin()
    for index in [worst, 0] if omega[k[worst]] > 2 * omega[k[0]] else [worst]:  # if both fit
        at = omega[k[index]]
        margin = margins[index]
        axis.plot([at, at], [-180, margin - 180], color=colour, linewidth=2, marker="_")
        axis.annotate(f"{abs(margin):.0f}°", (at, margin / 2 - 180), **label)


def _step_plot(caption: str, step: StepResponse, name: str) -> Plot:
    time, outputs, final = step
    distance = abs(outputs - final).max(axis=(1, 2))
    end = _settled(step)
    plot = Plot(caption)
    shown = slice(time.searchsorted(end) + 1)
    with drawing(plot) as (axis,):
        for output, cause in np.ndindex(final.shape):
            style: dict[str, Any] = {"color": "0.6", "label": "cross-coupling"}
            if output == cause or len(final) != len(final.T):
                label = f"{name} {output + 1}" if len(final) > 1 else ""
                style = {"color": _COLOURS[output % len(_COLOURS)], "label": label}
            axis.plot(time[shown], outputs[shown, output, cause], **style)
        axis.set(xlabel="time (s)", ylabel=name, xlim=(0, end))
        # A slow tail would squeeze the rise into the axis.
        if 0 < (half := time[np.argmax(distance < distance[0] / 2)]) < end / 300:
            axis.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(half)))
    return plot


def _settled(step: StepResponse) -> float:
    """Return a time by which the response has been at rest for a while."""
    distance = abs(step.outputs - step.final).max(axis=(1, 2))
    last = np.flatnonzero(distance >= 0.02 * distance.max())[-1]
    return float(1.5 * step.time[last] or step.time[1])


def _largest_in_decibels(response: Array) -> Array:
    return decibels(singular_values(np.nan_to_num(response))[:, 0])


@np.errstate(all="ignore")
def _one_at_a_time(loop: Loop, omega: Array) -> Array:
    L = loop.gain(omega)
    S = sensitivity(L)
    return (np.diagonal(S @ L, axis1=1, axis2=2) / np.diagonal(S, axis1=1, axis2=2)).T


def _degrees(L: Array) -> Array:
    """Return the phase between -360 and 0 degrees, with a gap wherever it wraps round."""
    degrees = np.angle(-L, deg=True) - 180
    return np.where(abs(np.diff(degrees, prepend=degrees[0])) > 180, np.nan, degrees)
