"""`relmor.iterate` against the Gramians' own definition, and the tuned methods against it."""

from itertools import islice

import control
import numpy as np
import pytest
import scipy.linalg as la
import scipy.signal
from heat import heat_model
from plants import benchmark, random_plant, response_gap

import relmor
from relmor import RelmorError, System, iterate
from relmor.paper.irhmora import inverse_weight

pytestmark = pytest.mark.filterwarnings("ignore::relmor.ConvergenceWarning")
LAG = control.ss(control.tf(1, [1, 1]))


def after(steps, *arguments, **options):
    return next(islice(iterate(*arguments, **options), steps - 1, None))


def truncated(plant, order):
    return relmor.reduce(plant, order, "bt").rom


@pytest.mark.parametrize("seed", range(3))
def test_a_step_projects_with_the_blocks_of_the_weighted_errors_gramians(seed):
    plant = random_plant(seed)
    start, weight = truncated(plant, 4), random_plant(seed + 9, 3, D=[[1, 2], [0, 1]])
    H, Hr, W = (system.to_control() for system in (plant, start, weight))
    error = W * (H - Hr)  # python-control puts the states in the order H, Hr, W
    P, Q = control.lyap(error.A, error.B @ error.B.T), control.lyap(error.A.T, error.C.T @ error.C)
    V, U = la.orth(P[:20, 20:24]), la.orth(Q[:20, 20:24])
    expected = System(U.T @ H.A @ V, U.T @ H.B, H.C @ V, E=U.T @ V)
    assert response_gap(expected, after(1, plant, start, weight=lambda rom: W)) < 1e-8


@pytest.mark.parametrize("inputs", [2, 3])
def test_the_weight_is_stable_and_has_the_size_of_the_inverse(inputs):
    rom, omega = random_plant(0, 6, inputs), np.geomspace(0.01, 1e4, 30)
    W = inverse_weight(rom, 0.01)
    product = W.response(omega) @ (rom.response(omega) + 0.01 * np.eye(2, inputs))
    assert np.linalg.svd(product, compute_uv=False) == pytest.approx(1, abs=1e-8)
    assert la.eigvals(W.A).real.max() < 0


@pytest.mark.parametrize("method", ["irhmora", "tsia", "ifwhmora"])
@pytest.mark.parametrize(("outputs", "inputs"), [(1, 1), (2, 2), (2, 3)])
@pytest.mark.parametrize("eps", [0.3, relmor.Floor(0.3)], ids=["eps", "floor"])
def test_the_tuned_path_takes_the_steps_of_iterate(method, outputs, inputs, eps):
    plant, start = random_plant(1, 12, inputs, outputs), random_plant(7, 4, inputs, outputs)
    weights = {"tsia": {"weight": 1}, "ifwhmora": {"weight": inverse_weight(plant, eps)}}
    tuned = relmor.reduce(plant, 4, method, eps=eps, initial=start, max_steps=4)
    plain = islice(iterate(plant, start, **weights.get(method, {"eps": eps})), 4)
    assert min(response_gap(rom, tuned.rom) for rom in plain) < 1e-7


def test_a_tall_plant_is_divided_from_the_right_as_by_reduce():
    plant, start = random_plant(1, 12, 1, 3), random_plant(7, 4, 1, 3)
    tuned = relmor.reduce(plant, 4, "irhmora", eps=0.3, initial=start, max_steps=4)
    assert min(response_gap(rom, tuned.rom) for rom in islice(iterate(plant, start, 0.3), 4)) < 1e-7


@pytest.mark.parametrize(("name", "order"), [("beam", 20), ("fom", 15), ("bips", 15)])
def test_it_improves_on_bst_on_the_papers_benchmarks(name, order, monkeypatch):
    plant = benchmark(name)
    bst = relmor.reduce(plant, order, "bst", eps=1e-3)
    if name != "beam":
        monkeypatch.setattr(plant.pencil, "realization", lambda: pytest.fail("made dense"))
    rom = after(4, plant, bst.rom, 1e-3)
    monkeypatch.undo()
    assert relmor.relative_error(plant, rom, 1e-3).value < 0.9 * bst.error.value


def test_sparse_solves_with_a_mass_matrix_give_the_dense_iterates():
    plant = heat_model(21, mass_matrix=True)
    start, dense = truncated(plant, 4), plant.to_control()
    assert response_gap(after(2, dense, start, 1e-4), after(2, plant, start, 1e-4)) < 1e-7


def test_the_weight_is_chosen_afresh_from_each_iterate():
    plant, start, seen = random_plant(0), random_plant(1, 4), []
    roms = list(islice(iterate(plant, start, weight=lambda rom: seen.append(rom) or 1), 3))
    assert response_gap(start, seen[0]) < 1e-12
    assert seen[1:] == roms[:2]


def test_iterates_are_stable_and_keep_the_plants_d_whatever_the_start():
    plant, start = random_plant(3, D=[[1, 0], [0, 0]]), random_plant(1, 5)
    for rom in islice(iterate(plant, (-start.A, start.B, start.C, np.ones((2, 2))), 1e-3), 15):
        assert la.eigvals(rom.A).real.max() < 0
        assert (rom.order, rom.D.tolist()) == (5, [[1, 0], [0, 0]])


@pytest.mark.parametrize("one", [2.0, np.eye(1), control.tf(1, 1), control.tf([1, -3], [1, 3])])
def test_any_all_pass_weight_gives_tsia_on_other_libraries_systems(one):
    plant, triple_pole = random_plant(0, 12, 1, 1), scipy.signal.lti([1, 0, 1], np.poly([-2] * 3))
    H, Hr = plant.to_control(), after(60, plant.to_control(), triple_pole, weight=1).to_control()
    assert Hr(-Hr.poles()) == pytest.approx(H(-Hr.poles()), rel=1e-6)
    assert response_gap(after(1, H, Hr, weight=1), after(1, H, Hr, weight=one)) < 1e-6


@pytest.mark.parametrize("pole", [0, 1])
def test_a_start_may_have_a_multiple_pole_that_is_not_stable(pole):
    plant, start = random_plant(0, 8, 1, 1), control.tf(1, np.poly([pole] * 3))
    expected = after(40, plant, truncated(plant, 3), 1.0)
    assert response_gap(expected, after(40, plant, start, 1.0)) < 1e-6


def test_units_do_not_change_the_iterates():
    plant, start, omega = random_plant(0), random_plant(1, 4), np.geomspace(0.1, 100, 9)

    def in_other_units(G):
        scale = np.geomspace(1e-6, 1e6, G.order)
        A, B, C = G.A * scale / scale[:, None], G.B / scale[:, None], G.C * scale
        return System(1e5 * A, 1e5 * B, 1e-7 * C)

    twin = after(3, in_other_units(plant), in_other_units(start), 1e-8)
    assert 1e7 * twin.response(1e5 * omega) == pytest.approx(
        after(3, plant, start, 0.1).response(omega), rel=1e-6
    )


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"plant": control.tf(1, [1, 1, 0])}, "stable plant"),
        ({"plant": control.c2d(LAG * LAG, 0.1)}, "continuous time"),
        ({"start": random_plant(0, 1)}, "the start has 2 outputs and 2 inputs"),
        ({"start": LAG * LAG * LAG}, "1 to 2 states, not 3"),
        ({"start": 1}, "type int"),
        ({"plant": 1 + LAG, "start": -LAG}, "zero on the imaginary axis"),
        ({"eps": 0}, "positive number"),
        ({"weight": lambda rom: control.tf(1, [1, -1])}, "must be stable"),
        ({"weight": lambda rom: None}, "NoneType"),
        ({"weight": np.eye(2)}, "2 inputs"),
        ({"weight": 0}, "zero"),
    ],
)
def test_bad_input_is_refused(changes, cause):
    with pytest.raises(RelmorError, match=cause):
        after(1, **{"plant": LAG * LAG, "start": LAG, **changes})


def test_an_eps_that_the_weight_leaves_unused_is_pointed_out():
    with pytest.warns(UserWarning, match="no effect"):
        iterate(LAG * LAG, LAG, 1e-3, weight=1)
