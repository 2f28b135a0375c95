"""From a path to a system."""

import math
import os
from functools import partial
from pathlib import Path

import numpy as np

from relmor.errors import RelmorError
from relmor.linalg.arrays import dense
from relmor.models.finding import advice
from relmor.models.finding.choices import Choices, around, best_scope, families
from relmor.models.finding.scope import Scope
from relmor.models.formats.failures import blamed_on, one_line
from relmor.models.formats.guard import guarded
from relmor.models.formats.limits import check_size
from relmor.models.formats.reading import format_of, opened
from relmor.models.formats.variables import Variable, Variables
from relmor.models.system import System

_PATIENCE_SECONDS = 60  # and another second for each megabyte


def read_system(
    path: Path, name: str = "", choices: Choices | None = None, dt: float | None = None
) -> tuple[System, list[str]]:
    """Return the model in a file or folder, and what the user should be told about it."""
    with blamed_on(path):
        form = format_of(path)
        name = name or (Path(os.path.abspath(path)).name if form == "folder" else path.stem)
        task = partial(_find, path.absolute(), form, name, choices or {}, dt)
        seconds = _PATIENCE_SECONDS + path.stat().st_size / 1e6
        system, notes = guarded(task, seconds) if form.startswith("mat") else task()
    return system, [one_line(f"{path}: {note}") for note in notes]


def _find(
    path: Path, form: str, name: str, choices: Choices, dt: float | None
) -> tuple[System, list[str]]:
    is_folder = form == "folder"
    # Damaged numbers overflow when cast; they are then refused, so a warning would add nothing.
    with np.errstate(all="ignore"), opened(path, form) as variables:
        scope = best_scope(variables, choices, affixes=is_folder)
        is_filter = bool(choices.get("taps") or scope.missing())
        if is_filter:
            if not choices.get("taps"):
                if is_folder or choices.keys() - {"Ts"} or not (key := _lone_vector(variables)):
                    raise RelmorError(advice.on_missing(variables, scope))
                scope = Scope(around(variables, key) | scope, taps=variables[key])
            model, used = _filter(scope["taps"]), [scope["taps"]]
        else:
            with advice.offering_others(variables, scope):
                model, used = scope.system()
        clock = _clock(variables, scope, choices, is_filter)
        taken = {variable.name for variable in (*used, clock) if variable}
        unused = [variable for variable in variables.values() if variable.name not in taken]
        notes = advice.on_unused(
            unused if is_folder else advice.likely_parts(unused, used[0], model, choices)
        )
        if is_filter and scope["taps"].shape == (1, 6) and model.C[0, 2] == 1:
            notes.append("it was read as six taps, though it may be one second-order section")
        stated = _sample_time(clock) if clock and dt != 0 else 0.0
    if dt is None:
        dt = stated or is_filter
        # In a workspace, Ts or dt may as well be the step of a simulation.
        if (
            clock
            and stated
            and not is_filter
            and "Ts" not in choices
            and (unused or clock is not scope.get("Ts"))
        ):
            notes.append(f"{clock.name} makes the model discrete-time; if it is not, give --dt 0")
    elif is_filter and not dt:
        raise RelmorError("it holds a filter, which is discrete-time, so dt cannot be 0")
    elif clock and dt and stated is not True and not math.isclose(dt, stated, rel_tol=1e-4):
        notes.append(f"dt replaces its sample time of {stated:g}, and no matrix is converted")
    return System(model.A, model.B, model.C, model.D, model.E, name=name, dt=dt), notes


def _lone_vector(variables: Variables) -> str | None:
    """Return the name of the taps, if there is one vector and no trace of another kind of model."""
    if Scope(variables).has("B", "C"):
        return None
    for name, variable in variables.items():
        is_unit_denominator = (
            name == "a" and variable.shape == (1, 1) and variable.matrix[0, 0] == 1
        )
        if variable.kind in advice.EXPORTS or (
            name in (*"AaDE", "sos") and not is_unit_denominator
        ):
            return None
    arrays = [name for name, variable in variables.items() if max(variable.shape) > 1]
    is_lone = len(arrays) == 1 and (1 in variables[arrays[0]].shape or arrays == ["taps"])
    return arrays[0] if is_lone else None


def _filter(variable: Variable) -> System:
    """Return the FIR filter. A matrix has the taps along its longer side, and several outputs."""
    check_size(variable.name, variable.shape)
    taps = dense(variable.matrix)
    taps = taps.T if len(taps) > taps.shape[1] else taps
    register = System.from_taps(taps[:1])
    return System(register.A, register.B, taps[:, 1:], taps[:, :1], dt=True)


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


def _sample_time(clock: Variable) -> float:
    value = dense(clock.matrix)[0, 0]
    if value == -1 or value is np.True_:  # how MATLAB and python-control say "unknown"
        return True
    if value.imag or not 0 <= value.real < math.inf:
        raise RelmorError(
            f"{clock.name} = {value:g} is no sample time; leave it out with --var Ts="
        )
    is_rate = clock.name.lower().split(".")[-1] == "fs"
    return 1 / float(value.real) if is_rate and value else float(value.real)
