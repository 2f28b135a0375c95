"""Why a plant gets no controller at a crossover, and at which it would."""

from collections.abc import Iterable

import numpy as np

from relmor.control.obstacles import (
    HIDDEN_POLE,
    WITH_WEIGHTS,
    crossover_advice,
    fastest_unstable_pole,
    lack_of_gain,
    slowest_unstable_zero,
)
from relmor.control.verdict import solver_for
from relmor.design.certified_orders import TARGET, OrderSearch, Unreduced, accurate_stand_in
from relmor.design.pi import LARGEST_GAMMA
from relmor.errors import NoController
from relmor.plant.refinement import stand_in_for
from relmor.systems.system import System

_LOWER = 1 / 3, 1 / 10, 1 / 100, 1 / 1000
_HIGHER = 3, 10


def require_controllable(plant: System, crossover: float) -> None:
    """Refuse a plant to which no crossover can give integral action."""
    exact = stand_in_for(plant, lambda _: True, solver_for(plant))
    if exact.hidden and not exact.is_surrogate:
        raise NoController(HIDDEN_POLE)
    stand_in = accurate_stand_in(plant)
    if reason := lack_of_gain(plant, np.r_[stand_in.poles, stand_in.kept_poles], crossover):
        raise NoController(reason)


def require_reachable(plant: System, unreduced: Unreduced, eps: float | None) -> None:
    """Refuse a crossover beyond a right-half-plane zero, if a lower one has more margin.

    Such a loop may well be certified, but is no faster than the zero.
    """
    zero = slowest_unstable_zero(unreduced.model)
    pole = fastest_unstable_pole(unreduced.model)
    if unreduced.crossover <= zero:
        return
    better = _rounded(max(zero / 2, np.sqrt(zero * pole)))
    if better < unreduced.crossover and (
        Unreduced.of(plant, better, eps).gamma_min < 0.9 * unreduced.gamma_min
    ):
        reason = (
            f"the crossover {unreduced.crossover:g} rad/s lies beyond the plant's right-half-plane "
            f"zero at {zero:.3g} rad/s, which no loop can outrun"
        )
        if zero < 2 * pole:
            reason += f", though the unstable pole at {pole:.3g} rad/s needs a fast one"
        raise _suggesting(reason, plant, better * np.array([1, *_LOWER]), eps)


def no_order_will_do(search: OrderSearch, eps: float | None) -> NoController:
    """Return the refusal for a search that found nothing."""
    plant = search.plant
    unreduced = search.unreduced
    best = min(search.tried.values(), key=lambda each: (each.certificate, -each.order))
    if eps and TARGET < unreduced.eps_share < np.inf:
        return NoController(
            f"eps = {eps:g} alone gives a certificate of {unreduced.eps_share:.3g}; leave it out"
        )
    highest = max(order for order, _ in search.tried)
    reason = f"no order up to {highest} gives a certificate of at most {TARGET:g}"
    if best.certificate <= TARGET:
        reason += " for a loop that is clearly stable, and as fast as the plant allows"
    elif best.certificate < np.inf:
        reason += f" (the least is {best.certificate:.3g}, at order {best.order})"
    if cause := crossover_advice(unreduced.model, unreduced.crossover) or best.failure:
        reason += f": {cause}"
    pole = fastest_unstable_pole(unreduced.model)
    crossovers = [lower for share in _LOWER if (lower := share * unreduced.crossover) > pole / 2]
    crossovers += [ratio * pole for ratio in _HIGHER if pole]
    return _suggesting(reason, plant, crossovers, eps)


def _suggesting(
    reason: str, plant: System, crossovers: Iterable[float], eps: float | None
) -> NoController:
    """Add to the reason the first of the `crossovers` at which some order will do."""
    for crossover in map(_rounded, crossovers):
        unreduced = Unreduced.of(plant, crossover, eps)
        if (
            unreduced.eps_share <= TARGET
            and OrderSearch(plant, unreduced).upper_bound() is not None
        ):
            reason += f"; a crossover of {crossover:g} rad/s works"
            if unreduced.gamma_min > LARGEST_GAMMA:
                reason += f", though with little margin (gamma_min is {unreduced.gamma_min:.3g})"
            return NoController(reason, crossover)
    return NoController(f"{reason}; no other crossover that was tried works, but {WITH_WEIGHTS}")


def _rounded(frequency: float) -> float:
    return float(f"{frequency:.2g}")
