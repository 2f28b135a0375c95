"""Stand-ins for a plant (splits, surrogates, samples) against the model as it was given."""

import control
import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from heat import heat_model

import relmor
from relmor import RelmorError, System
from relmor.linalg import lu
from relmor.parallel.threads import in_threads
from relmor.plant.krylov import KrylovSpace
from relmor.plant.refinement import exact_stand_in, measuring_solver, stand_ins

pytestmark = pytest.mark.filterwarnings("ignore::relmor.errors.AccuracyWarning")


def cantilever(elements, damping):
    """A clamped beam of unit length, mass and stiffness, from tip force to tip deflection."""
    h = 1 / elements
    units = np.outer([1, h, 1, h], [1, h, 1, h])
    k = [[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]] * units / h**3
    m = [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]] * units
    K, M = np.zeros((2, 2 * elements + 2, 2 * elements + 2))
    for first in range(0, 2 * elements, 2):
        nodes = np.s_[first : first + 4, first : first + 4]
        K[nodes] += k
        M[nodes] += m * h / 420
    K, M = sp.csc_array(K[2:, 2:]), sp.csc_array(M[2:, 2:])
    identity, states = sp.eye_array(2 * elements), np.eye(4 * elements)
    A = sp.block_array([[None, identity], [-K, -damping * K]])
    return System(A, states[:, [-2]], states[[2 * elements - 2]], E=sp.block_diag([identity, M]))


def beside_heat(A, gain=1.0, side=40):
    """A large model plus a few modes."""
    heat, ones = heat_model(side), gain * np.ones((len(A), 1))
    return System(sp.block_diag([heat.A, A]), np.r_[heat.B[:, :1], ones], np.c_[heat.C[:1], ones.T])


def test_a_cantilever_keeps_its_static_deflection_and_first_mode():
    result = relmor.reduce(cantilever(70, 0.02), 6, "bst")
    assert result.converged
    assert not result.kept_poles
    static = exact_stand_in(result.plant).response(np.zeros(1)).item()
    assert static == pytest.approx(1 / 3, rel=1e-6)
    static_error = abs(3 * result.rom.response([0]).item() - 1)
    assert static_error < 0.05
    assert static_error <= 1.001 * result.peak.value < 1
    assert abs(la.eigvals(result.rom.A)).min() == pytest.approx(1.8751041**2, rel=1e-3)


def test_a_stall_far_above_round_off_ends_the_surrogates():
    plant = cantilever(200, 3e-3)
    *earlier, last = stand_ins(plant, "surrogate")
    assert len(earlier) < 8
    missed = abs(last.response(np.array([0.0, 3.5])) - plant.response([0.0, 3.5])).max()
    assert missed < 10 * last.error()


@pytest.mark.parametrize("real_part", [0, 1e-3, -1e-3])
@pytest.mark.parametrize("fast", [1e3, 1e9])
def test_slow_modes_beside_fast_actuators_stay_where_they_are(real_part, fast):
    modes = [[[real_part, w], [-w, real_part]] for w in (0.5, 0.6, 4)]
    A = la.block_diag(*modes, -fast * np.diag([1.0, 3, 7]))
    result = relmor.reduce(System(A, np.ones((9, 1)), np.ones((1, 9))), 8, "bt")
    poles = la.eigvals(result.rom.A)
    slow = poles[(poles.imag > 0) & (abs(poles) < 10)]
    assert slow[np.argsort(slow.imag)] == pytest.approx(real_part + np.array([0.5j, 0.6j, 4j]))
    assert result.kept_poles == 6 * (real_part >= 0)


@pytest.mark.parametrize(("gain", "kept"), [(0, 0), (1e-20, 1)])
def test_an_unstable_pole_is_removed_if_hidden_but_not_if_faint(gain, kept):
    plant = System(np.diag([-1.0, -2, -3, 5]), np.ones((4, 1)), [[1, 1, 1, gain]])
    assert relmor.reduce(plant, 2, "bt").kept_poles == kept


def test_a_pole_sixteen_decades_below_the_fastest_is_no_integrator():
    rates = np.array([1e-9, 1, 1e7])
    stand_in = exact_stand_in(System(np.diag(-rates), np.ones((3, 1)), rates[None]))
    assert np.sort(-stand_in.poles.real) == pytest.approx(rates, rel=1e-12, abs=0)


@pytest.mark.parametrize("integrators", [1, 2, 3])
@pytest.mark.parametrize("scale", [0.2, 3, 20])
def test_a_conversions_round_off_does_not_hide_integrators(integrators, scale):
    poles = np.r_[-scale * np.array([0.3, 1, 2, 7]), np.zeros(integrators)]
    plant = control.ss(control.zpk([-0.7 * scale], poles, 1))
    result = relmor.reduce(plant, integrators + 3, "bt")
    assert result.converged
    assert (result.kept_poles, result.rom.order) == (integrators, integrators + 3)
    assert result.error.is_accurate


@pytest.mark.parametrize("pole", [1e-7, -1e-7])
def test_a_surrogate_finds_a_faint_slow_pole(pole):
    plant = beside_heat([[pole]], 1e-4)  # it moves the steady-state gain by 0.1
    result = relmor.reduce(plant, 7, "bst", eps=1e-3)
    assert result.kept_poles == (pole > 0)
    assert result.rom.response([0]) == pytest.approx(plant.response([0]), rel=1e-3)


def test_a_surrogate_admits_to_a_pole_that_is_too_slow_for_it():
    *_, last = stand_ins(beside_heat([[-1e-17]], 1e-9), "surrogate")
    assert "steady-state gain" in last.caveat


def test_surrogates_do_not_depend_on_the_number_of_cores(monkeypatch):
    found = []
    for cores in "13":
        monkeypatch.setenv("RELMOR_CORES", cores)
        found.append(relmor.reduce(heat_model(24, mass_matrix=True), 6, "bt").rom.A)
    assert np.array_equal(*found)


def test_threads_keep_the_order_and_pass_on_errors(monkeypatch):
    monkeypatch.setenv("RELMOR_CORES", "3")
    assert list(in_threads(abs, range(0, -20, -1), 8)) == list(range(20))
    with pytest.raises(ZeroDivisionError):
        list(in_threads(lambda x: 1 / x, [1, 0, 2], 8))


@pytest.mark.parametrize("multiplicity", [1, 2])
def test_a_large_models_sharp_notch_shows_in_the_peak(multiplicity):
    s, damping = control.tf("s"), 1e-4 ** (1 / multiplicity) / 10
    notch = control.ss((s**2 + 2 * damping * 3.3 * s + 3.3**2) / (s + 3) ** 2) ** multiplicity
    rates = np.geomspace(0.1, 100, 160)
    plant = notch * control.ss(np.diag(-rates), np.ones((160, 1)), rates[None] / 160, 1)
    rom = control.ss([], [], [], 1)
    omega = 3.3 * (1 + damping * np.linspace(-1, 1, 401))
    lags = 1 + (rates / (1j * omega[:, None] + rates)).mean(axis=1)
    expected = abs(1 - 1 / (notch(1j * omega) * lags)).max()
    peak = relmor.relative_error(plant, rom, kind="rel", norm="hinf")
    assert peak.value == pytest.approx(expected, rel=1e-3)


def test_only_a_model_without_resonances_is_measured_on_a_surrogate():
    assert measuring_solver(heat_model(22, mass_matrix=True)) == "auto"
    assert measuring_solver(beside_heat([[-1, 5], [-5, -1]], side=22)) == "dense"


@pytest.mark.parametrize("omega", [1e-4, 3, 1e4])
def test_the_factors_of_a_structure_stay_sparse(omega):
    plant = cantilever(200, 1e-3)
    assert lu.LU(1j * omega * plant.E - plant.A).entries < 40 * plant.size


@pytest.mark.parametrize("failure", [MemoryError(), RuntimeError("SUPERLU_MALLOC fails for buf")])
def test_running_out_of_memory_is_not_called_singular(monkeypatch, failure):
    def splu(*_, **__):
        raise failure

    monkeypatch.setattr(lu, "splu", splu)
    with pytest.raises(RelmorError, match="not enough memory"):
        relmor.reduce(heat_model(22, mass_matrix=True), 4, "bt")


def test_a_halved_surrogate_still_interpolates_the_model():
    rng = np.random.default_rng(0)
    modes = [[[-0.02 * w, w], [-w, -0.02 * w]] for w in np.geomspace(1, 100, 250)]
    A = sp.block_diag(modes, format="csc")
    plant = System(A, rng.standard_normal((500, 2)), rng.standard_normal((3, 500)))
    shifts = 1j * np.geomspace(1, 100, 12)
    space = KrylovSpace(plant.pencil, shifts)
    halved = System(*space.two_sided(space.projection()))
    assert space.order == 120
    assert 72 <= halved.order < 85  # three outputs need 72 states
    for offset in (1, 1 + 1e-6):  # the slope too, or the gap would be of the offset's size
        omega = offset * shifts.imag
        assert halved.response(omega) == pytest.approx(plant.response(omega), rel=1e-7)


@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("skew", [0, 3e3])
@pytest.mark.parametrize("diagonal", [0, 1])
def test_shifts_that_share_an_ordering_are_each_solved_right(transpose, skew, diagonal):
    A = heat_model(12).A
    A = A + skew * sp.eye_array(144, k=1) - (1 - diagonal) * sp.diags_array(A.diagonal())
    rhs = np.random.default_rng(0).standard_normal((144, 2))
    for shift in (1e-3j, 0.1 + 2e-3j):
        matrix = shift * sp.eye_array(144) - A
        solved = lu.LU(matrix).solve(rhs, transpose)
        residual = (matrix.T if transpose else matrix) @ solved - rhs
        assert abs(residual).max() < 1e-12 * abs(matrix).max() * abs(solved).max()


def test_a_plant_that_projection_keeps_stable_gets_no_spurious_poles_from_halving():
    rng = np.random.default_rng(0)
    modes = [[[-0.05 * w, w], [-w, -0.05 * w]] for w in np.geomspace(1, 300, 400)]
    A = sp.block_diag(modes, format="csc")
    plant = System(A, rng.standard_normal((800, 4)), rng.standard_normal((4, 800)))
    surrogate = next(each for each in stand_ins(plant, "surrogate") if each.stable.order > 200)
    assert surrogate.spurious.order < 5
