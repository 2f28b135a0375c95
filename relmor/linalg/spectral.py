"""The minimum-phase left spectral factor M of a square or wide G: ``M M* = G G*``; its zeros."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np
import scipy.linalg as la

from relmor.linalg.arrays import Array
from relmor.linalg.block import Block
from relmor.linalg.decomposition import DEEPEST
from relmor.linalg.lu import LU, refined_solve
from relmor.linalg.lyapunov import controllability_factor, gramian_in_schur_form
from relmor.linalg.realization import Realization
from relmor.linalg.triangular import SchurForm, balanced_schur

_QUICK_STEPS = 4  # Newton's method needs a step or two from the Hamiltonian's solution
_NEWTON_STEPS = 60  # from far away, each step only halves the gain
_CONVERGED = 1e-8  # a change of the gain whose square is round-off
_STALLED = 1e-4  # a smaller change that has stopped falling is round-off too
_SPAN = 1e-9  # of the fastest zero: an eigenvalue above this keeps six digits


def spectral_factor(G: Block) -> Block:
    """Return M, with the A and C of G, whose D must have full row rank. Its inverse is stable.

    Raises LinAlgError when the zeros cannot be mirrored to working precision, as when one lies on
    the imaginary axis or nearly cancels an unstable pole.
    """
    return (_wide_factor if _is_wide(G) else _square_factor)(G)[0]


def factor_with_schur_form(G: Block) -> tuple[Block, SchurForm]:
    """Return the `spectral_factor`, and the `balanced_schur` form of its inverse's A."""
    if _is_wide(G):
        factor, form = _wide_factor(G)
        return factor, form or balanced_schur(factor.inverse().system.A)
    factor, (T, V, W), change = _square_factor(G)
    if len(change):  # mirroring changes only the rows of the unstable zeros, which come first
        head = slice(len(change))
        T[head] -= change
        small, right, left = balanced_schur(T[head, head])
        T[head] = left.T @ T[head]
        V[:, head] = V[:, head] @ right
        W[:, head] = W[:, head] @ left
        T[head, head] = small
    return factor, (T, V, W)


def _square_factor(G: Block) -> tuple[Block, SchurForm, Array]:
    """Mirror the right-half-plane zeros; also return the zeros' Schur form, and its change.

    They are the eigenvalues of ``Z = A - B D^-1 C`` with ``Z U = U T``. The stabilising solution
    of ``Z Y + Y Z' - Y C' (D D')^-1 C Y = 0`` is ``Y = U S^-1 U'``, where S solves a Lyapunov
    equation in T.
    """
    A, B, C = G.system
    scaled = np.linalg.solve(G.D, C)
    T, V, _ = form = balanced_schur(A - B @ scaled, sort="rhp")
    count = int((np.diag(T) > 0).sum())
    seen = scaled @ V
    gain = np.zeros((0, len(C)))
    if count:
        unstable = T[:count, :count]
        head = seen[:, :count]
        S, scale, _ = la.lapack.dtrsyl(unstable, unstable, head.T @ head, trana="T")
        gain = np.linalg.solve(S / scale, head.T)
    return Block(Realization(A, B + V[:, :count] @ gain, C), G.D), form, gain @ seen


def spectral_zeros(G: Block) -> Array:
    """Return the points where a square or wide G loses rank, or their mirrors."""
    A, B, C = G.system
    return np.linalg.eigvals(_hamiltonian(G) if _is_wide(G) else A - B @ np.linalg.solve(G.D, C))


def _is_wide(G: Block) -> bool:
    return G.D.shape[0] < G.D.shape[1]


def _hamiltonian(G: Block) -> Array:
    """The Hamiltonian matrix whose eigenvalues are the zeros of ``G G*``."""
    A, B, C = G.system
    U, gains, Vt = np.linalg.svd(G.D)
    scaled = Vt[: len(C)].T @ (U / gains).T @ C
    free = B @ Vt[len(C) :].T
    Z = A - B @ scaled
    return np.vstack([np.hstack([Z.T, -scaled.T @ scaled]), np.hstack([-free @ free.T, -Z])])


def _wide_factor(G: Block) -> tuple[Block, SchurForm | None]:
    """Solve the filter Riccati equation; also return the inverse's Schur form, if that is at hand.

    The first way is quick, but its round-off grows with ``(gain / D)^2``. That of the second grows
    with ``gain / D``: its first states are the outputs, so only a few columns of L C are large.
    """
    A, B, C = G.system
    Dm = np.linalg.cholesky(G.D @ G.D.T)
    for L, change in islice(_newton(G, by_roots=False), _QUICK_STEPS):
        if change < _CONVERGED:
            return Block(Realization(A, L @ Dm, C), Dm), None
    Q, R = la.qr(C.T)
    previous = np.inf
    turned = Realization(Q.T @ A @ Q, Q.T @ B, R.T)
    for L, change in islice(_newton(Block(turned, G.D), by_roots=True), _NEWTON_STEPS):
        if change < _CONVERGED or previous <= change < _STALLED:
            T, V, W = balanced_schur(turned.A - L @ turned.C)
            return Block(Realization(A, Q @ L @ Dm, C), Dm), (T, Q @ V, Q @ W)
        previous = change
    raise la.LinAlgError("the Riccati equation did not converge")


def _newton(G: Block, by_roots: bool) -> Iterator[tuple[Array, float]]:
    """Yield Newton's gains ``L = (Y C' + B D') (D D')^-1`` and their changes, while stable.

    For a small D, ``C Y`` is tiny. It then keeps its digits only as a product of square roots.
    """
    A, B, C = G.system
    D = G.D
    Dm = np.linalg.cholesky(D @ D.T)

    def gain(CY: Array, scale: float = 1.0) -> Array:
        return la.lapack.dpotrs(scale * Dm, CY + scale * D @ B.T, lower=True)[0].T

    # Any stable gain will do as a start, and that for a larger D is easier to find.
    for scale in (1.0, 1e3, 1e6, 1e9, 1e12):
        L = gain(C @ _riccati_estimate(Block(G.system, scale * D)), scale)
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
        L = update
        form = _form_if_stable(A - update @ C)


def _riccati_estimate(G: Block) -> Array:
    """Return the solution that the Hamiltonian's stable subspace gives, or NaN."""
    n = G.system.order
    basis = balanced_schur(_hamiltonian(G), sort="lhp")[1]
    *_, Y, is_singular = la.lapack.dgesv(basis[:n, :n].T, basis[n:, :n].T)
    return np.nan * Y if is_singular else Y.T


def _form_if_stable(A: Array) -> SchurForm | None:
    form = balanced_schur(A) if np.isfinite(A).all() else None
    return form if form and (np.diag(form[0]) < 0).all() else None


def with_floor(G: Block, floor: float) -> Block:
    """Return ``[G, floor I]``, which has no zero on the axis; G itself if `floor` is zero."""
    if not floor:
        return G
    A, B, C = G.system
    B = np.hstack([B, np.zeros((len(A), len(C)))])
    return Block(Realization(A, B, C), np.hstack([G.D, floor * np.eye(len(C))]))


def zeros_on_every_scale(G: Block) -> Array:
    """Return the `spectral_zeros`, some of them twice.

    Zeros far below the fastest are lost in its round-off. They are found again as eigenvalues of
    the inverse system matrix, shifted to their scale.
    """
    if not G.system.order:
        return np.zeros(0, complex)
    zeros = spectral_zeros(G)
    found = [zeros]
    lowest = DEEPEST * abs(zeros).max()
    limit = _SPAN * abs(zeros).max()
    with suppress(la.LinAlgError), np.errstate(all="ignore"):
        while (abs(zeros) < limit).any() and limit > lowest:
            shift = limit * np.sqrt(_SPAN)
            zeros = shift - 1 / np.linalg.eigvals(_inverse_dynamics(G, shift))
            found.append(zeros[abs(zeros) < 10 * limit])
            limit *= _SPAN
    return np.concatenate(found)


def _inverse_dynamics(G: Block, shift: float) -> Array:
    """Return ``(shift I - Z)^-1``, where the eigenvalues of Z are the zeros, without forming Z."""
    if _is_wide(G):  # G(s) G(-s)' is square
        A, B, C = G.system
        G = G @ Block(Realization(-A.T, -C.T, B.T), G.D.T)
    A, B, C = G.system
    matrix = np.block([[shift * np.eye(len(A)) - A, -B], [C, G.D]])
    return refined_solve(LU(matrix), matrix, np.eye(len(matrix), len(A)))[: len(A)]
