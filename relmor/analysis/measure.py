"""Measuring an error in continuous time, with an estimate of the measurement's own error."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from relmor.analysis.error_system import ErrorSystem
from relmor.analysis.ladder import references
from relmor.analysis.peak import peak_gain, singular_values
from relmor.analysis.quadrature import integrate
from relmor.analysis.reference import Reference
from relmor.errors import ConvergenceWarning, RelmorError
from relmor.linalg.arrays import Array, squared_norms
from relmor.linalg.splitting import split
from relmor.models.system import System

ROUND_OFF_ERROR = 1e-10
"""A relative error below this says more about double precision than about the model."""
_ACCURACY = 1e-3
_PROBE_QUANTILES = (0.25, 0.75)


@dataclass(frozen=True)
class ErrorNorm:
    """A measured error; ``float()`` gives its value."""

    value: float
    uncertainty: float
    """An estimate of the absolute error of `value`."""
    eps: float
    frequency: float | None = None
    """Where an H-infinity norm is reached, in rad/s."""
    reason: str | None = None
    """Why `value` is infinite."""

    @property
    def is_accurate(self) -> bool:
        """Whether `value` has three correct digits."""
        return self.uncertainty <= _ACCURACY * self.value

    def __float__(self) -> float:
        return self.value

    def __format__(self, spec: str) -> str:
        return format(self.value, spec) if spec else str(self)

    def __str__(self) -> str:
        if self.reason:
            return f"inf ({self.reason})"
        return f"{self.value:.4g}" + ("" if self.is_accurate else f" ± {self.uncertainty:.1g}")


def measure(
    plant: System,
    rom: System,
    eps: float,
    kind: str,
    norm: str,
    solver: str,
    band: tuple[float, float] | None = None,
) -> ErrorNorm:
    """Measure on ever better references of the plant, until the value has three digits."""
    if plant.D.shape != rom.D.shape:
        raise RelmorError(
            f"the plant has {plant.outputs} outputs and {plant.inputs} inputs, "
            f"but the reduced model has {rom.outputs} and {rom.inputs}"
        )
    reduced = exact_reference(rom)
    for reference in references(plant, solver):
        error = ErrorSystem(reference, reduced, kind, eps, band)
        result = _norm(error, norm)
        if result.reason and reference.error(None) <= _ACCURACY**2 * reference.stable_norm:
            return result
        if result.is_accurate and not result.reason:
            result = _cross_checked(result, error, plant, rom)
            if result.is_accurate:
                return result
    if not result.reason and not result.is_accurate:
        result = _cross_checked(result, error, plant, rom)
        floor = ROUND_OFF_ERROR * (reference.stable_norm if kind == "add" else 1)
        if result.uncertainty > floor:
            warnings.warn(f"the error is only known as {result}", ConvergenceWarning, stacklevel=3)
    return result


def exact_reference(rom: System) -> Reference:
    """Decompose a small model."""
    return Reference.exact(split(rom.pencil.realization()), rom.pencil.D)


def _norm(error: ErrorSystem, norm: str) -> ErrorNorm:
    reason = error.why_unbounded()
    if not reason and norm == "h2" and error.feedthrough.any() and error.covers(np.inf):
        reason = "the two models have different D matrices"
    if reason:
        return ErrorNorm(np.inf, 0.0, error.eps, reason=reason)
    if norm == "hinf":
        gain, frequency = peak_gain(error.response, error.panels, error.realization(), error.band)
        doubt = max((singular_values(part).max() for part in _doubts(error)), default=0.0)
        return ErrorNorm(gain, float(doubt), error.eps, frequency)
    square, slack = integrate(lambda omega: squared_norms(error.response(omega)), error.panels)
    value = float(np.sqrt(square))
    doubt = np.sqrt(square + slack) - value
    if error.plant.discrepancy:
        doubt += sum(map(error.plant.discrepancy.rule.norm, _doubts(error)))
    return ErrorNorm(value, float(doubt), error.eps)


def _doubts(error: ErrorSystem) -> list[Array]:
    """Return how each part of the reference's own error changes the measured one."""
    if error.plant.discrepancy is None:
        return []
    rule, response, parts = error.plant.discrepancy
    s = 1j * rule.omega
    full, reduced = response - error.plant.kept.response(s), error.rom.model.response(s)
    central = error.of_responses(full, reduced, rule.omega)
    inside = error.covers(rule.omega)[:, None, None]
    return [inside * (error.of_responses(full + p, reduced, rule.omega) - central) for p in parts]


def _cross_checked(result: ErrorNorm, error: ErrorSystem, plant: System, rom: System) -> ErrorNorm:
    """Recompute the error from the original matrices, at frequencies where it is concentrated."""
    if result.frequency is None:
        omega, weights = error.panels.rule(2)
        share = np.cumsum(weights * squared_norms(error.response(omega)))
        omega = omega[np.searchsorted(share, share[-1] * np.array(_PROBE_QUANTILES))]
    else:  # a plant with hidden integrators cannot be solved at zero
        omega = np.array([max(result.frequency, np.exp(error.panels.low) / 10)])
    s = 1j * omega
    full = plant.pencil.response(s) - error.plant.kept.response(s)
    direct = error.of_responses(full, rom.pencil.response(s) - error.rom.kept.response(s), omega)
    sizes = np.sqrt([squared_norms(direct), squared_norms(error.response(omega))])
    mismatch = (abs(sizes[0] - sizes[1]) / np.maximum(sizes.max(axis=0), 1e-300)).mean()
    return replace(result, uncertainty=max(result.uncertainty, float(mismatch * result.value)))
