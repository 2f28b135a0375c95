"""MAT-files of versions 4 to 7, whose matrices SciPy reads one at a time.

SciPy reads a struct whole or not at all, and cannot list a file that holds an object. So the
variables and fields of version 5 are told apart here.
"""

import math
import struct
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from io import BytesIO

import scipy.io
import scipy.sparse as sp

from relmor.errors import RelmorError
from relmor.linalg.arrays import Matrix
from relmor.models.formats.limits import check_size, checked_csc
from relmor.models.formats.variables import MAX_STRUCT_DEPTH, Variable

_ARRAY, _COMPRESSED = 14, 15
_STRUCT, _OBJECT, _SPARSE, _OPAQUE = 2, 3, 5, 17
_NO_NUMBERS = {1: "cell array", _STRUCT: "struct array", 4: "text", 16: "function"}
_CHUNK = 1 << 16


def read_mat4(data: bytes) -> Iterator[Variable]:
    """List the variables of version 4."""
    for name, shape, kind in scipy.io.whosmat(BytesIO(data)):
        read = partial(_matrix, name, shape, kind == "sparse", lambda: data, name)
        yield Variable(name, kind="text") if kind == "char" else Variable(name, read, shape)
    read()  # the last variable shows whether the file is whole


def read_mat5(data: bytes) -> Iterator[Variable]:
    """List the variables of versions 5 to 7, with the fields of structs among them."""
    header, order = data[:128], "<" if data[126:128] == b"IM" else ">"

    def arrays(rest: memoryview) -> Iterator[tuple[int, memoryview]]:
        while rest:
            kind, size = struct.unpack_from(f"{order}2I", rest)
            end = 8 + size
            # Octave overstates the size of some text and objects, by less than any array takes.
            if (
                kind == _ARRAY
                and size
                and struct.unpack_from(f"{order}I", rest, 16)[0] & 0xFF < _SPARSE
            ):
                ends = range(end, max(end - 48, 8), -4)
                end = next((k for k in ends if k == len(rest) or rest[k : k + 4] == rest[:4]), end)
            if kind not in (_ARRAY, _COMPRESSED) or end > len(rest):
                raise RelmorError("the file is truncated or damaged")
            yield kind, rest[:end]
            rest = rest[end:]

    def take(rest: memoryview) -> tuple[bytes, memoryview]:
        kind, size = struct.unpack_from(f"{order}2I", rest)
        start, size = (4, kind >> 16) if kind >> 16 else (8, size)  # up to 4 bytes share the tag
        return bytes(rest[start : start + size]), rest[(start + size + 7) // 8 * 8 :]

    def fields(rest: memoryview, name: str) -> Iterator[Variable]:
        size, rest = take(rest)
        (width,), (names, rest) = struct.unpack(f"{order}I", size), take(rest)
        for k, (_, array) in zip(range(0, len(names), width or 1), arrays(rest), strict=True):
            if len(array) > 8:  # or else the field was never assigned
                yield from describe(array, array.tobytes, f"{name}.{_text(names[k : k + width])}")

    def describe(
        start: memoryview, whole: Callable[[], bytes], field: str = ""
    ) -> Iterator[Variable]:
        flags, rest = take(start[8:])
        kind = struct.unpack_from(f"{order}I", flags)[0] & 0xFF
        sides, rest = (b"", rest) if kind == _OPAQUE else take(rest)
        shape = struct.unpack(f"{order}{len(sides) // 4}I", sides)
        own_name, rest = take(rest)
        name = field or _text(own_name)
        if kind in (_OBJECT, _OPAQUE):
            yield Variable(name, kind=_text(take(take(rest)[1] if kind == _OPAQUE else rest)[0]))
        elif kind == _STRUCT and math.prod(shape) == 1 and name.count(".") < MAX_STRUCT_DEPTH:
            try:
                yield from list(fields(memoryview(whole())[len(start) - len(rest) :], name))
            except (ValueError, struct.error):
                yield Variable(name, kind="a truncated or damaged struct")
        elif _SPARSE <= kind < 16:
            read = partial(_matrix, name, shape, kind == _SPARSE, lambda: header + whole())
            yield from [Variable(name, read, shape)] * bool(name)  # MATLAB's own data has no name
        else:
            yield Variable(name, kind=_NO_NUMBERS.get(kind, "unknown"))

    for kind, array in arrays(memoryview(data)[128:]):
        if kind == _COMPRESSED:
            start = memoryview(_inflated(array[8:], _CHUNK))
            size = 8 + struct.unpack_from(f"{order}2I", start)[1]
            yield from describe(start, partial(_inflated, array[8:], size))
        else:
            yield from describe(array, array.tobytes)


def _matrix(
    name: str, shape: tuple[int, ...], sparse: bool, file: Callable[[], bytes], key: str = ""
) -> Matrix:
    check_size(name, shape, 0 if sparse else None)
    *_, matrix = scipy.io.loadmat(
        BytesIO(file()), variable_names=key or None, spmatrix=False
    ).values()
    if not sparse:
        return matrix
    matrix = sp.csc_array(matrix)
    return checked_csc(name, matrix.data, matrix.indices, matrix.indptr, shape)


def _inflated(data: memoryview, size: int) -> bytes:
    """Return the first `size` bytes. The rest is inflated too, for the checksum at its end."""
    inflater, kept = zlib.decompressobj(), BytesIO()
    for k in range(0, len(data), _CHUNK):
        kept.write(inflater.decompress(data[k : k + _CHUNK])[: size - kept.tell()])
    if not inflater.eof or inflater.unused_data:
        raise RelmorError("the file is truncated or damaged")
    return kept.getvalue()


def _text(data: bytes) -> str:
    return data.partition(b"\0")[0].decode(errors="replace")
