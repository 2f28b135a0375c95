"""A dense stand-in for a plant of any size or kind, and how far from the plant it is.

It lives on the imaginary axis. A sampled plant gets there by ``s = (z - 1) / (z + 1)``.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from relmor.cache import Cache
from relmor.frequency.objective import Objective
from relmor.frequency.quadrature import Panels, Rule
from relmor.frequency.relative import divide
from relmor.frequency.samples import p_norm
from relmor.linalg.arrays import Array, squared_norms
from relmor.linalg.block import Block
from relmor.linalg.modal import Modal
from relmor.linalg.realization import Operator, Realization
from relmor.linalg.spectral import with_floor, zeros_on_every_scale
from relmor.linalg.time_base import TimeBase, ring, time_base
from relmor.linalg.triangular import Triangular, schur_poles
from relmor.plant.direct import UNDAMPED_ZONE, distance, placement_error, relative_size
from relmor.plant.notches import notches
from relmor.plant.splitting import Parts
from relmor.systems.register import ShiftRegister
from relmor.systems.system import System

# With a small eps the relative error only starts to fall far above the fastest pole.
_ROLL_OFF = 1e8
_SPARSE_WEIGHT = 4  # between points a decade apart, the error may well be twice as large
VISIBLE = 0.01
"""A share of the response that a stand-in may not miss without a caveat."""
SAME_KEPT_PART = 1e-5
"""Beside a pole on the axis, two responses that differ by less than this share count as equal."""
_LARGEST_BY_EIGENVALUES = 150  # states; above that, samples find the zeros sooner
_CIRCLE_SCATTER = 1e-3  # how far round-off takes a multiple pole off the unit circle


class Discrepancy(NamedTuple):
    """Samples of a stand-in's response, and of each contribution to its error."""

    rule: Rule
    response: Array
    errors: tuple[Array, ...]

    def plus(self, other: "Discrepancy") -> "Discrepancy":
        """Return the contributions of both, each zero at the other's nodes."""
        omega, weights = np.hstack([self.rule, other.rule])
        rising = np.argsort(omega, kind="stable")
        errors = [np.vstack([error, 0 * other.response]) for error in self.errors]
        errors += [np.vstack([0 * self.response, error]) for error in other.errors]
        response = np.vstack([self.response, other.response])[rising]
        rule = Rule(omega[rising], weights[rising])
        return Discrepancy(rule, response, tuple(error[rising] for error in errors))


class Unmapped(NamedTuple):
    """The poles that a sampled plant's reduced model keeps, without the rounding of the map."""

    outside: Realization
    """The poles on or outside the unit circle, in discrete time."""
    rest: Block
    """`StandIn.kept` and `StandIn.D`, less what `outside` adds to them."""


@dataclass(frozen=True, eq=False, kw_only=True)
class StandIn(Parts):
    """The plant as ``stable + kept + D``, each part in real Schur form."""

    D: Array
    model: Modal | Triangular
    """The stable part, ready for shifted solves."""
    discrepancy: Discrepancy | None = None
    """None if the stand-in has not been compared with the plant."""
    is_surrogate: bool = False
    flaw: tuple[str, float] | None = None
    """The `caveat`, and the frequency on the axis that fills its ``{omega}``."""
    dt: float = 0.0
    unmapped: Unmapped | None = None
    register: ShiftRegister | None = None
    """An FIR filter itself. `stable` is then a truncation of it, which only gives starts."""

    @property
    def time(self) -> TimeBase:
        """The plant's kind of time."""
        return time_base(self.dt)

    @property
    def operator(self) -> Operator:
        """The stable part, as accurate as this stand-in has it."""
        return self.register or self.model

    @property
    def caveat(self) -> str | None:
        """Set if round-off has changed the response visibly, and perhaps which poles are stable."""
        if not self.flaw:
            return None
        text, omega = self.flaw
        return text.format(omega=self.time.unwarped(omega))

    @cached_property
    def cache(self) -> Cache:
        """What the methods share between orders."""
        return Cache()

    @cached_property
    def kept_model(self) -> Triangular:
        """The part that is not stable, ready for evaluation."""
        return Triangular(self.kept)

    @cached_property
    def poles(self) -> Array:
        """The poles of the stable part."""
        return schur_poles(self.stable.A)

    @cached_property
    def stable_norm(self) -> float:
        """Roughly the H2 norm of the stable part."""
        rule = self.check_rule()
        return rule.norm(self.model.response(1j * rule.omega))

    def response(self, omega: Array) -> Array:
        """Return the strictly proper part of the frequency response."""
        return self.model.response(1j * omega) + self.kept_model.response(1j * omega)

    @cached_property
    def singularities(self) -> Array:
        """The points that a quadrature rule must resolve."""
        if self.register:
            return ring(self.register.order)
        poles = np.r_[self.poles, self.kept_model.poles]
        # Delays are poles at z = 0, which say nothing of how fast the phase turns.
        return np.r_[poles, -1, ring(len(poles))] if self.dt else poles

    @cached_property
    def kept_poles(self) -> Array:
        """The poles that are not stable, in the plant's own plane."""
        outside, rest = self._exact
        return np.r_[self.time.own_points(schur_poles(rest.system.A)), la.eigvals(outside.A)]

    @cached_property
    def boundary_poles(self) -> Array:
        """The poles on the imaginary axis, or of a sampled plant those on the unit circle."""
        return self.kept_poles[self._is_on_boundary] if self.dt else self.on_axis

    @cached_property
    def stable_D(self) -> Array:
        """The constant of `stable_response`: in continuous time, simply D."""
        return self._exact.rest.D + self._kept_at_infinity

    def stable_response(self, s: Array) -> Array:
        """Return the response of the stable part, with the plant's own D."""
        return self.operator.response(s) + self.stable_D

    def kept_response(self, s: Array) -> Array:
        """Return the rest of the plant's response."""
        outside, kept = self._unmapped_models
        response = kept.response(s) - self._kept_at_infinity
        return response + outside.response(self.time.own_points(s)) if self.unmapped else response

    def zeros(self, D: Array, floor: float) -> Array:
        """Return the zeros of ``[H, floor I]`` with this D, or points that stand for them."""
        if self.register:
            return self.register.notches(floor)
        is_tall = len(D) > D.shape[1]

        def wide_response(omega: Array) -> Array:
            H = self.response(omega) + D
            return H.swapaxes(1, 2) if is_tall else H

        def find() -> Array:
            is_large = len(self.poles) > _LARGEST_BY_EIGENVALUES and not self.dt
            points = notches(wide_response, self.singularities, floor) if is_large else None
            if points is not None:
                return points
            H = Block(self.whole, D)
            return zeros_on_every_scale(with_floor(H.transposed() if is_tall else H, floor))

        return self.cache.once(("zeros", D.tobytes(), floor), find)

    def transposed(self) -> "StandIn":
        """Return the stand-in of the transposed plant, for the methods alone."""

        def transpose() -> StandIn:
            stable = self.stable.transposed()
            kept = self.kept.transposed()
            model = self.model.transposed()
            return replace(self.lean(), stable=stable, kept=kept, D=self.D.T, model=model)

        return self.cache.once("transposed", transpose)

    def lean(self) -> "StandIn":
        """Return a copy without what a search does not need, to send to another process."""
        return replace(self, discrepancy=None, unmapped=None)

    def system(self, stable: Realization, constant: Array | float, name: str) -> System:
        """Return the model with this stable part and the kept poles, in the plant's time."""
        outside, rest = self._exact
        own = self.time.from_half_plane(Block(stable.plus(rest.system), rest.D + constant))
        return System(*own.system.plus(outside), own.D, name=name, dt=self.dt)

    def check_rule(self) -> Rule:
        """Return a coarse rule on which to compare this stand-in with another."""
        return Panels.around(self.poles, _ROLL_OFF * -abs(self.poles)).rule(2)

    def is_beside_axis_pole(self, omega: Array) -> Array:
        """Say which frequencies are much nearer to one of `boundary_poles` than to any other."""
        if not self.boundary_poles.size:
            return np.zeros(len(omega), bool)
        points = self.time.own_points(1j * omega)
        beyond = self.kept_poles[~self._is_on_boundary]
        others = np.r_[self.time.own_points(self.poles), beyond]
        return distance(points, self.boundary_poles) < 0.1 * distance(points, others)

    @np.errstate(all="ignore")
    def missed(self, points: Array, given: Array, noise: Array) -> Array:
        """Return the plant's response, `given` to within `noise`, less that of this stand-in.

        Beside a pole on the axis, round-off makes both arbitrary, and that part is left out.
        """
        omega = abs(points)
        on_axis = self.on_axis
        kept = self.kept_model.response(points)
        difference = given - self.model.response(points) - kept
        undamped = distance(1j * omega, on_axis[on_axis != 0])
        is_arbitrary = (undamped < UNDAMPED_ZONE * omega) | (undamped > omega / 2)
        slack = np.where(noise < abs(given), noise, np.inf)
        slack[~is_arbitrary] = 0
        share = SAME_KEPT_PART + placement_error(points, on_axis[on_axis != 0])
        largest = abs(kept).max(axis=(1, 2), keepdims=True)
        slack += share[:, None, None] * abs(kept) + SAME_KEPT_PART**2 * largest
        slack[~self.is_beside_axis_pole(omega)] = 0
        is_known = np.isfinite(noise) & (abs(difference) > slack)
        return np.where(is_known, difference * (1 - slack / abs(difference)), 0)

    def discrepancy_at(self, points: Array, missed: Array) -> Discrepancy:
        """Return the discrepancy for what this stand-in `missed` at a few points.

        Each point stands for the frequencies as far as the nearest pole.
        """
        omega, first = np.unique(abs(points), return_index=True)
        reach = np.minimum(omega, distance(1j * omega, self.singularities))
        rule = Rule(omega, _SPARSE_WEIGHT * reach)
        return Discrepancy(rule, self.response(omega), (missed[first],))

    def compared(self, points: Array, missed: Array) -> "StandIn":
        """Return this stand-in with its discrepancy, and a caveat if that is visible."""
        (omega, _), response, (missed,) = discrepancy = self.discrepancy_at(points, missed)
        gains = np.maximum(abs(response), abs(response + missed))
        shares = relative_size(abs(missed), omega, gains, gains, self.singularities, by_entry=False)
        text = (
            f"round-off changes the response by {shares.max():.0%} near "
            "{omega:.3g} rad/s, so the poles there are uncertain; give the model in coordinates "
            "that keep its slow and fast states apart"
        )
        flaw = (text, omega[shares.argmax()]) if shares.max() > VISIBLE else None
        return replace(self, discrepancy=discrepancy, flaw=flaw)

    @np.errstate(all="ignore")
    def error(self, eps: float | None = None, objective: Objective | None = None) -> float:
        """Estimate the distance to the plant: additive, or with `eps` relative. H2 by default."""
        if self.discrepancy is None:
            return 0.0
        (omega, weights), response, parts = self.discrepancy
        objective = objective or Objective()
        # Where nothing is missed the response may be singular, as beside a pole on the axis.
        shares = objective.shares(omega, weights) * (sum(map(squared_norms, parts)) > 0)
        if not (counts := shares > 0).any():
            return 0.0
        errors = [part[counts] for part in parts]
        if eps is not None:
            D, floor = objective.feedthrough(self._exact.rest.D, eps)
            try:
                errors = [divide(response[counts] + D, error, floor) for error in errors]
            except np.linalg.LinAlgError:
                return np.inf
        weight = objective.weight(omega[counts])
        return sum(p_norm(weight * error, shares[counts], objective.power) for error in errors)

    def is_within(self, share: float) -> bool:
        """Say whether the additive error is at most this share of the stable part's H2 norm."""
        return self.discrepancy is None or self.error() <= share * self.stable_norm

    @property
    def _is_on_boundary(self) -> Array:
        return abs(self.time.margins(self.kept_poles)) <= _CIRCLE_SCATTER * self.time.is_sampled

    @cached_property
    def _exact(self) -> Unmapped:
        return self.unmapped or Unmapped(self.kept.leading(0), Block(self.kept, self.D))

    @cached_property
    def _unmapped_models(self) -> tuple[Triangular, Triangular]:
        return Triangular(self._exact.outside), Triangular(self._exact.rest.system)

    @cached_property
    def _kept_at_infinity(self) -> Array | float:
        return self._unmapped_models[1].response(np.ones(1))[0].real if self.dt else 0.0


def diagonalised(system: Realization) -> Modal | None:
    """Return the pole-residue form, unless the eigenvectors are too nearly dependent."""
    try:
        with np.errstate(all="ignore"):
            modal = Modal.of(system)
            residues = (abs(modal.left) @ abs(modal.right)).max(initial=0)
    except np.linalg.LinAlgError:
        return None
    # Residues a million times larger than B and C would cancel, and take six digits with them.
    cancels = not residues <= 1e6 * np.linalg.norm(system.B) * np.linalg.norm(system.C)
    return None if cancels else modal


def quickest(system: Realization) -> Modal | Triangular:
    """Return the form with the cheapest shifted solves that keeps the digits."""
    return diagonalised(system) or Triangular(system)
