"""What a file may declare: sizes within limits, and sparse indices that fit them."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from relmor.errors import RelmorError
from relmor.linalg.arrays import Array, Matrix

MAX_ROWS = 20_000_000
MAX_ENTRIES = 400_000_000  # 3.2 GB of float64: a dense 20,000 x 20,000 matrix
MAX_TEXT_BYTES = 2_000_000_000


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


def checked_csc(
    name: str, data: Array, indices: Array, indptr: Array, shape: Sequence[int]
) -> Matrix:
    """Return a CSC array. SciPy takes indices on trust, and a wrong one corrupts memory."""
    check_size(name, shape, data.size)
    if not (
        len(shape) == 2
        and data.ndim == indices.ndim == 1
        and indptr.shape == (shape[1] + 1,)
        and {indices.dtype.kind, indptr.dtype.kind} <= set("iu")
        and indptr[0] == 0
        and (indptr[:-1] <= indptr[1:]).all()
        and indptr[-1] <= min(data.size, indices.size)
        and ((indices >= 0) & (indices < shape[0]))[: indptr[-1]].all()
    ):
        raise RelmorError(f"{name} is damaged: its sparse indices do not fit its size")
    stored = int(indptr[-1])  # MATLAB may keep spare room at the end
    data = data[:stored].astype(np.result_type(data.dtype, float))
    return sp.csc_array((data, indices[:stored], indptr), shape=tuple(map(int, shape)))
