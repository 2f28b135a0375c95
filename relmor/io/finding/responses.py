"""A measured frequency response among the variables of a file, or the columns of a table."""

import math
import shlex
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import chain, filterfalse, product
from typing import Any, TypeAlias

import numpy as np

from relmor.errors import RelmorError
from relmor.io.finding.advice import inventory
from relmor.io.formats.names import RADIANS_PER_SAMPLE, SIGNAL, UNITS, Meaning, meaning_of
from relmor.io.formats.variables import Variable, Variables
from relmor.linalg.arrays import Array, dense
from relmor.systems.frequency_data import FrequencyData

Columns: TypeAlias = dict[Variable, Meaning]

_KINDS = [("complex",), ("real", "imag"), ("gain", "phase")]
_ROUNDING = 2e-3  # of a gain in dB with two decimals, or of a phase in degrees with one


class _UnclearError(RelmorError):
    """The names leave open which columns to read, and `--columns` can say it."""


def as_column_words(columns: Any) -> list[str]:
    """Return the `columns` of `load`, checked and as a list."""
    words = columns.replace(",", " ").split() if isinstance(columns, str) else columns
    if not isinstance(words, Sequence | None):
        raise RelmorError(f"columns must be like 'Hz dB deg', or a list of those; not {columns!r}")
    for word in words or ():
        meaning = meaning_of(str(word))
        if word != "-" and (meaning.doubt or not meaning.quantity):
            raise RelmorError(
                "columns can be Hz, kHz and the like, rad/s, rad/sample, dB, linear, deg, rad, re, "
                f"im, complex, coherence, or - to skip one; not {word!r}"
            )
    return list(words or ())


def find_columns(variables: Variables, words: Sequence[str]) -> Columns:
    """Return what each column or array holds; nothing if neither names nor `words` show a response.

    The user's words add the units to names that show the quantities. Otherwise they go by position.
    """
    arrays = [each for each in variables.values() if each.read]
    named = arrays[0].columns() if len(arrays) == 1 else []
    if not named and len(arrays) > 1:
        arrays = [each for each in arrays if math.prod(each.shape) > 1]
    found = {each: meaning_of(each.name) for each in named} or {
        each: meaning_of(each.name.rpartition(".")[2]) for each in arrays
    }
    found = _with_complex(found)
    shown = {of.quantity for of in found.values()}
    is_response = "frequency" in shown and shown & {*chain(*_KINDS)}
    if not words:
        return found if is_response else {}
    given = [meaning_of(word) for word in words]
    is_shown = all(of.quantity and _having(found, of.quantity) and not of.channel for of in given)
    if is_response and is_shown:
        for told in given:
            # Where several columns have the quantity, their labels still tell them apart.
            columns = _having(found, told.quantity)
            found |= {each: _as_told(of, told, len(columns) > 1) for each, of in columns.items()}
        return found
    if not named and len(arrays) == 1:
        found = dict.fromkeys(_sliced(arrays[0].matrix, len(words)), meaning_of(""))
    if len(found) != len(words):
        raise RelmorError(
            f"it has {len(found)} columns ({inventory({each.name: each for each in found})}); "
            "name each in --columns, or skip it by -"
        )
    return {each: _as_told(of, told) for (each, of), told in zip(found.items(), given, strict=True)}


def as_response(found: Columns, name: str, dt: float) -> tuple[FrequencyData, list[str]]:
    """Return the response in rad/s at the sample time `dt`, and what the user should be told."""
    kinds = [kind for kind in _KINDS if all(_having(found, part) for part in kind)]
    if not kinds or not _having(found, "frequency"):
        raise RelmorError(_on_missing(found))
    kind = next((kind for kind in kinds if _traces(found, kind)), kinds[0])
    frequencies = _having(found, "frequency")
    frequencies = {each: of for each, of in frequencies.items() if not of.label} or frequencies
    chosen = frequencies | (_traces(found, kind) or _having(found, *kind))
    try:
        omega, values = _samples(chosen, kind)
    except _UnclearError as error:
        flags = " or ".join(_flags(found, chosen, kind))
        raise RelmorError(f"{error}; say what the columns hold, as in {flags}") from None
    if next(iter(frequencies.values())).unit.endswith(RADIANS_PER_SAMPLE):
        omega = omega / (dt or 1)
        dt = dt or True
    elif dt is True:
        raise RelmorError(f"its sample time is unknown; give --dt, or {RADIANS_PER_SAMPLE} as unit")
    data = FrequencyData(omega, values, name=name, dt=dt)
    if not (columns := _having(found, "coherence")):
        return data, []
    try:
        coherence = _matrix(columns, omega.size)
        return FrequencyData(omega, values, name=name, dt=dt, coherence=coherence), []
    except RelmorError as error:
        return data, [f"it was read without its coherence, since {error}"]


def _having(found: Columns, *quantities: str) -> Columns:
    return {each: of for each, of in found.items() if of.quantity in quantities and not of.doubt}


def _names(found: Columns) -> str:
    return ", ".join(repr(each.name) for each in list(found)[:12])


def _as_told(named: Meaning, told: Meaning, keeps_label: bool = False) -> Meaning:
    """Return the meaning that the user gives a column. A minus in either name counts once."""
    if named.quantity != told.quantity:
        return told
    unit = told if told.unit else named
    factor = math.copysign(unit.factor, min(named.factor, told.factor))
    return (named if keeps_label else told)._replace(unit=unit.unit, factor=factor)


def _with_complex(found: Columns) -> Columns:
    """Mark the complex arrays as the response, if no name does."""
    if _having(found, "phase", "imag"):
        return found
    lengths = {max(each.shape) for each in _having(found, "frequency")}
    return found | {
        each: of._replace(quantity="complex")
        for each, of in found.items()
        if of.quantity in ("", "gain") and _is_complex(each, lengths)
    }


def _is_complex(variable: Variable, lengths: set[int]) -> bool:
    try:
        return bool(lengths and lengths & set(variable.shape)) and np.iscomplexobj(_array(variable))
    except RelmorError:
        return False


def _sliced(matrix: Any, count: int) -> list[Variable]:
    """Return the columns, or the rows if there are `count` of those."""
    lines = dense(matrix if matrix.shape[0] == count != matrix.shape[1] else matrix.T)
    return [Variable(f"column {k}", line.copy) for k, line in enumerate(lines, 1)]


def _on_missing(found: Columns) -> str:
    shown = {of.quantity for of in found.values()}
    kind = _KINDS[2] if shown & {*_KINDS[2]} else _KINDS[1]
    missing = [part for part in ("frequency", *kind) if not _having(found, part)]
    reasons = "".join(
        f"; {each.name!r} is something else, by its {of.doubt!r}"
        for each, of in found.items()
        if of.doubt and of.quantity in (*missing, "complex")
    )
    return (
        f"it has no {' and no '.join(missing)} among {_names(found)}{reasons}; a frequency "
        "response needs gain with phase, or real with imaginary part"
    )


def _traces(found: Columns, kind: tuple[str, ...]) -> Columns:
    """Return the columns of each signal that has all the parts, under the very same label."""
    labels = [{of.label for of in _having(found, part).values()} for part in kind]
    whole = set.intersection(*labels)
    return {each: of for each, of in _having(found, *kind).items() if of.label in whole}


def _samples(chosen: Columns, kind: tuple[str, ...]) -> tuple[Array, Array]:
    """Return the frequencies and the response, if the names leave no doubt of them."""
    if lacking := {each: of for each, of in chosen.items() if of.quantity in UNITS and not of.unit}:
        raise _UnclearError(f"the unit of {_names(lacking)} is not stated, and is never guessed")
    frequencies = _having(chosen, "frequency")
    parts = [_having(chosen, part) for part in kind]
    signals = {word for part in parts for of in part.values() for word in of.label}
    for each, of in frequencies.items():
        _require_understood(of.label - signals, each)
    if not _traces(chosen, kind):
        for (one, of), (other, its) in product(parts[0].items(), parts[1].items()):
            _require_understood(filterfalse(SIGNAL.fullmatch, of.label - its.label), one)
            _require_understood(filterfalse(SIGNAL.fullmatch, its.label - of.label), other)
            if of.label - its.label and its.label - of.label:
                raise _UnclearError(f"{one.name!r} and {other.name!r} may be of different signals")
    if len({frozenset(of.channel for of in part.values()) for part in parts}) > 1:
        raise _UnclearError(f"its {' and '.join(kind)} are not given for the same channels")
    omega = _agreed(frequencies, max(next(iter(frequencies)).shape)).ravel()
    first, *second = (_matrix(part, omega.size) for part in parts)
    if second and second[0].shape != first.shape:
        raise RelmorError(f"its {' and '.join(kind)} differ in shape")
    return omega, first * second[0] if "gain" in kind else first + 1j * sum(second)


def _require_understood(unknown: Iterable[str], variable: Variable) -> None:
    if word := min(unknown, default=""):
        raise _UnclearError(f"{word!r} in {variable.name!r} is not understood")


def _flags(found: Columns, chosen: Columns, kind: tuple[str, ...]) -> list[str]:
    """Return `--columns` for this very file: for one signal, unless only units are lacking."""
    last = min(reversed(_having(chosen, kind[-1]).values()), key=lambda of: len(of.label))
    picked = [next(iter(_having(chosen, "frequency"))), *_having(found, "coherence")][:2]
    for part in (_having(chosen, part) for part in kind):
        alike = [
            each
            for each, of in part.items()
            if (of.channel, of.label) == (last.channel, last.label)
        ]
        picked.append((alike or [*part])[-1])
    flags = []
    for guess in (0, -1):
        told = {each: _with_unit(each, of, guess) for each, of in found.items()}
        words = list(dict.fromkeys(told[each].unit for each in chosen if told[each] != found[each]))
        try:
            _samples({each: told[each] for each in chosen}, kind)
        except RelmorError:
            words = [of.unit or of.quantity if each in picked else "-" for each, of in told.items()]
        flags.append(f"--columns {shlex.join(words)}")
    return list(dict.fromkeys(flags))


def _with_unit(variable: Variable, of: Meaning, guess: int) -> Meaning:
    """Return the meaning with the first or the last unit that it could have, if it has none."""
    if of.unit or of.quantity not in ("frequency", "gain", "phase"):
        return of
    is_decibels = of.quantity == "gain" and not of.doubt and (_array(variable).real < 0).any()
    return _as_told(of, meaning_of([*UNITS[of.quantity]][0 if is_decibels else guess]), True)


def _matrix(found: Columns, count: int) -> Array:
    """Return one quantity for all channels, as (frequencies, outputs, inputs)."""
    channels: dict[Any, Columns] = defaultdict(dict)
    for variable, meaning in found.items():
        channels[meaning.channel][variable] = meaning
    entries = {channel: _agreed(columns, count) for channel, columns in channels.items()}
    if len(entries) == 1:
        return entries.popitem()[1]
    pairs = [channel for channel in entries if channel]
    lowest = int(np.min(pairs) > 0)  # they are counted from 1, or from 0
    highest = np.max(pairs, axis=0).clip(max=len(pairs))
    outputs, inputs = (range(lowest, last + 1) for last in highest)
    if entries.keys() != set(product(outputs, inputs)):
        raise _UnclearError(f"{_names(found)} do not make up a whole matrix of outputs and inputs")
    return np.block([[entries[output, input_] for input_ in inputs] for output in outputs])


def _agreed(found: Columns, count: int) -> Array:
    """Return what the columns hold. A second one may only repeat the first, in any unit."""
    first, *others = (_converted(*column, count) for column in found.items())
    for other in others:
        if other.shape != first.shape or (abs(other - first) > _ROUNDING * abs(first)).any():
            raise _UnclearError(f"{_names(found)} differ, and are not numbered as H11 and H21 are")
    return first


def _converted(variable: Variable, meaning: Meaning, count: int) -> Array:
    """Return (frequencies, outputs, inputs): in rad/s, as a linear gain, or as exp(j phase)."""
    values = _array(variable) * meaning.factor
    name = variable.name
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
    values = values.real
    if meaning.unit == "linear" and (values < 0).any():
        raise RelmorError(f"{name!r} has negative values, so it is no linear gain; is it in dB?")
    if meaning.quantity == "phase":
        return np.exp(1j * values)
    return 10 ** (values / 20) if meaning.unit == "dB" else values


def _array(variable: Variable) -> Array:
    assert variable.read
    return np.asarray(dense(variable.read())) * 1.0
