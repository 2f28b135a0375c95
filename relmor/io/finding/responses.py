"""A measured frequency response among the variables of a file, or the columns of a table."""

import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from itertools import chain, product
from typing import Any, TypeAlias

import numpy as np

from relmor.errors import RelmorError
from relmor.io.finding.advice import HOW_TO_NAME, inventory
from relmor.io.finding.quantities import FACTORS, RADIANS_PER_SAMPLE, UNITS, Meaning, meaning_of
from relmor.io.formats.variables import Variable, Variables
from relmor.linalg.arrays import Array, dense
from relmor.systems.frequency_data import FrequencyData

Columns: TypeAlias = list[tuple[Variable, Meaning]]

_KINDS = [("complex",), ("real", "imag"), ("gain", "phase")]
_ROUNDING = 2e-3  # of a gain in dB with two decimals, or of a phase in degrees with one


def as_column_words(columns: Any) -> list[str]:
    """Return the `columns` of `load`, checked and as a list."""
    words = columns.replace(",", " ").split() if isinstance(columns, str) else columns
    if not isinstance(words, Sequence | None):
        raise RelmorError(f"columns must be like 'Hz dB deg', or a list of those; not {columns!r}")
    for word in words or ():
        if word != "-" and not (isinstance(word, str) and meaning_of(word).quantity):
            units = ", ".join(unit for each in UNITS.values() for unit in each)
            raise RelmorError(f"columns can be {units}, re, im, or - to skip one; not {word!r}")
    return list(words or ())


def find_columns(variables: Variables, words: Sequence[str]) -> Columns:
    """Return the parts of a frequency response; nothing if neither names nor `words` show one.

    The user's words add the units to names that show the quantities. Otherwise they go by position.
    """
    arrays = [each for each in variables.values() if each.read]
    named = arrays[0].columns() if len(arrays) == 1 else []
    if not named and len(arrays) > 1:
        arrays = [each for each in arrays if math.prod(each.shape) > 1]
    found = [(each, meaning_of(each.name)) for each in named] or [
        (each, meaning_of(each.name.rpartition(".")[2])) for each in arrays
    ]
    given = [meaning_of(word) for word in words]
    if _having(found, "frequency"):
        found = _with_complex(found)
        is_shown = all(_having(found, each.quantity) and not each.channel for each in given)
        if is_shown and "-" not in words and _having(found, *chain(*_KINDS)):
            units = {each.quantity: each.unit for each in given if each.unit}
            return [(each, of._replace(unit=units.get(of.quantity, of.unit))) for each, of in found]
    if not words:
        return []
    if not named and len(arrays) != 1:
        raise RelmorError(
            "the variables of a frequency response need names like freq with H, re and im, or mag "
            f"and phase; but it holds {inventory(variables)}"
        )
    columns = named or _sliced(arrays[0].matrix, len(words))
    if len(columns) != len(words):
        raise RelmorError(f"it has {len(columns)} columns; name each in --columns, or skip it by -")
    return list(zip(columns, given, strict=True))


def as_response(found: Columns, name: str, dt: float) -> FrequencyData:
    """Return the response in rad/s, at the sample time `dt`."""
    parts = next((kind for kind in _KINDS if all(_having(found, part) for part in kind)), ())
    if not parts or not (frequencies := _having(found, "frequency")):
        names = ", ".join(repr(each.name) for each, _ in found[:12])
        raise RelmorError(
            "a frequency response needs the frequency, and gain with phase or real with imaginary "
            f"part; but it has {names}. If these are meant so, {HOW_TO_NAME}"
        )
    _require_units(_having(found, "frequency", *parts))
    omega = _agreed(frequencies, max(frequencies[0][0].shape)).ravel()
    if frequencies[0][1].unit == RADIANS_PER_SAMPLE:
        omega, dt = omega / (dt or 1), dt or True
    elif dt is True:
        raise RelmorError(f"its sample time is unknown; give --dt, or {RADIANS_PER_SAMPLE} as unit")
    if len({frozenset(of.channel for _, of in _having(found, part)) for part in parts}) > 1:
        raise RelmorError(f"its {' and '.join(parts)} are not given for the same channels")
    first, *second = (_matrix(_having(found, part), omega.size) for part in parts)
    if second and second[0].shape != first.shape:
        raise RelmorError(f"its {' and '.join(parts)} differ in shape")
    values = first * second[0] if "gain" in parts else first + 1j * sum(second)
    data = FrequencyData(omega, values, name=name, dt=dt)
    if columns := _having(found, "coherence"):
        with suppress(RelmorError):
            coherence = _matrix(columns, omega.size)
            return FrequencyData(omega, values, name=name, dt=dt, coherence=coherence)
    return data


def _having(found: Columns, *quantities: str) -> Columns:
    return [(each, meaning) for each, meaning in found if meaning.quantity in quantities]


def _with_complex(found: Columns) -> Columns:
    """Mark the complex arrays as the response, if no name does."""
    if _having(found, "phase", "imag"):
        return found
    lengths = {max(each.shape) for each, _ in _having(found, "frequency")}
    chosen = [each for each, _ in _having(found, "", "gain") if _is_complex(each, lengths)]
    return [(each, of._replace(quantity="complex") if each in chosen else of) for each, of in found]


def _is_complex(variable: Variable, lengths: set[int]) -> bool:
    try:
        return bool(lengths & set(variable.shape)) and np.iscomplexobj(_array(variable))
    except RelmorError:
        return False


def _sliced(matrix: Any, count: int) -> list[Variable]:
    """Return the columns, or the rows if there are `count` of those."""
    lines = dense(matrix if matrix.shape[0] == count != matrix.shape[1] else matrix.T)
    return [Variable(f"column {k}", line.copy) for k, line in enumerate(lines, 1)]


def _require_units(found: Columns) -> None:
    lacking = {of.quantity: each.name for each, of in found if of.quantity in UNITS and not of.unit}
    if lacking:
        names = " and ".join(map(repr, lacking.values()))
        choices = [list(UNITS[quantity]) for quantity in lacking]
        first, last = (" ".join(units[k] for units in choices) for k in (0, -1))
        raise RelmorError(
            f"the unit of {names} is not stated, and is never guessed; add it to the name, or "
            f"give it as in --columns {first}, or --columns {last}"
        )


def _matrix(found: Columns, count: int) -> Array:
    """Return one quantity for all channels, as (frequencies, outputs, inputs)."""
    channels = defaultdict(list)
    for variable, meaning in found:
        channels[meaning.channel].append((variable, meaning))
    entries = {channel: _agreed(columns, count) for channel, columns in channels.items()}
    if len(entries) == 1:
        return entries.popitem()[1]
    pairs = [channel for channel in entries if channel]
    lowest = int(np.min(pairs) > 0)  # they are counted from 1, or from 0
    highest = np.max(pairs, axis=0).clip(max=len(pairs))
    outputs, inputs = (range(lowest, last + 1) for last in highest)
    if entries.keys() != set(product(outputs, inputs)):
        names = ", ".join(repr(each.name) for each, _ in found[:12])
        raise RelmorError(
            f"{names} do not make up a whole matrix of outputs and inputs; choose among the "
            "columns as in --columns Hz - - dB deg"
        )
    return np.block([[entries[output, input_] for input_ in inputs] for output in outputs])


def _agreed(found: Columns, count: int) -> Array:
    """Return what the columns hold. A second one may only repeat the first, in any unit."""
    first, *others = (_converted(*column, count) for column in found)
    for other, (variable, _) in zip(others, found[1:], strict=True):
        if other.shape != first.shape or (abs(other - first) > _ROUNDING * abs(first)).any():
            raise RelmorError(
                f"it has both {found[0][0].name!r} and {variable.name!r}, which differ; number the "
                "outputs and inputs as in H11 and H21, or choose as in --columns Hz - - dB deg"
            )
    return first


def _converted(variable: Variable, meaning: Meaning, count: int) -> Array:
    """Return (frequencies, outputs, inputs): in rad/s, as a linear gain, or as exp(j phase)."""
    values, name = _array(variable), variable.name
    if values.size == count:
        values = values.reshape(count, 1, 1)
    elif values.ndim == 3 and values.shape[2] == count:  # as MATLAB and python-control have it
        values = np.moveaxis(values, 2, 0)
    elif values.ndim != 3 or len(values) != count or meaning.quantity == "frequency":
        raise RelmorError(
            f"{name} is {' x '.join(map(str, values.shape))}, but must be a vector of {count} "
            f"samples, or outputs x inputs x {count}"
        )
    if meaning.quantity == "complex":
        return values
    if values.imag.any():
        raise RelmorError(f"{name!r} is complex, but is named as {meaning.quantity}")
    values = values.real * float(FACTORS.get(meaning.unit, 1))
    if meaning.unit == "linear" and (values < 0).any():
        raise RelmorError(f"{name!r} has negative values, so it is no linear gain; is it in dB?")
    if meaning.quantity == "phase":
        return np.exp(1j * values)
    return 10 ** (values / 20) if meaning.unit == "dB" else values


def _array(variable: Variable) -> Array:
    assert variable.read
    return np.asarray(dense(variable.read())) * 1.0
