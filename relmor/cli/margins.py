"""`relmor margins`: what the user's own controller does to a plant."""

from argparse import Namespace
from pathlib import Path

from relmor.cli import loops
from relmor.cli.options import named
from relmor.loop.margins import judged_loop, margins_of
from relmor.parallel.threads import blas_threads


def run(options: Namespace) -> int:
    """Sum up the loop; the exit status is 1 unless it is stable."""
    loops.check_files(options, options.controller)
    plant = loops.load_plant(options)
    K = loops.load_block(options.controller, loops.controller_dt(options))
    with named(options.model), blas_threads(0, "auto"):
        loop, dropped = judged_loop(plant, K)
        state, _, note = loop.verdict
        margins = margins_of(loop) if state == "stable" else None
    facts = {"controller": f"{options.controller}: {loops.described(loop)}", "loop": state}
    numbers = {
        "controller": options.controller,
        "controller_order": loop.controller.system.order,
        "dt": loop.dt,
        "verdict": state,
    }
    notes = list(filter(None, [note, dropped]))
    title = f"{Path(options.controller).stem} in a loop with {Path(options.model).stem}"
    loops.sum_up(
        options,
        facts,
        numbers,
        margins,
        notes,
        lambda pages: pages.loop_page(title, loop, margins, facts, notes),
    )
    return int(not margins)
