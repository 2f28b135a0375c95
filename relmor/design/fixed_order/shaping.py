"""McFarlane and Glover's design with a controller of fixed size."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from relmor.control.obstacles import crossover_advice, lack_of_gain
from relmor.control.sampling import delta_form, stand_in_form
from relmor.control.weights import as_gain_or_system, as_weight, weight_advice
from relmor.design.fixed_order.half_plane import from_image, image, unwarped, warped
from relmor.design.fixed_order.ladder import Ladder, Rung
from relmor.design.fixed_order.pi import first_crossover, pi_weights, retuned, tuned_for_all_states
from relmor.design.fixed_order.results import ShapedDesign, TooFewStates, unstable_itself
from relmor.design.fixed_order.shaped_plant import ShapedPlant
from relmor.design.fixed_order.truncation import AGREEMENT, WORKING_ERRORS
from relmor.design.fixed_order.working_loop import FAR_BELOW
from relmor.design.prospect import LARGEST_GAMMA
from relmor.design.refusals import NoController
from relmor.errors import AccuracyWarning, RelmorError, warn
from relmor.linalg.arrays import Array
from relmor.loop.true_loop import TrueLoop
from relmor.plant.refinement import stand_in_for
from relmor.systems.blocks import Block, sensitivity
from relmor.systems.convert import as_system
from relmor.systems.system import System, common_dt

NEAR_BEST = 1.1
"""Unless `states` is given, gamma is at most this multiple of gamma_min."""
_AIM = 0.998 * NEAR_BEST  # leaves room for the working plant's error
_MOST_RETUNINGS = 4
_ALIKE = 3  # scales within this ratio hardly move the margins' crossover
_IDLE_GAMMA = 1.01  # as for a lag whose gain is at most 0.3
_NEARLY_HIDDEN = "the inputs or outputs may nearly miss a pole that is not stable"
_MISSED_CROSSOVER = 0.1  # as a logarithm


@dataclass(frozen=True)
class Shaping:
    """A request for a design. With a `crossover` the weight is a PI, and `pre` is not used."""

    plant: System
    dt: float
    """Of the controller: 0 for continuous time, and True if unknown."""
    crossover: float | None
    pre: Any
    post: Any
    states: int | None = None
    seed: int = 0
    report: Callable[[], object] = lambda: None

    def design(self) -> ShapedDesign:
        """Design on a small working plant, and on a larger one if the plant as given disagrees."""
        found = []
        for error in WORKING_ERRORS:
            shaped, rung, peaks = self._search(self.shaped(error))
            K = from_image(shaped.whole_controller(rung.K), self.dt)
            loop = TrueLoop(self.plant, K)
            if loop.verdict.state != "stable":
                continue
            gamma = true_gamma(loop, shaped.pre, rung.K.faster(shaped.unit).response, shaped.post)
            found.append((gamma, K, loop, shaped, rung, peaks))
            is_near_best = gamma <= NEAR_BEST * shaped.central.gamma_min
            if gamma <= AGREEMENT * rung.peak and (self.states is not None or is_near_best):
                break
        if not found:
            raise NoController(f"no controller that was found is safe: {loop.verdict.note}")
        gamma, K, loop, shaped, rung, peaks = min(found, key=lambda each: each[0])
        if self.states is not None and K.nstates > self.states:
            raise TooFewStates(
                f"no controller with {self.states} states was found that stabilises the plant; "
                f"the fewest that worked are {K.nstates}, with gamma {gamma:.3g}",
                K.nstates,
            )
        shortfalls = self._shortfalls(shaped, rung, gamma)
        for shortfall in shortfalls:
            warn(shortfall, AccuracyWarning)
        gammas = {order + shaped.weight_states: peak for order, peak in peaks.items()}
        return ShapedDesign(
            controller=K,
            plant=self.plant,
            notes=(
                *shortfalls,
                *filter(None, [unstable_itself(loop), self._scaling(shaped), loop.verdict.note]),
            ),
            gamma=gamma,
            gamma_min=shaped.central.gamma_min,
            gammas=dict(sorted((gammas | {K.nstates: gamma}).items())),
            crossover=self.crossover or unwarped(shaped.unit, self.dt),
            pre=as_system(from_image(shaped.pre, self.dt)),
            post=as_system(from_image(shaped.post, self.dt)),
        )

    def shaped(self, error: float) -> ShapedPlant:
        """Return the shaped plant, whose working loop leaves out about `error`."""
        # The shaped gain may be huge where the plant's is not, so the stand-in is much better.
        stand_in = stand_in_for(self.plant, error**3, order=self.plant.order)
        plant = image(stand_in_form(stand_in, self.dt), self.dt)
        post = self._weight("post", self.post, self.plant.outputs)
        if not self.crossover:
            pre = self._weight("pre", self.pre, self.plant.inputs)
            return self._between(plant, (pre, post), error)
        poles = np.r_[stand_in.poles, stand_in.kept_model.poles] / (self.plant.dt / 2 or 1)
        if reason := lack_of_gain(self.plant, poles, self.crossover):
            raise NoController(reason)
        unit = float(warped(self.crossover, self.dt))
        pairs = pi_weights(plant, None if self.post is None else post, unit)
        choices = [self._between(plant, weights, error, unit) for weights in pairs]
        if tuned := tuned_for_all_states(choices):
            return tuned
        cause = _advice(choices[0]) or "try another, or your own weights (pre, post)"
        raise NoController(
            f"no PI weight makes the loop cross at {self.crossover:g} rad/s: {cause}"
        )

    def _between(
        self, plant: Block, weights: tuple[Block, Block], error: float, unit: float = 0.0
    ) -> ShapedPlant:
        """Shape the plant, and refuse weights that no controller or not so few states can serve."""
        try:
            shaped = ShapedPlant.of(plant, *weights, self.dt, error, unit)
            _ = shaped.central
        except (RelmorError, np.linalg.LinAlgError) as fault:
            cause = _NEARLY_HIDDEN if self.crossover else weight_advice(plant, *weights)
            raise NoController(f"{fault}; {cause}") from fault
        if self.states is not None and self.states < shaped.weight_states:
            raise RelmorError(f"states must be at least the weights' own {shaped.weight_states}")
        return shaped

    def _weight(self, name: str, weight: Any, channels: int) -> Block:
        """A continuous weight is its own image, so it is sampled by Tustin's rule."""
        if getattr(weight, "dt", 0) and (model := as_gain_or_system(weight)).dt:
            if model.order and not self.dt:
                raise RelmorError(f"{name} is sampled, but the plant is not; give dt")
            common_dt(model, self.dt or None)
            block = image(delta_form(model, self.dt), self.dt)
            weight = System(*block.system, block.D)
        return as_weight(name, weight, channels)

    def _search(self, shaped: ShapedPlant) -> tuple[ShapedPlant, Rung, dict[int, float]]:
        least = 0
        for _ in range(_MOST_RETUNINGS):
            ladder = Ladder(shaped.loop, shaped.balanced[1], self.seed, self.report)
            if self.states is None:
                rung = ladder.smallest(_AIM * shaped.central.gamma_min, least)
            else:
                rung = ladder.best(self.states - shaped.weight_states)
            if self.crossover:
                shaped, rung = retuned(shaped, rung)
            # Another k has another gamma_min, and may need another state.
            is_enough = self.states is not None or rung.peak <= _AIM * shaped.central.gamma_min
            if is_enough or not self.crossover:
                break
            least = rung.order + 1
        return shaped, rung, ladder.peaks()

    def _scaling(self, shaped: ShapedPlant) -> str:
        """Say so if the crossover holds in other units than those of the margins."""
        if not self.crossover or self.post is not None:
            return ""
        is_at_outputs = self.plant.outputs <= self.plant.inputs
        scales = np.diag((shaped.post if is_at_outputs else shaped.pre).D)
        if scales.max() < _ALIKE * scales.min():
            return ""
        listed = ", ".join(f"{scale:.3g}" for scale in scales / scales.max())
        scaled = "outputs multiplied" if is_at_outputs else "inputs divided"
        return (
            f"the crossover is that of the {scaled} by {listed}, which makes them alike; the "
            "margins' crossover and peaks are in the plant's own units"
        )

    def _shortfalls(self, shaped: ShapedPlant, rung: Rung, gamma: float) -> list[str]:
        shortfalls, gamma_min = [], shaped.central.gamma_min
        if gamma_min > LARGEST_GAMMA:
            subject = "this crossover does" if self.crossover else "these weights do"
            shortfalls.append(
                f"gamma_min is {gamma_min:.3g}, so {subject} not suit the plant"
                + (f": {advice}" if (advice := _advice(shaped)) else "")
            )
        if gamma_min < _IDLE_GAMMA and np.linalg.norm(shaped.model.D) < 1:
            shortfalls.append("the shaped plant's gain stays below 1, so K does little; raise pre")
        if gamma > NEAR_BEST * gamma_min and (self.states is None or gamma > LARGEST_GAMMA):
            shortfalls.append(
                f"gamma is {gamma:.3g}, where {gamma_min:.3g} is possible"
                + "; allow more states" * (self.states is not None)
            )
        if self.crossover:
            first = unwarped(first_crossover(rung) * shaped.unit, self.dt)
            if abs(np.log(first / self.crossover)) > _MISSED_CROSSOVER:
                shortfalls.append(
                    f"the loop's gain first falls below 1 at {first:.3g} rad/s, and not at "
                    f"{self.crossover:g}: an antiresonance, a zero or a delay lies in the way"
                )
        return shortfalls


def true_gamma(loop: TrueLoop, pre: Block, inner: Callable[[Array], Array], post: Block) -> float:
    """Return gamma on the plant as given. `inner` is the response of Ks in the half plane."""
    lowest = FAR_BELOW * abs(loop.poles).min() if loop.poles.size else 0

    def response(omega: Array) -> Array:
        omega = omega.clip(lowest)
        w = 1j * warped(omega, loop.dt)
        G = post.response(w) @ loop.plant_response(omega) @ pre.response(w)
        K, identity = inner(w), np.eye(G.shape[1]) + 0 * G[:, :, :1]
        return np.hstack([identity, K]) @ sensitivity(G @ K) @ np.dstack([identity, G])

    return loop.peak(response)


def _advice(shaped: ShapedPlant) -> str:
    """Say which pole or zero stands against the crossover, if one does."""
    system, D = shaped.model.system, shaped.model.D
    if len(D) != len(D.T):
        return ""
    model = Block(system, D + 1e-9 * np.eye(len(D)))  # its zeros are found by inverting D
    return crossover_advice(model.faster(shaped.unit), shaped.unit)
