"""Levenberg-Marquardt descent on the relative error itself."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from relmor.frequency.samples import p_norm
from relmor.linalg.modal import Modal
from relmor.optimal.constraints import Constraints
from relmor.optimal.curvature import LEAST_REGULARISATION
from relmor.optimal.gradient import Linearisation, Point
from relmor.search.problem import Problem

STATIONARY = 1e-3
"""Below this, a Gauss-Newton step expects to gain under a millionth of the squared error."""
_MOST_DAMPING = 1e4
_RAISE = 8  # the damping, after a step that failed
_LOWER = 4  # and after one that succeeded
_CORRECTIONS = 4  # of one step; without them, searches at high orders end up to 25% higher
_SHORTEST = 0.2  # of a step that overshoots; if less is due, more damping does better
_PAST_CORRECTING = 2  # times the error before the step
_SAFELY_STATIONARY = 0.7 * STATIONARY
_SLOW_RATIO = 0.7  # of the stationarity, from one step to the next
_STATIONARY_IF_STUCK = 3 * STATIONARY  # where no step gains, or by the exact measure


class Stage(NamedTuple):
    """One descent: what it lowers, and when it ends."""

    max_steps: int
    tolerance: float = 0.0
    """On the stationarity."""
    least_gain: float = 0.0
    """The share of the merit that a step must remove, on average, for the descent to go on."""
    points: int = 3
    """Nodes a panel."""
    power: float = 2
    """Of the p-norm over the nodes."""
    damping: float = 1e-4
    """Of the first step."""
    window: int = 3
    """The steps over which gains are averaged."""
    slack: float = np.inf
    """A run that stays this many times worse than its rival is given up."""
    horizon: float = 6
    """The most steps, at the present rate, that it may take to come within `slack`."""


def descend(
    problem: Problem,
    rom: Modal,
    stage: Stage,
    rival: float = np.inf,
    limits: type[Constraints] = Constraints,
) -> tuple[Modal, tuple[float, ...], bool]:
    """Go downhill from `rom`; return the model, the error after each step, and if it converged.

    A step counts only if the model stays stable, and gains on a rule that resolves it, so a sharp
    peak cannot hide between the nodes. `rival` is the error to beat.
    """
    history: list[float] = []
    gains: list[float] = []
    damping = stage.damping
    converged = False
    previous = np.inf

    def placed(rom: Modal) -> Point:
        return Point(rom, limits(problem, problem.samples_for(rom, stage.points)), stage.power)

    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        point = placed(rom)
        if problem.dc is not None and point.score < np.inf:
            linear = Linearisation(point)
            rom = linear.moved(0 * linear.slope).rom
            point = placed(rom)
        while point.score < np.inf:
            problem.stop_if_cancelled()
            rate = (
                sum(gains[-stage.window :]) / stage.window if gains[stage.window - 1 :] else np.inf
            )
            # While the damping is still falling from its first value, the gains grow.
            converged = bool(rate < stage.least_gain and gains[-1] <= 1.2 * rate)
            is_last = len(history) == stage.max_steps
            only_ranks = stage.tolerance > STATIONARY
            if converged or (is_last and only_ranks) or _is_behind(point, stage, rival, rate):
                break
            linear = Linearisation(point)
            allowance = problem.round_off / (max(point.error, problem.round_off) or 1)
            stationarity = linear.reachable_stationarity() - allowance
            # Digits beyond convergence are worth having only while they come quickly.
            is_slow = rate < np.inf and _SLOW_RATIO * previous < stationarity <= _SAFELY_STATIONARY
            previous = stationarity
            if stationarity <= stage.tolerance or is_slow or is_last:
                converged = stationarity <= STATIONARY
                if converged and stage.tolerance < STATIONARY:
                    converged = linear.stationarity() - allowance <= _STATIONARY_IF_STUCK
                break
            if _is_behind(point, stage, rival, -np.log1p(-(stationarity**2)) / 2):
                break  # even at the rate that an undamped step expects
            first_try = damping
            while (
                not (accepted := _try(linear, damping, stage)) and damping * _RAISE <= _MOST_DAMPING
            ):
                damping *= _RAISE
            if not accepted:
                converged = stationarity <= _STATIONARY_IF_STUCK or not problem.objective.is_plain
                break
            point, gain = accepted
            rom = point.rom
            history.append(point.error)
            gains.append(gain)
            damping = max(damping / (_LOWER if damping == first_try else 2), LEAST_REGULARISATION)
    return rom, (*history,), converged


def _is_behind(point: Point, stage: Stage, rival: float, rate: float) -> bool:
    reach = stage.slack * rival * np.exp(rate * stage.horizon)
    if not point.error > reach:  # a p-norm is no lower than the peak
        return False
    samples = point.samples
    return p_norm(point.residual.R, samples.shares, samples.objective.power) > reach


def _try(linear: Linearisation, damping: float, stage: Stage) -> tuple[Point, float] | None:
    """Take a step; if it is good, return the model at nodes that resolve it, and its gain."""
    with suppress(np.linalg.LinAlgError):
        before = linear.point
        after = _bent_step(linear, damping)
        if not after.score < before.score:
            return None
        samples = before.constraints.problem.samples_for(after.rom, stage.points, before.samples)
        if samples is not before.samples:
            constraints = replace(before.constraints, samples=samples)
            before, after = (Point(p.rom, constraints, stage.power) for p in (before, after))
        if after.score < before.score < np.inf:
            return after, before.score - after.score
    return None


def _bent_step(linear: Linearisation, damping: float) -> Point:
    """Correct a step for what the linear model did not foresee, so that it follows the valley."""
    solve = linear.curvature.solver(damping)
    first = step = solve(linear.slope)
    expected = step @ linear.slope + damping * linear.length(step)
    best = linear.moved(step)
    for _ in range(_CORRECTIONS):
        if linear.gain(best) > 0.9 * expected or not best.error < _PAST_CORRECTING * linear.error:
            break
        corrected = first + solve(linear.unforeseen(step, best))
        if not linear.gain(trial := linear.moved(corrected)) > linear.gain(best):
            break
        step = corrected
        best = trial
    # Where the error is large, Gauss-Newton underrates the curvature and its steps overshoot.
    rate = step @ linear.slope
    length = rate / (2 * rate - linear.gain(best))
    if _SHORTEST < length < 0.8 and (trial := linear.moved(length * step)).score < best.score:
        best = trial
    return best
