"""NumPy's .npy and .npz files. Nothing is ever unpickled."""

import math
import zipfile
from typing import IO

import numpy as np

from relmor.errors import RelmorError
from relmor.linalg.arrays import Array
from relmor.models.formats.limits import MAX_ROWS, check_size
from relmor.models.formats.sparse import checked_csc
from relmor.models.formats.variables import Unread, Variables, is_wanted

_CSC_PARTS = ("data", "indices", "indptr", "shape")


def read_npz(file: IO[bytes]) -> Variables:
    """Return the arrays; ``A_data``, ``A_indices``, ``A_indptr``, ``A_shape`` make a sparse A."""
    variables: Variables = {}
    with zipfile.ZipFile(file) as archive:
        if not all(filename.endswith(".npy") for filename in archive.namelist()):
            raise RelmorError("it is a zip archive, but not one of NumPy arrays; unpack it first")
        for entry in archive.infolist():
            name = entry.filename.removesuffix(".npy")
            # Opening compares the two copies of the name, so a damaged one cannot hide a matrix.
            with archive.open(entry) as member:
                if is_wanted(name) or _sparse_owner(name):
                    variables[name] = read_npy(member, name, entry.file_size)
                else:
                    variables[name] = Unread()
    for name in dict.fromkeys(filter(None, map(_sparse_owner, variables))):
        if name in variables:  # then A_data is just another variable
            continue
        labels = [f"{name}_{part}" for part in _CSC_PARTS]
        parts = [variables.pop(label, None) for label in labels]
        if all(isinstance(part, np.ndarray) for part in parts):
            variables[name] = checked_csc(name, *parts)
        else:
            variables[name] = Unread(f"a sparse matrix needs all of {', '.join(labels)}")
    return variables


def read_npy(file: IO[bytes], name: str, size: int) -> Array | Unread:
    """Return the array in a .npy file of `size` bytes."""
    layout = np.lib.format
    old = layout.read_magic(file) == (1, 0)
    shape, _, dtype = (layout.read_array_header_1_0 if old else layout.read_array_header_2_0)(file)
    if dtype.hasobject:
        return Unread("a pickled object, which is never loaded; save sparse models by relmor.save")
    if dtype.kind not in "biufc":
        return Unread(f"dtype {dtype}")
    entries = math.prod(shape)
    # A list of sparse entries may be longer than a matrix is tall.
    check_size(name, (min(entries, MAX_ROWS),) if _sparse_owner(name) else shape, entries)
    if file.tell() + entries * dtype.itemsize != size:
        raise RelmorError(f"{name} is truncated or damaged: its length does not match its shape")
    file.seek(0)
    return layout.read_array(file, allow_pickle=False)


def _sparse_owner(name: str) -> str | None:
    owner, _, part = name.rpartition("_")
    return owner if part in _CSC_PARTS and is_wanted(owner) else None
