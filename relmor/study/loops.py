"""Controllers for the reduced models, on the full plant: Tables 2, 4, 7 and Figures 3, 6, 7.

Beyond the paper: their robust stability measure against the order, and against the start.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from relmor.analysis.measure import ErrorNorm
from relmor.control.blocks import control_sensitivity
from relmor.errors import ConvergenceWarning, RelmorError, positive_number, quiet
from relmor.frequency.peak import peak_gain
from relmor.frequency.quadrature import Panels
from relmor.frequency.relative import regularised
from relmor.linalg.arrays import Array
from relmor.linalg.block import Block
from relmor.paper.loop_shaping import LoopDesign, loop_shape
from relmor.paper.robustness import Robustness, loop_gain, quick_robustness
from relmor.plant.stand_in import StandIn
from relmor.render.plot import BACKDROP, Plot, drawing
from relmor.render.table import Cell, Table, with_best
from relmor.search.options import DEFAULT_STARTS
from relmor.study import curves, labels
from relmor.study.candidates import LABELS, Candidate, Methods, candidates
from relmor.study.experiment import Experiment
from relmor.study.labels import look
from relmor.study.record import MethodFailed, Record

NO_DESIGN = "no design"
UNSTABLE = "the true loop is unstable"
_LOOP_NOTES = {"stable": (), "marginal": ("the true loop is marginal",), "unstable": (UNSTABLE,)}
_COLUMNS = {
    "method": "method",
    "measure": "measure",
    "measure_paper": "paper",
    "loop": "true loop",
    "distance": "off target (dB)",
    "gamma_min": "least γ",
    "controller_order": "order of K",
    "controller_order_paper": "paper",
}


class DesignedLoop(NamedTuple):
    """A reduced model, and the controller that was designed for it."""

    record: Record
    design: LoopDesign

    def closed(self) -> tuple[Robustness, tuple[str, ...]]:
        """Try it on the full plant. What would be warned of is returned as footnotes."""
        with quiet() as held:
            robustness = quick_robustness(self.record.plant, self.record.rom, self.design)
        return robustness, tuple(str(w) for w in held if isinstance(w, ConvergenceWarning))

    def error(self, plant: StandIn, omega: Array) -> Array:
        """Return ``(I + K Hr)^-1 K (H - Hr)`` with eps in both models: its peak is the measure."""
        rom = Block.of(self.record.rom)
        Hr = rom.response(1j * omega)
        K = Block.of(self.design.controller).response(1j * omega)
        weight = control_sensitivity(Hr - rom.D + regularised(rom.D, self.design.eps), K)
        return weight @ (plant.response(omega) + plant.D - Hr)


def loop_for(
    experiment: Experiment, model: Candidate, order: int, crossover: float
) -> DesignedLoop | Cell:
    """Design for the loop ``crossover / s``, or return a cell that says why that failed."""
    record = None
    try:
        record = experiment.reduced(model, order)
        return DesignedLoop(record, loop_shape(record.rom, crossover, experiment.chosen_eps))
    except MethodFailed as failure:
        return Cell(NO_DESIGN, (str(failure),))
    except RelmorError as error:
        if model.method.function and not record:  # such as a model of the wrong size
            raise
        return Cell(NO_DESIGN, (str(error),))


@dataclass(frozen=True)
class Loops:
    """One loop-shaping design for each method's reduced model, or the reason why there is none."""

    experiment: Experiment
    order: int
    crossover: float
    loops: list[tuple[Candidate, DesignedLoop | Cell]]

    @classmethod
    def design(
        cls, experiment: Experiment, methods: Methods, order: int, crossover: float
    ) -> "Loops":
        """Design the controllers; raises RelmorError if not one design succeeds.

        `methods` may also hold `candidates.FOR_LOOP`.
        """
        crossover = positive_number("crossover", crossover)
        models = experiment.each(candidates(methods, crossover), "designing")
        loops = [(model, loop_for(experiment, model, order, crossover)) for model in models]
        reasons = [loop.notes[0] for _, loop in loops if isinstance(loop, Cell)]
        if len(reasons) == len(loops):
            raise RelmorError(f"no controller could be designed: {reasons[0]}")
        return cls(experiment, order, crossover, loops)

    @property
    def designs(self) -> dict[str, LoopDesign | str]:
        """Each method's design by its name, or the reason why it has none."""
        return {
            model.name: loop.design if isinstance(loop, DesignedLoop) else loop.notes[0]
            for model, loop in self.loops
        }

    def table(self) -> Table:
        """Return the robust stability measure, and what each controller does to the plant."""
        experiment = self.experiment
        caption = (
            f"{experiment.title}: robust stability measure ‖(I + K Hr)⁻¹ K (H − Hr)‖∞ for order "
            f"{self.order} and the loop shape {self.crossover:g}/s, with ε = "
            f"{experiment.chosen_eps:g} in both models."
        )
        models = [model for model, _ in self.loops]
        apart = labels.set_apart(experiment, models)
        ordered = sorted(self.loops, key=lambda pair: pair[0].name in apart)
        rows = [self._row(*pair) for pair in experiment.each(ordered, "closing loops")]
        closed = [row for row in rows if "measure" in row]
        measures = with_best({row["method"]: row["measure"] for row in closed}, apart=apart)
        for row in closed:
            row["measure"] = measures[row["method"]]
        remarks = [
            "Bold: the least" + (", but for those in italics." if apart else "."),
            "True loop: K with the full plant and its own D. Off target: the root mean square "
            "distance of its singular values from the target, within a decade of crossover.",
            *labels.terms(experiment, models, [self.order]),
        ]
        table = Table(caption, _COLUMNS, rows, remarks, LABELS, apart=apart)
        return labels.on_printed(experiment, table, self.crossover)

    def plot(self, methods: Methods | None = None, frequencies: curves.Range = None) -> Plot:
        """Plot each controller's loop with the full plant, and the error that the loop sees.

        By default it shows all the methods, within two decades of the crossover.
        """
        plant = self.experiment.plant
        eps = self.experiment.chosen_eps
        names = self.designs if methods is None else labels.headings(candidates(methods))
        designed = [(model, loop) for model, loop in self.loops if isinstance(loop, DesignedLoop)]
        stand_in = curves.plotting_stand_in(plant, [loop.record for _, loop in designed], eps)
        loops = [(look(model), loop) for model, loop in designed if model.name in names]
        controllers = [loop.design.controller for _, loop in loops]
        panels = [Panels.around(stand_in.poles, K.poles(), K.zeros()) for K in controllers]
        peaks = [
            peak_gain(partial(loop.error, stand_in), each)
            for (_, loop), each in zip(loops, panels, strict=True)
        ]
        limits = frequencies or (self.crossover / 100, 100 * self.crossover)
        omega = curves.frequencies(limits, panels, [peak.frequency for peak in peaks])
        plot = Plot(
            f"{self.experiment.title}: the full plant's loop, with controllers designed for "
            f"order {self.order} and ε = {eps:g}"
        )
        target = np.outer(self.crossover / omega, np.ones(plant.inputs))
        lines = [(target, {**BACKDROP, "label": f"target {self.crossover:g}/s"})]
        lines += [(loop_gain(plant, loop.design, omega), style) for style, loop in loops]
        with drawing(plot, rows=3) as (first, second, last):
            for gains, style in lines:
                if plant.inputs > 1:
                    curves.draw_gains([first, second], omega, gains, "HK", **style)
                else:  # the second axis magnifies what the slope hides
                    curves.draw_gains([first], omega, gains, "HK", **style)
                    curves.draw_gains([second], omega, gains / target, "HK", **style)
                    second.set_ylabel("$|HK|$ / target (dB)")
            for (style, loop), peak in zip(loops, peaks, strict=True):
                curves.draw_gains([last], omega, loop.error(stand_in, omega), "", **style)
                curves.mark(last, ErrorNorm(peak.gain, 0, eps, peak.frequency), in_legend=False)
            last.set_ylabel("error in the loop (dB)")
        return plot

    def _row(self, model: Candidate, loop: DesignedLoop | Cell) -> dict[str, Any]:
        experiment = self.experiment
        row: dict[str, Any] = {"method": model.name}
        for quantity in ("measure", "controller_order"):
            row[f"{quantity}_paper"] = experiment.reported(quantity, self.order, model.name)
        if isinstance(loop, Cell):
            return row | {"loop": loop}
        robustness, notes = loop.closed()
        omega = self.crossover * np.geomspace(0.1, 10, 1000)
        ratio = loop_gain(experiment.plant, loop.design, omega) * (omega / self.crossover)[:, None]
        return row | {
            "measure": Cell(robustness.measure, notes),
            "loop": Cell(robustness.verdict).noting(robustness.note),
            "distance": float(np.sqrt(np.mean((20 * np.log10(ratio)) ** 2))),
            "gamma_min": loop.design.gamma_min,
            "controller_order": int(loop.design.controller.nstates),
        }


def against_order(
    experiment: Experiment, methods: Methods, orders: Sequence[int], crossover: float
) -> tuple[Table, Plot]:
    """Design a controller for each method and order, and try it on the full plant."""
    models = candidates(methods, crossover)
    rows = [
        {"order": order} | _measures(experiment, models, order, crossover)
        for order in experiment.each(sorted(orders), "closing loops")
    ]
    caption = f"{experiment.title}: robust stability measure for the loop shape {crossover:g}/s"
    table = Table(
        f"{caption}, with ε = {experiment.chosen_eps:g}.",
        {"order": "order"} | labels.headings(models),
        rows,
        ["Bold: the least in its row.", *labels.terms(experiment, models, orders)],
    )
    plot = Plot(caption)
    names = {"xlabel": "reduced order", "ylabel": "robust stability measure"}
    with labels.drawing_columns(plot, table, models, **names) as axis:
        axis.axhline(1, **BACKDROP, label="small-gain limit")
        cells = [(row["order"], row[model.name]) for row, model in product(rows, models)]
        if lost := [(order, cell.number) for order, cell in cells if UNSTABLE in cell.notes]:
            ring: dict[str, Any] = {"markersize": 9, "fillstyle": "none", "color": "#CC0000"}
            axis.plot(*np.transpose(lost), "o", **ring, label="unstable true loop")
    return table, plot


def against_start(
    experiment: Experiment, methods: Methods, order: int, crossover: float, seeds: Sequence[int]
) -> Table:
    """Return the measure of each search from one start, from the default ones, and by seed."""
    searches = [model for model in candidates(methods, crossover) if model.method.is_iterative]
    trials = {(starts, experiment.seed) for starts in (1, DEFAULT_STARTS)}
    trials |= {(experiment.starts, seed) for seed in seeds}
    rows = []
    tried = []
    for starts, seed in experiment.each(sorted(trials), "starts"):
        trial = {"starts": starts, "seed": seed}
        models = [model.changed(**trial) for model in searches]
        rows.append(trial | _measures(experiment, models, order, crossover))
        tried += models
    caption = (
        f"{experiment.title}: robust stability measure for order {order} and the loop shape "
        f"{crossover:g}/s, with ε = {experiment.chosen_eps:g}."
    )
    columns = {"starts": "starts", "seed": "seed"} | labels.headings(searches)
    remarks = ["Bold: the least in its row.", *labels.terms(experiment, tried, [order])]
    return Table(caption, columns, rows, remarks)


def _measures(
    experiment: Experiment, models: Sequence[Candidate], order: int, crossover: float
) -> dict[str, Any]:
    cells = {}
    for model in models:
        loop = loop_for(experiment, model, order, crossover)
        if isinstance(loop, DesignedLoop):
            robustness, notes = loop.closed()
            loop = Cell(robustness.measure, _LOOP_NOTES[robustness.verdict] + notes)
        cells[model.name] = loop
    return with_best(cells)
