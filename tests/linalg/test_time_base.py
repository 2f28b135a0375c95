import control
import numpy as np
import pytest

from relmor.linalg.block import Block
from relmor.linalg.time_base import time_base

MODEL = control.ss([[-0.5, 0.3], [-0.2, -0.4]], [[1.0], [2]], [[1.0, -1]], [[0.3]])


@pytest.mark.parametrize("dt", [0, 0.1, True])
def test_the_map_to_the_half_plane_keeps_the_response_and_stability(dt):
    time, omega = time_base(dt), np.array([0.0, 0.4, 3.0])
    mapped = time.to_half_plane(Block.of(MODEL))
    s = 1j * time.warped(omega)
    expected = control.ss(*control.ssdata(MODEL), dt).frequency_response(omega).complex
    assert mapped.response(s).ravel() == pytest.approx(expected)
    assert time.own_points(s) == pytest.approx(time.points(omega))
    assert time.unwarped(s.imag) == pytest.approx(omega)
    assert time.warped(time.nyquist) == np.inf
    assert min(time.margins(MODEL.poles())) > 0 > max(mapped.poles.real)
    assert time.from_half_plane(mapped).response(s).ravel() == pytest.approx(MODEL(s))


def test_tustins_map_is_the_same_one_made_faster():
    mapped = time_base(0.1).to_half_plane(Block.of(MODEL.sample(0.1, "tustin")))
    s = np.array([0.3j, 20j])
    assert mapped.faster(2 / 0.1).response(s).ravel() == pytest.approx(MODEL(s))
