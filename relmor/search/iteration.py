"""One run of the iteration that TSIA, IFWHMORA and IRHMORA share, and when it stops.

This is the quick form of `relmor.iterate`. Its models are in pole-residue form, so that a Sylvester
equation takes one solve for each pair of poles.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from relmor.frequency.samples import Samples
from relmor.linalg.arrays import Array
from relmor.linalg.lyapunov import cross_controllability
from relmor.linalg.modal import Modal
from relmor.linalg.realization import Realization
from relmor.search.problem import NOISE, Problem

# Two runs are twins, bound for one fixed point, if their errors differ by less than these shares.
_TWIN_NORMS = 0.015
_TWIN_FUNCTIONS = 0.15  # as functions of frequency, which costs more to compare


class Criterion(ABC):
    """The error ``||W (H - Hr)||`` for one choice of the weight W."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @abstractmethod
    def weigh(self, samples: Samples, reduced: Array) -> Array:
        """Return ``W (H - Hr)`` at the nodes, given Hr there."""

    @abstractmethod
    def left_basis(self, rom: Modal) -> Array:
        """Return a basis for the columns of the Gramian block Q12."""

    def weight_poles(self, rom: Modal) -> Array:
        """Return the poles of W."""
        return np.zeros(0)

    @property
    def grid(self) -> Samples:
        """A fixed coarse rule, good enough to rank iterates."""
        return self.problem.grid

    @cached_property
    def round_off(self) -> float:
        """The error that rounding the plant's own response would cause."""
        return self.grid.rule.norm(self.weigh(self.grid, (1 + NOISE) * self.grid.stable))

    def error(self, rom: Modal) -> float:
        """Return the error of `rom` to about five digits, by a rule that resolves all its poles."""
        samples = self.problem.samples(5, self.weight_poles(rom), free=rom.every_term()[0])
        error = samples.rule.norm(self.weigh(samples, rom.response(samples.s)))
        return error if np.isfinite(error) else np.inf


class Stopping(NamedTuple):
    """When a run ends."""

    max_steps: int
    patience: int
    """The most steps in a row that neither lower the error nor halve the change."""
    tolerance: float
    """Converged once a step changes the error function by this share of its norm."""


@dataclass(frozen=True)
class Run:
    """The outcome of one start."""

    origin: str
    """Where the start came from, such as "random"."""
    rom: Modal
    """The best iterate, which need not be the last."""
    error: float = np.inf
    converged: bool = False
    history: tuple[float, ...] = ()
    """The error of the start and after each step."""
    best_step: int = 0
    before_descent: "Run | None" = None
    """Where the iteration ended, if a descent then went on from there."""
    last: Modal | None = None
    """The last iterate, if the run ended for lack of patience."""

    @property
    def steps(self) -> int:
        """The number of steps taken."""
        return len(self.history) - 1


def project(criterion: Criterion, rom: Modal) -> Modal:
    """Take steps 9 to 12 of Algorithm 1: project the plant with ``V = P12`` and ``W = Q12``."""
    model = criterion.problem.model
    V = _orthonormal(cross_controllability(model, rom))
    W = _independent(criterion.left_basis(rom))
    C = model.C
    if is_sampled := criterion.problem.stand_in.time.is_sampled:
        # Project the matrices in z, not those in s: that keeps the direct term.
        W = model.resolvent(np.ones(rom.order), W, transpose=True).real
        C = model.resolvent(np.ones(len(C)), C.T, transpose=True).real.T
    AB = np.linalg.solve(W.T @ V, W.T @ np.hstack([model.apply(V), model.B]))
    Ar = AB[:, : rom.order]
    Br = AB[:, rom.order :]
    Cr = C @ V
    if is_sampled:
        return Modal.of(Realization(Ar, Br, Cr - Cr @ Ar), C @ model.B - Cr @ Br)
    return Modal.of(Realization(Ar, Br, Cr))


def _iterates(criterion: Criterion, rom: Modal) -> Iterator[tuple[Modal, bool, float, float]]:
    """Yield the start and each iterate, with unstable poles mirrored, until a step breaks down."""
    grid = criterion.grid
    previous = None
    with suppress(np.linalg.LinAlgError):
        while True:
            criterion.problem.stop_if_cancelled()
            was_mirrored = not rom.is_stable
            rom = rom.mirrored()
            residual = criterion.weigh(grid, rom.response(grid.s))
            error = grid.rule.norm(residual)
            if not (np.isfinite(error) and rom.is_stable):
                return
            change = np.inf if previous is None else grid.rule.norm(residual - previous)
            yield rom, was_mirrored, error, change
            rom = project(criterion, rom)
            previous = residual


@np.errstate(all="ignore")
def run_from(
    criterion: Criterion, origin: str, start: Modal, stopping: Stopping, known: Sequence[Run] = ()
) -> Run:
    """Iterate from `start` until `stopping` says so, and return the best iterate.

    A run that becomes the twin of a `known` one ends as that did.
    """
    roms: list[Modal] = []
    history: list[float] = []
    converged = False
    last = None
    last_progress = 0
    least_change = np.inf
    iterates = islice(_iterates(criterion, start), stopping.max_steps + 1)
    for step, (rom, was_mirrored, error, change) in enumerate(iterates):
        is_better = error < (1 - stopping.tolerance / 10) * min(history, default=np.inf)
        if is_better or change < least_change / 2:
            last_progress = step
            least_change = change
        roms.append(rom)
        history.append(error)
        if step and (twin := twin_of(criterion, known, rom, error)):
            return replace(twin, origin=origin, history=(*history,), best_step=step)
        is_exact = error <= criterion.round_off
        if is_exact or change <= stopping.tolerance * error + criterion.round_off:
            converged = is_exact or not was_mirrored  # a mirrored model is no fixed point
            break
        if step - last_progress >= stopping.patience:
            last = rom
            break
    if not roms:
        return Run(origin, start)
    best = int(np.argmin(history))
    error = criterion.error(roms[best])  # the coarse grid can miss a sharp peak
    return Run(origin, roms[best], error, converged, (*history,), best, last=last)


def twin_of(criterion: Criterion, known: Sequence[Run], rom: Modal, error: float) -> Run | None:
    """Return the known run whose iteration ended with nearly the error function of `rom`."""

    def gap(run: Run) -> float:
        return abs((run.before_descent or run).error / error - 1)

    if not (near := [run for run in known if gap(run) < _TWIN_NORMS]):
        return None
    # Of several runs that ended at one point, only the first was followed by a descent.
    twin = min(near, key=lambda run: (not run.before_descent, gap(run)))
    grid = criterion.grid
    models = (rom, (twin.before_descent or twin).rom)
    ours, theirs = (criterion.weigh(grid, model.response(grid.s)) for model in models)
    return twin if grid.rule.norm(ours - theirs) < _TWIN_FUNCTIONS * error else None


def _orthonormal(X: Array) -> Array:
    reflectors, scales, *_ = la.lapack.dgeqrf(X, lwork=32 * X.shape[1], overwrite_a=True)
    return la.lapack.dorgqr(reflectors, scales, lwork=32 * X.shape[1], overwrite_a=True)[0]


def _independent(X: Array) -> Array:
    """Return a well-conditioned basis for X: its L factor, which costs a quarter of a Q factor."""
    L, pivots, _ = la.lapack.dgetrf(X, overwrite_a=True)
    size = X.shape[1]
    L[:size] = np.where(np.tri(size, k=-1, dtype=bool), L[:size], np.eye(size))
    return la.lapack.dlaswp(L, pivots, inc=-1, overwrite_a=True)
