"""The look of every figure, and a finished figure that saves and displays itself."""

import base64
import html
import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from relmor.files import write_bytes
from relmor.methods.catalogue import METHODS

# Okabe and Ito's colours, which all common kinds of colour blindness can tell apart.
_LOOKS = {
    "bt": ("#E69F00", (0, (1, 1)), "v"),
    "bst": ("#009E73", (0, (5, 1.5, 1, 1.5)), "s"),
    "tsia": ("#CC79A7", (0, (3, 1, 1, 1, 1, 1)), "^"),
    "ifwhmora": ("#56B4E9", (0, (8, 2)), "P"),
    "irhmora": ("#0072B2", (0, (3.5, 1.5)), "o"),
    "optimal": ("#D55E00", "solid", "D"),
}
BACKDROP: dict[str, Any] = {"color": "0.72", "linewidth": 3.0, "zorder": 1.8}
"""The look of what the methods aim at: the full model, or the target loop."""
FREQUENCY = r"frequency $\omega$ (rad/s)"
MULTIPLICATIVE = r"$\|\Delta_\mathrm{mul}\|_{\mathcal{H}_2}$"

_STYLE = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.92",
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "figure.constrained_layout.use": True,
}


@dataclass
class Plot:
    """A rendered figure. The same data always give the same bytes."""

    caption: str
    png: bytes = b""
    pdf: bytes = b""

    def save(self, stem: Path) -> None:
        """Write `stem` with the suffixes .png and .pdf."""
        write_bytes(f"{stem}.png", self.png)
        write_bytes(f"{stem}.pdf", self.pdf)

    def _repr_html_(self) -> str:
        caption, data = html.escape(self.caption), base64.b64encode(self.png).decode()
        return (
            f'<figure><img alt="{caption}" width="640" src="data:image/png;base64,{data}"></figure>'
        )

    def __repr__(self) -> str:
        return f"Plot({self.caption!r})"


def look(method: str, markers: bool = False) -> dict[str, Any]:
    """Return the one colour, line style and label of a method, as arguments of `Axes.plot`."""
    colour, dashes, marker = _LOOKS[method]
    label = METHODS[method].label + " (not in the paper)" * (method == "optimal")
    # The solid line goes below the dashed ones, which often coincide with it.
    style = {"color": colour, "linestyle": dashes, "zorder": 1.9 if dashes == "solid" else 2}
    return {**style, "label": label, "marker": marker if markers else None}


@contextmanager
def drawing(plot: Plot, rows: int = 1, columns: int = 1) -> Iterator[list[Axes]]:
    """Yield axes to draw on; then add the title and the legend, and render into `plot`."""
    with matplotlib.style.context(["default", _STYLE]):
        figure = Figure(figsize=(6.4, 1.7 + 2.1 * rows))
        axes = list(figure.subplots(rows, columns, sharex="col", squeeze=False).flat)
        yield axes
        figure.suptitle(plot.caption, fontsize=10, parse_math=False)
        entries = {
            label: handle
            for axis in axes
            for handle, label in zip(*axis.get_legend_handles_labels(), strict=True)
        }
        across = len(entries) if len(entries) <= 4 and sum(map(len, entries)) < 50 else 3
        figure.legend(
            entries.values(), entries, loc="outside lower center", ncols=across, handlelength=3
        )
        plot.png = _rendered(figure, "png", {"Software": None})
        plot.pdf = _rendered(
            figure, "pdf", {"CreationDate": None, "Creator": None, "Producer": None}
        )


def _rendered(figure: Figure, kind: str, metadata: dict[str, None]) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format=kind, dpi=200, metadata=metadata)
    return stream.getvalue()
