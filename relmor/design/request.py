"""What a design with weights is asked for, and the shaped plants that pose it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from relmor.control.obstacles import crossover_advice, lack_of_gain
from relmor.control.sampling import unwarped, warped
from relmor.control.weights import sampled_weight, shaped_crossover, weight_advice
from relmor.design.check import delay_reach
from relmor.design.goals import Weights
from relmor.design.pi import best_weights, pi_weights, typical_gain
from relmor.design.shaped import ShapedPlants
from relmor.errors import NoController, RelmorError
from relmor.frequency.peak import singular_values
from relmor.linalg.arrays import Array
from relmor.linalg.block import Block
from relmor.loop.family import Family, by_member
from relmor.plant.refinement import stand_in_for

_NEARLY_HIDDEN = "the inputs or outputs may nearly miss a pole that is not stable"


@dataclass(frozen=True)
class DesignRequest:
    """The arguments of `design_controller`. With a `crossover`, the weight is a PI."""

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

    def shaped(self, error: float) -> ShapedPlants:
        """Return the shaped plants, whose working loop leaves out about `error`."""
        # The shaped gain may be huge where the plant's is not, so the stand-in is much better.
        plants = self.family.models(self.dt, error**3)
        typical, weights, unit = self._first_weights(plants)
        self.family.require_samples_around(float(unwarped(unit, self.dt)))

        def gains(omega: Array) -> Array:
            responses = [weights.shape(plant).response(1j * omega) for plant in plants]
            return np.max(singular_values(np.array(responses)), axis=(0, 2))

        if reach := delay_reach(self.family, error, unit, gains):
            plants = self.family.models(self.dt, error**3, reach)
        plants.insert(0, plants.pop(typical))
        try:
            shaped = ShapedPlants((plants[0],), weights, self.dt, unit, error)
            shaped = self._with_pi(shaped) if self.crossover else shaped
            shaped = replace(shaped, plants=tuple(plants)) if plants[1:] else shaped
            _ = shaped.centrals
        except NoController:
            raise
        except (RelmorError, np.linalg.LinAlgError) as fault:
            cause = _NEARLY_HIDDEN if self.crossover else weight_advice(plants[0], *weights)
            raise NoController(f"{fault}; {cause}") from fault
        return shaped

    def advice(self, shaped: ShapedPlants) -> str:
        """Say which delay, pole or zero stands against the crossover, if one does."""
        if (delay := self.family.longest_delay) * shaped.unit > 1:
            return f"a delay of {delay:g} s allows a crossover of about {1 / delay:.2g} rad/s"
        system = shaped.models[0].system
        D = shaped.models[0].D
        if len(D) != len(D.T):
            return ""
        model = Block(system, D + 1e-9 * np.eye(len(D)))  # its zeros are found by inverting D
        return crossover_advice(model.faster(shaped.unit), shaped.unit)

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
        typical = _median(crossovers)
        return typical, weights, crossovers[typical]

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

    def _with_pi(self, first: ShapedPlants) -> ShapedPlants:
        """Return the typical plant with the PI weight that suits it best."""
        sets = (
            (replace(first, weights=weights) for weights in choices)
            for choices in pi_weights(first.plants[0], self._post, first.unit)
        )
        if best := best_weights(sets):
            return best
        _ = first.centrals  # fails if the cause lies there
        cause = self.advice(first) or "try another, or your own weights (pre, post)"
        raise NoController(
            f"no PI weight makes the loop cross at {self.crossover:g} rad/s: {cause}"
        )


def _median(values: list[float]) -> int:
    return int(np.argsort(values)[len(values) // 2])
