"""What to know of a model before reducing it."""

from dataclasses import dataclass

import numpy as np

from relmor.analysis.gain import choose_eps, stable_peak
from relmor.analysis.ladder import first_reference
from relmor.linalg.threads import blas_threads
from relmor.models.system import System
from relmor.reduction.values import singular_values
from relmor.render.table import Table

_ACCURACY = 1e-6
_SHOWN_ORDERS = (1, 2, 3, 4, 6, 8, 10, 15, 20, 25, 30, 40, 60, 80, 100)


@dataclass(frozen=True)
class Overview:
    """A model's size, structure, stability and gain, and its singular values."""

    facts: dict[str, str]
    """In words."""
    numbers: dict[str, float]
    hankel: list[float]
    stochastic: list[float]

    @classmethod
    def of(cls, plant: System, eps: float | None = None) -> "Overview":
        """Analyse `plant`, through a surrogate if it is large."""
        with blas_threads(plant.order, "auto"):
            eps, peak = choose_eps(plant, eps), stable_peak(plant)
            reference = first_reference(plant, lambda r: r.error(None) <= _ACCURACY * r.stable_norm)
            parts = reference.parts
            stability = "stable"
            if parts.kept.order:
                on_axis = int((reference.kept.poles.real == 0).sum())
                stability = (
                    f"{parts.kept.order - on_axis} unstable pole(s) and {on_axis} on the imaginary "
                    "axis, which every reduced model keeps"
                )
            if reference.is_surrogate:
                stability += "; poles that input or output hardly reach are assumed stable"
            elif parts.hidden:
                stability += f"; {parts.hidden} hidden pole(s) are not stable"
            of_part = " (of the stable part)" if parts.kept.order else ""
            signals = f"{plant.inputs} input(s), {plant.outputs} output(s)"
            facts = {
                "size": f"{plant.order:,} states, {signals}",
                "structure": _structure(plant),
                "stability": stability,
                "peak gain": f"{peak.gain:.4g} at {peak.frequency:.4g} rad/s{of_part}",
                "eps": f"{eps:g}",
            }
            hankel, stochastic = singular_values(plant, eps)
            if hankel and not stochastic:
                facts["stochastic values"] = "none: the plant has a zero on the imaginary axis"
        numbers = {"kept_poles": parts.kept.order, "peak_gain": peak.gain, "eps": eps}
        return cls(facts, numbers, hankel, stochastic)

    def table(self) -> Table:
        """Return the first value that each order drops, and BST's bound on the relative error."""
        rows, kept = [], int(self.numbers["kept_poles"])
        for order in _SHOWN_ORDERS:
            if 0 <= (free := order - kept) < len(self.hankel):
                row: dict[str, float] = {"order": order, "hankel": self.hankel[free]}
                if dropped := self.stochastic[free:]:
                    row["stochastic"] = dropped[0]
                    if dropped[0] < 0.99 and not kept:
                        row["bound"] = float(np.expm1(2 * np.arctanh(dropped).sum()))
                rows.append(row)
        columns = {
            "order": "order",
            "hankel": "next Hankel value",
            "stochastic": "next stochastic value",
            "bound": "BST's bound",
        }
        caption = (
            "No model of an order has a peak error below the next Hankel value. BST's peak "
            "relative error is below its bound; choose an order where that is well below 1."
        )
        return Table(caption, columns, rows)


def _structure(plant: System) -> str:
    storage = f"sparse A with {plant.A.nnz:,} entries" if plant.is_sparse else "dense A"
    mass = "no E" if plant.E is None else "a mass matrix E"
    if plant.order < plant.size:
        mass = f"index 1 with {plant.size - plant.order:,} algebraic equations"
    rank = np.linalg.matrix_rank(plant.pencil.D)
    return f"{storage}, {mass}, " + (f"D of rank {rank}" if rank else "D = 0")
