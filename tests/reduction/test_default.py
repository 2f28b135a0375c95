"""With only an order, the model follows the Bode plot; and messages say what can help."""

import pickle
import re
import warnings

import control
import everyday_plants as everyday
import numpy as np
import pytest
import scipy.linalg as la
from plants import benchmark, random_plant

import relmor
from relmor import AccuracyWarning, Floor, RelmorError, System
from relmor.optimal import truncation
from relmor.plant.gain import choose_eps

s = control.tf("s")
LAGS = 1 / np.prod([t * s + 1 for t in (1, 3, 4, 12, 30)])
OMEGA = np.r_[0, np.geomspace(1e-4, 1e4, 5000)]


def swept_peak(plant, result):
    H, Hr = plant(1j * OMEGA), result.rom.to_control()(1j * OMEGA)
    return abs((H - Hr) / (H + result.eps)).max()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", everyday.KINDS)
def test_the_default_is_worth_keeping_beside_balred(kind, seed):
    plant, order = everyday.plant_and_order(kind, seed)
    with warnings.catch_warnings(action="error"):
        result = relmor.reduce(plant, order)
    ours = everyday.score(plant, result.rom.to_control())
    theirs = everyday.score(plant, everyday.residualised(plant, order))
    assert ours.steady < 1e-8
    assert ours.step < 0.03
    assert ours.depth > theirs.depth - 6


def test_a_lower_peak_does_not_cost_the_step_response():
    """This structure's least peak leaves its step response 40% off."""
    plant, order = everyday.plant_and_order("structure", 1)
    usual, flattened = (relmor.reduce(plant, order, norm=norm) for norm in ("h2", "hinf"))
    assert flattened.converged
    assert flattened.lower_limit <= flattened.error.value
    assert (
        flattened.error.value
        <= relmor.relative_error(plant, usual.rom, usual.eps, norm="hinf").value
    )
    assert everyday.score(plant, flattened.rom.to_control()).step < 0.05


@pytest.mark.parametrize(
    "plant", [LAGS, LAGS / (s - 0.02), LAGS / s], ids=["lags", "unstable", "ramp"]
)
def test_every_figure_divides_by_the_floor(plant):
    result = relmor.reduce(plant, 3)
    omega = OMEGA[1:]
    H, Hr = plant(1j * omega), result.rom.to_control()(1j * omega)
    assert isinstance(result.eps, Floor)
    assert result.peak.value == pytest.approx(
        (abs(H - Hr) / np.hypot(abs(H), result.eps)).max(), 1e-2
    )
    squares = abs(H - Hr) ** 2 / (abs(Hr) ** 2 + result.eps**2)
    assert result.error.value == pytest.approx(np.sqrt(np.trapezoid(squares, omega) / np.pi), 1e-2)
    assert relmor.relative_error(plant, result.rom, result.eps).value == result.error.value
    assert pickle.loads(pickle.dumps(result)).error == result.error


def test_the_words_are_true_and_nearly_tight():
    result = relmor.reduce(LAGS, 3)
    pattern = r"within (\S+)% down to (\S+) dB below the peak, which is up to (\S+) rad/s"
    percent, depth, end = map(float, re.fullmatch(pattern, result.peak_in_words).groups())
    assert 20 * np.log10(abs(LAGS(1j * end))) == pytest.approx(-depth, abs=1)
    omega = OMEGA[OMEGA <= end]
    worst = 100 * abs(result.rom.to_control()(1j * omega) / LAGS(1j * omega) - 1).max()
    assert percent / 2 < worst <= percent


def test_more_states_reach_further_down():
    results = [relmor.reduce(LAGS, order, exchanges=0) for order in (2, 3, 4)]
    assert results[0].eps > 10 * results[1].eps > 100 * results[2].eps
    assert results[0].eps_is_raised


def test_the_states_far_below_the_floor_do_not_change_the_starts(monkeypatch):
    links = np.eye(60, k=1)
    rod = System(links + links.T - 2 * np.eye(60), np.eye(60, 1), np.eye(1, 60))
    fewer = relmor.reduce(rod, 3)
    monkeypatch.setattr(truncation, "above_floor", lambda problem, floor: problem)
    whole = relmor.reduce(rod, 3)
    for ours, theirs in zip(fewer.attempts[:3], whole.attempts[:3], strict=True):
        assert ours.origin == theirs.origin
        assert 0 < abs(ours.history[0] / theirs.history[0] - 1) < 0.01


def test_a_floor_of_ones_own_gives_the_same_kind_of_model():
    result = relmor.reduce(LAGS, 3, eps=Floor(0.1))
    assert (result.eps, result.match_dc, result.eps_is_raised) == (0.1, True, False)
    assert "down to 20 dB" in result.peak_in_words
    assert result.peak.value < relmor.reduce(LAGS, 3).peak.value / 2


def test_the_default_does_not_depend_on_units():
    A, B, C, _ = control.ssdata(LAGS)
    T = 10.0 ** np.arange(5)[:, None]
    usual = relmor.reduce(LAGS, 3)
    scaled = relmor.reduce(System(1e4 * A * T / T.T, 1e4 * T * B, 1e-7 * C / T.T), 3)
    assert scaled.eps == pytest.approx(1e-7 * usual.eps)
    omega = np.geomspace(1e-3, 1, 20)
    assert 1e7 * scaled.rom.response(1e4 * omega) == pytest.approx(
        usual.rom.response(omega), abs=1e-3
    )


def test_an_order_far_too_low_is_a_warning():
    plant = sum(w**2 / (s**2 + 0.02 * w * s + w**2) for w in (1, 2, 3))
    with pytest.warns(AccuracyWarning, match=r"up to \d+% off near .* a higher order"):
        relmor.reduce(plant, 2)


def test_what_the_default_leaves_out_is_noted():
    plant = random_plant(0)
    faint = relmor.reduce(System(plant.A, plant.B, plant.C * [[1], [1e-4]]), 3, eps=Floor(0.1))
    assert any("not followed: output(s) 2" in note for note in faint.notes)
    result = relmor.reduce(plant, 1, exchanges=0)
    assert not result.match_dc
    assert any("steady state is not exact" in note for note in result.notes)


def test_a_band_is_followed_throughout():
    with warnings.catch_warnings(action="error"):
        result = relmor.reduce(LAGS, 3, band=(0, 0.2))
    omega = OMEGA[OMEGA <= 0.2]
    assert abs(result.rom.to_control()(1j * omega) / LAGS(1j * omega) - 1).max() < 0.1
    assert result.peak_in_words.endswith("throughout the band")


@pytest.mark.parametrize("eps", [None, 1e-3])
@pytest.mark.parametrize("band", [(1e200, 1e300), (1e20, 1e30), (0, 1e-30)])
def test_a_band_that_cannot_be_resolved_is_refused(band, eps):
    with pytest.raises(RelmorError, match="band is too far"):
        relmor.reduce(LAGS, 2, band=band, eps=eps)


def test_a_given_eps_keeps_the_h2_optimum_and_warns():
    with pytest.warns(AccuracyWarning, match="more than 100% off .* leaving eps out"):
        result = relmor.reduce(LAGS, 3, eps=1e-5)
    assert swept_peak(LAGS, result) > 1
    assert result.stationarity < 1e-3
    assert result.peak.value == pytest.approx(swept_peak(LAGS, result), rel=1e-2)


def test_a_pole_that_creeps_to_the_axis_has_not_converged():
    with pytest.warns(relmor.ConvergenceWarning, match="creeping"):
        result = relmor.reduce(benchmark("beam"), 10, eps=1e-3, exchanges=12)
    assert not result.converged
    assert result.peak.value > 1e3


@pytest.mark.parametrize("outlier", [1e-4 / (s + 1e-9), 1e-3 / (s**2 + 1e-8 * s + 4)])
def test_one_pole_does_not_set_eps(outlier):
    plant = sum(1 / (s / pole + 1) for pole in (0.1, 1, 10, 100))
    assert relmor.reduce(plant + outlier, 4, "bt").eps < 1e-3


def test_eps_has_the_units_of_a_plant_without_a_stable_part():
    A, B = np.diag([1.0, 2, 3]), np.ones((3, 1))
    small, large = (choose_eps(System(A, B, gain * B.T), None) for gain in (1e-8, 1e8))
    assert large / small == pytest.approx(1e16)


def test_a_delay_does_not_lower_eps():
    plant = control.tf(*control.pade(1, 16)) / (s + 1)
    assert relmor.reduce(plant, 12, "bt").eps == pytest.approx(1e-5)


def test_no_advice_about_an_eps_that_is_not_used():
    with pytest.warns(AccuracyWarning) as caught:
        relmor.reduce(random_plant(0, D=1e-2 * np.eye(2)), 1, "bst")
    assert "larger eps" not in str(caught[0].message)


def test_a_tolerance_may_return_the_plants_own_order():
    with warnings.catch_warnings(action="error"):
        result = relmor.reduce(1 / (s**2 + 0.1 * s + 1), tol=1e-6)
    assert (result.rom.order, result.converged) == (2, True)


def test_an_undamped_structure_is_told_about_shift():
    A = la.block_diag(*([[0, w], [-w, 0]] for w in (1, 2, 3)))
    with pytest.raises(RelmorError, match="shift"):
        relmor.reduce(System(A, np.ones((6, 1)), np.ones((1, 6))), 4)
