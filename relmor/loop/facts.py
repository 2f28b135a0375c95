"""A controller and its loops, in an engineer's words and as numbers."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from relmor.control.blocks import transmission_zeros
from relmor.control.sampling import delta_at, to_s_plane
from relmor.linalg.arrays import Array
from relmor.loop.family import ALONE, by_member
from relmor.loop.loop import Loop
from relmor.loop.margins import Margins, disk_gain, disk_phase
from relmor.summary import Summary

_MOST_ROOTS = 30  # that are listed
_BEYOND = 1e6  # times the loop's poles: a root so far out lies at zero or infinity


def controller_facts(loop: Loop, of_states: int | None = None) -> dict[str, str]:
    """Return the controller's size and kind of time."""
    order = loop.controller.system.order
    size = f"{order} state{'s' * (order != 1)}"
    words = f"{size if of_states is None else f'{order} of {of_states} states'}, for u = -K y"
    if loop.dt:
        words += f", sampled every {loop.dt:g} s" + ", with a zero-order hold" * loop.is_held
    elif fastest := np.abs(loop.controller.poles).max(initial=0):
        words += f"; its fastest pole is at {fastest:.3g} rad/s"
    return {"controller": words}


def root_facts(loop: Loop) -> dict[str, str]:
    """Return the gain, zeros and poles of a controller with one channel, so that a notch shows."""
    K = loop.controller
    if not (loop.is_siso and 0 < K.system.order <= _MOST_ROOTS):
        return {}
    slowest, fastest = loop.speeds
    zeros = transmission_zeros(K)
    zeros = zeros[abs(zeros) < _BEYOND * max(fastest, abs(K.poles).max())]
    point = delta_at(np.sqrt([slowest * fastest]), loop.dt)
    gain = K.response(point).item()
    power = 0
    facts = {}
    for name, roots, sign in (("zeros", zeros, 1), ("poles", K.poles, -1)):
        roots = np.where(abs(roots) * _BEYOND < slowest, 0, roots)
        power += sign * (count := int((roots == 0).sum()))
        gain /= (point.item() ** count * np.prod(1 - point / roots[roots != 0])) ** sign
        facts[name] = _listed(to_s_plane(roots, loop.dt))
    factor = {0: "", 1: " s", -1: "/s"}.get(power, f" s^{power}")
    return {"gain": f"{gain.real:.4g}{factor} at low frequencies", **facts}


def loops_summary(
    margins: Mapping[str, Margins | None], worst: str, peaks: Mapping[str, Mapping[str, float]]
) -> Summary:
    """Return a line for each member of a family, and all the margins of the `worst`.

    A loop without margins is not stable. `peaks` are further figures, each for every member.
    """
    facts = {}
    members = []
    for name, each in ({} if ALONE in margins else margins).items():
        own = {figure: values[name] for figure, values in peaks.items()}
        words = "".join(f"{figure} {value:.4g}, " for figure, value in own.items())
        facts[f"for {name}"] = words + _in_brief(each) if each else "not stable"
        members.append({"name": name, "stable": bool(each), **own, **_numbers(each)})
    numbers: dict[str, Any] = {"members": members, "worst": worst} if members else {}
    if members:
        facts["worst"] = worst + "; the margins below are its own" * bool(margins[worst])
    notes = [{name: note} for name, each in margins.items() if each for note in each.notes]
    return Summary(
        facts | margin_facts(margins[worst]),
        numbers | _numbers(margins[worst]),
        [by_member(note)[0] for note in notes],
    )


def margin_facts(margins: Margins | None) -> dict[str, str]:
    """Return a loop's margins, peaks and speed; nothing for a loop that has none."""
    if not margins:
        return {}
    peak = margins.peak_sensitivity
    one = "" if margins.is_siso else ", in any one channel"
    either = "" if margins.is_siso else ", in all inputs or in all outputs"
    up, down = (_decibels(gain, "+") for gain in (margins.gain_margin, margins.lower_gain_margin))
    facts = {
        "crossover": _crossover(margins),
        "gain margin": f"{up} up, {down} down{one}",
        "phase margin": _limit(margins.phase_margin, ".0f", "degrees") + one,
        "delay margin": _limit(margins.delay_margin, ".3g", "s") + one,
        "disk margin": _disk(margins.disk_margin) + either,
    }
    if either:
        facts["joint margin"] = f"{_disk(margins.joint_disk_margin)}, in all of both at once"
    facts |= {
        "peak sensitivity": f"{peak:.3g} ({_decibels(peak)})",
        "other peaks": f"T {margins.peak_complementary:.3g}, K S {margins.peak_control:.3g}, "
        f"S H {margins.peak_disturbance:.3g}",
    }
    if 0 < margins.bandwidth < math.inf:
        facts["bandwidth"] = f"{margins.bandwidth:.3g} rad/s, where the sensitivity reaches -3 dB"
    if not math.isnan(margins.rise_time):
        facts["step response"] = (
            f"rises in {margins.rise_time:.3g} s, overshoots by {margins.overshoot:.1f}%, "
            f"settles to 2% in {margins.settling_time:.3g} s"
        )
    return facts


def _numbers(margins: Margins | None) -> dict[str, float]:
    """Return the figures for JSON, where "crossover" is the one that was asked for."""
    return {
        "achieved_crossover" if name == "crossover" else name: value
        for name, value in (vars(margins) if margins else {}).items()
        if isinstance(value, float)
    }


def _in_brief(margins: Margins) -> str:
    return (
        f"crossover {margins.crossover:.3g} rad/s, gain margin {_decibels(margins.gain_margin)}, "
        f"phase margin {_limit(margins.phase_margin, '.0f', 'degrees')}, "
        f"peak sensitivity {margins.peak_sensitivity:.3g}"
    )


def _listed(roots: Array) -> str:
    """List roots of the s plane by frequency, a pair with its damping ratio."""
    words = []
    for root in sorted(roots[roots.imag >= 0], key=abs):
        remark = " (right half plane)" * bool(root.real > 0)
        if root.imag:
            remark = f" (damping {-root.real / abs(root) + 0:.2g})"
        words.append(f"{abs(root):.4g}{remark}")
    return f"{', '.join(words)} rad/s" if words else "none"


def _crossover(margins: Margins) -> str:
    if math.isnan(margins.crossover):
        return "none: the loop's gain never falls through 1"
    last = margins.crossovers[-1]
    again = f"; the gain last passes 1 at {last:.3g} rad/s" * (last > margins.crossover)
    return f"{margins.crossover:.3g} rad/s{again}"


def _disk(size: float) -> str:
    return (
        f"{size:.2f} ({_decibels(disk_gain(size))} either way, or {disk_phase(size):.0f} degrees)"
    )


def _limit(value: float, style: str, unit: str) -> str:
    return f"{value:{style}} {unit}" if value < math.inf else "unlimited"


def _decibels(gain: float, sign: str = "") -> str:
    return f"{20 * math.log10(gain):{sign}.1f} dB" if 0 < gain < math.inf else "unlimited"
