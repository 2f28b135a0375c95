"""Levenberg-Marquardt descent on the relative error itself."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from relmor.analysis.gradient import LEAST_DAMPING, Linearisation
from relmor.analysis.samples import Samples
from relmor.linalg.arrays import Array
from relmor.linalg.modal import Modal
from relmor.search.iteration import Criterion, Run

STATIONARY = 1e-3
"""Below this, a Gauss-Newton step expects to gain under a millionth of the squared error."""
_FIRST_DAMPING, _MOST_DAMPING = 1e-4, 1e4
_DAMPING_FACTOR = 4
_CORRECTIONS = 4


def descend(criterion: Criterion, run: Run, max_steps: int, tolerance: float) -> Run:
    """Continue `run` downhill until its stationarity is below `tolerance`.

    A step counts only if it also lowers the error on a rule fitted to the new model, so a sharp
    peak cannot hide between the nodes. The model stays stable and never gets worse.
    """
    rom, damping = run.rom, _FIRST_DAMPING
    linear, stationarity, allowance = None, 1.0, 0.0
    history = list(run.history[: run.best_step + 1])
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        samples = criterion.samples_for(rom)
        for step in range(max_steps + 1):
            linear = Linearisation(rom, samples)
            allowance = criterion.round_off / max(linear.error, criterion.round_off)
            stationarity = linear.reachable_stationarity() - allowance
            if stationarity <= tolerance or step == max_steps:
                break
            while damping <= _MOST_DAMPING:
                if accepted := _try(criterion, linear, damping, samples):
                    break
                damping *= _DAMPING_FACTOR
            else:
                break
            rom, samples, error = accepted
            history.append(error)
            damping = max(damping / _DAMPING_FACTOR, LEAST_DAMPING)
    if linear and stationarity <= STATIONARY:
        stationarity = linear.stationarity() - allowance
    error = run.error if rom is run.rom else criterion.error(rom)
    if error > run.error:
        rom, error = run.rom, run.error
    return Run(run.origin, rom, error, stationarity <= STATIONARY, (*history,), len(history) - 1)


def _try(
    criterion: Criterion, linear: Linearisation, damping: float, samples: Samples
) -> tuple[Modal, Samples, float] | None:
    """Take a step; if it is good, return the model, a rule fitted to it, and its error."""
    with suppress(np.linalg.LinAlgError):
        trial, error = _bent_step(linear, damping, samples)
        if trial.is_stable and error < linear.error:
            fitted = criterion.samples_for(trial)
            if criterion.error_on(fitted, trial) <= (1 + 1e-3) * error:
                return trial, fitted, error
    return None


class _Trial(NamedTuple):
    error: float
    rom: Modal
    R: Array


def _bent_step(linear: Linearisation, damping: float, samples: Samples) -> tuple[Modal, float]:
    """Correct a step for what the linear model did not foresee, so that it follows the valley."""

    def take(step: Array) -> _Trial:
        rom = linear.moved(step)
        R = samples.relative(rom.response(samples.s))
        return _Trial(samples.rule.norm(R), rom, R)

    solve = linear.solver(damping)
    step = solve(linear.slope)
    foreseen = linear.slope - linear.curvature @ step
    expected, best = step @ (linear.slope + foreseen), take(step)
    for _ in range(_CORRECTIONS):
        if linear.error**2 - best.error**2 > 0.9 * expected:
            break
        corrected = step + solve(linear.slope_of(best.R) - foreseen)
        if not (trial := take(corrected)).error < best.error:
            break
        step, best = corrected, trial
    # Where the error is large, Gauss-Newton underrates the curvature and its steps overshoot.
    rate = step @ linear.slope
    length = rate / (2 * rate + best.error**2 - linear.error**2)
    if 0.2 < length < 0.8 and (trial := take(length * step)).error < best.error:
        best = trial
    return best.rom, best.error
