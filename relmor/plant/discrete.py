"""Stand-ins for sampled plants and FIR filters, by ``s = (z - 1) / (z + 1)``."""

from dataclasses import replace

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from relmor.errors import RelmorError
from relmor.frequency.quadrature import Rule
from relmor.linalg.arrays import Array
from relmor.linalg.block import Block
from relmor.linalg.lu import LU
from relmor.linalg.realization import Realization
from relmor.linalg.time_base import time_base, z_of
from relmor.linalg.triangular import schur_form
from relmor.plant.splitting.check import distance
from relmor.plant.splitting.circle import split_at_circle
from relmor.plant.splitting.direct import DirectSolver
from relmor.plant.stand_in import (
    SAME_KEPT_PART,
    Discrepancy,
    StandIn,
    Unmapped,
    quickest,
)
from relmor.systems.register import ShiftRegister
from relmor.systems.system import System
from relmor.systems.transfer.plane import check_points

MOST_TAPS_BALANCED = 8192
"""To balance a longer filter would take minutes or hours."""
_LARGEST_DENSE_IMAGE = 1500  # states; a larger sparse plant is mapped without being decomposed
_FEWEST_FILTER_STATES = 100  # so that all the usual orders share one stand-in
_NOISE_MARGIN = 100  # a decomposition's round-off may exceed that of a solve
_CHECK_FLOPS, _FEWEST_CHECKS = 1e8, 6  # a fraction of a second, but never too few to cover the band


def sampled(image: StandIn, dt: float, outside: Realization | None) -> StandIn:
    """Return the stand-in of a sampled plant, given that of its image and the poles left out."""
    if not (outside and outside.order):
        return replace(image, dt=dt)
    # Kept poles only weigh the error, so any at z = -1, which has no image, may move a little.
    A, B, C = outside
    count = int((abs(la.eigvals(A) + 1) < 1e-3).sum())
    moved = Realization(A * (1 + (count and 1e-7 ** (1 / count))), B, C)
    mapped = time_base(dt).to_half_plane(Block(moved, image.D))
    kept = schur_form(image.kept.plus(mapped.system))
    unmapped = Unmapped(outside, Block(image.kept, image.D))
    return replace(image, kept=kept, D=mapped.D, dt=dt, unmapped=unmapped)


def filter_stand_in(plant: System, order: int) -> StandIn:
    """Return the stand-in of an FIR filter, fit for a reduction to `order` states, if any."""
    states = order and max(_FEWEST_FILTER_STATES, order + 1)

    def build() -> StandIn:
        assert plant.taps is not None
        register = ShiftRegister(plant.taps, states)
        V, W, _ = register.hankel_bases
        stable = schur_form(register.projected(V, W))
        while stable.order and np.diag(stable.A).max() >= 0:  # the last states are round-off
            V, W = V[:, :-1], W[:, :-1]
            stable = schur_form(register.projected(V, W))
        none, model = stable.leading(0), quickest(stable)
        return StandIn(
            stable, none, none, D=register.D, model=model, dt=plant.dt, register=register
        )

    return plant.cache.once(("filter", states), build)


def image_of(plant: System) -> tuple[System, Realization | None]:
    """Return the image of the stable part and the rest; for a large sparse plant, of the whole."""
    if plant.order <= _LARGEST_DENSE_IMAGE or not plant.is_sparse:
        stable, outside = split_at_circle(plant.pencil.realization())
        image = time_base(plant.dt).to_half_plane(Block(stable, plant.pencil.D))
        return System(*image.system, image.D), outside
    E = sp.eye_array(plant.size) if plant.E is None else plant.E
    try:
        seen = LU(plant.A + E).solve(plant.C.T, transpose=True).T
    except la.LinAlgError as error:
        raise RelmorError(
            f"a sparse model with a pole at z = -1 may have at most {_LARGEST_DENSE_IMAGE:,} states"
        ) from error
    return System(plant.A - E, plant.B, 2 * seen @ E, plant.D - seen @ plant.B, plant.A + E), None


@np.errstate(all="ignore")
def missed_on_circle(stand_in: StandIn, model: System, omega: Array) -> Array:
    """Return the response of a sampled model as given, less that of its stand-in.

    Beside a pole on the circle, round-off makes both arbitrary, and that part is left out.
    """
    s = 1j * omega
    if model.taps is not None:
        delays = np.exp(-2j * np.outer(np.arctan(omega), np.arange(len(model.taps))))
        return (delays @ model.taps)[:, None, None] - stand_in.stable_response(s)
    matrices = model.A, model.B, model.C, model.E
    solver = model.cache.once("solver as given", lambda: DirectSolver(*matrices))
    (given, noise), kept = solver.sample(z_of(s)), stand_in.kept_response(s)
    missed = given + model.D - stand_in.stable_response(s) - kept
    slack = _NOISE_MARGIN * noise + SAME_KEPT_PART * abs(kept)
    slack[~stand_in.is_beside_axis_pole(omega)] = 0
    return np.where(np.isfinite(noise) & (abs(missed) > slack), missed, 0)


def discrepancy_on_circle(stand_in: StandIn, model: System) -> Discrepancy:
    """Return what is `missed_on_circle` beside each pole, and far around them."""
    poles = np.r_[z_of(stand_in.poles), stand_in.kept_poles]
    z = check_points(poles[np.isfinite(poles)], is_discrete=True)
    count = int(np.clip(_CHECK_FLOPS / model.size**3, min(_FEWEST_CHECKS, len(z)), len(z)))
    z = z[np.linspace(0, len(z) - 1, count).round().astype(int)]
    omega, widths = np.tan(np.angle(z) / 2), np.minimum(np.angle(z), distance(z, poles))
    rule = Rule(omega, widths * (1 + omega**2) / 2)
    return Discrepancy(rule, stand_in.response(omega), (missed_on_circle(stand_in, model, omega),))
