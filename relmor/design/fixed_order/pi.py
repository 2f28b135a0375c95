"""The weight ``k (s + zero) / s``, and the k for which the loop really crosses there."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from relmor.control.weights import as_weight
from relmor.design.fixed_order.descent import FINE, ROUGH, descend
from relmor.design.fixed_order.ladder import Rung
from relmor.design.fixed_order.shaped_plant import ShapedPlant, amplified
from relmor.errors import RelmorError
from relmor.linalg.arrays import Array, nonzero
from relmor.systems.blocks import Block
from relmor.systems.system import System

_LOWEST_ZERO = 1 / 6  # of the crossover, where it then costs under 10 degrees of phase
_HIGHEST_ZERO = 6  # which makes the weight nearly an integrator
_BELOW = 1 / 3  # of the crossover: the plant's slope is taken from there up
_GOOD_GAMMA = 2
_NEARBY = np.exp([-0.3, -0.1, 0.1, 0.3])  # so that one notch does not set a channel's scale
_BALANCING_SWEEPS = 200
_CLOSE = 5e-3  # the loop's gain at the crossover, as a logarithm
_MOST_TRIALS = 12
_LONGEST_STEP = 1.0  # in the logarithm of k
_FORCED = 10  # a k that multiplies gamma_min by more fights what the plant allows


def pi_weights(plant: Block, post: Block | None, crossover: float) -> list[tuple[Block, Block]]:
    """Return pairs of weights that make the channels alike, and the gain one at the crossover.

    The integrators go on the side with fewer channels, since only that many can be controlled. A
    given `post` takes the place of the outputs' scales. The second pair has the lowest zero.
    """
    seen = post @ plant if post else plant
    gains = np.sqrt((abs(seen.response(1j * crossover * _NEARBY)) ** 2).mean(axis=0))
    rows, columns = _scales(gains, scales_rows=post is None)
    pre, post = as_weight("pre", columns, len(columns)), post or as_weight("post", rows, len(rows))
    scaled, pairs = post @ plant @ pre, []
    for zero in dict.fromkeys([_lag(scaled, crossover), _LOWEST_ZERO]):
        k = 1 / (np.hypot(1, zero) * _typical_gain(scaled, crossover))
        pi = as_weight("pre", System(0, 1, k * zero * crossover, k), min(gains.shape))
        pairs.append((pre @ pi, post) if len(columns) <= len(rows) else (pre, pi @ post))
    return pairs


def tuned_for_all_states(choices: Iterable[ShapedPlant]) -> ShapedPlant | None:
    """Return the first good choice, or else the best, with a k that makes its full loop cross."""
    tuned = []
    for shaped in choices:
        with suppress(RelmorError, np.linalg.LinAlgError):
            gain, miss = _solve(partial(_central_excess, shaped), _central_excess(shaped, 1))
            gamma_min = (choice := shaped.times(gain)).central.gamma_min
            if abs(miss) < 10 * _CLOSE and gamma_min < _FORCED * shaped.central.gamma_min:
                tuned.append(choice)
                if gamma_min <= _GOOD_GAMMA:
                    break
    return min(tuned, key=lambda choice: choice.central.gamma_min, default=None)


def retuned(shaped: ShapedPlant, rung: Rung) -> tuple[ShapedPlant, Rung]:
    """Move k until a controller of the order of `rung`, optimised anew, crosses at the unit."""
    found = {1.0: rung}

    def excess(gain: float) -> float:
        nearest = min(found, key=lambda other: abs(np.log(other / gain)))
        loop = replace(rung.loop, plant=amplified(rung.loop.plant, gain))
        # The start is the same whole controller, so its loop is stable.
        start = amplified(found[nearest].K, nearest / gain)
        found[gain] = Rung.at(descend(loop, start, [ROUGH[-1], *FINE]), is_polished=True)
        return _excess(loop.plant, found[gain].K)

    gain = 1.0
    with suppress(np.linalg.LinAlgError):  # a crossover that is missed gets its warning later
        gain = _solve(excess, _excess(rung.loop.plant, rung.K))[0]
    return shaped.times(gain), found[gain]


def first_crossover(rung: Rung) -> float:
    """Return where the largest gain of the working loop first falls below one."""
    plant, K = rung.loop.plant, rung.K
    omega = rung.loop.panels(np.r_[rung.loop.poles(K), plant.poles]).rule(5).omega
    omega = np.union1d(omega, np.geomspace(0.01, 2, 500))  # steps of 1%
    return float(omega[(_gains(plant, K, omega) < 1).argmax()])


def _lag(plant: Block, crossover: float) -> float:
    """Return the pole, over the crossover, of the lag whose gain falls as much below there.

    A zero at that pole gives the loop the slope of an integrator, where the plant is flatter.
    """
    ratio = (_typical_gain(plant, _BELOW * crossover) / _typical_gain(plant, crossover)) ** 2
    square = (1 - ratio * _BELOW**2) / (ratio - 1) if ratio > 1 else np.inf
    return float(np.clip(np.sqrt(max(square, 0)), _LOWEST_ZERO, _HIGHEST_ZERO))


def _typical_gain(plant: Block, omega: float) -> float:
    gains = np.linalg.norm(plant.response(1j * omega * _NEARBY), 2, axis=(1, 2))
    return float(np.exp(np.median(np.log(gains))))


def _central_excess(shaped: ShapedPlant, gain: float) -> float:
    trial = shaped.times(gain)
    return _excess(trial.model, trial.central.controller)


def _scales(gains: Array, scales_rows: bool) -> tuple[Array, Array]:
    """Return the factors that give all rows one norm, and all columns: Sinkhorn's iteration."""
    rows = np.ones(len(gains))
    for _ in range(_BALANCING_SWEEPS):
        columns = 1 / nonzero(np.linalg.norm(rows[:, None] * gains, axis=0))
        if scales_rows:
            rows = 1 / nonzero(np.linalg.norm(gains * columns, axis=1))
            rows /= rows.max()
    return rows, columns


def _gains(plant: Block, K: Block, omega: Array) -> Array:
    G, C = plant.response(1j * omega), K.response(1j * omega)
    return np.linalg.norm(G @ C if G.shape[1] <= G.shape[2] else C @ G, 2, axis=(1, 2))


def _excess(plant: Block, K: Block) -> float:
    return float(np.log(_gains(plant, K, np.ones(1))[0]))


def _solve(excess: Callable[[float], float], at_one: float) -> tuple[float, float]:
    """Return the gain with the least excess that the secant method finds, and that excess."""
    tried, slope = [(0.0, at_one)], 1.0
    while abs(tried[-1][1]) > _CLOSE and len(tried) < _MOST_TRIALS:
        x, y = tried[-1]
        new = x - float(np.clip(y / slope, -_LONGEST_STEP, _LONGEST_STEP))
        tried.append((new, excess(float(np.exp(new)))))
        # More k gives more gain, but the controller takes back part of it.
        slope = float(np.clip((tried[-1][1] - y) / (new - x), 0.05, 2))
    x, y = min(tried, key=lambda trial: abs(trial[1]))
    return float(np.exp(x)), y
