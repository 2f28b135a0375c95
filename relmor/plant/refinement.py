"""The stand-ins of one plant, from rough to exact: computed on demand, once."""

import itertools
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.linalg as la

from relmor.linalg.arrays import Array, dense
from relmor.linalg.decomposition import fastest_rate
from relmor.linalg.realization import Realization
from relmor.linalg.triangular import Triangular
from relmor.plant.direct import Check, DirectSolver
from relmor.plant.discrete import (
    discrepancy_on_circle,
    filter_stand_in,
    in_half_plane,
    missed_on_circle,
    sampled,
)
from relmor.plant.splitting import split
from relmor.plant.stand_in import Discrepancy, StandIn, diagonalised
from relmor.plant.surrogate import surrogates
from relmor.systems.system import System

LARGEST_SMALL_ORDER = 400
"""Up to here, a dense decomposition is as quick as a surrogate."""
_LARGEST_MEASURED_DENSELY = 1500  # a Schur form of this order takes seconds
_LARGEST_FALLBACK = 3000  # and of this order up to a minute, which is better than a poor surrogate
_GOOD_SURROGATE = 1e-8  # its relative error; a Schur form would hardly do better


class _Memo:
    """An iterable that runs its generator only as far as needed, and once for all threads."""

    def __init__(self, generate: Callable[[], Iterator[StandIn]]) -> None:
        self._generate = generate
        self._lock = threading.Lock()
        self._source = generate()
        self._seen: list[StandIn] = []

    def __iter__(self) -> Iterator[StandIn]:
        index = 0
        while stand_in := self._item(index):
            yield stand_in
            index += 1

    def _item(self, index: int) -> StandIn | None:
        with self._lock:
            try:
                self._seen += itertools.islice(self._source, max(index + 1 - len(self._seen), 0))
            except BaseException:
                # An interrupted generator would look finished to the next caller.
                self._source = self._generate()
                self._seen = []
                raise
            return self._seen[index] if index < len(self._seen) else None


def stand_ins(plant: System, solver: str = "auto", order: int = 0) -> Iterator[StandIn]:
    """Yield ever more accurate stand-ins for `plant`, fit for a reduction to `order` states.

    The sequence never depends on what was asked before, so neither does any result.
    """
    if plant.taps is not None:
        yield filter_stand_in(plant, order)
    elif plant.dt:
        yield from (_sampled(plant, each) for each in _continuous(_mapped(plant)[0], solver))
    else:
        yield from _continuous(plant, solver)


def stand_in_for(
    plant: System, accuracy: float | Callable[[StandIn], bool], solver: str = "auto", order: int = 0
) -> StandIn:
    """Return the first stand-in that is accurate enough, or else the best there is.

    `accuracy` is a share of the stable part's H2 norm, or a test of the caller's own.
    """
    for stand_in in stand_ins(plant, solver, order):
        if accuracy(stand_in) if callable(accuracy) else stand_in.is_within(accuracy):
            break
    return stand_in


def exact_stand_in(model: System, order: int | None = None) -> StandIn:
    """Return the most accurate stand-in of a small model; by default with all a filter's states.

    Raises
    ------
    RelmorError
        If no decomposition agrees with the model.
    """
    if model.taps is not None:
        return filter_stand_in(model, model.order if order is None else order)
    return _sampled(model, _decomposed(_mapped(model)[0])) if model.dt else _decomposed(model)


def missed_by(stand_in: StandIn, model: System, omega: Array) -> Array:
    """Return the response of `model` as given, less that of its stand-in, by direct solves."""
    if not model.size:
        return np.zeros((len(omega), *model.D.shape))
    if model.dt:
        return missed_on_circle(stand_in, model, omega)
    return stand_in.missed(1j * omega, *direct_solver(model).sample(1j * omega))


def discrepancy_of(stand_in: StandIn, model: System) -> Discrepancy | None:
    """Return all that is known of the stand-in's distance from `model`; None for an FIR filter."""
    own = stand_in.discrepancy
    # A sampled model's own discrepancy is from its map to the half plane, which may be spoilt.
    if not (own and model.dt and model.size) or stand_in.is_surrogate:
        return own
    return stand_in.cache.once("whole", lambda: own.plus(discrepancy_on_circle(stand_in, model)))


def _mapped(plant: System) -> tuple[System, Realization | None]:
    return plant.cache.once("mapped", lambda: in_half_plane(plant))


def _sampled(plant: System, mapped: StandIn) -> StandIn:
    return plant.cache.once(mapped, lambda: sampled(mapped, plant.dt, _mapped(plant)[1]))


def _continuous(plant: System, solver: str) -> Iterator[StandIn]:
    def memo(generate: Callable[..., Iterator[StandIn]], *arguments: object) -> _Memo:
        return plant.cache.once(generate, lambda: _Memo(partial(generate, *arguments)))

    if solver != "dense" and (solver != "auto" or plant.order > LARGEST_SMALL_ORDER):
        for surrogate in memo(surrogates, plant.pencil, direct_solver(plant)):
            yield surrogate
        may_fall_back = solver == "auto" and plant.order <= _LARGEST_FALLBACK
        if not may_fall_back or surrogate.is_within(_GOOD_SURROGATE):
            return
    yield from memo(_decompositions, plant)


def measuring_solver(plant: System) -> str:
    """Return the solver for measuring errors.

    A surrogate can miss a very weak resonance, so do without one where that is affordable, unless
    the plant has no resonances.
    """
    if plant.order > _LARGEST_MEASURED_DENSELY:
        return "auto"
    if plant.order <= LARGEST_SMALL_ORDER:
        return "dense"
    return "auto" if plant.cache.once("real poles", lambda: _has_real_poles(plant)) else "dense"


def _has_real_poles(plant: System) -> bool:
    """Say whether A is symmetric and E positive definite, as in a diffusion model."""
    A = plant.A
    E = plant.E
    if plant.size != plant.order or (A != A.T).sum():
        return False
    return E is None or not ((E != E.T).sum() or la.lapack.dpotrf(dense(E))[1])


def _decomposed(model: System) -> StandIn:
    """Decompose a small model, and compare the result with the model as given."""

    def decompose() -> StandIn:
        pencil = model.pencil
        solver = direct_solver(model)
        system = pencil.realization()
        check = Check(solver, pencil.D, fastest_rate(system))
        parts = split(system, check, None if model.E is None else pencil.solve_realized)
        exact = StandIn(**vars(parts), D=pencil.D, model=Triangular(parts.stable))
        points = check.points(exact.singularities)
        return exact.compared(points, exact.missed(points, *solver.sample(points)))

    return model.cache.once("decomposed", decompose)


def direct_solver(model: System) -> DirectSolver:
    """Return what samples the strictly proper part of `model` from its own matrices."""
    A, E, B, C, _ = model.pencil.matrices
    return model.cache.once("direct solver", lambda: DirectSolver(A, B, C, E))


def _decompositions(plant: System) -> Iterator[StandIn]:
    exact = _decomposed(plant)
    if exact.poles.size <= _LARGEST_FALLBACK and (modal := diagonalised(exact.stable)):
        rule = exact.check_rule()
        stable = exact.model.response(1j * rule.omega)
        response = stable + exact.kept_model.response(1j * rule.omega)
        error = Discrepancy(rule, response, (stable - modal.response(1j * rule.omega),))
        assert exact.discrepancy
        yield replace(exact, model=modal, discrepancy=error.plus(exact.discrepancy))
    yield exact
