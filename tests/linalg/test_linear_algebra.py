import control
import numpy as np
import pytest
import scipy.io
import scipy.linalg as la
import scipy.sparse as sp
from plants import benchmark, model_file, random_plant, response_gap, with_modes

from relmor import RelmorError, System
from relmor.linalg.arrays import adjoint, require_dense_memory
from relmor.linalg.block import Block
from relmor.linalg.lyapunov import (
    controllability_factor,
    cross_controllability,
    cross_observability,
    observability_factor,
    solve_sylvester,
)
from relmor.linalg.modal import Modal
from relmor.linalg.spectral import factor_with_schur_form, spectral_factor
from relmor.linalg.triangular import Triangular, schur_poles
from relmor.plant.splitting import split

S = 1j * np.geomspace(0.01, 1000, 25)


def descriptor_twin(plant, seed=0, algebraic=7):
    """Return a shuffled sparse index-1 model with the same transfer function."""
    rng, n = np.random.default_rng(seed), plant.order
    mass = np.eye(n) + 0.1 * rng.standard_normal((n, n))
    A12, A21 = rng.standard_normal((n, algebraic)), rng.standard_normal((algebraic, n))
    A22 = 4 * np.eye(algebraic) + rng.standard_normal((algebraic, algebraic))
    A = np.block([[mass @ plant.A + A12 @ la.solve(A22, A21), A12], [A21, A22]])
    E = la.block_diag(mass, np.zeros_like(A22))
    B = np.vstack([mass @ plant.B, np.zeros((algebraic, plant.inputs))])
    C = np.hstack([plant.C, np.zeros((plant.outputs, algebraic))])
    rows, columns = rng.permutation(len(A)), rng.permutation(len(A))
    return System(sp.csc_array(A[rows][:, columns]), B[rows], C[:, columns], E=E[rows][:, columns])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("form", ["modal", "triangular", "descriptor"])
def test_sylvester_solutions_match_scipy_in_every_form(seed, form):
    plant = random_plant(seed, outputs=3)
    model = {
        "modal": Modal.of(plant.pencil.realization()),
        "triangular": Triangular(plant.pencil.realization()),
        "descriptor": descriptor_twin(plant).pencil,
    }[form]
    expected = np.moveaxis(plant.to_control()(S), 2, 0)
    assert model.response(S) == pytest.approx(expected, abs=1e-10)

    A, small = model.apply(np.eye(20)), Modal.of(random_plant(seed + 9, 5).pencil.realization())
    Ar, F = small.realization().A, np.random.default_rng(seed).standard_normal((20, 5))
    P12 = la.solve_sylvester(A, Ar.T, -model.B @ small.B.T)
    assert cross_controllability(model, small) == pytest.approx(P12)
    assert cross_observability(model, small, F) == pytest.approx(la.solve_sylvester(A.T, Ar, -F))
    jordan = np.eye(5, k=1) - np.eye(5)
    expected = la.solve_sylvester(A.T, jordan, -F)
    assert solve_sylvester(model, jordan, F, transpose=True) == pytest.approx(expected)


def test_a_descriptor_model_has_the_order_and_response_of_its_twin():
    plant = random_plant(0)
    twin = descriptor_twin(plant)
    assert (twin.size, twin.order) == (27, 20)
    assert response_gap(plant, twin) < 1e-12


def test_the_beam_has_the_magnitudes_that_its_file_stores():
    stored = scipy.io.loadmat(model_file("beam"))
    magnitude = abs(benchmark("beam").response(stored["w"].ravel()[::12])).ravel()
    assert magnitude == pytest.approx(stored["mag"].ravel()[::12], rel=1e-6)


def test_gramian_factors_match_python_control():
    plant = random_plant(1)
    P, Q = controllability_factor(plant.A, plant.B), observability_factor(plant.A, plant.C)
    assert P @ P.T == pytest.approx(control.gram(plant.to_control(), "c"), abs=1e-12)
    assert Q @ Q.T == pytest.approx(control.gram(plant.to_control(), "o"), abs=1e-12)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("inputs", [2, 3])
def test_the_inverse_spectral_factor_is_stable_and_makes_the_plant_all_pass(seed, inputs):
    plant = random_plant(seed, inputs=inputs, D=[[0.1, 0.2, 0][:inputs], [0, 0.1, 0.1][:inputs]])
    weight = spectral_factor(Block.of(plant)).inverse()
    product = weight.response(S) @ plant.response(S.imag)
    assert abs(product @ adjoint(product) - np.eye(2)).max() < 1e-8
    assert la.eigvals(weight.system.A).real.max() < 0


def test_a_double_integrator_is_split_off_exactly():
    plant = with_modes(random_plant(0), [[0, 1], [0, 0]])
    parts = split(plant.pencil.realization())
    assert schur_poles(parts.kept.A).tolist() == [0, 0]
    assert response_gap(plant, System(*parts.stable.plus(parts.kept))) < 1e-9


def test_close_unstable_poles_are_all_kept():
    plant = System(np.diag(np.arange(1.0, 8)), np.ones((7, 1)), np.ones((1, 7)))
    assert split(plant.pencil.realization()).kept.order == 7


def test_an_unstable_pole_that_the_input_misses_is_removed():
    plant = System(np.diag([-1.0, 2, 0]), [[1], [0], [0]], [[1, 1, 1]])
    parts = split(plant.pencil.realization())
    assert (parts.stable.order, parts.kept.order, parts.hidden) == (1, 0, 2)


@pytest.mark.parametrize(
    ("A", "E", "cause"),
    [(np.eye(2), [[0, 1], [0, 0]], "improper"), (np.diag([1, 0]), np.diag([1, 0]), "singular")],
)
def test_a_pencil_that_is_not_of_index_one_is_refused(A, E, cause):
    with pytest.raises(RelmorError, match=cause):
        System(A, [[1], [1]], [[1, 1]], E=E).response([1.0])


def test_dense_work_beyond_memory_is_refused_and_names_the_alternative():
    with pytest.raises(RelmorError, match="'surrogate'"):
        require_dense_memory(10**6)


def test_a_static_gain_has_a_response():
    gain = System(np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), 2)
    assert gain.response([1.0]).item() == 2


@pytest.mark.parametrize(("order", "outputs"), [(1, 1), (2, 1), (7, 3), (130, 1), (130, 4)])
def test_the_gramian_factor_matches_scipy(order, outputs):
    plant = random_plant(order, order, outputs, outputs)
    R = observability_factor(plant.A, plant.C)
    expected = la.solve_continuous_lyapunov(plant.A.T, -plant.C.T @ plant.C)
    assert la.norm(R @ R.T - expected) < 1e-10 * la.norm(expected)


def test_the_gramian_factor_allows_modes_that_no_output_sees():
    T = la.block_diag([[-1.0, 2], [-2, -1]], -3, [[-0.5, 1], [-1, -0.5]], -4)
    C = np.array([[0.0, 0, 0, 1, 2, 1]])
    R = observability_factor(T, C)
    assert R @ R.T == pytest.approx(la.solve_continuous_lyapunov(T.T, -C.T @ C), abs=1e-13)


@pytest.mark.parametrize("inputs", [2, 3])
def test_the_schur_form_that_comes_with_a_spectral_factor_is_its_inverses(inputs):
    plant = random_plant(1, 14, inputs, 2)
    G = Block(plant.pencil.realization(), 0.01 * np.eye(2, inputs))
    factor, (T, V, W) = factor_with_schur_form(G)
    A = factor.inverse().system.A
    assert (np.diag(T) < 0).all()
    assert not np.tril(T, -2).any()
    assert la.norm(V @ T @ W.T - A) < 1e-10 * la.norm(A)


def network(weakest_pivot=1.0, order=8, algebraic=900):
    """A few states, tied together by a long chain of algebraic equations."""
    rng, size = np.random.default_rng(0), order + algebraic
    diagonal = np.r_[-np.arange(1.0, order + 1), np.resize([3, 3, 3 * weakest_pivot], algebraic)]
    links = rng.uniform(0.5, 1, (2, size - 1))
    A = sp.diags_array([links[0], diagonal, links[1]], offsets=[-1, 0, 1]).tolil()
    for state, variable in enumerate(rng.choice(algebraic, order) + order):
        A[state, variable], A[variable, state] = 0.3, 0.4
    E = sp.diags_array((np.arange(size) < order) * 1.0)
    B, C = rng.standard_normal((size, 2)), rng.standard_normal((2, size))
    return System(A.tocsc(), B, C, E=E.tocsc())


@pytest.mark.parametrize("weakest_pivot", [1, 1e-13, 0])
@pytest.mark.parametrize("transpose", [False, True])
def test_eliminating_algebraic_variables_keeps_the_solves(weakest_pivot, transpose):
    pencil = network(weakest_pivot).pencil
    A, n = pencil.matrices.A.toarray(), pencil.order
    F = la.solve(
        pencil.matrices.E.toarray()[:n, :n], A[:n, :n] - A[:n, n:] @ la.solve(A[n:, n:], A[n:, :n])
    )
    F, X = F.T if transpose else F, np.random.default_rng(1).standard_normal((n, 1))
    assert pencil._equations.A.shape[0] < 0.7 * len(A)
    assert pencil.apply(X, transpose) == pytest.approx(F @ X, rel=1e-9)
    solved = pencil.resolvent(np.array([2j]), X, transpose)
    assert solved == pytest.approx(la.solve(2j * np.eye(n) - F, X), rel=1e-9)
