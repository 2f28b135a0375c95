"""`relmor reduce`: reduce a model, save the result, and sum it up."""

import math
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from relmor.cli.options import loading, named, objective, require_distinct
from relmor.cli.printing import print_facts, print_json, say
from relmor.errors import RelmorError
from relmor.frequency.relative import Floor
from relmor.io.formats.writing import HEADER, SOS_WRITERS
from relmor.io.loading import check_writable, load, save, save_sos
from relmor.plant.gain import stable_peak
from relmor.reduction.entry import reduce
from relmor.reduction.measured import MeasuredReduction
from relmor.reduction.notes import band_in_words
from relmor.reduction.result import Reduction
from relmor.systems.convert import as_plant
from relmor.systems.frequency_data import FrequencyData
from relmor.systems.system import System

_PASSED_ON = (
    *("order", "tol", "method", "eps", "crossover", "minimum_phase", "delay"),
    *("seed", "starts", "exchanges", "max_steps", "solver"),
)


def run(options: Namespace) -> int:
    """Return 1 if the tolerance is missed, or if the result is unstable and so not saved."""
    if options.output is not None:
        check_writable(options.output)
    if options.sos is not None:
        check_writable(options.sos, SOS_WRITERS)
    require_distinct(options.model, options.output, options.sos)
    with named(options.model):
        result = _reduced(options)
        if options.sos is not None and result.is_stable:
            result.rom.to_sos()  # if this refuses, no file is to be replaced
    is_stable = result.is_stable and "is unstable" not in (result.error.reason or "")
    saved = {name: getattr(options, name) if is_stable else None for name in ("output", "sos")}
    for write, path in zip((save, save_sos), saved.values(), strict=True):
        if path is not None:
            write(result.rom, path)
    if options.json:
        print_json(_numbers(result, options) | {"stable": is_stable} | saved)
    else:
        unsaved = "nothing; name a file with -o" if is_stable else "nothing"
        files = " and ".join(filter(None, saved.values())) or unsaved
        print_facts(_facts(result, options) | {"saved": files}, result.notes)
    if not is_stable:
        say("the reduced model is unstable, and was not saved; try another order or method")
    return int(not is_stable or (options.tol is not None and not result.error.value <= options.tol))


def _reduced(options: Namespace) -> Reduction:
    plant = as_plant(load(options.model, **loading(options)))
    if options.sos is not None:
        _require_filter(plant)
    if not plant.dt and Path(options.output or "").suffix.lower() == HEADER:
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


def _numbers(result: Reduction, options: Namespace) -> dict[str, Any]:
    error, peak = result.error, result.peak
    if isinstance(result, MeasuredReduction):
        plant = {"states": None, "noise": result.noise, "frequency_range": result.frequency_range}
    else:
        plant = {"states": result.plant.order}
    return {
        "model": options.model,
        **plant,
        "order": result.rom.order,
        "method": result.method,
        "dt": result.rom.dt,
        "eps": result.eps,
        "eps_is_floor": isinstance(result.eps, Floor) or bool(result.rom.dt),
        "eps_is_raised": result.eps_is_raised,
        "seed": options.seed,
        "norm": result.norm,
        "band": result.band,
        "crossover": result.crossover,
        "match_dc": result.match_dc,
        "error": error.value,
        "uncertainty": error.uncertainty,
        "peak": peak.value,
        "peak_frequency": peak.frequency,
        "peak_in_words": result.peak_in_words,
        "lower_limit": result.lower_limit,
        "delay": result.delay,
        "converged": result.converged,
        "steps": _steps(result),
        "notes": [*result.notes, *filter(None, [error.reason])],
    }


def _facts(result: Reduction, options: Namespace) -> dict[str, str]:
    is_data = isinstance(result, MeasuredReduction)
    source = "for a measured response" if is_data else f"of {result.plant.order:,}"
    facts = {
        "model": options.model,
        "order": f"{result.rom.order} {source}, by {result.method}",
        "eps": f"{result.eps:.3g}"
        + (f" ({_origin_of_eps(result)})" if options.eps is None else ""),
    }
    if result.crossover:
        facts["stability measure"] = f"{result.error} for the loop {result.crossover:g}/s"
    else:
        mean = "as a root mean square" if is_data else "in H2"
        norm = "at its peak" if result.norm == "hinf" else mean
        band = f", {band_in_words(result.band, result.plant.dt)}" if result.band else ""
        facts["relative error"] = f"{result.error} {norm}{band}"
    runs = f"; the best of {len(result.attempts)} runs took {_steps(result)} steps"
    facts["converged"] = ("yes" if result.converged else "no") + runs * bool(result.attempts)
    facts["accuracy" if result.gain_range else "worst error"] = result.peak_in_words
    if result.lower_limit:
        facts["lower limit"] = f"no model of this order peaks below {100 * result.lower_limit:.3g}%"
    return facts


def _origin_of_eps(result: Reduction) -> str:
    plant = result.plant
    if isinstance(result.eps, Floor):
        return (
            "a floor under the gain, as low as this order allows"
            if result.eps_is_raised
            else "a floor under the gain"
        )
    if not plant.dt and np.linalg.matrix_rank(plant.pencil.D) == min(plant.D.shape):
        return "not used: D has full rank"
    if math.isclose(result.eps, 1e-5 * stable_peak(plant).gain, rel_tol=1e-2):
        return "1e-5 of the peak gain"
    return "the default, from the model's gain"


def _steps(result: Reduction) -> int:
    return max(len(result.history) - 1, 0)
