"""The default, for plants whose inputs and outputs have units of their own."""

import pickle
import re
import warnings

import everyday_plants as everyday
import numpy as np
import pytest
import scipy.linalg as la
from plants import random_plant, with_modes

import relmor
from relmor import System
from relmor.systems.convert import as_system

OMEGA = np.geomspace(1e-3, 1e4, 1500)
PLANTS = {
    "square": random_plant(0, 10),
    "wide, with a D": random_plant(1, 10, 3, 2, np.full((2, 3), 0.01)),
    "tall": random_plant(2, 10, 1, 3),
    "unstable": with_modes(random_plant(3, 9), [[0.7]]),
}


def in_units(plant, outputs=(1e-5, 1, 40), inputs=(1e3, 1, 1e-2)):
    rows, columns = np.c_[list(outputs[: plant.outputs])], np.array(inputs[: plant.inputs])
    other = System(plant.A, plant.B * columns, rows * plant.C, rows * plant.D * columns)
    return other, rows * columns


def response(model):
    s = 1j * OMEGA[:, None, None]
    return model.C @ np.linalg.solve(s * np.eye(model.order) - model.A, model.B) + model.D


@pytest.mark.parametrize("name", PLANTS)
def test_the_default_does_not_depend_on_the_units_of_the_channels(name):
    plant = PLANTS[name]
    other, units = in_units(plant)
    ours, theirs = (relmor.reduce(each, 6, starts=1) for each in (plant, other))
    gap = abs(response(theirs.rom) / units - response(ours.rom)).max()
    assert gap < 1e-3 * abs(response(plant)).max()
    assert theirs.peak.value == pytest.approx(ours.peak.value, rel=1e-2)
    assert (theirs.rom.D == other.D).all()
    eps = pickle.loads(pickle.dumps(theirs.eps))
    assert relmor.relative_error(other, theirs.rom, eps).value == theirs.error.value
    assert any("scaled to like sizes" in note for note in theirs.notes)


def test_a_tolerance_and_a_start_follow_the_units():
    plant = PLANTS["square"]
    other, _ = in_units(plant)
    quick = {"starts": 1, "max_steps": 5}
    with warnings.catch_warnings(action="ignore"):
        ours, theirs = (relmor.reduce(each, tol=1.0, **quick) for each in (plant, other))
    assert ours.rom.order == theirs.rom.order < 10
    first = relmor.reduce(other, 5, starts=1)
    again = relmor.reduce(other, 5, initial=first.rom)
    assert again.attempts[0].history[0] == pytest.approx(first.history[-1], rel=1e-2)


@pytest.mark.parametrize(
    ("name", "inputs"), [*((name, (1e3, 1, 1e-2)) for name in PLANTS), ("process", (1, 1, 1))]
)
def test_the_words_hold_for_each_output(name, inputs):
    plant = PLANTS.get(name) or as_system(everyday.plant_and_order("mimo", 1)[0])
    plant, _ = in_units(plant, inputs=inputs)
    result = relmor.reduce(plant, 5, starts=1)
    pattern = r"within (\S+)% down to (\S+) dB below the peak of each output"
    percent, depth = map(float, re.match(pattern, result.peak_in_words).groups())
    H = response(plant)
    gains, errors = (la.norm(each, axis=2) for each in (H, H - response(result.rom)))
    counts = gains >= gains.max(axis=0) * 10 ** (-depth / 20)
    assert (errors / gains)[counts].max() <= percent / 100 < 0.3


def test_an_output_that_is_only_round_off_is_not_magnified():
    core = random_plant(0, 8)
    B, C = np.vstack([core.B, [0, 0]]), la.block_diag(core.C, 1)
    Q = la.qr(np.random.default_rng(0).standard_normal((9, 9)))[0]
    result = relmor.reduce(System(Q.T @ la.block_diag(core.A, -2) @ Q, Q.T @ B, C @ Q), 5)
    assert result.converged
    assert max(result.eps.scales.outputs) < 10
    assert any("not followed: output(s) 3" in note for note in result.notes)
