"""Gamma of other controllers, to set beside a design of fixed order."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from relmor.control.weights import as_weight
from relmor.design.check import WORKING_ERRORS
from relmor.design.goals import Weights
from relmor.design.request import DesignRequest
from relmor.loop.family import Family
from relmor.parallel.threads import blas_threads


def shaped_gamma(plant: Any, K: Any, pre: Any = None, post: Any = None) -> float:
    """Return the worst gamma of a continuous ``K = pre Ks post``; inf unless it is stable."""
    family = Family.of(plant)
    first = family.first
    weights = Weights(as_weight("pre", pre, first.inputs), as_weight("post", post, first.outputs))
    with blas_threads(family.order, "auto"):
        loops = family.loops(K).values()
        return max(weights.gamma(L) if L.verdict.state == "stable" else np.inf for L in loops)


def truncated_gammas(
    plant: Any, sizes: Iterable[int], pre: Any = None, post: Any = None
) -> dict[int, float]:
    """Return gamma of the full controller cut to each number of states, the weights' included.

    It is balanced in its closed loop, and then truncated or residualised, whichever is better.
    """
    family = Family.of(plant)
    gammas = dict.fromkeys(sizes, np.inf)
    with blas_threads(family.order, "auto"):
        shaped = DesignRequest(family, 0.0, None, pre, post).shaped(WORKING_ERRORS[0])
        full = shaped.balanced[0][1]
        for states in gammas:
            order = states - shaped.weights.order
            for cut in (full.truncated, full.residualised) if order >= 0 else ():
                with suppress(np.linalg.LinAlgError):
                    K = shaped.loop.controller(cut(order)).to_control()
                    gammas[states] = min(gammas[states], shaped_gamma(plant, K, pre, post))
    return gammas
