"""Separating a dense model into the stable part to reduce and the part to keep as it is."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from relmor.errors import RelmorError
from relmor.linalg.arrays import ROUND_OFF, Array
from relmor.linalg.lyapunov import hankel_balance
from relmor.linalg.realization import Realization
from relmor.linalg.triangular import Triangular, schur_form, schur_poles

# All relative to the norm of the balanced A, except the last.
_NOISE = 20 * ROUND_OFF
_NEAR_ORIGIN = 1e-10
_WIDEST_CLUSTER = 1e-4  # round-off scatters a fourfold pole this far
_INVISIBLE = 1e-9  # of the gain at the mode's own frequency


class Parts(NamedTuple):
    """A model as a sum, each part in real Schur form."""

    stable: Realization
    kept: Realization
    """The unstable poles and those on the imaginary axis."""
    spurious: Realization
    """The unstable poles that the caller disowned."""
    hidden: int
    """How many poles that are not stable were removed because input or output misses them."""


def split(
    system: Realization,
    is_spurious: Callable[[Array], Array] | None = None,
    noise: float = _NOISE,
) -> Parts:
    """Split `system`, whose A is known to a relative accuracy of `noise`."""
    system = schur_form(equilibrate(system))
    size = la.norm(system.A, 1) if system.order else 0.0
    poles = schur_poles(system.A)
    noise, reach = noise * size, _WIDEST_CLUSTER * size
    at_origin = (abs(poles) <= _NEAR_ORIGIN * size) | _joined(system, np.zeros(1), noise, reach)
    unstable = (poles.real >= -noise) & ~at_origin
    unstable |= _joined(system, poles[unstable], noise, reach) & ~at_origin
    stable, rest, origin = _separate(system, ~unstable & ~at_origin, unstable)

    visible = _exact_integrators(_visible(origin, stable), noise)
    near = schur_poles(visible.A)
    slow, integrators, rising = _separate(visible, near.real < -noise, near == 0)
    rest, spurious = rest.plus(rising), rest.leading(0)
    if is_spurious:
        spurious, rest = _separate(rest, is_spurious(schur_poles(rest.A)))
    kept = integrators.plus(_visible(rest, stable))
    on_axis = np.flatnonzero(abs(np.diag(kept.A)) <= noise)
    kept.A[on_axis, on_axis] = 0
    hidden = system.order - stable.order - slow.order - kept.order - spurious.order
    return Parts(stable.plus(slow), kept, spurious, hidden)


def equilibrate(system: Realization) -> Realization:
    """Scale the states by powers of two, so that a poor choice of units costs no digits."""
    A, B, C = system
    if not system.order:
        return system
    scale = la.lapack.dgebal(A, scale=1, permute=0)[3]
    # A alone says nothing about the relative scale of blocks that it does not couple.
    _, block = connected_components(sp.csr_array(A), directed=False)
    into = np.bincount(block, ((B / scale[:, None]) ** 2).sum(axis=1))
    out_of = np.bincount(block, ((C * scale) ** 2).sum(axis=0))
    ratio = np.divide(into, out_of, out=np.ones_like(into), where=(into > 0) & (out_of > 0))
    scale *= np.exp2(np.round(np.log2(ratio) / 4))[block]
    return Realization(A * scale / scale[:, None], B / scale[:, None], C * scale)


def _joined(system: Realization, anchors: Array, noise: float, reach: float) -> Array:
    """Mark the poles that round-off may have moved away from one of `anchors`.

    Two points belong together if ``sI - A`` is still singular, to round-off, between them.
    """
    poles = schur_poles(system.A)
    joined = np.isin(poles, anchors)
    if not anchors.size:
        return joined
    offset = anchors[abs(poles[:, None] - anchors).argmin(axis=1)] - poles
    doubtful = np.flatnonzero(~joined & (abs(offset) < reach))
    if doubtful.size:
        model, between = Triangular(system), (poles + offset / np.e)[doubtful]
        X = np.random.default_rng(0).standard_normal((system.order, len(between)))
        with np.errstate(all="ignore"):
            X = model.resolvent(between, X)
            X = model.resolvent(between, X.conj() / np.linalg.norm(X, axis=0), transpose=True)
            joined[doubtful] = ~(np.linalg.norm(X, axis=0) * noise < 1)
    return joined | np.isin(poles, poles[joined].conj())


def _separate(system: Realization, *groups: Array) -> list[Realization]:
    """Return one summand for each mask over the poles of a Schur form, then the remainder."""
    if not groups:
        return [system]
    chosen, others = groups[0], [group[~groups[0]] for group in groups[1:]]
    count = int(chosen.sum())
    if count == system.order:
        return [system, *_separate(system.leading(0), *others)]
    if count == 0:
        return [system.leading(0), *_separate(system, *others)]
    T, Q, *_, failed = la.lapack.dtrsen(chosen, system.A, np.eye(system.order), job="N")
    head, tail = slice(count), slice(count, None)
    X, scale, _ = la.lapack.dtrsyl(T[head, head], T[tail, tail], -T[head, tail], isgn=-1)
    if failed:
        raise RelmorError("stable and unstable poles lie too close together to be separated")
    X, B, C = X / scale, Q.T @ system.B, system.C @ Q
    first = Realization(T[head, head], B[head] - X @ B[tail], C[:, head])
    remainder = Realization(T[tail, tail], B[tail], C[:, tail] + C[:, head] @ X)
    return [first, *_separate(remainder, *others)]


def _visible(part: Realization, stable: Realization) -> Realization:
    """Remove the modes of `part` that leave no trace in the transfer function."""
    if not part.order:
        return part
    poles = schur_poles(part.A)
    slowest = (
        abs(schur_poles(stable.A)).min()
        if stable.order
        else max(abs(poles).min(), 1e-3 * la.norm(part.A)) or 1.0
    )
    # Mirrored, and moved off the axis, the part has Hankel singular values.
    shift = max(-2 * poles.real.min(), slowest)
    mirrored = Realization(-part.A - shift * np.eye(part.order), part.B, part.C)
    balanced, values = hankel_balance(mirrored)
    gain = abs(Triangular(stable).response(shift + 1j * abs(poles))).max(axis=(1, 2)).min()
    count = int((values > max(_INVISIBLE * gain, 100 * ROUND_OFF * values[0])).sum())
    if count == part.order:
        return part
    A, B, C = balanced.leading(count)
    return schur_form(Realization(-A - shift * np.eye(count), B, C))


def _exact_integrators(system: Realization, noise: float) -> Realization:
    """Put back at zero the poles that round-off moved: a double one moves by its square root."""
    A, B, C = (np.array(matrix) for matrix in system)
    for k in range(system.order):
        _, values, Vt = la.svd(A[k:, k:])
        if values[-1] > 100 * noise:
            break
        Q = la.block_diag(np.eye(k), Vt[::-1].T)
        A, B, C = Q.T @ A @ Q, Q.T @ B, C @ Q
        A[k:, k] = 0
    return schur_form(Realization(A, B, C))
