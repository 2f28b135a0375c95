"""A table that writes itself as CSV, Markdown, LaTeX and HTML."""

import csv
import html
import io
import math
import re
import textwrap
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from string import ascii_lowercase
from typing import Any, NamedTuple

from relmor.files import slug, write_text
from relmor.render.latex import tabulars
from relmor.render.markup import for_csv, for_latex, for_markdown


class Cell(NamedTuple):
    """A value with footnotes."""

    value: Any
    notes: tuple[str, ...] = ()
    is_best: bool = False

    @property
    def number(self) -> float:
        """The value, or NaN in place of a word: a gap in a curve."""
        return math.nan if isinstance(self.value, str) else self.value

    def noting(self, note: str) -> "Cell":
        """Return it with a further footnote, unless that is empty."""
        return self._replace(notes=(*self.notes, note)) if note else self


def with_best(
    cells: dict[str, Cell], above: float = -math.inf, apart: Collection[str] = ()
) -> dict[str, Any]:
    """Mark the cells that print as the least does, if that lies `above` a level.

    Those that are set `apart` do not compete.
    """
    numbers = {key: cell.number for key, cell in cells.items() if key not in apart}
    least = min(filter(math.isfinite, numbers.values()), default=above)
    best = [key for key, number in numbers.items() if _for_reader(number) == _for_reader(least)]
    return {
        key: cell._replace(is_best=key in best and least > above) for key, cell in cells.items()
    }


class _Dialect(NamedTuple):
    escape: Callable[[str], str]
    bold: str
    italic: str
    superscript: str
    power: str = r"\1e\2\3"


_PLAIN = _Dialect(str, "{}", "{}", " ({})")
_HTML = _Dialect(html.escape, "<b>{}</b>", "<i>{}</i>", "<sup>{}</sup>")
_MARKDOWN = _Dialect(for_markdown, "**{}**", "*{}*", "<sup>{}</sup>")
# The brackets keep a footnote's mark apart from a power of ten.
_LATEX = _Dialect(
    for_latex,
    r"{{\bfseries\boldmath {}}}",
    r"{{\itshape {}}}",
    "$^{{({})}}$",
    r"$\1\\cdot10^{\2\3}$",
)
_SCIENTIFIC = re.compile(r"^(-?[\d.]+)e\+?(-?)0*(\d+)$")


@dataclass
class Table:
    """Rows of values or `Cell`s under `columns`, which map CSV keys to headings.

    Columns without any value are left out.
    """

    caption: str
    columns: dict[str, str]
    rows: list[dict[str, Any]]
    remarks: list[str] = field(default_factory=list)
    labels: dict[str, str] = field(default_factory=dict)
    """How to print a text value, if not as it stands in the CSV."""
    name: str = ""
    """What LaTeX's ``\\ref`` calls it, after ``tab:``; by default the name of its file."""
    apart: Collection[str] = ()
    """The keys of the columns, or the methods of the rows, that are set in italics."""

    def __post_init__(self) -> None:
        self._cells = [{key: _as_cell(row.get(key)) for key in self.columns} for row in self.rows]
        self._keys = [
            key for key in self.columns if any(row[key].value is not None for row in self._cells)
        ]
        notes = dict.fromkeys(n for row in self._cells for cell in row.values() for n in cell.notes)
        self._marks = {
            note: ascii_lowercase[k % 26] * (1 + k // 26) for k, note in enumerate(notes)
        }

    def to_csv(self) -> str:
        """Return the values to six digits, and the footnotes in a last column."""
        stream = io.StringIO()
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow([*map(for_csv, self._keys), "notes"])
        for row in self._cells:
            notes = "; ".join(f"{key}: {note}" for key in self._keys for note in row[key].notes)
            writer.writerow(map(_for_machine, [*(row[key].value for key in self._keys), notes]))
        return stream.getvalue()

    def to_markdown(self) -> str:
        """Return the caption, a pipe table and the footnotes."""
        head, body, notes = self._rendered(_MARKDOWN)
        lines = [f"| {' | '.join(row)} |" for row in (head, ["--:"] * len(head), *body)]
        return "\n\n".join([for_markdown(self.caption), "\n".join(lines), *notes]) + "\n"

    def to_latex(self) -> str:
        """Return a table environment that needs the package booktabs."""
        head, body, notes = self._rendered(_LATEX)
        # A column such as bt_paper belongs to bt, and it takes both method and order to name a row.
        joined = [False] + [
            key.startswith(f"{left}_") or {left, key} == {"method", "order"}
            for left, key in pairwise(self._keys)
        ]
        return "\n".join(
            [
                r"\begin{table}",
                r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
                rf"\caption{{{for_latex(self.caption)}}}",
                rf"\label{{tab:{slug(self.name or self.caption)}}}\smallskip",
                tabulars(head, body, joined),
                *(rf"\par\smallskip\raggedright {note}" for note in notes),
                "\\end{table}\n",
            ]
        )

    def to_text(self) -> str:
        """Return aligned columns for a terminal, with the caption below."""
        head, body, notes = self._rendered(_PLAIN)
        widths = [max(map(len, column)) for column in zip(head, *body, strict=True)]
        lines = ["  ".join(map(str.rjust, row, widths)).rstrip() for row in (head, *body)]
        return "\n".join([*lines, "", textwrap.fill(self.caption, 80), *notes])

    def _repr_html_(self) -> str:
        head, body, notes = self._rendered(_HTML)
        rows = [f"<th>{'</th><th>'.join(head)}</th>"]
        rows += [f"<td>{'</td><td>'.join(row)}</td>" for row in body]
        # The classes keep a notebook from typesetting a name that holds dollar signs.
        return (
            f'<figure class="tex2jax_ignore mathjax_ignore"><figcaption>{html.escape(self.caption)}'
            f"</figcaption><table><tr>{'</tr><tr>'.join(rows)}</tr></table>"
            f"{''.join(f'<p><small>{note}</small></p>' for note in notes)}</figure>"
        )

    def __repr__(self) -> str:
        return self.to_text()

    def save(self, stem: Path) -> None:
        """Write `stem` with the suffixes .csv, .md and .tex."""
        self.name = self.name or Path(stem).name
        texts = {"csv": self.to_csv(), "md": self.to_markdown(), "tex": self.to_latex()}
        for suffix, text in texts.items():
            write_text(f"{stem}.{suffix}", text)

    def _rendered(self, dialect: _Dialect) -> tuple[list[str], list[list[str]], list[str]]:
        def render(cell: Cell, is_apart: bool) -> str:
            text = dialect.escape(_for_reader(self.labels.get(cell.value, cell.value)))
            text = _SCIENTIFIC.sub(dialect.power, text)
            text = dialect.bold.format(text) if cell.is_best else text
            text = dialect.italic.format(text) if is_apart and text else text
            marks = ",".join(self._marks[note] for note in cell.notes)
            return text + (dialect.superscript.format(marks) if marks else "")

        head = [render(Cell(self.columns[key]), key in self.apart) for key in self._keys]
        body = []
        for row, cells in zip(self.rows, self._cells, strict=True):
            is_apart = row.get("method") in self.apart
            body.append([render(cells[key], is_apart or key in self.apart) for key in self._keys])
        notes = [
            f"{dialect.superscript.format(mark)} {dialect.escape(note[0].upper() + note[1:])}."
            for note, mark in self._marks.items()
        ]
        return head, body, notes + list(map(dialect.escape, self.remarks))


def _as_cell(value: Any) -> Cell:
    return value if isinstance(value, Cell) else Cell(value)


def _for_machine(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "" if value is None else for_csv(value) if isinstance(value, str) else str(value)


def _for_reader(value: Any) -> str:
    if not isinstance(value, float) or not math.isfinite(value) or not value:
        return value if isinstance(value, str) else _for_machine(value)
    if 1e-3 <= abs(value) < 1e4:
        return f"{value:#.4g}".rstrip(".")
    mantissa, exponent = f"{value:.3e}".split("e")
    return f"{mantissa}e{int(exponent)}"
