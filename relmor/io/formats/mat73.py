"""MAT-files of version 7.3, which are HDF5."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import h5py
import numpy as np

from relmor.errors import RelmorError
from relmor.io.formats.variables import MAX_STRUCT_DEPTH, Variable
from relmor.linalg.arrays import Array, Matrix
from relmor.systems.validation import check_size, checked_csc


def read_mat73(group: h5py.Group, prefix: str = "") -> Iterator[Variable]:
    """List the variables, with the fields of structs among them."""
    for key in (key for key in group if not key.startswith("#")):  # "#" marks MATLAB's own data
        name = prefix + key
        if _is_elsewhere(group, key):
            yield Variable(name, kind=f"{key} refers to another file, which is not followed")
            continue
        node = group[key]
        sparse = "MATLAB_sparse" in node.attrs
        is_array = isinstance(node, h5py.Dataset)
        kind = node.attrs.get("MATLAB_class", "double" if sparse or is_array else "struct")
        kind = kind.decode() if isinstance(kind, bytes) else str(kind)
        if kind == "struct" and not is_array and name.count(".") < MAX_STRUCT_DEPTH:
            yield from read_mat73(node, f"{name}.")
        elif not re.fullmatch(r"double|single|logical|u?int\d+", kind):
            yield Variable(name, kind=kind)
        elif sparse:
            shape = int(np.ravel(node.attrs["MATLAB_sparse"])[0]), node["jc"].size - 1
            yield Variable(name, partial(_sparse, node, name, shape), shape)
        elif node.attrs.get("MATLAB_empty"):
            yield Variable(name, lambda: np.zeros((0, 0)))
        elif node.dtype.kind in "biufc" or node.dtype.names == ("real", "imag"):
            yield Variable(name, partial(_dense, node, name), node.shape[::-1])
        else:
            yield Variable(name, kind="struct array" if node.dtype.kind == "O" else "text")


def _is_elsewhere(group: h5py.Group, key: str) -> bool:
    if isinstance(group.get(key, getlink=True), h5py.ExternalLink):
        return True
    if isinstance(node := group[key], h5py.Dataset):
        return bool(node.external or node.is_virtual)
    return "MATLAB_sparse" in node.attrs and any(_is_elsewhere(node, part) for part in node)


def _sparse(node: Any, name: str, shape: tuple[int, int]) -> Matrix:
    check_size(name, shape, max(part.size for part in node.values()))
    nothing = np.zeros(0, dtype=int)  # a zero matrix stores neither entries nor rows
    parts = [_values(node[key], name) if key in node else nothing for key in ("data", "ir", "jc")]
    return checked_csc(name, parts, shape)


def _dense(dataset: Any, name: str) -> Array:
    check_size(name, dataset.shape[::-1])
    return _values(dataset, name).T  # MATLAB stores columns where HDF5 sees rows


def _values(dataset: Any, name: str) -> Array:
    if dataset.size and not dataset.id.get_storage_size():  # HDF5 would make up zeros
        raise RelmorError(f"{name} is damaged: its entries were never written")
    values = np.asarray(dataset[()])
    return values["real"] + 1j * values["imag"] if values.dtype.names else values
