import control
import numpy as np
import pytest
import scipy.linalg as la
import scipy.signal
import scipy.sparse as sp
from heat import heat_model
from plants import random_plant, response_gap, with_modes

import relmor
from relmor import ConvergenceWarning, RelmorError, System
from relmor.reduction.catalogue import METHODS

pytestmark = pytest.mark.filterwarnings("ignore::relmor.ConvergenceWarning")

SHAPES = {
    "tall": random_plant(0, outputs=3),
    "wide": random_plant(0, inputs=3),
    "full D": random_plant(0, D=[[1, 2], [0, 1]]),
    "singular D": random_plant(0, D=[[1, 2], [2, 4]]),
    "Jordan block": System(np.eye(12, k=1) - np.eye(12), np.eye(12)[:, -1:], np.eye(12)[:1]),
}
NOT_STABLE = {
    "unstable": [[1, 2], [-2, 1]],
    "double integrator": [[0, 1], [0, 0]],
    "oscillator": [[0, 3], [-3, 0]],
}


def quickly(plant, order, method):
    return relmor.reduce(plant, order, method, starts=1 if METHODS[method].is_iterative else None)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gives_a_stable_model_with_the_plants_own_D(shape, method):
    plant = SHAPES[shape]
    rom = quickly(plant, 11, method).rom
    assert rom.order == 11
    assert (rom.D == plant.D).all()
    assert la.eigvals(rom.A).real.max() < 0
    assert response_gap(plant, rom) < 0.05


def test_a_tall_plant_is_reduced_like_its_transpose():
    tall = SHAPES["tall"]
    wide = System(tall.A.T, tall.C.T, tall.B.T)
    errors = [relmor.reduce(plant, 6, "bst").error.value for plant in (tall, wide)]
    assert errors[0] == pytest.approx(errors[1], rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", NOT_STABLE)
def test_poles_that_are_not_stable_are_kept(kind, method):
    plant = with_modes(random_plant(1), NOT_STABLE[kind])
    result = quickly(plant, 12, method)
    kept = [pole for pole in la.eigvals(result.rom.A) if pole.real > -1e-9]
    assert np.sort_complex(kept) == pytest.approx(np.sort_complex(la.eigvals(NOT_STABLE[kind])))
    assert any("kept exactly: 2" in note for note in result.notes)
    assert response_gap(plant, result.rom) < 0.02


def test_an_unstable_pole_of_a_large_model_is_found_and_kept():
    plate = heat_model(40)
    plant = System(plate.A + 25 * sp.eye_array(1600), plate.B, plate.C)
    rightmost = 25 - 8 * 41**2 * np.sin(np.pi / 82) ** 2
    result = relmor.reduce(plant, 8, "irhmora", starts=2)
    assert la.eigvals(result.rom.A).real.max() == pytest.approx(rightmost, rel=1e-8)
    assert np.isfinite(result.error.value)


@pytest.mark.parametrize("method", METHODS)
def test_a_non_minimal_plant_is_returned_at_its_true_order(method):
    core = random_plant(0, 4)
    A = la.block_diag(core.A, -np.diag(np.arange(1.0, 11)))
    plant = System(A, np.vstack([core.B, np.zeros((10, 2))]), np.hstack([core.C, np.ones((2, 10))]))
    result = relmor.reduce(plant, 8, method)
    assert (result.rom.order, result.requested_order) == (4, 8)
    assert response_gap(core, result.rom) < 1e-12


def test_a_companion_form_of_order_40_is_reduced_like_its_modal_form():
    poles, zeros = -np.geomspace(0.1, 100, 40), -np.geomspace(0.13, 90, 39)
    companion = scipy.signal.tf2ss(np.poly(zeros), np.poly(poles))
    residues = [np.prod(p - zeros) / np.prod(p - poles[poles != p]) for p in poles]
    modal = System(np.diag(poles), np.ones((40, 1)), [residues])
    for eps in (1e-5, None):
        ours, theirs = (relmor.reduce(plant, 6, starts=2, eps=eps) for plant in (companion, modal))
        assert ours.error.value == pytest.approx(theirs.error.value, rel=1e-3)
        assert ours.peak.value == pytest.approx(theirs.peak.value, rel=1e-2)


def test_python_control_goes_in_and_comes_back_untouched():
    plant = random_plant(0).to_control()
    before = plant.A.copy()
    rom = relmor.reduce(plant, 5, "bt").rom.to_control()
    assert isinstance(rom, control.StateSpace)
    assert rom.nstates == 5
    assert (plant.A == before).all()


@pytest.mark.parametrize("method", ["bt", "irhmora"])
def test_a_tolerance_gives_an_order_that_cannot_be_lowered(method):
    plant = random_plant(0, inputs=1, outputs=1)
    result = relmor.reduce(plant, tol=1e-2, method=method)
    assert (
        result.error.value <= 1e-2 < relmor.reduce(plant, result.rom.order - 1, method).error.value
    )


def test_a_tolerance_that_cannot_be_met_says_so():
    with pytest.warns(ConvergenceWarning, match="tolerance 1e-20 cannot be met"):
        assert not relmor.reduce(random_plant(0), tol=1e-20, method="bst").converged


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"order": 0}, "at least 1"),
        ({"order": 2.5}, "whole number"),
        ({"order": 20}, "below the model's 20 states"),
        ({}, "either an order or a tolerance"),
        ({"order": 4, "tol": 0.1}, "either an order or a tolerance"),
        ({"tol": -1}, "tol must be a positive"),
        ({"order": 4, "method": "irka"}, "method must be one of"),
        ({"order": 4, "eps": float("nan")}, "eps must be a positive"),
        ({"order": 4, "seed": -1}, "seed must be"),
        ({"order": 4, "starts": 0}, "starts must be"),
        ({"order": 4, "method": "bt", "starts": 3}, "does not apply"),
        ({"order": 4, "weight": random_plant(0, 2)}, "only to the method ifwhmora"),
        ({"order": 4, "method": "ifwhmora", "weight": System(-1, 1, 1)}, "weight has 1 input"),
        ({"order": 4, "method": "ifwhmora", "weight": System(1, [[1, 1]], 1)}, "must be stable"),
        ({"order": 4, "initial": random_plant(0, 5)}, "initial model must have"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(RelmorError, match=message):
        relmor.reduce(random_plant(0), **arguments)


def test_an_order_too_low_for_the_unstable_part_is_refused():
    with pytest.raises(RelmorError, match="at least 2"):
        relmor.reduce(with_modes(random_plant(0), NOT_STABLE["unstable"]), 1)


def test_the_dense_solver_refuses_a_huge_model_at_once():
    with pytest.raises(RelmorError, match="'surrogate' or 'auto'"):
        relmor.reduce(heat_model(500), 10, "bt", solver="dense")
