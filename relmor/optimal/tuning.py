"""The numbers that steer `optimal`'s search, each with its reason."""

from typing import NamedTuple

from relmor.optimal.descent import Stage

_UNLIMITED = 10**9  # the caller's `max_steps` is then the limit


class Stages(NamedTuple):
    """The descents of a search. Each is tighter than the one before, and made by fewer runs."""

    scout: list[Stage]
    """From every start, only far enough to rank it."""
    run_off: list[Stage]
    """For the finalists: a descent can dwell on a plateau, and then overtake the leader."""
    finish: list[Stage]
    """For the winner, to convergence."""


# IRHMORA has brought these runs near a minimum, so the first step is hardly damped.
H2 = Stages(
    [Stage(15, tolerance=3e-2, horizon=8)],
    [],
    [Stage(_UNLIMITED, tolerance=1e-5, least_gain=1e-6, points=5, window=12)],
)
# The cost of a step grows with the cube of the unknowns, so a large model settles for fewer digits.
MANY_UNKNOWNS = 200
LARGE_H2 = H2._replace(
    finish=[Stage(_UNLIMITED, tolerance=1e-3, least_gain=1e-5, points=5, window=5, damping=1e-6)]
)
# A penalty's kink keeps the stationarity from vanishing, so these end when their gains do.
CONSTRAINED_H2 = Stages(
    [
        Stage(6, tolerance=5e-2, least_gain=2e-2, damping=1e-2),
        Stage(12, tolerance=3e-2, least_gain=5e-3, damping=1e-3),
    ],
    [Stage(30, tolerance=1e-2, least_gain=1e-3, points=4)],
    [Stage(_UNLIMITED, tolerance=1e-3, least_gain=1e-4, points=5)],
)
# A low p is smooth enough for long steps; the 1024-norm of 1,000 samples is within 1% of the peak.
PEAK = Stages(
    [Stage(steps, 5e-2, 1e-2, 3, p, 1e-2) for steps, p in ((6, 4), (8, 16), (8, 64))],
    [Stage(40, 1e-2, 2e-4, 4, p, 1e-2) for p in (32, 128)],
    [Stage(_UNLIMITED, 1e-3, 2e-4, 6, p, 1e-2) for p in (256, 1024)],
)
TOWARDS_PEAK = [Stage(_UNLIMITED, 1e-3, 5e-4, 4, p, 1e-2) for p in (3, 6, 16, 64, 256)]
MEAN_FOR_PEAK = 1.75
"""How far the mean error may rise for a lower peak. A lag's least peak needs less; a lightly damped
structure's takes far more, and leaves a step response tens of per cent off."""

SCOUT_CUTOFFS = (2.5, 1.25)
"""A scout this many times worse than the best run, after its first or a later stage, ends."""

HOPE, HOPE_POWER = 0.97, 1.4
"""An iteration gets a descent if somewhat more than the best one has gained would make it win."""
FINALISTS, FINALIST_WITHIN, SAME_RUN = 3, 1.15, 1e-3
"""A run-off seldom gains more than 15%, and two runs within 0.1% have found one minimum."""
OWN_STARTS, OWN_START_WITHIN, SAME_START = 2, 1.3, 0.02
"""Further finalists for a peak, where the leader's near copies would crowd out the other starts.
They seldom win, but gain 6% for the beam's loop at order 8."""
TRUNCATION_WITHIN = 1.5
"""A truncation this near the best in its own loop is a finalist, so BST and BT never do better."""

TRUNCATED_EXCHANGES = 0.4
"""The share of exchanges that start anew, from a truncation with a random weight.

Moving a few poles cannot change many at once, or take a zero across the axis.
"""

PATIENCE = 4
"""How many exchanges in a row may find nothing, for each start after the first."""
STATES_PER_PATIENCE = 3
"""In plain H2 and discrete time, at least one for so many states: an exchange moves few poles."""
MOST_OVER_PATIENCE = 4
"""Bounds a search that keeps gaining a little."""
LEAST_GAIN, LEAST_H2_GAIN = 1e-2, 2e-3
"""A run must gain this share to replace the best: about the accuracy of a scout."""
POOR = {"hinf": 0.5, "h2": float("inf")}
"""Above this, more patience gains 8% for the beam's loop at order 10. An H2 error has units."""
NEGLIGIBLE_MEASURE = 1e-6
"""No loop gains from a lower robust stability measure."""

SECOND_SEARCH, FAR_DESCENT = 64, 1.5
"""The further exchanges (half as many for MIMO) of a plain H2 search that has not converged, or
whose descent divided the error by this much: the iteration is then a poor guide to the minima."""
