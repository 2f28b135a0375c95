"""The descent's parts, against finite differences and python-control."""

import control
import numpy as np
import pytest

from relmor.design import merit
from relmor.design.goals import Weights, WorkingLoop, are_stable
from relmor.design.pid import pid_starts
from relmor.design.structures import Sections
from relmor.design.tune import FINE, ROUGH, stabilised, tune
from relmor.linalg.block import Block
from relmor.linalg.realization import Realization

s = control.tf("s")


def random_block(rng, order, outputs, inputs, gain=1.0):
    A = rng.standard_normal((order, order)) - 3 * np.eye(order)
    B, C, D = map(rng.standard_normal, [(order, inputs), (outputs, order), (outputs, inputs)])
    return Block(Realization(A, B, gain * C), 0.3 * gain * D)


def working_loop(*plants, **settings):
    outputs, inputs = plants[0].D.shape
    outer = Weights(Block.static(np.eye(inputs)), Block.static(np.eye(outputs)))
    return WorkingLoop(plants, outer, 1.0, **settings)


@pytest.mark.parametrize("order", [0, 1, 4, 5])
def test_sections_have_the_response_of_the_controller(order):
    K, points = (
        random_block(np.random.default_rng(order), order, 2, 3),
        1j * np.geomspace(0.1, 9, 7),
    )
    sections = Sections.of(K)
    resolvent = sections.resolvent(points)
    np.testing.assert_allclose(sections.response(resolvent), K.response(points), atol=1e-10)
    np.testing.assert_allclose(resolvent.denominators.prod(1), (points[:, None] - K.poles).prod(1))


def test_sections_take_a_double_pole():
    K = control.ss((s + 3) / (s + 1) ** 2)
    assert Sections.of(Block.of(K)).block.response(np.array([2j])).item() == pytest.approx(K(2j))


@pytest.mark.parametrize("goal", ["gamma", "change", "pid"])
@pytest.mark.parametrize(("outputs", "inputs"), [(1, 1), (2, 2), (3, 1), (2, 3)])
def test_the_derivatives_are_those_of_finite_differences(outputs, inputs, goal, monkeypatch):
    monkeypatch.setattr(merit, "_NEGLIGIBLE", 1e-12)
    rng = np.random.default_rng(1)
    plant = random_block(rng, 4, outputs, inputs)
    K, original = (random_block(rng, 3, inputs, outputs, 0.3) for _ in range(2))
    loop = working_loop(plant, original=original if goal == "change" else None, dt=1.0)
    if goal == "pid":
        weights = Weights(*(random_block(rng, 1, size, size) for size in (inputs, outputs)))
        loop = working_loop(plant, weights=weights, dt=1.0)
    K = next(pid_starts(loop, "pid", K)) if goal == "pid" else Sections.of(K)
    nodes, step = loop.nodes(plant, np.geomspace(0.1, 10, 9)), 1e-6

    def moved():
        for axis in step * np.eye(len(K.moves) if goal == "pid" else len(K.entries[0])):
            yield [merit.Merit(loop, nodes, K.moved(sign * axis), 8) for sign in (1, -1)]

    gradient = merit.Merit(loop, nodes, K, 8).quadratic().gradient
    slopes = [(up.value - down.value) / (2 * step) for up, down in moved()]
    np.testing.assert_allclose(gradient, slopes, atol=1e-7)

    # The Hessian is that of the p-norm itself, over its value, and has no price on fast poles.
    monkeypatch.setattr(merit, "_PRICE_OF_SPEED", 0)
    gradient, hessian, _ = merit.Merit(loop, nodes, K, 8).quadratic()
    bends = [up.quadratic().gradient - down.quadratic().gradient for up, down in moved()]
    expected = np.array(bends) / (2 * step) + np.outer(gradient, gradient)
    np.testing.assert_allclose(hessian, expected, atol=1e-6 * abs(expected).max())


def test_the_best_gain_for_an_integrator_is_one():
    loop = working_loop(Block.of(control.ss(1 / s)))
    K = tune(loop, Sections.of(Block.static(np.array([[20.0]]))), ROUGH + FINE).K.block
    assert K.D.item() == pytest.approx(1, rel=1e-2)
    assert loop.peak(K) == pytest.approx(np.sqrt(2), rel=2e-3)


def test_a_start_that_is_not_stable_is_stabilised():
    loop = working_loop(Block.of(control.ss(1 / (s**2 - 1))))
    start = Block.of(control.ss(0.5 / (s + 3)))
    assert not are_stable(loop.poles(start))
    K = stabilised(loop, Sections.of(start)).block.to_control()
    assert control.feedback(1 / (s**2 - 1), K).poles().real.max() < 0


def test_the_best_gain_for_two_integrators_is_that_of_each():
    # With the gain c, k / s has gamma = sqrt(1 + c^2) max(1, 1 / c), whatever k is.
    loop = working_loop(*(Block.of(control.ss(k / s)) for k in (0.1, 30)))
    tuned = tune(loop, Sections.of(Block.static(np.array([[20.0]]))), ROUGH + FINE)
    assert tuned.peak == pytest.approx(np.sqrt(2), rel=2e-3)
