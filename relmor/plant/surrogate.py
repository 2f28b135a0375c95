"""Ever better surrogates of a large model, by interpolation where the last one was worst."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from relmor.frequency.quadrature import Rule
from relmor.frequency.relative import divide, regularised
from relmor.linalg.arrays import Array, squared_norms
from relmor.linalg.decomposition import equilibrate
from relmor.linalg.triangular import Triangular, schur_form, schur_poles
from relmor.plant.direct import Check, DirectSolver, distance
from relmor.plant.krylov import KrylovSpace
from relmor.plant.splitting import split_schur_form
from relmor.plant.stand_in import VISIBLE, Discrepancy, StandIn, quickest
from relmor.systems.descriptor.pencil import Pencil

_FIRST_SHIFTS = np.geomspace(1e-6, 1, 4)  # times the spectral radius
_GROWTH = 0.4  # of the shifts at each level: few decompositions, yet few needless solves
_GAIN_FLOOR = 1e-6  # of the peak: stands for eps, so that the sequence does not depend on it
# In log frequency, a shift corrects this far among real poles, and a quarter as far at resonances.
_SHIFT_REACH = 3
_SAME_POLE = 1e-3  # of its modulus, from one surrogate to the next
_GOOD_PROGRESS = 30  # a level that lowers the change by less is slow
_NEAR_ROUND_OFF = 1e-8  # so small a relative change may be round-off, whatever the noise
_NOISE_MARGIN = 10  # a change within this factor of round-off may be round-off
_WORTH_HALVING = 200  # states; a smaller surrogate is decomposed in no time
# Halving pays while spurious poles have had about this share. With fewer, the plain projection
# keeps the plant stable, and converges sooner. With more, the true poles are lost among them.
_SPURIOUS_SHARES = 0.02, 0.2
_WORTH_A_SHIFT = 1e-5  # a relative error at zero, which reveals a pole below all the shifts
_FURTHER_DOWN = np.array([1e-3, 1e-6])  # times the lowest shift, to find that pole
# So that the sequence always ends, and is not silent for long.
_MOST_STALLS = 2
_MOST_LEVELS = 24
_MOST_SKIPPED = 4
_SLOW_POLES_UNCERTAIN = (
    "the surrogate does not have the plant's steady-state gain, so the slowest poles are "
    "uncertain; try the solver 'dense'"
)


def surrogates(pencil: Pencil, solver: DirectSolver) -> Iterator[StandIn]:
    """Yield surrogates of growing order, until more shifts stop helping or the space is full.

    Each one's error is estimated by its distance from the one before, which it corrects with new
    samples of the full model. That overestimates it, usually by a factor of ten or more. It is
    also compared with the model: at zero, where a slow pole that both lack would show, and at the
    shifts, where only round-off can. Once that is as large as the distance, the sequence has
    stalled, at whatever level.

    Projection can create unstable poles that the model lacks. They are dropped, and counted as
    error. A real one stays in place from one surrogate to the next, even with a shift beside it.
    """
    check = Check(solver, pencil.D, pencil.spectral_radius, has_costly_solves=True)
    solver.sample(np.array([check.origin]))  # needed anyway, and it shows what a shift costs
    space = KrylovSpace(pencil, 1j * pencil.spectral_radius * _FIRST_SHIFTS, solver.entries)
    suspects = probed = np.zeros(0, complex)
    latest = _project(space, check, probed)
    frequencies = pencil.spectral_radius * np.sqrt(_FIRST_SHIFTS[1:] * _FIRST_SHIFTS[:-1])
    least_change = np.inf
    stalls = 0
    skipped = 0
    most_spurious = 0.0
    for level in range(1, _MOST_LEVELS + 1):
        previous = latest
        order = space.order
        space.extend(np.r_[1j * frequencies, suspects * (1 + _SAME_POLE**2)])
        probed = np.r_[probed, suspects]
        most_spurious = max(most_spurious, latest.spurious.order / max(latest.whole.order, 1))
        may_halve = _SPURIOUS_SHARES[0] < most_spurious < _SPURIOUS_SHARES[1]
        # Halving may also cost two digits, so a stall ends it.
        latest = _project(space, check, probed, may_halve and not stalls)
        suspects = _persistent_unstable_poles(latest, previous)
        estimate = _change(latest, previous, is_exact=space.order == pencil.order)
        at_shifts = _missed_at_shifts(latest, space)
        at_zero = _missed_at_zero(latest, space, check)

        rule, response, _ = estimate
        floor = _GAIN_FLOOR * abs(latest.model.response(1j * rule.omega)).max() or 1.0
        D = regularised(pencil.D, floor)
        relative = _relative(estimate, D)
        change = rule.norm(relative)
        noise = at_shifts.rule.norm(_relative(at_shifts, D))
        is_slow = change > least_change / _GOOD_PROGRESS
        least_change = min(change, least_change)
        whole = rule.norm(divide(response + D, response))
        stalls += is_slow and change < max(_NOISE_MARGIN * noise, _NEAR_ROUND_OFF * whole)
        lower = abs(np.array(space.shifts)).min() * _FURTHER_DOWN
        unexplained = abs(_relative(at_zero, D)).max() - _NOISE_MARGIN * abs(relative[0]).max()
        lower = lower[(lower > abs(check.origin)) & (unexplained > _WORTH_A_SHIFT)]
        is_last = space.is_full or stalls == _MOST_STALLS or level == _MOST_LEVELS
        is_last |= space.order == order and not (suspects.size or lower.size)

        # However faint, an unstable pole that may be real is decided before anyone relies on this.
        if suspects.size and not is_last and skipped < _MOST_SKIPPED:
            skipped += 1
        else:
            flaw = (_SLOW_POLES_UNCERTAIN, 0.0) if unexplained > VISIBLE else None
            estimate = _held_down_to(abs(check.origin), estimate, latest)
            yield replace(latest, discrepancy=estimate.plus(at_shifts).plus(at_zero), flaw=flaw)
        if is_last:
            return
        worst = _next_frequencies(latest, rule.omega, relative, space.shifts, frequencies)
        frequencies = np.r_[worst, lower]


def _project(space: KrylovSpace, check: Check, probed: Array, may_halve: bool = False) -> StandIn:
    projection = space.projection()
    if may_halve and space.order > _WORTH_HALVING and not space.is_full:
        projection = space.two_sided(projection)
    form = schur_form(equilibrate(projection))
    parts = split_schur_form(form, check, lambda poles: ~_is_near(poles, probed))
    return StandIn(**vars(parts), D=check.D, model=quickest(parts.stable), is_surrogate=True)


def _persistent_unstable_poles(latest: StandIn, previous: StandIn) -> Array:
    """Return the poles that were dropped from both surrogates, one of each conjugate pair."""
    unstable = schur_poles(latest.spurious.A)
    persists = _is_near(unstable, schur_poles(previous.spurious.A))
    return unstable[persists & (unstable.imag >= 0)]


def _change(latest: StandIn, previous: StandIn, is_exact: bool) -> Discrepancy:
    """Return the distance between two surrogates, and the part dropped from the `latest`."""
    rule = latest.check_rule()
    response, dropped = _samples(latest, rule.omega)
    change = np.add(*_samples(previous, rule.omega)) - response - dropped
    return Discrepancy(rule, response, (change * (not is_exact), dropped))


def _held_down_to(lowest: float, change: Discrepancy, surrogate: StandIn) -> Discrepancy:
    """Continue the change below the slowest pole, where a reduced model's zero can magnify it.

    Direct solves would not show it there, if the plant hides an integrator.
    """
    (omega, weights), response, errors = change
    below = np.exp(np.arange(np.log(lowest), np.log(omega[0]), 2))
    rule = Rule(np.r_[below, omega], np.r_[0 * below, weights])
    held = tuple(np.pad(error, ((len(below), 0), (0, 0), (0, 0)), "edge") for error in errors)
    return Discrepancy(rule, np.r_[surrogate.response(below), response], held)


def _relative(discrepancy: Discrepancy, D: Array) -> Array:
    """Return the first contribution, divided by the response."""
    relative = np.zeros_like(discrepancy.response)
    counts = squared_norms(discrepancy.errors[0]) > 0
    try:
        relative[counts] = divide(discrepancy.response[counts] + D, discrepancy.errors[0][counts])
    except np.linalg.LinAlgError:  # beside a pole on the axis
        sizes = np.sqrt(squared_norms(discrepancy.response + D))
        return discrepancy.errors[0] / sizes[:, None, None]
    return relative


def _missed_at_zero(surrogate: StandIn, space: KrylovSpace, check: Check) -> Discrepancy:
    """Compare the steady-state gains. A difference may last up to the lowest shift or pole."""
    points = np.array([check.origin])
    given, noise = check.solver.sample(points)
    missed = surrogate.missed(points, given, noise)
    reach = abs(np.r_[space.shifts, surrogate.poles]).min(keepdims=True)
    rule = Rule(abs(points), reach / np.pi)
    return Discrepancy(rule, surrogate.response(rule.omega), (missed * (abs(missed) > noise),))


def _missed_at_shifts(surrogate: StandIn, space: KrylovSpace) -> Discrepancy:
    """Compare with the model's own response where only round-off can make the two differ."""
    points = np.array(space.shifts)
    given = np.array(space.responses)
    given = given[points.real == 0]
    points = points[points.real == 0]
    given -= Triangular(surrogate.spurious).response(points)
    return surrogate.discrepancy_at(points, surrogate.missed(points, given, 0 * abs(given)))


def _is_near(poles: Array, others: Array) -> Array:
    return distance(poles.real + 1j * abs(poles.imag), others) < 2 * _SAME_POLE * abs(poles)


def _samples(surrogate: StandIn, omega: Array) -> tuple[Array, Array]:
    """Return the response of a surrogate, and of the spurious poles that were dropped from it."""
    return surrogate.response(omega), Triangular(surrogate.spurious).response(1j * omega)


def _next_frequencies(
    surrogate: StandIn, omega: Array, error: Array, shifts: list[complex], newest: Array
) -> Array:
    """Choose where the error is largest, away from the shifts that have just corrected it."""
    beyond = 10 * abs(surrogate.poles).max(initial=0) or np.inf  # where all shifts are alike
    position = np.log(np.minimum(omega, beyond))
    density = squared_norms(error) * omega
    reach = _SHIFT_REACH * np.clip(distance(1j * omega, surrogate.poles) / omega, 0.25, 1)
    # One shift goes to the widest gap, in case both surrogates are blind to something there.
    sampled = np.sort(np.log(np.abs(shifts)))
    widest = np.diff(sampled).argmax()
    chosen = [sampled[widest : widest + 2].mean()]
    while len(chosen) < max(3, _GROWTH * len(shifts)):
        gaps = distance(position, np.r_[chosen, np.log(newest)])
        score = density * np.minimum(gaps / reach, 1) ** 4
        chosen.append(position[score.argmax()])
    return np.exp(chosen)
