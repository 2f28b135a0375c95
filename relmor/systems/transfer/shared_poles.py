"""Keeping once the poles that several entries of a transfer matrix share."""

from contextlib import suppress
from functools import reduce
from itertools import product

import numpy as np
import scipy.linalg as la
from scipy.sparse.csgraph import connected_components

from relmor.linalg.arrays import Array, nonzero
from relmor.linalg.decomposition import separate
from relmor.linalg.realization import Realization
from relmor.linalg.time_base import TimeBase
from relmor.linalg.triangular import Triangular, schur_poles
from relmor.systems.transfer.plane import bandwidths

_NEAR = 0.02  # of the bandwidth: rounded coefficients scatter a sixfold pole this far
_DEPENDENT = 1e-9, 1e-6, 1e-4  # how nearly a state must follow from others, to be dropped
_LARGEST_CLUSTER = 300  # poles; the work grows with the cube of their number


def mergers(entries: list[Realization], time: TimeBase) -> list[Realization]:
    """Return sums of these Schur forms with fewer states, best first. The caller must check them.

    Copies of an unstable pole count most, since no controller could stabilise them.
    """
    found = []
    for with_stable, tolerance in product((True, False), _DEPENDENT) if len(entries) > 1 else ():
        with suppress(la.LinAlgError):
            found.append(_merged(entries, time, with_stable, tolerance))
    return sorted(found, key=lambda system: (unstable_count(system.A, time), system.order))


def unstable_count(T: Array, time: TimeBase) -> int:
    """Return how many poles of a Schur form are not stable."""
    return int((time.margins(schur_poles(T)) <= 0).sum())


def _merged(
    entries: list[Realization], time: TimeBase, with_stable: bool, tolerance: float
) -> Realization:
    """Split each cluster of poles off the entries that have it, and drop its dependent states.

    The poles that stay do not move. Stable ones are treated only `with_stable`.
    """
    poles = np.concatenate([schur_poles(entry.A) for entry in entries])
    poles = poles.real + 1j * abs(poles.imag)
    owner = np.repeat(np.arange(len(entries)), [entry.order for entry in entries])
    widths = bandwidths(poles, time)
    is_near = abs(poles[:, None] - poles) <= _NEAR * np.minimum(widths[:, None], widths)
    count, cluster = connected_components(is_near, directed=False)
    is_wanted = with_stable | (time.margins(poles) < widths)
    parts = []
    is_taken = np.zeros(len(poles), bool)
    for members in (cluster == label for label in range(count)):
        owners = np.unique(owner[members])
        if len(owners) < 2 or members.sum() > _LARGEST_CLUSTER or not is_wanted[members].any():
            continue
        whole = total([separate(entries[k], members[owner == k])[0] for k in owners])
        centre = poles[members].mean()
        radius = widths[members].max() + abs(poles[members] - centre).max()
        points = centre + radius * np.exp(2j * np.pi * (np.arange(whole.order) + 0.3) / whole.order)
        reached = _reachable(whole, points, tolerance)
        least = _reachable(reached.transposed(), points, tolerance).transposed()
        if least.order < whole.order:
            parts.append(least)
            is_taken |= members
    rest = [separate(entry, is_taken[owner == k])[1] for k, entry in enumerate(entries)]
    return total(parts + rest)


def total(parts: list[Realization]) -> Realization:
    """Return a realisation of the sum."""
    return reduce(Realization.plus, parts)


def _reachable(system: Realization, points: Array, tolerance: float) -> Realization:
    """Drop each state whose response is a combination of those nearer to the input."""
    A, B, C = system
    if not system.order:
        return system
    X = Triangular(Realization(A, B, np.eye(len(A)))).response(points)
    sizes = np.ones(len(A))
    for _ in range(4):  # so that the units of inputs and states do not matter
        X /= nonzero(abs(X / sizes[:, None]).max(axis=(0, 1)))
        sizes = nonzero(np.linalg.norm(X, axis=(0, 2)))
    rows = np.hstack([*X.real, *X.imag]) / sizes[:, None]
    kept = []
    basis = rows[:0]
    for state in reversed(range(len(A))):
        new = rows[state] - basis @ rows[state] @ basis
        new -= basis @ new @ basis
        if la.norm(new) > tolerance:
            kept.append(state)
            basis = np.vstack([basis, new / la.norm(new)])
    if not kept:
        return system.leading(0)
    # Each state is written in the kept ones that come after it, so A stays triangular.
    weights = (rows @ basis.T) * (np.arange(len(A))[:, None] <= kept)
    T = la.solve_triangular(weights[kept].T, weights.T).T * sizes[:, None] / sizes[kept]
    T[kept] = np.eye(len(kept))
    T = T[:, ::-1]
    kept = kept[::-1]
    return Realization(A[kept] @ T, B[kept], C @ T)
