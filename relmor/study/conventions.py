"""Other readings of the paper's error tables, each beside the printed values."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import islice, product
from typing import Any

import numpy as np
import scipy.linalg as la

from relmor.analysis.measure import ROUND_OFF_ERROR
from relmor.analysis.norms import relative_error
from relmor.errors import RelmorError, quiet
from relmor.linalg.lyapunov import gramian, solve_sylvester
from relmor.linalg.triangular import Triangular, schur_form
from relmor.paper import printed
from relmor.paper.irhmora import inverse_weight
from relmor.render.table import Cell, Table
from relmor.study import paper
from relmor.study.candidates import LABELS, candidates
from relmor.study.experiment import Experiment
from relmor.study.labels import on_printed, terms
from relmor.study.protocol import random_start
from relmor.systems.system import System

_OTHER_EPS = (0.1, 1.0)  # a smaller one only raises BT's error, which is too large already
_CONVENTIONS = {
    "error": "ours",
    "additive": "additive error",
    **{f"eps_{eps:g}": f"ε = {eps:g}" for eps in _OTHER_EPS},
    "gramian": "Gramian formula",
    "printed_weight": "printed weight",
}
_LARGEST_DENSE_ORDER = 1500  # beyond it, a Gramian or fifty direct steps take many seconds


def conventions_table(experiment: Experiment, orders: Sequence[int]) -> Table:
    """Measure the models of the paper's four methods in each way. Bold agrees with the paper."""
    plant = experiment.plant
    eps = experiment.chosen_eps
    rows = []
    if not paper.is_example(experiment.model, experiment.shift):
        raise RelmorError(f"the paper prints values only for {', '.join(paper.EXAMPLES)}")
    is_small = plant.order <= _LARGEST_DENSE_ORDER
    by_gramians = gramian_formula(plant, eps) if is_small else None
    remarks = [
        "Bold: within 10% of the paper. The additive error is ‖H − Hr‖₂. Under another ε, the same "
        "model is measured with that. The Gramian formula is for our error, and differs from it "
        "only by round-off. Where ours is round-off, the columns between them are left out."
    ]
    for method, order in experiment.each(product(paper.SOLVERS, sorted(orders)), "measuring"):
        record = experiment.reduced(method, order)
        values = {"error": record.error}
        with quiet():
            if record.error > ROUND_OFF_ERROR:
                values["additive"] = record.measured(kind="add").value
                values |= {f"eps_{e:g}": record.measured(eps=e).value for e in _OTHER_EPS}
            if by_gramians:
                values["gramian"] = by_gramians(record.rom)
            if is_small and (method, order) == ("irhmora", min(orders)):
                late = _with_printed_weight(plant, order, eps)
                values["printed_weight"] = late[-1]
                remarks.append(
                    f"Printed weight: step {paper.STEPS} of Algorithm 1 as printed, from one "
                    f"random start. Over its last {len(late)} steps the error ranges from "
                    f"{min(late):.3g} to {max(late):.3g}."
                )
        value = experiment.reported("error", order, method)
        cells = {key: Cell(x, (), paper.agrees(x, value)) for key, x in values.items()}
        rows.append({"method": method, "order": order, "error_paper": value} | cells)
    columns = {"method": "method", "order": "order", "error_paper": "paper"} | _CONVENTIONS
    caption = (
        f"{experiment.title}: the printed errors beside other conventions; ours has ε = {eps:g}."
    )
    remarks += terms(experiment, candidates(paper.SOLVERS), orders)
    return on_printed(experiment, Table(caption, columns, rows, remarks, LABELS))


def agreement_table(title: str, rows: Iterable[Mapping[str, str]]) -> Table:
    """Sum up the CSV rows of a `conventions_table`: which printed cells each convention meets."""
    rows = [row for row in rows if row.get("error_paper")]
    summary = []
    for key, name in _CONVENTIONS.items():
        if found := [row for row in rows if row.get(key)]:
            ratios = [float(row[key]) / float(row["error_paper"]) for row in found]
            met = [row for row in found if paper.agrees(float(row[key]), row["error_paper"])]
            line: dict[str, Any] = {"convention": name, "met": f"{len(met)} of {len(found)}"}
            line["factor"] = f"{np.exp(np.median(abs(np.log(ratios)))):.3g}"
            line["cells"] = ", ".join(f"{LABELS[row['method']]} {row['order']}" for row in met)
            summary.append(line)
    columns = {
        "convention": "convention",
        "met": "cells within 10%",
        "cells": "which",
        "factor": "median factor off",
    }
    return Table(f"{title}: how near each convention comes to the paper.", columns, summary)


def gramian_formula(plant: System, eps: float) -> Callable[[System], float]:
    """Return a function for ``sqrt|trace(C P C')|`` of ``W (H - Hr)``, with W as in IRHMORA.

    The terms are about ``(||H|| / eps)^2`` large, and cancel. The plant's block of P is shared.
    """
    A, B, C = full = schur_form(plant.pencil.realization())
    H = Triangular(full)
    P11 = gramian(A, B)

    def norm(rom: System) -> float:
        Ar, Br, Cr = rom.pencil.realization()
        W = inverse_weight(rom, eps)
        P12 = solve_sylvester(H, Ar.T, B @ Br.T)
        P22 = gramian(Ar, Br)
        # The covariances of the states of H and of Hr with the output of H - Hr, which drives W.
        with_full = P11 @ C.T - P12 @ Cr.T
        with_reduced = P12.T @ C.T - P22 @ Cr.T
        P13 = solve_sylvester(H, W.A.T, with_full @ W.B.T)
        P23 = la.solve_sylvester(Ar, W.A.T, -with_reduced @ W.B.T)
        cross = C @ P13 - Cr @ P23
        P33 = la.solve_continuous_lyapunov(W.A, -W.B @ cross - (W.B @ cross).T)
        direct = W.D @ (C @ with_full - Cr @ with_reduced) @ W.D.T
        return float(abs(np.trace(direct + 2 * W.D @ cross @ W.C.T + W.C @ P33 @ W.C.T)) ** 0.5)

    return norm


def _with_printed_weight(plant: System, order: int, eps: float) -> list[float]:
    """Return the errors over the second half of the steps within which the paper's runs end."""
    roms = list(islice(printed.iterates(plant, random_start(plant, order, 0), eps), paper.STEPS))
    return [relative_error(plant, rom, eps).value for rom in roms[len(roms) // 2 :]] or [np.inf]
