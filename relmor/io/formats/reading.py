"""From a path to its variables. A file's format is told by its contents, not by its name."""

import gzip
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from functools import cache, partial
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from relmor.errors import RelmorError
from relmor.io.formats.exports import read_export
from relmor.io.formats.failures import blamed_on
from relmor.io.formats.listings import read_listing
from relmor.io.formats.market import MARKET, parse_market
from relmor.io.formats.mat import Mat5, read_mat4
from relmor.io.formats.npz import NPY_SIGNATURE, read_npy, read_npz
from relmor.io.formats.octave import OCTAVE_VARIABLE, read_octave
from relmor.io.formats.table import TextTable
from relmor.io.formats.variables import Variable, Variables, same_matrix, split_name
from relmor.io.formats.wav import read_wav
from relmor.io.text import decode_text
from relmor.linalg.arrays import Matrix
from relmor.systems.validation import MAX_ENTRIES, MAX_TEXT_BYTES

_SIGNATURES = {
    "npz": rb"PK[\x01-\x07]",
    "wav": rb"(RIFF|RIFX|RF64)....WAVE",
    "mat7.3": rb".{512}\x89HDF\r\n\x1a\n",
    "mat5": rb".{124}(\0\x01IM|\x01\0MI)",
    # Version 4 has none, so this is a plausible first variable in either byte order.
    "mat4": rb"[\0-\x34]\0\0\0.{8}[\0\x01]\0\0\0|\0\0[\x03\x04].{9}\0\0\0[\0\x01]",
    "other": b"",
}
_BINARY_SUFFIXES = (".mat", ".npz", ".wav")
_TOUCHSTONE_SUFFIX = re.compile(r"\.(s\d+p|ts)")
_TOUCHSTONE_OPTIONS = re.compile(rb"(?im)^ *#\s*[kmg]?hz\s+[syzhg]\s+(db|ma|ri)\b")

_SUFFIX = re.compile(r"(\.(mtx|mm|npy|csv|tsv|txt|dat))?(\.gz)?$", re.IGNORECASE)
_LABELLED = re.compile(r"(?i:(.+[-_])?([a-ekm]|c[pv]|ts|dt))|.+\.([A-EKM]|C[pv]|Ts|dt)")
_OTHER_FORMAT = re.compile(r"(?i)^(.+?)\.(?:mat|np[yz]|h5|hdf5|xlsx?|ods|mtx|csv|rb|r[su]a)\b")
_NUMBERS = re.compile(rb"(?im)^\W*matrixmarket|^[-+ \t\"]*\.?\d[-+\d.,;ed \t\"]*\r?$")
# How files begin that are often mistaken for a model
_FOREIGN_FORMATS = {
    (b"<!doctype", b"<html", b"<head", b"<body", b"<?xml"): (
        "it is a web page, not a model; download the raw file again"
    ),
    (b"version https://git-lfs",): "it is a Git LFS pointer; fetch the file with git lfs pull",
    (b"octave-1-",): "it is in Octave's binary format; save it with save -v7",
    (b"\x89hdf",): "it is HDF5 but not a MAT-file; save it as .npz, or in Octave with save -v7",
    (b"\x1f\x8b", b"bzh", b"\xfd7zxz", b"7z\xbc\xaf"): "it is compressed; unpack it first",
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): "it is a pickle, which is never loaded",
}


def format_of(path: Path) -> str:
    """Return ``"folder"`` or a key of `_SIGNATURES`."""
    if path.is_dir():
        return "folder"
    start = _first_bytes(path)
    return next(form for form, mark in _SIGNATURES.items() if re.match(mark, start, re.DOTALL))


def list_variables(path: Path, form: str, files: ExitStack) -> Variables:
    """Return the variables, which can be read until `files` is closed."""
    if form == "folder":
        return _read_folder(path)
    variables = {variable.name: variable for variable in _variables(path, form, files)}
    # `save` states continuous time by leaving out Ts. Its files are known by their order.
    if "".join(variables).removeprefix("Delay") in ("DABC", "EDABC") and variables["A"].shape[0]:
        variables["Ts"] = Variable("Ts", lambda: np.zeros(1))
    return variables


def _variables(path: Path, form: str, files: ExitStack) -> Iterable[Variable]:
    if form == "mat7.3":
        from relmor.io.formats.mat73 import h5py, read_mat73  # HDF5 is slow to import

        return read_mat73(files.enter_context(h5py.File(path, "r", locking=False)))
    if form == "mat5":
        return Mat5(path.read_bytes())
    if form == "mat4":
        return read_mat4(path.read_bytes())
    if form == "npz":
        return read_npz(files.enter_context(zipfile.ZipFile(path)))
    if form == "wav":
        return read_wav(path.read_bytes())
    data = _contents(path)
    suffix = path.suffix.lower()
    if data.startswith(b"MATLAB") and suffix in (".mat", ".gz"):
        raise RelmorError("the file is truncated, or has to be unpacked first")
    if _TOUCHSTONE_SUFFIX.fullmatch(suffix) or _TOUCHSTONE_OPTIONS.search(data[:65536]):
        raise RelmorError(
            "it is a Touchstone file; convert it with scikit-rf, and load frf.npz: import numpy, "
            f"skrf; n = skrf.Network({str(path)!r}); numpy.savez('frf.npz', f_Hz=n.f, S=n.s)"
        )
    try:
        variables = _text_or_array(data)
        if suffix in _BINARY_SUFFIXES:  # it is probably damaged, and should be called that
            _ = [variable.shape for variable in variables]
    except RelmorError as error:
        if data and suffix in _BINARY_SUFFIXES:
            raise RelmorError(f"it is neither a MAT-file nor .npz, .wav or text: {error}") from None
        raise
    return variables


def _text_or_array(data: bytes) -> list[Variable]:
    if not data.startswith(NPY_SIGNATURE):
        if OCTAVE_VARIABLE.search(text := decode_text(data)):
            return list(read_octave(text))
        if variables := read_export(text) or read_listing(text):
            return variables
    if isinstance(content := _parse_matrix(data), TextTable):
        return [content.variable()]
    return [Variable("numbers", lambda: content)]


def _read_folder(folder: Path) -> Variables:
    """List the matrices of a folder, named after their files."""
    paths = sorted(path for path in folder.iterdir() if path.name[0] != "." and not path.is_dir())
    copies = defaultdict(list)
    unreadable = {}
    names: dict[tuple[str, str], str] = {}
    for path in paths:
        if _is_matrix_file(path, name := _SUFFIX.sub("", path.name)):
            copies[names.setdefault(split_name(name), name)].append(path)  # m.A is m_A too
        elif stems := [
            *filter(_LABELLED.fullmatch, (path.stem, Path(path.stem).stem)),
            *_OTHER_FORMAT.findall(path.name),
        ]:  # skipping an E.xlsx would silently change the model
            advice = f"save {path.name} as .csv, .npy or .mtx"
            unreadable[stems[0]] = Variable(path.name, kind=advice)
    if not copies and not any(map(_LABELLED.fullmatch, unreadable)):
        models = [path.name for path in paths if path.suffix.lower() in (".mat", ".npz")]
        advice = f"; to load {models[0]}, name that file" if models else ""
        raise RelmorError(f"the folder has no files named A, B, C, such as A.csv or A.mtx{advice}")
    parsed = cache(_parse_file)

    def matrix(name: str) -> Matrix:
        matrices = []
        for path in copies[name]:
            with blamed_on(path.name):
                content = parsed(path)
                if isinstance(content, TextTable):
                    content = content.matrix(content.mark or common_mark(split_name(name)[0]))
            matrices.append(content)
        if not all(same_matrix(matrices[0], other) for other in matrices[1:]):
            raise RelmorError(" and ".join(p.name for p in copies[name]) + " differ; keep one")
        return matrices[0]

    def common_mark(family: str) -> str | None:
        tables = []
        for name in (name for name in copies if split_name(name)[0] == family):
            with suppress(Exception):  # its own turn comes, if it is needed
                tables += [
                    each for each in map(parsed, copies[name]) if isinstance(each, TextTable)
                ]
        marks = {table.mark for table in tables if table.mark}
        if not marks and any(table.delimiter == ";" for table in tables):
            return ","
        return marks.pop() if len(marks) == 1 else None

    return unreadable | {
        name: Variable(copies[name][0].name, partial(matrix, name)) for name in copies
    }


def _unpacked(path: Path) -> Any:
    return gzip.open(path) if _first_bytes(path).startswith(b"\x1f\x8b") else path.open("rb")


def _first_bytes(path: Path) -> bytes:
    """Return the start of a file, but not of a pipe or device, which might never end."""
    if path.exists() and not path.is_file():
        raise RelmorError("it is not a regular file")
    with path.open("rb") as file:
        return file.read(1024)


def _contents(path: Path) -> bytes:
    """Return the bytes of a text or .npy file, unpacked if it is gzipped."""
    with _unpacked(path) as file:
        limit = 8 * MAX_ENTRIES if file.peek(6).startswith(NPY_SIGNATURE) else MAX_TEXT_BYTES
        file.seek(limit)
        if file.read(1):
            raise RelmorError(f"it is too large; the size limit is {limit:,} bytes")
        file.seek(0)
        data: bytes = file.read()
    start = data[:1024].removeprefix(b"\xef\xbb\xbf").lstrip().lower()
    for marks, reason in _FOREIGN_FORMATS.items():
        if start.startswith(marks):
            raise RelmorError(reason)
    return data


def _parse_matrix(data: bytes, label: str = "", is_market: bool = False) -> Matrix | TextTable:
    """Return the matrix in a file, or a table that may yet need to be told its decimal mark."""
    if data.startswith(NPY_SIGNATURE):
        return read_npy("the array", partial(BytesIO, data), len(data)).matrix
    if MARKET.match(text := decode_text(data)) or is_market:
        return parse_market(text)
    table = TextTable(text, square=label in {*"AEMK"})
    if table.is_empty and label != "D":  # an empty E may be a failed export, not the identity
        raise RelmorError("the file is empty")
    return table


def _parse_file(path: Path) -> Matrix | TextTable:
    label = split_name(_SUFFIX.sub("", path.name))[1].upper()
    return _parse_matrix(_contents(path), label, bool(re.search(r"(?i)\.m(tx|m)\b", path.name)))


def _is_matrix_file(path: Path, name: str) -> bool:
    """Whether its name says so, or else its first lines: notes.txt and model.m are none."""
    if _LABELLED.fullmatch(name) or re.match(r"(?i)\.(mtx|mm|npy|csv|tsv)", path.name[len(name) :]):
        return True
    with suppress(OSError, EOFError, RelmorError), _unpacked(path) as file:
        return bool(_NUMBERS.search(file.read(4096).replace(b"\0", b"")))
    return False
