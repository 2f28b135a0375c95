"""`reduce_controller`: a smaller controller that changes the loop least."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from relmor.control.sampling import to_w_plane
from relmor.design.check import Proposal, checked, delay_reach, typical_crossover
from relmor.design.goals import Weights, WorkingLoop, change, is_undamped
from relmor.design.results import ControllerReduction, loop_notes
from relmor.design.shaped import with_fixed_poles
from relmor.design.starts import Descents, Ladder
from relmor.design.truncation import balanced_in_loop
from relmor.design.tune import Tuned
from relmor.errors import (
    AccuracyWarning,
    NoController,
    RelmorError,
    positive_number,
    warn,
    whole_number,
)
from relmor.linalg.arrays import Array
from relmor.linalg.block import Block
from relmor.linalg.decomposition import separate
from relmor.linalg.triangular import schur_poles
from relmor.loop.delays import gain_bound
from relmor.loop.family import Family, unstable_members
from relmor.loop.loop import Loop
from relmor.parallel.threads import blas_threads
from relmor.progress import Bar
from relmor.systems.system import System

_AIM = 0.995  # of tol: leaves room for the working plant's error
_ROUND_OFF = 1e-9  # of a closed loop's singular values
_MORE_EFFORT = 2
_CHEAP_ORDER = 70  # of a working plant whose poles cost less than the rest of a step
_INSTANT = 1e4  # times the crossover: a pole so fast is a constant to the loop
_NO_GAIN = 1e-3


def reduce_controller(
    plant: Any,
    K: Any,
    order: int | None = None,
    *,
    tol: float | None = None,
    band: Any = None,
    seed: int = 0,
    progress: bool = False,
) -> ControllerReduction:
    """Return a controller with fewer states that changes the loop ``u = -K y`` least.

    The change is the peak of ``(I + G Kr)^-1 G (K - Kr)``, the largest share by which the
    sensitivity changes. It is measured on the plant as given, whose loop with Kr is always stable.
    Integrators and undamped poles of K are kept, and K may be unstable.

    Parameters
    ----------
    plant
        A continuous or sampled system, perhaps `delayed`; a measured response; or a list of these,
        of which the worst counts. A large one is replaced by a surrogate.
    K
        A controller that stabilises it, or a result that has one. If K is sampled and the plant
        continuous, the loop has a zero-order hold.
    order
        The most states that Kr may have.
    tol
        In place of `order`: the largest acceptable change, for which the lowest order is found.
    band
        The lowest and highest frequency of a measured response to use, in rad/s.
    seed
        Fixes the random starts. The same call always gives the same controller.
    progress
        Show progress on standard error.

    Raises
    ------
    NoController
        A RelmorError, if no stable loop was found at `order`. Its `states` is the lowest order
        that worked.
    RelmorError
        If K does not fit or stabilise the plant, or an argument is not valid.

    Warns
    -----
    AccuracyWarning
        If the change is above 1.

    References
    ----------
    B. Anderson and Y. Liu, "Controller reduction: concepts and approaches", IEEE Transactions on
    Automatic Control 34(8), 1989.

    Examples
    --------
    >>> import control
    >>> s = control.tf("s")
    >>> K = (2 + 1 / s) * (s + 11) / (s + 10) / (s / 300 + 1)
    >>> result = reduce_controller(1 / (s + 1) ** 2, K, tol=0.1)
    >>> result.controller.nstates, result.change < 0.1
    (1, True)
    """
    family = Family.of(plant, band)
    K = family.controller(K)
    if (order is None) == (tol is None):
        raise RelmorError("give either an order or a tolerance (tol)")
    if order is not None and whole_number("order", order, 0) > K.order:
        raise RelmorError(f"order must be at most the controller's {K.order} states, not {order}")
    tol = None if tol is None else positive_number("tol", tol)
    seed = whole_number("seed", seed, 0)
    bar = Bar(desc="reduce", unit="order", leave=False, disable=not progress)
    with bar, blas_threads(family.order, "auto"):
        family = family.without_hidden_integrators()
        given = family.loops(K)
        if reason := family.instability(K, given):
            raise RelmorError(f"K must stabilise {family.in_words}, but {reason}")
        if family.fitted is not family and (reason := unstable_members(family.fitted.loops(K))):
            raise NoController(f"the fit to the data is too poor to work on: with it, {reason}")
        return _Shrinking(family, K, given, order or 0, tol, seed, bar.update).result()


@dataclass(frozen=True)
class _Shrinking:
    """A request for a smaller controller, in which K's undamped poles are fixed."""

    family: Family
    K: System
    given: Mapping[str, Loop]
    order: int
    tol: float | None
    seed: int
    report: Callable[[], object]

    def result(self) -> ControllerReduction:
        """Return the best that was found, which may be K itself."""
        K = self.K
        loops = self.given
        changes = dict.fromkeys(loops, 0.0)
        tried: Mapping[int, Tuned] = {}
        kept = int(is_undamped(self._controller.poles / self._unit).sum())
        if not self.tol and self.order < kept:
            raise NoController(
                f"order must be at least {kept}, to keep K's integrators and undamped poles",
                states=kept,
            )
        if self.order != K.order:
            dt = (K.dt or self.family.dt) is True or self._loop.dt
            with suppress(NoController):  # K itself remains
                found = checked(self.family, dt, self._search, None if self.tol else self.order)
                if found.peak <= (self.tol or np.inf) and found.K.order < K.order:
                    proposal, K, loops, changes = found
                    tried = proposal.tried
        worst = max(changes, key=changes.__getitem__)
        if not self.tol and K.order > self.order:
            raise NoController(
                f"no controller of order {self.order} was found that stabilises "
                f"{self.family.in_words}; the lowest order that worked is {K.order}, with a change "
                f"of {changes[worst]:.3g}",
                states=K.order,
            )
        notes = [more_effort(self.given[worst], loops[worst]), *loop_notes(self.family, loops)]
        if changes[worst] > 1:
            notes.insert(0, f"the loop is stable, but S changes by up to {changes[worst]:.0%}")
            warn(f"{notes[0]}; allow more states", AccuracyWarning)
        return ControllerReduction(
            K.to_control(), self.family, changes, tuple(filter(None, notes)), tried, self.K
        )

    @property
    def _loop(self) -> Loop:
        return next(iter(self.given.values()))

    @cached_property
    def _controller(self) -> Block:
        return to_w_plane(self._loop.controller, self._loop.dt)

    @cached_property
    def _unit(self) -> float:
        return typical_crossover(self.family, self._controller, self._loop.dt)

    def _search(self, error: float) -> Proposal:
        dt = self._loop.dt
        K = self._controller
        unit = self._unit
        plants = self.family.models(dt, error**3)

        def gains(omega: Array) -> Array:
            C = K.response(1j * omega)
            return np.max([gain_bound(plant.response(1j * omega), C) for plant in plants], axis=0)

        if reach := delay_reach(self.family, error, unit, gains):
            plants = self.family.models(dt, error**3, reach)
        plants = [plant.faster(1 / unit) for plant in plants]
        fixed, inner = with_fixed_poles(_without_instant_poles(K.faster(1 / unit), plants))
        pairs = [balanced_in_loop((plant @ fixed).scaled(), inner) for plant in plants]
        # Unlike gamma, the change does not bound Kr, which may come to rely on the faintest state.
        working = tuple(
            G.truncated(max(G.order_within(error), min(G.order_within(_ROUND_OFF), _CHEAP_ORDER)))
            for G, _ in pairs
        )
        outer = Weights(fixed, Block.static(np.eye(K.D.shape[1])))
        with Descents(WorkingLoop(working, outer, unit, dt, original=inner)) as descents:
            ladder = Ladder(descents, pairs[0][1], self.seed, self.report)
            tuned = (
                ladder.smallest(_AIM * self.tol)
                if self.tol
                else ladder.best(self.order - outer.order)
            )
        if not tuned:
            raise NoController("round-off makes the loop unstable")
        return Proposal(tuned, self._change, self.tol or np.inf, ladder.by_states)

    def _change(self, name: str, loop: Loop) -> float:
        return change(self.given[name], loop)


def _without_instant_poles(K: Block, plants: list[Block]) -> Block:
    """Replace the stable poles of K that lie far beyond the loop's gain by their steady gain."""
    form = K.in_schur_form().system
    poles = schur_poles(form.A)
    if not (is_instant := poles.real < -_INSTANT).any():
        return K
    (A, B, C), slow = separate(form, is_instant)
    steady = -C @ np.linalg.solve(A, B)
    beyond = 1j * abs(poles[is_instant]).min(keepdims=True)
    if max(gain_bound(plant.response(beyond), steady[None])[0] for plant in plants) > _NO_GAIN:
        return K
    return Block(slow, K.D + steady)


def more_effort(given: Loop, reduced: Loop) -> str:
    """Say so if Kr drives the actuators much harder, which the change does not show."""

    def effort(loop: Loop) -> float:
        return loop.peak(lambda omega: loop.closed(omega).KS)

    before, after = map(effort, (given, reduced))
    if after <= _MORE_EFFORT * before:
        return ""
    return (
        f"the peak of K S, from noise to the plant's inputs, rose from {before:.3g} to {after:.3g}"
    )
