"""McFarlane and Glover's design, with a controller of a given size or structure."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from relmor.control.coprime import central_controller
from relmor.control.obstacles import crossover_advice, lack_of_gain
from relmor.control.sampling import from_w_plane, unwarped, warped
from relmor.control.weights import sampled_weight, shaped_crossover, weight_advice
from relmor.design.check import Checked, Proposal, checked, delay_reach
from relmor.design.goals import Weights, is_undamped
from relmor.design.pi import (
    LARGEST_GAMMA,
    best_at_crossover,
    best_weights,
    first_crossover,
    pi_weights,
    typical_gain,
)
from relmor.design.pid import Gains, pid_starts
from relmor.design.results import ShapedDesign, loop_notes
from relmor.design.shaped import FACTOR, ShapedPlants, unscaled, with_fixed_poles
from relmor.design.starts import Descents, Ladder
from relmor.design.structures import Sections
from relmor.design.tune import Tuned, polished
from relmor.errors import AccuracyWarning, NoController, RelmorError, warn
from relmor.frequency.peak import singular_values
from relmor.linalg.block import Block
from relmor.loop.family import Family, by_member, unstable_members
from relmor.loop.margins import cancellation
from relmor.plant.refinement import stand_in_for

NEAR_BEST = 1.1
"""Unless `states` is given, gamma is at most this multiple of gamma_min, if it can be."""
_AIM = 0.998  # of that, which leaves room for the working plant's error
_MOST_RETUNINGS = 3
_ALIKE = 3  # scales within this ratio hardly move the margins' crossover
_IDLE_GAMMA = 1.01  # as for a lag whose gain is at most 0.3
_MISSED_CROSSOVER = 0.1  # as a logarithm
_NEARLY_HIDDEN = "the inputs or outputs may nearly miss a pole that is not stable"


class _Found(NamedTuple):
    """A controller, the gamma that it aimed at, and the best with each number of states."""

    tuned: Tuned
    limit: float
    tried: dict[int, Tuned]


@dataclass(frozen=True)
class Shaping:
    """A request for a design. With a `crossover` the weight is a PI, and `pre` is not used."""

    family: Family
    dt: float
    """Of the controller: 0 for continuous time, and True if unknown."""
    crossover: float | None
    pre: Any
    post: Any
    states: int | None = None
    structure: str | None = None
    initial: Block | None = None
    """In the w plane."""
    seed: int = 0
    report: Callable[[], object] = lambda: None

    def design(self) -> ShapedDesign:
        """Return the design, and warn of what falls short."""
        result = checked(self.family, self.dt, self._search, self.states or np.inf)
        tuned, shaped = result.proposal.tuned, result.proposal.context
        if self.states is not None and result.K.order > self.states:
            raise NoController(
                f"no controller with {self.states} states was found that stabilises "
                f"{self.family.in_words}; the fewest that worked are {result.K.order}, with gamma "
                f"{result.peak:.3g}",
                states=result.K.order,
            )
        shortfalls = [*self._shortfalls(shaped, result), *self._doubts(result)]
        for shortfall in shortfalls:
            warn(shortfall, AccuracyWarning)
        pre, post = (from_w_plane(weight, self.dt) for weight in shaped.weights)
        return ShapedDesign(
            controller=result.K.to_control(),
            family=self.family,
            members=result.peaks,
            notes=(*shortfalls, *self._scaling(shaped), *loop_notes(self.family, result.loops)),
            tried=result.proposal.tried,
            gamma_min=shaped.gamma_min,
            crossover=self.crossover or float(unwarped(shaped.unit, self.dt)),
            pre=pre,
            post=post,
            has_pi_weight=bool(self.crossover),
            gains=Gains.of(tuned.loop.controller(tuned.K.block)) if self.structure else None,
        )

    def shaped(self, error: float) -> ShapedPlants:
        """Return the shaped plants, whose working loop leaves out about `error`."""
        # The shaped gain may be huge where the plant's is not, so the stand-in is much better.
        undelayed = self.family.models(self.dt, error**3)
        typical, weights, unit = self._first_weights(undelayed)
        reach = delay_reach(
            self.family,
            error,
            unit,
            lambda omega: np.max(
                [singular_values(weights.shape(G).response(1j * omega)) for G in undelayed],
                axis=(0, 2),
            ),
        )
        plants = self.family.models(self.dt, error**3, reach) if reach else undelayed
        plants.insert(0, plants.pop(typical))
        try:
            if self.crossover:
                shaped = replace(self._with_pi(plants[0], unit, error), plants=tuple(plants))
            else:
                shaped = ShapedPlants(tuple(plants), weights, self.dt, unit, error)
            _ = shaped.centrals
        except NoController:
            raise
        except (RelmorError, np.linalg.LinAlgError) as fault:
            cause = _NEARLY_HIDDEN if self.crossover else weight_advice(plants[0], *weights)
            raise NoController(f"{fault}; {cause}") from fault
        return shaped

    def _first_weights(self, plants: list[Block]) -> tuple[int, Weights, float]:
        """Return which plant is typical, weights that suit it, and its crossover in the w plane."""
        if self.crossover:
            self._require_gain(self.crossover)
            unit = float(warped(self.crossover, self.dt))
            typical = _median([typical_gain(plant, unit) for plant in plants])
            return typical, next(pi_weights(plants[typical], self._post, unit))[0], unit
        first = self.family.first
        weights = Weights(
            sampled_weight("pre", self.pre, first.inputs, self.dt),
            sampled_weight("post", self.post, first.outputs, self.dt),
        )
        crossovers = [shaped_crossover(weights.shape(plant)) for plant in plants]
        return (typical := _median(crossovers)), weights, crossovers[typical]

    @property
    def _post(self) -> Block | None:
        outputs = self.family.first.outputs
        return None if self.post is None else sampled_weight("post", self.post, outputs, self.dt)

    def _require_gain(self, crossover: float) -> None:
        reasons = {}
        for name, plant in self.family.systems.items():
            stand_in = stand_in_for(plant, lambda _: True, order=plant.order)
            poles = np.r_[stand_in.poles, stand_in.kept_model.poles] / (plant.dt / 2 or 1)
            reasons[name] = lack_of_gain(plant, poles, crossover)
        if reason := "; ".join(by_member(reasons)):
            raise NoController(reason)

    def _with_pi(self, plant: Block, unit: float, error: float) -> ShapedPlants:
        def shaped(weights: Weights) -> ShapedPlants:
            return ShapedPlants((plant,), weights, self.dt, unit, error)

        sets = (map(shaped, each) for each in pi_weights(plant, self._post, unit))
        if best := best_weights(sets):
            return best
        first = shaped(next(pi_weights(plant, self._post, unit))[0])
        _ = first.centrals  # fails if the cause lies there
        cause = _advice(first) or "try another, or your own weights (pre, post)"
        raise NoController(
            f"no PI weight makes the loop cross at {self.crossover:g} rad/s: {cause}"
        )

    def _search(self, error: float) -> Proposal:
        shaped = self.shaped(error)
        if self.structure:
            found = _Found(self._best(self._pids(shaped)), np.inf, {})
        elif self.initial:
            found = self._improved(shaped, self.initial)
        else:
            found = self._free(shaped)
        tuned = found.tuned
        shaped = shaped.times(tuned.loop.gain)
        inner = None if tuned.loop.weights else tuned.K.block.faster(shaped.unit)
        return Proposal(
            tuned,
            lambda _, loop: shaped.weights.gamma(loop, inner),
            found.limit,
            found.tried,
            shaped,
        )

    def _best(self, candidates: list[Tuned]) -> Tuned:
        if self.crossover:
            return best_at_crossover(candidates)
        return polished(min(candidates, key=lambda tuned: tuned.cost))

    def _free(self, shaped: ShapedPlants) -> _Found:
        """Search Ks, in ``K = pre Ks post``."""
        fixed = shaped.weights.order
        if self.states is not None:
            if self.states < fixed:
                raise RelmorError(f"states must be at least the weights' own {fixed}")
            candidates, tried = self._of_size(shaped, self.states - fixed)
            return _Found(self._best(candidates), np.inf, tried)
        with Descents(shaped.loop) as descents:
            ladder = Ladder(descents, shaped.balanced[0][1], self.seed, self.report)
            limit = _AIM * NEAR_BEST * shaped.gamma_min
            if len(shaped.plants) > 1:  # their gamma_min is only a bound
                limit = ladder.within_reach(limit)
            share = limit / shaped.gamma_min
            tuned = self._best([ladder.smallest(limit) or self._refusal(shaped)])
        tried = {each.states: each for each in ladder.found.values()}
        # Another k has another gamma_min, and may need another state.
        for _ in range(_MOST_RETUNINGS if self.crossover else 0):
            limit = share * max(central_controller(G, FACTOR)[1] for G in tuned.loop.plants)
            if tuned.peak <= limit and _crosses(tuned):
                break
            with Descents(tuned.loop) as descents:
                ladder = ladder.continued(descents, tuned)
                larger = ladder.smallest(limit, tuned.K.order + 1)
            if not larger or larger.K.order <= tuned.K.order:
                break
            tried[tuned.states] = tuned
            tuned = self._best([larger])
        return _Found(tuned, limit / _AIM, tried)

    def _of_size(self, shaped: ShapedPlants, order: int) -> tuple[list[Tuned], dict[int, Tuned]]:
        """Return the best Ks of at most this order with the smaller ones, and all by states."""
        with Descents(shaped.loop) as descents:
            ladder = Ladder(descents, shaped.balanced[0][1], self.seed, self.report)
            best = ladder.best(order) or self._refusal(shaped)
        smaller = [each for size, each in ladder.found.items() if size < best.K.order]
        candidates = [best, *(each for each in smaller if each.cost > best.cost)]
        return candidates, {each.states: each for each in ladder.found.values()}

    def _pids(self, shaped: ShapedPlants) -> list[Tuned]:
        assert self.structure
        count = min(shaped.plants[0].D.shape)
        if not (shaped.weights.is_invertible and _can_have(np.zeros(count), shaped)):
            raise RelmorError(
                "with a structure, the weights must be square, keep their gain at high "
                "frequencies, and have no undamped pole but one integrator for each channel"
            )
        loop = shaped.bare_loop
        assert loop.weights
        models = [loop.weights.pre @ shaped.centrals[0].controller @ loop.weights.post]
        models += [self.initial.faster(1 / shaped.unit)] if self.initial else []
        starts = [
            K for each in models for K in pid_starts(loop, self.structure, unscaled(loop, each))
        ]
        with Descents(loop) as descents:
            ends = descents.of(starts, stabilising=True)
        # The last state is an integrator, or the derivative's filter.
        if ends := [each for each in ends if each.K.block.system.A[-1, -1] <= 0]:
            return _distinct(ends)
        raise NoController(
            f"no {self.structure.replace('pid', 'PID').replace('pi', 'PI')} was found that "
            f"stabilises {self.family.in_words}; try "
            + "other pairs of inputs and outputs, " * ("diagonal" in self.structure)
            + "another crossover, or states in place of a structure"
        )

    def _improved(self, shaped: ShapedPlants, initial: Block) -> _Found:
        """Descend from the user's controller as it is, and also search those of its size."""
        states = initial.system.order if self.states is None else self.states
        K = initial.faster(1 / shaped.unit)
        candidates: list[Tuned] = []
        tried: dict[int, Tuned] = {}
        if shaped.weights.is_invertible and _can_have(K.poles, shaped) and len(K.poles) <= states:
            bare = shaped.bare_loop
            fixed, inner = with_fixed_poles(unscaled(bare, K))
            plants = tuple((plant @ fixed).scaled() for plant in bare.plants)
            outer = Weights(bare.outer.pre @ fixed, bare.outer.post)
            with Descents(replace(bare, plants=plants, outer=outer)) as descents:
                candidates = descents.of([Sections.of(inner)], stabilising=True)
        if states >= shaped.weights.order:
            with suppress(*[NoController] * bool(candidates)):
                others, tried = self._of_size(shaped, states - shaped.weights.order)
                candidates += [each for each in others if each.states <= states or not candidates]
        if not candidates:
            raise NoController(
                f"no controller with {states} states was found that stabilises "
                f"{self.family.in_words} and has the weights' undamped poles; leave out initial"
            )
        return _Found(self._best([*map(polished, candidates[:2]), *candidates[2:]]), np.inf, tried)

    def _refusal(self, shaped: ShapedPlants) -> Any:
        """Say why no controller of any order stabilises the working plants."""
        if len(shaped.plants) == 1:
            raise NoController("the loop is too ill-conditioned: round-off makes it unstable")
        K = from_w_plane(shaped.loop.controller(shaped.centrals[0].controller), self.dt)
        loops = self.family.fitted.loops(K)
        served = [name for name, loop in loops.items() if loop.verdict.state == "stable"]
        raise NoController(
            f"no one controller was found for all the plants; one that stabilises "
            f"{', '.join(served)} fails with the others: {unstable_members(loops)}"
        )

    def _scaling(self, shaped: ShapedPlants) -> Iterator[str]:
        """Say so if the crossover holds in other units than those of the margins."""
        first = self.family.first
        is_at_outputs = first.outputs <= first.inputs
        if self.crossover and self.post is None:
            scales = np.diag(shaped.weights[is_at_outputs].D)
            if scales.max() >= _ALIKE * scales.min():
                listed = ", ".join(f"{scale:.3g}" for scale in scales / scales.max())
                scaled = "outputs multiplied" if is_at_outputs else "inputs divided"
                yield (
                    f"the crossover is that of the {scaled} by {listed}, which makes them alike; "
                    "the margins' crossover and peaks are in the plant's own units"
                )

    def _shortfalls(self, shaped: ShapedPlants, result: Checked) -> Iterator[str]:
        gamma, gamma_min = result.peak, shaped.gamma_min
        is_limited = bool(self.states is not None or self.structure or self.initial)
        remedy = "allow more states" if not self.structure else "try states in place of a structure"
        if gamma_min > LARGEST_GAMMA:
            subject = "this crossover does" if self.crossover else "these weights do"
            advice = _advice(shaped)
            yield f"gamma_min is {gamma_min:.3g}, so {subject} not suit the plant" + (
                advice and f": {advice}"
            )
        if gamma_min < _IDLE_GAMMA and np.linalg.norm(shaped.models[0].D) < 1:
            yield "the shaped plant's gain stays below 1, so K does little; raise pre"
        if self.structure and not (abs(shaped.weights.poles) < 1e-5 * shaped.unit).any():
            yield "the weights have no integrator, so gamma asks for no integral action"
        is_alone = len(result.peaks) == 1
        may_fall_short = is_limited or not is_alone
        if gamma > NEAR_BEST * gamma_min and (gamma > LARGEST_GAMMA or not may_fall_short):
            worst = max(result.peaks, key=result.peaks.__getitem__)
            words = f"gamma is {gamma:.3g}, where {gamma_min:.3g} is possible"
            if not is_alone:
                words = f"gamma is {gamma:.3g} on {worst}, where each alone allows {gamma_min:.3g}"
            yield words + f"; {remedy}" * is_limited
        if self.crossover:
            tuned = result.proposal.tuned
            first = unwarped(first_crossover(tuned) * shaped.unit, self.dt)
            cause = "an antiresonance, a zero or a delay lies in the way"
            if is_limited and not _crosses(tuned):
                cause = f"so small a controller cannot get there; {remedy}"
            if abs(np.log(first / self.crossover)) > _MISSED_CROSSOVER:
                yield (
                    f"the loop's gain first falls below 1 at {first:.3g} rad/s, and not at "
                    f"{self.crossover:g}: {cause}"
                )

    def _doubts(self, result: Checked) -> Iterator[str]:
        yield from by_member({name: loop.doubt for name, loop in result.loops.items()})
        yield from self.family.fitted.notes if self.family.fitted is not self.family else ()
        if len(result.loops) == 1:
            is_model = self.family.fitted is self.family
            (loop,) = (result.loops if is_model else self.family.fitted.loops(result.K)).values()
            if notch := cancellation(loop):
                yield f"{notch}; design for a list of plants that spans the frequencies it may have"


def _crosses(tuned: Tuned) -> bool:
    gains = tuned.loop.gains(tuned.K.block, np.ones(1))
    return bool(abs(np.median(np.log(gains))) < _MISSED_CROSSOVER)


def _median(values: list[float]) -> int:
    return int(np.argsort(values)[len(values) // 2])


def _distinct(ends: list[Tuned]) -> list[Tuned]:
    """Keep the best of the results that have about the same gain at high frequencies."""
    kept: list[Tuned] = []
    for tuned in sorted(ends, key=lambda each: each.cost):
        D = tuned.K.block.D
        if all(np.linalg.norm(D - each.K.block.D) > 0.2 * np.linalg.norm(D) for each in kept):
            kept.append(tuned)
    return kept


def _can_have(poles: Any, shaped: ShapedPlants) -> bool:
    """Say whether a controller with these poles has the weights' undamped ones, as gamma needs."""
    needed = shaped.weights.poles / shaped.unit
    return all(
        np.isclose(poles, pole, 1e-6, 1e-5).sum() >= np.isclose(needed, pole, 1e-6, 1e-5).sum()
        for pole in needed[is_undamped(needed)]
    )


def _advice(shaped: ShapedPlants) -> str:
    """Say which pole or zero stands against the crossover, if one does."""
    model = shaped.models[0]
    if len(model.D) != len(model.D.T):
        return ""
    model = Block(model.system, model.D + 1e-9 * np.eye(len(model.D)))  # zeros need an inverse
    return crossover_advice(model.faster(shaped.unit), shaped.unit)
