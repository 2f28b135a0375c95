import numpy as np
import pytest

from relmor.frequency.scales import Scales
from relmor.search.orders import lowest_order


@pytest.mark.parametrize("shape", [(2, 2), (1, 3), (4, 1), (3, 2), (4, 4)])
def test_scaled_gains_do_not_depend_on_the_units(shape):
    rng = np.random.default_rng(0)
    gains = rng.uniform(0.1, 1, shape)
    other = gains * np.outer(*(10 ** rng.uniform(-9, 9, side) for side in shape))
    ours, theirs = (each * Scales.of(each).matrix for each in (gains, other))
    assert theirs / theirs.max() == pytest.approx(ours / ours.max(), rel=1e-5)
    for axis in (0, 1):
        norms = np.linalg.norm(ours, axis=axis)
        assert norms == pytest.approx(norms[0], rel=1e-5)


@pytest.mark.parametrize("weak", [0, 1e-6])
def test_a_one_way_coupling_keeps_its_size(weak):
    gains = np.array([[1, 1], [weak, 1]]) * [[1], [1e5]]
    scaled = gains * Scales.of(gains).matrix
    assert scaled[0, 1] > scaled.max() / 2


def test_a_channel_without_gain_is_left_alone():
    assert Scales.of(np.array([[8.0, 0], [0, 0], [2, 0]])) == Scales((1, 1, 4), (1, 1))
    assert not Scales.of(np.zeros((2, 2)))


@pytest.mark.parametrize("guess", [0, 3, 17, 99])
@pytest.mark.parametrize("answer", [3, 4, 20, 39, 40])
def test_the_lowest_order_is_found_from_any_guess(answer, guess):
    tried = []
    found = lowest_order(lambda order: tried.append(order) or order >= answer, range(3, 40), guess)
    assert found == (answer if answer < 40 else None)
    assert len(set(tried)) == len(tried) <= 11
    assert set(tried) <= set(range(3, 40))
