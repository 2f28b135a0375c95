"""A function of a plant and an order is a method, measured like the others."""

import control
import numpy as np
import pytest
from plants import random_plant

import relmor
from relmor import RelmorError

PLANT = random_plant(0)


def balred(plant, order):
    return control.balred(plant.to_control(), order)


def test_it_is_measured_like_the_same_method_of_ours():
    ours, theirs = (relmor.reduce(PLANT, 6, method, eps=1e-2) for method in ("bt", balred))
    assert (theirs.method, theirs.converged, theirs.rom.order) == ("balred", True, 6)
    assert theirs.error.value == pytest.approx(ours.error.value, rel=1e-6)
    assert theirs.peak.value == pytest.approx(ours.peak.value, rel=1e-6)


def test_it_takes_a_tolerance():
    ours, theirs = (relmor.reduce(PLANT, tol=0.1, method=m, eps=1e-2) for m in ("bt", balred))
    assert theirs.rom.order == ours.rom.order


def test_its_own_exception_comes_through():
    with pytest.raises(np.linalg.LinAlgError):
        relmor.reduce(PLANT, 4, lambda plant, order: np.linalg.inv(np.zeros((order, order))))


def test_an_unstable_model_is_flagged():
    def mirrored(plant, order):
        rom = balred(plant, order)
        return -rom.A, rom.B, rom.C

    with pytest.warns(relmor.ConvergenceWarning, match="unstable"):
        result = relmor.reduce(PLANT, 4, mirrored)
    assert (result.is_stable, result.converged, result.error.value) == (False, False, np.inf)


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (lambda plant, order: balred(plant, order + 1), "5 states, but the order is 4"),
        (lambda plant, order: balred(plant, order)[0, :], "1 outputs and 2 inputs"),
        (lambda plant, order: control.c2d(balred(plant, order), 0.1), "time"),
        (lambda plant, order: None, "returned no model"),
    ],
)
def test_the_wrong_model_is_refused(method, message):
    with pytest.raises(RelmorError, match=message):
        relmor.reduce(PLANT, 4, method)


def test_a_tolerance_does_not_skip_an_order_with_the_wrong_model():
    def too_large_if_odd(plant, order):
        return balred(plant, order + order % 2)

    with pytest.raises(RelmorError, match="states, but the order is"):
        relmor.reduce(PLANT, tol=0.05, method=too_large_if_odd)


def test_it_gets_what_it_requires_and_keeps_its_defaults():
    got = []

    def mine(plant, order, eps, *, seed, start="its own"):
        got.append((eps, seed, start))
        return balred(plant, order)

    result = relmor.reduce(PLANT, 4, mine, seed=7)
    assert got == [(result.eps, 7, "its own")]
    with pytest.raises(RelmorError, match="requires no `start`"):
        relmor.reduce(PLANT, 4, mine, starts=2)


@pytest.mark.filterwarnings("ignore:IRHMORA did not converge")
@pytest.mark.parametrize("outputs", [slice(None), slice(1)])
def test_it_gets_the_starts_of_irhmora_and_the_best_run_is_kept(outputs):
    plant = PLANT.to_control()[:, outputs]
    result = relmor.reduce(plant, 4, lambda plant, order, start: start, eps=1e-2, starts=3)
    irhmora = relmor.reduce(plant, 4, "irhmora", eps=1e-2, starts=3)
    assert [run.origin for run in result.attempts] == [run.origin for run in irhmora.attempts]
    firsts = [run.history[0] for run in irhmora.attempts[:2]]
    assert [run.error for run in result.attempts[:2]] == pytest.approx(firsts, rel=0.05)
    assert result.error.value == min(run.error for run in result.attempts)


def test_a_breakdown_ends_one_run_and_initial_is_the_first_start():
    initial = balred(PLANT, 4)
    calls = []

    def fragile(plant, order, *, start):
        calls.append(start)
        if len(calls) == 2:
            raise np.linalg.LinAlgError("singular")
        return start

    result = relmor.reduce(PLANT, 4, fragile, initial=initial, starts=3, exchanges=0)
    assert calls[0].response([1.0])[0] == pytest.approx(initial(1j))
    assert [run.converged for run in result.attempts] == [True, False, True]
    assert "1 of 3 runs broke down" in result.notes[-1]
