"""One reduction to a given order: choose a reference, run the method, and account for it all."""

from dataclasses import replace

import numpy as np

from relmor.analysis.ladder import LARGEST_SMALL_ORDER, references
from relmor.analysis.reference import Reference
from relmor.errors import RelmorError
from relmor.linalg.realization import Realization
from relmor.linalg.triangular import Triangular
from relmor.methods import bt
from relmor.methods.catalogue import METHODS, Method
from relmor.methods.irhmora import Multiplicative
from relmor.methods.tsia import Additive
from relmor.models.system import System
from relmor.reduction.result import Attempt, Reduction
from relmor.search.iteration import Criterion, Stopping, iterate
from relmor.search.options import Options
from relmor.search.problem import Problem
from relmor.search.runs import Outcome
from relmor.search.starts import starts

# The reference's own estimated error, as a share of the reduced model's. It moves a minimum's
# value only to second order, but a truncation's to first.
_ACCURACY_OF_SEARCH, _ACCURACY_OF_TRUNCATION = 1e-2, 2e-3
_PILOT_SLACK = 4
_PILOT = Stopping(max_steps=8, patience=8, tolerance=0.1)
_ROUND_OFF_LEVEL = 1e-9


def reduce_to_order(
    plant: System, order: int, name: str, eps: float, solver: str, options: Options
) -> Reduction:
    """Run a method on the first reference of the plant whose own error is negligible."""
    method = METHODS[name]
    # The paper divides from the left, which takes a square or wide plant.
    transpose = method.is_relative and plant.outputs > plant.inputs and options.weight is None
    if transpose and options.initial:
        flipped = options.initial.pencil.realization().transposed()
        options = replace(options, initial=System(*flipped))
    criterion = Multiplicative if method.is_relative else Additive
    accuracy = _ACCURACY_OF_SEARCH if method.is_iterative else _ACCURACY_OF_TRUNCATION
    direct = plant.pencil if solver == "direct" else None

    def attempt(reference: Reference, is_last: bool) -> Reduction | None:
        problem = Problem(reference, eps, direct)
        yardstick = criterion(problem.transposed() if transpose else problem)
        doubt = reference.error(eps if method.is_relative else None)
        if not reference.is_surrogate and not method.is_iterative:
            doubt = 0.0  # balancing uses the exact Schur form
        free = order - reference.parts.kept.order
        if doubt and not is_last and not doubt <= accuracy * _pilot(yardstick, free):
            return None
        outcome = _solve(method, yardstick.problem, free, options)
        is_sound = not doubt or doubt <= _PILOT_SLACK * accuracy * _error(yardstick, outcome.rom)
        if not (is_sound or is_last):
            return None
        is_sound = is_sound or doubt <= _ROUND_OFF_LEVEL * _error(yardstick, outcome.rom.leading(0))
        stable = outcome.rom.transposed() if transpose else outcome.rom
        rom = System(*stable.plus(reference.parts.kept), reference.D, name=plant.name)
        shortfalls = _shortfalls(method, outcome, None if is_sound else doubt)
        notes = (*shortfalls, *_notes(plant, reference, rom.order, order))
        history = outcome.best.history if outcome.best else ()
        attempts = (Attempt(r.origin, r.error, r.converged, r.history) for r in outcome.runs)
        return Reduction(plant, rom, name, order, eps, not shortfalls, history, (*attempts,), notes)

    for reference in references(plant, "auto" if direct else solver):
        if result := attempt(reference, is_last=False):
            return result
    result = attempt(reference, is_last=True)
    assert result
    return result


def _pilot(criterion: Criterion, order: int) -> float:
    """Return a quick upper bound on the error at `order`; zero if the reference is too small."""
    problem = replace(criterion.problem, direct=None)
    if order >= len(problem.reference.poles):
        return 0.0
    origin, start = next(starts(problem, max(order, 1), 0))
    return iterate(type(criterion)(problem), origin, start, _PILOT).error


def _solve(method: Method, problem: Problem, order: int, options: Options) -> Outcome:
    stable, kept = problem.reference.parts[:2]
    if order < 0:
        raise RelmorError(
            f"the order must be at least {kept.order}, to keep the poles that are not stable"
        )
    if problem.direct and kept.order:
        raise RelmorError("the solver 'direct' needs a stable plant")
    if not order or not stable.order:
        return Outcome(stable.leading(0))
    if stable.order <= max(LARGEST_SMALL_ORDER, 4 * order):
        # No iteration can find poles that are not there; what is there needs no reducing.
        minimal = bt.truncate(bt.balanced(problem)[0], stable.order)
        if minimal.order <= order and (method.is_iterative or not minimal.order):
            return Outcome(minimal)
    return method.solve(problem, order, options)


def _error(criterion: Criterion, rom: Realization) -> float:
    grid = criterion.grid
    with np.errstate(all="ignore"):
        return grid.rule.norm(criterion.weigh(grid, Triangular(rom).response(grid.s)))


def _shortfalls(method: Method, outcome: Outcome, doubt: float | None) -> list[str]:
    shortfalls = []
    if outcome.best and not outcome.best.converged:
        shortfalls.append(
            f"{method.label} did not converge in {outcome.best.steps} steps; "
            "this is its best stable iterate"
        )
    if doubt:
        shortfalls.append(
            f"the best surrogate of the plant may be off by {doubt:.1g}, which is not small beside "
            "the reduced model's error; try the solver 'dense'"
        )
    return shortfalls


def _notes(plant: System, reference: Reference, order: int, requested: int) -> list[str]:
    notes, parts = [], reference.parts
    if parts.kept.order:
        notes.append(f"kept exactly: {parts.kept.order} pole(s) unstable or on the imaginary axis")
    if parts.hidden and not reference.is_surrogate:
        notes.append(f"removed: {parts.hidden} pole(s) not stable, but hidden from input or output")
    if order < requested:
        notes.append(f"the order is {order}, not {requested}: further states are round-off")
    if reference.is_surrogate:
        notes.append(
            f"stability was judged on a surrogate with {reference.whole.order} of the "
            f"{plant.order:,} states; poles that input or output hardly reach are assumed stable"
        )
    return notes
