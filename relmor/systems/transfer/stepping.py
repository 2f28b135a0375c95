"""A sampled controller as a device runs it: each state once, and a gain against wind-up.

Models are held as ``(A - I, B, C)``, a function of ``z - 1``. Rounding then moves a slow pole by
a share of its own rate, and an integrator not at all.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
from scipy.sparse.csgraph import connected_components
from slycot import tb01pd

from relmor.errors import RelmorError
from relmor.linalg.arrays import ROUND_OFF, Array, nonzero
from relmor.linalg.block import Block
from relmor.linalg.decomposition import equilibrate_with_ports, separate
from relmor.linalg.realization import Realization
from relmor.linalg.triangular import Triangular, schur_form, schur_poles
from relmor.systems.system import System
from relmor.systems.transfer.plane import check_points
from relmor.systems.transfer.shared_poles import total

TOLERANCE = 0.01  # 0.1 dB or 0.6 degrees, which neither a margin nor an ear notices
ON_CIRCLE = 1e-7  # round-off splits a double pole on the circle by less
SCATTER = 2e-5  # and a triple one by less than this
_FLOOR = 1e-4  # of the peak gain: the depth of a notch or a stop band is not held to 1%
_AT_ONE = 1e-10  # poles this near are integrators
# Poles within so many bandwidths share a part. A filter's chain of sections needs the second.
_NEAR = 0.1, 1e4
_DEPENDENT = 1e-9  # how nearly a state must follow from others, to be dropped
_NOISE = 1e-12  # the share of an entry that the round-off of a design may have changed
_DOUBLINGS = 36  # a horizon of 7e10 samples
_STALL = 1e-3  # a steady error that a fine sensor shows


class Step(NamedTuple):
    """``u = C x + D e`` and ``x = carry x + A x + B e + tracking (clipped u - u)``, rounded."""

    carry: Array
    """1, 0 or -1 for each state: whichever is nearest to its pole."""
    model: Block
    tracking: Array


class StepParts:
    """A sampled model as a sum of minimal parts, each a cluster of poles, least damped first."""

    def __init__(self, system: System) -> None:
        A, B, C = system.pencil.realization()
        poles = la.eigvals(A)
        self._slowest = abs(poles - 1)[abs(poles - 1) > ON_CIRCLE].min(initial=1)
        points = probes(poles, 100 * ON_CIRCLE)
        self._points = points - 1
        values = system.response(np.angle(points) / system.dt)
        self._rows, self._columns = _channel_units(np.median(abs(values), axis=0))
        self._units = self._rows * self._columns
        self._values = values / self._units
        self._D = system.pencil.D / self._units
        scaled = Realization(A, B / self._columns, C / self._rows)
        self._noise = np.array([_noise(scaled, point) for point in points])
        self._noise += _NOISE * _largest(self._values)[:, None, None]
        shifted = schur_form(equilibrate_with_ports(scaled._replace(A=A - np.eye(len(A)))))
        splits = []
        for near in _NEAR:
            with suppress(la.LinAlgError):
                parts = (self._least(part, self._noise) for part in _clusters(shifted, near))
                splits.append(sorted((part for part in parts if part.order), key=_margin))
        self._empty = shifted.leading(0)
        self._parts = min([*splits, [shifted]], key=self._digits_lost)

    @property
    def poles(self) -> Array:
        """The poles in z, of the states that matter."""
        return 1 + schur_poles(self._sum(self._parts).A)

    def entry(self, i: int, j: int) -> Realization:
        """Return A, B and C from input `j` to output `i`, with only the states between them."""
        noise = self._noise[:, i, j, None, None]
        parts = [Realization(A, B[:, [j]], C[[i]]) for A, B, C in self._parts or [self._empty]]
        A, B, C = total([self._least(part, noise) for part in parts])
        return Realization(A + np.eye(len(A)), B * self._columns[j], C * self._rows[i])

    def step(self, real: type) -> tuple[Step, str]:
        """Return the step with coefficients of this type, and what spoils it, if anything."""
        A, B, C = whole = self._sum(self._parts)
        tracking = self._tracking()
        carry, own = _carried(A)
        system = Realization(own, B * self._columns, self._rows * C)
        written = Realization(*(rounded(matrix, real) for matrix in system))
        model = Block(written, rounded(self._D * self._units, real))
        step = Step(carry, model, rounded(tracking / self._rows.T, real))
        A = written.A + np.diag(carry - 1)
        found = Block(written._replace(A=A), model.D).response(self._points) / self._units
        if (change := self._change(found)) > TOLERANCE:
            return step, f"rounding changes the frequency response by up to {change:.1%}"
        # A state stalls when its increment falls below half of its last digit.
        own_rates = abs(schur_poles(whole.A))
        rates = np.r_[own_rates[own_rates > ON_CIRCLE], abs(la.eigvals(whole.A - tracking @ C))]
        stall = min(float(np.finfo(real).eps) / 2 / rates[rates > _NOISE].min(initial=1), 1)
        return (
            step,
            f"its slowest state can stall up to {stall:.1%} short" if stall > _STALL else "",
        )

    def _sum(self, parts: list[Realization]) -> Realization:
        return total([self._empty, *parts])

    def _change(self, found: Array) -> float:
        errors = _largest(np.maximum(abs(found - self._values) - self._noise, 0))
        return relative_change(errors, _largest(self._values), abs(self._points), self._slowest)

    def _digits_lost(self, parts: list[Realization]) -> float:
        """Return the decade of the error in float32, unless that is small enough not to matter."""
        A, B, C = self._sum(parts)
        carry, own = _carried(A)
        system = Realization(np.float32(own) + np.diag(carry - 1), B, C)
        # Parts that cancel magnify the rounding of their outputs.
        sizes = sum(abs(_response(part, self._points)) for part in parts) + abs(self._D)
        errors = abs(_response(system, self._points) + self._D - self._values)
        change = self._change(self._values + errors + np.finfo(np.float32).eps * sizes)
        return float(np.ceil(np.log10(np.fmax(change, TOLERANCE / 10))))

    def _least(self, part: Realization, noise: Array) -> Realization:
        """Return `part` without the states that its inputs miss, or that its outputs do."""
        A, B, C = part
        values = _response(part, self._points)
        if (abs(values) <= noise).all():
            return part.leading(0)
        rate = abs(A).max() or 1
        columns = nonzero(la.norm(B, axis=0))
        rows = nonzero(la.norm(C, axis=1))[:, None]
        ports = np.eye(max(len(columns), len(rows)))  # SLICOT needs room for either number
        scaled = A / rate, B / columns @ ports[: len(columns)], ports[:, : len(rows)] @ (C / rows)
        A, B, C, kept = tb01pd(len(A), len(columns), len(rows), *scaled, equil="N", tol=_DEPENDENT)
        whole = Realization(rate * A, B[:, : len(columns)] * columns, rows * C[: len(rows)])
        fewer = _exact_integrators(whole.leading(kept))
        is_same = abs(_response(fewer, self._points) - values) <= noise + ON_CIRCLE * abs(values)
        return fewer if kept < len(A) and is_same.all() else part

    def _tracking(self) -> Array:
        """Return the gain by which the states that wind up follow the clipped outputs.

        It is their Kalman gain, if each output has noise as large as its proportional gain. For
        a PI or PID controller that is back-calculation, with the integral time as tracking time.
        """
        count = self._slow_count()
        A, B, C = slow = self._sum(self._parts[:count])
        fast = self._sum(self._parts[count:])
        untouched = np.zeros((fast.order, len(C)))
        if not count:
            return untouched
        slow_gains = _gains(slow, 0, self._points)
        crossing = np.minimum(slow_gains, _gains(fast, self._D, self._points)).max(axis=0)
        levels = nonzero(np.maximum(crossing, slow_gains.min(axis=0)))
        gain = _kalman_gain(Realization(A + np.eye(len(A)), B, C / levels[:, None]))
        return np.vstack([gain / levels, untouched])

    def _slow_count(self) -> int:
        """Return how many parts wind up: the unstable ones, and those that act as integrators.

        Such a part towers over the faster ones at its own frequency, and sinks below them before
        their poles begin. A lag or a resonant term does; a lead, a notch or a roll-off does not.
        """
        parts = self._parts
        count = sum(_margin(part) < ON_CIRCLE for part in parts)
        for k in range(count, len(parts)):
            pole = _least_damped(parts[k])
            faster = self._sum(parts[k + 1 :])
            room = abs(1 + schur_poles(faster.A) - pole).min(initial=1)
            points = np.expm1(1j * (abs(np.angle(pole)) + np.array([ON_CIRCLE, room / 2])))
            rest = _gains(faster, self._D, points)
            towers = _gains(self._sum(parts[count:]), self._D, points)[0] > 2 * rest[0]
            sinks = _gains(self._sum(parts[: k + 1]), 0, points)[1] < rest[1]
            is_leaky_integrator = not k and not pole.imag
            if pole.real > 0 and (towers & (sinks | is_leaky_integrator)).any():
                count = k + 1
        return count


def probes(poles: Array, slowest: float) -> Array:
    """Return points of the circle at which rounding should not change a response."""
    poles = poles[abs(poles - 1) > ON_CIRCLE]
    # Beside an undamped pole any shift changes the gain, so it is checked from 1% away.
    damping = np.where(abs(1 - abs(poles)) < ON_CIRCLE, TOLERANCE * abs(poles - 1), 0)
    return check_points(np.r_[poles * (1 - damping), 1 - slowest])


def relative_change(errors: Array, gains: Array, rates: Array, slowest: float) -> float:
    """Return the largest error over the gain. Integrators do not count towards the floor."""
    shares = errors / nonzero(gains + _FLOOR * gains[rates > slowest / 2].max())
    return float(np.nan_to_num(shares, nan=np.inf).max())


def rounded(values: Array, real: type) -> Array:
    """Return the values as a variable of this type holds them."""
    if abs(values).max(initial=0) > np.finfo(real).max:
        raise RelmorError(
            'the gain is beyond the range of float32; scale it, or give precision="double"'
        )
    return values.astype(real).astype(float)


def _kalman_gain(system: Realization) -> Array:
    """Return the predictor's gain for unit noises, by doubling its horizon until it has forgotten.

    SciPy's solver refuses some multiple poles on the circle, which are usual here.
    """
    A, B, C = system
    transition = A.T
    seen = C.T @ C
    P = B @ B.T
    for _ in range(_DOUBLINGS):
        if not ON_CIRCLE < abs(transition).max() < 1 / ROUND_OFF:
            break
        pivot = np.eye(len(A)) + seen @ P
        forward, spread = np.hsplit(np.linalg.solve(pivot, np.c_[transition, seen]), 2)
        P = P + transition.T @ P @ forward
        seen = seen + transition @ spread @ transition.T
        transition = transition @ forward
    return np.linalg.solve(np.eye(len(C)) + C @ P @ C.T, C @ P @ A.T).T


def _carried(shifted: Array) -> tuple[Array, Array]:
    """Split A into whole numbers on its diagonal, which need no rounding, and the rest."""
    carry = np.clip(np.round(1 + np.diag(shifted)), -1, 1)
    return carry, shifted + np.diag(1 - carry)


def _channel_units(gains: Array) -> tuple[Array, Array]:
    """Return units, as a column for the outputs and a row for the inputs, that even out gains."""
    columns = np.ones(gains.shape[1])
    for _ in range(20):
        rows = nonzero((gains / columns).sum(axis=1))[:, None]
        columns = nonzero((gains / rows).sum(axis=0))
    return rows, columns


def _noise(system: Realization, point: complex) -> Array:
    """Return how far a short computation on the given matrices may move the response."""
    A, B, C = system
    resolvent = np.linalg.inv(point * np.eye(len(A)) - A)
    return _NOISE * abs(C @ resolvent) @ (abs(A) @ abs(resolvent @ B) + abs(B))


def _clusters(system: Realization, near: float) -> list[Realization]:
    parts = []
    while system.order:
        poles = schur_poles(system.A)
        poles.imag = abs(poles.imag)
        widths = abs(1 - abs(1 + poles))
        is_near = abs(poles[:, None] - poles) <= near * np.minimum.outer(widths, widths) + ON_CIRCLE
        is_near |= np.maximum.outer(abs(poles), abs(poles)) < SCATTER
        cluster = connected_components(is_near, directed=False)[1]
        part, system = separate(system, cluster == 0)
        parts.append(equilibrate_with_ports(_exact_integrators(part)))
    return parts


def _exact_integrators(part: Realization) -> Realization:
    """Return a Schur form with the poles that round-off has moved from z = 1 put back."""
    done = 0
    while done < part.order and abs(la.eigvals(part.A[done:, done:])).min() < SCATTER:
        _, values, Vt = la.svd(part.A[done:, done:])
        if not (count := (values < _AT_ONE).sum()):
            break
        null_first = la.block_diag(np.eye(done), Vt[::-1].T)
        part = part.projected(null_first, null_first)
        part.A[done:, done : done + count] = 0
        done += count
    return schur_form(part)


def _margin(part: Realization) -> float:
    return 1 - abs(_least_damped(part))


def _least_damped(part: Realization) -> complex:
    return complex(max(1 + schur_poles(part.A), key=abs))


def _response(system: Realization, points: Array) -> Array:
    return Triangular(system).response(points)


def _gains(system: Realization, D: Array | float, points: Array) -> Array:
    """Return the gain of each output at each point."""
    return np.linalg.norm(_response(system, points) + D, axis=2)


def _largest(values: Array) -> Array:
    return abs(values).max(axis=(1, 2))
