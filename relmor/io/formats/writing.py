"""Writing a system or its second-order sections, in the same bytes every time."""

from collections.abc import Callable
from typing import Any, BinaryIO

import numpy as np
import scipy.io
import scipy.sparse as sp

from relmor.linalg.arrays import Matrix
from relmor.systems.delayed import Delayed
from relmor.systems.frequency_data import FrequencyData
from relmor.systems.system import System

_MAT_DESCRIPTION = b"MATLAB 5.0 MAT-file, written by relmor".ljust(116)


def write_mat(matrices: dict[str, Matrix], file: BinaryIO) -> None:
    """Write a version 5 MAT-file."""
    scipy.io.savemat(file, matrices)
    file.seek(0)
    file.write(_MAT_DESCRIPTION)  # in place of scipy's, which holds the time and the platform


def write_npz(matrices: dict[str, Matrix], file: BinaryIO) -> None:
    """Write a NumPy archive, a sparse matrix as the four arrays of its CSC form."""
    arrays: dict[str, Any] = {}
    for label, matrix in matrices.items():
        if sp.issparse(matrix):
            arrays[f"{label}_data"] = matrix.data
            for part in ("indices", "indptr", "shape"):
                arrays[f"{label}_{part}"] = np.array(getattr(matrix, part), dtype=np.int64)
        else:
            arrays[label] = matrix
    np.savez(file, **arrays)


WRITERS = {".mat": write_mat, ".npz": write_npz}
SOS_WRITERS: dict[str, Callable[[dict[str, Matrix], BinaryIO], None]] = {
    ".csv": lambda matrices, file: np.savetxt(file, matrices["sos"], "%.16e", delimiter=","),
    ".txt": lambda matrices, file: np.savetxt(file, matrices["sos"], "%.16e"),
    ".npy": lambda matrices, file: np.save(file, matrices["sos"]),
    ".mat": write_mat,
}
HEADER = ".h"  # which holds sections, and serves for either


def matrices_of(model: Delayed | System | FrequencyData) -> dict[str, Matrix]:
    """Return the variables that a file holds for `model`."""
    # The optional matrices come first, so that a file cut short never passes for another model.
    if isinstance(model, Delayed):
        return {"Delay": np.array(model.delays), **matrices_of(model.system)}
    matrices = {"Ts": np.array([[-1.0 if model.dt is True else model.dt]]) if model.dt else None}
    if isinstance(model, FrequencyData):
        frequency = "omega_rad_per_sample" if model.dt is True else "omega"
        if model.coherence is not None:
            matrices["coherence"] = np.moveaxis(model.coherence, 0, -1)
        matrices |= {frequency: model.omega, "H": np.moveaxis(model.values, 0, -1)}
    else:
        matrices |= {label: getattr(model, label) for label in "EDABC"}
    return {label: matrix for label, matrix in matrices.items() if matrix is not None}
