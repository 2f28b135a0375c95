"""The one place that decodes text files."""

import codecs
import os
from pathlib import Path

from relmor.errors import RelmorError

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def read_text(path: str | os.PathLike[str]) -> str:
    r"""Return the text of a file, with ``\n`` for line ends and no byte-order mark.

    The file may be UTF-8, UTF-16 with or without a mark, or UTF-32 with one. Anything else is
    taken for Windows-1252, which agrees with the other legacy code pages on digits and ASCII.

    Raises
    ------
    RelmorError
        If the file cannot be read or is not text.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     _ = Path(folder, "config.yaml").write_bytes("eps: 1e-3\r\n".encode("utf-16"))
    ...     read_text(Path(folder, "config.yaml"))
    'eps: 1e-3\n'
    """
    try:
        return decode_text(Path(path).read_bytes())
    except OSError as error:
        raise RelmorError(f"cannot read {path}: {error.strerror}") from error
    except RelmorError as error:
        raise RelmorError(f"cannot read {path}: {error}") from error


def decode_text(data: bytes) -> str:
    """Do what `read_text` does, for bytes that are already in memory."""
    try:
        text = _decode(data)
    except UnicodeError as error:
        raise RelmorError("it is truncated, or is not a text file") from error
    if "\0" in text:
        raise RelmorError("it is not a text file")
    text = text.lstrip("\ufeff").removesuffix("\x1a")  # DOS tools end a file with Ctrl-Z
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding)
    # In UTF-16 every ASCII character has a zero byte, and its side gives the byte order.
    even = data[0:4096:2].count(0)
    odd = data[1:4096:2].count(0)
    if 8 * max(even, odd) > len(data[:4096]):
        return data.decode("utf-16-be" if even > odd else "utf-16-le")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")
