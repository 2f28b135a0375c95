"""`relmor margins`: what the user's own controller does to a plant."""

from argparse import Namespace
from pathlib import Path

import numpy as np

from relmor.cli import loops
from relmor.cli.options import named
from relmor.loop.facts import controller_facts, loops_summary, root_facts
from relmor.loop.family import Family, by_member
from relmor.loop.margins import judged_loops, margins_of
from relmor.parallel.threads import blas_threads
from relmor.summary import Summary


def run(options: Namespace) -> int:
    """Sum up the loops; the exit status is 1 unless all are stable."""
    loops.check_files(options, options.controller)
    plants = loops.load_plants(options)
    K = loops.load_block(options.controller, loops.controller_dt(options))
    with named(options.model), blas_threads(0, "auto"):
        family, closed = judged_loops(Family.of(plants, loops.band(options)), K)
        margins = {
            name: margins_of(loop) if loop.verdict.state == "stable" else None
            for name, loop in closed.items()
        }
        instability = family.instability(K, closed)
    peaks = {name: each.peak_sensitivity if each else np.inf for name, each in margins.items()}
    worst = max(peaks, key=peaks.__getitem__)
    loop = closed[worst]
    facts = {
        "controller": f"{options.controller}: {controller_facts(loop)['controller']}",
        **root_facts(loop),
        "loop": loop.verdict.state,
    }
    numbers = {
        "controller": options.controller,
        "controller_order": loop.controller.system.order,
        "dt": loop.dt,
        "verdict": loop.verdict.state,
    }
    assumed = by_member({name: closed[name].verdict.note for name in closed if margins[name]})
    notes = [*filter(None, [instability]), *assumed, *family.notes]
    loops.sum_up(
        options,
        Summary(facts, numbers, notes) + loops_summary(margins, worst, {}),
        f"{Path(options.controller).stem} in a loop with {loops.subject(options)}",
        lambda pages: pages.loop_sections(closed, margins, worst),
    )
    return int(bool(instability))
