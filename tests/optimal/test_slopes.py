"""The slope of every merit, against finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from plants import random_plant

from relmor.frequency.objective import Objective
from relmor.linalg.modal import Modal
from relmor.linalg.time_base import s_of
from relmor.optimal.constraints import Constraints
from relmor.optimal.gradient import Linearisation, Point
from relmor.optimal.tangent import Scaling, Tangent
from relmor.plant.refinement import exact_stand_in
from relmor.search.problem import Problem
from relmor.systems.system import System

SHAPES = {"SISO": (1, 1, 6), "square": (2, 2, 15), "wide": (2, 3, 15), "many inputs": (2, 12, 4)}
MERITS = {
    "H2": (Objective(), 2),
    "by the plant": (Objective(), 2),
    "peak": (Objective("hinf"), 16),
    "band": (Objective(band=(1, 10)), 2),
    "floor and free D": (Objective(dt=1), 2),
    "peak with a floor": (Objective("hinf", dt=1), 8),
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", MERITS)
@pytest.mark.parametrize("shape", SHAPES)
def test_the_slope_matches_finite_differences(shape, name, seed):
    (outputs, inputs, order), (objective, power) = SHAPES[shape], MERITS[name]
    rng = np.random.default_rng(seed)
    plant = random_plant(seed, 20, inputs, outputs, D=rng.standard_normal((outputs, inputs)))
    rom = Modal.of(random_plant(seed + 20, order, inputs, outputs).pencil.realization())
    problem = Problem(exact_stand_in(plant), 0.3, objective)
    samples = replace(problem.samples_for(rom), by_plant=name == "by the plant")
    linear = Linearisation(Point(rom, Constraints(problem, samples), power))
    step = 1e-6 * rng.standard_normal(len(linear.slope))
    ahead, behind = (linear.gain(linear.moved(x)) for x in (step, -step))
    exact = 1e-5 if power == 2 else 1e-3  # a p-norm's slope skips the nodes that hardly count
    assert (ahead - behind) / 4 == pytest.approx(linear.slope @ step, rel=exact)


@pytest.mark.parametrize("z", [1 - 1e-12, -1 + 1e-12])
def test_a_sampled_models_pole_may_not_run_to_either_end_of_the_circle(z):
    plant = System(np.diag([0.5, -0.9]), np.ones((2, 1)), np.ones((1, 2)), dt=1)
    problem = Problem(exact_stand_in(plant), 0.1, Objective("hinf", dt=1))
    constraints, ones = Constraints(problem, problem.grid), np.ones((1, 1))

    def penalty(pole):
        return constraints.penalty(
            Modal(s_of(np.array([pole + 0j])), ones, ones), problem.grid.stable
        )

    assert penalty(0.5) == penalty(-0.99) == 0
    assert penalty(z) > 100


@pytest.mark.parametrize("has_free_feedthrough", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_steps_length_is_that_of_the_shortest_change_with_its_effect(shape, has_free_feedthrough):
    (outputs, inputs, order), rng = SHAPES[shape], np.random.default_rng(0)
    rom = Modal.of(random_plant(1, order, inputs, outputs).pencil.realization())
    tangent = Tangent(rom, has_free_feedthrough)
    lengths = rng.uniform(0.5, 2, (order + outputs, order + inputs))
    scaling = Scaling(tangent, lengths)
    step = np.zeros(len(tangent.rows))
    step[: tangent.size] = busy = rng.standard_normal(tangent.size)
    plain = np.zeros_like(lengths)
    plain[tangent.rows, tangent.columns] = scaling.scale * step
    spread = scaling.spread(step)
    factors = tangent.factors(1j * np.geomspace(0.1, 100, 9), np.tile(np.eye(outputs), (9, 1, 1)))
    assert tangent.change(*factors, spread) == pytest.approx(tangent.change(*factors, plain))
    assert busy @ scaling.metric @ busy == pytest.approx(((lengths * spread) ** 2).sum())
    assert busy @ scaling.metric @ busy < busy @ busy
