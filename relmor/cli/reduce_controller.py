"""`relmor reduce-controller`: a smaller controller with nearly the same loop."""

import sys
from argparse import Namespace
from pathlib import Path

from relmor.cli import loops
from relmor.cli.options import named
from relmor.design.fixed_order.shrinking import reduce_controller
from relmor.design.refusals import NoController
from relmor.loop.true_loop import TrueLoop


def run(options: Namespace) -> int:
    """Reduce, save and sum up; the exit status is 1 if that order gives no stable loop."""
    loops.check_files(options, options.controller)
    plant = loops.load_plant(options)
    K = loops.load_block(options.controller, loops.controller_dt(options))
    loops.check_header(options.output, bool(getattr(K, "dt", 0) or plant.dt))
    settings = {"tol": options.tol, "seed": options.seed, "progress": sys.stderr.isatty()}
    try:
        with named(options.model):
            result = reduce_controller(plant, K, options.order, **settings)
    except NoController as refusal:
        return loops.refused(options, refusal)
    facts = {
        "controller": loops.described(result.loop, f" of {result.original.order}"),
        "change": f"the sensitivity changes by at most {100 * result.change:.3g}%",
        **loops.saved(options, result.controller),
    }
    numbers = {
        "controller": options.controller,
        "seed": options.seed,
        "states": result.plant.order,
        "original_order": result.original.order,
        "controller_order": int(result.controller.nstates),
        "dt": result.controller.dt,
        "change": result.change,
        "changes": result.changes,
        "verdict": "stable",
        "output": options.output,
    }
    title = f"A smaller controller for {Path(options.model).stem}"
    loops.sum_up(
        options,
        facts,
        numbers,
        result.margins,
        result.notes,
        lambda pages: pages.loop_page(
            *(title, result.loop, result.margins, facts, result.notes),
            original=TrueLoop(result.plant, result.original),
        ),
    )
    return 0
