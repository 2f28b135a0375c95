"""Fitting a LaTeX table to the page, with no package but booktabs."""

import re
from collections.abc import Sequence

# In points, for \footnotesize in LaTeX's article class, whose line is 345 points long.
_LINE = 335
_GAP = 6
_LETTER = 4.3
_CAPITAL = 6.5
_STOP = 2.8
_BOLD = 1.16
_SHORT_HEADING = 14


def tabulars(head: Sequence[str], body: Sequence[Sequence[str]], joined: Sequence[bool]) -> str:
    """Return one tabular, or several below one another that repeat the first column.

    A column that is `joined` stays with the one to its left. Empty rows are left out.
    """
    headings = list(map(_wrapped, head))
    widths = [
        _GAP + max(map(_width, [*lines, *(row[k] for row in body)]))
        for k, lines in enumerate(headings)
    ]
    groups: list[list[int]] = []
    for k in range(len(head)):
        if not joined[k]:
            groups.append([])
        groups[-1].append(k)
    keys, *groups = groups or [[]]
    blocks: list[list[int]] = [[]]
    for group in groups:
        if blocks[-1] and sum(widths[k] for k in keys + blocks[-1] + group) > _LINE:
            blocks.append([])
        blocks[-1] += group
    rows = [list(map(_stacked, headings)), *body]
    parts = (
        _tabular(
            [[row[k] for k in keys + block] for row in rows if any(row[k] for k in block or keys)]
        )
        for block in blocks
        if head
    )
    return "\n\\par\\medskip\n".join(parts)


def _tabular(rows: list[list[str]]) -> str:
    head, *body = (" & ".join(row) + r" \\" for row in rows)
    opening = rf"\begin{{tabular}}{{{'r' * len(rows[0])}}}"
    return "\n".join(
        [opening, r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"]
    )


def _wrapped(heading: str) -> list[str]:
    """Break a long heading at the space nearest to its middle, but not within a formula."""
    found = re.finditer(r"\\.|\$.*?\$| ", heading)
    spaces = [match.start() for match in found if match[0] == " "]
    if len(heading) <= _SHORT_HEADING or not spaces:
        return [heading]
    middle = min(spaces, key=lambda place: abs(place - len(heading) / 2))
    return [heading[:middle], heading[middle + 1 :]]


def _stacked(lines: list[str]) -> str:
    return lines[0] if len(lines) == 1 else rf"\shortstack[r]{{{lines[0]}\\{lines[1]}}}"


def _width(source: str) -> float:
    """Estimate how wide a cell is set."""
    text = re.sub(r"\\bfseries\\boldmath |\\itshape |[${}^_]", "", source)
    text = re.sub(r"\\[a-zA-Z]+|\\.", "x", text)
    width = sum(_CAPITAL if c.isupper() else _STOP if c in " .," else _LETTER for c in text)
    return width * (_BOLD if r"\bfseries" in source else 1)
