"""A controller design in an engineer's words."""

import math

import numpy as np

from relmor.design.synthesis import ControllerDesign
from relmor.loop.margins import Margins, disk_gain, disk_phase


def controller_facts(design: ControllerDesign) -> dict[str, str]:
    """Return the sizes, and what the certificate proves."""
    plant, fastest = design.plant, abs(design.controller.poles()).max()
    reduced = f"{design.rom.order} of {plant.order:,} states"
    if design.rom.order == plant.order:
        reduced = f"{plant.order}: the plant as it is"
    meaning = "below 1, which proves the true loop stable"
    if not design.certificate < 1:
        meaning = f"proves nothing; by its poles, the true loop is {design.robustness.verdict}"
    uses_eps = not np.allclose(design.nominal.D, design.rom.D, atol=0)
    return {
        "target loop": f"{design.crossover:g}/s, with gamma_min {design.gamma_min:.3g}",
        "order": reduced
        + f", with eps {design.eps:g}" * uses_eps
        + " on scaled channels" * bool(design.scales),
        "controller": f"{design.controller.nstates} states, for u = -K y; "
        f"its fastest pole is at {fastest:.3g} rad/s",
        "certificate": f"{design.certificate:.3g}: {meaning}",
    }


def margin_facts(margins: Margins | None) -> dict[str, str]:
    """Return a loop's margins, peaks and speed; nothing for a loop that has none."""
    if not margins:
        return {}
    one, either, peak = "", "", margins.peak_sensitivity
    if not margins.is_siso:
        one, either = ", in any one channel", ", in all inputs or in all outputs"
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


def margin_numbers(margins: Margins | None) -> dict[str, float]:
    """Return the figures for JSON, where "crossover" is the one that was asked for."""
    return {
        "achieved_crossover" if name == "crossover" else name: value
        for name, value in (vars(margins) if margins else {}).items()
        if isinstance(value, float)
    }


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
