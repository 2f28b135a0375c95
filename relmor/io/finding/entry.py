"""From a path to a system, or to a measured frequency response."""

import os
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from relmor.errors import RelmorError
from relmor.io.finding import advice
from relmor.io.finding.choices import Choices, around, best_scope
from relmor.io.finding.filters import as_filter, lone_vector
from relmor.io.finding.responses import as_response, find_columns
from relmor.io.finding.sampling import find_clock, sample_time
from relmor.io.finding.scope import Scope
from relmor.io.formats.failures import blamed_on, one_line
from relmor.io.formats.guard import guarded
from relmor.io.formats.reading import format_of, list_variables
from relmor.io.formats.variables import Variables
from relmor.systems.frequency_data import FrequencyData
from relmor.systems.system import RationalPart, System

_PATIENCE_SECONDS = 60  # and another second for each megabyte


def read_model(
    path: Path,
    name: str = "",
    choices: Choices | None = None,
    dt: float | None = None,
    columns: list[str] | None = None,
) -> tuple[Any, list[str]]:
    """Return the `System` or `FrequencyData` at `path`, and what the user should be told of it."""
    with blamed_on(path):
        form = format_of(path)
        name = name or (Path(os.path.abspath(path)).name if form == "folder" else path.stem)
        task = partial(_find, path.absolute(), form, name, choices or {}, dt, columns or [])
        seconds = _PATIENCE_SECONDS + path.stat().st_size / 1e6
        model, notes = guarded(task, seconds) if form.startswith("mat") else task()
    return model, [one_line(f"{path}: {note}") for note in notes]


def _find(
    path: Path, form: str, name: str, choices: Choices, dt: float | None, columns: list[str]
) -> tuple[System | FrequencyData, list[str]]:
    # Damaged numbers overflow when cast; they are then refused, so a warning would add nothing.
    with np.errstate(all="ignore"), ExitStack() as files:
        variables, is_folder = list_variables(path, form, files), form == "folder"
        scope = best_scope(variables, choices, affixes=is_folder)
        is_open = bool(scope.missing()) and not is_folder and choices.keys() <= {"Ts"}
        if (is_open or columns) and (found := find_columns(variables, columns)):
            clock = find_clock(variables, scope, choices, is_filter=False)
            dt, notes = sample_time(clock, dt, is_certain=len(variables) == len(found) + 1)
            return as_response(found, name, dt), notes
        if is_open and (key := lone_vector(variables)):
            scope = Scope(around(variables, key) | scope, taps=variables[key])
        elif scope.missing() and not choices.get("taps"):
            raise RelmorError(advice.on_missing(variables, scope))
        return _system(scope, variables, choices, name, dt, is_folder)


def _system(
    scope: Scope,
    variables: Variables,
    choices: Choices,
    name: str,
    dt: float | None,
    is_folder: bool,
) -> tuple[System, list[str]]:
    """Return the model or filter that `scope` holds, and the notes on it."""
    if is_filter := bool(choices.get("taps") or scope.missing()):
        if dt == 0:
            raise RelmorError("it holds a filter, which is discrete-time, so dt cannot be 0")
        (model, notes), used = as_filter(scope["taps"]), [scope["taps"]]
    else:
        with advice.offering_others(variables, scope):
            (model, used), notes = scope.system(), []
    clock = find_clock(variables, scope, choices, is_filter)
    delay = scope.get("Delay")
    if delay and "Delay" not in choices and delay.shape not in ((1, 1), model.D.shape):
        delay = None
    taken = {variable.name for variable in (*used, clock, delay) if variable}
    unused = [variable for variable in variables.values() if variable.name not in taken]
    # In a workspace, Ts or dt may as well be the step of a simulation.
    is_certain = is_filter or "Ts" in choices or (clock is scope.get("Ts") and not unused)
    dt, remarks = sample_time(clock, dt, is_certain)
    if delay and unused and "Delay" not in choices:
        remarks.append(f"{delay.name} is taken for its delay; if it is not, give --var Delay=")
    if not is_folder:
        unused = advice.likely_parts(unused, used[0], model, choices)
    if unused:
        remarks.append(f"the model was read without {', '.join(each.name for each in unused)}")
    system = System(model.A, model.B, model.C, model.D, model.E, name=name, dt=dt or is_filter)
    if delay:
        # Where the sample time was unknown, the delay was saved in samples.
        unit = dt if dt and clock and sample_time(clock, None, True)[0] is True else 1
        try:
            system = RationalPart(system, unit * delay.matrix)
        except RelmorError as error:
            raise RelmorError(f"{error}; leave out {delay.name} with --var Delay=") from error
    return system, notes + remarks
