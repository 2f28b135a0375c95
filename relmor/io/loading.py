"""Loading and saving models."""

import math
import numbers
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy.sparse as sp
from scipy.io.matlab import MatWriteError

from relmor.errors import AccuracyWarning, RelmorError, one_of, positive_number, warn, whole_number
from relmor.files import atomic_write, require_writable
from relmor.io import benchmarks
from relmor.io.finding.choices import as_choices
from relmor.io.finding.entry import read_model
from relmor.io.finding.responses import as_column_words
from relmor.io.formats.failures import blamed_on
from relmor.io.formats.writing import HEADER, SOS_WRITERS, WRITERS, matrices_of
from relmor.systems.convert import as_system
from relmor.systems.delayed import Delayed, with_its_delay
from relmor.systems.frequency_data import FrequencyData
from relmor.systems.system import RationalPart, System

_PRECISIONS = {"single": np.float32, "double": np.float64}


def load(
    source: str | os.PathLike[str],
    *,
    shift: float = 0.0,
    var: Mapping[str, str | None] | None = None,
    inputs: int | Sequence[int] | None = None,
    outputs: int | Sequence[int] | None = None,
    dt: float | None = None,
    columns: str | Sequence[str] | None = None,
) -> Any:
    """Return a benchmark, or the model, FIR filter or frequency response in a file or folder.

    The result is a `System`, or for a frequency response python-control's `FrequencyResponseData`.
    A `UserWarning` mentions what was left unused but may belong to the model.

    Parameters
    ----------
    source
        ``"beam"``, ``"fom"``, ``"bips"``, or the path of a file or of a folder with one file a
        matrix. A `Path` is never taken for a benchmark's name.
    shift
        Replaces A by ``A - shift * E``, which moves every pole left. 0.08 is customary for bips.
    var
        The variable to use for each matrix, such as ``{"B": "B2", "C": "B.T", "E": None}``.
        ``B.T`` or ``B'`` is the transpose, and None or ``""`` leaves a matrix out.
    inputs, outputs
        The channels to keep, counted from 1.
    dt
        The sample time in seconds, True if it is unknown, or 0 for continuous time. It replaces
        what the file says; the matrices are not converted.
    columns
        What the columns of a frequency response hold, if their names do not say: ``"Hz dB deg"``,
        ``"rad/s re im"`` or ``"kHz linear rad"``, with ``-`` for a column to skip.

    Raises
    ------
    RelmorError
        If the source is missing, damaged, ambiguous or too large, if it does not hold a real
        model, or if an option does not fit it.

    Examples
    --------
    >>> load("fom")
    System('fom', 1006 states, 1 input, 1 output, sparse)
    """
    if not isinstance(shift, numbers.Real) or not math.isfinite(shift):
        raise RelmorError(f"the shift must be a finite real number, not {shift!r}")
    if dt is not None and dt is not True:
        dt = 0.0 if isinstance(dt, numbers.Real) and not dt else positive_number("dt", dt)
    notes: list[str] = []
    if isinstance(source, str) and source in benchmarks.NAMES:
        if var or dt or columns:
            raise RelmorError(f"{source}: columns, var and dt describe a file, not a benchmark")
        system: Any = benchmarks.build(source)
    elif isinstance(source, str) and source.isidentifier() and not os.path.lexists(source):
        names = ", ".join(benchmarks.NAMES)
        raise RelmorError(f"{source}: no such file or folder, and the benchmarks are {names}")
    else:
        words = as_column_words(columns)
        system, notes = read_model(_as_path(source), choices=as_choices(var), dt=dt, columns=words)
    with blamed_on(os.fsdecode(source)):
        if inputs is not None or outputs is not None:
            system = system.select(
                _from_zero("input", inputs, system.inputs),
                _from_zero("output", outputs, system.outputs),
            )
        if shift:
            system = _shifted(system, shift)
    for note in notes:
        warn(note, UserWarning)
    return system.to_control() if isinstance(system, FrequencyData) else system


def load_controller(path: str, dt: float | None = None) -> Any:
    """Do what `load` does, but never take a controller saved as continuous for a sampled one."""
    if not dt:
        return load(path, dt=dt)
    system, notes = read_model(_as_path(path), dt=positive_number("dt", dt), is_controller=True)
    for note in notes:
        warn(note, UserWarning)
    return system


def save(model: Any, path: str | os.PathLike[str], *, precision: str | None = None) -> None:
    """Write a model to a .mat or .npz file, or a sampled one to a .h file as code in C.

    The matrices are A, B, C, D, and E, the sample time Ts and the Delay if there are any. A
    frequency response is saved as omega and H. A C header has a step function, one that clips
    without winding up, and biquads. An `AccuracyWarning` says if rounding would spoil either form.

    The same model always gives the same bytes, and a failure leaves an existing file whole.

    Parameters
    ----------
    model
        A `System`, a python-control, scipy.signal or pyMOR system, a tuple of matrices, or
        python-control's `FrequencyResponseData`. A result of `reduce` is saved with the delay that
        was taken out, and a design as its controller.
    precision
        For a C header, ``"single"`` (the default) or ``"double"``. Other files are always double.

    Raises
    ------
    RelmorError
        If the file has another suffix or cannot be written, or if the model for a C header is
        continuous-time.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     save(([[-1]], [[1]], [[2]]), f"{folder}/lag.mat")
    ...     load(f"{folder}/lag.mat")
    System('lag', 1 state, 1 input, 1 output, dense)
    """
    check_writable(path, WRITERS, precision)
    target = _as_path(path)
    if target.suffix.lower() == HEADER:
        return _save_header(model, target, precision)
    _write(target, partial(WRITERS[target.suffix.lower()], matrices_of(_saved(model))))


def save_sos(model: Any, path: str | os.PathLike[str], *, precision: str | None = None) -> None:
    """Write a filter's second-order sections to a .csv, .txt, .npy, .mat or .h file.

    Each row is ``b0 b1 b2 a0 a1 a2`` in full precision, as `scipy.signal.sosfilt` takes it. A .mat
    file holds them as ``sos``, beside ``Ts``, and a .h file is the C header that `save` writes. A
    failure leaves an existing file whole.

    Raises
    ------
    RelmorError
        If the file has another suffix or cannot be written, or if `System.to_sos` refuses.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     save_sos(System(0.5, 1, 1, dt=True), f"{folder}/lag.npy")
    ...     np.load(f"{folder}/lag.npy").shape
    (1, 6)
    """
    check_writable(path, SOS_WRITERS, precision)
    target = _as_path(path)
    if target.suffix.lower() == HEADER:
        return _save_header(model, target, precision)
    model = _saved(model)
    variables = {"sos": _rational_part(model).to_sos()}
    variables |= {key: value for key, value in matrices_of(model).items() if key in ("Ts", "Delay")}
    _write(target, partial(SOS_WRITERS[target.suffix.lower()], variables))


def check_writable(
    path: str | os.PathLike[str], suffixes: Collection[str] = WRITERS, precision: str | None = None
) -> None:
    """Raise now what `save` would raise for `path` after a long computation.

    For `save_sos`, give `SOS_WRITERS` as the `suffixes`.

    Raises
    ------
    RelmorError
        If the path has another suffix or is a folder, or its folder is missing or read-only.

    Examples
    --------
    >>> check_writable("rom.txt")
    Traceback (most recent call last):
    relmor.errors.RelmorError: cannot write rom.txt: the name must end in .mat or .npz or .h
    """
    target = _as_path(path)
    require_writable(target)
    if target.suffix.lower() not in (suffixes := [*suffixes, HEADER]):
        raise RelmorError(f"cannot write {target}: the name must end in {' or '.join(suffixes)}")
    if precision is not None:
        one_of("precision", precision, _PRECISIONS)
    if precision == "single" and target.suffix.lower() != HEADER:
        raise RelmorError(f"cannot write {target}: only a C header can have single precision")


def _rational_part(model: Any) -> System:
    return model.system if isinstance(model, Delayed) else as_system(model)


def _saved(model: Any) -> Any:
    """Return what stands for a design, a reduction or a model in a file."""
    return with_its_delay(getattr(model, "controller", model))


def _save_header(given: Any, target: Path, precision: str | None) -> None:
    from relmor.io.formats.c_header import c_header  # slow to import

    model = _saved(given)
    delays = getattr(model, "delays", np.zeros(1))
    real = _PRECISIONS[precision or "single"]
    gains = getattr(given, "gains", None)
    text, doubts = c_header(_rational_part(model), target.stem, real, delays, gains)
    _write(target, lambda file: file.write(text.encode()))
    if doubts:
        warn(f"{target}: {'. Also, '.join(doubts)}", AccuracyWarning)


def _write(target: Path, write: Callable[[BinaryIO], object]) -> None:
    try:
        with atomic_write(target) as file:
            write(file)
    except OSError as error:
        raise RelmorError(f"cannot write {target}: {error.strerror or error}") from error
    except (MatWriteError, OverflowError) as error:
        raise RelmorError(f"cannot write {target}: too large for .mat; use .npz") from error


def _as_path(value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise RelmorError(f"expected a file name, not {type(value).__name__}")
    text = os.fsdecode(value)
    if not text or "\0" in text:
        raise RelmorError(f"{text!r} is not a file name")
    return Path(os.path.expanduser(text))


def _from_zero(noun: str, chosen: Any, count: int) -> list[int] | None:
    """Turn channels counted from 1 into indices."""
    if chosen is None:
        return None
    channels = [whole_number(f"an {noun}", each, 1) for each in np.array(chosen, object).flat]
    if not channels or len(set(channels)) < len(channels):
        raise RelmorError(f"{noun}s must name at least one {noun}, and none twice")
    if max(channels) > count:
        raise RelmorError(f"there is no {noun} {max(channels)}; the model has {count}")
    return [channel - 1 for channel in channels]


def _shifted(system: System | FrequencyData, shift: float) -> System:
    if isinstance(system, FrequencyData):
        raise RelmorError("it holds a frequency response, which has no poles to shift")
    if system.dt:
        raise RelmorError("the model is discrete-time, and a shift is for continuous time only")
    E = system.E
    if E is None:
        E = sp.eye_array(system.size) if system.is_sparse else np.eye(system.size)
    A = system.A - float(shift) * E
    shifted = System(A, system.B, system.C, system.D, system.E, name=system.name)
    return RationalPart(shifted, system.delays) if isinstance(system, RationalPart) else shifted
