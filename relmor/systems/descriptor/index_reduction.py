"""Any proper descriptor model as one of index 1, without making it dense.

While some equations constrain the states alone, ``0 = G x + b u``, they are multiplied by
``s + a``, which differentiates them (Baumgarte's method). The transfer function stays the same.
Each such equation adds a pole at -a that no input reaches: the states stay in the null space of G.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from relmor.errors import RelmorError
from relmor.linalg.arrays import ROUND_OFF, Array, Matrix, dense, nonzero
from relmor.linalg.lu import LU, is_singular
from relmor.systems.descriptor.index_one import Descriptor, leading_matrix, separate_polynomial
from relmor.systems.descriptor.null_space import complement, exact_product, left_null_space

_RANK_MARGIN = 300  # a singular value this far above the estimated round-off is not zero
_LOOSEST_RANK_TOLERANCES = (1e-7, 1e-10, 1e-13)  # tried in turn, until the response is right
_DECAY = 0.75  # the a above; never on the unit circle, as time is scaled by a power of two
_CHECK_POINTS = np.array([1e-7, 1e-4, 1e-2, 1, 1e2]) * np.exp(1.3j)  # in scaled time
# of an entry, and of the terms that cancel in it
_CHECK_TOLERANCE = 1e-7
_CHECK_FLOOR = 1e-11


class IndexOne(NamedTuple):
    """A model with ``E = [E1, 0]``, whose inputs and outputs touch no algebraic variable."""

    model: Descriptor
    order: int
    """The number of columns of E1."""
    constraints: Matrix
    """Independent rows G with ``G x = 0`` for every state that an input can reach."""


def to_index_one(model: Descriptor) -> IndexOne:
    """Return a model of index at most 1 with the same transfer function.

    Raises
    ------
    RelmorError
        If the model is improper, its pencil is singular, or round-off hides its structure.
    """
    if result := _by_sorting(model):
        return result
    scaled, rate = _scaled(model)
    if all(is_singular(point * scaled.E - scaled.A) for point in _CHECK_POINTS[::-1]):
        raise RelmorError(
            "the pencil sE - A is singular, so the model has no transfer function: an equation is "
            "redundant, or a variable is left free, as a pressure or a voltage without a reference"
        )
    for loosest in _LOOSEST_RANK_TOLERANCES:
        try:
            result, polynomial = _by_differentiating(scaled, loosest)
        except la.LinAlgError:
            continue
        if not all(_agrees(scaled, result.model, polynomial, point) for point in _CHECK_POINTS):
            continue
        if polynomial.any():
            raise _improper(polynomial)
        return result._replace(model=result.model._replace(E=result.model.E / rate))
    raise RelmorError(
        "round-off hides which equations of the descriptor model are algebraic; give it in "
        "coordinates where they are rows of zeros in E, and the constraints are rows of A"
    )


def _by_sorting(model: Descriptor) -> IndexOne | None:
    """Treat the usual case, where ``E = diag(E11, 0)`` up to order and E11 and A22 are regular."""
    A, E, B, C, D = model
    zero_rows, zero_columns = (np.ravel(abs(E).sum(axis=axis)) == 0 for axis in (1, 0))
    n = int((~zero_rows).sum())
    if n != (~zero_columns).sum():
        return None
    if zero_rows.any():
        rows, columns = (np.argsort(zero, kind="stable") for zero in (zero_rows, zero_columns))
        A = A[rows][:, columns]
        E = E[rows][:, columns]
        B = B[rows]
        C = C[:, columns]
    if any(block.shape[0] and is_singular(block) for block in (E[:n, :n], A[n:, n:])):
        return None
    if zero_rows.any():
        model, _ = separate_polynomial(Descriptor(A, E, B, C, D), n)
    return IndexOne(model, n, sp.csr_array((0, n)))


def _scaled(model: Descriptor) -> tuple[Descriptor, float]:
    """Scale equations, variables and time by powers of two; also return the unit of frequency."""
    A, E, B, C, D = model
    rows = np.ones(len(B))
    columns = np.ones(len(B))
    rate = 1.0
    size_of_A = abs(A)
    size_of_E = abs(E)
    dynamic_rows = size_of_E @ columns > 0
    dynamic_columns = rows @ size_of_E > 0
    for _ in range(4):
        pace = (rows * dynamic_rows) @ (size_of_A @ (columns * dynamic_columns))
        rate = float(_power_of_two(pace / (rows @ (size_of_E @ columns)))) if pace else rate
        sizes = size_of_A + rate * size_of_E
        for _ in range(15):
            rows = 1 / nonzero(sizes @ columns)
            columns = 1 / nonzero(rows @ sizes)
    rows = _power_of_two(rows)
    columns = _power_of_two(columns)
    A, E = (sp.diags_array(rows) @ M @ sp.diags_array(columns) for M in (A, rate * E))
    return Descriptor(A, E, rows[:, None] * B, C * columns, D), rate


def _power_of_two(value: Array) -> Array:
    return np.exp2(np.round(np.log2(value)))


def _by_differentiating(model: Descriptor, loosest: float) -> tuple[IndexOne, Array]:
    """Return the proper part, and the coefficients of s, s^2, ... beside it."""
    size = len(model.B)
    tolerance = min(_RANK_MARGIN * ROUND_OFF, loosest)

    def loosened(error: float, product: Matrix, left: Matrix, right: Matrix) -> float:
        # Where the terms of a row of the product cancel, they magnify the error of its factors.
        sizes = abs(product).sum(axis=1)
        terms = abs(left) @ abs(right).sum(axis=1)
        growth = (terms[sizes > 0] / sizes[sizes > 0]).max(initial=1)
        return min(max(tolerance, _RANK_MARGIN * max(error, ROUND_OFF) * growth), loosest)

    A = sp.csr_array(model.A)
    E = sp.csr_array(model.E)
    V, algebraic, error = left_null_space(E.T, tolerance)
    states = complement(algebraic, size)
    n = size - len(algebraic)
    A2 = exact_product(A, V, tolerance)
    tolerance = loosened(error, A2.T, V.T, A.T)
    C = np.hstack([model.C[:, states], exact_product(model.C, V, tolerance).toarray()])
    rows = np.r_[states, algebraic]  # a diagonal stays in place, which sparse factorisations like
    A = sp.hstack([A[:, states], A2], format="csr")[rows]
    E = sp.hstack([E[:, states], sp.csr_array(A2.shape)], format="csr")[rows]
    inputs = model.B[rows][None]
    constraints = sp.csr_array((0, n))
    while True:
        W, replaced, error = left_null_space(leading_matrix(A, E, n), tolerance)
        if not replaced.size:
            break
        G = exact_product(W.T, A[:, :n], tolerance)
        sizes = abs(G).sum(axis=1)
        if constraints.shape[0] + len(replaced) > n or not sizes.all():
            raise la.LinAlgError("the pencil is singular")
        tolerance = loosened(error, G, W.T, A[:, :n])
        G = sp.diags_array(1 / sizes) @ G
        W = W @ sp.diags_array(1 / sizes)
        constraints = sp.vstack([constraints, G], format="csr")
        G = sp.hstack([G, sp.csr_array((len(replaced), size - n))], format="csr")
        E = _with_rows(E, replaced, G)
        A = _with_rows(A, replaced, -_DECAY * G)
        forcing = np.array([exact_product(W.T, B, tolerance).toarray() for B in inputs])
        inputs = np.concatenate([inputs, 0 * inputs[:1]])
        inputs[:-1, replaced] = -_DECAY * forcing
        inputs[1:, replaced] -= forcing
    stored = sp.csc_array if sp.issparse(model.A) else dense
    proper, polynomial = separate_polynomial(
        Descriptor(stored(A), stored(E), inputs[0], C, model.D),
        n,
        list(inputs[1:]),
        tolerance / _RANK_MARGIN * 20,
    )
    return IndexOne(proper, n, constraints), polynomial


def _with_rows(matrix: sp.csr_array, rows: Array, values: sp.csr_array) -> sp.csr_array:
    chosen = np.arange(matrix.shape[0])
    chosen[rows] = matrix.shape[0] + np.arange(len(rows))
    return sp.vstack([matrix, values], format="csr")[chosen]


def _agrees(given: Descriptor, proper: Descriptor, polynomial: Array, s: complex) -> bool:
    """Compare the responses at `s`, entry by entry, as far as the given matrices determine it."""
    A, E, B, C, D = given
    try:
        factors = LU(s * E - A)
        found = proper.C @ LU(s * proper.E - proper.A).solve(proper.B + 0j) + proper.D
    except la.LinAlgError:
        return True
    found += sum(s**power * term for power, term in enumerate(polynomial, 1))
    X = factors.solve(B + 0j)
    Y = factors.solve(C.T + 0j, transpose=True)
    residual = abs(s * (E @ X) - A @ X - B)
    uncertainty = abs(Y.T) @ (residual + ROUND_OFF * (abs(s * E) + abs(A)) @ abs(X))
    floor = _CHECK_FLOOR * np.outer(abs(C).max(axis=1), abs(X).max(axis=0))
    allowed = _CHECK_TOLERANCE * (abs(C @ X) + abs(D)) + _RANK_MARGIN * uncertainty + floor
    return bool((abs(found - C @ X - D) <= allowed).all())


def _improper(polynomial: Array) -> RelmorError:
    power, row, column = np.argwhere(polynomial)[-1] + 1
    return RelmorError(
        f"the model is improper: output {row} follows derivative {power} of input {column}, so its "
        "gain grows without bound"
    )
