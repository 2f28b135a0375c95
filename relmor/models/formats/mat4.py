"""MAT-files of version 4."""

import os
import struct
from typing import BinaryIO

import scipy.io
import scipy.sparse as sp

from relmor.errors import RelmorError
from relmor.models.formats.limits import check_size
from relmor.models.formats.variables import Unread, Variables, is_wanted

_HEADER_BYTES = 20
_ITEM_BYTES = (8, 4, 4, 2, 2, 1)
_TEXT, _SPARSE = 1, 2


def is_mat4(start: bytes) -> bool:
    """Whether a file begins with a plausible variable; the format has no signature."""
    return _header(start[:_HEADER_BYTES]) is not None


def read_mat4(file: BinaryIO) -> Variables:
    """Return the variables, once their declared sizes are known to add up to the file's."""
    variables: Variables = {}
    wanted = []
    end = os.fstat(file.fileno()).st_size
    while file.tell() < end:
        if not (header := _header(file.read(_HEADER_BYTES))):
            raise RelmorError("the file is truncated or damaged")
        kind, shape, name_bytes, data_bytes = header
        name = file.read(name_bytes).strip(b"\0").decode("latin-1")
        variables[name] = Unread("text") if kind == _TEXT else Unread()
        if is_wanted(name) and kind != _TEXT:
            check_size(name, shape, shape[0] if kind == _SPARSE else None)
            wanted.append(name)
        if file.seek(data_bytes, os.SEEK_CUR) > end:
            raise RelmorError("the file is truncated")
    file.seek(0)
    loaded = scipy.io.loadmat(file, variable_names=wanted, spmatrix=False) if wanted else {}
    for name in wanted:
        variables[name] = matrix = loaded[name]
        if sp.issparse(matrix):  # in coordinate form, so its size has cost nothing yet
            check_size(name, matrix.shape, matrix.nnz)
            variables[name] = sp.csc_array(matrix)
    return variables


def _header(data: bytes) -> tuple[int, tuple[int, int], int, int] | None:
    """Return a variable's kind and shape, and the lengths of its name and its data."""
    if len(data) < _HEADER_BYTES:
        return None
    for machine, order in enumerate("<>"):
        code, rows, columns, imaginary, name_bytes = struct.unpack(f"{order}5I", data)
        precision, kind = divmod(code - 1000 * machine, 10)
        if 0 <= precision < 6 and kind <= _SPARSE and imaginary <= 1 and 0 < name_bytes < 4096:
            parts = 2 if imaginary and kind != _SPARSE else 1
            size = rows * columns * parts * _ITEM_BYTES[precision]
            return kind, (rows, columns), name_bytes, size
    return None
