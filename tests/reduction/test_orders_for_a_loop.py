"""With `crossover`, one order that fails must not hide the orders around it."""

import control
import numpy as np
import pytest

import relmor
from relmor import RelmorError
from relmor.optimal.search import Search

s = control.tf("s")
PLANT = (s + 3) * (s + 7) * (s + 25) / np.prod([s + pole for pole in (0.5, 1, 2, 5, 12, 40)])
QUICK = {"crossover": 2, "eps": 1e-7, "exchanges": 0}


@pytest.fixture
def refusing(monkeypatch):
    orders, solve = set(), Search.outcome

    def solve_unless_refused(search, options):
        if search.order in orders:
            raise RelmorError(f"no model with {search.order} stable states")
        return solve(search, options)

    monkeypatch.setattr(Search, "outcome", solve_unless_refused)
    return orders


def test_a_lower_order_serves_for_one_that_fails(refusing):
    refusing.add(4)
    result = relmor.reduce(PLANT, 4, **QUICK)
    assert (result.rom.order, result.requested_order) == (3, 4)
    assert result.error == relmor.reduce(PLANT, 3, **QUICK).error
    assert "the order is 3, not 4" in " ".join(result.notes)
    refusing.update({2, 3})
    with pytest.raises(RelmorError, match="4 stable states"):
        relmor.reduce(PLANT, 4, **QUICK)


def test_refused_orders_do_not_end_a_tolerance_search(refusing):
    refusing.update({1, 2, 3, 4})
    result = relmor.reduce(PLANT, tol=0.9, **QUICK)
    assert (result.rom.order, result.converged) == (5, True)


def test_no_pole_runs_off_to_imitate_a_feedthrough():
    """Beside the rigid body, one state can do no better than the mode's static gain."""
    result = relmor.reduce(1 / s**2 + 0.5 / (s**2 + 10 * s + 1e4), 3, crossover=5)
    assert result.error.value < 0.5
    assert abs(np.linalg.eigvals(result.rom.A)).max() < 1.5e4
