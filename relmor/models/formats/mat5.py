"""MAT-files of versions 5 to 7.

SciPy's reader allocates whatever a file declares, and a damaged tag can crash it. So the tags are
walked here first, and SciPy decodes one checked matrix at a time.
"""

import io
import math
import os
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO

import scipy.io
import scipy.sparse as sp

from relmor.errors import RelmorError
from relmor.linalg.arrays import Matrix
from relmor.models.formats.limits import check_size
from relmor.models.formats.sparse import checked_csc
from relmor.models.formats.variables import MAX_STRUCT_DEPTH, Unread, Variables, is_wanted

_HEADER_BYTES = 128
_CHUNK_BYTES = 1 << 20
_BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}

# Types of data elements
_INT8, _INT32, _UINT32, _MATRIX, _COMPRESSED = 1, 5, 6, 14, 15
_ITEM_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8}

# Classes of arrays
_STRUCT, _OBJECT, _SPARSE, _OPAQUE = 2, 3, 5, 17
_NUMERIC = range(_SPARSE, 16)
_DESCRIPTIONS = {1: "cell array", _STRUCT: "struct array", 4: "text", 16: "function"}
_COMPLEX_FLAG = 0x800


def is_mat5(start: bytes) -> bool:
    """Whether a file begins with the header of this format."""
    return start[124:_HEADER_BYTES] in _BYTE_ORDERS


def read_mat5(file: BinaryIO) -> Variables:
    """Return the variables, with the fields of structs among them."""
    order = _BYTE_ORDERS[file.read(_HEADER_BYTES)[124:]]
    variables: Variables = {}
    end = os.fstat(file.fileno()).st_size
    while file.tell() < end:
        kind, size = struct.unpack(f"{order}2I", b"".join(_chunks(file, 8)))
        _require(kind in (_MATRIX, _COMPRESSED))
        if kind == _COMPRESSED:
            stream = _Stream(_inflated(_chunks(file, size)), order)
            kind, size = stream.integers(2)
            _require(kind == _MATRIX)
        else:
            stream = _Stream(_chunks(file, size), order)
        variables.update(_array(stream, size))
        stream.finish()
    return variables


class _Stream:
    """The bytes of one variable, which are never held in memory unless they are asked for."""

    def __init__(self, chunks: Iterator[bytes], order: str) -> None:
        self.order = order
        self.position = 0
        self._chunks = chunks
        self._chunk = io.BytesIO()

    def read(self, size: int) -> bytes:
        return b"".join(self._take(size))

    def skip_to(self, position: int) -> None:
        _require(position >= self.position)
        for _ in self._take(position - self.position):
            pass

    def finish(self) -> None:
        """Run to the end, where a compressed variable has its checksum."""
        for _ in self._chunks:
            pass

    def integers(self, count: int) -> tuple[int, ...]:
        return struct.unpack(f"{self.order}{count}I", self.read(4 * count))

    def tag(self) -> tuple[int, int]:
        """Return the type and the length of the next element, and move to its data."""
        self.skip_to(self.position + -self.position % 8)
        (kind,) = self.integers(1)
        if size := kind >> 16:  # an element of up to four bytes shares a word with its tag
            _require(size <= 4)
            return kind & 0xFFFF, size
        return kind, self.integers(1)[0]

    def label(self) -> bytes:
        """Return the next element, which must be a short one such as a name or a shape."""
        _, size = self.tag()
        _require(size <= _CHUNK_BYTES)
        return self.read(size)

    def numbers(self) -> tuple[int, ...]:
        data = self.label()
        _require(len(data) > 0 and len(data) % 4 == 0)
        return struct.unpack(f"{self.order}{len(data) // 4}I", data)

    def _take(self, size: int) -> Iterator[bytes]:
        self.position += size
        while size:
            if piece := self._chunk.read(size):
                size -= len(piece)
                yield piece
            else:
                chunk = next(self._chunks, b"")
                _require(bool(chunk))
                self._chunk = io.BytesIO(chunk)


def _array(stream: _Stream, size: int, field: str = "") -> Variables:
    """Read an array of `size` bytes. It carries its own name unless it is a struct's `field`."""
    if not size:  # a field that was never assigned
        return {}
    end = stream.position + size
    flags = stream.numbers()[0]
    kind = flags & 0xFF
    shape = () if kind == _OPAQUE else stream.numbers()
    own_name = _text(stream.label())
    name = field or own_name
    if kind in (_OBJECT, _OPAQUE):
        if kind == _OPAQUE:
            stream.label()  # the type system comes before the class
        variables = {name: Unread(_text(stream.label()))}
    elif kind == _STRUCT and math.prod(shape) == 1 and name.count(".") < MAX_STRUCT_DEPTH:
        variables = _fields(stream, name)
    elif kind in _NUMERIC and is_wanted(name):
        variables = {name: _matrix(stream, name, flags, shape)}
    else:
        variables = {name: Unread(_DESCRIPTIONS.get(kind, "variable"))} if name else {}
    stream.skip_to(end)
    return variables


def _fields(stream: _Stream, name: str) -> Variables:
    width, names = stream.numbers()[0], stream.label()
    variables: Variables = {}
    for start in range(0, len(names), max(width, 1)):
        kind, size = stream.tag()
        _require(kind == _MATRIX)
        variables.update(_array(stream, size, f"{name}.{_text(names[start : start + width])}"))
    return variables


def _matrix(stream: _Stream, name: str, flags: int, shape: tuple[int, ...]) -> Matrix:
    """Check the elements of a numeric array, and hand them to SciPy as a file of their own."""
    sparse, order = flags & 0xFF == _SPARSE, stream.order
    check_size(name, shape, 0 if sparse else None)
    _require(len(shape) == 2 if sparse else len(shape) >= 2)

    def element(kind: int, *pieces: bytes) -> list[bytes]:
        size = sum(map(len, pieces))
        return [struct.pack(f"{order}2I", kind, size), *pieces, bytes(-size % 8)]

    pieces = element(_UINT32, struct.pack(f"{order}2I", flags, 0))
    pieces += element(_INT32, struct.pack(f"{order}{len(shape)}I", *shape))
    pieces += element(_INT8, b"x")
    # Row indices and column starts if sparse, then the real part, then any imaginary part.
    for _ in range(2 * sparse + 1 + bool(flags & _COMPLEX_FLAG)):
        kind, size = stream.tag()
        _require(kind in _ITEM_BYTES)
        _require(sparse or size == math.prod(shape) * _ITEM_BYTES[kind])
        check_size(name, shape, size // _ITEM_BYTES[kind])
        pieces += element(kind, stream.read(size))
    version = next(mark for mark, its_order in _BYTE_ORDERS.items() if its_order == order)
    file = io.BytesIO(b"".join([b"MATLAB".ljust(124), version, *element(_MATRIX, *pieces)]))
    del pieces
    matrix = scipy.io.loadmat(file, spmatrix=False)["x"]
    if sp.issparse(matrix):
        return checked_csc(name, matrix.data, matrix.indices, matrix.indptr, shape)
    return matrix


def _chunks(file: BinaryIO, size: int) -> Iterator[bytes]:
    while size:
        if not (chunk := file.read(min(size, _CHUNK_BYTES))):
            raise RelmorError("the file is truncated")
        size -= len(chunk)
        yield chunk


def _inflated(chunks: Iterator[bytes]) -> Iterator[bytes]:
    inflater = zlib.decompressobj()
    for chunk in chunks:
        while not inflater.eof and (piece := inflater.decompress(chunk, _CHUNK_BYTES)):
            yield piece
            chunk = inflater.unconsumed_tail
        _require(not inflater.unused_data)
    _require(inflater.eof)


def _text(data: bytes) -> str:
    return data.partition(b"\0")[0].decode(errors="replace")


def _require(condition: bool) -> None:
    if not condition:
        raise RelmorError("the file is damaged: its contents do not follow the MAT-file format")
