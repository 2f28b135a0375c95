"""A reduction problem whose plant is known only at its samples."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from relmor.analysis.on_samples import within
from relmor.frequency.objective import Band, Objective
from relmor.frequency.quadrature import Panels, Rule
from relmor.frequency.relative import inverse_root
from relmor.frequency.samples import Samples, p_norm
from relmor.linalg.arrays import Array, squared_norms
from relmor.linalg.block import Block
from relmor.linalg.modal import Modal
from relmor.linalg.time_base import TimeBase, time_base
from relmor.measured.noise import noise_floors
from relmor.optimal.constraints import CEILING, NEARBY, Constraints
from relmor.parallel.workers import stop_if_abandoned
from relmor.search.problem import NOISE
from relmor.search.starts import random_poles
from relmor.systems.frequency_data import FrequencyData
from relmor.systems.register import ShiftRegister

_NEAR_NYQUIST = 1 - 1e-9  # that frequency itself maps to infinity
_GUARDS = np.r_[np.geomspace(1.1, 1e3, 40), 1e4, 1e6]  # times or over the last frequency
_UNSEEN_WIDTHS = 2  # so a mode's peak is at most 2.2 times as high as at the nearest sample
_FURTHEST = 1e3  # so far beyond the samples, a pole integrates or differentiates to within 0.1%
_SHARPEST_START = 30  # over the limit: a start keeps a true sharp mode, but none on the axis
_DEEPEST = 0.1  # of the gain at a band's edge; to demand less outside it would cost states
_STEEPEST = 4  # decades of gain in each decade beyond the samples
_SLOPE_SLACK = 0.3  # noise tilts the outermost octave's slope by less
_BEND = 0.02  # of that slope, which a corner two octaves beyond the samples brings
_SAMPLES_PER_TAP = 2
_FEWEST_SAMPLES = 4096
_OUTSIDE_BAND = 400


@dataclass(frozen=True)
class _FlooredSamples(Samples):
    """Samples that divide by ``[H, diag(floors), floor I]``."""

    floors: Array = field(kw_only=True)

    @cached_property
    def inverse(self) -> Array:
        diagonals = self.floors[:, :, None] * np.eye(self.floors.shape[1])
        return inverse_root(np.concatenate([self.stable, diagonals], axis=2), self.floor)


@dataclass(frozen=True, eq=False)
class MeasuredProblem:
    """Fit a stable model with a free D to square or wide samples on the imaginary axis."""

    omega: Array
    values: Array
    counts: Array
    """How many of the given samples each one stands for."""
    floors: Array
    """The `noise_floors`."""
    floor: float
    envelope: tuple[Array, Array]
    """Frequencies within and far beyond the samples, and the largest gain to expect at each."""
    time: TimeBase
    is_transposed: bool
    norm: str = "h2"
    by_plant: bool = True
    """Whether the error is divided by the samples, and not by the model."""
    dc: Array | None = None
    stop_if_cancelled = staticmethod(stop_if_abandoned)

    @classmethod
    def of(cls, data: FrequencyData, band: Band | None, floor: float) -> "MeasuredProblem":
        """Pose the problem of fitting the samples within the band."""
        time = time_base(data.dt)
        omega = time.warped(np.minimum(data.omega, _NEAR_NYQUIST * time.nyquist))
        inside = within(data, band)
        is_tall = data.outputs > data.inputs
        axes = (0, 2, 1) if is_tall else (0, 1, 2)
        gains = np.sqrt(squared_norms(data.values) + floor**2)
        envelope = _envelope(omega, gains, omega[inside])
        omega = omega[inside]
        values = data.values[inside].transpose(axes)
        coherence = None if data.coherence is None else data.coherence[inside].transpose(axes)
        floors = noise_floors(omega, values, coherence)
        return cls(omega, values, np.ones(len(omega)), floors, floor, envelope, time, is_tall)

    def in_own_plane(self, rom: Modal) -> Block:
        """Return a solution in the plant's own time and orientation."""
        rom = rom.transposed() if self.is_transposed else rom
        return self.time.from_half_plane(Block(rom.realization(), np.asarray(rom.constant)))

    @cached_property
    def objective(self) -> Objective:
        """The norm over the samples."""
        return Objective(self.norm, (self.omega[0], self.omega[-1]), fits_D=True)

    @cached_property
    def lowest(self) -> float:
        """The lowest frequency above zero."""
        return float(self.omega[self.omega > 0][0])

    @property
    def most_states(self) -> int:
        """The highest order that has fewer parameters than the samples have numbers."""
        count, outputs, inputs = self.values.shape
        return int(((2 * count - 1) * outputs * inputs - 1) // (outputs + inputs))

    @cached_property
    def samples(self) -> Samples:
        """The data alone."""
        return self._samples(self.omega, self.values, self.counts, self.floors)

    @cached_property
    def guarded(self) -> Samples:
        """The data, between nodes of no weight at which only the model's gain is watched."""
        return self.anchored(0)

    def anchored(self, pull: float) -> Samples:
        """Return `guarded`, where a gain at the envelope counts like the relative error `pull`."""
        nodes, gains = self.envelope
        below = nodes < self.omega[0]
        above = nodes > self.omega[-1]
        pads = below.sum(), above.sum()
        gains = np.outer(gains, np.ones(self.floors.shape[1]))
        return self._samples(
            np.r_[nodes[below], self.omega, nodes[above]],
            np.pad(self.values, (pads, (0, 0), (0, 0))),
            np.pad(self.counts, pads, constant_values=pull**2 * self.counts.sum() / sum(pads)),
            np.r_[gains[below], self.floors, gains[above]],
        )

    @cached_property
    def envelope_at_nodes(self) -> Array:
        """The largest gain to expect at each node of `guarded`."""
        nodes, gains = np.log(self.envelope)
        omega = np.maximum(self.guarded.rule.omega, self.envelope[0][0])
        return np.exp(np.interp(np.log(omega), nodes, gains))

    def least_decay(self, poles: Array) -> Array:
        """Return the least distance from the axis at which the samples would show each peak."""
        omega = self.omega
        height = abs(poles.imag)
        gap = np.interp(height, (omega[1:] + omega[:-1]) / 2, np.diff(omega) / 2)
        unseen = np.max([gap, omega[0] - height, height - omega[-1]], axis=0)
        return np.minimum(unseen, height) / _UNSEEN_WIDTHS + self.lowest / _FURTHEST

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
    def as_reported(self) -> "MeasuredProblem":
        """The problem in which every sample counts in full."""
        return replace(self, floors=0 * self.floors)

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
        return replace(
            self,
            omega=self.omega[chosen],
            values=self.values[chosen],
            counts=np.add.reduceat(self.counts, np.r_[0, (chosen[:-1] + chosen[1:]) // 2 + 1]),
            floors=self.floors[chosen],
        )

    @property
    def lags(self) -> Array:
        """The phase lag at each sample of a delay of one second, or if sampled of one sample."""
        return self.time.unwarped(self.omega) * (self.time.dt or 1)

    def advanced(self, delay: float) -> "MeasuredProblem":
        """Return the problem without this delay."""
        return replace(self, values=self.values * np.exp(1j * (delay * self.lags))[:, None, None])

    def _samples(self, omega: Array, values: Array, counts: Array, floors: Array) -> Samples:
        return _FlooredSamples(
            self.objective,
            Panels(omega[:0], omega[:0], 0, 0),
            Rule(omega, counts / counts.sum()),
            values,
            0 * values,
            self.floor,
            by_plant=self.by_plant,
            floors=floors,
        )


class Limits(Constraints):
    """No gain far above that of the samples nearby, and no peak too narrow for them to show.

    These are softer than the limits on a known plant: samples that prove a sharp resonance, by a
    much lower error, may have it. Twice the gain must buy half the error, and half the damping a
    tenth less.
    """

    problem: MeasuredProblem
    gain_softness = 0.4
    pole_softness = 0.15
    most_decay = np.inf

    def limited(self, error: Array) -> Array:
        return error - self.samples.stable

    @cached_property
    def ceiling(self) -> Array:
        return CEILING * self.problem.envelope_at_nodes

    def least_decay(self, poles: Array) -> Array:
        return self.problem.least_decay(poles)


def sampled_filter(register: ShiftRegister, dt: float, band: Band | None) -> FrequencyData:
    """Return a filter's response: evenly and finely within the band, and coarsely around it."""
    low, high = np.minimum(np.multiply(band or (0, np.inf), dt), np.pi)
    count = max(int(_SAMPLES_PER_TAP * register.order * (high - low) / np.pi), _FEWEST_SAMPLES)
    around = np.geomspace(1 / register.order, np.pi, _OUTSIDE_BAND)
    angles = np.r_[np.linspace(low, high, count), around[(around < low) | (around > high)]]
    return FrequencyData(angles / dt, register.on_circle(angles), dt=dt)


def _envelope(omega: Array, gains: Array, fitted: Array) -> tuple[Array, Array]:
    """Return the largest gain near each frequency. Beyond the samples it rises only if they do."""
    low = fitted[fitted > 0][0]
    high = fitted[-1]
    between = np.geomspace(low, high, 2 + int(5 * np.log(high / low)))
    nodes = np.r_[low / _GUARDS[::-1] if fitted[0] else [], between, high * _GUARDS]
    first = omega[omega > 0][0]
    nearest = np.clip(nodes, first, omega[-1])
    starts = np.maximum(omega.searchsorted(nearest / NEARBY, "right") - 1, 0)
    ends = omega.searchsorted(nearest * NEARBY) + 1
    largest = np.array([gains[start:end].max() for start, end in zip(starts, ends, strict=True)])
    edges = np.interp(np.clip(nodes, low, high), nodes, largest)
    largest = np.maximum(largest, _DEEPEST * edges)
    if omega[0]:
        largest *= np.maximum(first / nodes, 1) ** _outward_slope(omega / first, gains)
    rise = _outward_slope(omega[-1] / omega[:0:-1], gains[:0:-1])
    return nodes, largest * np.clip(nodes / omega[-1], 1, _FURTHEST) ** rise


def _outward_slope(depths: Array, gains: Array) -> int:
    """Return the whole power of frequency by which the gain may go on rising beyond the samples.

    `depths` are their distances from the outermost one, as rising ratios of frequency.
    """

    def slope(octaves: int) -> float:
        count = max(depths.searchsorted(2**octaves), 3 * octaves)
        return -np.polyfit(np.log(depths[:count]), np.log(gains[:count]), 1)[0]

    bends_up = slope(1) > max(slope(2), 0) + _BEND / 2
    return int(np.clip(np.ceil(slope(1) - _SLOPE_SLACK), bends_up, _STEEPEST))
