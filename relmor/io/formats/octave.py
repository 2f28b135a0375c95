"""Octave's text format, which its `save` writes by default."""

import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from relmor.errors import RelmorError
from relmor.io.formats.market import from_coordinates
from relmor.io.formats.variables import MAX_STRUCT_DEPTH, Variable
from relmor.linalg.arrays import Matrix
from relmor.systems.validation import check_size

OCTAVE_VARIABLE = re.compile(r"^[ \t]*[#%] *name: *(\S+)\s*\n(?=[ \t]*[#%] *type:)", re.MULTILINE)
_KEYWORD = re.compile(r"^[ \t]*[#%] *(?:(\w+): *(.*\S))?.*", re.MULTILINE)
_NUMERIC = re.compile(r"(?!.*complex).*(scalar|matrix|bool|range)")


def read_octave(text: str) -> Iterator[Variable]:
    """List the variables, with the fields of structs among them."""
    _, *pieces = OCTAVE_VARIABLE.split(text)
    return _members(zip(pieces[::2], pieces[1::2], strict=True), len(pieces))


def _members(blocks: Iterator[tuple[str, str]], count: int, prefix: str = "") -> Iterator[Variable]:
    while count and (block := next(blocks, None)):
        name = prefix + block[0]
        body = block[1]
        keys = dict(_KEYWORD.findall(block[1]))
        kind = keys["type"].removeprefix("global ")
        in_cell = block[0] == "<cell-element>"
        count -= not in_cell
        nests = kind.endswith(("struct", "class", "handle"))
        length = int(keys.get("length", 0)) if nests else kind == "lazy_index"
        fields = list(_members(blocks, length, f"{name}."))
        if kind == "scalar struct" and name.count(".") < MAX_STRUCT_DEPTH:
            yield from () if in_cell else fields
        elif _NUMERIC.fullmatch(kind) and not in_cell:
            shape = _shape(kind, keys, body)
            yield Variable(name, partial(_matrix, name, kind, keys, body, shape), shape)
        elif not in_cell:
            yield Variable(name, kind=keys.get("classname", kind))
    if count and prefix:
        raise RelmorError("the file is truncated")


def _shape(kind: str, keys: dict[str, str], body: str) -> tuple[int, ...]:
    if "rows" in keys:
        return int(keys["rows"]), int(keys["columns"])
    words = _KEYWORD.sub("", body).split(maxsplit=int(keys.get("ndims", 3)))
    if "range" in kind:
        base, limit, step = map(float, words[:3])
        return 1, int(np.clip(np.nan_to_num(np.divide(limit - base, step) + 1 + 1e-9), 0, 1e18))
    return tuple(map(int, words[: int(keys.get("ndims", 0))])) or (int(keys.get("size", 1)),) * 2


def _matrix(
    name: str, kind: str, keys: dict[str, str], body: str, shape: tuple[int, ...]
) -> Matrix:
    check_size(name, shape, 0 if "sparse" in kind or "diagonal" in kind else None)
    values = np.array(_KEYWORD.sub("", body).replace("NA", "NaN").split(), dtype=float)
    counted = np.arange(1, min(shape) + 1)
    if "sparse" in kind:
        return from_coordinates(values.reshape(int(keys["nnz"]), 3), shape)
    if "diagonal" in kind:  # a large one goes with a sparse A, and a small one must not make A so
        matrix = from_coordinates(np.column_stack([counted, counted, values]), shape)
        return matrix.toarray() if shape[0] <= 2000 else matrix
    if "permutation" in kind:
        matrix = 1.0 * (counted[:, None] == values.reshape(shape[0]))
        return matrix if keys["orient"] == "c" else matrix.T
    if "range" in kind:
        return values[0] + values[2] * np.arange(shape[1])
    if "ndims" in keys:
        return values[len(shape) :].reshape(shape, order="F")
    return values.reshape(shape)
