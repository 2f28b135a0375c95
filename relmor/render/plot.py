"""The look of every figure, and a finished figure that saves and displays itself."""

import csv
import io
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import zip_longest
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.backends.backend_pdf import FigureCanvasPdf
from matplotlib.figure import Figure
from PIL import Image

from relmor.files import write_bytes
from relmor.linalg.arrays import Array
from relmor.reduction.catalogue import METHODS
from relmor.render.markup import for_csv

# In the order of the catalogue. All common kinds of colour blindness can tell these colours apart:
# the first seven are Okabe and Ito's, and the others Paul Tol's.
_LOOKS = (
    ("#E69F00", (0, (1, 1)), "v"),
    ("#009E73", (0, (5, 1.5, 1, 1.5)), "s"),
    ("#CC79A7", (0, (3, 1, 1, 1, 1, 1)), "^"),
    ("#56B4E9", (0, (8, 2)), "P"),
    ("#0072B2", (0, (3.5, 1.5)), "o"),
    ("#D55E00", "solid", "D"),
    ("#000000", (0, (6, 1)), "p"),
    ("#882255", (0, (2, 1)), "h"),
    ("#999933", (0, (4, 3)), "<"),
    ("#332288", (0, (1, 2)), ">"),
    ("#44AA99", (0, (6, 2, 2, 2)), "X"),
    ("#AA4499", (0, (2, 2)), "*"),
    ("#117733", (0, (9, 1.5, 1, 1.5)), "d"),
)
BACKDROP: dict[str, Any] = {"color": "0.72", "linewidth": 3.0, "zorder": 1.8}
"""The look of what the methods aim at: the full model, or the target loop."""
BEYOND_PAPER = " (not in the paper)"
_PEAK = ", peak "
FREQUENCY = r"frequency $\omega$ (rad/s)"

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
_COLUMN = 8 / 2.54  # inches: one of a journal's two
_FAR = 1e3  # times beyond the axis, from where a peak is said to lie at 0 or at infinity
_DPI = 200
_UNDATED = dict.fromkeys(["CreationDate", "Creator", "Producer"])


class Plot:
    """A figure that `drawing` fills. The same data always give the same bytes."""

    figure: Figure
    png: bytes

    def __init__(self, caption: str) -> None:
        self.caption = caption

    @cached_property
    def files(self) -> dict[str, bytes]:
        """The figure by suffix: also as it fits a paper's column, and as a table of its curves."""
        figure = self.figure
        with matplotlib.style.context(["default", _STYLE]):
            files = {".png": self.png, ".pdf": _rendered(figure, "pdf")}
            _fit_to_column(figure)
            files["_paper.pdf"] = _rendered(figure, "pdf")
        return files | {"_curves.csv": _as_csv(figure.axes).encode()}

    def save(self, stem: Path) -> None:
        """Write `stem` with each suffix of `files`."""
        for suffix, content in self.files.items():
            write_bytes(f"{stem}{suffix}", content)

    def _repr_png_(self) -> tuple[bytes, dict[str, Any]]:
        return self.png, {"width": 640, "alt": self.caption}

    def __repr__(self) -> str:
        return f"Plot({self.caption!r})"


def look(method: str, markers: bool = False) -> dict[str, Any]:
    """Return the one colour, line style and label of a method, as arguments of `Axes.plot`."""
    return look_at(list(METHODS).index(method), markers) | {"label": METHODS[method].label}


def literal(label: str) -> str:
    """Keep matplotlib from typesetting a user's label, or hiding one that starts with _."""
    return re.sub("^_", " _", label).replace("$", r"\$")


def look_at(place: int, markers: bool = False) -> dict[str, Any]:
    """Return a look by its number; those of the catalogue's methods come first."""
    colour, dashes, marker = _LOOKS[place % len(_LOOKS)]
    # The solid line goes below the dashed ones, which often coincide with it.
    style = {"color": colour, "linestyle": dashes, "zorder": 1.9 if dashes == "solid" else 2}
    return style | {"marker": marker if markers else None}


def decibels(response: Array) -> Array:
    """Return the gains in dB, where zero is still a number."""
    return 20 * np.log10(np.maximum(abs(response), 1e-18))


def frequency_axis(dt: float) -> tuple[float, str]:
    """Return the factor from `System.response`'s frequencies to the plotted ones, and the label."""
    if dt is True:
        return 1.0, r"frequency $\omega$ (rad/sample)"
    return (1 / math.tau, "frequency (Hz)") if dt else (1.0, FREQUENCY)


def mark_peak(axis: Axes, frequency: float, height: float, words: str = "") -> None:
    """Mark the true peak of the curve that was drawn last, and add any `words` to its label.

    A peak beyond the axis gets an arrowhead at that end.
    """
    line = axis.lines[-1]
    low, high = axis.get_xlim()
    marker = "<" if frequency < low else ">" if frequency > high else "o"
    place = np.clip(frequency, low, high)
    axis.plot(place, height, marker, color=line.get_color(), ms=6, mec="w", mew=0.5, clip_on=False)
    if not words:
        label = "true peak" if marker == "o" else "peak off the axis"
        axis.scatter([], [], 14, "0.4", marker=marker, label=label)
        return
    if frequency < low / _FAR or frequency > high * _FAR:
        words += " at 0" if marker == "<" else " at ∞"
    line.set_label(f"{line.get_label()}{_PEAK}{words}")


@contextmanager
def drawing(
    plot: Plot, rows: int = 1, columns: int = 1, height: float | None = None
) -> Iterator[list[Axes]]:
    """Yield axes to draw on; then add the title and the legend, and render into `plot`."""
    with matplotlib.style.context(["default", _STYLE]):
        figure = Figure(figsize=(6.4, height or 2.0 + 1.8 * rows))
        axes = list(figure.subplots(rows, columns, sharex="col", squeeze=False).flat)
        yield axes
        figure.suptitle(plot.caption, fontsize=10, parse_math=False)
        entries = _legend_entries(figure)
        _add_legend(figure, entries, 110, handlelength=3)
        plot.figure = figure
        plot.png = _rendered(figure, "png")
        figure.set_layout_engine("none")  # the layout takes as long as the drawing


def _fit_to_column(figure: Figure) -> None:
    """Take off the title and the remarks, stack the panels, and set the type at 7 and 8 points."""
    figure.suptitle("").set_visible(False)
    figure.legends.clear()
    grid = figure.add_gridspec(len(figure.axes))
    for row, axis in enumerate(figure.axes):
        axis.set_subplotspec(grid[row])
        axis.tick_params(which="both", labelsize=7, pad=2)
        axis.xaxis.label.set_fontsize(8)
        axis.yaxis.label.set_fontsize(8)
        for line in axis.lines:
            line.set(linewidth=0.7 * line.get_linewidth(), markersize=0.7 * line.get_markersize())
    entries = {key.replace(BEYOND_PAPER, ""): line for key, line in _legend_entries(figure).items()}
    lines = _add_legend(figure, entries, 76, fontsize=7, handlelength=2.6, columnspacing=1)
    panels = max(1.9, 1.3 * len(figure.axes))
    figure.set_size_inches(_COLUMN, panels + 0.45 + 0.15 * lines)
    figure.set_layout_engine("constrained", w_pad=0.02, h_pad=0.02)


def _legend_entries(figure: Figure) -> dict[str, Any]:
    return {
        label: handle
        for axis in figure.axes
        for handle, label in zip(*axis.get_legend_handles_labels(), strict=True)
    }


def _add_legend(figure: Figure, entries: dict[str, Any], letters: int, **layout: Any) -> int:
    """Fill lines that have room for so many `letters`, and return how many that takes."""
    if not entries:
        return 0
    longest = max(len(_plain(label)) for label in entries) + 10  # with its sample of the line
    lines = math.ceil(len(entries) / max(letters // longest, 1))
    across = math.ceil(len(entries) / lines)
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=across, **layout)
    return lines


def _rendered(figure: Figure, kind: str) -> bytes:
    stream = io.BytesIO()
    if kind == "pdf":  # `savefig` would draw it twice
        FigureCanvasPdf(figure).print_pdf(stream, metadata=_UNDATED)
    else:  # a palette makes the file a quarter as large, and notebooks are committed with theirs
        figure.set_dpi(_DPI)
        pixels, size = FigureCanvasAgg(figure).print_to_buffer()
        picture = Image.frombytes("RGBA", size, pixels).convert("RGB")
        picture = picture.quantize(128, Image.Quantize.FASTOCTREE)
        # Averaging leaves the background a shade off white.
        picture.putpalette([255 if level > 250 else level for level in picture.getpalette() or ()])
        picture.save(stream, "png")
    return stream.getvalue()


def _as_csv(axes: Sequence[Axes]) -> str:
    """Return a column for each labelled curve, to the right of the abscissa that it shares."""
    groups: dict[bytes, dict[str, list[str]]] = {}
    for axis in axes:
        for line, label in zip(*axis.get_legend_handles_labels(), strict=True):
            if not hasattr(line, "get_xydata"):  # a shaded band
                continue
            x, y = np.transpose(line.get_xydata())
            if line.get_transform() is not axis.transData:  # a level across the whole panel
                x = np.array(axis.get_xlim())
            # The frequencies at a sharp resonance differ only in their later digits.
            abscissa = {_plain(axis.get_xlabel() or axes[-1].get_xlabel()): _texts(x, 9)}
            columns = groups.setdefault(x.tobytes(), abscissa)
            name = label.partition(_PEAK)[0].removesuffix(BEYOND_PAPER)
            columns[f"{_plain(name)}: {_plain(axis.get_ylabel())}"] = _texts(y, 5)
    table = [[for_csv(head), *column] for each in groups.values() for head, column in each.items()]
    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerows(zip_longest(*table, fillvalue=""))
    return stream.getvalue()


def _texts(values: Array, digits: int) -> list[str]:
    return [f"{value:.{digits}g}" for value in values.tolist()]


def _plain(label: str) -> str:
    """Turn ``$\\sigma_{\\max}(H)$`` into ``sigma_max(H)``."""

    def spelled(formula: re.Match[str]) -> str:
        return re.sub(r"\\math[a-z]+|[\\{}]", "", formula[1].replace(r"\|", "||"))

    return re.sub(r"(?<!\\)\$(.*?)\$", spelled, label).replace(r"\$", "$").strip()
