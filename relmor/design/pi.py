"""The weight ``k (s + zero) / s``, and the k for which the loop really crosses where asked."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from relmor.control.coprime import central_controller
from relmor.control.weights import as_weight
from relmor.design.goals import Weights, WorkingLoop
from relmor.design.shaped import FACTOR, ShapedPlants
from relmor.design.tune import FINE, SAME, Tuned, polished, tune
from relmor.errors import RelmorError
from relmor.frequency.scales import Scales
from relmor.linalg.arrays import Array, nonzero
from relmor.linalg.block import Block
from relmor.systems.system import System

_ZEROS = 1 / 6, 6  # of the crossover: costing under 10 degrees there, and nearly an integrator
_BELOW = 1 / 3  # of the crossover: the plant's slope is taken from there up
_GOOD_GAMMA = 2
_SECOND_BEST = 1.2  # channels that are not alike at the crossover must gain this much gamma
LARGEST_GAMMA = 4
"""Above it, by McFarlane and Glover's rule of thumb, a loop shape does not suit the plant."""
_NEARBY = np.exp([-0.3, -0.1, 0.1, 0.3])  # so that one notch does not set a channel's scale
_LEAST_DAMPING = 0.02  # at which a resonance is measured
_CLOSE = 1e-2  # the loop's gain at the crossover, as a logarithm
_NEAR = 0.05  # the same, for a controller that only gives starts, or that can get no nearer
MISSED = 0.1
"""The logarithm of a miss, in gain or in frequency, that the user must hear of."""
_MOST_TRIALS = 12
_LONGEST_STEP = 1.0  # in the logarithm of k
# A k that multiplies gamma by more fights what the plant allows, or what so few states can do.
_FORCED_PLANT = 10
_FORCED_CONTROLLER = 2
_RETUNING_GAIN = 0.9  # of gamma: the most that another k gains


def pi_weights(plant: Block, post: Block | None, crossover: float) -> Iterator[list[Weights]]:
    """Yield sets of weights that make the channels alike, and the gain one at the crossover.

    They are alike at the crossover, or in a second set at their peaks beyond it: a sensor that is
    there to damp a resonance sees little else. A given `post` replaces the outputs' scales.
    """
    seen = post @ plant if post else plant
    near = np.sqrt((abs(seen.response(1j * crossover * _NEARBY)) ** 2).mean(axis=0))
    yield _with_integrators(plant, post, crossover, near)
    if near.size > 1:
        omega = np.r_[crossover, plant.poles.imag[plant.poles.imag > crossover]]
        peaks = abs(seen.response((1j + _LEAST_DAMPING) * omega)).max(axis=0)
        yield _with_integrators(plant, post, crossover, peaks)


def _with_integrators(
    plant: Block, post: Block | None, crossover: float, gains: Array
) -> list[Weights]:
    """Scale the channels by their `gains`, and add the PI on the side with fewer.

    Only that many can be controlled. The second pair of weights has the lowest zero.
    """
    scales = Scales.of(gains)
    rows = np.array(scales.outputs) / max(scales.outputs)
    columns = 1 / nonzero(np.linalg.norm(gains if post else rows[:, None] * gains, axis=0))
    pre = as_weight("pre", columns, len(columns))
    post = post or as_weight("post", rows, len(rows))
    scaled = post @ plant @ pre
    pairs = []
    for zero in dict.fromkeys([_lag(scaled, crossover), _ZEROS[0]]):
        k = 1 / (np.hypot(1, zero) * typical_gain(scaled, crossover))
        pi = as_weight("pre", System(0, 1, k * zero * crossover, k), min(gains.shape))
        is_before = len(columns) <= len(rows)
        pairs.append(Weights(pre @ pi, post) if is_before else Weights(pre, pi @ post))
    return pairs


def best_weights(sets: Iterable[Iterable[ShapedPlants]]) -> ShapedPlants | None:
    """Return the first good choice, or else the best, with a k that makes its full loop cross."""
    found: dict[ShapedPlants, float] = {}
    for handicap, choices in zip((1, _SECOND_BEST), sets, strict=False):
        for shaped in choices:
            with suppress(RelmorError, np.linalg.LinAlgError):
                trial = partial(_central_trial, shaped.loop.plants[0])
                if crossing := _crossing_gain(trial, _NEAR / 4, _FORCED_PLANT):
                    gain, gamma_min = crossing
                    if handicap * gamma_min <= _GOOD_GAMMA:
                        return shaped.times(gain)
                    found[shaped.times(gain)] = handicap * gamma_min
    return min(found, key=found.__getitem__, default=None)


def best_at_crossover(candidates: Iterable[Tuned]) -> Tuned:
    """Give each promising candidate the k at which it crosses, and return the best.

    If none can be made to cross, the best is returned as it is.
    """
    ranked = sorted(candidates, key=lambda tuned: tuned.cost)
    crossing: list[Tuned] = []
    for tuned in ranked:
        if tuned.cost > _FORCED_CONTROLLER * ranked[0].cost or any(
            each.cost < tuned.cost / _RETUNING_GAIN and _is_near(each) for each in crossing
        ):
            break
        with suppress(np.linalg.LinAlgError):
            crossing += filter(None, [_retuned(polished(tuned))])
    crossing = [each for each in crossing if each.cost <= _FORCED_CONTROLLER * ranked[0].cost]
    return min(crossing or [polished(ranked[0])], key=lambda tuned: tuned.cost * SAME**tuned.states)


def _is_near(tuned: Tuned) -> bool:
    """Say whether k has moved so little that the candidates are still ranked as they were."""
    return bool(abs(np.log(tuned.loop.gain)) < 0.2)


def crosses(tuned: Tuned) -> bool:
    """Say whether the median loop has about a gain of one at the crossover."""
    return abs(_excess(tuned.loop, tuned.K.block)) < MISSED


def first_crossover(tuned: Tuned) -> float:
    """Return where the largest gain of the median working loop first falls below one."""
    loop = tuned.loop
    K = tuned.K.block
    omega = loop.panels(np.r_[loop.poles(K)[0], loop.plants[0].poles]).rule(5).omega
    omega = np.union1d(omega, np.geomspace(0.01, 2, 500))  # steps of 1%
    return float(np.median(omega[(loop.gains(K, omega) < 1).argmax(axis=1)]))


def typical_gain(plant: Block, omega: float) -> float:
    """Return about the largest gain near this frequency, whatever one notch or peak does."""
    gains = np.linalg.norm(plant.response(1j * omega * _NEARBY), 2, axis=(1, 2))
    return float(np.exp(np.median(np.log(gains))))


def _retuned(tuned: Tuned) -> Tuned | None:
    """Move k until this controller, optimised anew, crosses at the unit."""
    found = {1.0: tuned}

    def trial(gain: float) -> tuple[float, float]:
        if gain not in found:
            nearest = min(found, key=lambda other: abs(np.log(other / gain)))
            # The start is the same whole controller, so its loop is stable.
            start = found[nearest].K.times(nearest / gain)
            found[gain] = tune(tuned.loop.times(gain), start, FINE)
        return _excess(found[gain].loop, found[gain].K.block), found[gain].sampled_peak

    crossing = _crossing_gain(trial, _CLOSE, _FORCED_CONTROLLER)
    return crossing and found[crossing[0]]


def _central_trial(model: Block, gain: float) -> tuple[float, float]:
    K, gamma_min = central_controller(model.times(gain), FACTOR)
    G, C = (block.response(np.array([1j]))[0] for block in (model.times(gain), K))
    return float(np.log(np.linalg.norm(G @ C if len(G) <= len(C) else C @ G, 2))), gamma_min


def _excess(loop: WorkingLoop, K: Block) -> float:
    return float(np.median(np.log(loop.gains(K, np.ones(1)))))


def _crossing_gain(
    trial: Callable[[float], tuple[float, float]], tolerance: float, forced: float
) -> tuple[float, float] | None:
    """Return the gain at which the loop crosses, and gamma there, by the secant method.

    A `trial` gives the logarithm of the loop's gain at the crossover, and gamma. The result is None
    if the loop does not cross before gamma has grown `forced` times.
    """
    excess, first_gamma = trial(1.0)
    tried = [(0.0, excess, first_gamma)]
    slope = 1.0
    while abs(tried[-1][1]) > tolerance and len(tried) < _MOST_TRIALS:
        before, excess_before, _ = tried[-1]
        log_gain = before - float(np.clip(excess_before / slope, -_LONGEST_STEP, _LONGEST_STEP))
        excess, gamma = trial(float(np.exp(log_gain)))
        if gamma > forced * first_gamma and excess * excess_before > 0:
            break
        tried.append((log_gain, excess, gamma))
        # More k gives more gain, but the controller takes back part of it.
        slope = float(np.clip((excess - excess_before) / (log_gain - before), 0.05, 2))
    log_gain, excess, gamma = min(tried, key=lambda each: abs(each[1]))
    is_found = abs(excess) < _NEAR and gamma <= forced * first_gamma
    return (float(np.exp(log_gain)), gamma) if is_found else None


def _lag(plant: Block, crossover: float) -> float:
    """Return the pole, over the crossover, of the lag whose gain falls as much below there.

    A zero at that pole gives the loop the slope of an integrator, where the plant is flatter.
    """
    ratio = (typical_gain(plant, _BELOW * crossover) / typical_gain(plant, crossover)) ** 2
    square = (1 - ratio * _BELOW**2) / (ratio - 1) if ratio > 1 else np.inf
    return float(np.clip(np.sqrt(max(square, 0)), *_ZEROS))
