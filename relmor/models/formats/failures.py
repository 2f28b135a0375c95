"""Turning whatever goes wrong in a file into one line that names the cause."""

from collections.abc import Iterator
from contextlib import contextmanager

from relmor.errors import RelmorError

_FOREIGN_FORMATS = {
    (b"<!doctype", b"<html", b"<head", b"<body", b"<?xml"): (
        "it is a web page, not a model; download the raw file again"
    ),
    (b"version https://git-lfs",): "it is a Git LFS pointer; fetch the file with git lfs pull",
    (b"# created by octave",): "it is in Octave's text format; save it with save -v7",
    (b"\x1f\x8b", b"bzh", b"\xfd7zxz", b"7z\xbc\xaf"): "it is compressed; unpack it first",
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): "it is a pickle, which is never loaded",
}


def foreign_format(start: bytes) -> str | None:
    """Say what a file is, if it begins like something that is often mistaken for a model."""
    start = start.removeprefix(b"\xef\xbb\xbf").lstrip().lower()
    return next((why for marks, why in _FOREIGN_FORMATS.items() if start.startswith(marks)), None)


@contextmanager
def blamed_on(source: object) -> Iterator[None]:
    """Raise any failure as a one-line `RelmorError` that begins with `source`."""
    try:
        yield
    except Exception as error:  # on a damaged file, readers raise nearly every type there is
        line = " ".join(f"{source}: {_cause(error)}".splitlines())
        # Names come from the file, and must not reach a terminal as control codes.
        raise RelmorError("".join(c if c.isprintable() else "?" for c in line)) from error


def _cause(error: Exception) -> str:
    if isinstance(error, RelmorError):
        return str(error)
    if isinstance(error, MemoryError):
        return "there is not enough memory to read it"
    if isinstance(error, FileNotFoundError):
        return "no such file or folder"
    if isinstance(error, PermissionError | NotADirectoryError):
        return str(error.strerror).lower()
    return f"the file is truncated or damaged ({str(error)[:200] or type(error).__name__})"
