"""`relmor design`: from plants to a small controller that works on them."""

import sys
from argparse import Namespace
from typing import Any

from relmor.cli import loops
from relmor.cli.options import named
from relmor.design.entry import design_controller
from relmor.design.results import ShapedDesign
from relmor.errors import NoController, RelmorError

_PASSED_ON = "crossover", "order", "states", "structure", "eps", "seed"
_ONE_IS_NEEDED = "crossover", "pre", "post", "states", "structure", "initial"


def run(options: Namespace) -> int:
    """Design, save and sum up; the exit status is 1 unless the loop is proven stable."""
    if all(getattr(options, name) is None for name in _ONE_IS_NEEDED):
        raise RelmorError("give --crossover, best with --pre pi, or weights (--pre, --post)")
    loops.check_files(options, options.pre, options.post, options.initial)
    plants = loops.load_plants(options)
    is_pi = options.pre is not None and options.pre.lower() == "pi"
    settings: dict[str, Any] = {name: getattr(options, name) for name in _PASSED_ON} | {
        "pre": "pi" if is_pi else loops.load_block(options.pre),
        "post": loops.load_block(options.post),
        "initial": loops.load_block(options.initial),
        "dt": loops.controller_dt(options) or None,
        "band": loops.band(options),
    }
    loops.check_header(options.output, settings["dt"], plants, settings["initial"])
    try:
        with named(options.model):
            design = design_controller(plants, **settings, progress=sys.stderr.isatty())
    except NoController as refusal:
        return loops.refused(options, refusal)
    title = f"A controller for {loops.subject(options)}"
    if isinstance(design, ShapedDesign):
        loops.finish(options, design, title)
        return 0
    loops.finish(options, design, title, design.robustness.verdict == "stable")
    return int(not design.certificate < 1)
