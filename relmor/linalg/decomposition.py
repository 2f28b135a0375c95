"""Schur forms of a model: the plain one, and safer ones for poles that span many decades."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import pairwise

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from relmor.linalg.arrays import ROUND_OFF, Array
from relmor.linalg.lu import LU, refined_solve
from relmor.linalg.realization import Realization
from relmor.linalg.triangular import schur_form, schur_poles

ShiftedSolve = Callable[[float, Array], Array]
"""Takes s and X to ``(sI - A)^-1 X``."""
Scaling = Callable[[Realization], Realization]

DEEPEST = 1e-24
"""The lowest frequency looked at, as a share of the fastest pole's: beyond any real model."""
# A time scale ends between these shares of its shift, wherever the poles leave the widest gap.
_CUT_RANGE = 1e-4, 1e-1
_SHIFT_CHOICES = np.geomspace(0.003, 0.03, 5)  # times the fastest pole that is left


def schur_forms(system: Realization, solve: ShiftedSolve | None = None) -> Iterator[Realization]:
    """Yield real Schur forms of `system`: the plain one, then ever more careful ones.

    `solve` may use the matrices from which A was formed.
    """
    balanced = equilibrate(system)
    plain = _schur_form_by_block(balanced)
    yield plain
    fastest = abs(schur_poles(plain.A)).max(initial=0)
    if not fastest:
        return
    if solve is None:
        system = balanced
        solve = partial(_dense_solve, balanced.A)
    with suppress(la.LinAlgError):
        yield from _by_time_scale(plain, system, solve, equilibrate)
    with suppress(la.LinAlgError):
        resolvent = _dense_solve(balanced.A, 1.7 * fastest, np.eye(system.order))
        rescaled = schur_form(_scaled_for_response(balanced, resolvent))
        yield rescaled
        yield from _by_time_scale(rescaled, system, solve, lambda M: _scaled_for_response(M, M.A))


def _by_time_scale(
    form: Realization, system: Realization, solve: ShiftedSolve, scale: Scaling
) -> Iterator[Realization]:
    """Yield forms that keep the fast poles of the one before, and compute the others afresh.

    The Schur form of A places every pole to round-off in the fastest. That of ``(sI - A)^-1`` does
    so for the poles of about the size of s, and s falls from one form to the next.
    """
    done = form.leading(0)
    shift = abs(schur_poles(form.A)).max()
    lowest = DEEPEST * shift
    while shift > lowest:
        moduli = abs(schur_poles(form.A))
        is_fast = moduli > _widest_gap(moduli, *np.multiply(shift, _CUT_RANGE))
        if is_fast.all():
            return
        fast, slow = separate(form, is_fast)
        done = done.plus(fast)
        shift = _next_shift(schur_poles(slow.A), shift)
        form = _slowest(scale(_inverted(system, solve, shift)), shift, slow.order)
        yield done.plus(form)


def equilibrate(system: Realization) -> Realization:
    """Scale the states by powers of two, so that a poor choice of units costs no digits."""
    return system.scaled(_balancing_scale(system)) if system.order else system


def equilibrate_with_ports(system: Realization) -> Realization:
    """Equilibrate with input and output as one more state: a triangular A fixes no scale itself.

    This depends on the units of time and gain, so unlike `equilibrate` it suits no plant as given.
    """
    A, B, C = system
    flows = np.block([[A, abs(B).sum(axis=1)[:, None]], [abs(C).sum(axis=0), 0]])
    np.fill_diagonal(flows, 0)
    scale = la.lapack.dgebal(flows, scale=1, permute=0)[3]
    return system.scaled(scale[:-1] / scale[-1])


def fastest_rate(system: Realization) -> float:
    """Return a bound on the poles' moduli that does not depend on the units of the states."""
    return float(abs(equilibrate(system).A).sum(axis=0).max(initial=0)) or 1.0


def separate(system: Realization, chosen: Array) -> tuple[Realization, Realization]:
    """Write a Schur form as a sum: the poles in the mask `chosen`, and the others.

    Raises LinAlgError if the two groups lie too close together.
    """
    A, B, C = system
    if not chosen.any():
        return system.leading(0), system
    if not (A[np.ix_(chosen, ~chosen)].any() or A[np.ix_(~chosen, chosen)].any()):
        return _states(system, chosen), _states(system, ~chosen)
    # Blocks that nothing couples may be on very different scales, and a swap would mix them.
    block = _blocks(A)
    is_shared = np.isin(block, np.intersect1d(block[chosen], block[~chosen]))
    if not is_shared.all():
        shared, other = (separate(_states(system, k), chosen[k]) for k in (is_shared, ~is_shared))
        return shared[0].plus(other[0]), shared[1].plus(other[1])
    T, Q, *_, failed = la.lapack.dtrsen(chosen, A, np.eye(system.order), job="N")
    if failed:
        raise la.LinAlgError("the poles lie too close together to be separated")
    head = slice(chosen.sum())
    tail = slice(chosen.sum(), None)
    X, scale, _ = la.lapack.dtrsyl(T[head, head], T[tail, tail], -T[head, tail], isgn=-1)
    X = X / scale
    B = Q.T @ B
    C = C @ Q
    first = Realization(T[head, head], B[head] - X @ B[tail], C[:, head])
    return first, Realization(T[tail, tail], B[tail], C[:, tail] + C[:, head] @ X)


def _schur_form_by_block(system: Realization) -> Realization:
    """Treat blocks that nothing couples apart, so that one in Schur form stays exactly as it is."""
    block = _blocks(system.A)
    if not block.any():
        return schur_form(system)
    A, B, C = _states(system, np.argsort(block, kind="stable"))
    for start, stop in pairwise(np.r_[0, np.cumsum(np.bincount(block))]):
        if stop - start > 1:
            k = slice(start, stop)
            A[k, k], B[k], C[:, k] = schur_form(Realization(A[k, k], B[k], C[:, k]))
    return Realization(A, B, C)


def _inverted(system: Realization, solve: ShiftedSolve, shift: float) -> Realization:
    """Return ``(M, M B, C M)`` for ``M = (shift I - A)^-1``.

    M B and C M hold little of the fast modes, whose round-off would swamp a slow residue.
    """
    solved = solve(shift, np.hstack([np.eye(system.order), system.B]))
    if not np.isfinite(solved).all():
        raise la.LinAlgError("the shift is a pole")
    M, MB = np.hsplit(solved, [system.order])
    return Realization(M, MB, system.C @ M)


def _slowest(inverted: Realization, shift: float, count: int) -> Realization:
    """Return the part with the `count` slowest poles of the model that was `inverted`."""
    inverted = schur_form(inverted)
    with np.errstate(all="ignore"):
        moduli = abs(shift - 1 / schur_poles(inverted.A))
    chosen = moduli <= np.sort(moduli)[count - 1]
    if chosen.sum() != count:
        raise la.LinAlgError("the time scales do not separate")
    T, B, C = separate(inverted, chosen)[0]
    inverse = np.linalg.inv(T)
    return schur_form(Realization(shift * np.eye(count) - inverse, inverse @ B, C @ inverse))


def _widest_gap(moduli: Array, low: float, high: float) -> float:
    edges = np.sort(np.r_[low, moduli[(low < moduli) & (moduli < high)], high])
    widest = (edges[1:] / edges[:-1]).argmax()
    return float(np.sqrt(edges[widest]) * np.sqrt(edges[widest + 1]))


def _next_shift(poles: Array, previous: float) -> float:
    """Return a shift somewhat below the fastest of `poles`, and clear of the unstable ones."""
    choices = _SHIFT_CHOICES * max(abs(poles).max(), 1e-10 * previous)
    clearance = abs(choices[:, None] - poles).min(axis=1) / choices
    return float(choices[np.minimum(clearance, 0.5).argmax()])


def _dense_solve(A: Array, shift: float, X: Array) -> Array:
    matrix = shift * np.eye(len(A)) - A
    return refined_solve(LU(matrix), matrix, X)


def _balancing_scale(system: Realization) -> Array:
    A, B, C = system
    scale = la.lapack.dgebal(A, scale=1, permute=0)[3]
    # A alone says nothing about the relative scale of blocks that it does not couple.
    block = _blocks(A)
    into = np.bincount(block, ((B / scale[:, None]) ** 2).sum(axis=1))
    out_of = np.bincount(block, ((C * scale) ** 2).sum(axis=0))
    ratio = np.divide(into, out_of, out=np.ones_like(into), where=(into > 0) & (out_of > 0))
    return scale * np.exp2(np.round(np.log2(ratio) / 4))[block]


def _scaled_for_response(system: Realization, resolvent: Array) -> Realization:
    """Scale each state to matter equally to input and output, where the `resolvent` was taken.

    Sections in series need this, since their gains change with frequency. It gains a digit or more
    on 37 of 500 plants of tests/known_plants.py.
    """
    into = abs(resolvent) @ abs(system.B).sum(axis=1)
    out_of = abs(system.C).sum(axis=0) @ abs(resolvent)
    least = ROUND_OFF * (into * out_of).max()
    if not least:
        return equilibrate(system)
    with np.errstate(all="ignore"):
        ratio = np.where(into > 0, into, least / out_of)
        ratio /= np.where(out_of > 0, out_of, least / into)
    ratio[~np.isfinite(ratio)] = 1
    return system.scaled(np.exp2(np.round(np.log2(ratio) / 2)))


def _states(system: Realization, chosen: Array) -> Realization:
    return Realization(system.A[np.ix_(chosen, chosen)], system.B[chosen], system.C[:, chosen])


def _blocks(A: Array) -> Array:
    """Number the groups of states that A does not couple."""
    return connected_components(sp.csr_array(A), directed=False)[1]
