"""From a path to a system. A file's format is told by its contents, not by its name."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from relmor.errors import RelmorError
from relmor.models.formats.failures import blamed_on, foreign_format
from relmor.models.formats.folder import read_folder
from relmor.models.formats.mat4 import is_mat4, read_mat4
from relmor.models.formats.mat5 import is_mat5, read_mat5
from relmor.models.formats.mat73 import HDF5_SIGNATURE, is_mat73, read_mat73
from relmor.models.formats.npz import read_npz
from relmor.models.formats.table import Table
from relmor.models.formats.variables import Variables, find_system
from relmor.models.system import System
from relmor.text import decode_text


def read_system(
    path: Path, name: str = "", var: Any = None, dt: float | None = None
) -> tuple[System, list[str]]:
    """Return the model in a file or folder, named after it unless `name` is given."""
    # Damaged numbers overflow when cast; they are then refused, so a warning would add nothing.
    with blamed_on(path), np.errstate(all="ignore"):
        if var:
            raise RelmorError("its variables cannot be chosen")
        if path.suffix.lower() in (".csv", ".txt") and path.is_file():
            table = Table(decode_text(path.read_bytes()))
            taps = table.matrix(table.mark)
            return System.from_taps(taps, True if dt is None else dt, name or path.stem), []
        if path.is_dir():
            return find_system(read_folder(path), name or Path(os.path.abspath(path)).name, dt), []
        return find_system(_read_file(path), name or path.stem, dt), []


def _read_file(path: Path) -> Variables:
    if path.exists() and not path.is_file():
        raise RelmorError("it is not a regular file")
    with path.open("rb") as file:
        start = file.read(1024)
        file.seek(0)
        if start.startswith(b"PK"):
            return read_npz(file)
        if is_mat73(start):
            return read_mat73(path)
        if is_mat5(start):
            return read_mat5(file)
        if is_mat4(start):
            return read_mat4(file)
    raise RelmorError(foreign_format(start) or _why_unreadable(start, path.suffix.lower()))


def _why_unreadable(start: bytes, suffix: str) -> str:
    if not start:
        return "the file is empty"
    if start.startswith(b"MATLAB"):
        return "the file is truncated or damaged"
    if start.startswith(HDF5_SIGNATURE):
        return "it is HDF5 but not a MAT-file, so rows cannot be told from columns; save it as .npz"
    if suffix in (".npy", ".mtx", ".csv", ".tsv", ".txt", ".dat"):
        return "such a file holds one matrix; name the folder that has the files A, B and C"
    return "it is neither a MAT-file nor a .npz file"
