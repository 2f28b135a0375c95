"""A controller closed around a measured frequency response."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from relmor.control.sampling import to_s_plane
from relmor.control.verdict import Verdict
from relmor.errors import NoController, RelmorError, quiet
from relmor.frequency.objective import checked_band
from relmor.frequency.peak import singular_values
from relmor.frequency.quadrature import Panels
from relmor.linalg.arrays import Array
from relmor.loop.loop import Loop
from relmor.reduction.entry import reduce
from relmor.systems.frequency_data import FEWEST_FREQUENCIES, FrequencyData
from relmor.systems.system import System

_POINTS = 2000  # beside the samples: a peak of the closed loop may lie between two
_ON_AXIS = 1e-6  # as a damping ratio, or for an integrator as a share of the lowest frequency
_LARGEST_TURN = 0.75 * np.pi  # between samples; at pi, its direction is anyone's guess
_LEVEL = np.sqrt(2)  # over an octave: half of what an integrator would do
_WHOLE = 0.3  # how far from a whole number the count of half turns may be
_LEAST_COHERENCE = 0.5  # below it, a sample holds more noise than signal
_JUNK = 0.3  # how far a sample's logarithm may lie from the line between its neighbours
_CALM_RUN = 4  # samples in a row that are no junk, where the usable data begin
_SLOPE_ERROR = 0.1  # of the first slope; an integrator adds 1
_FIT_ORDERS = 6, 12, 18, 26, 36
_EXACT_FIT = 2e-3  # as good as the working plant that is made of it
_NEAR_NOISE = 1.2
_POOR_FIT = 0.1
_USELESS_FIT = 0.6


def usable_samples(data: FrequencyData, band: Any) -> tuple[FrequencyData, str]:
    """Return the samples within the band that are no junk, and a note on those that are."""
    is_used = data.omega > 0
    if band := checked_band(band, data.dt):
        low, high = band
        is_used &= (low <= data.omega) & (data.omega <= high)
    count = is_used.sum()
    if data.coherence is not None:
        # An entry without gain has no coherence either, and does no harm.
        is_used &= data.coherence.max(axis=2).min(axis=1) >= _LEAST_COHERENCE
    if (coherent := is_used.sum()) < FEWEST_FREQUENCIES:
        raise RelmorError(
            f"only {coherent} samples lie above frequency zero, within any band, and have a "
            f"coherence of at least {_LEAST_COHERENCE:g}"
        )
    kept = np.flatnonzero(is_used)
    is_calm = _scatter(data.omega[kept], data.values[kept]) < _JUNK
    runs = np.convolve(is_calm, np.ones(_CALM_RUN))[_CALM_RUN - 1 :][: len(kept) // 4 + 1]
    kept = kept[np.argmax(runs == _CALM_RUN) :]
    left_out = {
        f"{count - coherent} with a coherence below {_LEAST_COHERENCE:g}": count - coherent,
        f"the first {coherent - len(kept)}, which scatter too widely": coherent - len(kept),
    }
    note = ", and ".join(words for words, number in left_out.items() if number)
    coherence = None if data.coherence is None else data.coherence[kept]
    usable = FrequencyData(
        data.omega[kept], data.values[kept], name=data.name, dt=data.dt, coherence=coherence
    )
    return usable, note and f"samples were left out: {note}"


def fitted_model(data: FrequencyData) -> tuple[System, str]:
    """Return a stable model that follows the data down to their noise, or a note that none does."""
    fits: list[Any] = []
    with quiet():  # the loop on the data is the judge, whatever `reduce` thinks of a fit
        for order in _FIT_ORDERS:
            fits.append(reduce(data, min(order, len(data.omega) // 2)))
            fit = fits[-1]
            is_done = float(fit.error) <= max(_NEAR_NOISE * fit.noise, _EXACT_FIT)
            if is_done or fit.rom.order < order:
                break
    best = min(fits, key=lambda each: float(each.error))
    if is_done or (error := float(best.error)) < _POOR_FIT:
        return best.rom, ""
    advice = "give a band that ends sooner, or a model if the plant is unstable"
    if error > _USELESS_FIT:
        raise NoController(f"no stable model comes within {error:.0%} of the data; {advice}")
    return best.rom, f"the controller was tuned on a fit that is {error:.0%} off the data; {advice}"


def _scatter(omega: Array, values: Array) -> Array:
    """Return by what share each inner sample leaves the power law through its neighbours."""
    strongest = abs(values).sum(axis=0).argmax()
    H = values.reshape(len(omega), -1)[:, strongest] + 1e-300
    steps = np.log(H[1:] / H[:-1])
    spacing = np.diff(np.log(omega))
    share = spacing[:-1] / (spacing[:-1] + spacing[1:])
    return np.asarray(abs((1 - share) * steps[:-1] - share * steps[1:]))


class MeasuredLoop(Loop):
    """The loop over the data's range, with gain and phase interpolated between the samples."""

    def __init__(self, data: FrequencyData, K: Any) -> None:
        super().__init__(data, K)
        is_used = (data.omega > 0) & (data.omega * self.dt <= (np.pi if self.is_held else np.inf))
        if is_used.sum() < FEWEST_FREQUENCIES - 1:
            raise RelmorError("too few samples lie below the controller's Nyquist frequency")
        self._samples = data.omega[is_used]
        values = data.values[is_used]
        gain = np.log(abs(values).clip(1e-300))
        phase = np.unwrap(np.angle(values), axis=0)
        self._logarithm = make_interp_spline(np.log(self._samples), gain + 1j * phase, k=1)
        self._controller_poles = to_s_plane(self.controller.poles, self.dt)

    def plant_response(self, omega: Array) -> Array:
        """Return H, with the hold's gain and lag if there is one."""
        turn = omega * self.dt * self.is_held
        hold = np.sinc(turn / (2 * np.pi)) * np.exp(-0.5j * turn)
        return hold[:, None, None] * np.exp(self._logarithm(np.log(omega)))

    @cached_property
    def omega(self) -> Array:
        """The samples, and frequencies between them that resolve K."""
        low, high = self.speeds
        poles = self._controller_poles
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

    @property
    def speeds(self) -> tuple[float, float]:
        return float(self._samples[0]), float(self._samples[-1])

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
                "unstable pole, no resonance that the samples miss, and a loop gain that stays "
                "below 1 beyond them"
            )
        return Verdict("stable", np.nan, note)

    @cached_property
    def doubt(self) -> str:  # type: ignore[override]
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
        omega = self.omega
        poles = self._controller_poles
        L = self.gain(omega)
        determinant = np.linalg.det(np.eye(L.shape[1]) + L)
        is_undamped = abs(poles.real) <= _ON_AXIS * np.maximum(abs(poles), omega[0])
        # The contour passes K's undamped poles on the right, which costs half a turn each.
        passed = np.pi * (omega[:, None] > poles.imag[is_undamped & (poles.imag > omega[0])]).sum(1)
        smooth = np.unwrap(np.angle(determinant) + passed)
        phase = smooth - passed
        first = omega <= self._end_of_first_slope
        start = phase[first].mean() - 2 * np.pi * np.round(phase[-1] / (2 * np.pi))
        slope = np.polyfit(np.log(omega[first]), np.log(abs(determinant[first])), 1)[0]
        unstable = ((poles.real > 0) & ~is_undamped & (abs(poles) > omega[0])).sum()
        # Only H is uncertain between samples, so K is held still to see how far that could turn.
        H = self.plant_response(self._samples)
        K = self.controller_response(self._samples[1:])
        before, after = (np.linalg.det(np.eye(H.shape[1]) + side @ K) for side in (H[:-1], H[1:]))
        return start / np.pi - slope / 2 + unstable, abs(np.angle(after / before)).max()

    @property
    def _end_of_first_slope(self) -> float:
        """An octave above the first sample, or as far up to a decade as the noise requires."""
        omega = self._samples
        noise = np.median(_scatter(omega, self.plant_response(omega))[: 2 * _CALM_RUN])
        for ratio in (2, 4, 10):
            logarithms = np.log(omega[omega <= ratio * omega[0]])
            if noise <= _SLOPE_ERROR * logarithms.std() * np.sqrt(len(logarithms)):
                break
        return float(ratio * omega[0])
