"""Transfer functions in state space, each checked against the function as it was given."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la

from relmor.errors import RelmorError
from relmor.linalg.arrays import Array
from relmor.linalg.realization import Realization
from relmor.linalg.time_base import TimeBase, time_base
from relmor.linalg.triangular import Triangular, schur_form
from relmor.systems.system import System
from relmor.systems.transfer import polynomials
from relmor.systems.transfer.cascade import cascade
from relmor.systems.transfer.plane import bandwidths, check_points, onto_boundary
from relmor.systems.transfer.polynomials import NEGLIGIBLE
from relmor.systems.transfer.shared_poles import mergers, total, unstable_count

_TOLERANCE = 1e-8  # of the entry's gain at the same frequency
_FLOOR = 1e-12  # of the gain at other frequencies: a state-space model resolves no deeper notch
_LAST_RESORT = 100  # times those two tolerances, if no realisation meets them
_MOST_UNCERTAIN = 1e-4  # the most that merging poles may change an ill-conditioned response
_STRAY = 1e-14  # a pole this much slower than the next may be a rounded integrator
_CANCELS = 1e-10  # a zero cancels a pole within this share of the pole's bandwidth

Form = tuple[Realization, float]


class _Entry(NamedTuple):
    zeros: Array
    poles: Array
    gain: float
    value: Callable[[Array], Array]
    """Evaluates the function as it was given, up to the rounding of its coefficients."""
    fraction: tuple[Array, Array] | None = None


def from_polynomials(numerators: Sequence[Any], denominators: Sequence[Any], dt: Any) -> System:
    """Realise a matrix of fractions, given as rows of coefficient lists.

    Raises
    ------
    RelmorError
        If the model is improper or complex, or no realisation has its response.
    """
    rows = [
        [_fraction(*pair, dt) for pair in zip(*row, strict=True)]
        for row in zip(numerators, denominators, strict=True)
    ]
    if dt and len(rows) == len(rows[0]) == 1 and not rows[0][0][1][1:].any():
        numerator, denominator = rows[0][0]
        return System.from_taps(numerator / denominator[0], dt)
    with np.errstate(all="ignore"):  # what overflows fails the check
        if not dt:
            _restore_shared_integrator([denominator for row in rows for _, denominator in row])
        return _realised(
            [[_entry(*fraction, time_base(dt)) for fraction in row] for row in rows], dt
        )


def from_roots(zeros: Array, poles: Array, gain: Any, dt: Any) -> System:
    """Realise zeros, poles and gain without multiplying them out, which would move the roots.

    Raises
    ------
    RelmorError
        As `from_polynomials` does.
    """
    if np.ndim(zeros) > 1:
        raise RelmorError("zeros, poles and gain must describe one output; use a StateSpace")
    _require_proper(len(zeros), len(poles), dt)
    zeros = _in_pairs(zeros)
    poles = _in_pairs(poles)
    gain = _real(gain).item()

    def value(points: Array) -> Array:
        tops, bottoms = (np.log(points[:, None] - roots).sum(axis=1) for roots in (zeros, poles))
        return np.exp(np.log(gain + 0j) + tops - bottoms)

    with np.errstate(all="ignore"):
        if dt and not poles.any():  # multiplying out by FFT loses no digits
            count = len(poles) + 1
            taps = np.fft.ifft(value(np.exp(2j * np.pi * np.arange(count) / count))).real
            taps[: len(poles) - len(zeros)] = 0
            return System.from_taps(taps, dt)
        return _realised([[_Entry(zeros, poles, gain, value)]], dt)


def _fraction(numerator: Any, denominator: Any, dt: Any) -> tuple[Array, Array]:
    """Return two real polynomials of the same length, the second with a leading term."""
    numerator, denominator = (np.trim_zeros(_real(p), "f") for p in (numerator, denominator))
    if not denominator.size:
        raise RelmorError("the model has a denominator of zero")
    _require_proper(len(numerator), len(denominator), dt)
    return np.pad(numerator, (len(denominator) - len(numerator), 0)), denominator


def _restore_shared_integrator(denominators: list[Array]) -> None:
    """Undo what python-control's `tf` makes of an integrator: a pole like 1e-16 in each entry.

    They could not be merged, and no controller could stabilise the copies.
    """
    strays = [
        p
        for p in denominators
        if len(p) > 2 and abs(p[-1] / p[-2]) < _STRAY * abs(p[-2] / p[-3]) < np.inf
    ]
    if len(strays) > 1 and any(p[-1] / p[-2] < 0 for p in strays):
        for denominator in strays:
            denominator[-1] = 0


def _require_proper(zeros: int, poles: int, dt: Any) -> None:
    if zeros > poles:
        advice = "; for coefficients of 1/z, pad the denominator with zeros" if dt else ""
        raise RelmorError(f"the model is improper: it has more zeros than poles{advice}")


def _real(values: Any) -> Array:
    values = np.ravel(values)
    if not np.isfinite(values).all():
        raise RelmorError("the model has coefficients that are not finite (NaN or inf)")
    if values.imag.any():
        raise RelmorError("the model is complex; only real models are supported")
    return values.real.astype(float)


def _in_pairs(roots: Array) -> Array:
    if not np.isfinite(roots).all():
        raise RelmorError("the model has zeros or poles that are not finite (NaN or inf)")
    tolerance = 1e-12 * abs(roots) * ~np.isin(roots.conj(), roots)
    upper = roots[roots.imag > tolerance]
    lower = roots[roots.imag < -tolerance]
    matched = np.isclose(upper[:, None], lower.conj(), rtol=1e-9, atol=0)
    twins = np.isclose(upper[:, None], upper, rtol=1e-9, atol=0)
    if len(upper) != len(lower) or (matched.sum(axis=1) != twins.sum(axis=1)).any():
        raise RelmorError("the model is complex: a zero or pole lacks its conjugate")
    return np.r_[roots[abs(roots.imag) <= tolerance].real, upper, upper.conj()] + 0j


def _entry(numerator: Array, denominator: Array, time: TimeBase) -> _Entry:
    found = [polynomials.roots(polynomial) for polynomial in (numerator, denominator)]
    zeros = onto_boundary(found[0], numerator, time)
    poles = onto_boundary(found[1], denominator, time)

    def value(points: Array) -> Array:
        moves = [
            ((points[:, None] - new[new != old]) / (points[:, None] - old[new != old])).prod(axis=1)
            for new, old in zip((zeros, poles), found, strict=True)
        ]
        return polynomials.quotient(numerator, denominator, points) * moves[0] / moves[1]

    gain = numerator[np.argmax(numerator != 0)] / denominator[0]
    return _Entry(zeros, poles, gain, value, (numerator, denominator))


def _companion(numerator: Array, denominator: Array) -> Form:
    """Return the controller form, balanced, and in Schur form like every other."""
    numerator = numerator / denominator[0]
    coefficients = denominator[1:] / denominator[0]
    if not coefficients.size:
        return Realization(np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0))), numerator[0]
    A, (scale, _) = la.matrix_balance(la.companion(denominator), permute=False, separate=True)
    C = (numerator[1:] - numerator[0] * coefficients) * scale
    backwards = Realization(A[::-1, ::-1], np.eye(len(A), 1)[::-1] / scale[0], C[None, ::-1])
    return schur_form(backwards), numerator[0]


def _realised(rows: list[list[_Entry]], dt: Any) -> System:
    """Realise each entry, then keep shared poles once as far as the check allows."""
    shape = (len(rows), len(rows[0]))
    time = time_base(dt)
    parts = []
    checks = {}
    D = np.zeros(shape)
    inputs = np.eye(shape[1])
    outputs = np.eye(shape[0])
    for row, column in np.ndindex(shape):
        entry = rows[row][column]
        check = checks[row, column] = _Check(entry, time)
        form = check.chosen(_forms(entry, time, shape != (1, 1)))
        if form is None:
            place = f" from input {column + 1} to output {row + 1}" * (shape != (1, 1))
            raise RelmorError(
                f"no state-space form that was tried has the response of the transfer function"
                f"{place}; give the model in state space, or in other units of time and gain"
            )
        (A, B, C), D[row, column] = form
        parts.append(Realization(A, B * inputs[column], outputs[:, [row]] * C))
    whole = total(parts)
    for A, B, C in mergers(parts, time):
        # Copies of an unstable pole do more harm than the loss of two digits.
        saves_unstable = unstable_count(A, time) < unstable_count(whole.A, time)
        slack = _LAST_RESORT if saves_unstable else 1
        if all(
            check.passes((Realization(A, B[:, [column]], C[[row]]), D.item(row, column)), slack)
            for (row, column), check in checks.items()
        ):
            return System(A, B, C, D, dt=dt)
    return System(*whole, D, dt=dt)


def _forms(entry: _Entry, time: TimeBase, is_minimal: bool) -> Iterator[Form]:
    """Yield realisations in Schur form, the likeliest first."""
    zeros = entry.zeros
    poles = entry.poles
    # As a chain of sections, a long numerator would have huge gains inside.
    is_mostly_taps = time.is_sampled and entry.gain and 2 * (poles == 0).sum() > len(poles)
    if entry.fraction and is_mostly_taps:
        yield _companion(*entry.fraction)
    fewer = _cancelled(zeros, poles, time) if entry.gain else (zeros[:0], poles[:0])
    for roots in (fewer, (zeros, poles)) if is_minimal else ((zeros, poles), fewer):
        yield cascade(*roots, entry.gain, time)
    if entry.fraction:
        with suppress(ValueError):  # overflow
            yield _companion(*entry.fraction)


def _cancelled(zeros: Array, poles: Array, time: TimeBase) -> tuple[Array, Array]:
    """Remove common factors, such as a common denominator leaves in the entries of a matrix."""
    is_kept = np.ones(len(poles), bool)
    for k, reach in enumerate(_CANCELS * bandwidths(poles, time)):
        is_same_half = np.sign(zeros.imag) == np.sign(poles[k].imag)
        is_match = is_same_half & (abs(zeros - poles[k]) <= reach)
        if is_match.any():
            zeros = np.delete(zeros, is_match.argmax())
            is_kept[k] = False
    return zeros, poles[is_kept]


class _Check:
    """One entry's response as given, beside each of its roots and far around them."""

    def __init__(self, entry: _Entry, time: TimeBase) -> None:
        roots = np.r_[entry.zeros, entry.poles]
        self._points = check_points(roots, time)
        self._values = entry.value(self._points)
        gains = abs(self._values)
        omega = abs(self._points - time.zero_frequency)
        above = np.maximum.accumulate(gains[::-1])[::-1]
        below = np.maximum.accumulate(gains * omega) / omega
        rounding = 4 * NEGLIGIBLE * (abs(roots) / abs(self._points[:, None] - roots)).sum(axis=1)
        self._allowed = (_TOLERANCE + rounding) * gains + _FLOOR * np.maximum(above, below)
        self._uncertain = np.zeros(len(gains))
        if entry.fraction:
            share = sum(polynomials.condition(part, self._points) for part in entry.fraction)
            self._uncertain = gains * np.fmin(NEGLIGIBLE * share, _MOST_UNCERTAIN)

    def chosen(self, forms: Iterator[Form]) -> Form | None:
        """Return the first form that passes, or else the best if it nearly does."""
        best = None
        least = float(_LAST_RESORT)
        for form in forms:
            excess = self._excess(form, self._allowed)
            if excess <= 1:
                return form
            if excess < least:
                best = form
                least = excess
        return best

    def passes(self, form: Form, slack: float) -> bool:
        """Say whether a realisation has that response, as far as rounded coefficients tell."""
        return self._excess(form, slack * self._allowed + self._uncertain) <= 1

    def _excess(self, form: Form, allowed: Array) -> float:
        system, D = form
        if not all(np.isfinite(matrix).all() for matrix in system):
            return np.inf
        errors = abs(Triangular(system).response(self._points)[:, 0, 0] + D - self._values)
        return float(np.where(errors == 0, 0, errors / allowed).max())
