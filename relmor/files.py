"""Writing files so that a failure leaves the old one whole."""

import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from relmor.errors import RelmorError


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a binary file that replaces `path` only once the block has finished."""
    target = Path(path).resolve()
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("x+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def write_bytes(path: str | os.PathLike[str], content: bytes) -> None:
    """Replace `path` with `content`, atomically."""
    with atomic_write(path) as file:
        file.write(content)


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Replace `path` with `text` in UTF-8, atomically."""
    write_bytes(path, text.encode(errors="backslashreplace"))


def require_writable(path: str | os.PathLike[str]) -> None:
    """Refuse now a path that writing would fail on after a long computation."""
    try:
        obstacle = _obstacle(Path(path))
    except (OSError, RuntimeError) as error:  # RuntimeError: a loop of symbolic links
        obstacle = getattr(error, "strerror", None) or str(error)
    if obstacle:
        raise RelmorError(f"cannot write {path}: {obstacle}")


def _obstacle(target: Path) -> str | None:
    folder = target.resolve().parent
    if target.is_dir():
        return "it is a folder"
    if not folder.is_dir():
        return f"the folder {folder} does not exist"
    if not os.access(folder, os.W_OK | os.X_OK):
        return f"the folder {folder} is read-only"
    if target.exists() and not target.is_file():
        return "it is not a regular file"
    if target.exists() and not os.access(target, os.W_OK):
        return "it is read-only"
    return None


def slug(name: str) -> str:
    """Return a form of `name` that is safe in any file name or command."""
    return re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:60] or "model"
