"""The directions in which a reduced model can move, and how its response follows them.

With ``F = (sI - Ar)^-1`` and ``X = [[dAr, dBr], [dCr, dDr]]``, the response changes by
``[Cr F, I] X [F Br; I]``. Everything here is about ``U X V``: that product, weighted on each side.
"""

from collections.abc import Iterator
from functools import cache, cached_property
from itertools import combinations_with_replacement

import numpy as np
import scipy.linalg as la

from relmor.frequency.samples import product
from relmor.linalg.arrays import Array, adjoint, real_rows
from relmor.linalg.modal import Modal
from relmor.linalg.realization import Realization

_LARGEST_CLUSTER = 12
_CLOSE = 3e-2  # the distance between two poles, relative to that from the axis
_MANY_INPUTS = 8
_ENTRIES_AT_ONCE = 2**16


class Tangent:
    """A step holds a few entries of dAr, then dBr and dDr by columns, then dCr.

    The entries of dAr that couple two poles are redundant to first order. Yet they straighten the
    curved valleys of the pole-residue form, and let two real poles become a pair. So a step is
    found without them, and then spread over them in the shortest way. Only for
    close poles, where that loses digits, are they part of the step.

    With more inputs than states, the inputs are rotated so that Br ends in zero columns. The
    entries of dBr in these idle columns come last in a step, and share one small curvature.
    """

    def __init__(self, rom: Modal, has_free_feedthrough: bool) -> None:
        order = rom.order
        outputs = len(rom.C)
        inputs = rom.B.shape[1]
        self.rom = rom
        self.B = rom.B
        self.rotation = None
        self.busy = inputs
        if inputs > max(order, _MANY_INPUTS):
            self.rotation, triangle = la.qr(rom.B.T)
            self.B = triangle.T
            self.busy = order
        self.height = order + outputs * has_free_feedthrough
        self._explicit, self.redundant, self._clusters = _entries_of_A(rom)
        ports = _entries_of_ports(order, outputs, inputs, self.height, self.busy)
        self.rows, self.columns = np.concatenate([self._explicit, ports], axis=1)
        self.size = len(self.rows) - (inputs - self.busy) * self.height
        """The length of a step without its idle part."""

    def factors(self, s: Array, left: Array) -> tuple[Array, Array]:
        """Return ``U = left [Cr F, I]`` and ``F Br``."""
        rom = self.rom
        s = s[:, None, None]
        CF = rom.resolvent(s, rom.C.T, transpose=True).swapaxes(1, 2)
        U = np.concatenate([product(left, CF), left], axis=2)
        return U, rom.resolvent(s, self.B[:, : self.busy])

    def derivatives(self, s: Array, left: Array, right: Array) -> Array:
        """Return the derivatives of ``Re(left Hr right)``, for one row and one column a node."""
        rom = self.rom
        s = s[:, None]
        right = right if self.rotation is None else right @ self.rotation
        u = rom.resolvent(s.T, rom.C.T @ left.T, transpose=True).T
        v = rom.resolvent(s.T, self.B @ right.T).T
        return (np.hstack([u, left])[:, self.rows] * np.hstack([v, right])[:, self.columns]).real

    def pole_derivatives(self) -> Array:
        """Return how each entry of a step moves each pole; a pair's block is [[a, -b], [b, a]]."""
        rom = self.rom
        rows = self.rows
        columns = self.columns
        mode = np.repeat(np.arange(len(rom.poles)), 1 + rom.pairs)
        entries = np.flatnonzero(np.maximum(rows, columns) < rom.order)
        entries = entries[mode[rows[entries]] == mode[columns[entries]]]
        owners = mode[rows[entries]]
        below = rows[entries] - columns[entries]
        moves = np.zeros((len(rom.poles), len(rows)), complex)
        moves[owners, entries] = np.where(below, 1j * below, 1) / (1 + rom.pairs[owners])
        return moves

    def pulled_back(self, U: Array, FB: Array, R: Array) -> Array:
        """Return the inner product of R with ``U X [FB; I]``, for each entry of the step."""
        R = R if self.rotation is None else R @ self.rotation
        both = np.concatenate([product(R[:, :, : self.busy], adjoint(FB)), R], axis=2)
        X = U.reshape(-1, U.shape[2]).conj().T @ both.reshape(-1, both.shape[2])
        return X.real[self.rows, self.columns]

    def change(self, U: Array, FB: Array, X: Array) -> Array:
        """Return ``U X [FB; I]``."""
        order = self.rom.order
        UX = (U.reshape(-1, len(X)) @ X).reshape(*U.shape[:2], -1)
        change = UX[:, :, order:].copy()
        change[:, :, : self.busy] += UX[:, :, :order] @ FB
        return change if self.rotation is None else change @ self.rotation.T

    def jacobian(self, U: Array, FB: Array, right: Array) -> Array:
        """Return the derivatives of ``U X [FB; right]``: one row for each node and entry."""
        # numpy picks and multiplies fastest with the nodes along the last axis.
        left = np.ascontiguousarray(U.transpose(2, 0, 1))[self.rows[: self.size]]
        right = np.concatenate([FB.swapaxes(0, 1), right.swapaxes(0, 1)])[self.columns[: self.size]]
        return (left[..., None] * right[:, :, None]).reshape(self.size, -1).T

    def gram(self, U: Array, FB: Array, right: Array) -> Array:
        """Return ``Re(J* J)`` for the `jacobian` J, a few nodes at a time to stay in cache."""
        is_small = U.shape[1] * self.busy <= 2
        count = max(_ENTRIES_AT_ONCE // (self.size if is_small else self.height**2), 32)
        gram = np.zeros((self.size, self.size))
        for first in range(0, len(U), count):
            chunk = (each[first : first + count] for each in (U, FB, right))
            if is_small:
                parts = np.ascontiguousarray(self.jacobian(*chunk).T).view(float)
                gram += parts @ parts.T
            else:
                self._add_kronecker_products(gram, *chunk)
        return gram if is_small else np.triu(gram) + np.triu(gram, 1).T

    def input_gram(self, U: Array) -> Array:
        """Return the Gram matrix of one column of dBr and dDr."""
        J = real_rows(U[:, :, : self.height].reshape(-1, self.height))
        return J.T @ J

    def matrices(self, X: Array) -> tuple[Realization, Array]:
        """Return the model plus X, in the present coordinates, and its constant."""
        rom = self.rom
        order = rom.order
        driven = X[:, order:] if self.rotation is None else X[:, order:] @ self.rotation.T
        A = self._A + X[:order, :order]
        system = Realization(A, rom.B + driven[:order], rom.C + X[order:, :order])
        return system, rom.constant + driven[order:]

    @cached_property
    def _A(self) -> Array:
        return self.rom.realization().A

    def _add_kronecker_products(self, gram: Array, U: Array, FB: Array, right: Array) -> None:
        """Add to the upper blocks; dBr and dCr make Kronecker products, so J is never formed."""
        order = self.rom.order
        rows, columns = self._explicit
        blocks = [
            (right.swapaxes(1, 2), U[:, :, : self.height]),
            (FB.swapaxes(1, 2), U[:, :, order:]),
        ]
        edges = np.cumsum([len(rows), *(V.shape[2] * U.shape[2] for V, U in blocks)])
        spans = [slice(edges[0], edges[1]), slice(edges[1], edges[2])]
        for i, j in combinations_with_replacement(range(2), 2):
            VV, UU = (adjoint(a) @ b for a, b in zip(blocks[i], blocks[j], strict=True))
            gram[spans[i], spans[j]] += (
                _summed_outer(VV, UU).swapaxes(1, 2).reshape(VV.shape[1] * UU.shape[1], -1)
            )
        # An entry of dAr is the product of one column of U and one row of V.
        u = adjoint(U[:, :, rows])
        v = FB[:, columns].conj()
        gram[: edges[0], : edges[0]] += np.einsum(
            "kab,kab->ab", u @ adjoint(u), v @ adjoint(v)
        ).real
        for span, (V, U) in zip(spans, blocks, strict=True):
            summed = (v @ V).transpose(1, 2, 0) @ (u @ U).swapaxes(0, 1)
            gram[: edges[0], span] += summed.real.reshape(len(rows), -1)

    def groups(self) -> Iterator[tuple[Array, Array]]:
        """Yield each cluster's redundant entries, and the entries of a step that they affect."""
        owners = self._clusters[self.redundant[0]]
        # An entry of dBr belongs to the state of its row, and one of dCr to that of its column.
        states = np.minimum(self.rows, self.columns)[: self.size]
        clusters = np.append(self._clusters, -1)[np.minimum(states, self.rom.order)]
        clusters[: self._explicit.shape[1]] = -1
        for cluster in sorted(set(owners.tolist())):
            yield np.flatnonzero(owners == cluster), np.flatnonzero(clusters == cluster)

    @cached_property
    def equivalents(self) -> Array:
        """One row for each redundant entry of dAr: the step that has the same effect.

        If ``Ar Y - Y Ar = dAr``, that is ``dBr = Y Br`` and ``dCr = -Cr Y``.
        """
        rom = self.rom
        order = rom.order
        rows, columns = self.redundant
        first = rom.first_state[rom.pairs]
        poles = np.repeat(rom.poles, 1 + rom.pairs)
        Z = np.eye(order, dtype=complex)
        poles[first + 1] = poles[first].conj()
        Z[first, first] = Z[first, first + 1] = np.sqrt(0.5)
        Z[first + 1, first] = -np.sqrt(0.5) * 1j
        Z[first + 1, first + 1] = np.sqrt(0.5) * 1j
        gaps = poles[:, None] - poles
        K = np.divide(1, gaps, out=np.zeros_like(gaps), where=gaps != 0)
        KB = K @ (Z[:, :, None] * (adjoint(Z) @ self.B[:, : self.busy]))
        CK = ((rom.C @ Z) * Z.conj()[:, None, :]) @ K
        dB = np.zeros((len(rows), self.busy, self.height))
        dB[:, :, :order] = (
            (Z.conj()[rows, None, :] * KB[columns].swapaxes(1, 2)).reshape(-1, order) @ Z.T
        ).real.reshape(len(rows), self.busy, order)
        dC = -((CK[rows] * Z[columns, None, :]).reshape(-1, order) @ adjoint(Z)).real
        dC = dC.reshape(len(rows), len(rom.C), order).swapaxes(1, 2)
        dA = np.zeros((len(rows), self._explicit.shape[1]))
        return np.hstack([dA, *(d.reshape(len(rows), d.shape[1] * d.shape[2]) for d in (dB, dC))])


class Scaling:
    """The length of a step: that of the shortest X with the same effect.

    A unit change of ``X[i, j]`` has the length ``lengths[i, j]``.
    """

    def __init__(self, tangent: Tangent, lengths: Array) -> None:
        units = lengths[tangent.rows, tangent.columns][: tangent.size]
        lengths = np.where(lengths > 0, lengths, np.inf)
        self._tangent = tangent
        self._shape = lengths.shape
        self.scale = 1 / lengths[tangent.rows, tangent.columns]
        """Turns a scaled step into a step."""
        self._redundant_scale = 1 / lengths[*tangent.redundant]
        self._T = tangent.equivalents * self._redundant_scale[:, None] * units
        self.metric = np.eye(tangent.size)
        """The squared length of a scaled step y is ``y' metric y``."""
        for redundant, entries in tangent.groups():
            T = self._T[redundant][:, entries]
            identity = np.eye(len(entries))
            _, inverse, failed = la.lapack.dposv(identity + T.T @ T, identity)
            if failed:
                raise la.LinAlgError("the lengths of the steps overflowed")
            self.metric[entries[:, None], entries] = (inverse + inverse.T) / 2

    def spread(self, scaled: Array) -> Array:
        """Return the shortest X with the effect of a scaled step."""
        tangent = self._tangent
        X = np.zeros(self._shape)
        own = self.metric @ scaled[: tangent.size]
        X[tangent.rows, tangent.columns] = self.scale * np.concatenate(
            [own, scaled[tangent.size :]]
        )
        X[*tangent.redundant] = self._redundant_scale * (self._T @ own)
        return X


def _summed_outer(first: Array, second: Array) -> Array:
    """Return the real part of the sum, over the nodes, of the outer products."""
    if np.isrealobj(first):
        return np.tensordot(first, second.real, (0, 0))
    return np.tensordot(real_rows(first.conj()), real_rows(second), (0, 0))


@cache
def _entries_of_ports(order: int, outputs: int, inputs: int, height: int, busy: int) -> Array:
    """Return the rows and columns of X that hold dBr and dDr, dCr, and the idle inputs."""
    driven = np.indices((inputs, height)).reshape(2, -1)[::-1] + np.c_[[0, order]]
    seen = np.indices((order, outputs)).reshape(2, -1)[::-1] + np.c_[[order, 0]]
    return np.hstack([driven[:, : busy * height], seen, driven[:, busy * height :]])


def _clusters(distance: Array, sizes: Array) -> Array:
    """Return a label for each pole, by joining the nearest ones for as long as there is room."""
    count = len(sizes)
    if sizes.sum() <= _LARGEST_CLUSTER:
        return np.zeros(count, int)
    first, second = np.nonzero(~np.tri(count, dtype=bool))
    nearest = np.argsort(distance[first, second], kind="stable")[: _LARGEST_CLUSTER * count]
    cluster = list(range(count))
    states = sizes.tolist()
    for i, j in zip(first[nearest].tolist(), second[nearest].tolist(), strict=True):
        ours = cluster[i]
        theirs = cluster[j]
        if ours != theirs and states[ours] + states[theirs] <= _LARGEST_CLUSTER:
            states[ours] += states[theirs]
            cluster = [ours if each == theirs else each for each in cluster]
    return np.array(cluster)


def _entries_of_A(rom: Modal) -> tuple[Array, Array, Array]:
    """Return where dAr has entries in a step, and redundant ones; and each state's cluster."""
    poles = rom.poles
    sizes = 1 + rom.pairs
    distance = abs(poles[:, None] - poles) / abs(poles[:, None] + poles.conj())
    mode = np.repeat(np.arange(len(poles)), sizes)
    clusters = _clusters(distance, sizes)[mode]
    coupled = np.equal.outer(clusters, clusters)
    close = coupled & (distance < _CLOSE)[mode][:, mode]
    # One row of its block moves a pair anywhere, unless it is about to become two real poles.
    second_row = rom.first_state[poles.imag > abs(poles.real) / 3] + 1
    explicit = close.copy()
    explicit[second_row] &= mode[second_row, None] != mode
    return np.array(explicit.nonzero()), np.array((coupled & ~close).nonzero()), clusters
