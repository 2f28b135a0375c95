"""Writing a system as .mat or .npz, in the same bytes every time."""

import zipfile
from collections.abc import Callable
from typing import BinaryIO

import numpy as np
import scipy.io
import scipy.sparse as sp

from relmor.linalg.arrays import Array, Matrix
from relmor.models.system import System

_MAT_DESCRIPTION = b"MATLAB 5.0 MAT-file, written by relmor".ljust(116)


def write_mat(matrices: dict[str, Matrix], file: BinaryIO) -> None:
    """Write a version 5 MAT-file."""
    scipy.io.savemat(file, matrices)
    file.seek(0)
    file.write(_MAT_DESCRIPTION)  # in place of scipy's, which holds the time and the platform


def write_npz(matrices: dict[str, Matrix], file: BinaryIO) -> None:
    """Write a NumPy archive, a sparse matrix as the four arrays of its CSC form."""
    with zipfile.ZipFile(file, "w") as archive:
        for label, matrix in matrices.items():
            for name, array in _arrays(label, matrix).items():
                entry = zipfile.ZipInfo(f"{name}.npy")  # dated 1980, not now
                with archive.open(entry, "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, array, allow_pickle=False)


WRITERS = {".mat": write_mat, ".npz": write_npz}
SOS_WRITERS: dict[str, Callable[..., None]] = {
    ".csv": lambda file, sos: np.savetxt(file, sos, "%.16e", delimiter=","),
    ".txt": lambda file, sos: np.savetxt(file, sos, "%.16e"),
    ".npy": lambda file, sos: np.save(file, sos),
    ".mat": lambda file, sos: write_mat({"sos": sos}, file),
}


def matrices_of(system: System) -> dict[str, Matrix]:
    """Return the variables that a file holds for `system`."""
    Ts = np.array([[-1.0 if system.dt is True else system.dt]]) if system.dt else None
    # The optional matrices come first, so that a file cut short never passes for another model.
    matrices = {"Ts": Ts} | {label: getattr(system, label) for label in "EDABC"}
    return {label: matrix for label, matrix in matrices.items() if matrix is not None}


def _arrays(label: str, matrix: Matrix) -> dict[str, Array]:
    if not sp.issparse(matrix):
        return {label: matrix}
    return {
        f"{label}_data": matrix.data,
        f"{label}_indices": matrix.indices.astype(np.int64),
        f"{label}_indptr": matrix.indptr.astype(np.int64),
        f"{label}_shape": np.array(matrix.shape, dtype=np.int64),
    }
