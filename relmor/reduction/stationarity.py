"""How nearly any reduced model meets the optimality conditions, for a plant of any size."""

import numpy as np

from relmor.analysis.gradient import Linearisation
from relmor.analysis.ladder import references
from relmor.analysis.measure import exact_reference
from relmor.linalg.modal import Modal
from relmor.linalg.threads import blas_threads
from relmor.methods.irhmora import Multiplicative
from relmor.models.system import System
from relmor.search.problem import Problem

_ACCURACY = 1e-4


def stationarity(plant: System, rom: System, eps: float) -> float:
    """Return `Linearisation.stationarity`, on a reference too accurate to disturb it."""
    modal = Modal.of(exact_reference(rom).parts.stable)
    if not modal.order:
        return 0.0
    is_tall = plant.outputs > plant.inputs
    modal = modal.transposed() if is_tall else modal
    with blas_threads(plant.order, "auto"), np.errstate(all="ignore"):
        for reference in references(plant):
            problem = Problem(reference, eps)
            criterion = Multiplicative(problem.transposed() if is_tall else problem)
            if reference.error(eps) <= _ACCURACY * criterion.error(modal):
                break
        linear = Linearisation(modal, criterion.samples_for(modal))
        return linear.stationarity() if linear.error > criterion.round_off else 0.0
