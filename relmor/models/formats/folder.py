"""A folder with one file a matrix."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

from relmor.errors import RelmorError
from relmor.models.formats.failures import blamed_on, foreign_format
from relmor.models.formats.limits import MAX_TEXT_BYTES
from relmor.models.formats.market import is_market, parse_market
from relmor.models.formats.npz import read_npy
from relmor.models.formats.table import Table
from relmor.models.formats.variables import Unread, Variables, is_wanted, same_matrix
from relmor.text import decode_text

_MARKET_SUFFIXES = (".mtx", ".mm")
_SUFFIXES = (*_MARKET_SUFFIXES, ".npy", ".csv", ".tsv", ".txt", ".dat", "")
_PREFIXED = re.compile(r"(.+)[._-]([ABCDEMK]|C[pv]|Ts|dt)(\.\w+)?")  # rail.A or rail_A.mtx


def read_folder(folder: Path) -> Variables:
    """Return the matrices of a folder, named after their files."""
    paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    names = _name_files([path for path in paths if not path.is_dir()])
    if not names:
        models = [path.name for path in paths if path.suffix.lower() in (".mat", ".npz")]
        advice = f"; to load {models[0]}, name that file" if models else ""
        raise RelmorError(f"the folder has no files named A, B, C, such as A.csv or A.mtx{advice}")
    contents = {}
    for path, (name, suffix) in names.items():
        if suffix in _SUFFIXES:
            with blamed_on(path.name):
                contents[path] = _read(path, name, suffix)
    mark = _common_mark([content for content in contents.values() if isinstance(content, Table)])
    copies: dict[str, dict[str, Any]] = defaultdict(dict)
    for path, content in contents.items():
        with blamed_on(path.name):
            matrix = content.matrix(content.mark or mark) if isinstance(content, Table) else content
        copies[names[path][0]][path.name] = matrix
    # Skipping an E.xlsx would silently change the model.
    unreadable = {
        name: Unread(f"save {path.name} as .csv, .txt, .npy or .mtx")
        for path, (name, suffix) in names.items()
        if suffix not in _SUFFIXES
    }
    return unreadable | {name: _only(matrices) for name, matrices in copies.items()}


def _name_files(paths: list[Path]) -> dict[Path, tuple[str, str]]:
    """Return the variable and the suffix of each file that can be part of a model."""
    plain, prefixed = {}, {}
    for path in paths:
        stem = path.name.partition(".")[0]
        if is_wanted(stem):
            plain[path] = stem, path.name.removeprefix(stem).lower()
        elif match := _PREFIXED.fullmatch(path.name):
            prefixed[path] = f"{match[1]}.{match[2]}", (match[3] or "").lower()
    return plain if {name.upper() for name, _ in plain.values()} & {"A", "M"} else plain | prefixed


def _read(path: Path, name: str, suffix: str) -> Any:
    size = path.stat().st_size
    if not path.is_file():
        raise RelmorError("it is not a regular file")
    if suffix == ".npy":
        with path.open("rb") as file:
            return read_npy(file, name, size)
    if size > MAX_TEXT_BYTES:
        raise RelmorError(f"it is too large; the size limit for text is {MAX_TEXT_BYTES:,} bytes")
    data = path.read_bytes()
    if reason := foreign_format(data[:1024]):
        raise RelmorError(reason)
    text = decode_text(data)
    if suffix in _MARKET_SUFFIXES or is_market(text):
        return parse_market(text)
    label = name.rpartition(".")[2].upper()
    table = Table(text, square=label in ("A", "E", "M", "K"))
    if table.is_empty and label != "D":  # an empty E may be a failed export, not the identity
        raise RelmorError("the file is empty")
    return table


def _common_mark(tables: list[Table]) -> str | None:
    marks = {table.mark for table in tables if table.mark}
    if not marks and any(table.delimiter == ";" for table in tables):
        return ","
    return marks.pop() if len(marks) == 1 else None


def _only(copies: dict[str, Any]) -> Any:
    first, *others = copies.values()
    if others and not all(same_matrix(first, other) for other in others):
        raise RelmorError(f"{' and '.join(copies)} differ; keep one")
    return first
