import pickle

import control
import numpy as np
import pytest
from loops import in_units
from plants import benchmark, random_plant

from relmor import design_controller
from relmor.control.cancellation import without_cancelled_modes
from relmor.errors import AccuracyWarning, NoController, RelmorError
from relmor.linalg.block import Block
from relmor.paper.loop_shaping import loop_shape
from relmor.systems.convert import as_system
from relmor.systems.system import System

s = control.tf("s")
FAST = 1 / (s / 200 + 1) / (s / 300 + 1)


def rightmost(plant, design):
    return control.feedback(as_system(plant).to_control(), design.controller).poles().real.max()


@pytest.mark.parametrize(
    ("plant", "order"),
    [
        (1 / (s + 1), 1),
        (1 / s**2, 2),
        (1 / (s**2 + 0.01 * s + 1), 2),
        (1 / (s**2 + 4), 2),
        (FAST / s, 1),
        (FAST / (s - 0.2), 1),
        ((s + 2) / (s + 1) * (s + 31) / (s + 30), 1),
    ],
)
def test_the_lowest_order_is_certified(plant, order):
    design = design_controller(plant, 1)
    assert (design.rom.order, design.notes) == (order, ())
    H, G = control.ss(plant), design.rom.to_control()
    G = G + design.eps * (not G.D.any())
    omega = 1j * np.geomspace(1e-4, 1e6, 5001)
    K, H, G = design.controller(omega), H(omega), G(omega)
    assert abs(K * (H - G) / (1 + K * G)).max() <= 1.001 * design.certificate <= 0.5
    assert rightmost(plant, design) < 0
    assert design.margins.peak_sensitivity < 2
    assert design.margins.bandwidth > 0.5


def test_other_units_give_the_same_controller():
    plant, omega = FAST / (s - 0.2), np.geomspace(0.1, 10, 5)
    usual, other = (
        design_controller(plant, 1),
        design_controller(in_units(plant, 1e3, 1e-8, 3), 1e-3),
    )
    assert other.eps == pytest.approx(1e-8 * usual.eps)
    assert 1e-8 * other.controller(1e-3j * omega) == pytest.approx(
        usual.controller(1j * omega), 0.02
    )


def test_the_beam_needs_at_most_fourteen_states():
    plant = benchmark("beam")
    design = design_controller(plant, 5)
    assert design.certificate <= 0.5
    assert design.controller.nstates <= 14
    assert rightmost(plant, design) < 0
    assert design.margins.peak_sensitivity < 2
    assert design.margins.bandwidth > 2.5


def test_a_pole_far_below_the_crossover_is_treated_as_an_integrator():
    slow, exact = (loop_shape(1 / (s + rate) / (s + 3), 1, eps=1e-5) for rate in (1e-10, 0))
    assert slow.controller(1j) == pytest.approx(exact.controller(1j), rel=1e-6)
    assert rightmost(1 / (s + 1e-10) / (s + 3), slow) < -0.01


def test_states_stay_if_trimming_them_would_cost_the_certificate(monkeypatch):
    def spoiled(K):
        return Block(K.system.negated(), -K.D)

    monkeypatch.setattr("relmor.design.certified.without_cancelled_modes", spoiled)
    design = design_controller(1 / (s + 1), 1)
    assert design.certificate < 0.5
    assert rightmost(1 / (s + 1), design) < 0


def test_channels_that_interact_are_warned_of():
    # The first output is in units 1,000 times too small, and order 2 misses its coupling.
    plant = control.ss(
        -np.diag([1.0, 1, 30]), [[1, 0], [0, 1], [0, 1]], [[1e3, 0, 300], [0, 1, 0]], 0
    )
    with pytest.warns(AccuracyWarning, match="outputs interact"):
        design = design_controller(plant, 1, order=2, eps=1e-3)
    assert design.certificate < 0.5 < 3 < design.margins.peak_sensitivity


@pytest.mark.parametrize(
    ("plant", "states"),
    [
        (1 / (s + 1), 3),
        ((3 - s) / (s + 1) ** 2, 4),
        ((5 - s) ** 2 / (s + 1) ** 3, 5),
        (1 / (s - 0.2), 3),
        (random_plant(1, 6, D=np.eye(2)), 10),
    ],
)
def test_cancelled_states_go_and_the_integrators_stay(plant, states):
    K = Block.of(loop_shape(plant, 1).controller)
    smaller, points = without_cancelled_modes(K), 1j * np.geomspace(1e-4, 1e4, 50)
    assert smaller.system.order == states
    assert smaller.response(points) == pytest.approx(K.response(points), rel=1e-4)
    assert (smaller.poles == 0).sum() == len(K.D)


def test_a_crossover_beyond_a_zero_is_refused_for_one_that_works():
    plant = (1 - s) / (s + 1) ** 2
    with pytest.raises(NoController, match="right-half-plane zero at 1 rad/s") as refusal:
        design_controller(plant, 10)
    assert f"{refusal.value.crossover:g} rad/s works" in str(refusal.value)
    assert design_controller(plant, refusal.value.crossover).certificate <= 0.5


def test_a_crossover_below_an_unstable_pole_is_warned_of():
    with pytest.warns(AccuracyWarning, match='above the unstable pole at 10 rad/s.*pre="pi"'):
        design = design_controller(1 / (s - 10), 1)
    assert rightmost(1 / (s - 10), design) < 0


@pytest.mark.parametrize(
    ("plant", "options", "kind", "cause"),
    [
        (s / (s + 1) ** 2, {}, NoController, "zero at the origin"),
        (System(-np.eye(2), np.ones((2, 2)), np.eye(2)), {}, NoController, "no gain"),
        (System(np.diag([1.0, -1]), [[0], [1]], [[1, 1]]), {}, NoController, "outputs miss"),
        (1 / (s + 1), {"eps": 5}, NoController, "eps = 5 alone"),
        (random_plant(0, 3, 2, 1), {}, RelmorError, "as many inputs"),
        (1 / (s + 1), {"order": 2}, RelmorError, "at most the model's 1"),
        (FAST / s**2, {"order": 1}, RelmorError, "at least 2"),
        (1 / (s + 1), {"eps": 0}, RelmorError, "eps must"),
    ],
)
def test_a_refusal_says_why(plant, options, kind, cause):
    with pytest.raises(RelmorError, match=cause) as refusal:
        design_controller(plant, 1, **options)
    assert refusal.type is kind


def test_a_hidden_integrator_is_dropped_with_a_note():
    with pytest.warns(UserWarning, match="without an integrator"):
        design = design_controller(System([[0, 1], [0, -2]], [[0], [1]], [[0, 1]]), 3)
    assert "shaft's angle" in design.notes[0]
    assert rightmost(1 / (s + 2), design) < 0


def test_outputs_in_very_different_units_get_a_design():
    plant = System(-np.diag([1.0, 2]), np.eye(2), [[1e15, 3e14], [0.2, 1]])
    design = design_controller(plant, 1)
    assert design.certificate <= 0.5
    assert rightmost(plant, design) < 0
    assert design.rom.response([1]) == pytest.approx(plant.response([1]))


def test_a_design_and_a_refusal_pickle():
    design = design_controller(1 / (s + 1), 1)
    margins = design.margins
    copy, refusal = pickle.loads(pickle.dumps((design, NoController("no", 2.0))))
    assert (copy.margins, copy.certificate, refusal.crossover) == (margins, design.certificate, 2)
