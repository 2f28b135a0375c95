"""A sampled model as rounded second-order sections, and whether they survive the rounding."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import signal

from relmor.errors import RelmorError
from relmor.linalg.arrays import Array
from relmor.systems.system import System
from relmor.systems.transfer.sections import responses, second_order_sections
from relmor.systems.transfer.stepping import (
    ON_CIRCLE,
    SCATTER,
    TOLERANCE,
    StepParts,
    probes,
    relative_change,
    rounded,
)

_AT_ONE = 1e-9  # a pole this near is an integrator; float32 resolves only 6e-8 there
_TIME_CONSTANTS = 5  # a step has settled to 1% by then
_LONGEST_RUN = 5_000_000  # samples

Cascades = dict[tuple[int, ...], Array]
"""scipy.signal's sections for each output and input."""


class _Harm(NamedTuple):
    size: float  # as a relative error
    words: str


def cascades_of(system: System, parts: StepParts, real: type) -> tuple[Cascades, str]:
    """Return the sections with coefficients of this type, and what spoils them, if anything."""
    cascades = {}
    harms = {}
    for entry in np.ndindex(system.D.shape):
        sections = _sections(system, parts, *entry)
        harms[entry] = _harm(sections, real)
        # Two slow poles in one section move by the round-off over their distance; alone, hardly.
        if harms[entry].size > TOLERANCE:
            apart = np.concatenate([_split(section) for section in sections])
            if (harm := _harm(apart, real)).size < harms[entry].size:
                sections = apart
                harms[entry] = harm
        cascades[entry] = _rounded(sections, real)
    i, j = max(harms, key=harms.__getitem__)
    where = f", most from input {j + 1} to output {i + 1}" * (len(harms) > 1)
    return cascades, harms[i, j].words + where if harms[i, j].size > TOLERANCE else ""


def copied_pole(poles: Array, cascades: Cascades) -> str:
    """Name a kind of pole that several cascades share, if the loop cannot hold all the copies."""
    copies = np.concatenate([_other_poles(sections) for sections in cascades.values()])
    if (abs(copies) > 1 + SCATTER).sum() > (abs(poles) > 1 + SCATTER).sum():
        return "an unstable pole"
    # The loop brings only as many inputs to zero as the model has integrators.
    integrated = {j for (_, j), sections in cascades.items() if _integrates(sections).any()}
    return "an integrator" if len(integrated) > max((abs(poles - 1) < SCATTER).sum(), 1) else ""


def _sections(system: System, parts: StepParts, i: int, j: int) -> Array:
    """Return those of one entry, without the states that belong only to the others."""
    entry = system.select([j], [i])
    if entry.taps is None and (least := parts.entry(i, j)).order < system.order:
        with suppress(RelmorError):
            return second_order_sections(least, entry)
    return entry.to_sos()


def _rounded(exact: Array, real: type) -> Array:
    sections = rounded(exact, real)
    # Rounded one by one, a1 and a2 would make an integrator leak or grow. Rounding the larger, and
    # deriving the other, keeps 1 + a1 + a2 exactly zero.
    for row in np.flatnonzero(_integrates(exact)):
        smaller, larger = 4 + np.argsort(abs(exact[row, 4:]))
        sections[row, smaller] = real(-1 - sections[row, larger])
    return sections


def _split(section: Array) -> Array:
    """Return a section with two real poles as two, each with a zero if those are real too."""
    poles = np.r_[1, section[5]] if _integrates(section[None]) else np.roots(section[3:])
    if np.iscomplexobj(poles) or not section[5]:
        return section[None]
    numerators = [section[:3], np.r_[1, 0, 0]]
    zeros = np.roots(section[:3])
    if section[0] and not np.iscomplexobj(zeros):
        numerators = [section[0] * np.r_[1, -zeros.min(), 0], np.r_[1, -zeros.max(), 0]]
    return np.c_[numerators, np.ones(2), -np.sort(poles), np.zeros(2)]


def _harm(exact: Array, real: type) -> _Harm:
    """Return the most that rounding the coefficients, or the arithmetic, does to a cascade."""
    written = _rounded(exact, real)
    poles = _other_poles(exact)
    for radius in (1 + ON_CIRCLE, 1 - ON_CIRCLE):
        if (abs(_other_poles(written)) < radius).sum() < (abs(poles) < radius).sum():
            return _Harm(np.inf, "rounding moves a pole onto or outside the unit circle")
    if not exact[:, :3].any(axis=1).all():
        return _Harm(0, "")
    zeros = np.concatenate([np.roots(row[:3]) for row in exact])
    # Below the slowest pole or zero, only integrators change the response.
    corners = abs(np.r_[poles, zeros if _integrates(exact).any() else [], 0] - 1)
    slowest = corners[corners > ON_CIRCLE].min()
    points = probes(poles, slowest)
    wanted, found = (responses(each, points).prod(axis=0) for each in (exact, written))
    error = relative_change(abs(found - wanted), abs(wanted), abs(points - 1), slowest)
    harm = _Harm(error, f"rounding changes the frequency response by up to {error:.1%}")
    # An unstable cascade runs only in its loop.
    if error > TOLERANCE or real is np.float64 or (abs(poles) > 1 + ON_CIRCLE).any():
        return harm
    length = int(min(_TIME_CONSTANTS / slowest, _LONGEST_RUN)) + 4 * len(exact)
    step: Array = np.ones(length, real)
    wanted, found = (signal.sosfilt(each, step) for each in (exact, written.astype(real)))
    error = abs(found - wanted).max() / abs(wanted).max()
    return max(harm, _Harm(error, f"round-off changes the step response by {error:.1%}"))


def _integrates(sections: Array) -> Array:
    # At z = 1 the denominator is one pole's distance times the other's, which is about 1 - a2.
    return abs(sections[:, 3:].sum(axis=1)) < _AT_ONE * abs(1 - sections[:, 5]) + ON_CIRCLE**2


def _other_poles(sections: Array) -> Array:
    """Return the poles, but for the first integrator of each section."""
    pairs = zip(sections, _integrates(sections), strict=True)
    return np.concatenate([row[5:] if is_at_one else np.roots(row[3:]) for row, is_at_one in pairs])
