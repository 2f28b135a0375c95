"""`relmor reduce`: reduce a model, save the result, and sum it up."""

import sys
from argparse import Namespace
from pathlib import Path

from relmor.cli.options import loading, named, objective, require_distinct
from relmor.cli.printing import say, show
from relmor.errors import RelmorError
from relmor.frequency.relative import Floor
from relmor.io.formats.writing import HEADER, SOS_WRITERS
from relmor.io.loading import check_writable, load, save, save_sos
from relmor.reduction.entry import reduce
from relmor.reduction.result import Reduction
from relmor.summary import Kind, Summary, of_kind
from relmor.systems.convert import as_plant
from relmor.systems.frequency_data import FrequencyData
from relmor.systems.system import System

_PASSED_ON = (
    *("order", "tol", "method", "eps", "crossover", "feedthrough", "minimum_phase", "delay"),
    *("seed", "starts", "exchanges", "max_steps", "solver"),
)


def run(options: Namespace) -> int:
    """Return 1 if the tolerance is missed, or if the result is unstable and so not saved."""
    if options.output is not None:
        check_writable(options.output, precision=_precision(options, options.output))
    if options.sos is not None:
        check_writable(options.sos, SOS_WRITERS, precision=_precision(options, options.sos))
    if options.precision and options.output is None and options.sos is None:
        raise RelmorError("--precision is for a C header; name one with -o or --sos")
    require_distinct(options.model, options.output, options.sos)
    with named(options.model):
        result = _reduced(options)
        if options.sos is not None and result.is_stable:
            result.rom.to_sos()  # if this refuses, no file is to be replaced
    is_stable = not of_kind(filter(None, [*result.notes, result.error.reason]), Kind.UNSTABLE)
    saved = {name: getattr(options, name) if is_stable else None for name in ("output", "sos")}
    for write, path in zip((save, save_sos), saved.values(), strict=True):
        if path is not None:
            write(result, path, precision=_precision(options, path))
    unsaved = "nothing; name a file with -o" if is_stable else "nothing"
    files = " and ".join(filter(None, saved.values())) or unsaved
    numbers = {"seed": options.seed, "stable": is_stable, **saved}
    show(result.summary() + Summary({"saved": files}, numbers), options)
    if not is_stable:
        say("the reduced model is unstable, and was not saved; try another order or method")
    return int(not is_stable or (options.tol is not None and not result.error.value <= options.tol))


def _precision(options: Namespace, path: str) -> str | None:
    """With a header and another file, the precision is the header's alone."""
    headers = [each for each in (options.output, options.sos) if _is_header(each)]
    return options.precision if path in headers or not headers else None


def _is_header(path: str | None) -> bool:
    return Path(path or "").suffix.lower() == HEADER


def _reduced(options: Namespace) -> Reduction:
    plant = as_plant(load(options.model, **loading(options)))
    if options.sos is not None:
        _require_filter(plant)
    if not plant.dt and _is_header(options.output):
        raise RelmorError("a C header is for sampled models, and this one is continuous; use .mat")
    arguments = {name: getattr(options, name) for name in _PASSED_ON} | objective(options, plant)
    if options.floor is not None:
        arguments["eps"] = Floor(options.floor)
    for name in ("initial", "weight"):
        if source := getattr(options, name):
            arguments[name] = load(source, dt=loading(options)["dt"])
    return reduce(plant, **arguments, progress=sys.stderr.isatty())


def _require_filter(plant: System | FrequencyData) -> None:
    if not plant.dt:
        raise RelmorError("--sos is for sampled models, and this one is continuous; use -o")
    if (plant.outputs, plant.inputs) != (1, 1):
        raise RelmorError("--sos takes one channel; choose it with --inputs and --outputs")
