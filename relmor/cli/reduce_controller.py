"""`relmor reduce-controller`: a smaller controller with nearly the same loop."""

import sys
from argparse import Namespace

from relmor.cli import loops
from relmor.cli.options import named
from relmor.design.shrinking import reduce_controller
from relmor.errors import NoController


def run(options: Namespace) -> int:
    """Reduce, save and sum up; the exit status is 1 if that order gives no stable loop."""
    loops.check_files(options, options.controller)
    plants = loops.load_plants(options)
    K = loops.load_block(options.controller, loops.controller_dt(options))
    loops.check_header(options.output, None, plants, K)
    settings = {"tol": options.tol, "band": loops.band(options), "seed": options.seed}
    try:
        with named(options.model):
            result = reduce_controller(
                plants, K, options.order, **settings, progress=sys.stderr.isatty()
            )
    except NoController as refusal:
        return loops.refused(options, refusal)
    loops.finish(options, result, f"A smaller controller for {loops.subject(options)}")
    return 0
