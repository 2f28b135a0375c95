"""From a path to its variables. A file's format is told by its contents, not by its name."""

import re
import zipfile
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from relmor.errors import RelmorError
from relmor.io.formats.exports import read_export
from relmor.io.formats.folder import contents, first_bytes, parse_matrix, read_folder
from relmor.io.formats.listings import read_listing
from relmor.io.formats.mat import Mat5, read_mat4
from relmor.io.formats.npz import NPY_SIGNATURE, read_npz
from relmor.io.formats.octave import OCTAVE_VARIABLE, read_octave
from relmor.io.formats.table import Table
from relmor.io.formats.variables import Variable, Variables
from relmor.io.formats.wav import read_wav
from relmor.io.text import decode_text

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


def format_of(path: Path) -> str:
    """Return ``"folder"`` or a key of `_SIGNATURES`."""
    if path.is_dir():
        return "folder"
    start = first_bytes(path)
    return next(form for form, mark in _SIGNATURES.items() if re.match(mark, start, re.DOTALL))


def list_variables(path: Path, form: str, files: ExitStack) -> Variables:
    """Return the variables, which can be read until `files` is closed."""
    if form == "folder":
        return read_folder(path)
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
    data, suffix = contents(path), path.suffix.lower()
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
    if isinstance(content := parse_matrix(data), Table):
        return [content.variable()]
    return [Variable("numbers", lambda: content)]
