from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.io
import scipy.linalg as la
import scipy.sparse as sp
from descriptor_plants import chain, circuit, in_other_units, rotated, solved, stokes
from plants import model_file

import relmor
from relmor import RelmorError, System
from relmor.linalg.arrays import dense
from relmor.reduction.catalogue import METHODS

POINTS = 1j * np.logspace(-3, 3, 7)
# The model, its number of poles, their typical size, and whether it has a direct term.
PROPER = {
    "flow": (stokes(5), 16, 30, False),
    "pressure": (stokes(5, mass=True, pressure=True), 16, 30, True),
    "chain": (chain(8, 2), 12, 1, False),
    "force": (chain(8, 3, force=True, stiffness=1e4), 10, 100, True),
    "driven": (chain(8, 2, driven=True), 12, 1, True),
    "circuit": (circuit(4), 12, 1e10, True),
}
DISGUISES = [lambda model: model, rotated, in_other_units]


@pytest.mark.parametrize("disguise", DISGUISES)
@pytest.mark.parametrize("name", PROPER)
def test_a_proper_model_has_its_order_and_response_in_any_coordinates(name, disguise):
    given, order, rate, is_direct = PROPER[name]
    model, expected = disguise(given), solved(given, rate * POINTS).ravel()
    ordinary = model.to_control()
    assert model.order == ordinary.nstates == order
    assert model.pencil.D.any() == is_direct
    for found in (model.response(rate * POINTS.imag).ravel(), ordinary(rate * POINTS)):
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-7 * abs(expected).max())


@pytest.mark.parametrize("time", [1e-9, 1e7])
@pytest.mark.parametrize("name", ["force", "circuit"])
def test_the_unit_of_time_does_not_matter(name, time):
    given, order, rate, _ = PROPER[name]
    model = in_other_units(given, time=time)
    assert model.order == order
    found = model.response(rate / time * POINTS.imag)
    np.testing.assert_allclose(found, solved(given, rate * POINTS), rtol=1e-8)


@pytest.mark.parametrize("disguise", DISGUISES)
@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (chain(8, 2, force=True, driven=True), "improper: output 1 follows derivative 2"),
        (circuit(4, current=True), "improper: output 1 follows derivative 1"),
        (stokes(5, grounded=False), "singular"),
    ],
)
def test_refusals_name_the_cause(model, cause, disguise):
    with pytest.raises(RelmorError, match=cause):
        disguise(model).response([1.0])


def test_a_model_may_be_all_algebraic():
    model = System(np.eye(2), [[1], [0]], [[3, 0]], E=np.eye(2, k=1))
    assert (model.order, model.response([2.0]).item(), model.to_control().D.item()) == (0, -3, -3)


@pytest.mark.parametrize(
    ("model", "order", "rate"),
    [(stokes(14, mass=True), 169, 100), (chain(600, 200), 800, 1), (circuit(200), 600, 1e10)],
)
def test_a_large_model_stays_sparse(model, order, rate):
    assert model.order == order
    A, E = model.pencil.matrices[:2]
    assert A.nnz + E.nnz < 2 * (model.A.nnz + model.E.nnz)
    found = model.response(rate * POINTS.imag)
    np.testing.assert_allclose(found, solved(model, rate * POINTS), rtol=1e-7)


def test_solves_agree_with_the_realization():
    pencil = chain(8, 2).pencil
    F, X = pencil.realization().A, np.random.default_rng(0).standard_normal((12, 2))
    expected = la.solve((1 - 2j) * np.eye(12) - F, X)
    np.testing.assert_allclose(pencil.solve_realized(1 - 2j, X), expected)


def test_transposed_solves_are_the_adjoints():
    pencil = chain(8, 2).pencil
    X, Y = np.random.default_rng(0).standard_normal((2, pencil.order, 2))
    np.testing.assert_allclose(Y.T @ pencil.solve(1 - 2j, X), pencil.solve(1 - 2j, Y, True).T @ X)


@pytest.mark.parametrize(
    ("method", "solver"),
    [(method, "dense") for method in METHODS] + [("bt", "surrogate"), ("tsia", "direct")],
)
def test_every_method_and_solver_reduces_index_three(method, solver):
    plant = chain(6, 2)
    N = la.null_space(plant.A.toarray()[12:, :6])
    T = np.vstack([la.block_diag(N, N), np.zeros((2, 8))])
    eliminated = System(T.T @ plant.A @ T, T.T @ plant.B, plant.C @ T, E=T.T @ plant.E @ T)
    options = {"starts": 1} if METHODS[method].is_iterative else {}
    found, expected = (
        relmor.reduce(model, 6, method, eps=0.01, solver=solver, **options)
        for model in (plant, eliminated)
    )
    assert found.error.value == pytest.approx(expected.error.value, rel=1e-3)
    np.testing.assert_allclose(found.rom.response([0.5, 1]), expected.rom.response([0.5, 1]), 1e-3)


def test_the_constrained_chain_of_mehrmann_and_stykel():
    file = scipy.io.loadmat(model_file("g600"))
    plant = System(file["A"], file["B"], file["C"], E=file["E"])
    assert plant.order == 1198
    points = 1j * np.geomspace(1e-3, 1e3, 30)
    expected = solved(plant, points)
    found = relmor.reduce(plant, 10, "bt").rom.response(points.imag)
    np.testing.assert_allclose(found, expected, atol=1e-4 * abs(expected).max())


@pytest.mark.parametrize("storage", [np.array, sp.csc_array])
def test_the_response_of_a_stiff_beam_is_accurate_in_any_units(storage):
    # The square of a second difference has known modes, and a condition number of 1e9.
    n, rng = 300, np.random.default_rng(0)
    T = 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
    angles = np.pi * np.arange(1, n + 1) / (n + 1)
    residues, rates = 2 / (n + 1) * np.sin(150 * angles) ** 2, (2 * np.sin(angles / 2)) ** 4
    rows, columns = np.exp2(rng.integers(-40, 40, (2, n)))
    middle = np.eye(n)[:, [149]]
    A, E = (storage(rows[:, None] * M * columns) for M in (-T @ T, np.eye(n)))
    omega = np.array([1e-10, 1e-7, 1, 1e12])
    found = System(A, rows[:, None] * middle, middle.T * columns, E=E).response(omega)
    expected = (residues / (1j * omega[:, None] + rates)).sum(axis=1)
    np.testing.assert_allclose(found.ravel(), expected, rtol=1e-10)


@pytest.mark.parametrize("storage", [dense, sp.csc_array])
def test_threads_may_share_a_pencil(storage):
    flow = stokes(6)
    pencil = System(storage(flow.A), flow.B, flow.C, E=storage(flow.E)).pencil

    def response(s):
        X = pencil.solve(s, pencil.B) + pencil.factorised(s)(pencil.B)
        return pencil.C @ (X + pencil.resolvent(np.array([s]), pencil.B)) / 3

    points = np.tile(30 * POINTS, 15)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(response, points))
    np.testing.assert_allclose(found, solved(flow, points), rtol=1e-8)


@pytest.mark.parametrize(
    ("plant", "rate"),
    [
        (stokes(22, mass=True, pressure=True), 100),
        (chain(600, 200), 1),
        (circuit(200), 1e10),
        (rotated(circuit(5)), 1e10),
    ],
    ids=["flow", "chain", "circuit", "dense circuit"],
)
def test_direct_solves_confirm_the_reported_peak(plant, rate):
    result = relmor.reduce(plant, 5, "bst")
    around = rate * np.geomspace(1e-4, 1e3, 40)
    omega = np.r_[around, np.clip(result.peak.frequency, around[0], around[-1])]
    H, offset = solved(plant, 1j * omega), 0 if result.rom.D.any() else result.eps
    errors = abs((H - result.rom.response(omega)) / (H + offset))
    assert result.converged
    assert result.peak.value == pytest.approx(errors.max(), rel=1e-2)


def test_reduce_refuses_an_improper_model_as_improper():
    with pytest.raises(RelmorError, match="improper"):
        relmor.reduce(circuit(200, current=True), 5)
