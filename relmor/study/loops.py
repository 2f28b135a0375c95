"""Controllers for the reduced models, on the full plant: Tables 2, 4, 7 and Figures 3, 6, 7."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from relmor.errors import ConvergenceWarning, RelmorError, positive_number, quiet
from relmor.frequency.peak import singular_values
from relmor.frequency.quadrature import Panels
from relmor.paper.loop_shaping import LoopDesign, loop_shape
from relmor.paper.robustness import Robustness, loop_gain, quick_robustness, robust_stability
from relmor.render.plot import BACKDROP, Plot, drawing
from relmor.render.table import Cell, Table
from relmor.study import curves
from relmor.study.candidates import LABELS, Candidate, Methods, candidates
from relmor.study.experiment import Experiment
from relmor.study.labels import beyond_paper, look
from relmor.study.record import MethodFailed, Record
from relmor.systems.blocks import Block

NO_DESIGN = "no design"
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


class Loop(NamedTuple):
    """A reduced model, and the controller that was designed for it."""

    record: Record
    design: LoopDesign

    def closed(self, is_quick: bool = False) -> tuple[Robustness, tuple[str, ...]]:
        """Try it on the full plant. What would be warned of is returned as footnotes.

        If it `is_quick`, a loop that its certificate proves stable is spared the eigenvalues.
        """
        check = quick_robustness if is_quick else robust_stability
        with quiet() as held:
            robustness = check(self.record.plant, self.record.rom, self.design)
        return robustness, tuple(str(w) for w in held if isinstance(w, ConvergenceWarning))


def loop_for(experiment: Experiment, model: Candidate, order: int, crossover: float) -> Loop | Cell:
    """Design for the loop ``crossover / s``, or return a cell that says why that failed."""
    record = None
    try:
        record = experiment.reduced(model, order)
        return Loop(record, loop_shape(record.rom, crossover, experiment.chosen_eps))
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
    loops: list[tuple[Candidate, Loop | Cell]]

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
            model.name: loop.design if isinstance(loop, Loop) else loop.notes[0]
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
        remarks = [
            "True loop: K with the full plant and its own D. Off target: the root mean square "
            "distance of its singular values from the target, within a decade of crossover.",
            *beyond_paper(model for model, _ in self.loops),
        ]
        rows = [self._row(*pair) for pair in experiment.each(self.loops, "closing loops")]
        return Table(caption, _COLUMNS, rows, remarks, LABELS)

    def plot(self) -> Plot:
        """Plot each controller's loop with the full plant, and what the reduced model misses."""
        plant, eps = self.experiment.plant, self.experiment.chosen_eps
        loops = [(look(model), loop) for model, loop in self.loops if isinstance(loop, Loop)]
        stand_in = curves.plotting_stand_in(plant, [loop.record for _, loop in loops], eps)
        controllers = [loop.design.controller for _, loop in loops]
        panels = [Panels.around(stand_in.poles)]
        panels += [Panels.around(K.poles(), K.zeros()) for K in controllers]
        omega = curves.frequencies(self.crossover / 100, 100 * self.crossover, panels)
        plot = Plot(
            f"{self.experiment.title}: the full plant's loop, with controllers designed for "
            f"order {self.order}"
        )
        target = np.outer(self.crossover / omega, np.ones(plant.inputs))
        full = stand_in.response(omega) + stand_in.D
        lines = [(target, {**BACKDROP, "label": f"target {self.crossover:g}/s"})]
        lines += [(loop_gain(plant, loop.design, omega), style) for style, loop in loops]
        with drawing(plot, rows=3) as (first, second, difference):
            for gains, style in lines:
                if plant.inputs > 1:
                    curves.draw_gains([first, second], omega, gains, "HK", **style)
                else:  # the second axis magnifies what the slope hides
                    curves.draw_gains([first], omega, gains, "HK", **style)
                    curves.draw_gains([second], omega, gains / target, "HK", **style)
                    second.set_ylabel("$|HK|$ / target (dB)")
            for style, (record, design) in loops:
                K, rom = Block.of(design.controller), Block.of(record.rom)
                gains = singular_values((full - rom.response(1j * omega)) @ K.response(1j * omega))
                curves.draw_gains([difference], omega, gains, "HK - H_rK", **style)
        return plot

    def _row(self, model: Candidate, loop: Loop | Cell) -> dict[str, object]:
        experiment = self.experiment
        row: dict[str, object] = {"method": model.name}
        for quantity in ("measure", "controller_order"):
            row[f"{quantity}_paper"] = experiment.reported(quantity, self.order, model.name)
        if isinstance(loop, Cell):
            return row | {"loop": loop}
        (robustness, notes), design = loop.closed(), loop.design
        omega = self.crossover * np.geomspace(0.1, 10, 1000)
        ratio = loop_gain(experiment.plant, design, omega) * (omega / self.crossover)[:, None]
        return row | {
            "measure": Cell(robustness.measure, notes),
            "loop": Cell(robustness.verdict).noting(robustness.note),
            "distance": float(np.sqrt(np.mean((20 * np.log10(ratio)) ** 2))),
            "gamma_min": design.gamma_min,
            "controller_order": int(design.controller.nstates),
        }
