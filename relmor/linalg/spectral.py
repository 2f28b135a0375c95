"""The minimum-phase left spectral factor M of a square or wide G: ``M M* = G G*``."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from relmor.linalg.arrays import Array
from relmor.linalg.lyapunov import controllability_factor, gramian_in_schur_form
from relmor.linalg.realization import Realization
from relmor.linalg.triangular import SchurForm, balanced_schur

# Newton's method needs a step or two from the Hamiltonian's solution. From afar it halves the gain.
_QUICK_STEPS, _NEWTON_STEPS = 4, 60
# Changes of the gain: one whose square is round-off, and the largest that counts as a stall.
_CONVERGED, _STALLED = 1e-8, 1e-4


class SpectralFactor(NamedTuple):
    """``M = (A, L D, C, D)``, in the coordinates of G."""

    A: Array
    L: Array
    C: Array
    D: Array

    def inverse(self) -> tuple[Realization, Array]:
        """Return the stable weight ``W = M^-1`` as its strictly proper part and feedthrough."""
        Di = np.linalg.inv(self.D)
        return Realization(self.A - self.L @ self.C, -self.L, Di @ self.C), Di


def spectral_factor(system: Realization, D: Array) -> SpectralFactor:
    """Factor ``G = system + D``, where D has full row rank.

    Raises LinAlgError when the zeros cannot be mirrored to working precision, as when one lies on
    the imaginary axis or nearly cancels an unstable pole.
    """
    if D.shape[0] < D.shape[1]:
        return _wide_factor(system, D)[0]
    return _square_factor(system, D)[0]


def factor_with_schur_form(system: Realization, D: Array) -> tuple[SpectralFactor, SchurForm]:
    """Return the `spectral_factor`, and the `balanced_schur` form of its inverse's A."""
    if D.shape[0] < D.shape[1]:
        factor, form = _wide_factor(system, D)
        return factor, form or balanced_schur(factor.inverse()[0].A)
    factor, (T, V, W), change = _square_factor(system, D)
    if len(change):  # mirroring changes only the rows of the unstable zeros, which come first
        head = slice(len(change))
        T[head] -= change
        small, right, left = balanced_schur(T[head, head])
        T[head], V[:, head], W[:, head] = left.T @ T[head], V[:, head] @ right, W[:, head] @ left
        T[head, head] = small
    return factor, (T, V, W)


def _square_factor(system: Realization, D: Array) -> tuple[SpectralFactor, SchurForm, Array]:
    """Mirror the right-half-plane zeros; also return the zeros' Schur form, and its change.

    They are the eigenvalues of ``Z = A - B D^-1 C`` with ``Z U = U T``. The stabilising solution
    of ``Z Y + Y Z' - Y C' (D D')^-1 C Y = 0`` is ``Y = U S^-1 U'``, where S solves a Lyapunov
    equation in T.
    """
    A, B, C = system
    scaled = np.linalg.solve(D, C)
    T, V, _ = form = balanced_schur(A - B @ scaled, sort="rhp")
    count, seen = int((np.diag(T) > 0).sum()), scaled @ V
    gain = np.zeros((0, len(D)))
    if count:
        unstable, head = T[:count, :count], seen[:, :count]
        S, scale, _ = la.lapack.dtrsyl(unstable, unstable, head.T @ head, trana="T")
        gain = np.linalg.solve(S / scale, head.T)
    L = np.linalg.solve(D.T, (B + V[:, :count] @ gain).T).T
    return SpectralFactor(A, L, C, D), form, gain @ seen


def spectral_zeros(system: Realization, D: Array) -> Array:
    """Return the points where a square or wide ``system + D`` loses rank, or their mirrors."""
    A, B, C = system
    if D.shape[0] == D.shape[1]:
        return np.linalg.eigvals(A - B @ np.linalg.solve(D, C))
    return np.linalg.eigvals(_hamiltonian(system, D))


def _hamiltonian(system: Realization, D: Array) -> Array:
    """The Hamiltonian matrix whose eigenvalues are the zeros of ``G G*``."""
    A, B, C = system
    U, gains, Vt = np.linalg.svd(D)
    scaled, free = Vt[: len(D)].T @ (U / gains).T @ C, B @ Vt[len(D) :].T
    Z = A - B @ scaled
    return np.vstack([np.hstack([Z.T, -scaled.T @ scaled]), np.hstack([-free @ free.T, -Z])])


def _wide_factor(system: Realization, D: Array) -> tuple[SpectralFactor, SchurForm | None]:
    """Solve the filter Riccati equation; also return the inverse's Schur form, if that is at hand.

    The first way is quick, but its round-off grows with ``(gain / D)^2``. That of the second grows
    with ``gain / D``: its first states are the outputs, so only a few columns of L C are large.
    """
    (A, B, C), Dm = system, np.linalg.cholesky(D @ D.T)
    for L, change in islice(_newton(system, D, by_roots=False), _QUICK_STEPS):
        if change < _CONVERGED:
            return SpectralFactor(A, L, C, Dm), None
    (Q, R), previous = la.qr(C.T), np.inf
    turned = Realization(Q.T @ A @ Q, Q.T @ B, R.T)
    for L, change in islice(_newton(turned, D, by_roots=True), _NEWTON_STEPS):
        if change < _CONVERGED or previous <= change < _STALLED:
            T, V, W = balanced_schur(turned.A - L @ turned.C)
            return SpectralFactor(A, Q @ L, C, Dm), (T, Q @ V, Q @ W)
        previous = change
    raise la.LinAlgError("the Riccati equation did not converge")


def _newton(system: Realization, D: Array, by_roots: bool) -> Iterator[tuple[Array, float]]:
    """Yield Newton's gains ``L = (Y C' + B D') (D D')^-1`` and their changes, while stable.

    For a small D, ``C Y`` is tiny. It then keeps its digits only as a product of square roots.
    """
    (A, B, C), Dm = system, np.linalg.cholesky(D @ D.T)

    def gain(CY: Array, scale: float = 1.0) -> Array:
        return la.lapack.dpotrs(scale * Dm, CY + scale * D @ B.T, lower=True)[0].T

    # Any stable gain will do as a start, and that for a larger D is easier to find.
    for scale in (1.0, 1e3, 1e6, 1e9, 1e12):
        L = gain(C @ _riccati_estimate(system, scale * D), scale)
        if form := _form_if_stable(A - L @ C):
            break
    while form:
        T, V, W = form
        if by_roots:
            root = V @ controllability_factor(T, W.T @ (B - L @ D))
            update = gain(C @ root @ root.T)
        else:
            update = gain(C @ gramian_in_schur_form(T, V, W, B - L @ D))
        yield update, la.norm(update - L) / la.norm(update)
        L, form = update, _form_if_stable(A - update @ C)


def _riccati_estimate(system: Realization, D: Array) -> Array:
    """Return the solution that the Hamiltonian's stable subspace gives, or NaN."""
    n, basis = system.order, balanced_schur(_hamiltonian(system, D), sort="lhp")[1]
    *_, Y, is_singular = la.lapack.dgesv(basis[:n, :n].T, basis[n:, :n].T)
    return np.nan * Y if is_singular else Y.T


def _form_if_stable(A: Array) -> SchurForm | None:
    form = balanced_schur(A) if np.isfinite(A).all() else None
    return form if form and (np.diag(form[0]) < 0).all() else None


def with_floor(system: Realization, D: Array, floor: float) -> tuple[Realization, Array]:
    """Return ``[G, floor I]``, which has no zero on the axis; G itself if `floor` is zero."""
    if not floor:
        return system, D
    B = np.pad(system.B, ((0, 0), (0, len(D))))
    return system._replace(B=B), np.hstack([D, floor * np.eye(len(D))])
