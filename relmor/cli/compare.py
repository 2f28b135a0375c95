"""`relmor compare`: the methods side by side, in one HTML page."""

import sys
from argparse import Namespace
from pathlib import Path

from relmor.cli.options import flattened, loading, named, objective, require_distinct, whole_numbers
from relmor.errors import RelmorError, positive_number
from relmor.files import require_writable, slug, write_text
from relmor.reduction.catalogue import METHODS
from relmor.reduction.request import is_measured
from relmor.search.options import Options
from relmor.study.candidates import candidates
from relmor.study.experiment import Experiment
from relmor.study.measured import measured_page
from relmor.study.page import comparison_page
from relmor.systems.convert import as_plant
from relmor.systems.frequency_data import is_frequency_data


def run(options: Namespace) -> int:
    """Write the page and print its name; return the exit status."""
    output = options.output or f"{slug(Path(options.model).stem)}_comparison.html"
    require_writable(output)
    require_distinct(options.model, output)
    usual = [name for name in METHODS if name != "ifwhmora"]
    methods = candidates(flattened("methods", options.methods or [usual]))
    if options.match_dc and not any(model.method.takes_objective for model in methods):
        raise RelmorError("--match-dc applies only to the method optimal")
    orders = sorted(set(whole_numbers("orders", options.orders)))
    if options.crossover is not None:
        positive_number("crossover", options.crossover)
    search = Options(options.seed, options.starts, max_steps=options.max_steps)
    experiment = Experiment(
        options.model,
        eps=options.eps,
        seed=search.seed,
        starts=search.start_count,
        max_steps=search.step_limit,
        cached=False,
        progress=sys.stderr.isatty(),
        **loading(options),
    )
    with named(options.model):
        plant = as_plant(experiment.plant)
        experiment.options = objective(options, plant)
        # Balancing a very long filter would take hours, so that must be asked for by name.
        if is_frequency_data(plant) or (is_measured(plant, "optimal") and not options.methods):
            if options.methods and [model.name for model in methods] != ["optimal"]:
                raise RelmorError(
                    "only the method 'optimal' fits a measured response; fit a model first, and "
                    "compare the methods on that"
                )
            keys = ("eps", "seed", "starts", "max_steps", "crossover")
            given = {key: getattr(options, key) for key in keys} | experiment.options
            page = measured_page(
                plant, orders, experiment.title, progress=experiment.progress, **given
            )
        else:
            page = comparison_page(experiment, methods, orders, options.crossover)
    write_text(output, page)
    print(output)
    return 0
