import numpy as np
import pytest

from relmor.errors import RelmorError
from relmor.paper import printed
from relmor.systems.system import System


def test_only_the_third_condition_needs_correcting():
    found = printed.theorem_residuals(seed=0)
    assert max(found.proposition, found.first, found.second, found.third_corrected) < 1e-8
    assert found.third_printed > 0.01


@pytest.mark.parametrize("seed", range(3))
def test_only_the_third_deviation_needs_correcting(seed):
    found = printed.deviation_residuals(seed)
    assert max(found.d1, found.d2, found.d3_corrected) < 1e-8
    assert found.d3_printed > 0.01


@pytest.mark.parametrize("sign", [1, -1], ids=["minimum phase", "not minimum phase"])
def test_the_printed_weight_has_the_right_size_but_is_anti_stable(sign):
    G = printed.random_pair(0)[1]
    model = System(G.A, G.B, sign * G.C, G.D)
    assert (model.to_control().zeros().real.max() < 0) == (sign > 0)
    theirs = printed.check_weight(printed.printed_weight, model)
    ours = printed.check_weight(printed.corrected_weight, model)
    assert ours.poles.real.max() < 0 < theirs.poles.real.min()
    assert max(theirs.magnitude_error, ours.magnitude_error) < 1e-10


def test_algorithm_1_settles_only_with_the_stable_weight():
    found = printed.weight_histories(*printed.random_pair(0), steps=30)
    theirs, ours = found.printed[-10:], found.corrected[-10:]
    assert found.printed[0] == found.corrected[0]
    assert np.ptp(ours) < 0.01 * ours.min()
    assert np.ptp(theirs) > theirs.min() > ours.max()


def test_algorithm_1_refuses_an_unstable_plant():
    with pytest.raises(RelmorError, match="stable, square"):
        printed.weight_histories(System(1, 1, 1), System(-1, 1, 1))


def test_the_q12_equation_needs_another_matrix_and_another_sign():
    found = printed.coupling_term(seed=0)
    assert found.printed_shape != found.equation_shape
    assert found.corrected_residual < 1e-12 < 1 < found.resized_residual
