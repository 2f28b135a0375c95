"""A loop with exact delays.

Its figures come from the exact response. Its poles, and with them its stability, come from a
rational form that agrees with it wherever the loop's gain can reach one. Beyond that, neither
Nyquist curve can pass around -1.
"""

import math
import operator
from collections.abc import Iterator
from functools import cached_property, reduce
from typing import Any

import numpy as np
import scipy

from relmor.control.blocks import diagonal
from relmor.control.obstacles import without_hidden_integrators
from relmor.control.sampling import delta_at, delta_form, from_w_plane, held, to_w_plane
from relmor.control.verdict import Verdict
from relmor.errors import RelmorError
from relmor.linalg.arrays import Array
from relmor.linalg.block import Block
from relmor.linalg.realization import Realization
from relmor.loop.model_loop import ModelLoop
from relmor.plant.refinement import LARGEST_SMALL_ORDER, exact_stand_in, stand_in_for
from relmor.systems.delayed import Delayed
from relmor.systems.system import System

_PHASE_ERROR = 1e-4  # radians, of a rational form at the end of its reach
_LONGEST_SECTION = 60  # radians; the poles of a longer Pade form are hard to compute
_LONGEST_LAG = 2000  # radians, which take about 1,200 states
_SAMPLES_PER_STATE = 8  # up to here, a sampled delay is kept sample by sample
_SURROGATE_ERROR = 1e-8
_BEYOND = 4  # times the reach that stability needs, for the sake of the step response
_FAINT = 1e-2  # a loop gain whose phase no longer matters to any peak
_NODES_PER_TURN = 16
_MOST_NODES = 4000


def small_model(plant: System) -> System:
    """Return a small plant as it is, and for a large one an accurate surrogate."""
    if plant.order <= LARGEST_SMALL_ORDER:
        return plant
    stand_in = stand_in_for(plant, _SURROGATE_ERROR, order=plant.order)
    return stand_in.system(stand_in.stable, 0, plant.name)


def rational_form(plant: Delayed, dt: float, reach: float) -> Block:
    """Return the plant in the w plane, with all-pass filters that are its delays up to `reach`."""
    first = plant.delays.min(axis=0)
    rest = plant.delays - first
    if dt:  # the inputs take whole samples alone, counted without round-off
        samples = np.round(plant.delays / dt, 9)
        whole = np.floor(samples.min(axis=0))
        first = dt * whole
        rest = dt * (samples - whole)
    terms = [
        diagonal([_all_pass(lag, dt, reach) for lag in lags]) @ to_w_plane(block, dt)
        for block, lags in _terms(Delayed(plant.system, rest), dt)
    ]
    total = reduce(operator.add, terms)
    if len(terms) > 1:  # each has a copy of the poles, and copies that are hidden must go
        without_hidden_integrators(plant.system)  # refuses a hidden pole of the plant itself
        if (parts := exact_stand_in(from_w_plane(total, 0))).hidden:
            total = Block(parts.whole, parts.D)
    return total @ diagonal([_all_pass(lag, dt, reach) for lag in first])


class DelayedLoop(ModelLoop):
    """The loop around a model with exact delays."""

    def __init__(self, plant: Delayed, K: Any) -> None:
        self._undelayed = undelayed = ModelLoop(plant.system, K)
        self._longest = float(plant.delays.max())
        plant = Delayed(small_model(plant.system), plant.delays)
        self._terms = list(_terms(plant, undelayed.dt))
        self._omega = np.union1d(undelayed.omega, undelayed.ends[1:])
        self._bound = gain_bound(
            undelayed.plant_response(self._omega), undelayed.controller_response(self._omega)
        )
        # With a gain of one at infinite frequency, infinitely many poles lie on or beyond the axis.
        self._at_infinity = 0 if undelayed.dt else self._bound[-1]
        reach = self._last_above((1 + self._at_infinity) / 2) if self._at_infinity < 1 else 0
        reach = max(_BEYOND * reach, np.pi / self._longest)
        rational = rational_form(plant, undelayed.dt, reach)
        super().__init__(from_w_plane(rational, plant.dt or undelayed.dt), K)
        self.is_held = undelayed.is_held

    @cached_property
    def verdict(self) -> Verdict:
        if self._at_infinity < 1:
            return super().verdict
        note = "the loop's gain does not fall below 1 at high frequencies, which no delay allows"
        return Verdict("unstable", np.nan, note)

    def plant_response(self, omega: Array) -> Array:
        points = delta_at(omega, self.dt)
        responses = [
            block.response(points) * np.exp(-1j * np.outer(omega, lags))[:, :, None]
            for block, lags in self._terms
        ]
        return np.sum(responses, axis=0)

    @cached_property
    def omega(self) -> Array:
        """Those of the rational form, and evenly spaced ones that follow the turning phase."""
        turn = 2 * np.pi / self._longest
        top = min(max(self._last_above(_FAINT), 2 * turn), self._omega[-1])
        count = min(int(_NODES_PER_TURN * top / turn), _MOST_NODES)
        return np.union1d(super().omega, turn / _NODES_PER_TURN * np.arange(1, count))

    def _last_above(self, level: float) -> float:
        return last_above(self._omega, self._bound, level)


def gain_bound(H: Array, K: Array) -> Array:
    """Return a bound on the eigenvalues of ``H K`` that holds whatever the entries' phases are."""
    product = np.nan_to_num(abs(H) @ abs(K), posinf=1e300)
    return np.asarray(abs(np.linalg.eigvals(product)).max(axis=1))


def last_above(omega: Array, gains: Array, level: float) -> float:
    """Return the frequency from which the gain stays below `level`."""
    last = np.flatnonzero(gains >= level).max(initial=-1)
    return float(omega[min(last + 1, len(omega) - 1)])


def _terms(plant: Delayed, dt: float) -> Iterator[tuple[Block, Array]]:
    """Yield blocks in delta form whose sum is the plant, once each output has its delay.

    Inputs share a block if their delays are the same. Behind a hold, an output is read a fraction
    of a sample early, so that a whole number of samples is left.
    """
    system = plant.system
    for lags in np.unique(plant.delays, axis=1).T:
        is_ours = (plant.delays == lags[:, None]).all(axis=0)
        block = Block.of_system(system).scaled()
        A, B, C = block.system
        B = B * is_ours
        C = C.copy()
        D = block.D * is_ours
        if dt and not system.dt:
            whole = dt * np.ceil(np.round(lags / dt, 9))
            for row, early in enumerate(whole - lags):
                by_state, by_input = held(A, B, early)
                D[row] += C[row] @ by_input
                C[row] = C[row] @ by_state
            lags = whole
        yield delta_form(System(A, B, C, D, dt=system.dt), dt), lags


def _all_pass(seconds: float, dt: float, reach: float) -> Block:
    """Return a filter of the w plane that acts as this delay up to the frequency `reach`."""
    lag = seconds * (min(reach, np.pi / dt) if dt else reach)
    if lag > _LONGEST_LAG:
        raise RelmorError(
            f"the loop still has gain at {reach / _BEYOND:.3g} rad/s, where a delay of "
            f"{seconds:g} s has turned it hundreds of times; lower the gain there"
        )
    poles = np.zeros(0)
    if lag:
        sections = math.ceil(lag / _LONGEST_SECTION)
        order = _pade_order(lag / sections)
        if dt and (samples := round(seconds / dt)) <= _SAMPLES_PER_STATE * order * sections:
            sections = max(samples, 1)  # in the w plane, each is then exactly one sample
            order = 1
        poles = np.tile(scipy.signal.besselap(order, "delay")[1], sections) * 2 * sections / seconds
    factors = [_all_pass_section(pole) for pole in poles if pole.imag >= 0]
    return reduce(operator.matmul, factors, Block.static(np.eye(1)))


def _pade_order(lag: float) -> int:
    """Return the least order of a Pade form that is accurate up to this lag, in radians."""
    orders = math.ceil(lag / 2) + np.arange(_LONGEST_SECTION)
    with np.errstate(all="ignore"):
        errors = 2 * scipy.special.spherical_jn(orders, lag / 2)
        errors /= scipy.special.spherical_yn(orders, lag / 2)
    return int(orders[np.argmax(abs(errors) < _PHASE_ERROR)])


def _all_pass_section(pole: complex) -> Block:
    """Return the balanced all-pass filter with this pole or pair, and a steady gain of one."""
    if not pole.imag:
        B = np.sqrt([[-2 * pole.real]])
        return Block(Realization(np.array([[pole.real]]), B, B), -np.eye(1))
    A = np.array([[2 * pole.real, abs(pole)], [-abs(pole), 0]])
    B = np.sqrt(-4 * pole.real) * np.eye(2, 1)
    return Block(Realization(A, B, -B.T), np.eye(1))
