import control
import numpy as np
import pytest

from relmor.analysis.norms import relative_error
from relmor.errors import RelmorError
from relmor.paper.optimality import MultiplicativeError, relative_gap
from relmor.paper.printed import finite_differences, fixed_point, random_pair
from relmor.reduction.values import stationarity
from relmor.systems.system import System

each_pair = pytest.mark.parametrize(
    ("plant", "rom"),
    [random_pair(seed, 6 + seed, 2 + seed % 3, 2 + seed % 2) for seed in range(6)],
)


@each_pair
def test_the_samples_tell_the_two_products_of_d_apart(plant, rom):
    assert relative_gap(plant.D @ plant.D.T, rom.D.T @ rom.D) > 0.01


@each_pair
def test_realisation_is_the_multiplicative_error(plant, rom):
    omega = np.geomspace(0.1, 100, 7)
    H, Hr = plant.response(omega), rom.response(omega)
    realised = System(*MultiplicativeError(plant, rom).realization).response(omega)
    assert relative_gap(realised, np.linalg.solve(Hr, H - Hr)) < 1e-12


@each_pair
def test_trace_formula_gives_the_h2_norm(plant, rom):
    norm = np.sqrt(MultiplicativeError(plant, rom).squared_norm)
    H, Hr = plant.to_control(), rom.to_control()
    product = Hr**-1 * (H - Hr)
    assert norm == pytest.approx(control.norm(product, 2), rel=1e-9)
    assert norm == pytest.approx(relative_error(plant, rom).value, rel=1e-5)


@each_pair
def test_proposition(plant, rom):
    assert MultiplicativeError(plant, rom).proposition_residual() < 1e-12


@each_pair
def test_conditions_are_half_the_gradient(plant, rom):
    conditions = MultiplicativeError(plant, rom).conditions()
    assert max(map(relative_gap, conditions, finite_differences(plant, rom))) < 1e-8


@pytest.mark.parametrize("seed", range(6))
def test_deviations_are_what_a_fixed_point_leaves(seed):
    plant, start = random_pair(seed)
    error = MultiplicativeError(plant, fixed_point(plant, start))
    assert max(map(relative_gap, error.deviations(), error.conditions())) < 1e-8
    assert min(error.residuals()) > 1e-5


@pytest.mark.parametrize("order", [2, 6])
@pytest.mark.parametrize("channels", [1, 2])
def test_an_error_that_one_step_would_remove_has_stationarity_one(order, channels):
    """A model with denominator d can move along any strictly proper n / d^2, however flat."""
    poles = np.arange(1.0, order + 1)
    rom = control.ss(np.diag(-poles), np.ones((order, 1)), np.ones((1, order)), 0)
    direction = control.ss(-poles[0], 1, 1, 0)
    for pole in [*poles, *poles[1:]]:
        direction *= control.ss(-pole, 1, -2 * pole, 1)
    others = [control.ss(-9, 1, 1, 0)] * (channels - 1)
    pair = (control.append(G, *others) for G in (rom + 1e-4 * direction, rom))
    plant, rom = (System(G.A, G.B, G.C, G.D) for G in pair)
    assert stationarity(plant, rom, eps=1.0) == pytest.approx(1, abs=1e-6)


def test_residuals_do_not_depend_on_units():
    pair = random_pair(0)
    scaled = [System(10 * G.A, 1e-2 * G.B, 1e7 * G.C, 1e4 * G.D) for G in pair]
    expected = MultiplicativeError(*pair).residuals()
    assert MultiplicativeError(*scaled).residuals() == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    ("plant", "rom", "cause"),
    [
        (System(1, 1, 1, 1), System(-1, 1, 1, 1), "plant is not stable"),
        (System(-1, 1, 1, 1), System(0, 1, 1, 1), "reduced model is not stable"),
        (System(-1, 1, 1, 1), System(-1, 1, -2, 1), "not minimum phase"),
        (System(-1, 1, 1, 1), System(-1, 1, 1, 2), "same D"),
        (System(-1, 1, 1), System(-2, 1, 1), "invertible"),
        (System(-1, [1, 1], 1, [1, 0]), System(-2, [1, 1], 1, [1, 0]), "square"),
    ],
)
def test_unmet_assumptions_are_named(plant, rom, cause):
    with pytest.raises(RelmorError, match=cause):
        MultiplicativeError(plant, rom)
