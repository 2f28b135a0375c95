import control
import ctrlsys
import numpy as np
import pytest
import scipy.io
import scipy.linalg
from heat import heat_model
from plants import benchmark, model_file, random_plant, response_gap

import relmor
from relmor import System
from relmor.linalg.block import Block
from relmor.linalg.spectral import spectral_factor, with_floor
from relmor.paper.bst import plain_gramians, riccati_factor
from relmor.reduction.values import singular_values
from relmor.study.overview import Overview

# From a separate implementation, confirmed by brute-force quadrature; eps = 1e-3.
REFERENCE = {
    ("beam", "bt"): [101.93, 78.42, 77.65, 59.85, 29.84, 28.57],
    ("beam", "bst"): [4.369, 0.8741, 0.3209, 0.2690, 0.05953, 0.02263],
    ("fom", "bt"): [2.372e-2, 3.223e-5, 3.057e-8],
    ("fom", "bst"): [3.245e-4, 4.644e-7, 4.573e-10],
    ("bips", "bt"): [234.5, 228.1, 177.7, 59.84, 53.42, 53.29],
    # By benchmarks/bst_precision.py, in 100 digits.
    ("bips", "bst"): [68.108, 3.654, 1.1217, 0.41141, 0.17499, 0.13411],
}


@pytest.mark.parametrize(("name", "method"), REFERENCE)
def test_benchmark_errors_match_the_reference(name, method):
    expected = REFERENCE[name, method]
    orders = range(15, 15 + 5 * len(expected), 5)
    errors = [relmor.reduce(benchmark(name), r, method, eps=1e-3).error.value for r in orders]
    assert errors == pytest.approx(expected, rel=1e-3, abs=0)


@pytest.mark.parametrize("name", ["beam", "building", "CDplayer"])
def test_hankel_values_match_those_that_the_file_stores(name):
    path = model_file(name)
    stored = np.sort(scipy.io.loadmat(path)["hsv"].ravel())[::-1]
    assert Overview.of(relmor.load(path)).hankel[:30] == pytest.approx(stored[:30], rel=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_bt_matches_python_control(seed):
    plant = random_plant(seed, outputs=3)
    theirs = control.balred(plant.to_control(), 6)
    ours = relmor.reduce(plant, 6, "bt").rom
    assert response_gap(ours, System(theirs.A, theirs.B, theirs.C)) < 1e-9


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("D", [[[0.3, 0.5], [0, 0.2]], [[0.3, 0.5, 0.1], [0, 0.2, 0.4]]])
def test_bst_matches_slicot(seed, D):
    plant = random_plant(seed, inputs=len(D[0]), D=D)
    matrices = (np.array(m, order="F") for m in (plant.A, plant.B, plant.C, plant.D))
    A, B, C, *_, info = ctrlsys.ab09hd(
        "C", "B", "N", "F", 20, plant.inputs, 2, 8, 0.0, 0.0, *matrices, 0.0, 0.0
    )
    assert info == 0
    ours = relmor.reduce(plant, 8, "bst").rom
    assert response_gap(ours, System(A[:8, :8], B[:8], C[:, :8], D)) < 1e-7


@pytest.mark.parametrize("seed", range(4))
def test_each_right_half_plane_zero_gives_a_stochastic_value_of_one(seed):
    plant = random_plant(seed, D=0.01 * np.eye(2))
    values = np.array(Overview.of(plant).stochastic)
    assert (values > 1 - 1e-7).sum() == (plant.to_control().zeros().real > 0).sum()
    assert values.max() <= 1 + 1e-7


def test_bst_attains_its_bound_on_penzls_model():
    plant = benchmark("fom")
    (row,) = [row for row in Overview.of(plant, 1e-3).table().rows if row["order"] == 15]
    rom = relmor.reduce(plant, 15, "bst", eps=1e-3).rom
    assert row["bound"] == pytest.approx(5.67328e-5, rel=1e-4)
    peak = relmor.relative_error(plant, rom, 1e-3, norm="hinf").value
    assert peak == pytest.approx(row["bound"], rel=1e-3)


@pytest.mark.parametrize("method", ["bt", "bst"])
def test_the_low_rank_result_agrees_with_the_dense_one(method):
    plant = heat_model(22, mass_matrix=True)
    low_rank, dense = (relmor.reduce(plant, 10, method, solver=s) for s in ("auto", "dense"))
    assert "surrogate" in low_rank.notes[0]
    assert low_rank.error.value == pytest.approx(dense.error.value, rel=1e-4)


@pytest.mark.parametrize("method", ["bt", "bst", "tsia", "irhmora", "optimal"])
def test_an_order_beyond_round_off_gives_a_stable_model_of_lower_order(method):
    result = relmor.reduce(benchmark("fom"), 40, method, eps=1e-3)
    assert 28 <= result.rom.order < 40
    assert np.linalg.eigvals(result.rom.A).real.max() < 0
    assert result.error.value < 1e-10
    assert "round-off" in result.notes[0]


@pytest.mark.parametrize("D", [[[0.3, 0.5], [0, 0.2]], [[0.3, 0.5, 0.1], [0, 0.2, 0.4]]])
def test_bsts_shortcut_gives_the_model_of_the_papers_equations(D):
    plant = random_plant(1, 10, inputs=len(D[0]), D=D)
    P11, X = plain_gramians(Block.of(plant))
    root = riccati_factor(Block.of(plant))
    assert root @ root.T == pytest.approx(X, abs=1e-8 * abs(X).max())
    values, W, V = scipy.linalg.eig(P11 @ X, left=True)
    V, W = (basis[:, np.argsort(-values.real)[:6]].real for basis in (V, W))
    plain = System(W.T @ plant.A @ V, W.T @ plant.B, plant.C @ V, D, W.T @ V)
    assert response_gap(plain, relmor.reduce(plant, 6, "bst").rom) < 1e-7


def rod(cells, sensors):
    """Heated at one end: its gain falls faster than any power of the frequency."""
    A = cells**2 * (np.eye(cells, k=1) - 2 * np.eye(cells) + np.eye(cells, k=-1))
    return System(A, cells**2 * np.eye(cells)[:, [0, 8][: len(sensors)]], np.eye(cells)[sensors])


@pytest.mark.parametrize("sensors", [[25], [25, 35]])
@pytest.mark.parametrize("small", [1e-4, 1e-5, 1e-6, 1e-7, 1e-8])
def test_a_wide_plant_with_a_small_d_has_its_spectral_factor_and_meets_bsts_bounds(sensors, small):
    G, omega = rod(40, sensors), np.geomspace(0.1, 1e6, 60)
    floored = with_floor(Block.of(G), small)
    wide = System(*floored.system, floored.D)
    M = spectral_factor(floored)
    ratio = np.linalg.solve(System(*M.system, M.D).response(omega), wide.response(omega))
    assert np.linalg.svd(ratio, compute_uv=False) == pytest.approx(1, abs=1e-6)
    dropped = np.array(singular_values(wide)[1][14:])
    peak = relmor.relative_error(wide, relmor.reduce(wide, 14, "bst").rom, kind="rel", norm="hinf")
    assert dropped[0] < peak.value < 1.001 * (np.prod((1 + dropped) / (1 - dropped)) - 1)
