"""Separating a dense model into the stable part to reduce and the part to keep as it is.

Round-off moves poles off the axis, and gives hidden ones a small residue. Thresholds pick the poles
to move back or remove, but a change is made only if direct solves of the model as given allow it.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from relmor.errors import RelmorError
from relmor.linalg.arrays import ROUND_OFF, Array
from relmor.linalg.decomposition import ShiftedSolve, fastest_rate, schur_forms, separate
from relmor.linalg.lyapunov import hankel_balance
from relmor.linalg.realization import Realization
from relmor.linalg.triangular import Triangular, schur_form, schur_poles
from relmor.plant.direct import (
    DAMPING_RESOLUTION,
    Check,
    DirectSolver,
    distance,
    points_beside,
    stray_error,
)

# Relative errors of the response, beyond what the rounding of the model explains.
_ACCURATE = 1e-8  # not worth another Schur form
_ACCURATE_IF_LARGE = 1e-6
_HARMLESS = 1e-6  # what moving or removing a pole may add
_WRONG = 0.1  # not even one digit: the model is refused
_LARGE_ORDER = 1000  # from here a second Schur form takes seconds
# How far round-off may move a pole, as a share of the balanced A's norm.
_REACH = 1e-10  # the mean of a group of poles, in a Schur form
_PROJECTION_NOISE = 200 * ROUND_OFF  # in a projection
# And as a share of its own modulus.
_SAME_POLE = 1e-3
_DOUBLE_POLE_SCATTER = 1e-4
_SENSITIVE_POLE_ERROR = 1e-7
_WEAK_STATE = 1e-6  # of the largest Hankel singular value: a state that may be hidden


@dataclass(frozen=True, eq=False)
class Parts:
    """A model as a sum, each part in real Schur form."""

    stable: Realization
    kept: Realization
    """The unstable poles and those on the imaginary axis, which every reduced model keeps."""
    spurious: Realization
    """Unstable poles that a projection made, and that are no part of the response."""
    hidden: int = 0
    """How many poles that are not stable were removed because input or output misses them."""
    on_axis: Array = field(default_factory=lambda: np.zeros(0, complex))
    """The poles on the imaginary axis, whether kept or removed."""

    @property
    def whole(self) -> Realization:
        """The stable and the kept part together."""
        return self.stable.plus(self.kept)


def split(
    system: Realization, check: Check | None = None, solve: ShiftedSolve | None = None
) -> Parts:
    """Split `system` in the first way that passes `check`, or else in the best.

    If `system` was derived from other matrices, `check` and `solve` should use those.

    Raises
    ------
    RelmorError
        If every way is plainly wrong.
    """
    if not system.order:
        return Parts(system, system, system)
    if check is None:
        check = Check(DirectSolver(*system), np.zeros((1, 1)), fastest_rate(system))
    best = None
    least = (True, np.inf)
    forms = schur_forms(system, solve)
    if (error := stray_error(system.A)).any():
        cleaned = system._replace(A=system.A * (abs(system.A) > error))
        forms = chain(schur_forms(cleaned), forms)
    for form in forms:
        with suppress(la.LinAlgError):
            parts = split_schur_form(form, check)
            if (shortfall := _shortfall(parts, check)) < least:
                best = parts
                least = shortfall
        if least <= (False, _ACCURATE if system.order < _LARGE_ORDER else _ACCURATE_IF_LARGE):
            break
    if best is None or least[0]:
        raise RelmorError(
            "the model's poles cannot be computed in double precision: no decomposition of it "
            "agrees with its frequency response. Give it in better-conditioned coordinates, such "
            "as modal ones or a chain of low-order sections"
        )
    return best


def split_schur_form(
    form: Realization, check: Check, is_spurious: Callable[[Array], Array] | None = None
) -> Parts:
    """Split one Schur form. `is_spurious` says which resonances on or beyond the axis to drop."""
    size = la.norm(form.A, 1)
    spurious = form.leading(0)
    form, integrators, hidden = _without_integrators(form, check, _REACH * size)
    if is_spurious:
        poles = schur_poles(form.A)
        is_marginal = poles.real >= -_PROJECTION_NOISE * size
        is_marginal &= abs(poles.imag) > -20 * poles.real
        spurious, form = separate(form, is_marginal & is_spurious(poles))
    form = _with_exact_undamped_poles(form, integrators.plus(spurious), check, _REACH * size)
    poles = schur_poles(form.A)
    undamped = poles[poles.real == 0]
    rest, stable = separate(form, poles.real >= 0)
    visible = _visible(rest, stable.plus(integrators).plus(spurious), check)
    # Separating and truncating have moved the undamped poles by round-off again.
    kept = schur_poles(visible.A)
    visible = _undamped(visible, distance(kept, undamped) < distance(kept, poles[poles.real > 0]))
    on_axis = np.r_[np.zeros(integrators.order + hidden), undamped]
    hidden += rest.order - visible.order
    return Parts(stable, integrators.plus(visible), spurious, hidden, on_axis)


def _shortfall(parts: Parts, check: Check) -> tuple[bool, float]:
    """Return whether `parts` are plainly wrong, and their largest relative error."""
    poles = schur_poles(parts.whole.A)
    points = check.points(poles)
    values = _response(parts.whole, points)
    is_wrong = check.excess(points, values, poles, by_entry=False).max() > _WRONG
    return bool(is_wrong), float(check.excess(points, values, poles).max())


class _Change:
    """A change to one summand of a model, judged by the whole model's response at `points`."""

    def __init__(self, part: Realization, others: Realization, check: Check, points: Array) -> None:
        self._check = check
        self._points = points
        self._others = _response(others, points)
        self._other_poles = schur_poles(others.A)
        self._before = self._others + _response(part, points)

    def is_allowed(self, replacement: Realization) -> Array:
        """Say at each point whether the change is harmless, or at least no worse than before."""
        poles = np.r_[self._other_poles, schur_poles(replacement.A)]
        after = self._others + _response(replacement, self._points)
        old, new = (self._check.excess(self._points, x, poles) for x in (self._before, after))
        return new <= _HARMLESS + 2 * np.minimum(old, 0.25)


def _without_integrators(
    form: Realization, check: Check, reach: float
) -> tuple[Realization, Realization, int]:
    """Return the other poles, the visible poles at the origin, and the number of hidden ones."""
    poles = schur_poles(form.A)
    for chosen in _groups_at_origin(poles, reach):
        pole, noise = check.solver.nearest_pole(check.origin)
        if abs(pole) > noise + 10 * abs(check.origin):
            break
        if chosen.sum() > 1 and _is_in_model(max(poles[chosen], key=abs), check):
            continue
        with suppress(la.LinAlgError):
            group, others = separate(form, chosen)
            if group.A.any() and la.svdvals(group.A)[-1] > reach:
                continue
            change = _Change(group, others, check, check.sweep(poles))
            shift = abs(poles[~chosen]).min(initial=check.fastest)
            for smaller in _truncations(group, shift):
                for exact in _nilpotent_forms(smaller, reach):
                    if change.is_allowed(exact).all():
                        return others, exact, group.order - exact.order
    return form, form.leading(0), 0


def _is_in_model(pole: complex, check: Check) -> bool:
    """Say whether the model as given has this pole too, and well clear of the origin."""
    return bool(pole) and check.solver.has_pole(complex(pole * (1 + _SAME_POLE)), 0.05 * abs(pole))


def _groups_at_origin(poles: Array, reach: float) -> Iterator[Array]:
    """Yield masks of slow poles that may be a scattered multiple pole at zero, largest first."""
    moduli = np.sort(abs(poles))
    for radius in moduli[moduli < np.r_[moduli[1:], np.inf] / 3][::-1]:
        chosen = abs(poles) <= radius
        scatter = reach * (_REACH ** (1 / min(chosen.sum(), 8)) / _REACH)
        if abs(poles[chosen].mean()) <= reach and radius <= scatter:
            yield chosen


def _nilpotent_forms(system: Realization, reach: float) -> Iterator[Realization]:
    """Yield nearby models with all poles at zero, by deflating one null space after another."""
    for rank_gap in (reach, 1e-4 * reach, -1.0):  # last, one state at a time
        A, B, C = (np.array(matrix) for matrix in system)
        done = 0
        while A[done:, done:].any():
            _, values, Vt = la.svd(A[done:, done:])
            count = max(int((values <= rank_gap).sum()), 1)
            Q = la.block_diag(np.eye(done), Vt[::-1].T)
            A = Q.T @ A @ Q
            B = Q.T @ B
            C = C @ Q
            A[done:, done : done + count] = 0
            done += count
        yield Realization(A, B, C)


def _with_exact_undamped_poles(
    form: Realization, others: Realization, check: Check, reach: float
) -> Realization:
    """Put back on the axis the complex poles that only round-off moved off it."""
    poles = schur_poles(form.A)
    is_sharp = (abs(poles.imag) > 20 * abs(poles.real)) & (poles.real != 0)
    limit = np.maximum(reach, _SENSITIVE_POLE_ERROR * abs(poles))
    is_near = abs(poles.real) <= limit
    scatter = _DOUBLE_POLE_SCATTER * abs(poles)
    singles = _groups(poles, is_sharp & is_near, 0 * scatter)
    multiples = _groups(poles, is_sharp & ~is_near & (abs(poles.real) < scatter), scatter)
    groups = [
        group
        for group in singles + multiples
        if abs(poles[group].real.mean()) <= limit[group].max() and _is_undamped(poles[group], check)
    ]
    if not groups:
        return form
    sweep = check.sweep(poles)
    points = np.r_[sweep, points_beside(np.array([poles[group][0] for group in groups]))]
    change = _Change(form, others, check, points)
    allowed = change.is_allowed(_undamped(form, np.any(groups, axis=0)))[len(sweep) :]
    allowed |= [_is_undamped(poles[group], check, surely=True) for group in groups]
    return _undamped(form, np.array(groups)[allowed].sum(axis=0) > 0)


def _is_undamped(group: Array, check: Check, surely: bool = False) -> bool:
    """Say whether the model's own pole near `group` may be on the axis, or `surely` is."""
    frequency = abs(group.imag).mean()
    pole, noise = check.solver.nearest_pole(frequency * (DAMPING_RESOLUTION / 10 + 1j))
    if surely:
        is_this_one = len(group) == 2 and abs(pole.imag / frequency - 1) < _DOUBLE_POLE_SCATTER
        return is_this_one and abs(pole.real) + noise <= DAMPING_RESOLUTION * frequency
    return abs(pole.real) <= noise + DAMPING_RESOLUTION * frequency


def _undamped(form: Realization, chosen: Array) -> Realization:
    """Return `form` with the `chosen` poles moved onto the axis."""
    A = form.A.copy()
    A[chosen, chosen] = 0
    return form._replace(A=A)


def _visible(part: Realization, others: Realization, check: Check) -> Realization:
    """Remove the modes of `part` that leave no trace in the response, even right beside them.

    One that is only faint, beside the rest of the model, stays.
    """
    if not part.order:
        return part
    poles = schur_poles(part.A)
    whole = Triangular(part.plus(others))
    sweep = check.sweep(whole.poles)
    if check.has_costly_solves:
        sweep = sweep[-1:]
    groups = _groups(poles, poles != 0, _SAME_POLE * abs(poles))
    uppers = [poles[group & (poles.imag >= 0)] for group in groups]
    for group, upper in zip(groups, uppers, strict=True):
        pole = upper[0]
        near = pole + abs(pole) * np.array([1e-6, 1e-4])
        # The stand-in is asked first, to spare the solves.
        if len(upper) == 1 and (_peaks(whole.response(near)) or _peaks(*check.solver.sample(near))):
            continue
        with suppress(la.LinAlgError):
            chosen = distance(schur_poles(part.A), poles[group]) <= _SAME_POLE / 2 * abs(pole)
            modes, rest = separate(part, chosen)
            points = np.r_[sweep, near, pole + 1e-2 * abs(pole)]
            change = _Change(modes, rest.plus(others), check, points)
            for smaller in _truncations(modes, abs(pole)):
                if smaller.order == modes.order or not change.is_allowed(smaller).all():
                    continue
                if smaller.order or not check.solver.is_coupled(pole):
                    part = rest.plus(smaller)
                    break
    return part


def _peaks(values: Array, noise: Array | float = 0.0) -> bool:
    """Say whether the gain at the first of two points is far above that at the second."""
    return bool((abs(values) - noise)[0].max() > 10 * (abs(values) + noise)[1].max())


def _groups(poles: Array, chosen: Array, radius: Array) -> list[Array]:
    """Return a mask for each group of `chosen` poles that lie within `radius` of one another."""
    upper = (poles.real + 1j * abs(poles.imag))[chosen]
    linked = abs(upper[:, None] - upper) <= radius[chosen]
    labels = np.full(len(poles), -1)
    count, labels[chosen] = connected_components(sp.csr_array(linked), directed=False)
    return [labels == label for label in range(count)]


def _truncations(part: Realization, shift: float) -> Iterator[Realization]:
    """Yield `part` without any states, then with all but its weak ones, and last as it is."""
    yield part.leading(0)
    with suppress(la.LinAlgError):
        # Mirrored, and moved off the axis, the part has Hankel singular values.
        shift += 2 * abs(np.diag(part.A)).max(initial=0)
        balanced, values = hankel_balance(part._replace(A=-part.A - shift * np.eye(part.order)))
        strong = int((values > _WEAK_STATE * values.max(initial=0)).sum())
        for count in range(max(strong, 1), min(balanced.order + 1, part.order)):
            A, B, C = balanced.leading(count)
            yield schur_form(Realization(-A - shift * np.eye(count), B, C))
    yield part


def _response(system: Realization, points: Array) -> Array:
    with np.errstate(all="ignore"):
        return Triangular(system).response(points)
