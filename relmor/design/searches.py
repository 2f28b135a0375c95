"""The three searches for the least gamma: free sections, a PID, and from the user's controller."""

from dataclasses import replace

import numpy as np

from relmor.control.coprime import central_controller
from relmor.control.sampling import from_w_plane
from relmor.design.check import Proposal
from relmor.design.goals import Weights
from relmor.design.pi import best_at_crossover, crosses
from relmor.design.pid import pid_starts
from relmor.design.request import DesignRequest
from relmor.design.shaped import FACTOR, ShapedPlants, unscaled, with_fixed_poles
from relmor.design.starts import Descents, Ladder
from relmor.design.structures import Sections
from relmor.design.tune import Tuned, polished
from relmor.errors import NoController, RelmorError
from relmor.linalg.block import Block
from relmor.loop.family import unstable_members

NEAR_BEST = 1.1
"""Unless `states` is given, gamma is at most this multiple of gamma_min, if it can be."""
_AIM = 0.998  # of that, which leaves room for the working plant's error
_MOST_RETUNINGS = 3
_OTHER_MINIMUM = 0.2  # two PIDs whose gains at high frequencies differ by this share


def least_gamma(request: DesignRequest, error: float) -> Proposal:
    """Return the best controller that was found for working plants with this `error`."""
    shaped = request.shaped(error)
    tried: dict[int, Tuned] = {}
    limit = np.inf
    if request.structure:
        tuned = _best(request, _pids(request, shaped, request.structure))
    elif request.states is None:
        tuned, limit = _with_fewest_states(request, shaped, tried)
    else:
        tuned = _best(request, _with_states(request, shaped, request.states, tried))
    shaped = shaped.times(tuned.loop.gain)
    inner = None if tuned.loop.weights else tuned.K.block.faster(shaped.unit)
    return Proposal(tuned, lambda _, loop: shaped.weights.gamma(loop, inner), limit, tried, shaped)


def _best(request: DesignRequest, candidates: list[Tuned]) -> Tuned:
    if request.crossover:
        return best_at_crossover(candidates)
    return polished(min(candidates, key=lambda tuned: tuned.cost))


def _with_fewest_states(
    request: DesignRequest, shaped: ShapedPlants, tried: dict[int, Tuned]
) -> tuple[Tuned, float]:
    """Return the smallest controller that is good enough, and the gamma that this means."""
    with Descents(shaped.loop) as descents:
        ladder = Ladder(descents, shaped.balanced[0][1], request.seed, request.report)
        limit = _AIM * NEAR_BEST * shaped.gamma_min
        if len(shaped.plants) > 1:  # their gamma_min is only a bound
            limit = ladder.within_reach(limit)
        if not (smallest := ladder.smallest(limit)):
            raise _no_controller(request, shaped)
    tried |= ladder.by_states
    tuned = _best(request, [smallest])
    share = limit / shaped.gamma_min
    # Another k has another gamma_min, and may need another state.
    for _ in range(_MOST_RETUNINGS if request.crossover else 0):
        limit = share * max(central_controller(plant, FACTOR)[1] for plant in tuned.loop.plants)
        if tuned.peak <= limit and crosses(tuned):
            break
        with Descents(tuned.loop) as descents:
            ladder = ladder.continued(descents, tuned)
            larger = ladder.smallest(limit, tuned.K.order + 1)
        if not larger or larger.K.order <= tuned.K.order:
            break
        tried[tuned.states] = tuned
        tuned = _best(request, [larger])
    return tuned, limit / _AIM


def _with_states(
    request: DesignRequest, shaped: ShapedPlants, states: int, tried: dict[int, Tuned]
) -> list[Tuned]:
    """Return the best with at most so many states, and some smaller ones; or the smallest."""
    candidates = _from_initial(shaped, request.initial, states) if request.initial else []
    if (order := states - shaped.weights.order) < 0:
        if candidates:
            return candidates
        raise RelmorError(
            f"states must be at least the weights' own {shaped.weights.order}"
            + ", unless initial has their undamped poles" * bool(request.initial)
        )
    with Descents(shaped.loop) as descents:
        ladder = Ladder(descents, shaped.balanced[0][1], request.seed, request.report)
        best = ladder.best(order)
    tried |= ladder.by_states
    if best and (best.states <= states or not candidates):
        smaller = [each for each in tried.values() if each.states < best.states]
        candidates += [best, *(each for each in smaller if each.cost > best.cost)]
    if not candidates:
        raise _no_controller(request, shaped)
    return candidates


def _from_initial(shaped: ShapedPlants, initial: Block, states: int) -> list[Tuned]:
    """Descend from the user's controller as it is, if its gamma can be finite."""
    K = initial.faster(1 / shaped.unit)
    if K.system.order > states or not shaped.admits(K.poles):
        return []
    bare = shaped.bare_loop
    fixed, inner = with_fixed_poles(unscaled(bare, K))
    plants = tuple((plant @ fixed).scaled() for plant in bare.plants)
    outer = Weights(bare.outer.pre @ fixed, bare.outer.post)
    with Descents(replace(bare, plants=plants, outer=outer)) as descents:
        return [*map(polished, descents.of([Sections.of(inner)], stabilising=True))]


def _pids(request: DesignRequest, shaped: ShapedPlants, structure: str) -> list[Tuned]:
    """Return the different minima that starts like the full controller lead to."""
    if not shaped.admits(np.zeros(min(shaped.plants[0].D.shape))):
        raise RelmorError(
            "with a structure, the weights must be square, keep their gain at high frequencies, "
            "and have no undamped pole but one integrator for each channel"
        )
    loop = shaped.bare_loop
    models = [shaped.loop.controller(shaped.centrals[0].controller), request.initial]
    starts = [
        start
        for model in filter(None, models)
        for start in pid_starts(loop, structure, unscaled(loop, model.faster(1 / shaped.unit)))
    ]
    with Descents(loop) as descents:
        ends = descents.of(starts, stabilising=True)
    minima: list[Tuned] = []
    for tuned in sorted(ends, key=lambda each: each.cost):
        K = tuned.K.block
        gaps = [np.linalg.norm(K.D - other.K.block.D) / np.linalg.norm(K.D) for other in minima]
        if min(gaps, default=np.inf) > _OTHER_MINIMUM and (np.diag(K.system.A) <= 0).all():
            minima.append(tuned)
    if minima:
        return minima
    other_pairs = "other pairs of inputs and outputs, " if "diagonal" in structure else ""
    raise NoController(
        f"no {structure.upper().replace('DIAGONAL', 'diagonal')} was found that stabilises "
        f"{request.family.in_words}; try {other_pairs}another crossover, or states in place of a "
        "structure"
    )


def _no_controller(request: DesignRequest, shaped: ShapedPlants) -> NoController:
    """Say why no controller of any order stabilises the working plants."""
    K = from_w_plane(shaped.loop.controller(shaped.centrals[0].controller), request.dt)
    loops = request.family.fitted.loops(K)
    served = [name for name, loop in loops.items() if loop.verdict.state == "stable"]
    if len(served) in (0, len(loops)):
        return NoController("the loop is too ill-conditioned: round-off makes it unstable")
    return NoController(
        f"no one controller was found for all the plants; one that stabilises {', '.join(served)} "
        f"fails with the others: {unstable_members(loops)}"
    )
