from types import SimpleNamespace

import control
import numpy as np
import pytest
import scipy.linalg as la
from heat import heat_model
from plants import benchmark, model_file, random_plant, response_gap

import relmor
from relmor import ConvergenceWarning, System
from relmor.search.runs import Budget

pytestmark = pytest.mark.filterwarnings("ignore::relmor.ConvergenceWarning")

# The lowest errors that a separate implementation found, with eps = 1e-3.
FOM_BEST = {15: 2.416e-4, 20: 3.669e-7, 25: 3.750e-10}


@pytest.mark.parametrize("method", ["ifwhmora", "irhmora", "optimal"])
@pytest.mark.parametrize("order", FOM_BEST)
def test_penzls_model_reaches_the_best_known_error(method, order):
    result = relmor.reduce(benchmark("fom"), order, method, eps=1e-3)
    assert result.error.value == pytest.approx(FOM_BEST[order], rel=1e-3, abs=0)


@pytest.mark.parametrize(
    ("name", "order", "best"), [("beam", 15, 0.9602), ("beam", 35, 0.03648), ("bips", 15, 1.670)]
)
def test_optimal_is_at_the_best_known_error_or_below(name, order, best):
    result = relmor.reduce(benchmark(name), order, eps=1e-3)
    assert result.converged
    assert result.error.value <= 1.001 * best


def test_tsia_interpolates_at_its_mirrored_poles():
    plant = random_plant(0, inputs=1, outputs=1)
    result = relmor.reduce(plant, 4, "tsia")
    H, Hr = plant.to_control(), result.rom.to_control()
    assert Hr(-Hr.poles()) == pytest.approx(H(-Hr.poles()), rel=1e-3)
    assert min(result.history) == pytest.approx(control.norm(H - Hr, 2), rel=2e-2)


def test_ifwhmora_lowers_the_error_under_the_users_weight():
    plant, weight = (
        random_plant(2, inputs=1, outputs=1),
        control.ss(control.tf([1, 0], [1, 50]) ** 2),
    )
    results = relmor.reduce(plant, 4, "ifwhmora", weight=weight), relmor.reduce(plant, 4, "tsia")
    weighted, plain = (
        control.norm(weight * (plant.to_control() - result.rom.to_control()), 2)
        for result in results
    )
    assert weighted < plain
    assert min(run.error for run in results[0].attempts) == pytest.approx(weighted, rel=2e-3)


@pytest.mark.parametrize("seed", range(3))
def test_optimal_improves_on_bst_and_irhmora_and_meets_the_conditions(seed):
    plant = random_plant(seed)
    bst = relmor.reduce(plant, 6, "bst")
    irhmora, optimal = (relmor.reduce(plant, 6, m, eps=bst.eps) for m in ("irhmora", "optimal"))
    assert optimal.error.value < min(bst.error.value, irhmora.error.value)
    assert optimal.stationarity < min(1e-3, irhmora.stationarity / 30)


def test_the_descent_never_ends_above_its_start():
    plant = random_plant(5)
    start = relmor.reduce(plant, 6)
    result = relmor.reduce(plant, 6, initial=start.rom, max_steps=3)
    assert [run.origin for run in result.attempts] == ["initial"]
    assert result.error.value <= (1 + 1e-6) * start.error.value


@pytest.mark.parametrize("method", ["tsia", "irhmora"])
def test_sparse_solves_on_the_plant_agree_with_the_surrogate(method):
    plant = heat_model(22, mass_matrix=True)
    auto, direct = (relmor.reduce(plant, 6, method, starts=1, solver=s) for s in ("auto", "direct"))
    assert response_gap(auto.rom, direct.rom) < 1e-6


def test_a_large_sparse_model_is_never_made_dense(monkeypatch):
    plant = heat_model(70)
    monkeypatch.setattr(plant.pencil, "realization", lambda: pytest.fail("made dense"))
    bst = relmor.reduce(plant, 8, "bst")
    assert relmor.reduce(plant, 8, starts=2, eps=bst.eps).error.value < bst.error.value
    assert relmor.reduce(plant, 8).peak.value < 0.15


def test_tsia_and_irhmora_get_the_same_starts():
    origins = [
        [run.origin for run in relmor.reduce(random_plant(0), 6, m, starts=4, exchanges=1).attempts]
        for m in ("tsia", "irhmora")
    ]
    assert origins == [["dominant poles", "dominant zeros", "random", "random", "exchange"]] * 2


def test_a_seed_fixes_the_result():
    first, again, other = (
        relmor.reduce(random_plant(0), 6, "irhmora", seed=seed, starts=3) for seed in (4, 4, 5)
    )
    assert (first.rom.A == again.rom.A).all()
    assert first.attempts[2].history != other.attempts[2].history


@pytest.mark.parametrize("method", ["tsia", "ifwhmora", "irhmora", "optimal"])
def test_too_few_steps_warn_and_still_give_a_stable_model(method):
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        result = relmor.reduce(random_plant(0), 6, method, starts=1, max_steps=1)
    assert not result.converged
    assert la.eigvals(result.rom.A).real.max() < 0


@pytest.mark.parametrize("name", ["building", "CDplayer"])
def test_units_do_not_change_the_default_result(name):
    plant = relmor.load(model_file(name))
    scale = 10 ** np.random.default_rng(1).uniform(-6, 6, plant.order)
    A, B, C = plant.pencil.realization()
    twin = System(A * scale / scale[:, None], B / scale[:, None], 1e6 * C * scale)
    errors = [relmor.reduce(model, 10).error.value for model in (plant, twin)]
    assert errors[1] == pytest.approx(errors[0], rel=0.01)


def test_an_unconverged_search_gives_its_two_best_runs_all_their_steps():
    plant, options = random_plant(11), {"eps": 1e-3, "starts": 2, "max_steps": 80}
    plain = relmor.reduce(plant, 4, "irhmora", exchanges=0, **options)
    result = relmor.reduce(plant, 4, "irhmora", exchanges=1, **options)
    assert not result.converged
    assert max(len(run.history) for run in plain.attempts) < 81
    best, second, _ = sorted(result.attempts, key=lambda run: run.error)
    assert len(best.history) == len(second.history) == 81
    assert result.error.value == pytest.approx(best.error, rel=1e-3)
    for before, after in zip(plain.attempts, result.attempts, strict=False):
        assert after.history[: len(before.history)] == before.history


@pytest.mark.parametrize(
    ("errors", "patience"),
    [([1, 2, 2, 2], 32), ([1, 1.001, 2, 2], 16), ([1, 1.001, 1.009, 2], 8)],
)
def test_a_search_is_less_patient_the_more_often_it_has_met_its_best_minimum(errors, patience):
    budget = Budget(round_off=0, most=64, patience=16, confirms=True)
    assert budget.patience_after([SimpleNamespace(error=e) for e in errors], 1) == patience


def test_a_search_that_ends_unconverged_goes_on_unless_its_length_is_given():
    plant, options = random_plant(10, 8), {"eps": 1e-3, "starts": 2}
    short, long = (relmor.reduce(plant, 1, **options, **more) for more in ({"max_steps": 200}, {}))
    assert not short.converged
    assert long.attempts[: len(short.attempts)] == short.attempts
    assert len(long.attempts) >= len(short.attempts) + 32
    assert long.error.value <= short.error.value


def test_a_minimum_far_below_its_fixed_point_does_not_end_the_search():
    """Most runs meet at 2.115. Release 0.1.0 found 1.794, with zeros in the right half-plane."""
    assert relmor.reduce(benchmark("beam"), 6, eps=1e-3).error.value < 1.01 * 1.794
