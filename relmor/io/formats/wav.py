"""Sound files, whose samples are the taps of a filter.

SciPy decodes the samples, but takes a file's stated sizes on trust. So they are checked here.
"""

import re
from io import BytesIO
from typing import Literal

import numpy as np
from scipy.io import wavfile

from relmor.errors import RelmorError
from relmor.io.formats.variables import Variable

# A program that writes to a pipe cannot know the size, and states 0 or about 2 or 4 GB.
_LEAST_PLACEHOLDER = 0x7FFF0000
_PADDING_OR_CHUNK = re.compile(rb"\0*\Z|.{0,7}\Z|.?[ -~]{3}", re.DOTALL)


def read_wav(file: bytes) -> list[Variable]:
    """Return the samples as ``taps``, at a full scale of 1, and their rate as ``fs``."""
    order: Literal["big", "little"] = "big" if file.startswith(b"RIFX") else "little"

    def chunk(name: bytes, content: bytes) -> bytes:
        return name + len(content).to_bytes(4, order) + content + bytes(len(content) % 2)

    layout, data = _layout_and_data(file, order)
    plain = b"WAVE" + chunk(b"fmt ", layout) + chunk(b"data", data)
    try:
        rate, samples = wavfile.read(BytesIO(chunk(file[:4].replace(b"RF64", b"RIFF"), plain)))
    except ValueError as error:
        raise RelmorError(f"it is not a whole PCM or floating-point .wav ({error})") from error
    if samples.dtype.kind != "f":  # scipy aligns the bits to the left; only 8 bits have no sign
        samples = samples / 2.0 ** (8 * samples.itemsize - 1) - (samples.dtype.kind == "u")
    return [Variable("taps", lambda: samples), Variable("fs", lambda: np.array(rate))]


def _layout_and_data(file: bytes, order: Literal["big", "little"]) -> tuple[bytes, bytes]:
    """Return the contents of the chunks ``fmt`` and ``data``."""

    def number(field: bytes) -> int:
        return int.from_bytes(field, order)

    chunks = {}
    start = 20
    while (name := file[start - 8 : start - 4]) != b"data":
        if start > len(file):
            raise RelmorError("the file is truncated or damaged: it has no samples")
        size = number(file[start - 4 : start])
        chunks[name] = file[start : start + size]
        start += size + size % 2 + 8
    layout = chunks.get(b"fmt ", b"")
    rest = file[start:]
    frame = number(layout[12:14]) or 1  # the bytes of one sample of every channel
    size = number(chunks[b"ds64"][8:16] if b"ds64" in chunks else file[start - 4 : start])
    if not size or size >= max(_LEAST_PLACEHOLDER, len(rest) + 1):
        tags = rest.rfind(b"LIST")  # some programs append them
        has_tags = tags >= 0 and tags + 8 + number(rest[tags + 4 : tags + 8]) == len(rest)
        size = tags if has_tags else len(rest)
        size -= size % frame == frame % 2 == 1  # an odd size is padded
    if not size or size > len(rest) or size % frame:
        raise RelmorError("the file is truncated: its samples end early")
    if not _PADDING_OR_CHUNK.match(rest, size):
        raise RelmorError("the file is damaged: it has more samples than its header says")
    return layout, rest[:size]
