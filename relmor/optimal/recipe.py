"""The steps of `optimal`'s search: starts, scouts, exchanges, a run-off and a finish."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from relmor.errors import RelmorError
from relmor.linalg.modal import Modal
from relmor.optimal import tuning
from relmor.optimal.constraints import Constraints
from relmor.optimal.descent import Stage, descend
from relmor.optimal.gradient import Point
from relmor.optimal.weighted_starts import Truncation
from relmor.paper import bst, bt
from relmor.paper.irhmora import Multiplicative
from relmor.parallel.workers import Workers
from relmor.search.exchange import gently_exchanged
from relmor.search.iteration import Run, Stopping, run_from
from relmor.search.options import Options
from relmor.search.problem import Problem
from relmor.search.runs import Budget, Outcome, Start, best_run, search, usual_starts, workers_for

_UNFITTED = ("dominant poles", "dominant zeros", "random")


@dataclass(frozen=True)
class Recipe:
    """The search for an H2 error with a band or a matched gain. Other objectives vary its steps.

    A worker's job is a step that makes a `Run`, such as `scout`, and that step's arguments.
    """

    problem: Problem
    order: int
    step_limit: int
    limits = Constraints
    moves_few_poles = True

    def __call__(self, step: Callable[..., Run], *arguments: Any) -> Run:
        with np.errstate(all="ignore"):
            return step(self, *arguments)

    @property
    def stages(self) -> tuning.Stages:
        """The descents to make."""
        return tuning.CONSTRAINED_H2

    def solve(self, options: Options) -> Outcome:
        """Return the best model that the search finds."""
        with self.workers(options) as workers:
            scout = partial(workers.submit, type(self).scout)
            first = [scout(origin, rom, []) for origin, rom in self.starts(options)]
            runs = search(workers, first, self.exchange, self.budget(options), options, scout)
            return Outcome.of(self.winner(workers, runs, options), runs)

    def workers(self, options: Options) -> Workers[Run]:
        """Return those of one search."""
        return workers_for(self, self.problem, self.order, options)

    def starts(self, options: Options) -> list[Start]:
        """Return the first models. Weighted truncations lead to more minima than random ones."""
        usual = usual_starts(self.problem, self.order, options, None if options.starts else 2)
        starts = [("earlier", rom) for rom in options.earlier]
        if not options.initial:
            starts += self.truncations()
            starts += [("weighted", rom) for rom in self.weighted_starts() if rom]
        return [*starts, *usual]

    def truncations(self) -> list[Start]:
        """Return BST and BT."""
        return [*filter(None, [self.truncated("bst", bst.solve), self.truncated("bt", bt.solve)])]

    def truncated(self, origin: str, method: Callable[..., Outcome]) -> Start | None:
        """Return the result of a balanced truncation as a start, if it exists at this order."""
        with suppress(RelmorError, np.linalg.LinAlgError):
            rom, constant, *_ = method(self.to_truncate, self.order, Options())
            return (origin, Modal.of(rom, constant)) if rom.order == self.order else None
        return None

    def weighted_starts(self) -> list[Modal | None]:
        """Return the truncations whose weights suit the objective."""
        truncation = self.truncation
        return truncation.in_band() or [truncation(truncation.h2_emphasis)]

    def exchange(self, rom: Modal, rng: np.random.Generator) -> Modal:
        """Propose the next start, given the best model so far."""
        fresh = rng.random() < tuning.TRUNCATED_EXCHANGES and self.random_truncation(rng)
        return fresh or self.with_poles_moved(rom, rng)

    def random_truncation(self, rng: np.random.Generator) -> Modal | None:
        """Return a truncation with a random weight."""
        return self.truncation(*self.truncation.random_weight(rng))

    def with_poles_moved(self, rom: Modal, rng: np.random.Generator) -> Modal:
        """Return `rom` with a few poles where its error is large."""
        return gently_exchanged(self.problem.grid, rom, rng)

    def budget(self, options: Options) -> Budget:
        """Go on while exchanges keep finding better models, unless their number is given."""
        objective, round_off = self.problem.objective, self.problem.round_off
        if options.exchanges is not None:
            return Budget(round_off, options.exchanges, None, tuning.LEAST_GAIN)
        # Elsewhere the scouts stop too far from their minima to show that two are the same.
        confirms = objective.is_plain or objective.is_discrete
        scaled = (confirms and self.moves_few_poles) * self.order // tuning.STATES_PER_PATIENCE
        patience = options.exchange_count(max(tuning.PATIENCE, scaled))
        most, poor = tuning.MOST_OVER_PATIENCE * patience, tuning.POOR[objective.norm]
        return Budget(round_off, most, patience, tuning.LEAST_GAIN, confirms, poor)

    def scout(self, origin: str, start: Modal, known: Sequence[Run]) -> Run:
        """Descend for as long as there is hope; a start far from any minimum is iterated first."""
        rom = self.iterated(origin, start.mirrored()).rom if origin in _UNFITTED else start
        rom = rom.damped(Constraints(self.problem, self.problem.grid).least_damping)
        return self.descended(
            Run(origin, rom), self.stages.scout, least_error(known), tuning.SCOUT_CUTOFFS
        )

    def winner(self, workers: Workers[Run], runs: Sequence[Run], options: Options) -> Run:
        """Return the best of `runs`, converged."""
        finalists = self.run_offs(workers, runs, options)
        return self(type(self).refined, best_run(finalists, tie=0), self.stages.finish)

    def run_offs(self, workers: Workers[Run], runs: Sequence[Run], options: Options) -> list[Run]:
        """Let the finalists descend further."""
        step, stages, least = type(self).refined, self.stages.run_off, least_error(runs)
        return workers.map((step, run, stages, least) for run in self.finalists(runs))

    def finalists(self, runs: Sequence[Run]) -> list[Run]:
        """Return the runs that may yet win."""
        return distinct_leaders(runs, tuning.FINALISTS, tuning.FINALIST_WITHIN, tuning.SAME_RUN)

    def refined(self, run: Run, stages: Sequence[Stage], rival: float = np.inf) -> Run:
        """Return a finalist after these stages."""
        return self.descended(run, stages, rival)

    def descended(
        self, run: Run, stages: Sequence[Stage], rival: float, cutoffs: Sequence[float] = (np.inf,)
    ) -> Run:
        """Return `run` after the stages, or as it was if they gained nothing."""
        rom, history, converged = run.rom, run.history[: run.best_step + 1], False
        for number, stage in enumerate(stages):
            stage = stage._replace(max_steps=min(stage.max_steps, self.step_limit))
            rom, errors, converged = descend(self.problem_for(rom), rom, stage, rival, self.limits)
            history = (*(history + errors)[:-1], error := self.error(rom))
            if error <= run.error:
                step = len(history) - 1
                run = replace(run, rom=rom, error=error, history=history, best_step=step)
            if error > cutoffs[min(number, len(cutoffs) - 1)] * rival:
                break
        return replace(run, converged=converged)

    def problem_for(self, rom: Modal) -> Problem:
        """Return the problem on which a stage descends from `rom`."""
        return self.problem

    def error(self, rom: Modal) -> float:
        """Return the objective's value, times the factor by which it penalises any excess."""
        try:
            constraints = self.limits(self.problem, self.problem.samples_for(rom))
            point = Point(rom, constraints, self.problem.objective.power)
        except np.linalg.LinAlgError:
            return np.inf
        # Beyond a large penalty, only the order of the runs matters.
        penalty = min(point.penalty, 10 + np.log1p(point.penalty))
        return float(point.error * np.exp(penalty)) if point.score < np.inf else np.inf

    def iterated(self, origin: str, start: Modal, known: Sequence[Run] = ()) -> Run:
        """Run IRHMORA to a loose tolerance, since a descent follows."""
        stopping = Stopping(self.step_limit, patience=10, tolerance=1e-2)
        return run_from(self.criterion, origin, start, stopping, known)

    @cached_property
    def criterion(self) -> Multiplicative:
        """What IRHMORA aims at."""
        return Multiplicative(self.problem.plain())

    @cached_property
    def to_truncate(self) -> Problem:
        """The problem whose truncations are starts."""
        return self.problem

    @cached_property
    def truncation(self) -> Truncation:
        """The plant, ready for weighted truncations."""
        return Truncation(self.to_truncate, self.order)


def least_error(runs: Sequence[Run]) -> float:
    """Return the error to beat."""
    return min((run.error for run in runs), default=np.inf)


def distinct_leaders(runs: Sequence[Run], count: int, within: float, same: float) -> list[Run]:
    """Return the best few runs whose errors differ by more than the share `same`."""
    first, *others = sorted(runs, key=lambda run: run.error)
    leaders = [first]
    for run in others:
        if (1 + same) * leaders[-1].error < run.error < within * first.error:
            leaders.append(run)
    return leaders[:count]
