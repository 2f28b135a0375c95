"""The limits on a fit to samples, against finite differences."""

import numpy as np
import pytest

from relmor.linalg.modal import Modal
from relmor.measured.problem import Limits, MeasuredProblem
from relmor.optimal.constraints import STIFFNESS
from relmor.optimal.tangent import Tangent
from relmor.systems.frequency_data import FrequencyData


@pytest.mark.parametrize("shape", [(1, 1), (2, 3)])
def test_the_slope_of_the_penalty(shape):
    rng, omega = np.random.default_rng(0), np.geomspace(1, 10, 20)
    values = rng.standard_normal(shape) / (1j * omega + 2)[:, None, None]
    problem = MeasuredProblem.of(FrequencyData(omega, values), None, 1e-6)
    limits = Limits(problem, problem.guarded)
    # Too slow, and too sharp below, between and above the samples.
    poles = np.array([-1e-4, -0.01 + 0.4j, -0.02 + 3j, -0.5 + 25j])
    rom = Modal(poles, rng.standard_normal((shape[0], 4)) + 0j, rng.standard_normal((4, shape[1])))

    def error(model):
        return limits.samples.stable - model.response(limits.samples.s)

    tangent = Tangent(rom, True)
    excess, rows = limits.linearised(tangent, error(rom))
    step, X = rng.standard_normal(len(tangent.rows)), np.zeros((7 + shape[0], 7 + shape[1]))
    X[tangent.rows, tangent.columns] = step
    ahead, behind = (Modal.of(*tangent.matrices(length * X)) for length in (1e-9, -1e-9))
    fall = limits.penalty(behind, error(behind)) - limits.penalty(ahead, error(ahead))
    assert fall / 2e-9 == pytest.approx(2 * STIFFNESS * excess @ rows @ step, rel=1e-4)
