"""The search of `optimal`: scouts from the starts and from exchanges, a run-off, and a finish."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from relmor.linalg.modal import Modal
from relmor.optimal.constraints import Constraints
from relmor.optimal.descent import Stage, descend
from relmor.optimal.gradient import Point
from relmor.optimal.truncation import Truncation
from relmor.paper.irhmora import Multiplicative
from relmor.parallel.workers import Workers
from relmor.search.iteration import Run, Stopping, run_from, twin_of
from relmor.search.options import Options
from relmor.search.problem import Problem
from relmor.search.runs import Budget, Outcome, Start, best_run, search, workers_for

_PATIENCE = 4  # exchanges in a row that may find nothing, for each start after the first
_MOST_OVER_PATIENCE = 4  # bounds a search that keeps gaining a little
_POOR_PEAK = 0.5  # an order that is nearly too low has many minima, so it gets more patience
_SAME_RUN = 1e-3


class Stages(NamedTuple):
    """The descents of a search. Each is tighter than the one before, and made by fewer runs."""

    scout: list[Stage]
    """From every start, only far enough to rank it."""
    run_off: list[Stage]
    """For the finalists: a descent can dwell on a plateau, and then overtake the leader."""
    finish: list[Stage]
    """For the winner, to convergence."""


def distinct_leaders(
    runs: Sequence[Run], count: int = 3, within: float = 1.15, same: float = _SAME_RUN
) -> list[Run]:
    """Return the best few runs whose errors differ by more than the share `same`.

    By default they are those that may yet win, since a run-off seldom gains more than 15%.
    """
    first, *others = sorted(runs, key=lambda run: run.error)
    leaders = [first]
    for run in others:
        if (1 + same) * leaders[-1].error < run.error < within * first.error:
            leaders.append(run)
    return leaders[:count]


def _leaders(search: "Search", runs: Sequence[Run], options: Options) -> list[Run]:
    return distinct_leaders(runs)


def _unchanged(problem: Problem, rom: Modal) -> Problem:
    return problem


class Recipe(NamedTuple):
    """What the search does for one objective."""

    stages: Stages
    starts: Callable[["Search", Options], Iterable[Start]]
    exchange: Callable[["Search", Modal, np.random.Generator], Modal]
    """Proposes the next start, given the best model so far."""
    scout: Callable[["Search", str, Modal, Sequence[Run]], Run]
    """Makes a run from an origin and a start, knowing some earlier runs."""
    finalists: Callable[["Search", Sequence[Run], Options], list[Run]] = _leaders
    reweighed: Callable[[Problem, Modal], Problem | None] = _unchanged
    """Gives a finalist the problem with its own weight; None if it is of no use."""
    limits: type[Constraints] = Constraints
    iterates_starts: bool = False
    """Whether IRHMORA runs from all the starts before any of them descends."""
    least_gain: float = 1e-2
    """The share that a run must gain to replace the best: about the accuracy of a scout."""
    negligible: float = 0.0
    """An error that needs no exchange, though it is above round-off."""
    confirms: bool = False
    """Whether scouts end near enough to their minima to show that two are the same."""
    patience_per_state: float = 0.0
    """The patience is at least so much, where an exchange moves only a few of the poles."""


@dataclass(frozen=True)
class Search:
    """The search for one order. A worker's job is a step that makes a `Run`, and its arguments."""

    problem: Any
    """A `Problem`, or whatever else the recipe's functions and limits are written for."""
    order: int
    recipe: Recipe
    step_limit: int
    trusts_twins: bool = True
    """Whether an iteration ends where it comes near an earlier one."""

    def __call__(self, step: Callable[..., Run], *arguments: Any) -> Run:
        with np.errstate(all="ignore"):
            return step(self, *arguments)

    def outcome(self, options: Options, first: Run | None = None) -> Outcome:
        """Return the best model found: from the recipe's starts, or else from the `first` run."""
        recipe = self.recipe
        with self._workers(options) as workers:
            scout = partial(workers.submit, recipe.scout)
            begun = [lambda: first] if first else self._begun(workers, options)
            exchange = partial(recipe.exchange, self)
            runs = search(workers, begun, exchange, self.budget(options), options, scout)
            finalists = runs
            if stages := recipe.stages.run_off:
                finalists = recipe.finalists(self, runs, options)
                finalists = workers.map((Search.refined, run, stages) for run in finalists)
        winner = self(Search.refined, best_run(finalists, tie=0), recipe.stages.finish)
        return Outcome.of(winner, runs)

    def budget(self, options: Options) -> Budget:
        """Go on while exchanges keep finding better models, unless their number is given."""
        recipe = self.recipe
        enough = max(self.problem.round_off, recipe.negligible)
        if options.exchanges is not None:
            return Budget(enough, options.exchanges, None, recipe.least_gain)
        per_start = max(_PATIENCE, int(recipe.patience_per_state * self.order))
        patience = options.exchange_count(per_start)
        poor = _POOR_PEAK if self.problem.objective.norm == "hinf" else np.inf
        most = _MOST_OVER_PATIENCE * patience
        return Budget(enough, most, patience, recipe.least_gain, recipe.confirms, poor)

    def iterated(self, origin: str, start: Modal, known: Sequence[Run] = ()) -> Run:
        """Run IRHMORA to a loose tolerance, since a descent follows."""
        stopping = Stopping(self.step_limit, patience=10, tolerance=1e-2)
        return run_from(self.criterion, origin, start, stopping, known if self.trusts_twins else ())

    def followed(self, run: Run, known: Sequence[Run]) -> Run:
        """Descend a little from where an iteration ended, unless a better one ended there too."""
        better = [other for other in known if other.error < run.error and self.trusts_twins]
        if not 0 < run.error < np.inf or twin_of(self.criterion, better, run.rom, run.error):
            return run
        return replace(self.scouted(run, known), before_descent=run)

    def scouted(self, run: Run, known: Sequence[Run]) -> Run:
        """Descend for as long as there is hope of beating the `known` runs."""
        return self._descended(run, self.recipe.stages.scout, least_error(known), _unchanged)

    def refined(self, run: Run, stages: Sequence[Stage]) -> Run:
        """Return a finalist after these stages, each with the model's own weight."""
        return self._descended(run, stages, np.inf, self.recipe.reweighed)

    def error(self, rom: Modal, problem: Problem | None) -> float:
        """Return the objective's value, times the factor by which it penalises any excess."""
        if not problem:
            return np.inf
        try:
            constraints = self.recipe.limits(problem, problem.samples_for(rom))
            point = Point(rom, constraints, problem.objective.power)
        except np.linalg.LinAlgError:
            return np.inf
        # Beyond a large penalty, only the order of the runs matters.
        penalty = min(point.penalty, 10 + np.log1p(point.penalty))
        return float(point.error * np.exp(penalty)) if point.score < np.inf else np.inf

    @cached_property
    def criterion(self) -> Multiplicative:
        """What IRHMORA aims at."""
        return Multiplicative(self.problem.plain())

    @cached_property
    def truncation(self) -> Truncation:
        """The plant, ready to be truncated with any weight."""
        return Truncation(self.problem, self.order)

    def _workers(self, options: Options) -> Workers[Run]:
        if isinstance(self.problem, Problem):
            return workers_for(self, self.problem, self.order, options)
        return Workers(self)

    def _begun(self, workers: Workers[Run], options: Options) -> list[Callable[[], Run]]:
        """Begin a run from each start, while the next one is being made."""
        starts = self.recipe.starts(self, options)
        if not self.recipe.iterates_starts:
            return [workers.submit(self.recipe.scout, *start, []) for start in starts]
        iterated = workers.map((Search.iterated, *start) for start in starts)
        return [workers.submit(Search.followed, run, iterated) for run in iterated]

    def _descended(
        self,
        run: Run,
        stages: Sequence[Stage],
        rival: float,
        reweighed: Callable[[Problem, Modal], Problem | None],
    ) -> Run:
        """Return `run` after the stages, or as it was if they gained nothing."""
        rom = run.rom
        history = run.history[: run.best_step + 1]
        converged = False
        if (own := reweighed(self.problem, rom)) is not self.problem:
            run = replace(run, error=self.error(rom, own))
        for stage in stages:
            stage = stage._replace(max_steps=min(stage.max_steps, self.step_limit))
            problem = own or self.problem
            rom, errors, converged = descend(problem, rom, stage, rival, self.recipe.limits)
            own = reweighed(self.problem, rom)
            error = self.error(rom, own)
            history = (*(history + errors)[:-1], error)
            if error <= run.error:
                step = len(history) - 1
                run = replace(run, rom=rom, error=error, history=history, best_step=step)
            if error > stage.slack * rival:
                break
        return replace(run, converged=converged)


def least_error(runs: Sequence[Run]) -> float:
    """Return the error to beat."""
    return min((run.error for run in runs), default=np.inf)
