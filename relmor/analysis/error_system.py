"""The three errors between a plant and a reduced model, as functions of frequency."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from relmor.frequency.objective import Band, Objective
from relmor.frequency.peak import PEAK_POINTS, Peak, peak_gain, singular_values
from relmor.frequency.quadrature import Panels
from relmor.frequency.relative import divide
from relmor.frequency.samples import reusing
from relmor.linalg.arrays import ROUND_OFF, Array, squared_norms
from relmor.linalg.time_base import ring, s_of
from relmor.plant.direct import DAMPING_RESOLUTION, distance
from relmor.plant.stand_in import SAME_KEPT_PART, StandIn
from relmor.summary import Kind, Note

KINDS = ("mul", "rel", "add")
_LEAST_GAIN_RATIO = 1e-12  # a singular value further below the largest has under four digits
# From a kept pole, as shares of its modulus: where it dominates, and where its neighbours count.
_PROBE_DISTANCES = np.array([1e-3, 1.0])
_PROBE_DIRECTION = np.exp(0.7j)  # oblique, so as to meet no other pole


@dataclass(frozen=True)
class ErrorSystem:
    """``Hr^-1 (H - Hr)`` for "mul", ``H^-1 (H - Hr)`` for "rel", and ``H - Hr`` for "add".

    `eps` stands for the divisor's missing D. If it is a `Floor`, and always in discrete time, the
    divisor G is ``[G, eps I]`` instead. Poles that are not stable must be the same in both models.
    Frequencies are those of the stand-ins: on the imaginary axis, even for sampled models.
    """

    plant: StandIn
    rom: StandIn
    kind: str
    eps: float
    band: Band | None = None
    delay: int = 0
    """The samples by which the reduced model is delayed."""

    @cached_property
    def objective(self) -> Objective:
        """The band, and the kind of time."""
        return Objective(band=self.band, dt=self.plant.dt or self.rom.dt)

    def response(self, omega: Array) -> Array:
        """Return the error at each frequency; zero exactly at a pole or zero on the axis."""
        return self.of_responses(*self.stable_responses(omega), omega)

    def stable_responses(self, omega: Array) -> tuple[Array, Array]:
        """Return the strictly proper responses of the two stable parts."""
        return self.plant.operator.response(1j * omega), self.rom.operator.response(1j * omega)

    @np.errstate(all="ignore")
    def of_responses(self, full: Array, reduced: Array, omega: Array) -> Array:
        """Return the error, given the `stable_responses`."""
        difference = full - reduced + self.feedthrough
        if self.delay:
            lag = np.exp(-2j * self.delay * np.arctan(omega))[:, None, None]
            difference += (1 - lag) * (reduced + self.rom.stable_D)
        G = reduced if self.kind == "mul" else full
        is_beside = self.plant.is_beside_axis_pole(omega)
        if self.plant.kept.order or self.rom.kept.order:
            ours = self.plant.kept_response(1j * omega)
            theirs = self.rom.kept_response(1j * omega)
            # Beside a pole on the axis, the kept parts differ by round-off alone.
            counts = (abs(ours - theirs) > 100 * ROUND_OFF * abs(ours)) & ~is_beside[:, None, None]
            difference += np.where(counts, ours - theirs, 0)
            G = G + (theirs if self.kind == "mul" else ours)
        if self.kind == "add":
            return difference
        D, floor = self._regularisation
        G = G + D
        error = np.zeros(G.shape, complex)
        has_value = np.isfinite(squared_norms(G))
        # There, too, round-off in the large gains swamps the small ones.
        is_beside &= has_value
        has_value[is_beside] = _is_invertible(G[is_beside], floor, _LEAST_GAIN_RATIO)
        try:
            error[has_value] = divide(G[has_value], difference[has_value], floor)
        except np.linalg.LinAlgError:
            has_value[has_value] = _is_invertible(G[has_value], floor, 10 * ROUND_OFF)
            error[has_value] = divide(G[has_value], difference[has_value], floor)
        return np.where(np.isfinite(error), error, 0)

    @cached_property
    def feedthrough(self) -> Array:
        """The difference of the two D matrices, without round-off."""
        D = self.plant.stable_D
        difference = self.plant.stable_D - self.rom.stable_D
        return difference * (abs(difference).max() > 100 * ROUND_OFF * abs(D).max())

    @cached_property
    def panels(self) -> Panels:
        """Panels that resolve every pole of the error."""
        return self._panels_around(self.plant.singularities, self._rom_poles, self._zeros)

    def peak(self) -> Peak:
        """Return the largest gain. Every reduced model shares the samples of the plant."""
        operator = self.plant.operator
        divisor = self.kind == "rel" and self.eps

        def sample_plant() -> tuple[Panels, Callable[[Array], Array]]:
            zeros = [self._zeros] if divisor else []
            panels = self._panels_around(self.plant.singularities, *zeros)
            return panels, reusing(lambda w: operator.response(1j * w), panels.rule(PEAK_POINTS))

        key = "peak samples", divisor and (divisor, self._regularisation[1]), self.band
        panels, full = self.plant.cache.once(key, sample_plant)

        def response(omega: Array) -> Array:
            return self.of_responses(full(omega), self.rom.operator.response(1j * omega), omega)

        zeros = [self._zeros] if self.kind == "mul" else []
        further = self._panels_around(self._rom_poles, *zeros).rule(PEAK_POINTS).omega
        return peak_gain(response, panels, further, band=self.band)

    @cached_property
    def kept_mismatch(self) -> float:
        """The largest relative difference of the two kept parts, beside each of their poles."""
        plant = self.plant
        rom = self.rom
        poles = np.r_[plant.kept_poles, rom.kept_poles]
        if not poles.size:
            return 0.0
        if self.objective.dt:
            s = s_of(np.outer(poles, 1 + _PROBE_DISTANCES * _PROBE_DIRECTION).ravel())
        else:
            others = np.r_[poles[poles != 0], plant.poles]
            slowest = distance(np.zeros(1), others)[0] if others.size else 1.0
            steps = np.outer(np.where(poles == 0, slowest, abs(poles)), _PROBE_DISTANCES)
            steps = np.maximum(steps, abs(poles.real)[:, None] / 2)
            s = np.unique((poles.real + 1j * abs(poles.imag))[:, None] + steps * _PROBE_DIRECTION)
        ours = plant.kept_response(s)
        theirs = rom.kept_response(s)
        sizes = np.maximum(abs(ours), abs(theirs))
        if plant.kept.order == rom.kept.order:  # a faint pole's residue has few digits
            sizes += abs(plant.operator.response(s)) + abs(plant.stable_D)
        gaps = abs(ours - theirs).max(axis=(1, 2))
        sizes = sizes.max(axis=(1, 2))
        return float((gaps[sizes > 0] / sizes[sizes > 0]).max(initial=0))

    def why_unbounded(self) -> Note | None:
        """Return the reason why the error has no finite norm of any kind, if there is one."""
        ours = self.plant.kept.order
        theirs = self.rom.kept.order
        if theirs and not ours:
            return Note("the reduced model is unstable", Kind.UNSTABLE)
        if theirs > ours or (ours and self.delay) or self.kept_mismatch > SAME_KEPT_PART:
            return Note("the reduced model does not keep the plant's unstable poles")
        if self.kind == "add" or self._regularisation[1] or (zero := self._axis_zero()) is None:
            return None
        model = "reduced model" if self.kind == "mul" else "plant"
        return Note(f"the {model} has a zero on the imaginary axis, at {zero:.4g} rad/s")

    def _axis_zero(self) -> float | None:
        """Return the frequency of a zero of the divisor that the difference does not cancel."""
        # Round-off scatters a multiple zero at the origin in any direction, so always try there.
        is_near = abs(self._zeros.real) <= 1e-6 * abs(self._zeros)
        omega = np.unique(np.r_[0, abs(self._zeros.imag[is_near])])
        omega = omega[self.objective.covers(omega)]
        D = self._regularisation[0]
        with np.errstate(all="ignore"):
            response = self._divisor.response(omega)
            slopes = abs(self._divisor.response(omega * (1 + DAMPING_RESOLUTION)) - response)
            gaps = replace(self, kind="add").response(omega)
        for frequency, value, gap, slope in zip(omega, response, gaps, slopes, strict=True):
            noise = 1e3 * ROUND_OFF * (abs(value).max() + abs(D).max()) + slope.max()
            if not np.isfinite(noise):
                continue
            U, gains, Vh = np.linalg.svd(value + D, full_matrices=False)
            left_over = U[:, -1].conj() @ gap if len(U) == len(gains) else gap @ Vh[-1].conj()
            if gains[-1] <= noise < np.linalg.norm(left_over) / 10:
                return float(frequency)
        return None

    @property
    def _divisor(self) -> StandIn:
        return self.rom if self.kind == "mul" else self.plant

    @cached_property
    def _regularisation(self) -> tuple[Array, float]:
        """The divisor's D and its floor."""
        return self.objective.feedthrough(self._divisor.stable_D, self.eps)

    @cached_property
    def _zeros(self) -> Array:
        if self.kind == "add":
            return np.zeros(0, complex)
        return self._divisor.zeros(*self.objective.feedthrough(self._divisor.D, self.eps))

    @property
    def _rom_poles(self) -> Array:
        poles = self.rom.singularities
        return np.r_[poles, ring(self.delay)] if self.delay else poles

    def _panels_around(self, *singularities: Array) -> Panels:
        points = np.concatenate(singularities)
        if self.band:  # a point an octave outside the band is clear of every panel within it
            is_near = (self.band[0] / 2 < abs(points)) & (abs(points) < 2 * self.band[1])
            points = np.r_[points[is_near], np.negative(self.band)]
        return Panels.around(points).within(self.band)


def _is_invertible(G: Array, floor: float, least_ratio: float) -> Array:
    gains = np.hypot(singular_values(G), floor)
    return gains[:, -1] > least_ratio * gains[:, 0]
