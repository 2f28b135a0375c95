"""A dense, sparse or descriptor model, used as an ordinary one without being made dense."""

import threading
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from relmor.linalg.arrays import ROUND_OFF, Array, Matrix, require_dense_memory
from relmor.linalg.lu import LU
from relmor.linalg.realization import Realization
from relmor.systems.descriptor.index_one import (
    Descriptor,
    Elimination,
    Equations,
    condensed,
    is_mostly_zero,
)
from relmor.systems.descriptor.index_reduction import to_index_one

_CACHED_ENTRIES = 2e7  # of each thread's factorisations: 400 MB
_REFINEMENTS = 6  # if these do not suffice, the pivots are to blame
_SETTLED = 1e-9  # after a correction this small, the error is far smaller still


class _KeptFactors(threading.local):
    def __init__(self) -> None:
        self.factors: dict[complex, LU] = {}
        self.capacity = 1

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _KeptFactors, ()


class Pencil:
    """The model ``x' = F x + B u, y = C x + D u`` that remains of ``E x' = A x + ...``.

    F is never formed: its shifted solves are solves with the sparse ``sE - A``.

    Every method may be called from several threads at once. Each thread keeps factorisations of
    its own, since scipy frees them only in the thread that made them.

    Raises
    ------
    RelmorError
        If the pencil is singular or the model is improper.
    """

    def __init__(self, A: Matrix, B: Array, C: Array, D: Array, E: Matrix | None) -> None:
        size = A.shape[0]
        if is_mostly_zero(A):
            A = sp.csc_array(A)
            E = None if E is None else sp.csc_array(E)
        self._given = A, B, C, D, E
        elimination = None
        self._constraints = sp.csr_array((0, size))
        n = size
        if E is None or not size:
            E = sp.eye_array(size, format="csc") if sp.issparse(A) else np.eye(size)
        else:
            (A, E, B, C, D), n, self._constraints = to_index_one(Descriptor(A, E, B, C, D))
            elimination = Elimination(A, E, n)
        self.matrices = Descriptor(A, E, B, C, D)
        """The model that is solved with: of index at most 1, with the states first."""
        self.order = n
        """The length of x."""
        self.degree = n - self._constraints.shape[0]
        """The number of poles. Above index 1 it is less than `order`, since x is constrained."""
        self.B = elimination.solve(B)[0] if elimination else B
        self.C = C[:, :n]
        self.D = D
        A1, E1 = (A, E) if n == size else (A[:, :n], E[:, :n])
        self._whole = Equations(A, E, A1, E1, elimination)
        self._kept = _KeptFactors()

    def apply(self, X: Array, transpose: bool = False) -> Array:
        """Return ``F X``, or ``F' X``."""
        if not transpose:
            return self._equations.derivatives(X)
        A1 = self._equations.A1
        elimination = self._equations.elimination
        if not elimination:
            return A1.T @ X
        unseen = np.zeros((A1.shape[0] - self.order, *X.shape[1:]))
        return A1.T @ elimination.solve_transposed(X, unseen)

    def solve(self, shift: complex, X: Array, transpose: bool = False) -> Array:
        """Return ``(shift I - F)^-1 X``, with F' for F if `transpose`."""
        if shift.imag < 0:  # one factorisation serves a conjugate pair
            return self.solve(shift.conjugate(), X.conj(), transpose).conj()
        return self._solve_with(self._kept_factors(shift), shift, X, transpose)

    def factorised(self, shift: complex) -> Callable[..., Array]:
        """Return `solve` for one shift, with a factorisation that belongs to the caller."""
        return partial(self._solve_with, self._factorise(shift, self._equations), shift)

    def resolvent(self, shifts: Array, X: Array, transpose: bool = False) -> Array:
        """Return the columns ``(shifts[k] I - F)^-1 X[:, k]``, with F' for F if `transpose`."""
        # The left basis of a step often needs the same shifts as the right one.
        self._kept.capacity = max(self._kept.capacity, len(shifts))
        columns = [self.solve(shift, X[:, [k]], transpose) for k, shift in enumerate(shifts)]
        return np.hstack(columns) + 0j

    def response(self, s: Array) -> Array:
        """Return the strictly proper part at each point of `s`, stacked along the first axis.

        Each solution is refined, so that stiffness and a poor choice of units cost no digits.
        """
        values = np.zeros((len(s), *self.D.shape), complex)
        for k, point in enumerate(s if self.order else ()):
            values[k] = self._response_at(_real_if_possible(complex(point)))
        return values

    def transposed(self) -> "Pencil":
        """Return the model whose transfer function is the transpose."""
        A, B, C, D, E = self._given
        return Pencil(A.T, C.T, B.T, D.T, None if E is None else E.T)

    def realization(self) -> Realization:
        """Return the dense ``(F, B, C)``, with `degree` states."""
        require_dense_memory(self.order)
        free, basis = self._free_states
        blocks = np.array_split(np.arange(self.degree), 1 + self.degree // 256)
        F = np.hstack([self.apply(basis[:, block].toarray())[free] for block in blocks])
        return Realization(F, self.B[free], self.C @ basis)

    def solve_realized(self, shift: complex, X: Array) -> Array:
        """Return what `solve` does, for the F of `realization`."""
        free, basis = self._free_states
        return self.solve(shift, basis @ X)[free]

    @cached_property
    def spectral_radius(self) -> float:
        """A rough estimate of the largest pole's magnitude, by power iteration."""
        x = np.random.default_rng(0).standard_normal((self.order, 1))
        growth = []
        for _ in range(12):
            x = self.apply(x / la.norm(x))
            growth.append(la.norm(x))
            if not growth[-1]:
                return 1.0
        return float(np.exp(np.log(growth[-6:]).mean()))

    @cached_property
    def _equations(self) -> Equations:
        """What products and shifted solves use. `response` keeps to the whole model."""
        return condensed(self._whole)

    @cached_property
    def _free_states(self) -> tuple[Array, sp.csc_array]:
        """Return states that the constraints leave free, and the map from them to all of x."""
        count = self.order - self.degree
        if not count:
            return np.arange(self.order), sp.eye_array(self.order, format="csc")
        R, states = la.qr(self._constraints.toarray(), mode="r", pivoting=True)
        bound = sp.csr_array(-la.solve_triangular(R[:, :count], R[:, count:]))
        basis = sp.vstack([bound, sp.eye_array(self.degree)], format="csr")[np.argsort(states)]
        return states[count:], sp.csc_array(basis)

    def _response_at(self, s: complex) -> Array:
        A, E, B, C, _ = self.matrices
        X, is_settled = self._refined(self._factorise(s, self._whole).solve, s)
        if not is_settled and np.isfinite(X).all():
            # The pivots were poor. Skeel's scaling gives each equation the size of its terms.
            terms = (abs(s * E - A) @ abs(X) + abs(B)).sum(axis=1)
            rows = np.exp2(-np.frexp(np.maximum(terms, ROUND_OFF**4 * terms.max()))[1])
            X, _ = self._refined(LU(s * E - A, rows=rows).solve, s)
        return C @ X

    def _refined(self, solve: Callable[[Array], Array], s: complex) -> tuple[Array, bool]:
        """Solve for the inputs, with residuals in extended precision; say if the outputs settle."""
        A, E, B, C, _ = self.matrices
        X = solve(B.astype(type(s)))
        for _ in range(_REFINEMENTS):
            if not np.isfinite(X).all():
                break
            parts = np.hstack([X.real, X.imag]).astype(np.longdouble)
            AX, EX = (_joined(M @ parts) for M in (A, E))
            residual = (B + AX - s * EX).astype(complex)
            correction = solve(residual if s.imag else residual.real)
            X = X + correction
            if (abs(C @ correction) <= _SETTLED * (abs(C) @ abs(X))).all():
                return X, True
        return X, False

    def _solve_with(self, factors: LU, shift: complex, X: Array, transpose: bool = False) -> Array:
        kind = np.result_type(X, _real_if_possible(shift))
        E1 = self._equations.E1
        if not transpose:
            return factors.solve(np.asarray(E1 @ X, kind, "F"))[: self.order]
        rhs = np.zeros((E1.shape[0], X.shape[1]), kind, "F")
        rhs[: self.order] = X
        return E1.T @ factors.solve(rhs, transpose)

    def _kept_factors(self, shift: complex) -> LU:
        kept = self._kept.factors
        if shift not in kept:
            while len(kept) >= self._kept.capacity or (
                sum(factor.entries for factor in kept.values()) > _CACHED_ENTRIES
            ):
                del kept[next(iter(kept))]
            kept[shift] = self._factorise(shift, self._equations)
        return kept[shift]

    def _factorise(self, shift: complex, equations: Equations) -> LU:
        matrix = _real_if_possible(shift) * equations.E - equations.A
        return LU(matrix)


def _real_if_possible(shift: complex) -> complex:
    return shift if shift.imag else shift.real


def _joined(parts: Array) -> Array:
    real, imaginary = np.hsplit(parts, 2)
    return real + 1j * imaginary
