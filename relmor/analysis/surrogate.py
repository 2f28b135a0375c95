"""Ever better surrogates of a large model, by interpolation where the last one was worst."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from relmor.analysis.reference import Discrepancy, Reference, diagonalised
from relmor.analysis.relative import divide, regularised
from relmor.linalg.arrays import Array, squared_norms
from relmor.linalg.check import Check
from relmor.linalg.decomposition import equilibrate
from relmor.linalg.direct import DirectSolver
from relmor.linalg.krylov import KrylovSpace
from relmor.linalg.pencil import Pencil
from relmor.linalg.splitting import split_schur_form
from relmor.linalg.triangular import Triangular, schur_form, schur_poles

_FIRST_SHIFTS = np.geomspace(1e-6, 10, 5)  # times the spectral radius
_GROWTH = 0.4
_GAIN_FLOOR = 1e-6  # of the peak: stands for eps, so that the sequence does not depend on it
_SHIFT_REACH = 0.7  # in log frequency
_SAME_POLE = 1e-3
_NEAR_ROUND_OFF = 1e-8
_NOISE_MARGIN, _MOST_STALLS = 10, 2
_MOST_LEVELS = 24


def surrogates(pencil: Pencil, solver: DirectSolver) -> Iterator[Reference]:
    """Yield surrogates of growing order, until more shifts stop helping or the space is full.

    Each one's error is estimated by its distance from the one before, which it corrects with new
    samples of the full model. That overestimates it, usually by a factor of ten or more.
    Round-off shows at the shifts, where a surrogate should equal the model. Once it is as large as
    that distance, the sequence has stalled, at whatever level.

    Projection can create unstable poles that the model lacks. They are dropped, and counted as
    error. A real one stays in place from one surrogate to the next, even with a shift beside it.
    """
    space = KrylovSpace(pencil, 1j * pencil.spectral_radius * _FIRST_SHIFTS)
    probed = np.zeros(0, complex)
    check = Check(solver, pencil.D, pencil.spectral_radius, is_sparing=True)
    latest = _project(space, check, probed)
    frequencies = pencil.spectral_radius * np.sqrt(_FIRST_SHIFTS[1:] * _FIRST_SHIFTS[:-1])
    suspects = probed
    history: list[float] = []
    stalls = 0
    for _ in range(_MOST_LEVELS):
        previous, order = latest, space.order
        space.extend(np.r_[1j * frequencies, suspects * (1 + _SAME_POLE**2)])
        probed = np.r_[probed, suspects]
        latest = _project(space, check, probed)
        rule = latest.check_rule()
        response, dropped = _samples(latest, rule.omega)
        change = np.add(*_samples(previous, rule.omega)) - response - dropped
        change *= space.order < pencil.order
        rounding = _missed_at_shifts(latest, space)
        estimate = Discrepancy(rule, response, (change, dropped))
        yield replace(latest, discrepancy=estimate.plus(rounding))

        unstable = schur_poles(latest.parts.spurious.A)
        persists = _is_near(unstable, schur_poles(previous.parts.spurious.A))
        suspects = unstable[persists & (unstable.imag >= 0)]
        floor = _GAIN_FLOOR * abs(latest.model.response(1j * rule.omega)).max() or 1.0
        D = regularised(pencil.D, floor)
        relative, whole = (divide(response + D, values) for values in (change, response))
        history.append(rule.norm(relative))
        noise = rounding.rule.norm(divide(rounding.response + D, rounding.errors[0]))
        is_slow = history[-1] > min(history[:-1], default=np.inf) / 30
        stalls += is_slow and history[-1] < _NOISE_MARGIN * noise
        is_at_round_off = is_slow and history[-1] < _NEAR_ROUND_OFF * rule.norm(whole)
        is_finished = is_at_round_off or space.order == order
        if space.is_full or stalls == _MOST_STALLS or (is_finished and not suspects.size):
            return
        frequencies = _next_frequencies(
            rule.omega, squared_norms(relative), space.shifts, frequencies
        )


def _project(space: KrylovSpace, check: Check, probed: Array) -> Reference:
    form = schur_form(equilibrate(space.projection()))
    parts, D = split_schur_form(form, check, lambda poles: ~_is_near(poles, probed)), check.D
    model = diagonalised(parts.stable) or Triangular(parts.stable)
    return Reference(parts, D, model, is_surrogate=True)


def _missed_at_shifts(surrogate: Reference, space: KrylovSpace) -> Discrepancy:
    """Compare with the model's own response where only round-off can make the two differ."""
    points, given = np.array(space.shifts), np.array(space.responses)
    points, given = points[points.real == 0], given[points.real == 0]
    given = given - Triangular(surrogate.parts.spurious).response(points)
    return surrogate.discrepancy_at(points, surrogate.missed_of(points, given, 0 * abs(given)))


def _is_near(poles: Array, others: Array) -> Array:
    upper = poles.real + 1j * abs(poles.imag)
    return abs(upper[:, None] - others).min(axis=1, initial=np.inf) < 2 * _SAME_POLE * abs(poles)


def _samples(surrogate: Reference, omega: Array) -> tuple[Array, Array]:
    """Return the response of a surrogate, and of the spurious poles that were dropped from it."""
    return surrogate.response(omega), Triangular(surrogate.parts.spurious).response(1j * omega)


def _next_frequencies(omega: Array, errors: Array, shifts: list[complex], newest: Array) -> Array:
    """Choose where the error is largest, away from the shifts that have just corrected it."""
    position = np.log(omega)
    # One shift goes to the widest gap, in case both surrogates are blind to something there.
    sampled = np.sort(np.log(np.abs(shifts)))
    widest = np.diff(sampled).argmax()
    chosen = [sampled[widest : widest + 2].mean()]
    while len(chosen) < max(3, _GROWTH * len(shifts)):
        distance = abs(position[:, None] - np.r_[chosen, np.log(newest)]).min(axis=1)
        score = errors * omega * np.minimum(distance / _SHIFT_REACH, 1) ** 4
        chosen.append(position[score.argmax()])
    return np.exp(chosen)
