"""`reduce_controller`: a smaller controller that changes the loop least."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from relmor.control.obstacles import without_hidden_integrators
from relmor.control.sampling import rates
from relmor.control.weights import shaped_crossover
from relmor.design.fixed_order.half_plane import corner, from_image, image
from relmor.design.fixed_order.ladder import Ladder
from relmor.design.fixed_order.results import ControllerReduction, TooFewStates, unstable_itself
from relmor.design.fixed_order.shaped_plant import amplified
from relmor.design.fixed_order.truncation import AGREEMENT, WORKING_ERRORS, balanced_in_loop
from relmor.design.fixed_order.working_loop import CORNER, FAR_BELOW, WorkingLoop
from relmor.design.refusals import NoController
from relmor.errors import AccuracyWarning, RelmorError, positive_number, warn, whole_number
from relmor.linalg.arrays import Array, nonzero
from relmor.linalg.decomposition import separate
from relmor.linalg.realization import Realization
from relmor.linalg.triangular import schur_poles
from relmor.loop.true_loop import TrueLoop, as_controller
from relmor.parallel.threads import blas_threads
from relmor.progress import Bar
from relmor.systems.blocks import Block
from relmor.systems.convert import as_system
from relmor.systems.system import System

# Round-off scatters a double integrator by about 1e-8 of the fastest pole.
_INTEGRATOR = 1e-5  # of the crossover
_UNDAMPED = 1e-7
_AIM = 0.995  # of tol: leaves room for the working plant's error
_ROUND_OFF = 1e-9  # of a change, or of a closed loop's singular values
_MORE_EFFORT = 2
_CHEAP_ORDER = 70  # of a working plant whose poles cost less than the rest of a step


def reduce_controller(
    plant: Any,
    K: Any,
    order: int | None = None,
    *,
    tol: float | None = None,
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
        A continuous or sampled system. A large one is replaced by a surrogate.
    K
        A controller that stabilises it, or a result that has one. If K is sampled and the plant
        continuous, the loop has a zero-order hold.
    order
        The most states that Kr may have.
    tol
        In place of `order`: the largest acceptable change, for which the lowest order is found.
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
    plant = as_system(plant)
    K = as_controller(K, plant)
    if (order is None) == (tol is None):
        raise RelmorError("give either an order or a tolerance (tol)")
    if order is not None and whole_number("order", order, 0) > K.order:
        raise RelmorError(f"order must be at most the controller's {K.order} states, not {order}")
    tol = None if tol is None else positive_number("tol", tol)
    seed = whole_number("seed", seed, 0)
    bar = Bar(desc="reduce", unit="order", leave=False, disable=not progress)
    with bar, blas_threads(plant.order, "auto"):
        given, dropped = _given_loop(plant, K)
        result = ControllerReduction(K.to_control(), given.plant, (), 0.0, {K.order: 0.0}, K)
        if K.order and order != K.order:
            result = _Shrinking(given, result, seed, bar.update).run(order or 0, tol)
        notes = [
            _more_effort(given, result.loop),
            unstable_itself(result.loop),
            dropped,
            given.verdict.note,
        ]
    if result.change > 1:
        notes.insert(0, f"the loop is stable, but S changes by up to {result.change:.0%}")
        warn(f"{notes[0]}; allow more states", AccuracyWarning)
    return replace(result, notes=tuple(filter(None, notes)))


def _given_loop(plant: System, K: System) -> tuple[TrueLoop, str]:
    plant, dropped = without_hidden_integrators(plant)
    if (loop := TrueLoop(plant, K)).verdict.state == "stable":
        return loop, dropped
    message = f"K must stabilise the plant, but {loop.verdict.note}"
    if TrueLoop(plant, System(K.A, K.B, -K.C, -K.D, K.E, dt=K.dt)).verdict.state == "stable":
        message += "; -K does, and the sign here is u = -K y"
    raise RelmorError(message)


class _Shrinking:
    """Writes the controller as ``fixed Ks``, where `fixed` holds what must not change."""

    def __init__(
        self,
        given: TrueLoop,
        unchanged: ControllerReduction,
        seed: int,
        report: Callable[[], object],
    ) -> None:
        self.given, self.unchanged, self.seed, self.report = given, unchanged, seed, report
        plant, K = image(given.model, given.dt), image(given.controller, given.dt)
        self.unit = shaped_crossover(plant @ K)
        self.fixed, self.inner = _factors(K.faster(1 / self.unit))
        shaped = (plant.faster(1 / self.unit) @ self.fixed).scaled()
        self.plant, self.full = balanced_in_loop(shaped, self.inner)

    def run(self, order: int, tol: float | None) -> ControllerReduction:
        """Work on a small plant, and on a larger one if the plant as given disagrees."""
        kept, found = self.fixed.system.order, []
        if not tol and order < kept:
            raise TooFewStates(
                f"order must be at least {kept}, to keep K's integrators and undamped poles", kept
            )
        speed = corner(CORNER, self.unit, self.given.dt)
        # Unlike gamma, the change does not bound Kr, which may come to rely on the faintest state.
        least = min(self.plant.order_within(_ROUND_OFF), _CHEAP_ORDER)
        for size in sorted({max(self.plant.order_within(e), least) for e in WORKING_ERRORS}):
            loop = WorkingLoop(self.plant.truncated(size), self.inner, speed)
            ladder = Ladder(loop, self.full, self.seed, self.report)
            try:
                rung = ladder.smallest(_AIM * tol) if tol else ladder.best(order - kept)
            except NoController:  # K itself remains
                continue
            changes = {each + kept: peak for each, peak in ladder.peaks().items()}
            if result := self._measured(rung.K, changes):
                found.append(result)
                if result.change <= (tol or AGREEMENT * rung.peak + _ROUND_OFF):
                    break
        if tol:
            good = [each for each in (self.unchanged, *found) if each.change <= tol]
            return min(good, key=lambda each: each.controller.nstates)
        best = min(
            (*found, self.unchanged),
            key=lambda each: (max(each.controller.nstates, order), each.change),
        )
        if (states := best.controller.nstates) > order:
            raise TooFewStates(
                f"no controller of order {order} was found that stabilises the plant; the lowest "
                f"order that worked is {states}, with a change of {best.change:.3g}",
                states,
            )
        return best

    def _measured(self, inner: Block, changes: dict[int, float]) -> ControllerReduction | None:
        """Return the result on the plant as given, unless its loop is not stable."""
        dt = self.unchanged.original.dt or self.given.plant.dt
        K = from_image((self.fixed @ inner).faster(self.unit), dt is True or self.given.dt)
        loop = TrueLoop(self.given.plant, K)
        if loop.verdict.state != "stable":
            return None
        change = true_change(self.given, loop)
        changes = dict(sorted((changes | {K.nstates: change}).items()))
        return replace(self.unchanged, controller=K, change=change, changes=changes)


def _more_effort(given: TrueLoop, reduced: TrueLoop) -> str:
    """Say so if Kr drives the actuators much harder, which the change does not show."""

    def effort(loop: TrueLoop) -> float:
        return loop.peak(lambda omega: loop.closed(omega).KS)

    before, after = effort(given), effort(reduced)
    if after <= _MORE_EFFORT * before:
        return ""
    return (
        f"the peak of K S, from noise to the plant's inputs, rose from {before:.3g} to {after:.3g}"
    )


def true_change(given: TrueLoop, reduced: TrueLoop) -> float:
    """Return the peak of ``(I + G Kr)^-1 G (K - Kr)``."""
    own = rates(np.r_[given.controller.poles, reduced.controller.poles], given.dt)
    slowest = abs(np.r_[given.poles, reduced.poles]).min()
    # Further down, only round-off in the places of the integrators would show.
    lowest = FAR_BELOW * abs(own[abs(own) > _INTEGRATOR * slowest]).min(initial=slowest)

    def response(omega: Array) -> Array:
        omega = omega.clip(lowest)
        difference = given.controller_response(omega) - reduced.controller_response(omega)
        return reduced.closed(omega).SH @ difference

    return reduced.peak(response, own)


def _factors(K: Block) -> tuple[Block, Block]:
    """Write K as ``[I, C0 (sI - A0)^-1] [K1; B0]``, with A0 its poles on the axis.

    Any other second factor keeps those poles and their directions. Its rows are scaled to about one
    at the crossover, so that the units of the plant's inputs do not matter.
    """
    form = K.in_schur_form().system
    poles = schur_poles(form.A)
    is_kept = (abs(poles) < _INTEGRATOR) | (abs(poles.real) < _UNDAMPED * abs(poles))
    (A0, B0, C0), (A1, B1, C1) = separate(form, is_kept)
    outputs, count = C0.shape
    gains = np.linalg.norm(K.response(1j * np.exp([-0.7, 0.1, 0.7])), axis=2)
    scales = np.r_[np.median(gains, axis=0), np.full(count, np.linalg.norm(B0))]
    selector = np.diag(scales)
    fixed = Block(Realization(A0, selector[outputs:], C0), selector[:outputs])
    inner = Block(Realization(A1, B1, np.pad(C1, ((0, count), (0, 0)))), np.vstack([K.D, B0]))
    return fixed, amplified(inner, 1 / nonzero(scales)).scaled()
