"""Measuring an error, with an estimate of the measurement's own error."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from relmor.analysis.error_system import ErrorSystem
from relmor.errors import warn
from relmor.frequency.objective import Objective
from relmor.frequency.peak import singular_values
from relmor.frequency.quadrature import Panels, Rule, integrate
from relmor.frequency.samples import p_norm
from relmor.linalg.arrays import ROUND_OFF, Array, squared_norms
from relmor.plant.refinement import discrepancy_of, exact_stand_in, missed_by, stand_ins
from relmor.plant.stand_in import StandIn
from relmor.summary import Note
from relmor.systems.system import System

ROUND_OFF_ERROR = 1e-10
"""A relative error below this says more about double precision than about the model."""
ACCURACY = 1e-3
"""The relative uncertainty of a value with three correct digits."""
_TOO_ROUGH = 30 * ACCURACY  # by a first estimate, which a full measurement would hardly redeem
_RISE_BETWEEN_NODES = 1.5  # of the error, on a rule that only just resolves its poles
_CLOSE_NODES = 17  # a rule four times as fine
_RISE_BETWEEN_CLOSE_NODES = 1.03
_QUANTILES = np.array([0.25, 0.75])  # of the H2 integral: each costs a large model a factorisation


@dataclass(frozen=True)
class ErrorNorm:
    """A measured error; ``float()`` gives its value."""

    value: float
    uncertainty: float
    """An estimate of the absolute error of `value`."""
    eps: float
    frequency: float | None = None
    """Where an H-infinity norm is reached, in rad/s."""
    reason: Note | None = None
    """Why `value` is infinite."""

    @property
    def is_accurate(self) -> bool:
        """Whether `value` has three correct digits."""
        return self.uncertainty <= ACCURACY * self.value

    def __float__(self) -> float:
        return self.value

    def __format__(self, spec: str) -> str:
        return format(self.value, spec) if spec else str(self)

    def __str__(self) -> str:
        if self.reason:
            return f"inf ({self.reason})"
        return f"{self.value:.4g}" + ("" if self.is_accurate else f" ± {self.uncertainty:.1g}")


def measure(
    plant: System, rom: System, eps: float, kind: str, objective: Objective, solver: str, delay: int
) -> ErrorNorm:
    """Measure on ever better stand-ins of the plant, until the value has three digits."""
    reduced = exact_stand_in(rom, 0)
    for stand_in in stand_ins(plant, solver):
        error = ErrorSystem(stand_in, reduced, kind, eps, objective.band, delay)
        measurement = _Measurement(error, objective, plant, rom)
        result = None
        if stand_in.is_surrogate and measurement.is_too_rough():
            continue
        result = measurement.norm()
        if result.is_accurate:
            result = measurement.cross_checked(result)
        # A rough stand-in may misplace an unstable pole, and so seem to differ without bound.
        if stand_in.is_within(ACCURACY**2) if result.reason else result.is_accurate:
            break
    else:
        result = measurement.cross_checked(result or measurement.norm())
    if not (result.is_accurate or result.uncertainty <= measurement.round_off()):
        warn(f"the error is only known as {result}")
    elif stand_in.caveat:
        warn(stand_in.caveat)
    return replace(result, frequency=result.frequency and objective.rad_per_s(result.frequency))


class _Sensitivity(NamedTuple):
    """The error at the nodes of `rule`, and how it shifts by what one stand-in misses."""

    rule: Rule
    gains: Array
    shifts: list[Array]
    """The size of the shift at each node, for each part of the discrepancy."""
    is_surrogate: bool

    def h2_bound(self) -> float:
        """Return the most that the H2 norm can move, by the triangle inequality."""
        return sum(float(np.sqrt(self.rule.weights @ shift**2)) for shift in self.shifts)

    def near_peak(self, peak: float) -> Array:
        """Return the whole shift at each node; zero where the error is far below the `peak`."""
        shift = np.sum(self.shifts, axis=0)
        return shift * (_RISE_BETWEEN_NODES * (self.gains + shift) >= peak)


@dataclass(frozen=True)
class _Measurement:
    """A norm of the `error` between two stand-ins, and the models for which they stand."""

    error: ErrorSystem
    objective: Objective
    plant: System
    rom: System

    def is_too_rough(self) -> bool:
        """Say from its own samples that a surrogate cannot give three digits; this saves time."""
        (each,) = self._sensitivities(self.plant, self.error.plant)
        if self.objective.norm == "h2":
            return each.h2_bound() > _TOO_ROUGH * np.sqrt(each.rule.weights @ each.gains**2)
        return each.near_peak(each.gains.max()).max() > _TOO_ROUGH * each.gains.max()

    def norm(self) -> ErrorNorm:
        """Return the norm. Its frequency is that of the stand-ins."""
        error = self.error
        is_h2 = self.objective.norm == "h2"
        reason = error.why_unbounded()
        is_endless = not self.objective.dt and self.objective.covers(np.array(np.inf))
        if not reason and is_h2 and is_endless and error.feedthrough.any():
            reason = Note("the two models have different D matrices")
        if reason:
            return ErrorNorm(np.inf, 0.0, error.eps, reason=reason)
        sensitivities = self._sensitivities(self.plant, error.plant)
        sensitivities += self._sensitivities(self.rom, error.rom)
        return self._h2_norm(sensitivities) if is_h2 else self._peak(sensitivities)

    def cross_checked(self, result: ErrorNorm) -> ErrorNorm:
        """Recompute the error from the models as given, at frequencies where it is concentrated."""
        if result.reason:
            return result
        error = self.error
        omega = self._where_concentrated(result)
        full, reduced = error.stable_responses(omega)
        missed = missed_by(error.plant, self.plant, omega), missed_by(error.rom, self.rom, omega)
        others = [(full + missed[0], reduced + missed[1])]
        if error.kind != "add" and error.plant.kept.order:
            # Far down a roll-off the stable part cancels the kept one, and leaves only rounding.
            noise = (1 + 1j) * ROUND_OFF * abs(reduced if error.kind == "mul" else full)
            others.append((full + noise, reduced + noise))
        ours = _gains(error.of_responses(full, reduced, omega))
        theirs = np.array([_gains(error.of_responses(*pair, omega)) for pair in others])
        with np.errstate(all="ignore"):
            mismatch = np.nan_to_num(abs(ours - theirs) / np.maximum(ours, theirs))
        uncertainty = float(mismatch.mean(axis=1).max() * result.value)
        return replace(result, uncertainty=max(result.uncertainty, uncertainty))

    def round_off(self) -> float:
        """Return the size of an error that is not worth knowing to three digits."""
        if self.error.kind != "add":
            return ROUND_OFF_ERROR
        plant = self.error.plant
        everywhere = replace(self.objective, band=None)
        rule = Panels.around(plant.singularities).rule(2)
        response = plant.operator.response(1j * rule.omega)
        return ROUND_OFF_ERROR * p_norm(response, everywhere.shares(*rule), everywhere.power)

    def _h2_norm(self, sensitivities: list[_Sensitivity]) -> ErrorNorm:
        square, slack = integrate(self._density, self.error.panels)
        value = float(np.sqrt(square))
        uncertainty = np.sqrt(square + slack) - value
        for each in sensitivities:
            bound = each.h2_bound()
            if each.is_surrogate:  # its rule is fine enough to show where error and shift coincide
                shift = np.sum(each.shifts, axis=0)
                growth = each.rule.weights @ (shift * (2 * each.gains + shift))
                bound = min(bound, np.sqrt(square + growth) - value)
            uncertainty += bound
        return ErrorNorm(value, float(uncertainty), self.error.eps)

    def _peak(self, sensitivities: list[_Sensitivity]) -> ErrorNorm:
        error = self.error
        uncertainty = 0.0
        peak, frequency = error.peak()
        for each in sensitivities:
            shift = each.near_peak(peak)
            if each.is_surrogate:
                shift *= self._could_reach(peak, each.rule.omega, shift)
            uncertainty += float(shift.max(initial=0))
        if error.kind != "add" and error.plant.boundary_poles.size:
            uncertainty += error.kept_mismatch  # the error at those poles, which is left out
        return ErrorNorm(peak, uncertainty, error.eps, frequency)

    def _could_reach(self, peak: float, omega: Array, shift: Array) -> Array:
        """Say at which nodes the `shift` could lift the error to its peak, by a closer look."""
        could = np.ones(len(omega), bool)
        if (nodes := np.flatnonzero(shift > ACCURACY / 10 * peak)).size:
            below, above = omega[np.clip([nodes - 2, nodes + 2], 0, len(omega) - 1)]
            around = np.geomspace(below, above, _CLOSE_NODES, axis=1)
            gains = singular_values(self.error.response(around.ravel()))[:, 0].reshape(around.shape)
            could[nodes] = _RISE_BETWEEN_CLOSE_NODES * gains.max(axis=1) + 2 * shift[nodes] >= peak
        return could

    def _sensitivities(self, model: System, stand_in: StandIn) -> list[_Sensitivity]:
        """Return that of one of the two stand-ins, unless it is exact."""
        if not (discrepancy := discrepancy_of(stand_in, model)):
            return []
        error = self.error
        (omega, weights), response, parts = discrepancy
        is_plant = stand_in is error.plant
        # Subtracting the kept part from the stored response would cancel beside its poles.
        is_stored = is_plant and not stand_in.kept.order
        full = response if is_stored else error.plant.operator.response(1j * omega)
        reduced = error.rom.operator.response(1j * omega)
        shifted = [(full + part, reduced) if is_plant else (full, reduced + part) for part in parts]
        values = error.of_responses(full, reduced, omega)
        counts = self.objective.covers(omega)
        shifts = [counts * _gains(error.of_responses(*pair, omega) - values) for pair in shifted]
        rule = Rule(omega, weights * self.objective.density(omega))
        return [_Sensitivity(rule, counts * _gains(values), shifts, stand_in.is_surrogate)]

    def _density(self, omega: Array) -> Array:
        return squared_norms(self.error.response(omega)) * self.objective.density(omega)

    def _where_concentrated(self, result: ErrorNorm) -> Array:
        if result.frequency is None:
            omega, weights = self.error.panels.rule(2)
            shares = np.cumsum(weights * self._density(omega))
            return omega[np.searchsorted(shares, shares[-1] * _QUANTILES)]
        # A model with integrators has no value at zero.
        poles = np.r_[self.error.plant.poles, self.error.rom.poles]
        return np.array([result.frequency or 1e-8 * (abs(poles).min() if poles.size else 1)])


def _gains(values: Array) -> Array:
    """Return a quick upper bound on the largest singular values."""
    return np.sqrt(squared_norms(values))
