"""A controller closed around a measured frequency response."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from relmor.control.sampling import rates
from relmor.control.verdict import Verdict
from relmor.errors import RelmorError
from relmor.frequency.peak import singular_values
from relmor.frequency.quadrature import Panels
from relmor.linalg.arrays import Array
from relmor.loop.true_loop import Loop
from relmor.systems.frequency_data import FEWEST_FREQUENCIES, FrequencyData

_POINTS = 2000  # beside the samples: a peak of the closed loop may lie between two
_ON_AXIS = 1e-6  # as a damping ratio, or for an integrator as a share of the lowest frequency
_LARGEST_TURN = 0.75 * np.pi  # between samples; at pi, its direction is anyone's guess
_LEVEL = np.sqrt(2)  # over an octave: half of what an integrator would do
_WHOLE = 0.3  # how far from a whole number the count of half turns may be


class MeasuredLoop(Loop):
    """The loop over the data's range, with gain and phase interpolated between the samples."""

    def __init__(self, data: FrequencyData, K: Any) -> None:
        super().__init__(data, K)
        is_used = (data.omega > 0) & (data.omega * self.dt <= (np.pi if self.is_held else np.inf))
        if is_used.sum() < FEWEST_FREQUENCIES - 1:
            raise RelmorError("too few samples lie below the controller's Nyquist frequency")
        self._samples, values = data.omega[is_used], data.values[is_used]
        gain, phase = np.log(abs(values).clip(1e-300)), np.unwrap(np.angle(values), axis=0)
        self._logarithm = make_interp_spline(np.log(self._samples), gain + 1j * phase, k=1)
        self._controller_poles = rates(self.controller.poles, self.dt)

    def plant_response(self, omega: Array) -> Array:
        """Return H, with the hold's gain and lag if there is one."""
        turn = omega * self.dt * self.is_held
        hold = np.sinc(turn / (2 * np.pi)) * np.exp(-0.5j * turn)
        return hold[:, None, None] * np.exp(self._logarithm(np.log(omega)))

    @cached_property
    def omega(self) -> Array:
        """The samples, and frequencies between them that resolve K."""
        (low, high), poles = self._samples[[0, -1]], self._controller_poles
        damped = 1j * poles.imag - np.maximum(abs(poles.real), _ON_AXIS * abs(poles))
        between = np.r_[np.geomspace(low, high, _POINTS), Panels.around(damped).rule(10).omega]
        return np.union1d(self._samples, between[(low < between) & (between < high)])

    @property
    def ends(self) -> Array:
        """The first sample if the gain is level there, and the last at the Nyquist frequency."""
        first, last = self._samples[[0, -1]]
        low, above = singular_values(self.gain(np.array([first, min(2 * first, last)])))[:, 0]
        is_nyquist = np.isclose(last * self.dt, np.pi, rtol=1e-3) and not self.is_held
        return np.array([first, last])[[low / _LEVEL < above < low * _LEVEL, is_nyquist]]

    def peak(self, response: Callable[[Array], Array], *poles: Array) -> float:
        """Return the largest gain over the data's range."""
        return float(singular_values(np.nan_to_num(response(self.omega))).max())

    @cached_property
    def verdict(self) -> Verdict:
        """Unstable if it is so for any plant with these data; else stable, on the assumptions."""
        if not self._unclear and self._excess > 0:
            poles = f"{self._excess:.0f} or more unstable poles"
            return Verdict("unstable", np.nan, f"by the Nyquist criterion, the loop has {poles}")
        low, high = self._samples[[0, -1]]
        note = f"the figures hold from {low:.3g} to {high:.3g} rad/s, the range of the data"
        if self.is_held:
            note += ", and ignore aliasing"
        if not self.doubt:
            note += (
                "; by the Nyquist criterion the loop is stable, assuming that the plant has no "
                "unstable pole, and no resonance that the samples miss"
            )
        return Verdict("stable", np.nan, note)

    @cached_property
    def doubt(self) -> str:
        """Why the loop may not be stable even if the plant is; else empty."""
        if self._unclear:
            return f"the loop is only assumed stable: {self._unclear}"
        if self._excess < 0:
            count = -self._excess
            poles = "an unstable pole" if count == 1 else f"{count:.0f} unstable poles"
            return (
                f"by the Nyquist criterion, the loop is stable only if the plant has just {poles}"
            )
        return ""

    @property
    def _excess(self) -> float:
        return float(np.round(self._count[0]))

    @cached_property
    def _unclear(self) -> str:
        """Say why the data do not show the encirclements, if so."""
        count, largest_turn = self._count
        first, last = abs(np.linalg.eigvals(self.gain(self._samples[[0, -1]])))
        if last.max() >= 1 and self._samples[-1] not in self.ends:
            return "its gain is still above 1 where the data end"
        integrators = (abs(self._controller_poles) <= _ON_AXIS * self._samples[0]).sum()
        if abs(count - self._excess) > _WHOLE or (integrators and first.max() < 1):
            return "the data do not begin far enough below the crossover"
        if largest_turn > _LARGEST_TURN:
            return "the samples lie too far apart to show on which side of -1 it passes"
        return ""

    @cached_property
    def _count(self) -> tuple[float, float]:
        """Return the loop's unstable poles less the plant's, and the largest turn between samples.

        Going down from the highest frequency, the phase of ``det(I + L)`` gains half a turn for
        each such pole, and loses a quarter for each integrator, which its first slope shows.
        """
        omega, poles = self.omega, self._controller_poles
        L = self.gain(omega)
        determinant = np.linalg.det(np.eye(L.shape[1]) + L)
        is_undamped = abs(poles.real) <= _ON_AXIS * np.maximum(abs(poles), omega[0])
        # The contour passes K's undamped poles on the right, which costs half a turn each.
        passed = np.pi * (omega[:, None] > poles.imag[is_undamped & (poles.imag > omega[0])]).sum(1)
        smooth = np.unwrap(np.angle(determinant) + passed)
        phase = smooth - passed
        start = phase[0] - 2 * np.pi * np.round(phase[-1] / (2 * np.pi))
        octave = omega <= 2 * omega[0]
        slope = np.polyfit(np.log(omega[octave]), np.log(abs(determinant[octave])), 1)[0]
        unstable = ((poles.real > 0) & ~is_undamped & (abs(poles) > omega[0])).sum()
        # Only H is uncertain between samples, so K is held still to see how far that could turn.
        H, K = self.plant_response(self._samples), self.controller_response(self._samples[1:])
        before, after = (np.linalg.det(np.eye(H.shape[1]) + side @ K) for side in (H[:-1], H[1:]))
        return start / np.pi - slope / 2 + unstable, abs(np.angle(after / before)).max()
