"""The paper's argument: design on small models, and judge the result on the plants as given."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from relmor.control.sampling import from_w_plane
from relmor.control.weights import shaped_crossover
from relmor.design.tune import Tuned
from relmor.errors import NoController
from relmor.linalg.arrays import Array
from relmor.linalg.block import Block
from relmor.loop.family import Family, unstable_members
from relmor.loop.loop import Loop
from relmor.systems.system import System

WORKING_ERRORS = 3e-3, 1e-5
"""The sum of the singular values that a working plant leaves out: at first, and on a second try."""
_AGREEMENT = 1.01  # a second try is made if the plants as given have a peak this much higher
_ROUND_OFF = 1e-9  # of a peak
_RELEVANT_GAIN = 0.1  # a delay must be right wherever the shaped plant has this gain
_REACHES = 10, 30  # times the crossover: at least so far, at first and on a second try
_MOST_LAG = 5  # times that, in radians, if the gain never falls so low


class Proposal(NamedTuple):
    """What a search found on the working plants."""

    tuned: Tuned
    measure: Callable[[str, Loop], float]
    """Gives the peak of the goal for a member, by its name and its stable loop."""
    limit: float
    """The peak that the result should stay within."""
    tried: Mapping[int, Tuned]
    """The best with each number of states."""
    shaped: Any = None
    """For gamma, the `ShapedPlants`."""


class Checked(NamedTuple):
    """A controller whose loops with the plants as given are stable, and the peak of each."""

    proposal: Proposal
    K: System
    loops: dict[str, Loop]
    peaks: dict[str, float]

    @property
    def peak(self) -> float:
        """That of the worst member."""
        return max(self.peaks.values())


def checked(
    family: Family, dt: float, search: Callable[[float], Proposal], states: int | None
) -> Checked:
    """Search on small working plants, and on larger ones if the plants as given disagree.

    A result with at most so many `states` is preferred. Raises NoController if none is stable.
    """
    found = []
    reason = ""
    for error in WORKING_ERRORS:
        proposal = search(error)
        tuned = proposal.tuned
        K = from_w_plane(tuned.loop.controller(tuned.K.block), dt)
        # Noise raises the peak on measured data, so agreement is judged on their fits.
        models = family.fitted.loops(K)
        loops = models if family.fitted is family else family.loops(K)
        if reason := unstable_members(loops) or unstable_members(models):
            continue
        peaks = {name: proposal.measure(name, loop) for name, loop in loops.items()}
        found.append(Checked(proposal, K, loops, peaks))
        if models is not loops:
            peaks = {name: proposal.measure(name, loop) for name, loop in models.items()}
        worst = max(peaks.values())
        # With a limit that the working plants meet, the plants as given must meet it too.
        is_over = tuned.peak <= proposal.limit < worst
        if worst <= _AGREEMENT * tuned.peak + _ROUND_OFF and not is_over:
            break
    if not found:
        raise NoController(f"no controller that was found is safe: {reason}")
    return min(
        found, key=lambda each: (states is not None and max(each.K.order, states), each.peak)
    )


def typical_crossover(family: Family, K: Block, dt: float) -> float:
    """Return about the median crossover of K's loops. Both are in the w plane."""
    plants = family.models(dt, WORKING_ERRORS[0] ** 3)
    return float(np.median([shaped_crossover(plant @ K) for plant in plants]))


def delay_reach(
    family: Family, error: float, unit: float, gains: Callable[[Array], Array]
) -> float:
    """Return the frequency up to which the working plants must have the true delays.

    `gains` bounds the shaped plants' gain at given frequencies, and `unit` is their crossover.
    """
    if not family.longest_delay:
        return 0.0
    least = _REACHES[error < WORKING_ERRORS[0]]
    most = least * max(unit, _MOST_LAG / family.longest_delay)
    omega = np.geomspace(least * unit, most, 1000)
    return float(omega[gains(omega) >= _RELEVANT_GAIN].max(initial=omega[0]))
