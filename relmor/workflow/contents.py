"""The notebooks that run for an example: when, with which settings, and what each makes."""

from collections.abc import Iterator
from typing import NamedTuple

SUFFIXES = {
    "table": (".csv", ".md", ".tex"),
    "figure": (".pdf", ".png", "_paper.pdf", "_curves.csv"),
}


class Notebook(NamedTuple):
    """One notebook, as the workflow runs it."""

    file: str
    switch: str
    """The setting that asks for it."""
    parameters: tuple[str, ...]
    """The settings that it is given."""
    tables: tuple[str, ...]
    figures: tuple[str, ...] = ()
    priority: int = 0
    """Long jobs go first, so that short ones fill the cores at the end."""
    skip: tuple[str, ...] = ()
    """The tags of the cells that another job runs."""

    def results(self) -> Iterator[tuple[str, str]]:
        """Yield the kind and the name of each table and figure."""
        yield from (("table", name) for name in self.tables)
        yield from (("figure", name) for name in self.figures)


NOTEBOOKS = {
    "accuracy": Notebook(
        "02_accuracy.ipynb",
        switch="orders",
        parameters=(
            "methods",
            "orders",
            "response_order",
            "error_order",
            "response_range",
            "error_range",
        ),
        tables=("errors", "convergence"),
        figures=(
            "orders",
            "response",
            "response_companion",
            "relative_error",
            "relative_error_companion",
        ),
        priority=1,
        skip=("band",),
    ),
    "band": Notebook(
        "02_accuracy.ipynb",
        switch="error_band",
        parameters=("methods", "orders", "error_band"),
        tables=("band",),
        skip=("everywhere",),
    ),
    "loop_shaping": Notebook(
        "03_loop_shaping.ipynb",
        switch="crossover",
        parameters=("methods", "loop_order", "crossover", "for_loop", "loop_range"),
        tables=("robustness",),
        figures=("loop", "loop_companion"),
        priority=4,
    ),
    "timing": Notebook(
        "04_timing.ipynb",
        switch="timing_order",
        parameters=("methods", "timing_order"),
        tables=("timing",),
    ),
    "search": Notebook(
        "05_search.ipynb",
        switch="search",
        parameters=("methods", "orders", "error_order"),
        tables=("ifwhmora", "stationarity", "seeds", "worst_case", "eps"),
        figures=("history", "seeds", "eps"),
        priority=3,
    ),
    "peak": Notebook(
        "07_peak.ipynb",
        switch="peak_orders",
        parameters=("peak_orders",),
        tables=("peaks",),
        figures=("peaks",),
        priority=2,
    ),
    "controller": Notebook(
        "08_controller.ipynb",
        switch="loop_orders",
        parameters=("methods", "loop_orders", "crossover"),
        tables=("measures",),
        figures=("measures",),
        priority=3,
        skip=("starts",),
    ),
    "starts": Notebook(
        "08_controller.ipynb",
        switch="loop_seeds",
        parameters=("methods", "loop_order", "loop_seeds", "crossover"),
        tables=("starts",),
        priority=3,
        skip=("orders",),
    ),
    "states": Notebook(
        "12_small_controllers.ipynb",
        switch="controller_states",
        parameters=("methods", "controller_states", "pre"),
        tables=("gamma",),
        figures=("gamma",),
        priority=3,
    ),
    "protocol": Notebook(
        "10_protocol.ipynb",
        switch="protocol_orders",
        parameters=("methods", "protocol_orders", "protocol_runs"),
        tables=("protocol",),
        figures=("protocol",),
        priority=3,
    ),
    "conventions": Notebook(
        "11_conventions.ipynb",
        switch="convention_orders",
        parameters=("convention_orders",),
        tables=("conventions",),
        priority=1,
    ),
}

FILTER = Notebook(
    "09_filter.ipynb",
    switch="filter",
    parameters=("taps", "order"),
    tables=("filter",),
    figures=("filter",),
)
"""It has a section of its own in config.yaml, and belongs to no example."""

THEORY = Notebook("01_theory.ipynb", switch="", parameters=(), tables=("theory",))
"""It runs with config.yaml, and with no other file of settings."""
