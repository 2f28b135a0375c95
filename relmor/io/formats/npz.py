"""NumPy's .npy and .npz files. Nothing is ever unpickled."""

import math
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO

from numpy.lib import format as npy

from relmor.errors import RelmorError
from relmor.io.formats.variables import Variable, split_name
from relmor.linalg.arrays import Array, Matrix
from relmor.systems.validation import check_size, checked_csc

NPY_SIGNATURE = b"\x93NUMPY"
_CSC_PARTS = ("data", "indices", "indptr", "shape")


def read_npz(archive: zipfile.ZipFile) -> Iterator[Variable]:
    """List the arrays; ``A_data``, ``A_indices``, ``A_indptr``, ``A_shape`` make a sparse A."""
    if not all(filename.endswith(".npy") for filename in archive.namelist()):
        raise RelmorError("it is a zip archive, but not one of NumPy arrays; unpack it first")
    # Opening compares the two copies of the name, so a damaged one cannot hide a matrix.
    sizes = {entry.filename[:-4]: entry.file_size for entry in archive.infolist()}
    arrays = {key: read_npy(key, partial(archive.open, f"{key}.npy"), sizes[key]) for key in sizes}
    for name in {key.rpartition("_")[0]: key for key in sizes if key.endswith(_CSC_PARTS)}:
        labels = [f"{name}_{part}" for part in _CSC_PARTS]
        if name not in sizes and all(label in sizes for label in labels):
            *parts, sides = map(arrays.pop, labels)
            shape = tuple(sides.matrix.ravel().tolist())
            yield Variable(name, partial(_sparse, name, parts, shape), shape)
        elif name not in sizes and split_name(name)[1]:
            yield Variable(name, kind=f"a sparse matrix needs all of {', '.join(labels)}")
    yield from arrays.values()


def read_npy(name: str, reopen: Callable[[], IO[bytes]], size: int) -> Variable:
    """Describe the array in a .npy file of `size` bytes."""
    with reopen() as file:
        is_old = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0)(file)
        is_whole = file.tell() + math.prod(shape) * dtype.itemsize == size

    def read() -> Array:
        # A list of sparse entries may be longer than a matrix is tall.
        check_size(name, () if name.endswith(_CSC_PARTS) else shape, math.prod(shape))
        if not is_whole:
            raise RelmorError(f"{name} is truncated or damaged: its length does not fit its shape")
        with reopen() as file:
            return npy.read_array(file, allow_pickle=False)

    if dtype.hasobject:
        return Variable(name, kind="a pickled object, which is never loaded; use relmor.save")
    return Variable(name, read, shape) if dtype.kind in "biufc" else Variable(name, kind=str(dtype))


def _sparse(name: str, parts: list[Variable], shape: tuple[int, ...]) -> Matrix:
    return checked_csc(name, [part.matrix for part in parts], shape)
