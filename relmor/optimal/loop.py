"""The recipe for a loop: the peak, with the weight that makes it the robust stability measure.

That weight depends on the model's own zeros. To save time the scouts share one; each finalist then
has its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from relmor.errors import RelmorError
from relmor.linalg.arrays import Array
from relmor.linalg.modal import Modal
from relmor.linalg.realization import Operator
from relmor.optimal import tuning
from relmor.optimal.descent import Stage
from relmor.optimal.peak import PeakRecipe
from relmor.optimal.recipe import Recipe, distinct_leaders, least_error
from relmor.paper.loop_shaping import quick_design
from relmor.parallel.workers import Workers
from relmor.plant.stand_in import quickest
from relmor.search.iteration import Run
from relmor.search.options import Options
from relmor.search.problem import Problem
from relmor.search.runs import Budget, Outcome, usual_starts
from relmor.systems.blocks import Block, control_sensitivity

_SLOWER = 2  # how much slower than any of the plant's a right-half-plane zero may be


class LoopRecipe(PeakRecipe):
    """The search for the least robust stability measure."""

    def solve(self, options: Options) -> Outcome:
        # The shared loop is that of the model which is most like the plant.
        starts = usual_starts(self.problem, self.order, options) if options.initial else None
        alike = [next(starts)] if starts else self.truncations()
        models = [rom for origin, rom in alike if origin in ("initial", "bst")]
        shared = next(filter(None, (for_loop(self.problem, rom) for rom in [*models, None])))
        return PeakRecipe.solve(replace(self, problem=shared), options)

    def weighted_starts(self) -> list[Modal | None]:
        weight = self.problem.objective.weight(self.truncation.omega).ravel()
        return [self.truncation(), self.truncation(weight, both_sides=True)]

    def budget(self, options: Options) -> Budget:
        negligible = max(self.problem.round_off, tuning.NEGLIGIBLE_MEASURE)
        return super().budget(options)._replace(round_off=negligible)

    def run_offs(self, workers: Workers[Run], runs: Sequence[Run], options: Options) -> list[Run]:
        """The shared loop can misjudge a model with other zeros, so more runs take part."""
        finalists = super().run_offs(workers, runs, options)
        least, starts = least_error(finalists), [] if options.initial else self.truncations()
        others = [Run(origin, rom, self.measure(rom)) for origin, rom in starts]
        others = [run for run in others if run.error < tuning.TRUNCATION_WITHIN * least]
        if least == np.inf:
            others += distinct_leaders(runs, 8, 1e3, 0.01)
        finalists += workers.map((LoopRecipe.refined, run, self.stages.run_off) for run in others)
        if least_error(finalists) == np.inf:
            raise RelmorError(
                f"no model with {self.order} stable states was found for which the loop can be "
                "shaped; try a higher order or a lower crossover"
            )
        return finalists

    def refined(self, run: Run, stages: Sequence[Stage], rival: float = np.inf) -> Run:
        own = _OwnLoop(self.problem, self.order, self.step_limit)
        return own.descended(replace(run, error=self.measure(run.rom)), stages, rival)

    def measure(self, rom: Modal) -> float:
        """Return the robust stability measure, with the weight of the model's own loop."""
        problem = for_loop(self.problem, rom)
        return Recipe.error(replace(self, problem=problem), rom) if problem else np.inf


class _OwnLoop(LoopRecipe):
    """Descends with the weight of the model's own loop, renewed at each stage."""

    def problem_for(self, rom: Modal) -> Problem:
        return for_loop(self.problem, rom) or self.problem

    def error(self, rom: Modal) -> float:
        return self.measure(rom)


@dataclass(frozen=True)
class LoopWeight:
    """``T = (I + K G)^-1 K G``, for the controller K that loop shaping gives G."""

    G: Block
    K: Block

    def __call__(self, s: Array) -> Array:
        G, K = (model.response(s) + D for model, D in self._models)
        return control_sensitivity(G, K) @ G

    @cached_property
    def _models(self) -> list[tuple[Operator, Array]]:
        return [(quickest(block.system), block.D) for block in (self.G, self.K)]


def for_loop(problem: Problem, rom: Modal | None) -> Problem | None:
    """Return `problem` with the weight of `rom`'s loop, or None if that loop is of no use.

    Without `rom`, the weight is that of any stable, minimum-phase model.
    """
    crossover = problem.objective.crossover
    assert crossover
    if rom is None:
        G = Block.static(np.eye(len(problem.D)))
    else:
        G = problem.divisor(rom.realization())
        # A slow zero of its own would lower the measure only by slowing the loop down.
        zeros = problem.once(
            ("plant's zeros", problem.eps), lambda: problem.zeros(problem.stand_in.stable)
        )
        allowed = min(crossover, _slowest_unstable(zeros) / _SLOWER)
        if _slowest_unstable(problem.zeros(rom.realization())) < allowed:
            return None
    try:
        return replace(problem, weigh=LoopWeight(G, quick_design(G, crossover).controller))
    except RelmorError:
        return None


def _slowest_unstable(zeros: Array) -> float:
    return float(abs(zeros[zeros.real > 0]).min(initial=np.inf))
