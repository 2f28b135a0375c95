"""Controllers for the reduced models, on the full plant: Tables 2, 4, 7 and Figures 3, 6, 7."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from relmor.analysis.quadrature import Panels
from relmor.control.loop_shaping import LoopDesign, loop_shape
from relmor.control.robustness import loop_gain, robust_stability
from relmor.errors import ConvergenceWarning, RelmorError, positive_number
from relmor.render.plot import BACKDROP, Plot, drawing
from relmor.render.table import Cell, Table
from relmor.study import curves
from relmor.study.experiment import Experiment
from relmor.study.labels import LABELS, beyond_paper, look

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


@dataclass(frozen=True)
class Loops:
    """One loop-shaping design for each method's reduced model, or the reason why there is none."""

    experiment: Experiment
    order: int
    crossover: float
    designs: dict[str, LoopDesign | str]

    @classmethod
    def design(
        cls, experiment: Experiment, methods: Sequence[str], order: int, crossover: float
    ) -> "Loops":
        """Design the controllers; raises RelmorError if not one design succeeds."""
        crossover = positive_number("crossover", crossover)
        designs: dict[str, LoopDesign | str] = {}
        for (method, _), record in experiment.reductions(methods, [order]).items():
            try:
                designs[method] = loop_shape(record.rom, crossover, experiment.chosen_eps)
            except RelmorError as error:
                designs[method] = str(error)
        if all(isinstance(design, str) for design in designs.values()):
            raise RelmorError(f"no controller could be designed: {designs[methods[0]]}")
        return cls(experiment, order, crossover, designs)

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
            *beyond_paper(self.designs),
        ]
        rows = [self._row(method) for method in experiment.each(self.designs, "closing loops")]
        return Table(caption, _COLUMNS, rows, remarks, LABELS)

    def plot(self) -> Plot:
        """Plot the loop gain of each controller with the full plant, and the target."""
        plant, eps = self.experiment.plant, self.experiment.chosen_eps
        designs = {name: K for name, K in self.designs.items() if isinstance(K, LoopDesign)}
        least = min(self.experiment.reduced(method, self.order).error for method in designs)
        panels = [Panels.around(curves.plotting_reference(plant, eps, least).poles)]
        panels += [
            Panels.around(K.controller.poles(), K.controller.zeros()) for K in designs.values()
        ]
        omega = curves.frequencies(self.crossover / 100, 100 * self.crossover, panels)
        plot = Plot(
            f"{self.experiment.title}: the full plant's loop, with controllers designed for "
            f"order {self.order}"
        )
        target = (self.crossover / omega)[:, None]
        lines = [(target, {**BACKDROP, "label": f"target {self.crossover:g}/s"})]
        lines += [(loop_gain(plant, K, omega), look(method)) for method, K in designs.items()]
        with drawing(plot, rows=2) as axes:
            for gains, style in lines:
                if plant.inputs > 1:
                    curves.draw_gains(axes, omega, gains, "HK", **style)
                else:  # the second axis magnifies what the slope hides
                    curves.draw_gains(axes[:1], omega, gains, "HK", **style)
                    curves.draw_gains(axes[1:], omega, gains / target, "HK", **style)
                    axes[0].set_xlabel("")
                    axes[1].set_ylabel("$|HK|$ over the target (dB)")
        return plot

    def _row(self, method: str) -> dict[str, object]:
        experiment, design = self.experiment, self.designs[method]
        row: dict[str, object] = {"method": method}
        for quantity in ("measure", "controller_order"):
            row[f"{quantity}_paper"] = experiment.reported(quantity, self.order, method)
        if isinstance(design, str):
            return {**row, "loop": Cell("no design", (design,))}
        rom = experiment.reduced(method, self.order).rom
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ConvergenceWarning)
            robustness = robust_stability(experiment.plant, rom, design)
        doubts = tuple(str(w.message) for w in caught if w.category is ConvergenceWarning)
        omega = self.crossover * np.geomspace(0.1, 10, 1000)
        ratio = loop_gain(experiment.plant, design, omega) * (omega / self.crossover)[:, None]
        return row | {
            "measure": Cell(robustness.measure, doubts),
            "loop": Cell(robustness.verdict, tuple(filter(None, [robustness.note]))),
            "distance": float(np.sqrt(np.mean((20 * np.log10(ratio)) ** 2))),
            "gamma_min": design.gamma_min,
            "controller_order": int(design.controller.nstates),
        }
