"""The recipe for the paper's criterion: IRHMORA from every start, and descents from the best."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from relmor.errors import RelmorError
from relmor.frequency.samples import Samples, p_norm
from relmor.linalg.modal import Modal
from relmor.linalg.triangular import Triangular
from relmor.optimal import tuning
from relmor.optimal.recipe import Recipe, least_error
from relmor.paper import bst
from relmor.parallel.workers import Workers
from relmor.search.exchange import exchanged
from relmor.search.iteration import Run, twin_of
from relmor.search.options import Options
from relmor.search.runs import Budget, Outcome, Start, best_run, search, usual_starts


@dataclass(frozen=True)
class H2Recipe(Recipe):
    """The search for the least plain H2 error."""

    trusts_twins: bool = True
    """Whether a run ends where it comes near an earlier one."""

    @property
    def stages(self) -> tuning.Stages:
        is_large = self.order * sum(self.problem.D.shape) > tuning.MANY_UNKNOWNS
        return tuning.LARGE_H2 if is_large else tuning.H2

    def solve(self, options: Options) -> Outcome:
        with self.workers(options) as workers:
            iterated = self._iterated_starts(workers, options)
            first = [workers.submit(H2Recipe.followed, run, iterated) for run in iterated]
            budget = self.budget(options)._replace(least_gain=tuning.LEAST_H2_GAIN)
            scout = partial(workers.submit, H2Recipe.scout)
            runs = search(workers, first, self.exchange, budget, options, scout)
            best = self.winner(workers, runs, options)
        if self._is_in_doubt(best, options):
            best, more = replace(self, trusts_twins=False)._searched_again(best, options)
            runs += more
        outcome = Outcome.of(best, runs)
        return outcome if options.initial else self._no_worse_than_bst(outcome, best)

    def random_truncation(self, rng: np.random.Generator) -> Modal | None:
        emphasis, _ = self.truncation.random_weight(rng)
        return self.truncation(emphasis * self.truncation.h2_emphasis)

    def with_poles_moved(self, rom: Modal, rng: np.random.Generator) -> Modal:
        return exchanged(self.problem.grid, Samples.relative, rom, rng)

    def scout(self, origin: str, start: Modal, known: Sequence[Run]) -> Run:
        """Run IRHMORA, then descend a little if that could make the run the best."""
        run = self.iterated(origin, start, known if self.trusts_twins else ())
        if any(run.rom is other.rom for other in known) or not 0 < run.error < np.inf:
            return run
        gains = [each.error / each.before_descent.error for each in known if each.before_descent]
        if gains and tuning.HOPE * run.error * min(gains) ** tuning.HOPE_POWER > least_error(known):
            return run
        return self.followed(run, known)

    def followed(self, run: Run, known: Sequence[Run]) -> Run:
        """Descend a little from where an iteration ended, unless a better one ended there too."""
        better = [other for other in known if other.error < run.error and self.trusts_twins]
        if not 0 < run.error < np.inf or twin_of(self.criterion, better, run.rom, run.error):
            return run
        result = self.descended(run, self.stages.scout, least_error(known))
        return replace(result, before_descent=run)

    def run_offs(self, workers: Workers[Run], runs: Sequence[Run], options: Options) -> list[Run]:
        """None is needed: the scouts end near enough to their minima to rank them."""
        return [*runs]

    def _iterated_starts(self, workers: Workers[Run], options: Options) -> list[Run]:
        def begun(starts: Iterable[Start | None]) -> list[Callable[[], Run]]:
            return [workers.submit(Recipe.iterated, *start) for start in starts if start]

        # The workers iterate the usual starts while the plant is being balanced here.
        count = None if options.starts else 4
        usual, balanced = begun(usual_starts(self.problem, self.order, options, count)), []
        if not options.initial:
            first = self.truncated("bst", bst.solve)
            weighted = self.truncation(self.truncation.h2_emphasis)
            balanced = begun([first, ("weighted", weighted) if weighted else None])
        return [result() for result in balanced + usual]

    def _is_in_doubt(self, best: Run, options: Options) -> bool:
        if options.exchanges is not None or options.max_steps or options.start_count == 1:
            return False  # the caller has limited the search
        iterated = (best.before_descent or best).error
        is_far = self.problem.D.size == 1 and iterated > tuning.FAR_DESCENT * best.error
        return is_far or not best.converged

    def _searched_again(self, best: Run, options: Options) -> tuple[Run, list[Run]]:
        """Move the poles of `best` alone: at too low an order, runs that look alike part ways."""
        most = tuning.SECOND_SEARCH // min(self.problem.D.size, 2)
        budget = Budget(self.problem.round_off, most, None, tuning.LEAST_H2_GAIN)
        with self.workers(options) as workers:
            scout = partial(workers.submit, H2Recipe.scout)
            runs = search(workers, [lambda: best], self.with_poles_moved, budget, options, scout)
            return best_run([best, self.winner(workers, runs, options)]), runs[1:]

    def _no_worse_than_bst(self, outcome: Outcome, best: Run) -> Outcome:
        """Near round-off, the pole-residue form of BST's model is less accurate than the model."""
        problem = self.problem
        with suppress(RelmorError, np.linalg.LinAlgError):
            if (rom := bst.solve(problem, self.order, Options()).rom).order == self.order:
                model = Triangular(rom)
                samples = problem.samples(5, problem.zeros(rom), free=model.poles)
                error = p_norm(samples.relative(model.response(samples.s)), samples.shares, 2)
                if error < best.error:
                    best = replace(best, origin="bst", error=error, history=(error,))
                    return Outcome(rom, 0.0, best, outcome.runs)
        return outcome
