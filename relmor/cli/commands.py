"""What each command does. Each returns its exit status."""

import json
import math
import os
import sys
from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from relmor.errors import RelmorError, one_of, positive_number
from relmor.files import require_writable, slug, write_text
from relmor.methods.catalogue import METHODS
from relmor.models.loading import check_writable, load, save
from relmor.reduction import entry
from relmor.search.options import Options
from relmor.study.overview import Overview


def info(options: Namespace) -> int:
    """Describe a model."""
    plant = load(options.model, shift=options.shift)
    overview = Overview.of(plant, options.eps)
    if options.json:
        sizes = {"states": plant.order, "inputs": plant.inputs, "outputs": plant.outputs}
        values = {"hankel": overview.hankel, "stochastic": overview.stochastic}
        print(json.dumps({"model": options.model, **sizes, **overview.numbers, **values}))
        return 0
    _print_facts({"model": options.model, **overview.facts})
    if (table := overview.table()).rows:
        print(f"\n{table.to_text()}")
    return 0


def reduce(options: Namespace) -> int:
    """Reduce a model, save the result, and sum it up."""
    if options.output is not None:
        check_writable(options.output)
        _protect(options.model, options.output)
    names = ("order", "method", "eps", "seed", "tol", "starts", "exchanges", "max_steps", "solver")
    arguments = {name: getattr(options, name) for name in names}
    for name in ("initial", "weight"):
        if source := getattr(options, name):
            arguments[name] = load(source)
    plant = load(options.model, shift=options.shift)
    result = entry.reduce(plant, **arguments, progress=sys.stderr.isatty())
    error, steps = result.error, max(len(result.history) - 1, 0)
    if options.output is not None:
        save(result.rom, options.output)
    if options.json:
        summary = {
            "model": options.model,
            "states": plant.order,
            "order": result.rom.order,
            "method": result.method,
            "eps": result.eps,
            "seed": options.seed,
            "error": error.value if math.isfinite(error.value) else None,
            "uncertainty": error.uncertainty,
            "converged": result.converged,
            "steps": steps,
            "notes": [*result.notes, *filter(None, [error.reason])],
            "output": options.output,
        }
        print(json.dumps(summary))
    else:
        runs = f"; the best of {len(result.attempts)} runs took {steps} steps"
        _print_facts(
            {
                "model": options.model,
                "order": f"{result.rom.order} of {plant.order:,}, by {result.method}",
                "eps": f"{result.eps:g}" + (" (1e-5 of the peak gain)" * (options.eps is None)),
                "relative error": f"{error} in H2",
                "converged": ("yes" if result.converged else "no") + runs * bool(result.attempts),
                "saved": options.output or "nothing; name a file with -o",
            }
        )
        for note in result.notes:
            print(f"note: {note}")
    return int(options.tol is not None and not error.value <= options.tol)


def compare(options: Namespace) -> int:
    """Write the comparison page."""
    from relmor.study.experiment import Experiment  # matplotlib is slow to import
    from relmor.study.page import comparison_page

    output = options.output or f"{slug(Path(options.model).stem)}_comparison.html"
    require_writable(output)
    _protect(options.model, output)
    methods = _flattened(options.methods or [[name for name in METHODS if name != "ifwhmora"]])
    for method in methods:
        one_of("method", method, METHODS)
    try:
        orders = sorted(map(int, _flattened(options.orders)))
    except ValueError as error:
        raise RelmorError("orders must be whole numbers") from error
    if options.crossover is not None:
        positive_number("crossover", options.crossover)
    search = Options(options.seed, options.starts, max_steps=options.max_steps)
    settings = options.shift, options.eps, search.seed, search.start_count, search.step_limit
    experiment = Experiment(options.model, *settings, cached=False, progress=sys.stderr.isatty())
    write_text(output, comparison_page(experiment, methods, orders, options.crossover))
    print(output)
    return 0


def _flattened(groups: list[list[str]]) -> list[str]:
    if not any(groups):
        raise RelmorError("a list of orders or methods is empty")
    return list(dict.fromkeys(item for group in groups for item in group))


def _protect(model: str, output: str) -> None:
    if os.path.exists(model) and os.path.exists(output) and os.path.samefile(model, output):
        raise RelmorError(f"{output} is the model itself; name another file for the output")


def _print_facts(facts: Mapping[str, Any]) -> None:
    width = max(map(len, facts))
    for key, value in facts.items():
        print(f"{key:{width}}  {value}")
