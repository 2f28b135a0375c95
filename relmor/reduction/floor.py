"""The range of gain that a model follows: chosen from the order, before any search.

Too few states, spread over 100 dB, make a model that is poor at every frequency.
"""

import math
from bisect import bisect_left
from dataclasses import replace
from functools import partial

import numpy as np

from relmor.errors import RelmorError
from relmor.frequency.objective import Objective
from relmor.frequency.peak import singular_values
from relmor.frequency.relative import Floor
from relmor.frequency.samples import p_norm
from relmor.frequency.scales import Scales
from relmor.optimal.truncation import Truncation, above_floor
from relmor.paper.bst import peak_bound
from relmor.plant.gain import representative_gain, rough_stand_in, stable_peak
from relmor.plant.refinement import discrepancy_of, stand_ins
from relmor.search.problem import Problem
from relmor.search.starts import refitted
from relmor.systems.system import System

_LOWEST = 1e-6  # floors, as shares of the gain: -120 dB
_HIGHEST = 10**-0.5  # and -10 dB
_STEP = 10**0.25
_DEEPEST_BAND = 1e-8  # of the gain: the floors of a fainter band would be lost in round-off
_LEAST_PEAK = 0.05  # the fit's peak is then typically 0.08, and its step error 0.5% or so
_LEAST_PEAK_IN_BAND = 0.15  # a model with its own D follows a band throughout, unless far off
_ACCURACY = _LEAST_PEAK / 5
_INTEGRATOR = 1e-4  # of the next pole's modulus: so slow a pole does not set a channel's size
_BESIDE_AXIS = np.exp(1.52j)  # clear of any resonance
_ROUND_OFF = 0.3  # an entry of which the stand-in misses this share is made of round-off


def channel_scales(plant: System, objective: Objective) -> Scales:
    """Return the scales that bring the channels' largest gains within the band to like sizes."""
    if plant.D.size == 1:
        return Scales()
    stand_in = rough_stand_in(plant)
    moduli = np.unique(abs(np.r_[stand_in.poles, stand_in.kept_model.poles]))
    moduli = moduli[moduli > _INTEGRATOR * moduli[moduli > 0][:2].max(initial=0)]
    s = np.unique(np.clip(moduli if moduli.size else 1, *(objective.band or (0, np.inf))))
    s = s * _BESIDE_AXIS
    gains = abs(stand_in.stable_response(s) + stand_in.kept_response(s)).max(axis=0)
    if discrepancy := discrepancy_of(stand_in, plant):
        missed = abs(np.array(discrepancy.errors)).max(axis=(0, 1))
        gains *= missed < _ROUND_OFF * abs(discrepancy.response + stand_in.D).max(axis=0)
    return Scales.of(gains)


def floor_for(plant: System, objective: Objective, order: int, solver: str) -> Floor:
    """Return the lowest floor at which a model of this order could be within `_LEAST_PEAK`."""
    objective = replace(objective, norm="hinf", match_dc=False)
    floors = _floors(plant, objective)
    floor = floors[-1]
    for stand_in in stand_ins(plant, solver.replace("direct", "auto")):
        # A deeper floor needs a better stand-in, which may then show that it is too deep.
        if stand_in.error(floor, objective) <= _ACCURACY:
            will_do = partial(_will_do, Problem(stand_in, floor, objective), order)
            if objective.band and objective.fits_D and will_do(floors[0], _LEAST_PEAK_IN_BAND):
                floor = floors[0]
            else:
                floor = floors[bisect_left(floors[:-1], True, key=will_do)]
            if stand_in.error(floor, objective) <= _ACCURACY:
                break
    return floor


def _floors(plant: System, objective: Objective) -> list[Floor]:
    """Return the floors to choose from, rising. One sharp pole must not lift the lowest."""
    stand_in = rough_stand_in(plant)
    typical = representative_gain(plant)
    peak = stable_peak(plant).gain or typical
    lowest = _LOWEST * typical
    if objective.band or stand_in.kept.order:
        grid = Problem(stand_in, Floor(typical), objective).grid
        gains = singular_values(grid.stable + grid.offset)
        inside = grid.shares > 0
        peak = max(gains[inside].max(), _DEEPEST_BAND * typical)
        lowest = _LOWEST * min(typical, peak)
        if gains.min() < lowest:
            # Far below the band's gains, a floor would only ask for the roll-off outside it.
            lowest = max(lowest, _HIGHEST * gains[inside].min())
    count = max(round(math.log(_HIGHEST * peak / lowest, _STEP)), 0)
    return [Floor(_HIGHEST * peak / _STEP**k) for k in range(count, -1, -1)]


@np.errstate(all="ignore")
def _will_do(problem: Problem, order: int, floor: Floor, peak: float = _LEAST_PEAK) -> bool:
    stand_in = problem.stand_in
    free = max(order - stand_in.kept_poles.size, 0)
    if stand_in.stable.order <= free:
        return True
    try:
        part = above_floor(problem, floor)
        return part.stand_in.stable.order <= free or _least_peak(part.wide(), free, peak) <= peak
    except (RelmorError, np.linalg.LinAlgError):
        return False


def _least_peak(problem: Problem, order: int, enough: float) -> float:
    bound = peak_bound(problem, order)
    if bound <= enough or not (problem.objective.band and order):
        return bound
    # Within a band there is no such bound, but a truncation errs by about twice the least.
    grid = problem.grid
    roms = [rom for rom in Truncation(problem, order).in_band() if rom]
    if problem.objective.fits_D:
        roms += [refitted(grid, rom, grid.stable) for rom in roms]
    peaks = [p_norm(grid.relative(rom.response(grid.s)), grid.shares, np.inf) for rom in roms]
    return min(peaks, default=np.inf) / 2


def bode_objective(plant: System, objective: Objective, order: int, has_tol: bool) -> Objective:
    """Return what "optimal" minimises above a floor, with the DC gain matched where it can be."""
    free = order - rough_stand_in(plant).kept_poles.size
    has_room = objective.has_free_D or free >= min(plant.D.shape)
    can_match = has_room and bool(objective.covers(np.zeros(1)))
    objective = replace(objective, match_dc=objective.match_dc or can_match)
    if has_tol and objective.norm == "hinf":  # the fewest states come from the least peak
        return objective
    return replace(objective, passband_gain=stable_peak(plant).gain or representative_gain(plant))
