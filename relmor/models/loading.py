"""Loading and saving models."""

import math
import numbers
import os
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.io.matlab import MatWriteError

from relmor.errors import RelmorError
from relmor.files import atomic_write, require_writable
from relmor.models import benchmarks
from relmor.models.convert import as_system
from relmor.models.formats.reading import read_system
from relmor.models.formats.writing import WRITERS, matrices_of
from relmor.models.system import System


def load(source: str | os.PathLike[str], *, shift: float = 0.0) -> System:
    """Return a benchmark, or the model in a file or folder.

    Parameters
    ----------
    source
        ``"beam"``, ``"fom"``, ``"bips"``, or the path of a .mat file, a .npz file or a folder with
        one file a matrix. A `Path` is never taken for a benchmark's name.
    shift
        Replaces A by ``A - shift * E``, which moves every pole left. 0.08 is customary for bips.

    Raises
    ------
    RelmorError
        If the source is missing, damaged, ambiguous or too large, or does not hold a real
        continuous-time model.

    Examples
    --------
    >>> load("fom")
    System('fom', 1006 states, 1 input, 1 output, sparse)
    """
    if not isinstance(shift, numbers.Real) or not math.isfinite(shift):
        raise RelmorError(f"the shift must be a finite real number, not {shift!r}")
    if isinstance(source, str) and source in benchmarks.NAMES:
        system = benchmarks.build(source)
    elif isinstance(source, str) and source.isidentifier() and not os.path.lexists(source):
        names = ", ".join(benchmarks.NAMES)
        raise RelmorError(f"{source}: no such file or folder, and the benchmarks are {names}")
    else:
        system = read_system(_as_path(source))
    return _shifted(system, shift) if shift else system


def save(model: Any, path: str | os.PathLike[str]) -> None:
    """Write A, B, C, D, and E if there is one, to a .mat or .npz file.

    The same model always gives the same bytes, and a failure leaves an existing file whole.

    Parameters
    ----------
    model
        A `System`, a python-control, scipy.signal or pyMOR system, or a tuple of matrices.

    Raises
    ------
    RelmorError
        If the suffix is neither .mat nor .npz, or the file cannot be written.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     save(([[-1]], [[1]], [[2]]), f"{folder}/lag.mat")
    ...     load(f"{folder}/lag.mat")
    System('lag', 1 state, 1 input, 1 output, dense)
    """
    check_writable(path)
    system, target = as_system(model), _as_path(path)
    try:
        with atomic_write(target) as file:
            WRITERS[target.suffix.lower()](matrices_of(system), file)
    except OSError as error:
        raise RelmorError(f"cannot write {target}: {error.strerror or error}") from error
    except (MatWriteError, OverflowError) as error:
        raise RelmorError(f"cannot write {target}: too large for .mat; use .npz") from error


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise now what `save` would raise for `path` after a long computation.

    Raises
    ------
    RelmorError
        If the suffix is neither .mat nor .npz, the path is a folder, or its folder is missing or
        read-only.

    Examples
    --------
    >>> check_writable("rom.txt")
    Traceback (most recent call last):
    relmor.errors.RelmorError: cannot write rom.txt: the name must end in .mat or .npz
    """
    target = _as_path(path)
    require_writable(target)
    if target.suffix.lower() not in WRITERS:
        raise RelmorError(f"cannot write {target}: the name must end in .mat or .npz")


def _as_path(value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise RelmorError(f"expected a file name, not {type(value).__name__}")
    text = os.fsdecode(value)
    if not text or "\0" in text:
        raise RelmorError(f"{text!r} is not a file name")
    return Path(os.path.expanduser(text))


def _shifted(system: System, shift: float) -> System:
    E = system.E
    if E is None:
        E = sp.eye_array(system.size) if system.is_sparse else np.eye(system.size)
    A = system.A - float(shift) * E
    return System(A, system.B, system.C, system.D, system.E, name=system.name)
