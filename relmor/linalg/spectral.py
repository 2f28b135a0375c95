"""The minimum-phase left spectral factor M of a square or wide G: ``M M* = G G*``."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from relmor.linalg.arrays import Array
from relmor.linalg.lyapunov import gramian_in_schur_form
from relmor.linalg.realization import Realization
from relmor.linalg.triangular import SchurForm, balanced_schur

_NEWTON_STEPS = 60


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
        return _wide_factor(system, D)
    return _square_factor(system, D)[0]


def factor_with_schur_form(system: Realization, D: Array) -> tuple[SpectralFactor, SchurForm]:
    """Return the `spectral_factor`, and the `balanced_schur` form of its inverse's A."""
    if D.shape[0] < D.shape[1]:
        factor = _wide_factor(system, D)
        return factor, balanced_schur(factor.inverse()[0].A)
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
    """Return the points where ``system + D`` loses rank, or their mirror images."""
    if D.shape[0] > D.shape[1]:
        system, D = system.transposed(), D.T
    A, B, C = system
    if D.shape[0] == D.shape[1]:
        return np.linalg.eigvals(A - B @ np.linalg.solve(D, C))
    return np.linalg.eigvals(_hamiltonian(system, D))


def _hamiltonian(system: Realization, D: Array) -> Array:
    """The Hamiltonian matrix whose eigenvalues are the zeros of ``G G*``."""
    A, B, C = system
    inverse, null_space = _inverse_and_null_space(np.asarray(D, float).tobytes(), D.shape)
    scaled, free = inverse @ C, B @ null_space
    Z = A - B @ scaled
    return np.vstack([np.hstack([Z.T, -scaled.T @ scaled]), np.hstack([-free @ free.T, -Z])])


@lru_cache(maxsize=1)
def _inverse_and_null_space(entries: bytes, shape: tuple[int, int]) -> tuple[Array, Array]:
    """A search asks for the same D in every step."""
    D = np.frombuffer(entries).reshape(shape)
    return np.linalg.pinv(D), la.null_space(D)


def _wide_factor(system: Realization, D: Array) -> SpectralFactor:
    """Solve the filter Riccati equation by Newton's method, which never leaves stable gains."""
    A, B, C = system
    Dm = np.linalg.cholesky(D @ D.T)

    def gain(Y: Array) -> Array:
        return la.lapack.dpotrs(Dm, C @ Y + D @ B.T, lower=True)[0].T

    L = gain(_riccati_estimate(system, D))
    if not np.isfinite(L).all() or not _is_stable(form := balanced_schur(A - L @ C)):
        L = np.zeros_like(L)
        if not _is_stable(form := balanced_schur(A)):
            raise la.LinAlgError("no stabilising start for the Riccati equation")
    previous = np.inf
    for _ in range(_NEWTON_STEPS):
        update = gain(gramian_in_schur_form(*form, B - L @ D))
        change, L = la.norm(update - L) / la.norm(update), update
        if change < 1e-8 or previous <= change < 1e-4:  # converged, or at round-off
            return SpectralFactor(A, L, C, Dm)
        previous, form = change, balanced_schur(A - L @ C)
    raise la.LinAlgError("the Riccati equation did not converge")


def _riccati_estimate(system: Realization, D: Array) -> Array:
    """Return the solution that the Hamiltonian's stable subspace gives, or NaN."""
    n, basis = system.order, balanced_schur(_hamiltonian(system, D), sort="lhp")[1]
    *_, Y, is_singular = la.lapack.dgesv(basis[:n, :n].T, basis[n:, :n].T)
    return np.nan * Y if is_singular else Y.T


def _is_stable(form: SchurForm) -> bool:
    return bool((np.diag(form[0]) < 0).all())


def with_floor(system: Realization, D: Array, floor: float) -> tuple[Realization, Array]:
    """Return ``[G, floor I]``, which has no zero on the axis; G itself if `floor` is zero."""
    if not floor:
        return system, D
    B = np.pad(system.B, ((0, 0), (0, len(D))))
    return system._replace(B=B), np.hstack([D, floor * np.eye(len(D))])
