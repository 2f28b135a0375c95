"""From a path to the model, FIR filter or frequency response that it holds."""

import math
import os
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from relmor.errors import RelmorError
from relmor.io.finding import advice
from relmor.io.finding.choices import Choices, around, best_scope, families
from relmor.io.finding.responses import as_response, find_columns
from relmor.io.finding.scope import Scope
from relmor.io.formats.failures import blamed_on, guarded, one_line
from relmor.io.formats.reading import format_of, list_variables
from relmor.io.formats.variables import Variable, Variables
from relmor.linalg.arrays import dense
from relmor.systems.system import RationalPart, System
from relmor.systems.validation import check_size

_PATIENCE_SECONDS = 60  # and another second for each megabyte


class LoadRequest(NamedTuple):
    """What the caller says of a file."""

    name: str
    choices: Choices
    dt: float | None
    columns: Sequence[str]
    is_controller: bool
    """If so, `dt` is refused where the file states continuous time."""


def read_model(
    path: Path,
    name: str = "",
    choices: Choices | None = None,
    dt: float | None = None,
    columns: Sequence[str] = (),
    is_controller: bool = False,
) -> tuple[Any, list[str]]:
    """Return the `System` or `FrequencyData` at `path`, and what the user should be told of it."""
    with blamed_on(path):
        form = format_of(path)
        name = name or (Path(os.path.abspath(path)).name if form == "folder" else path.stem)
        request = LoadRequest(name, choices or {}, dt, columns, is_controller)
        task = partial(_find, path.absolute(), form, request)
        seconds = _PATIENCE_SECONDS + path.stat().st_size / 1e6
        model, notes = guarded(task, seconds) if form.startswith("mat") else task()
    return model, [one_line(f"{path}: {note}") for note in notes]


def _find(path: Path, form: str, request: LoadRequest) -> tuple[Any, list[str]]:
    choices = request.choices
    is_folder = form == "folder"
    # Damaged numbers overflow when cast; they are then refused, so a warning would add nothing.
    with np.errstate(all="ignore"), ExitStack() as files:
        variables = list_variables(path, form, files)
        scope = best_scope(variables, choices, affixes=is_folder)
        is_open = bool(scope.missing()) and not is_folder and choices.keys() <= {"Ts"}
        if (is_open or request.columns) and (found := find_columns(variables, request.columns)):
            clock = _clock(variables, scope, choices, is_filter=False)
            dt, notes = _sample_time(clock, request.dt, len(variables) == len(found) + 1)
            data, remarks = as_response(found, request.name, dt)
            return data, notes + remarks
        if is_open and (key := _lone_vector(variables)):
            scope = Scope(around(variables, key) | scope, taps=variables[key])
        elif scope.missing() and not choices.get("taps"):
            raise RelmorError(advice.on_missing(variables, scope))
        return _system(scope, variables, request, is_folder)


def _system(
    scope: Scope, variables: Variables, request: LoadRequest, is_folder: bool
) -> tuple[System, list[str]]:
    """Return the model or filter that `scope` holds, and the notes on it."""
    choices = request.choices
    if is_filter := bool(choices.get("taps") or scope.missing()):
        if request.dt == 0:
            raise RelmorError("it holds a filter, which is discrete-time, so dt cannot be 0")
        model, notes = _filter(scope["taps"])
        used = [scope["taps"]]
    else:
        notes = []
        with advice.offering_others(variables, scope):
            model, used = scope.system()
    clock = _clock(variables, scope, choices, is_filter)
    if request.is_controller and request.dt and clock and not (is_filter or _seconds(clock)):
        raise RelmorError(
            "it holds a continuous-time controller, and a sample time converts nothing; leave out "
            "--dt or --rate, or save a sampled one, as relmor design --rate does"
        )
    delay = scope.get("Delay")
    if delay and "Delay" not in choices and delay.shape not in ((1, 1), model.D.shape):
        delay = None
    taken = {variable.name for variable in (*used, clock, delay) if variable}
    unused = [variable for variable in variables.values() if variable.name not in taken]
    # In a workspace, Ts or dt may as well be the step of a simulation.
    is_certain = is_filter or "Ts" in choices or (clock is scope.get("Ts") and not unused)
    dt, remarks = _sample_time(clock, request.dt, is_certain)
    if delay and unused and "Delay" not in choices:
        remarks.append(f"{delay.name} is taken for its delay; if it is not, give --var Delay=")
    if not is_folder:
        unused = advice.likely_parts(unused, used[0], model, choices)
    if unused:
        remarks.append(f"the model was read without {', '.join(each.name for each in unused)}")
    matrices = model.A, model.B, model.C, model.D, model.E
    system = System(*matrices, name=request.name, dt=dt or is_filter)
    if delay:
        # Where the sample time was unknown, the delay was saved in samples.
        unit = dt if dt and clock and _seconds(clock) is True else 1
        try:
            system = RationalPart(system, unit * delay.matrix)
        except RelmorError as error:
            raise RelmorError(f"{error}; leave out {delay.name} with --var Delay=") from error
    return system, notes + remarks


def _lone_vector(variables: Variables) -> str | None:
    """Return the name of the taps, if there is one vector and no trace of another kind of model."""
    a = variables.get("a")
    has_denominator = a and (a.shape != (1, 1) or a.matrix[0, 0] != 1)
    has_object = any(variable.kind in advice.EXPORTS for variable in variables.values())
    # A file that `save` wrote begins with E, D and A, and may have been cut after any of them.
    has_matrices = variables.keys() & {*"ADE", *advice.SOS_NAMES} or Scope(variables).has("B", "C")
    arrays = [name for name, variable in variables.items() if max(variable.shape) > 1]
    if has_denominator or has_object or has_matrices or len(arrays) != 1:
        return None
    return arrays[0] if 1 in variables[arrays[0]].shape or arrays == ["taps"] else None


def _filter(variable: Variable) -> tuple[System, list[str]]:
    """Return the filter and its notes. A matrix has an output's taps along its longer side."""
    check_size(variable.name, variable.shape)
    taps = dense(variable.matrix)
    notes = [caveat] if (caveat := variable.caveat()) else []
    if len(taps) == 1 and advice.is_sos(variable):
        notes.append("it was read as six taps, and is wrong if it is a second-order section")
    taps = taps.T if len(taps) > taps.shape[1] else taps
    register = System.from_taps(taps[:1])
    return System(register.A, register.B, taps[:, 1:], taps[:, :1], dt=True), notes


def _clock(
    variables: Variables, scope: Scope, choices: Choices, is_filter: bool
) -> Variable | None:
    """Return the variable that states the sample time, or a filter's rate."""
    if "Ts" in choices:
        if choices["Ts"] and scope["Ts"].shape != (1, 1):
            raise RelmorError(f"{choices['Ts']} is not one number, so it is no sample time")
        return scope.get("Ts")
    labels = ["Ts", "sampling_time", "dt"] + ["fs"] * is_filter
    for place in (scope, families(variables)["*"]):
        for name in (name for label in labels for name in place.spellings(label)):
            if place[name].shape == (1, 1):
                return place[name]
    return None


def _sample_time(
    clock: Variable | None, dt: float | None, is_certain: bool
) -> tuple[float, list[str]]:
    """Return the user's `dt` or else the file's, and what the user should be told about it."""
    if not clock or dt == 0:
        return dt or 0.0, []
    stated = _seconds(clock)
    if dt is None:
        note = f"{clock.name} makes the model discrete-time; if it is not, give --dt 0"
        return stated, [note] if stated and not is_certain else []
    agrees = stated is True or math.isclose(dt, stated, rel_tol=1e-4)
    note = f"dt replaces its sample time of {stated:g}, and no matrix is converted"
    return dt, [] if agrees else [note]


def _seconds(clock: Variable) -> float:
    value = dense(clock.matrix)[0, 0]
    if value == -1 or value is np.True_:  # how MATLAB and python-control say "unknown"
        return True
    if value.imag or not 0 <= value.real < math.inf:
        raise RelmorError(
            f"{clock.name} is no sample time ({value:g}); leave it out with --var Ts="
        )
    is_rate = clock.name.lower().split(".")[-1] == "fs"
    return 1 / float(value.real) if is_rate and value else float(value.real)
