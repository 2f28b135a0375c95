"""What the study's tables and figures call each model, and which are not the paper's."""

from collections.abc import Iterable
from typing import Any

from relmor.methods.catalogue import METHODS
from relmor.render import plot
from relmor.study import paper

FOR_LOOP, FOR_PEAK = "optimal_loop", "optimal_peak"
"""The models of `optimal` with a `crossover`, and with ``norm="hinf"``."""
_OBJECTIVES = {FOR_LOOP: "for the loop", FOR_PEAK: "for the peak"}

LABELS = {name: method.label for name, method in METHODS.items()} | _OBJECTIVES
MULTIPLICATIVE = r"$\|\Delta_\mathrm{mul}\|_{\mathcal{H}_2}$"
MULTIPLICATIVE_PEAK = r"$\|\Delta_\mathrm{mul}\|_{\mathcal{H}_\infty}$"


def with_loop_model(methods: Iterable[str]) -> list[str]:
    """Return `methods`, and after them the model that is reduced for the loop."""
    return [*methods, FOR_LOOP]


def look(name: str, markers: bool = False) -> dict[str, Any]:
    """Return a model's look, with a label that says if it is not the paper's."""
    if name in _OBJECTIVES:
        style = plot.spare_look(list(_OBJECTIVES).index(name), markers)
    else:
        style = plot.look(name, markers)
    return style | {"label": LABELS[name] + " (not in the paper)" * (name not in paper.METHODS)}


def beyond_paper(names: Iterable[str]) -> list[str]:
    """Return a remark that names the models that are not the paper's, if there are any."""
    ours = [f"“{LABELS[name]}”" for name in names if name not in paper.METHODS]
    return [f"Not from the paper: {' and '.join(ours)}."] if ours else []
