"""Sparse matrices from index arrays that cannot be trusted."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from relmor.errors import RelmorError
from relmor.linalg.arrays import Array, Matrix
from relmor.models.formats.limits import check_size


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
