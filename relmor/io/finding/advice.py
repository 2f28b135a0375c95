"""What to tell the user about the variables of a file, with flags that can be pasted."""

import shlex
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress

import numpy as np

from relmor.errors import RelmorError
from relmor.io.finding.scope import Scope
from relmor.io.formats.names import meaning_of
from relmor.io.formats.variables import Variable, Variables, split_name
from relmor.linalg.arrays import Array, dense
from relmor.systems.system import System

# MATLAB's classes of models and of responses, and the lines that export each.
_SAVE = "Ts = {0}.Ts; save('model.mat','A','B','C','D','E','Ts')"
EXPORTS = dict.fromkeys(("ss", "tf", "zpk", "idss", "idtf"), "[A,B,C,D,E] = dssdata({0}); " + _SAVE)
EXPORTS |= dict.fromkeys(("sparss", "mechss"), "[A,B,C,D,E] = sparssdata({0}); " + _SAVE)
_OF_DATA = dict.fromkeys(
    ("frd", "idfrd"),
    "[H,freq] = frdata({0}); save('frf.mat','H','freq'), and give its unit, as in --columns rad/s",
)
SOS_NAMES = {"sos", "SOS"}
_AS_TRANSFER_FUNCTION = (
    "; give a transfer function to relmor.save, as a python-control or scipy system"
)


def inventory(variables: Variables) -> str:
    """List the variables, and what those without numbers hold."""
    return _listed(
        [name if each.read else f"{name} ({each.kind})" for name, each in variables.items()]
    )


def on_several(models: dict[str, Scope]) -> str:
    """Ask which of the families of variables is meant."""
    places = ", ".join(family.removesuffix("*").rstrip(".") or "the top level" for family in models)
    flags = [_flag(label, each.name) for label, each in map(Scope.leader, models.values())]
    return f"it holds several models ({places}); choose with {' or '.join(flags)}"


def on_missing(variables: Variables, scope: Scope) -> str:
    """Say why there is no model, and which variables are likely to make one."""
    for name, variable in variables.items():
        if export := (EXPORTS | _OF_DATA).get(variable.kind):
            return (
                f"{name} is a MATLAB or Octave {variable.kind} object, which only they can read; "
                f"export it with {export.format(name)}"
            )
        if name in SOS_NAMES or (len(variables) == 1 and is_sos(variable)):
            return (
                "it holds second-order sections, which are not read; load the model that was "
                f"saved as .mat or .npz, or give {_flag('taps', name)} if these are taps after all"
            )
        if len(variables) == 1 and variable.read and not split_name(name)[1]:
            return _on_one_matrix(variable)
    if (leader := scope.leader()[1]).read:
        _ = leader.matrix  # if it is damaged or too large, that is the first thing to say
    missing = scope.missing()
    return (
        f"{', '.join(missing)} {'is' if len(missing) == 1 else 'are'} missing: a model is "
        f"A, B, C or M, D, K, B, C, but it holds {inventory(variables)}{_tip(variables, scope)}"
    )


def is_sos(variable: Variable) -> bool:
    """Whether its rows look like ``b0 b1 b2 1 a1 a2``."""
    return variable.shape[1:] == (6,) and bool((dense(variable.matrix)[:, 3] == 1).all())


@contextmanager
def offering_others(variables: Variables, scope: Scope) -> Iterator[None]:
    """Add to the refusal of a matrix what could be done in its place."""
    try:
        yield
    except RelmorError as error:
        subject, _, complaint = str(error).partition(" is ")
        label = subject.rpartition(".")[2].upper()
        tip = ""
        if label in ("D", "E") and not complaint.startswith("complex"):
            tip = f"; if it is unrelated, leave it out with {_flag(label, '')}"
        elif label in ("B", "C") and (names := _candidates(variables, scope, label)):
            tip = f"; try {' or '.join(_flag(label, name) for name in names[:3])}"
        raise RelmorError(f"{error}{tip}") from error


def likely_parts(
    unused: list[Variable], leader: Variable, model: System, chosen: Collection[str]
) -> list[Variable]:
    """Return the variables beside `leader`, or at the top level, that may belong to the model."""

    def matters(variable: Variable) -> bool:
        label = split_name(variable.name)[1]
        feedthrough = label == "D" and variable.shape == model.D.shape and not model.D.any()
        constraint = label == "G" and max(variable.shape) > 1
        square = label in {*"DEMK"} and variable.is_square
        return label not in chosen and (feedthrough or constraint or square)

    structs = ("", leader.name.rpartition(".")[0])
    return [each for each in unused if each.name.rpartition(".")[0] in structs and matters(each)]


def _on_one_matrix(variable: Variable) -> str:
    """Say how a matrix could be read, but never offer a column of frequencies as taps."""
    shape = variable.shape
    flag = _flag("taps", variable.name)
    tip = "name the folder that has the files A, B and C"
    if min(shape) > 1 and not shape[2:]:
        lines = dense(variable.matrix).real
        lines = lines.T if shape[0] >= shape[1] else lines
        # Frequencies, in whichever order, and times are never negative and hardly repeat.
        is_axis = [line.min() >= 0 and 2 * np.unique(line).size > line.size for line in lines]
        names = [meaning_of(column.name).quantity for column in variable.columns()]
        if {"frequency", "phase", "imag"} & {*names} or any(is_axis):
            tip += f"; {_how_to_name(lines, is_axis)}"
        else:
            tip += f", or give {flag} for one filter a column"
        steps = np.diff(lines[0])
        is_time = len(lines) == 2 and not lines[0, 0] and np.allclose(steps, steps[0], 1e-3, 0)
        if is_time and is_axis[0] and "frequency" not in names:
            tip += f"; for times and an impulse response, give {flag} --outputs 2"
    sides = " x ".join(map(str, shape))
    return f"it holds one matrix ({sides}), and a filter is one row or column; {tip}"


def _how_to_name(lines: Array, is_axis: list[bool]) -> str:
    if len(lines) < 3:
        return "it has no phase, which a frequency response needs"
    first = int(len(lines) > 3 and (np.diff(lines[0]) == 1).all())  # after the numbers of the rows
    first += is_axis[first:].index(True) if any(is_axis[first:]) else 0
    flags = []
    for names in (["Hz", "dB", "deg"], ["rad/s", "re", "im"]):
        words = np.roll(names + ["-"] * (len(lines) - 3), first)
        flags.append(f"--columns {' '.join(words)}")
    return f"for a frequency response, say what the columns hold, as in {' or '.join(flags)}"


def _tip(variables: Variables, scope: Scope) -> str:
    """Propose flags for the missing matrices, or else for a filter."""
    if scope.has("b") and min(scope.shape("a")) == 1 < max(scope.shape("a")):
        return _AS_TRANSFER_FUNCTION
    likely = Scope(scope)
    flags = []
    others = ""
    for label in (each[0] for each in scope.missing()):
        if not (names := _candidates(variables, likely, label)):
            break
        likely[label] = variables.get(names[0], Variable(""))
        flags.append(_flag(label, names[0]))
        others += f"; {label} could also be {_listed(names[1:])}" if names[1:] else ""
    else:
        return f"; try {' '.join(flags)}{others}"
    vectors = [
        name for name, each in variables.items() if min(_shape(each)) == 1 < max(_shape(each))
    ]
    if not vectors or any(map(scope.has, "AM")):
        return ""
    if any(meaning_of(name).quantity == "frequency" for name in vectors):
        return "; a frequency response needs a complex H, or re and im, or mag and phase"
    if scope.has("den"):  # its numerator alone would be another filter
        return _AS_TRANSFER_FUNCTION
    return f"; for an FIR filter, try {' or '.join(_flag('taps', name) for name in vectors[:4])}"


def _candidates(variables: Variables, scope: Scope, label: str) -> list[str]:
    """Return the names whose shapes suit `label`, the likeliest first."""
    _, leader = scope.leader()
    n = leader.shape[0]
    family = split_name(leader.name)[0]
    ranks = {}
    for name, variable in variables.items():
        its_family, its_label = split_name(name)
        rows, columns, *_ = _shape(variable)
        named = its_label.upper() == label
        if label in "BC":
            suits = n in (rows, columns) and n and (named or its_label.upper() not in {*"ABCDEMK"})
        else:
            suits = rows == columns >= (1 if named else 2) and (label == "A" or rows == n)
        if suits and not any(variable is scope.first(each) for each in "ABCMK"):
            is_odd = label in "BC" and (rows == columns or n != (columns if label == "C" else rows))
            ranks[name] = (not named, its_family != family or not named, is_odd)
    if label in "CD":  # there may be no matrix to find: C is often B's transpose, and damping zero
        ranks["B.T" if label == "C" else ""] = (True, True, label == "D")
    names = sorted(ranks, key=ranks.__getitem__)
    return [name for name in names if not ranks[name][0]] or names


def _shape(variable: Variable) -> tuple[int, ...]:
    with suppress(Exception):  # a file that cannot be read is just no candidate
        return variable.shape
    return (0, 0)


def _flag(label: str, name: str) -> str:
    return f"--var {shlex.quote(f'{label}={name}')}"


def _listed(names: list[str]) -> str:
    return ", ".join(names[:12] + ["..."] * (len(names) > 12)) or "nothing"
