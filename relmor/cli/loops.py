"""What the commands on a control loop share: their inputs, their files and their summary."""

from argparse import Namespace
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from relmor.cli.options import loading, named, require_distinct
from relmor.cli.printing import print_facts, print_json, say
from relmor.design.refusals import NoController
from relmor.errors import RelmorError, positive_number
from relmor.files import require_writable, write_text
from relmor.io.formats.writing import HEADER
from relmor.io.loading import check_writable, load, load_controller, save
from relmor.loop.margins import Margins
from relmor.loop.true_loop import Loop
from relmor.render.design_facts import margin_facts, margin_numbers


def check_files(options: Namespace, *inputs: str | None) -> None:
    """Refuse, before the work is done, outputs that cannot be written or would replace an input."""
    output = getattr(options, "output", None)
    if output is not None:
        check_writable(output)
    if options.report is not None:
        require_writable(options.report)
    for source in filter(None, (options.model, *inputs)):
        require_distinct(source, output, options.report)


def check_header(output: str | None, is_sampled: bool) -> None:
    """Refuse a C header for a controller that will be continuous."""
    if output is not None and Path(output).suffix.lower() == HEADER and not is_sampled:
        raise RelmorError(f"{output} can only hold a sampled controller; design one with --dt")


def controller_dt(options: Namespace) -> float | None:
    """Return K's sample time, if a flag gives it."""
    if options.controller_rate is not None:
        return 1 / positive_number("rate", options.controller_rate)
    return options.dt if options.controller_dt is None else options.controller_dt


def load_plant(options: Namespace) -> Any:
    """Return the model. With ``--dt 0`` it is continuous, whatever its file says."""
    stated: dict[str, Any] = {"dt": 0.0} if controller_dt(options) == 0 else {}
    with named(options.model):
        return load(options.model, **loading(options) | stated)


def load_block(source: str | None, dt: float | None = None) -> Any:
    """Return the controller or weight in a file, or the diagonal gains that the text lists."""
    if source is None:
        return None
    with suppress(ValueError):
        return [float(gain) for gain in source.replace(",", " ").split() or [""]]
    with named(source):
        return load_controller(source, dt)


def refused(options: Namespace, refusal: NoController) -> int:
    """Say why there is no controller, and what would work; return the exit status."""
    say(refusal)
    if options.json:
        remedies = {
            "suggested_crossover": refusal.crossover,
            "suggested_states": getattr(refusal, "states", None),
        }
        print_json({"model": options.model, "refusal": str(refusal), **remedies})
    return 1


def saved(options: Namespace, controller: Any) -> dict[str, str]:
    """Save the controller if a file is named, and return the line that says so."""
    if options.output is not None:
        save(controller, options.output)
    return {"saved": options.output or "nothing; name a file with -o"}


def described(loop: Loop, of_states: str = "") -> str:
    """Return the controller's size and kind of time."""
    order, text = loop.controller.system.order, "for u = -K y"
    if loop.dt:
        text += f", sampled every {loop.dt:g} s" + ", with a zero-order hold" * loop.is_held
    elif fastest := np.abs(loop.controller.poles).max(initial=0):
        text += f"; its fastest pole is at {fastest:.3g} rad/s"
    return f"{order}{of_states} state{'s' * (order != 1 or bool(of_states))}, {text}"


def sum_up(
    options: Namespace,
    facts: Mapping[str, str],
    numbers: Mapping[str, Any],
    margins: Margins | None,
    notes: Iterable[str],
    page: Callable[[Any], str],
) -> None:
    """Write the report, which `page` makes with the module of pages, and print the summary.

    A fact called "saved" goes below the margins.
    """
    if options.report is not None:
        from relmor.render import design_page  # matplotlib is slow to import

        write_text(options.report, page(design_page))
    notes = list(dict.fromkeys(filter(None, [*notes, *(margins.notes if margins else ())])))
    if options.json:
        ending = {**margin_numbers(margins), "notes": notes, "report": options.report}
        print_json({"model": options.model, **numbers, **ending})
        return
    lines = {"model": options.model, **facts, **margin_facts(margins)}
    lines |= {"saved": lines.pop("saved")} if "saved" in lines else {}
    print_facts(lines | ({"report": options.report} if options.report else {}), notes)
