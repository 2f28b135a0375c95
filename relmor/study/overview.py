"""What to know of a model before reducing it."""

from dataclasses import dataclass

import numpy as np

from relmor.frequency.words import frequency_in_words
from relmor.parallel.threads import blas_threads
from relmor.plant.discrete import MOST_TAPS_BALANCED
from relmor.plant.gain import choose_eps, stable_peak
from relmor.plant.refinement import stand_in_for
from relmor.plant.stand_in import StandIn
from relmor.reduction.values import singular_values
from relmor.render.table import Table
from relmor.systems.convert import as_system
from relmor.systems.system import System

_ACCURACY = 1e-6
_ON_CIRCLE = 1e-9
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
        plant = as_system(plant)
        is_long = plant.taps is not None and len(plant.taps) > MOST_TAPS_BALANCED
        with blas_threads(plant.order, "auto"):
            eps = choose_eps(plant, eps)
            peak = stable_peak(plant)
            stand_in = stand_in_for(plant, _ACCURACY, order=0 if is_long else 1)
            kept = stand_in.kept_poles.size
            where = frequency_in_words(peak.frequency, plant.dt)
            if kept:
                where += " (of the stable part)"
            signals = f"{plant.inputs} input(s), {plant.outputs} output(s)"
            facts = {
                "size": f"{plant.order:,} states, {signals}",
                "structure": _structure(plant),
                **({"sample time": _sample_time(plant.dt)} if plant.dt else {}),
                "stability": _stability(stand_in),
                "peak gain": f"{peak.gain:.4g} at {where}",
                "eps": f"{eps:g}",
            }
            hankel, stochastic = ([], []) if is_long else singular_values(plant, eps)
            if is_long:
                facts["singular values"] = "not computed for so long a filter"
            if hankel and not stochastic:
                facts["stochastic values"] = (
                    f"none: the plant has a zero on {stand_in.time.boundary}"
                )
        numbers = {"kept_poles": kept, "peak_gain": peak.gain, "eps": eps}
        return cls(facts, numbers, hankel, stochastic)

    def table(self) -> Table:
        """Return the first value that each order drops, and BST's bound on the relative error."""
        rows = []
        kept = int(self.numbers["kept_poles"])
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
        caption = "No model of an order has a peak error below the next Hankel value."
        if kept:
            caption += " Both kinds of value are those of the stable part."
        elif any("bound" in row for row in rows):
            caption += (
                " BST's peak relative error is below its bound; choose an order where that is "
                "well below 1."
            )
        return Table(caption, columns, rows)


def _stability(stand_in: StandIn) -> str:
    poles = stand_in.kept_poles
    words = "stable"
    if poles.size:
        marginal = int((abs(poles) <= 1 + _ON_CIRCLE if stand_in.dt else poles.real == 0).sum())
        words = (
            f"{poles.size - marginal} unstable pole(s) and {marginal} on {stand_in.time.boundary}, "
            "which every reduced model keeps"
        )
    if stand_in.is_surrogate:
        return f"{words}; poles that input or output hardly reach are assumed stable"
    if stand_in.hidden:
        return f"{words}; {stand_in.hidden} hidden pole(s) are not stable"
    return words


def _sample_time(dt: float) -> str:
    return "unknown" if dt is True else f"{dt:g} s ({1 / dt:g} Hz)"


def _structure(plant: System) -> str:
    if plant.taps is not None:
        return f"an FIR filter with {len(plant.taps):,} taps"
    storage = f"sparse A with {plant.A.nnz:,} entries" if plant.is_sparse else "dense A"
    mass = "no E" if plant.E is None else "a mass matrix E"
    if plant.order < plant.size:
        mass = f"a singular E with {plant.size:,} rows"
    rank = np.linalg.matrix_rank(plant.pencil.D)
    return f"{storage}, {mass}, " + (f"D of rank {rank}" if rank else "D = 0")
