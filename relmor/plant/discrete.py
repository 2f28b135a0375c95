"""Stand-ins for sampled plants and FIR filters, by ``s = (z - 1) / (z + 1)``."""

from dataclasses import replace

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from relmor.errors import RelmorError
from relmor.frequency.quadrature import Rule
from relmor.linalg.arrays import ROUND_OFF, Array
from relmor.linalg.block import Block
from relmor.linalg.decomposition import equilibrate, schur_forms, separate
from relmor.linalg.lu import LU
from relmor.linalg.realization import Realization
from relmor.linalg.time_base import time_base, z_of
from relmor.linalg.triangular import schur_form, schur_poles
from relmor.plant.direct import DirectSolver, distance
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
_LARGEST_DENSE_MAP = 1500  # states; a larger sparse plant is mapped without being decomposed
_FEWEST_FILTER_STATES = 100  # so that all the usual orders share one stand-in
_NOISE_MARGIN = 100  # a decomposition's round-off may exceed that of a solve
_CHECK_FLOPS = 1e8  # a fraction of a second
_FEWEST_CHECKS = 6  # to cover the band

_ENTRY_NOISE = 20 * ROUND_OFF  # in each entry of A
_SAFETY = 10  # two random roundings may move a pole less than the real one did
_ON_CIRCLE = _SAFETY * _ENTRY_NOISE
_FURTHEST_MOVE = 1e-3  # a pole further inside counts as stable, however sensitive it is
_HIGHEST_MULTIPLICITY = 5  # the scatter of more would take in ordinary slow poles
_SCATTER = 1e-10  # a k-fold pole scatters by up to the k-th root of this
_OFF_CENTRE = 1e-3  # and its mean moves by up to this share of the scatter
_IRREGULARITY = 0.1  # how far the scattered poles may be from a regular polygon


def sampled(mapped: StandIn, dt: float, outside: Realization | None) -> StandIn:
    """Return the stand-in of a sampled plant, from that of `in_half_plane` and the rest."""
    if not (outside and outside.order):
        return replace(mapped, dt=dt)
    # Kept poles only weigh the error, so any at z = -1, where the map fails, may move a little.
    A, B, C = outside
    count = int((abs(la.eigvals(A) + 1) < 1e-3).sum())
    moved = Realization(A * (1 + (count and 1e-7 ** (1 / count))), B, C)
    rest = time_base(dt).to_half_plane(Block(moved, mapped.D))
    kept = schur_form(mapped.kept.plus(rest.system))
    unmapped = Unmapped(outside, Block(mapped.kept, mapped.D))
    return replace(mapped, kept=kept, D=rest.D, dt=dt, unmapped=unmapped)


def filter_stand_in(plant: System, order: int) -> StandIn:
    """Return the stand-in of an FIR filter, fit for a reduction to `order` states, if any."""
    states = order and max(_FEWEST_FILTER_STATES, order + 1)

    def build() -> StandIn:
        assert plant.taps is not None
        register = ShiftRegister(plant.taps, states)
        V, W, _ = register.hankel_bases
        stable = schur_form(register.projected(V, W))
        while stable.order and np.diag(stable.A).max() >= 0:  # the last states are round-off
            V = V[:, :-1]
            W = W[:, :-1]
            stable = schur_form(register.projected(V, W))
        none = stable.leading(0)
        model = quickest(stable)
        return StandIn(
            stable, none, none, D=register.D, model=model, dt=plant.dt, register=register
        )

    return plant.cache.once(("filter", states), build)


def in_half_plane(plant: System) -> tuple[System, Realization | None]:
    """Return the stable part in s, and the rest in z. A large sparse plant is mapped whole."""
    if plant.order <= _LARGEST_DENSE_MAP or not plant.is_sparse:
        stable, outside = split_at_circle(plant.pencil.realization())
        mapped = time_base(plant.dt).to_half_plane(Block(stable, plant.pencil.D))
        return System(*mapped.system, mapped.D), outside
    E = sp.eye_array(plant.size) if plant.E is None else plant.E
    try:
        seen = LU(plant.A + E).solve(plant.C.T, transpose=True).T
    except la.LinAlgError as error:
        raise RelmorError(
            f"a sparse model with a pole at z = -1 may have at most {_LARGEST_DENSE_MAP:,} states"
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
    given, noise = solver.sample(z_of(s))
    kept = stand_in.kept_response(s)
    missed = given + model.D - stand_in.stable_response(s) - kept
    slack = _NOISE_MARGIN * noise + SAME_KEPT_PART * abs(kept)
    slack[~stand_in.is_beside_axis_pole(omega)] = 0
    return np.where(np.isfinite(noise) & (abs(missed) > slack), missed, 0)


def discrepancy_on_circle(stand_in: StandIn, model: System) -> Discrepancy:
    """Return what is `missed_on_circle` beside each pole, and far around them."""
    poles = np.r_[z_of(stand_in.poles), stand_in.kept_poles]
    z = check_points(poles[np.isfinite(poles)])
    count = int(np.clip(_CHECK_FLOPS / model.size**3, min(_FEWEST_CHECKS, len(z)), len(z)))
    z = z[np.linspace(0, len(z) - 1, count).round().astype(int)]
    omega = np.tan(np.angle(z) / 2)
    widths = np.minimum(np.angle(z), distance(z, poles))
    rule = Rule(omega, widths * (1 + omega**2) / 2)
    return Discrepancy(rule, stand_in.response(omega), (missed_on_circle(stand_in, model, omega),))


def split_at_circle(system: Realization) -> tuple[Realization, Realization]:
    """Return in Schur form the part whose poles are inside the circle, and the rest.

    Round-off moves poles off the circle, and scatters a multiple one to both sides of it; that is
    undone. Splitting a model that contains the rest gives the same rest again.
    """
    if not system.order:
        return system, system
    # Fast sampling gathers the poles around 1, and the identity would swamp their differences.
    T, B, C = _shifted(next(schur_forms(_shifted(system, -1))), 1)
    poles = schur_poles(T)
    is_on_circle, moduli = _on_circle(equilibrate(system), poles)
    is_kept = is_on_circle | (abs(poles) >= 1)
    try:
        stable, kept = separate(_shifted(Realization(T / moduli[:, None], B, C), -1), ~is_kept)
    except la.LinAlgError as error:
        raise RelmorError(
            "stable and unstable poles lie too close together to be separated"
        ) from error
    return _shifted(stable, 1), _shifted(kept, 1)


def _shifted(system: Realization, shift: float) -> Realization:
    return system._replace(A=system.A + shift * np.eye(system.order))


def _on_circle(system: Realization, poles: Array) -> tuple[Array, Array]:
    """Return which poles only round-off keeps off the circle, and the divisors that undo that."""
    margins = abs(1 - abs(poles))
    is_found = np.zeros(len(poles), bool)
    moduli = np.ones(len(poles))
    if margins.min() > _SCATTER ** (1 / _HIGHEST_MULTIPLICITY):
        return is_found, moduli
    uncertainty = _uncertainty(system.A, poles)
    solver = DirectSolver(*system)
    for group in _multiple_poles(poles):
        reaches_circle = (abs(poles[group]) + uncertainty[group] >= 1).any()
        if reaches_circle and not is_found[group].any():
            is_found[group] = True
            moduli[group] = min(abs(poles[group]).max(), 1)
    is_candidate = ~is_found & (poles.imag >= 0) & (margins <= uncertainty)
    for k in np.flatnonzero(is_candidate):
        if margins[k] > _ON_CIRCLE:  # ask the matrices as given
            pole, noise = solver.nearest_pole(complex(poles[k] / abs(poles[k])))
            if abs(1 - abs(pole)) > noise:
                continue
        is_found[k] = True
        moduli[k] = abs(poles[k])
    first = np.flatnonzero(poles.imag > 0)  # each conjugate follows its pole
    is_found[first + 1] = is_found[first]
    moduli[first + 1] = moduli[first]
    return is_found, moduli


def _multiple_poles(poles: Array) -> list[Array]:
    """Return the groups that round-off may have made of one pole on the circle, largest first.

    Such a group is a small regular polygon around that pole.
    """
    nearest = np.argsort(abs(poles[:, None] - poles), axis=1)
    groups = []
    for count in range(min(_HIGHEST_MULTIPLICITY, len(poles)), 1, -1):
        members = poles[nearest[:, :count]]
        mean = members.mean(axis=1)
        spokes = members - mean[:, None]
        radius = abs(spokes).max(axis=1)
        is_group = radius**count <= _SCATTER
        is_group &= abs(1 - abs(mean)) <= _ON_CIRCLE + _OFF_CENTRE * radius
        for power in range(2, count):
            is_group &= abs((spokes**power).mean(axis=1)) <= _IRREGULARITY * radius**power
        groups += list(nearest[is_group, :count])
    return groups


def _uncertainty(A: Array, poles: Array) -> Array:
    """Return how far each pole could be off, from how it moves when A's last digits change."""
    rng = np.random.default_rng(0)
    moved = np.zeros(len(poles))
    for _ in range(2):
        again = la.eigvals(A * (1 + _ENTRY_NOISE * rng.standard_normal(A.shape)))
        moved = np.maximum(moved, abs(poles[:, None] - again).min(axis=1))
    return np.minimum(_SAFETY * moved + _ON_CIRCLE, _FURTHEST_MOVE)
