"""Gamma of other controllers, to set beside a design of fixed order."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from relmor.control.weights import as_weight
from relmor.design.fixed_order.shaping import Shaping, true_gamma
from relmor.design.fixed_order.truncation import WORKING_ERRORS
from relmor.linalg.arrays import Array
from relmor.loop.true_loop import TrueLoop
from relmor.parallel.threads import blas_threads
from relmor.systems.convert import as_system

_FAR_ABOVE = 100  # the fastest pole: Ks has settled there, and a weight can still be inverted


def shaped_gamma(plant: Any, K: Any, pre: Any = None, post: Any = None) -> float:
    """Return gamma of a continuous ``K = pre Ks post`` on the plant; inf unless it is stable."""
    plant = as_system(plant)
    W1, W2 = as_weight("pre", pre, plant.inputs), as_weight("post", post, plant.outputs)
    loop = TrueLoop(plant, K)

    def inner(s: Array) -> Array:
        s = 1j * np.minimum(s.imag, _FAR_ABOVE * abs(loop.poles).max())
        V1, V2 = (np.linalg.pinv(weight.response(s), rcond=0) for weight in (W1, W2))
        return V1 @ loop.controller.response(s) @ V2

    with blas_threads(plant.order, "auto"):
        return true_gamma(loop, W1, inner, W2) if loop.verdict.state == "stable" else np.inf


def truncated_gammas(
    plant: Any, sizes: Iterable[int], pre: Any = None, post: Any = None
) -> dict[int, float]:
    """Return gamma of the full controller cut to each number of states, the weights' included.

    It is balanced in its closed loop, and then truncated or residualised, whichever is better.
    """
    plant, gammas = as_system(plant), {}
    with blas_threads(plant.order, "auto"):
        shaped = Shaping(plant, 0.0, None, pre, post).shaped(WORKING_ERRORS[0])
        full = shaped.balanced[1]
        for states in sizes:
            order, gammas[states] = states - shaped.weight_states, np.inf
            for cut in (full.truncated, full.residualised) if order >= 0 else ():
                with suppress(np.linalg.LinAlgError):
                    K = shaped.whole_controller(cut(order)).to_control()
                    gammas[states] = min(gammas[states], shaped_gamma(plant, K, pre, post))
    return gammas
