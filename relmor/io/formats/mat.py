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
from relmor.io.formats.variables import MAX_STRUCT_DEPTH, Variable
from relmor.linalg.arrays import Matrix
from relmor.systems.validation import check_size, checked_csc

_ARRAY = 14
_COMPRESSED = 15
_STRUCT = 2
_OBJECT = 3
_SPARSE = 5
_FUNCTION = 16
_OPAQUE = 17
_NO_NUMBERS = {1: "cell array", _STRUCT: "struct array", 4: "text", _FUNCTION: "function"}
_CHUNK = 1 << 16


def read_mat4(data: bytes) -> Iterator[Variable]:
    """List the variables of version 4."""
    for name, shape, kind in scipy.io.whosmat(BytesIO(data)):
        read = partial(_matrix, name, shape, kind == "sparse", lambda: data, name)
        yield Variable(name, kind="text") if kind == "char" else Variable(name, read, shape)
    read()  # the last variable shows whether the file is whole


class Mat5:
    """The variables of versions 5 to 7, with the fields of structs among them."""

    def __init__(self, data: bytes) -> None:
        self.header = data[:128]
        self.body = memoryview(data)[128:]
        self.order = "<" if self.header.endswith(b"IM") else ">"

    def __iter__(self) -> Iterator[Variable]:
        for array in self._arrays(self.body, may_end_early=b"Octave" in self.header):
            if self._word(array, 0) == _COMPRESSED:
                start = memoryview(_inflated(array[8:], _CHUNK))
                size = 8 + self._word(start, 1)
                yield from self._describe(start, partial(_inflated, array[8:], size))
            else:
                yield from self._describe(array, array.tobytes)

    def _word(self, data: bytes | memoryview, index: int) -> int:
        return int(struct.unpack_from(f"{self.order}I", data, 4 * index)[0])

    def _element(self, data: memoryview) -> tuple[bytes, memoryview]:
        """Return the contents of the first element, and what follows it."""
        short = self._word(data, 0) >> 16  # up to four bytes share a word with their tag
        start, size = (4, short) if short else (8, self._word(data, 1))
        return bytes(data[start : start + size]), data[(start + size + 7) // 8 * 8 :]

    def _arrays(self, data: memoryview, may_end_early: bool = True) -> Iterator[memoryview]:
        while data:
            tag = self._word(data, 0)
            end = 8 + self._word(data, 1)
            # Octave overstates the size of some text and objects, by less than any array takes.
            if tag == _ARRAY and end > 8 and self._word(data, 4) & 0xFF < _SPARSE:
                last = len(data) if may_end_early else end
                ends = range(end, max(end - 48, 8), -4)
                end = next(
                    (k for k in ends if k == last == len(data) or data[k : k + 4] == data[:4]), end
                )
            if tag not in (_ARRAY, _COMPRESSED) or end > len(data):
                raise RelmorError("the file is truncated or damaged")
            yield data[:end]
            data = data[end:]

    def _describe(
        self, start: memoryview, whole: Callable[[], bytes], field: str = ""
    ) -> list[Variable]:
        """Describe the array that begins with `start`. It has its own name unless it is a field."""
        flags, rest = self._element(start[8:])
        kind = self._word(flags, 0) & 0xFF
        sides, rest = (b"", rest) if kind == _OPAQUE else self._element(rest)
        shape = tuple(self._word(sides, k) for k in range(len(sides) // 4))
        own_name, rest = self._element(rest)
        if not (name := field or _text(own_name)):  # MATLAB's own data
            return []
        if kind in (_OBJECT, _OPAQUE):
            rest = self._element(rest)[1] if kind == _OPAQUE else rest  # its type system
            return [Variable(name, kind=_text(self._element(rest)[0]))]
        if kind == _STRUCT and math.prod(shape) == 1 and name.count(".") < MAX_STRUCT_DEPTH:
            try:
                return list(self._fields(memoryview(whole())[len(start) - len(rest) :], name))
            except (ValueError, struct.error):
                return [Variable(name, kind="a truncated or damaged struct")]
        if not _SPARSE <= kind < _FUNCTION:
            return [Variable(name, kind=_NO_NUMBERS.get(kind, "unknown"))]
        read = partial(_matrix, name, shape, kind == _SPARSE, lambda: self.header + whole())
        return [Variable(name, read, shape)]

    def _fields(self, data: memoryview, name: str) -> Iterator[Variable]:
        size, data = self._element(data)
        width = self._word(size, 0)
        names, data = self._element(data)
        for k, array in zip(range(0, len(names), width or 1), self._arrays(data), strict=True):
            if len(array) > 8:  # or else the field was never assigned
                field = _text(names[k : k + width])
                yield from self._describe(array, array.tobytes, f"{name}.{field}")


def _matrix(
    name: str, shape: tuple[int, ...], sparse: bool, file: Callable[[], bytes], key: str = ""
) -> Matrix:
    check_size(name, shape, 0 if sparse else None)
    loaded = scipy.io.loadmat(BytesIO(file()), variable_names=key or None, spmatrix=False)
    *_, matrix = loaded.values()
    if not sparse:
        return matrix
    matrix = sp.csc_array(matrix)
    return checked_csc(name, (matrix.data, matrix.indices, matrix.indptr), shape)


def _inflated(data: memoryview, size: int) -> bytes:
    """Return the first `size` bytes. The rest is inflated too, for the checksum at its end."""
    inflater = zlib.decompressobj()
    kept = BytesIO()
    for k in range(0, len(data), _CHUNK):
        kept.write(inflater.decompress(data[k : k + _CHUNK])[: size - kept.tell()])
    if not inflater.eof or inflater.unused_data:
        raise RelmorError("the file is truncated or damaged")
    return kept.getvalue()


def _text(data: bytes) -> str:
    return data.partition(b"\0")[0].decode(errors="replace")
