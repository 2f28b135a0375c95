"""How well each order can do, and how near to a minimum any reduced model is."""

from contextlib import suppress
from functools import cache

import numpy as np

from relmor.errors import RelmorError
from relmor.frequency.objective import Objective
from relmor.frequency.relative import Floor
from relmor.linalg.modal import Modal
from relmor.optimal.constraints import Constraints
from relmor.optimal.gradient import Linearisation, Point
from relmor.paper.bst import peak_bound, stochastically_balanced
from relmor.paper.bt import hankel_balanced
from relmor.parallel.threads import blas_threads
from relmor.plant.discrete import MOST_TAPS_BALANCED
from relmor.plant.gain import choose_eps
from relmor.plant.refinement import exact_stand_in, stand_in_for
from relmor.plant.stand_in import StandIn
from relmor.search.problem import Problem
from relmor.systems.system import System

_ACCURACY_OF_VALUES = 1e-6
_ACCURACY_OF_LIMIT = 1e-2
_ACCURACY_OF_SLOPE = 1e-4


def singular_values(plant: System, eps: float | None = None) -> tuple[list[float], list[float]]:
    """Return the Hankel and the stochastic singular values of the plant's stable part.

    There are no stochastic ones if the plant has a zero on the imaginary axis.
    """
    with blas_threads(plant.order, "auto"):
        stand_in = stand_in_for(plant, _ACCURACY_OF_VALUES, order=1)
        hankel = []
        stochastic = []
        if stand_in.stable.order:
            problem = Problem(stand_in, choose_eps(plant, eps), Objective(dt=plant.dt)).wide()
            hankel = hankel_balanced(problem)[1].tolist()
            with suppress(RelmorError):
                stochastic = stochastically_balanced(problem)[1].tolist()
    return hankel, stochastic


def lower_limit(plant: System, order: int, eps: float) -> float | None:
    """Return the peak relative error that no model of this order can beat, if it is known."""
    if plant.taps is not None and len(plant.taps) > MOST_TAPS_BALANCED:
        return None
    plant = Floor.scales_of(eps).applied(plant)
    objective = Objective("hinf", dt=plant.dt)

    def limit(stand_in: StandIn) -> float | None:
        if not stand_in.stable.order:
            return 0.0
        if stand_in.error(eps, objective) > _ACCURACY_OF_LIMIT:
            return None
        free = max(order - stand_in.kept_poles.size, 0)
        return peak_bound(Problem(stand_in, eps, objective), free)

    def is_enough(stand_in: StandIn) -> bool:
        return stand_in.error(eps, objective) <= _ACCURACY_OF_LIMIT * (limit(stand_in) or 0)

    with blas_threads(plant.order, "auto"), suppress(RelmorError, np.linalg.LinAlgError):
        return limit(stand_in_for(plant, is_enough, order=order))
    return None


def stationarity(plant: System, rom: System, eps: float) -> float:
    """Return `Linearisation.stationarity` in H2, on a stand-in too accurate to disturb it."""
    plant, rom = map(Floor.scales_of(eps).applied, (plant, rom))
    reduced = exact_stand_in(rom)
    objective = Objective(dt=plant.dt)
    if not reduced.stable.order:
        return 0.0

    @cache
    def point(stand_in: StandIn) -> Point:
        problem = Problem(stand_in, eps, objective).wide()
        modal = Modal.of(reduced.stable, (reduced.D - stand_in.D) * bool(plant.dt))
        modal = modal if problem.stand_in is stand_in else modal.transposed()
        return Point(modal, Constraints(problem, problem.samples_for(modal)))

    def is_enough(stand_in: StandIn) -> bool:
        return stand_in.error(eps, objective) <= _ACCURACY_OF_SLOPE * point(stand_in).error

    with blas_threads(plant.order, "auto"), np.errstate(all="ignore"):
        best = point(stand_in_for(plant, is_enough))
        is_round_off = not best.error > best.constraints.problem.round_off
        return 0.0 if is_round_off else Linearisation(best).stationarity()
