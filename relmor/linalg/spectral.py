"""The minimum-phase left spectral factor M of a square or wide G: ``M M* = G G*``."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from relmor.linalg.arrays import Array
from relmor.linalg.lyapunov import gramian
from relmor.linalg.realization import Realization
from relmor.linalg.triangular import balanced_schur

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
    A, B, C = system
    if D.shape[0] < D.shape[1]:
        return _wide_factor(system, D)
    U, _, gain = unstable_zeros(system, D)
    return SpectralFactor(A, np.linalg.solve(D.T, (B + U @ gain).T).T, C, D)


def unstable_zeros(system: Realization, D: Array) -> tuple[Array, Array, Array]:
    """Return what mirrors the right-half-plane zeros of a square system.

    These are the eigenvalues of ``Z = A - B D^-1 C`` with ``Z U = U T``. The stabilising solution
    of ``Z Y + Y Z' - Y C' (D D')^-1 C Y = 0`` is ``Y = U S^-1 U'``, where S solves a Lyapunov
    equation in T. Returns U, T and ``S^-1 (D^-1 C U)'``.
    """
    A, B, C = system
    scaled = np.linalg.solve(D, C)
    T, V, _ = balanced_schur(A - B @ scaled, sort="rhp")
    count = int((np.diag(T) > 0).sum())
    U, T = V[:, :count], T[:count, :count]
    if not count:
        return U, T, np.zeros((0, len(D)))
    seen = scaled @ U
    S, scale, _ = la.lapack.dtrsyl(T, T, seen.T @ seen, trana="T")
    return U, T, np.linalg.solve(S / scale, seen.T)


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
    scaled = np.linalg.pinv(D) @ C
    free = B @ la.null_space(D)
    Z = A - B @ scaled
    return np.block([[Z.T, -scaled.T @ scaled], [-free @ free.T, -Z]])


def _wide_factor(system: Realization, D: Array) -> SpectralFactor:
    """Solve the filter Riccati equation by Newton's method, which never leaves stable gains."""
    A, B, C = system
    Dm = np.linalg.cholesky(D @ D.T)

    def gain(Y: Array) -> Array:
        return la.cho_solve((Dm, True), C @ Y + D @ B.T, check_finite=False).T

    def is_stabilising(L: Array) -> bool:
        return bool((np.linalg.eigvals(A - L @ C).real < 0).all())

    n = len(A)
    hamiltonian, (scale, _) = la.matrix_balance(
        _hamiltonian(system, D), permute=False, separate=True
    )
    basis = scale[:, None] * la.schur(hamiltonian, sort="lhp")[1][:, :n]
    L = gain(np.linalg.lstsq(basis[:n].T, basis[n:].T, rcond=0)[0].T)
    if not is_stabilising(L):
        L = np.zeros_like(L)
        if not is_stabilising(L):
            raise la.LinAlgError("no stabilising start for the Riccati equation")
    previous = np.inf
    for _ in range(_NEWTON_STEPS):
        residual = B - L @ D
        update = gain(gramian(A - L @ C, residual))
        change, L = la.norm(update - L) / la.norm(update), update
        if change < 1e-8 or previous <= change < 1e-4:  # converged, or at round-off
            return SpectralFactor(A, L, C, Dm)
        previous = change
    raise la.LinAlgError("the Riccati equation did not converge")


def with_floor(system: Realization, D: Array, floor: float) -> tuple[Realization, Array]:
    """Return ``[G, floor I]``, which has no zero on the axis; G itself if `floor` is zero."""
    if not floor:
        return system, D
    B = np.pad(system.B, ((0, 0), (0, len(D))))
    return system._replace(B=B), np.hstack([D, floor * np.eye(len(D))])
