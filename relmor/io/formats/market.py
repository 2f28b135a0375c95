"""Matrix Market files.

The entries go through `numpy.loadtxt`, since `scipy.io.mmread` stops at the first character it
does not know and so reads both ``1,5`` and ``1.0D+03`` as 1.
"""

import re

import numpy as np
import scipy.sparse as sp

from relmor.errors import RelmorError
from relmor.linalg.arrays import Array, Matrix
from relmor.systems.validation import check_size

_BANNER = re.compile(
    r"%%?matrixmarket\s+matrix\s+(coordinate|array)\s+(real|double|integer|unsigned-integer|"
    r"pattern|complex)\s+(general|symmetric|hermitian|skew-symmetric)\s*",
    re.IGNORECASE,
)
_MIRROR = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}
MARKET = re.compile(r"\s*%%?matrixmarket", re.IGNORECASE)


def parse_market(text: str) -> Matrix:
    """Return the matrix: sparse from the coordinate layout, dense from the array layout."""
    first, _, body = text.lstrip().partition("\n")
    if not (banner := _BANNER.fullmatch(first)):
        raise RelmorError("the first line is not a Matrix Market banner for a matrix")
    layout, field, symmetry = map(str.lower, banner.groups())
    if field == "complex":
        raise RelmorError("the matrix is complex; only real models are supported")
    body = body.replace("d", "e").replace("D", "E")  # Fortran's exponents
    lines = [line for line in body.split("\n") if line.lstrip()[:1] not in ("", "%")]
    sparse = layout == "coordinate"
    mirror = _MIRROR[symmetry]
    sizes = lines[0].split() if lines else []
    if len(sizes) != 2 + sparse or not all(map(str.isdecimal, sizes)):
        raise RelmorError("the line that gives the matrix's size is missing or damaged")
    rows, columns, *stored = map(int, sizes)
    check_size("the matrix", (rows, columns), *stored)
    if mirror and rows != columns:
        raise RelmorError(f"the matrix is declared {symmetry}, but is {rows} x {columns}")
    if sparse:
        entries = _entries(lines[1:], stored[0], width=2 if field == "pattern" else 3)
        return from_coordinates(entries, (rows, columns), mirror)
    if not mirror:
        return _entries(lines[1:], rows * columns, width=1).reshape((rows, columns), order="F")
    values = _entries(lines[1:], rows * (rows + mirror) // 2, width=1)
    upper = np.zeros((rows, rows))  # the lower triangle by columns is the upper one by rows
    upper[np.triu_indices(rows, k=int(mirror < 0))] = values[:, 0]
    return upper.T + mirror * np.triu(upper, k=1)


def _entries(lines: list[str], count: int, width: int) -> Array:
    if len(lines) != count:
        raise RelmorError(
            f"the file is truncated or damaged: it declares {count} entries but holds {len(lines)}"
        )
    try:
        entries = np.loadtxt(lines, comments="%", ndmin=2) if count else np.zeros((0, width))
    except ValueError as error:
        raise RelmorError(f"an entry is damaged: {str(error).partition(';')[0]}") from error
    if entries.shape[1] != width:
        raise RelmorError(f"each entry has {entries.shape[1]} numbers, but must have {width}")
    return entries


def from_coordinates(entries: Array, shape: tuple[int, ...], mirror: int = 0) -> Matrix:
    """Return the sparse matrix whose `entries` are rows of two indices from 1, and a value."""
    places = entries[:, :2]
    if not ((places >= 1) & (places <= shape) & (places == np.floor(places))).all():
        raise RelmorError(f"an index is outside 1 to {shape[0]} rows, 1 to {shape[1]} columns")
    rows, columns = places.T.astype(np.int64) - 1
    values = entries[:, 2] if entries.shape[1] == 3 else np.ones(len(entries))
    matrix = sp.csc_array((values, (rows, columns)), shape=shape)
    if not mirror:
        return matrix
    if (rows < columns).any() and (rows > columns).any():
        raise RelmorError("the matrix is declared symmetric, but lists entries of both triangles")
    return sp.csc_array(matrix + mirror * (sp.tril(matrix, k=-1) + sp.triu(matrix, k=1)).T)
