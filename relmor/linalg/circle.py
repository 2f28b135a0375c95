"""Separating a discrete-time model at the unit circle."""

import numpy as np
import scipy.linalg as la

from relmor.errors import RelmorError
from relmor.linalg.arrays import ROUND_OFF, Array
from relmor.linalg.realization import Realization
from relmor.linalg.splitting import equilibrate
from relmor.linalg.triangular import schur_form, schur_poles

_NOISE = 20 * ROUND_OFF
_SAFETY = 10
_WIDEST_SCATTER = 1e-3  # round-off scatters a fivefold pole this far


def split_at_circle(system: Realization) -> tuple[Realization, Realization]:
    """Return the part whose poles are certainly inside the circle, and the rest."""
    if not system.order:
        return system, system
    system = equilibrate(system)
    T, B, C = schur_form(system)
    poles = schur_poles(T)
    inside = abs(poles) + _uncertainty(system.A, poles) < 1
    inside &= np.isin(poles.conj(), poles[inside])
    if inside.all() or not inside.any():
        return (system, system.leading(0)) if inside.all() else (system.leading(0), system)
    T, Q, *_, failed = la.lapack.dtrsen(inside, T, np.eye(len(T)), job="N")
    head, tail = slice(inside.sum()), slice(inside.sum(), None)
    X, scale, is_singular = la.lapack.dtrsyl(T[head, head], T[tail, tail], -T[head, tail], isgn=-1)
    if failed or is_singular:
        raise RelmorError("stable and unstable poles lie too close together to be separated")
    X, B, C = X / scale, Q.T @ B, C @ Q
    stable = Realization(T[head, head], B[head] - X @ B[tail], C[:, head])
    return stable, Realization(T[tail, tail], B[tail], C[:, tail] + C[:, head] @ X)


def _uncertainty(A: Array, poles: Array) -> Array:
    """Return how far each pole could be off, from how it moves when A's last digits change."""
    rng, moved = np.random.default_rng(0), np.zeros(len(poles))
    for _ in range(2):
        again = la.eigvals(A * (1 + _NOISE * rng.standard_normal(A.shape)))
        moved = np.maximum(moved, abs(poles[:, None] - again).min(axis=1))
    return np.minimum(_SAFETY * (moved + _NOISE), _WIDEST_SCATTER)
