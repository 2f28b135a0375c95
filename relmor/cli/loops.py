"""What the commands on a control loop share: their inputs, their files and their summary."""

import math
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from relmor.cli.options import loading, named, require_distinct
from relmor.cli.printing import say, show
from relmor.errors import NoController, RelmorError, positive_number
from relmor.files import require_writable, write_text
from relmor.io.formats.writing import HEADER
from relmor.io.loading import check_writable, load, load_controller, save
from relmor.summary import Summary
from relmor.systems.delayed import delayed


def check_files(options: Namespace, *inputs: str | None) -> None:
    """Refuse, before the work is done, outputs that cannot be written or would replace an input."""
    output = getattr(options, "output", None)
    if output is not None:
        check_writable(output, precision=options.precision)
    if options.report is not None:
        require_writable(options.report)
    for source in filter(None, (*options.models, *inputs)):
        require_distinct(source, output, options.report)


def check_header(output: str | None, dt: float | None, plants: Any, K: Any) -> None:
    """Refuse a C header for a controller that will be continuous."""
    blocks = [K, *plants.values()] if isinstance(plants, dict) else [K, plants]
    is_sampled = dt or any(getattr(block, "dt", 0) for block in blocks)
    if output is not None and Path(output).suffix.lower() == HEADER and not is_sampled:
        raise RelmorError(f"{output} can only hold a sampled controller; design one with --dt")


def controller_dt(options: Namespace) -> float | None:
    """Return K's sample time, if a flag gives it."""
    if options.controller_rate is not None:
        return 1 / positive_number("rate", options.controller_rate)
    return options.dt if options.controller_dt is None else options.controller_dt


def band(options: Namespace) -> tuple[float, ...] | None:
    """Return the band of measured responses in rad/s, if a flag gives it."""
    if options.band_hz:
        return tuple(2 * math.pi * edge for edge in options.band_hz)
    return options.band and tuple(options.band)


def load_plants(options: Namespace) -> Any:
    """Return the model, or several by name. With ``--dt 0`` they are continuous in any case."""
    stated: dict[str, Any] = {"dt": 0.0} if controller_dt(options) == 0 else {}
    plants = {}
    for source in options.models:
        with named(source):
            plant = load(source, **loading(options) | stated)
            plants[source] = plant if options.delay is None else delayed(plant, options.delay)
    return plants if len(options.models) > 1 else plants[options.model]


def load_block(source: str | None, dt: float | None = None) -> Any:
    """Return the controller or weight in a file, or the diagonal gains that the text lists."""
    if source is None:
        return None
    with suppress(ValueError):
        return [float(gain) for gain in source.replace(",", " ").split() or [""]]
    with named(source):
        return load_controller(source, dt)


def subject(options: Namespace) -> str:
    """Return what a title calls the plants."""
    return Path(options.model).stem if len(options.models) == 1 else f"{len(options.models)} plants"


def refused(options: Namespace, refusal: NoController) -> int:
    """Say why there is no controller, and what would work; return the exit status."""
    say(refusal)
    if options.json:
        remedies = {"suggested_crossover": refusal.crossover, "suggested_states": refusal.states}
        show(Summary(numbers={"refusal": str(refusal), **remedies}), options)
    return 1


def finish(options: Namespace, result: Any, title: str, is_stable: bool = True) -> None:
    """Save a design or a reduction if its loop is stable, and sum it up."""
    output = options.output if is_stable else None
    if output is not None:
        save(result, output, precision=options.precision)
    unsaved = "nothing; name a file with -o" if is_stable else "nothing: the loop is not stable"
    numbers = {"seed": options.seed, "output": output}
    if "controller" in options:
        numbers["controller"] = options.controller
    summary = result.summary() + Summary({"saved": output or unsaved}, numbers)
    sum_up(options, summary, title, lambda pages: pages.result_sections(result))


def sum_up(options: Namespace, summary: Summary, title: str, plots: Callable[[Any], Any]) -> None:
    """Print the summary, and write any report, whose `plots` come from the module of pages."""
    if options.report is not None:
        from relmor.render import design_page, page  # matplotlib is slow to import

        sections = {"The controller": [summary], **plots(design_page)}
        write_text(options.report, page.html_page(title, sections))
    facts = {"report": options.report} if options.report else {}
    show(summary + Summary(facts, {"report": options.report}), options)
