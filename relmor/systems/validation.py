"""Checking what a user or a file gives for a model: matrices, sizes, sample time and channels."""

import math
import numbers
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse as sp

from relmor.errors import RelmorError
from relmor.linalg.arrays import Array, Matrix, dense

MAX_ROWS = 20_000_000
MAX_ENTRIES = 400_000_000  # 3.2 GB of float64: a dense 20,000 x 20,000 matrix
MAX_TEXT_BYTES = 2_000_000_000


def checked_dt(dt: Any) -> float:
    """Return 0, the sample time in seconds, or True if it is unknown."""
    if dt is None or isinstance(dt, bool | np.bool_):
        return bool(dt) or 0.0
    if not isinstance(dt, numbers.Real) or not 0 <= float(dt) < math.inf:
        raise RelmorError(
            f"dt must be 0 in continuous time, the sample time in seconds, or True; not {dt!r}"
        )
    return float(dt)


def checked_channels(label: str, chosen: Any, count: int) -> Array:
    """Return the indices of the chosen inputs or outputs; all of them for None."""
    if chosen is None:
        return np.arange(count)
    indices = np.ravel(np.array(chosen, dtype=object))
    if not indices.size or not all(
        isinstance(k, numbers.Integral) and not isinstance(k, bool) and 0 <= int(k) < count
        for k in indices
    ):
        raise RelmorError(f"{label} must be whole numbers from 0 to {count - 1}, not {chosen!r}")
    return indices.astype(int)


def checked_delays(seconds: Any, shape: tuple[int, ...]) -> Array:
    """Return a read-only delay for each output and input."""
    delays = checked_matrix("the delay", seconds)
    if 1 in shape and delays.shape == shape[::-1]:
        delays = delays.T
    if delays.shape not in ((1, 1), shape):
        raise RelmorError(
            f"the delay is {shape_of(delays)}, but must be one number, or {shape[0]} x {shape[1]} "
            "(outputs x inputs)"
        )
    if (delays < 0).any():
        raise RelmorError(f"a delay cannot be negative, as {delays.min():g} is")
    return np.broadcast_to(delays, shape)


def as_matrix(label: str, value: Any) -> Matrix:
    """Return `value` as a two-dimensional array of numbers, sparse if it was."""
    try:
        matrix = value if sp.issparse(value) else np.asarray(value)
    except (TypeError, ValueError) as error:
        raise RelmorError(f"{label} is not a matrix of numbers") from error
    if matrix.dtype.kind not in "biufc":
        raise RelmorError(f"{label} is not a matrix of numbers")
    if matrix.ndim > 2:
        raise RelmorError(f"{label} is {shape_of(matrix)}, but must have two dimensions")
    return matrix if matrix.ndim == 2 else matrix.reshape(1, -1)


def shape_of(matrix: Matrix) -> str:
    """Return the shape as a message gives it, such as "2 x 3"."""
    return " x ".join(map(str, matrix.shape))


def checked_matrix(label: str, value: Any, sparse: bool = False) -> Matrix:
    """Return a real, finite, read-only copy in float64."""
    matrix = as_matrix(label, value)
    matrix = sp.csc_array(matrix) if sp.issparse(matrix) else matrix
    if matrix.dtype.kind == "c":
        if abs(matrix.imag).sum():
            raise RelmorError(f"{label} is complex; only real models are supported")
        matrix = matrix.real
    if sparse:
        matrix = sp.csc_array(matrix.astype(float), copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    else:
        matrix = np.array(dense(matrix), dtype=float, order="C")
    entries: Array = matrix.data if sparse else matrix
    if not np.isfinite(entries).all():
        raise RelmorError(f"{label} has entries that are not finite (NaN or inf)")
    entries.flags.writeable = False
    return matrix


def check_size(name: str, shape: Sequence[int], stored: int | None = None) -> None:
    """Refuse a matrix beyond the limits; `stored` counts the entries of a sparse one."""
    sides = [int(side) for side in shape]
    entries = math.prod(sides) if stored is None else int(stored)
    if min([entries, *sides]) < 0:
        raise RelmorError(f"{name} is damaged: it declares a negative size")
    if max(sides, default=0) > MAX_ROWS or entries > MAX_ENTRIES:
        raise RelmorError(
            f"{name} is too large ({' x '.join(f'{side:,}' for side in sides)}, {entries:,} "
            f"entries); the size limit is {MAX_ROWS:,} rows or columns and {MAX_ENTRIES:,} entries"
        )


def checked_csc(name: str, parts: Sequence[Array], shape: Sequence[int]) -> Matrix:
    """Return a CSC array. SciPy takes indices on trust, and a wrong one corrupts memory."""
    data, indices, indptr = (part.ravel() for part in parts)
    check_size(name, shape, data.size)
    # SciPy's full check converts the indices first, and skips `indptr` if there are no entries.
    is_ordered = (indptr[:-1] <= indptr[1:]).all() and (indptr <= data.size).all()
    if is_ordered and {indices.dtype.kind, indptr.dtype.kind} <= set("iu"):
        with suppress(ValueError):
            data = data.astype(np.result_type(data.dtype, float))
            matrix = sp.csc_array((data, indices, indptr), shape=tuple(map(int, shape)))
            matrix.check_format(full_check=True)
            return matrix
    raise RelmorError(f"{name} is damaged: its sparse indices do not fit its size")
