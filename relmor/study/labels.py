"""What the study's tables and figures call each method, and which are not the paper's."""

from collections.abc import Iterable
from typing import Any

from relmor.methods.catalogue import METHODS
from relmor.render import plot
from relmor.study import paper

LABELS = {name: method.label for name, method in METHODS.items()}
MULTIPLICATIVE = r"$\|\Delta_\mathrm{mul}\|_{\mathcal{H}_2}$"
MULTIPLICATIVE_PEAK = r"$\|\Delta_\mathrm{mul}\|_{\mathcal{H}_\infty}$"


def look(method: str, markers: bool = False) -> dict[str, Any]:
    """Return a method's look, with a label that says if it is not the paper's."""
    label = LABELS[method] + " (not in the paper)" * (method not in paper.METHODS)
    return plot.look(method, markers) | {"label": label}


def beyond_paper(methods: Iterable[str]) -> list[str]:
    """Return a remark for each of the methods that is not the paper's."""
    ours = (method for method in methods if method not in paper.METHODS)
    return [f"The method {LABELS[method]} is not from the paper." for method in ours]
