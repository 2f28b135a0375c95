"""Levenberg-Marquardt descent on the relative error itself, in pole-residue form."""

import numpy as np

from relmor.analysis.gradient import linearise, moved
from relmor.analysis.samples import Samples
from relmor.linalg.modal import Modal
from relmor.methods.irhmora import Multiplicative
from relmor.methods.iteration import Run

STATIONARY = 1e-3
"""Below this, a Gauss-Newton step expects to gain under a millionth of the squared error."""
NEWTON=True
_DAMPING = (1e-12, 1e-4, 1e6)  # least, first, most


def descend(criterion: Multiplicative, run: Run, max_steps: int, tolerance: float) -> Run:
    """Continue `run` downhill until its stationarity is below `tolerance`.

    A step counts only if it also lowers the error on a rule fitted to the new model, so a sharp
    peak cannot hide between the nodes. The model stays stable and never gets worse.
    """
    rom, history, stationarity = run.rom, list(run.history), 1.0
    least, damping, most = _DAMPING
    with np.errstate(all="ignore"):
        samples = criterion.samples_for(rom, 4)
        for step in range(max_steps + 1):
            try:
                linear = linearise(samples, rom)
                stationarity = linear.stationarity()
            except np.linalg.LinAlgError:
                break
            allowance = criterion.round_off / max(linear.error, criterion.round_off)
            stationarity = max(stationarity - allowance, 0)
            if stationarity <= tolerance or step == max_steps:
                break
            while damping <= most:
                try:
                    x = linear.step(damping, NEWTON)
                except np.linalg.LinAlgError:
                    damping *= 5
                    continue
                trial = moved(rom, x)
                error = _error(samples, trial)
                if error < linear.error:
                    fitted = criterion.samples_for(trial, 4)
                    if _error(fitted, trial) <= (1 + 1e-3) * error:
                        break
                damping *= 5
            else:
                break
            expected = 2 * linear.slope @ x - x @ (linear.curvature+NEWTON*linear.bending) @ x
            quality = (linear.error**2 - error**2) / expected
            damping = max(damping * max(0.2, 1 - (2 * quality - 1) ** 3), least)
            rom, samples = trial, fitted
            history.append(error)
        error = criterion.error(rom)
    if error > run.error:
        rom, error = run.rom, run.error
    return Run(run.origin, rom, error, stationarity <= max(tolerance, STATIONARY), tuple(history))


def _error(samples: Samples, rom: Modal) -> float:
    try:
        return samples.rule.norm(samples.relative(rom.response(samples.s)))
    except np.linalg.LinAlgError:
        return np.inf
