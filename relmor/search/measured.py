"""A reduction problem whose plant is known only at its samples."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from relmor.frequency.objective import Band, Objective
from relmor.frequency.quadrature import Panels, Rule
from relmor.frequency.relative import inverse_root
from relmor.frequency.samples import Samples, p_norm
from relmor.linalg.arrays import Array, squared_norms
from relmor.linalg.modal import Modal
from relmor.plant.measured import row_noise, within
from relmor.search.problem import NOISE
from relmor.search.starts import random_poles
from relmor.systems.frequency_data import FrequencyData

_NEAR_NYQUIST = (1 - 1e-9) * np.pi  # that frequency itself maps to infinity
_NEARBY = 3.0  # a ratio of frequencies
_GUARDS = np.r_[np.geomspace(1.1, 1e3, 40), 1e4, 1e6]  # times or over the last frequency
_UNSEEN_WIDTHS = 2  # so a mode's peak is at most 2.2 times as high as at the nearest sample
_SLOWEST = 1e-3  # of the lowest frequency: such a pole is an integrator to 0.1% at every sample
_BLUR_OVER_NOISE = 10  # so that dividing by noisy samples biases a fit by 1% at most
_SHARPEST_START = 30  # over the limit: a start keeps a true sharp mode, but none on the axis
_DEEPEST = 0.1  # of the gain at a band's edge; to demand less outside it would cost states
_MOST_INTEGRATORS, _SLOPE_SLACK = 4, 0.3  # noise tilts the first octave's slope by less


@dataclass(frozen=True)
class _Blurred(Samples):
    """Samples that divide by ``[H, diag(blur), floor I]``.

    Where a matrix is nearly singular, its weakest direction is mostly noise. To divide by that
    would make the fit follow it.
    """

    blur: Array = field(kw_only=True)

    @cached_property
    def inverse(self) -> Array:
        floors = self.blur[:, :, None] * np.eye(self.blur.shape[1])
        return inverse_root(np.concatenate([self.stable, floors], axis=2), self.floor)


@dataclass(frozen=True, eq=False)
class MeasuredProblem:
    """Fit a stable model with a free constant to square or wide samples on the imaginary axis."""

    omega: Array
    values: Array
    counts: Array
    """How many of the given samples each one stands for."""
    blur: Array
    """A further floor for each output at each sample; see `_Blurred`."""
    floor: float
    envelope: tuple[Array, Array]
    """Frequencies within and far beyond the samples, and the largest gain to expect at each."""
    is_sampled: bool
    norm: str = "h2"
    by_plant: bool = True
    """Whether the error is divided by the samples, and not by the model."""
    dc: Array | None = None
    stop_if_cancelled: Callable[[], object] = tuple

    @classmethod
    def of(cls, data: FrequencyData, band: Band | None, floor: float) -> "MeasuredProblem":
        """Pose the problem; a sampled plant gets to the axis by ``s = (z - 1) / (z + 1)``."""
        omega, values, inside = data.omega, data.values, within(data, band)
        if data.dt:
            omega = np.tan(np.minimum(omega * data.dt, _NEAR_NYQUIST) / 2)
        if data.outputs > data.inputs:
            values = values.swapaxes(1, 2)
        envelope = _envelope(omega, np.sqrt(squared_norms(values) + floor**2), omega[inside])
        omega, values = omega[inside], values[inside]
        blur = np.zeros(values.shape[:2])
        if values.shape[1] > 1:
            blur = _BLUR_OVER_NOISE * row_noise(omega, values)
        return cls(omega, values, np.ones(len(omega)), blur, floor, envelope, bool(data.dt))

    @cached_property
    def objective(self) -> Objective:
        """As for a sampled plant, the constant is free and eps is a floor."""
        return Objective(self.norm, (self.omega[0], self.omega[-1]), dt=True)

    @cached_property
    def lowest(self) -> float:
        """The lowest frequency above zero."""
        return float(self.omega[self.omega > 0][0])

    @cached_property
    def samples(self) -> Samples:
        """The data alone."""
        return self._samples(self.omega, self.values, self.counts, self.blur)

    @cached_property
    def guarded(self) -> Samples:
        """The data, between nodes of no weight at which only the model's gain is watched."""
        return self.anchored(0)

    def anchored(self, pull: float) -> Samples:
        """Return `guarded`, where a gain at the envelope counts like the relative error `pull`."""
        nodes, gains = self.envelope
        below, above = nodes < self.omega[0], nodes > self.omega[-1]
        pads, gains = (below.sum(), above.sum()), np.outer(gains, np.ones(self.blur.shape[1]))
        count = pull**2 * self.counts.sum() / sum(pads)
        return self._samples(
            np.r_[nodes[below], self.omega, nodes[above]],
            np.pad(self.values, (pads, (0, 0), (0, 0))),
            np.pad(self.counts, pads, constant_values=count),
            np.r_[gains[below], self.blur, gains[above]],
        )

    @cached_property
    def envelope_at_nodes(self) -> Array:
        """The largest gain to expect at each node of `guarded`."""
        nodes, gains = np.log(self.envelope)
        omega = np.maximum(self.guarded.rule.omega, self.envelope[0][0])
        return np.exp(np.interp(np.log(omega), nodes, gains))

    def least_decay(self, poles: Array) -> Array:
        """Return the least distance from the axis at which the samples would show each peak."""
        omega, height = self.omega, abs(poles.imag)
        gap = np.interp(height, (omega[1:] + omega[:-1]) / 2, np.diff(omega) / 2)
        unseen = np.max([gap, omega[0] - height, height - omega[-1]], axis=0)
        return np.minimum(unseen, height) / _UNSEEN_WIDTHS + _SLOWEST * self.lowest

    def damped(self, poles: Array) -> Array:
        """Return stable poles that a descent can start from."""
        least = self.least_decay(poles) / _SHARPEST_START
        return -np.maximum(abs(poles.real), least) + 1j * poles.imag

    def spread_poles(self, states: int, rng: np.random.Generator | None = None) -> Array:
        """Return lightly damped poles all over the samples: evenly by octave, or at random."""
        if rng:
            return random_poles(rng.choice(self.omega[self.omega > 0], states), rng)
        sizes = np.geomspace(self.lowest, self.omega[-2], states // 2 + 2)[1:-1]
        return np.r_[sizes * (-0.01 + 1j), [-self.lowest] * (states % 2)]

    def samples_for(self, rom: Modal, points: int = 0, present: Samples | None = None) -> Samples:
        """Return the nodes of a descent, which are the same for every model."""
        return self.guarded

    @cached_property
    def round_off(self) -> float:
        """The error that rounding the samples would cause."""
        return float(NOISE * np.sqrt(self.values.shape[1]))

    def residual(self, rom: Modal) -> Array:
        """Return the relative error at each sample."""
        return self.samples.residual(rom.response(self.samples.s)).R

    def error(self, rom: Modal) -> float:
        """Return the root mean square or the peak of the relative error."""
        return p_norm(self.residual(rom), self.samples.shares, self.objective.power)

    @cached_property
    def unblurred(self) -> "MeasuredProblem":
        """The problem whose error is the one that is reported."""
        return replace(self, blur=0 * self.blur)

    def thinned(self, count: int, *keep: Array) -> "MeasuredProblem":
        """Return the problem on about `count` of the samples, and those with the indices `keep`.

        They are spread evenly by number, by octave, and along the curve of the gain.
        """
        if len(self.omega) <= count:
            return self
        octaves = np.diff(np.log(np.maximum(self.omega, self.lowest)))
        curve = abs(np.diff(np.log(squared_norms(self.samples.inverse))))
        steps = sum(x / x.sum() for x in (np.ones(len(curve)), octaves, curve) if x.any())
        position = np.r_[0, np.cumsum(steps)]
        chosen = position.searchsorted(np.linspace(0, position[-1], count))
        chosen = np.unique(np.concatenate([chosen, *keep]))
        counts = np.add.reduceat(self.counts, np.r_[0, (chosen[:-1] + chosen[1:]) // 2 + 1])
        omega, values, blur = self.omega[chosen], self.values[chosen], self.blur[chosen]
        return replace(self, omega=omega, values=values, counts=counts, blur=blur)

    @property
    def lags(self) -> Array:
        """The phase lag of a unit delay at each sample."""
        return 2 * np.arctan(self.omega) if self.is_sampled else self.omega

    def advanced(self, delay: float) -> "MeasuredProblem":
        """Return the problem without this delay."""
        return replace(self, values=self.values * np.exp(1j * (delay * self.lags))[:, None, None])

    def _samples(self, omega: Array, values: Array, counts: Array, blur: Array) -> Samples:
        rule, no_panels = Rule(omega, counts / counts.sum()), Panels(omega[:0], omega[:0], 0, 0)
        return _Blurred(
            self.objective,
            no_panels,
            rule,
            values,
            0 * values,
            self.floor,
            by_plant=self.by_plant,
            blur=blur,
        )


def _envelope(omega: Array, gains: Array, fitted: Array) -> tuple[Array, Array]:
    """Return the largest gain near each frequency. Only an integrator's rises beyond the last."""
    low, high = fitted[fitted > 0][0], fitted[-1]
    between = np.geomspace(low, high, 2 + int(5 * np.log(high / low)))
    nodes = np.r_[low / _GUARDS[::-1] if fitted[0] else [], between, high * _GUARDS]
    first = omega[omega > 0][0]
    nearest = np.clip(nodes, first, omega[-1])
    starts = np.maximum(omega.searchsorted(nearest / _NEARBY, "right") - 1, 0)
    ends = omega.searchsorted(nearest * _NEARBY) + 1
    largest = np.array([gains[start:end].max() for start, end in zip(starts, ends, strict=True)])
    edges = np.interp(np.clip(nodes, low, high), nodes, largest)
    largest = np.maximum(largest, _DEEPEST * edges)
    if omega[0]:
        few = max(omega.searchsorted(2 * first), 3)
        slope = np.polyfit(np.log(omega[:few] / first), np.log(gains[:few]), 1)[0]
        integrators = np.clip(np.ceil(-slope - _SLOPE_SLACK), 0, _MOST_INTEGRATORS)
        largest *= np.maximum(first / nodes, 1) ** integrators
    return nodes, largest
