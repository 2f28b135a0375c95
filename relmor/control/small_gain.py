"""The gain around the loop that a model's error closes: below one, the error cannot destabilise."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from relmor.analysis.error_system import ErrorSystem
from relmor.analysis.measure import ACCURACY, ErrorNorm
from relmor.control.blocks import control_sensitivity
from relmor.control.poles import Poles, loop_poles
from relmor.control.verdict import solver_for
from relmor.errors import RelmorError
from relmor.frequency.peak import peak_gain, singular_values
from relmor.frequency.quadrature import Panels
from relmor.frequency.relative import regularised
from relmor.linalg.arrays import Array
from relmor.linalg.block import Block
from relmor.plant.refinement import exact_stand_in, stand_in_for
from relmor.plant.stand_in import StandIn
from relmor.summary import Note
from relmor.systems.system import System

_BESIDE_POLE = np.array([1e-4, 1e-6])  # between which a pole that is left raises the gain 100 times


@dataclass(frozen=True)
class NominalLoop:
    """The loop of K and ``G = Hr + eps``, ready to be compared with stand-ins of the plant H."""

    plant: System
    rom: System
    K: Block
    eps: float

    def measure(self) -> ErrorNorm:
        """Return the peak of ``(I + K G)^-1 K (H - G)``, with eps in H as well."""
        return self._error_gain(self.eps)

    def certificate(self) -> float:
        """Return that peak for H as it is, plus its uncertainty.

        Below one, and if both models have equally many poles that are not stable, the loop with H
        has as many unstable poles as the loop with G: none, but for modes that H hides.
        """
        gain = self._error_gain(0.0)
        return gain.value + gain.uncertainty

    def _error_gain(self, plant_eps: float) -> ErrorNorm:
        """Measure on ever better stand-ins, until the value has three digits."""
        if self._poles.rightmost >= 0:
            return self._infinite("the controller does not stabilise the reduced model")

        @cache
        def gain_if_kept_alike(stand_in: StandIn) -> ErrorNorm | None:
            error = ErrorSystem(stand_in, self._reduced, "add", self.eps)
            if stand_in.kept.order and error.why_unbounded():
                return None
            return self._gain_on(stand_in, plant_eps, bool(stand_in.kept.order))

        def is_enough(stand_in: StandIn) -> bool:
            gain = gain_if_kept_alike(stand_in)  # a rough stand-in may misplace an unstable pole
            return gain.is_accurate if gain else stand_in.is_within(ACCURACY**2)

        stand_in = stand_in_for(self.plant, is_enough, solver_for(self.plant))
        if gain := gain_if_kept_alike(stand_in):
            return gain
        if reason := self._why_unbounded(stand_in):
            return self._infinite(reason)
        return self._gain_on(stand_in, plant_eps, False)

    def _why_unbounded(self, stand_in: StandIn) -> str:
        """Say why the theorem does not cover two models whose unstable parts differ, if so."""
        ours = stand_in.kept_poles
        theirs = self._reduced.kept_poles
        if sorted(np.sign(ours.real)) != sorted(np.sign(theirs.real)):
            return "the reduced model does not keep the plant's unstable poles"
        # The weight vanishes at the poles of G on the axis, and so hides those of H that it shares.
        for frequency in np.unique(abs(ours[ours.real == 0])):
            omega = frequency + (frequency or abs(self._poles.values).min()) * _BESIDE_POLE
            H = stand_in.response(omega) + stand_in.D
            G = self._nominal.response(1j * omega)
            far, near = singular_values(self._weight(omega) @ (H - G))[:, 0]
            if near > max(10 * far, ACCURACY):
                return f"the reduced model does not keep the undamped pole at {frequency:.4g} rad/s"
        return ""

    def _gain_on(self, stand_in: StandIn, plant_eps: float, is_kept_alike: bool) -> ErrorNorm:
        def error(omega: Array) -> Array:
            s = 1j * omega
            difference = stand_in.model.response(s) - self._reduced.model.response(s)
            if not is_kept_alike:
                difference += stand_in.kept_model.response(s) - self._reduced.kept_model.response(s)
            return self._weight(omega) @ (difference + offset)

        offset = regularised(stand_in.D, plant_eps) - self._nominal.D
        unstable = stand_in.kept_poles[(stand_in.kept_poles.real > 0) & (not is_kept_alike)]
        panels = Panels.around(stand_in.poles, self._reduced.poles, self._poles.values, unstable)
        value, frequency = peak_gain(error, panels)
        # Neither the integrators of K nor hidden ones of the plant can be solved at zero.
        probe, direct = self._solved_difference(max(frequency, np.exp(panels.low) / 10))
        missed = singular_values(self._weight(probe) @ (direct + offset) - error(probe)).max()
        if stand_in.discrepancy:
            rule, _, parts = stand_in.discrepancy
            weight = self._weight(rule.omega)
            missed = max(missed, sum(singular_values(weight @ part).max() for part in parts))
        return ErrorNorm(value, float(missed), self.eps, frequency)

    def _infinite(self, reason: str) -> ErrorNorm:
        return ErrorNorm(np.inf, 0.0, self.eps, reason=Note(reason))

    def _solved_difference(self, frequency: float) -> tuple[Array, Array]:
        """Return a frequency and ``H - Hr`` there: this one, unless a hidden pole sits on it."""
        for probe in frequency * np.logspace(0, 8, 9)[:, None]:
            with suppress(np.linalg.LinAlgError):
                s = 1j * probe
                return probe, self.plant.pencil.response(s) - self.rom.pencil.response(s)
        raise RelmorError(f"the plant cannot be solved at or above {frequency:.3g} rad/s")

    def _weight(self, omega: Array) -> Array:
        return control_sensitivity(self._nominal.response(1j * omega), self.K.response(1j * omega))

    @cached_property
    def _nominal(self) -> Block:
        return Block(self.rom.pencil.realization(), regularised(self.rom.pencil.D, self.eps))

    @cached_property
    def _reduced(self) -> StandIn:
        return exact_stand_in(self.rom)

    @cached_property
    def _poles(self) -> Poles:
        return loop_poles(self._nominal, self.K)
