"""MAT-files of version 7.3, which are HDF5.

The HDF5 library can crash or loop on a damaged file, so it runs in a process of its own, which
hands the matrices back as a .npz file and everything else as JSON.
"""

import json
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from relmor.errors import RelmorError
from relmor.linalg.arrays import Array, Matrix
from relmor.models.formats.limits import check_size
from relmor.models.formats.npz import read_npz
from relmor.models.formats.sparse import checked_csc
from relmor.models.formats.variables import MAX_STRUCT_DEPTH, Unread, Variables, is_wanted
from relmor.models.formats.writing import write_npz

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"

_PATIENCE_SECONDS = 60  # and another second for each megabyte
_NUMERIC = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def is_mat73(start: bytes) -> bool:
    """Whether a file begins with MATLAB's 512-byte header followed by HDF5."""
    return start[512:].startswith(HDF5_SIGNATURE)


def read_mat73(path: Path) -> Variables:
    """Return the variables, with the fields of structs among them."""
    with TemporaryDirectory() as folder:
        archive, report = Path(folder, "matrices.npz"), Path(folder, "report.json")
        program = f"import sys, {__name__} as reader; reader._export(*sys.argv[1:])"
        try:
            subprocess.run(
                [sys.executable, "-P", "-c", program, path, archive, report],
                env={**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=_PATIENCE_SECONDS + path.stat().st_size / 1e6,
                check=True,
            )
        except (subprocess.CalledProcessError, subprocess.TimeoutExpired) as error:
            if getattr(error, "returncode", None) == 1 and error.stderr:  # Python's, not a crash
                reason = error.stderr.decode(errors="replace").strip().rpartition("\n")[2]
                raise RelmorError(f"the reader of version 7.3 failed: {reason}") from error
            raise RelmorError("the file is damaged: the HDF5 library crashed or hung") from error
        outcome = json.loads(report.read_bytes())
        if "error" in outcome:
            raise RelmorError(outcome["error"])
        with archive.open("rb") as file:
            return {name: Unread(kind) for name, kind in outcome["unread"]} | read_npz(file)


def _export(path: str, archive: str, report: str) -> None:
    import h5py

    outcome: dict[str, Any]
    try:
        with h5py.File(path, "r", locking=False) as source:
            variables = _members(source, "")
    except RelmorError as error:
        outcome = {"error": str(error)}
    except MemoryError:
        outcome = {"error": "there is not enough memory to read it"}
    except Exception as error:  # h5py turns HDF5's errors into exceptions of many types
        outcome = {"error": f"the file is truncated or damaged ({error})"}
    else:
        unread = [name for name, value in variables.items() if isinstance(value, Unread)]
        outcome = {"unread": [(name, variables.pop(name).kind) for name in unread]}
        try:
            with open(archive, "wb") as file:
                write_npz(variables, file)
        except OSError as error:
            Path(archive).unlink(missing_ok=True)  # makes room for the report
            outcome = {"error": f"cannot write a temporary copy: {error.strerror}"}
    Path(report).write_text(json.dumps(outcome))


def _members(group: Any, prefix: str) -> Variables:
    variables: Variables = {}
    for key in group:
        if key.startswith("#"):  # MATLAB's own bookkeeping
            continue
        node, name = _child(group, key), prefix + key
        kind = node.attrs.get("MATLAB_class", "double" if _is_matrix(node) else "struct")
        kind = kind.decode() if isinstance(kind, bytes) else str(kind)
        if kind == "struct" and not _is_matrix(node) and name.count(".") < MAX_STRUCT_DEPTH:
            variables.update(_members(node, f"{name}."))
        elif kind in _NUMERIC and is_wanted(name):
            variables[name] = _matrix(node, name)
        else:
            variables[name] = Unread(kind)
    return variables


def _child(group: Any, key: str) -> Any:
    import h5py

    if not isinstance(group.get(key, getlink=True), h5py.ExternalLink):
        node = group[key]
        if not (isinstance(node, h5py.Dataset) and (node.external or node.is_virtual)):
            return node
    raise RelmorError(f"{key} refers to another file, which is not followed")


def _is_matrix(node: Any) -> bool:
    return hasattr(node, "dtype") or "MATLAB_sparse" in node.attrs


def _matrix(node: Any, name: str) -> Matrix:
    if "MATLAB_sparse" in node.attrs:
        parts = {key: _child(node, key) for key in ("data", "ir", "jc") if key in node}
        shape = int(np.ravel(node.attrs["MATLAB_sparse"])[0]), parts["jc"].size - 1
        check_size(name, shape, max(part.size for part in parts.values()))
        arrays = {key: _values(part, name).ravel() for key, part in parts.items()}
        nothing = np.zeros(0, dtype=int)  # a zero matrix stores neither entries nor rows
        data, rows = arrays.get("data", nothing), arrays.get("ir", nothing)
        return checked_csc(name, data, rows, arrays["jc"], shape)
    if node.attrs.get("MATLAB_empty"):
        return np.zeros((0, 0))
    check_size(name, node.shape[::-1])
    return _values(node, name).T  # MATLAB stores columns where HDF5 sees rows


def _values(dataset: Any, name: str) -> Array:
    if dataset.dtype.names == ("real", "imag"):
        return np.asarray(dataset["real"] + 1j * dataset["imag"])
    if dataset.dtype.kind not in "biufc":
        raise RelmorError(f"{name} is not a matrix of numbers")
    if dataset.size and not dataset.id.get_storage_size():  # HDF5 would make up zeros
        raise RelmorError(f"{name} is damaged: its entries were never written")
    return np.asarray(dataset[()])
