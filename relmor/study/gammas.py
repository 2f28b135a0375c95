"""Beyond the paper: McFarlane and Glover's γ on the full plant, against the controller's states."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from math import inf
from typing import Any

from matplotlib.ticker import LogFormatter

from relmor.design.comparison import shaped_gamma, truncated_gammas
from relmor.design.entry import design_controller
from relmor.errors import RelmorError, quiet
from relmor.paper.loop_shaping import loop_shape
from relmor.reduction.catalogue import METHODS
from relmor.render.plot import BACKDROP, Plot, look_at
from relmor.render.table import Cell, Table, with_best
from relmor.study.candidates import Candidate, Methods, candidates
from relmor.study.experiment import Experiment
from relmor.study.labels import drawing_columns, headings, terms
from relmor.study.loops import NO_DESIGN
from relmor.systems.convert import as_system

_OTHERS = {"truncated": "truncated K", "descent": "fixed order"}


def against_states(
    experiment: Experiment, methods: Methods, sizes: Sequence[int], pre: Any
) -> tuple[Table, Plot]:
    """Compare three ways to a controller ``K = pre Ks`` with each number of states.

    `pre` is one weight, which acts on every input.
    """
    plant = experiment.plant
    models = candidates(methods)
    sizes = sorted(sizes)
    # The weight's states are in K twice: as the weight, and as part of the shaped model in Ks.
    weights = 2 * plant.inputs * as_system(pre).order
    if sizes[0] <= weights:
        raise RelmorError(f"with this weight, the controllers need more than {weights} states")
    truncated = truncated_gammas(plant, sizes, pre)
    limits = set()

    def on_model(model: Candidate, size: int) -> float:
        rom = experiment.reduced(model, size - weights).rom
        return shaped_gamma(plant, loop_shape(rom, pre=pre), pre)

    def by_descent(size: int) -> float:
        design = design_controller(plant, pre=pre, states=size, seed=experiment.seed)
        limits.add(design.gamma_min)
        return design.gamma

    orders = [size - weights for size in sizes]
    experiment.reductions(models, orders)  # a refusal here is an error
    ways: dict[str, Callable[[int], float]] = {m.name: partial(on_model, m) for m in models}
    ways |= {"truncated": truncated.__getitem__, "descent": by_descent}
    jobs = experiment.each(product(sizes, ways), "closing loops")
    cells = {(size, name): _cell(ways[name], size) for size, name in jobs}
    least = min(limits, default=None)
    rows = [
        {"states": size, "least": least} | with_best({name: cells[size, name] for name in ways})
        for size in sizes
    ]
    caption = f"{experiment.title}: γ on the full plant against the controller's states"
    columns = {"states": "states"} | headings(models) | _OTHERS | {"least": "least γ"}
    remarks = [
        f"Under a method: loop shaping on its model, with {weights} states fewer than K and "
        f"ε = {experiment.chosen_eps:g}. Truncated K: the full plant's controller, balanced in its "
        "loop, then truncated or residualised. Fixed order: a descent on γ itself.",
        "Bold: the least in its row. Unstable: the loop with the full plant.",
        *terms(experiment, models, orders),
    ]
    table = Table(f"{caption}.", columns, rows, remarks)
    plot = Plot(caption)
    names = {"xlabel": "states of the controller", "ylabel": r"$\gamma$"}
    with drawing_columns(plot, table, models, **names) as axis:
        for place, name in enumerate(("descent", "truncated"), len(METHODS)):
            curve = [cells[size, name].number for size in sizes]
            axis.plot(sizes, curve, **look_at(place, markers=True), label=_OTHERS[name])
        if least:
            axis.axhline(least, **BACKDROP, label=r"$\gamma_{\min}$")
        axis.yaxis.set(major_formatter=LogFormatter(), minor_formatter=LogFormatter())
    return table, plot


def _cell(gamma_for: Callable[[int], float], size: int) -> Cell:
    try:
        with quiet():  # that a size is too small is what the table is there to show
            gamma = gamma_for(size)
    except RelmorError as error:
        return Cell(NO_DESIGN, (str(error),))
    return Cell(gamma if gamma < inf else "unstable")
