"""A fitted D, against closed forms and python-control's residualisation."""

import json

import control
import numpy as np
import pytest
import scipy.linalg as la
from plants import random_plant

import relmor
from relmor import Floor, RelmorError
from relmor.cli import main

s = control.tf("s")
MODES = np.arange(1.0, 11) ** 2
A = la.block_diag(*([[0, w], [-w, -0.02 * w]] for w in MODES))
STRUCTURE = control.ss(A, np.kron(np.ones((10, 1)), [[0], [1]]), np.kron(1 / MODES, [1, 0]), 0)
BAND = (0, 6)


def peak(rom, floor=0):
    points = 1j * np.linspace(*BAND, 3000)
    H = STRUCTURE(points)
    return (abs(rom(points) - H) / np.hypot(abs(H), floor)).max()


@pytest.mark.parametrize("norm", ["h2", "hinf"])
@pytest.mark.parametrize("eps", [None, 1e-9])
def test_a_feedthrough_stands_for_the_modes_above_the_band(eps, norm):
    result = relmor.reduce(STRUCTURE, 4, band=BAND, norm=norm, eps=eps, feedthrough=True, starts=1)
    ours = peak(result.rom.to_control())
    assert ours < peak(control.balred(STRUCTURE, 4, "matchdc")) / 2
    assert result.peak.value == pytest.approx(peak(result.rom.to_control(), result.eps), rel=2e-3)
    higher = MODES[2:] ** 2
    assert (1 / higher).sum() < result.rom.D.item() < (1 / (higher - BAND[1] ** 2)).sum()
    assert isinstance(result.eps, Floor)
    assert result.feedthrough


def test_one_state_fewer_meets_the_lower_limit():
    """With a free D, Hankel-norm approximation is optimal: an all-pass error."""
    plant = 1 + sum(pole / (s + pole) for pole in (1, 4, 20, 90))
    result = relmor.reduce(plant, 3, eps=1e-9, feedthrough=True, exchanges=0)
    assert result.norm == "hinf"
    assert result.lower_limit <= result.error.value <= 1.02 * result.lower_limit


def test_a_model_with_only_kept_poles_gets_the_static_gain():
    rom = relmor.reduce(1 / (s - 1) + 3 / (s + 100), 1, band=(0, 5), feedthrough=True).rom
    assert rom.D.item() == pytest.approx(0.03)


def test_a_feedthrough_matches_the_steady_state_with_fewer_states_than_channels():
    plant = random_plant(0, 8, 3, 2)
    rom = relmor.reduce(plant, 1, band=(0, 0.1), feedthrough=True).rom
    assert rom.response([0]) == pytest.approx(plant.response([0]), rel=1e-9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "bt"}, "feedthrough does not apply to bt"),
        ({"crossover": 1}, "nor feedthrough"),
        ({"norm": "h2"}, "give a band"),
        ({"norm": "h2", "band": (1, np.inf)}, "give a band"),
        ({"feedthrough": "yes"}, "True or False"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(RelmorError, match=message):
        relmor.reduce(STRUCTURE, 4, **{"feedthrough": True} | arguments)


def test_the_flag(tmp_path, capsys):
    model, rom = str(tmp_path / "G.mat"), str(tmp_path / "rom.mat")
    relmor.save(STRUCTURE, model)
    flags = "-r 4 --band 0 6 --feedthrough --json"
    assert main(["reduce", model, "-o", rom, *flags.split()]) == 0
    assert json.loads(capsys.readouterr().out)["feedthrough"] is True
    assert relmor.load(rom).D.item() > 0
