"""A matrix as text or CSV, with what spreadsheets put around it."""

import re
from contextlib import suppress
from functools import cache, cached_property, partial
from itertools import chain, takewhile
from typing import TypeAlias

import numpy as np

from relmor.errors import RelmorError
from relmor.io.formats.cells import is_numeral, mark_shown_by, parse_number, split_cells
from relmor.io.formats.names import meaning_of
from relmor.io.formats.variables import Variable
from relmor.linalg.arrays import Array

_Rows: TypeAlias = dict[int, list[str]]  # by line number

_TYPOGRAPHY = str.maketrans("\u2212\u2013\u00a0\u2009\u202f\u2019", "--   '")
_TYPOGRAPHY |= {code + 0xFEE0: code for code in range(33, 127)}  # East Asian full-width forms
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)
_NARROW_SPACE_IN_NUMBER = re.compile(r"(?<=\d)[\u00a0\u2009\u202f](?=\d{3}(?!\d))")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?])")
_NO_VALUE = re.compile(rf"{_SPREADSHEET_ERROR.pattern}|(?i:n/?a|null|none|true|false)")
_COMMENT = re.compile(
    rf"\s*(?!{_SPREADSHEET_ERROR.pattern})([#%!]|//|```|\*(?!\s*[-+]?[\d.,]+\s*$))"
)
_BLANK = re.compile(r'[\s,;|"]*')
_ONLY_NUMBERS = re.compile(r"""[-+\d\s.,;|"'eEdD]*\d[\s.,;|"]*""")
_NO_TWO_INTEGERS = re.compile(r"^\s*(-0,\d|[-+]?\d+,0\d)")
_DIGITS = re.compile(r"\d[\d.]*(?:[eE][-+]?\d+)?")
_CLOSING = re.compile(r"(?i)\W*(end|eof)(?![a-z]).*")
_NUMBER = r"[-+]?(?:0x[\da-f]+|(?:\d+(?:[.,]\d*)?|\.\d+)(?:e[-+]?\d+)?[ful]{0,2})"
_ENDS_IN_NUMBER = re.compile(rf'(?i)(?:^|[=:\[{{(\s,;"]){_NUMBER}[\s,;"]*$')
_UNIT_OF_FREQUENCY = re.compile(r"(?i)\W*(\w?hz|rad/s\w*)\W*")
# Among names that only spaces part, a bracket or a unit belongs to the word before it.
_UNIT = r"\(.*?\)|\[.*?\]|(?:in |/ )?(?:\w?hz|db|deg\w*|rad\S*)\b"
_SPACED_NAME = re.compile(rf'(?i)"[^"]*"|\S+(?: (?:{_UNIT}))*')
_PANDAS_HEADER = re.compile(r'("")?([,;]"?\d+"?)+')
_ONE_DECIMAL_COMMA = re.compile(r"\s*[-+]?(\d+|\d{1,3}([.']\d{3})+)(,\d+([eE][-+]?\d+)?)?\s*")


class TextTable:
    """The lines of a text file, and what they show of its delimiter and its decimal mark.

    Some tables cannot show these alone: ``1,5`` is one number or two. `matrix` therefore takes the
    mark that the other files of the model use.
    """

    def __init__(self, text: str, *, square: bool = False) -> None:
        text = _NARROW_SPACE_IN_NUMBER.sub("'", text).translate(_TYPOGRAPHY)
        self._all_lines = ["", *text.split("\n")]  # counted from 1
        self._lines = {
            number: line
            for number, line in enumerate(self._all_lines)
            if not _BLANK.fullmatch(line) and not _COMMENT.match(line)
        }
        first = min(self._lines, default=0)
        if declaration := _DECLARATION.fullmatch(self._lines.get(first, "")):
            del self._lines[first]
        if _CLOSING.fullmatch(self._lines.get(last := max(self._lines, default=0), "")):
            del self._lines[last]
        names = _line_of_names(self._all_lines)
        self._lines = {number: line for number, line in self._lines.items() if number >= names}
        lines = list(self._lines.values())
        self.is_empty = not lines
        # A title may hold any punctuation, so only lines of numbers have a say.
        sample = [line for line in lines if _ONLY_NUMBERS.fullmatch(line)] or lines[-1:]
        self.delimiter: str | None = declaration[1] if declaration else _delimiter(sample)
        one_column_or_two = self.delimiter == "," and all(map(_ONE_DECIMAL_COMMA.fullmatch, sample))
        if one_column_or_two and not declaration:
            self.delimiter = (";" if len(sample) == 1 else ",") if square else None
        self._parts = self._split(self.delimiter) if self.delimiter else ([], {})

    @cached_property
    def mark(self) -> str | None:
        """The decimal mark, if this table settles it."""
        doubtful = ""
        for cell in chain.from_iterable(_without_row_names(*self._parts).values()):
            if ("." in cell or "," in cell) and is_numeral(cell):
                if shown := mark_shown_by(cell):
                    return shown
                doubtful += cell[-4]
        # Only cells like 1.234 are left. Semicolons go with decimal commas, all else with points.
        customary, other = (",", ".") if self.delimiter == ";" else (".", ",")
        if other not in doubtful and (doubtful or self.delimiter == ","):
            return customary
        return None

    def matrix(self, mark: str | None) -> Array:
        """Return the numbers, read with the decimal `mark`."""
        rows = _without_row_names(*self._header_and_rows(mark))
        first = min(rows, default=0)
        width = len(rows.get(first, []))
        for number, row in rows.items():
            if len(row) != width:
                raise RelmorError(
                    f"lines {first} and {number} differ in length: {width} and {len(row)} entries"
                )
        values = [_parse_row(number, row, mark) for number, row in rows.items()]
        return np.array(values).reshape(len(rows), width)

    def variable(self) -> Variable:
        """Return a table that is a file by itself, so that no other can settle its mark."""
        # A line like 0,05 or -0,5 shows that its comma parts no two numbers.
        has_decimal_comma = any(map(_NO_TWO_INTEGERS.search, self._lines.values()))
        mark = self.mark or ("," if has_decimal_comma else None)
        read = cache(partial(self.matrix, mark))
        return Variable(
            "numbers",
            read,
            caveat=lambda: self._lost_tap(read(), mark),
            columns=partial(self._columns, mark),
        )

    def _lost_tap(self, taps: Array, mark: str | None) -> str:
        """Say where a filter may have lost a tap, as no other matrix can check its length."""
        lines = list(self._header_and_rows(mark)[1].items())
        first, row = lines[0]
        numbers = [number for number, _ in lines]
        above = [line.strip() for number, line in self._lines.items() if number < first][-1:]
        if above and re.fullmatch(r"(?i)[\da-f]{3,} 0\d{2,}", f"{above[0]} {row[0]}"):
            raise RelmorError("its numbers look hexadecimal; write them in decimal, or as a .coe")
        is_named_row = len(lines) == 1 and len(row) > taps.size and row[0] not in ("0", "1")
        is_pandas_header = above and _PANDAS_HEADER.fullmatch(above[0])
        titles = above * (not is_pandas_header) + row[:1] * is_named_row
        for title in (title for title in titles if _ENDS_IN_NUMBER.search(title[-200:])):
            if re.fullmatch(rf"(?i){_NUMBER}\W*", title):
                raise RelmorError(f"{title!r} is not a number; write each tap in plain decimal")
            return f"{title!r} was taken for a title; if it holds a tap, give that a line or a cell"
        if len(set(steps := np.diff(numbers))) > 1:
            skipped = numbers[steps.argmax()] + 1
            return f"line {skipped} was skipped; if it stands for a tap, write 0"
        # What comes before the first tap: the line above a column, or the start of a row
        before = self._all_lines[first - (len(lines) > 1)]
        if before.startswith(('""',) if len(lines) > 1 else tuple(",;")):
            return "an empty cell before the first tap was skipped; if it stands for one, write 0"
        return ""

    def _columns(self, mark: str | None) -> list[Variable]:
        """Return the columns if they have names. Each is read alone, so one may hold remarks."""
        rows = self._header_and_rows(mark)[1]
        widths = {len(row) for row in rows.values()}
        if self.delimiter == " " and len(widths) > 1:  # no telling which cell is missing
            return []

        def column(index: int) -> Array:
            cells = {number: row[index] if row[index:] else "" for number, row in rows.items()}
            return np.array([_parse_cell(line, index, cells[line], mark, True) for line in cells])

        names = _column_names(self._all_lines[: min(rows)], self.delimiter or ",", max(widths))
        return [Variable(name, partial(column, k), (len(rows), 1)) for k, name in enumerate(names)]

    def _header_and_rows(self, mark: str | None) -> tuple[list[str], _Rows]:
        if self.delimiter:
            return self._parts
        if not mark:
            number, line = next(item for item in reversed(self._lines.items()) if "," in item[1])
            raise RelmorError(
                f"line {number}: {line.strip()!r} may be two numbers or one with a decimal comma; "
                "add a first line 'sep=,' for two, or 'sep=;' for one"
            )
        return self._split("," if mark == "." else ";")

    def _split(self, delimiter: str) -> tuple[list[str], _Rows]:
        rows = {number: split_cells(line, delimiter) for number, line in self._lines.items()}
        return _without_headings(_without_margins(rows))


def _line_of_names(lines: list[str]) -> int:
    """Return the line that names the columns of a frequency response, or else 0.

    An instrument's settings stand above it, and may be bare numbers. Rows of data may not.
    """
    counts = []
    for number, line in enumerate(lines[:1000]):
        if _ONLY_NUMBERS.fullmatch(line):
            counts.append(len(_DIGITS.findall(line)))
        elif not _ENDS_IN_NUMBER.search(line[-200:]) and re.search(
            r"(?i)hz|freq|rad/s|omega", line
        ):
            cells = max(re.split(r"[,;\t|]", line), _SPACED_NAME.findall(line), key=len)
            quantities = {meaning_of(cell).quantity for cell in cells[:100]}
            below = next(filter(_ONLY_NUMBERS.fullmatch, lines[number + 1 : number + 4]), "")
            if below and "frequency" in quantities and quantities & {"phase", "imag"}:
                is_data = counts.count(len(_DIGITS.findall(below))) > 2
                return 0 if is_data else number
    return 0


def _column_names(lines: list[str], delimiter: str, width: int) -> list[str]:
    """Return the names in the last of `lines` that has one for each column, if any has.

    It may be a comment, as numpy.savetxt and REW write it, and have the units in a line below.
    """
    units = [""] * width
    for line in (line.lstrip("#%*/! ").strip(" ") for line in reversed(lines)):
        if not re.search(r"[^\W\d]", line):
            continue
        splits = [split_cells(line, each) for each in (delimiter.strip(" ") or "\t", *",;")]
        splits += [re.split(r"\s{2,}", line), _SPACED_NAME.findall(line), line.split()]
        # The last columns may be empty, or have no units.
        if splits[0][width:] or any(map(_UNIT_OF_FREQUENCY.fullmatch, splits[0][:1])):
            splits.append((splits[0] + [""] * width)[:width])
        # Empty cells on the left are a margin.
        fitting = [cells for cells in splits if len(cells) >= width and not any(cells[:-width])]
        if not fitting:
            continue
        pairs = zip(fitting[0][-width:], units, strict=True)
        names = [f"{name} {unit}".strip() for name, unit in pairs]
        if any(units) or not any(map(_UNIT_OF_FREQUENCY.fullmatch, names)):
            return names
        units = names
    return units if any(units) else []


def _delimiter(lines: list[str]) -> str:
    text = re.sub(r'"[^"\n]*"', "0", "\n".join(lines))
    spaced = re.search(r"[\d.] +[-+.]?\d", text)
    if ";" in text or "|" in text:
        return ";" if ";" in text else "|"
    if "\t" in text and not re.search(r",\s", text):
        return " " if spaced else "\t"
    return "," if "," in text and not spaced else " "


def _without_margins(rows: _Rows) -> _Rows:
    """Drop the empty columns on the left of the numbers."""
    numeric = [row for row in rows.values() if any(map(is_numeral, row))]
    margin = min((next(i for i, cell in enumerate(row) if cell) for row in numeric), default=0)
    return {number: row if any(row[:margin]) else row[margin:] for number, row in rows.items()}


def _without_headings(rows: _Rows) -> tuple[list[str], _Rows]:
    """Return the last heading and the rows below it, but never drop what may be damaged data."""
    if not rows:
        return [], rows
    lines = list(rows.items())
    width = len(rows[max(rows)])
    # An instrument lists its settings above the column names, some in as many cells as the data.
    preamble = takewhile(lambda line: _is_word("".join(line[1][:1])), lines[:-3])
    is_names = [len(row) == width > 2 and all(map(_is_word, row)) for _, row in preamble]
    start = is_names.index(True) if any(is_names) else 0
    while start < len(lines) and _is_heading(lines[start][1], width):
        start += 1
    if start == len(lines):
        raise RelmorError("it holds no numbers")
    return lines[start - 1][1] if start else [], dict(lines[start:])


def _without_row_names(header: list[str], rows: _Rows) -> _Rows:
    width = len(rows[max(rows)]) if rows else 0
    indexed = len(header) == width > 1 and not header[0]
    if width > 1 and (indexed or all(_is_word(row[0]) for row in rows.values() if row)):
        return {number: row[1:] for number, row in rows.items()}
    return rows


def _is_heading(row: list[str], width: int) -> bool:
    if width > 1 and row == ["", *map(str, range(width - 1))]:  # as pandas writes by default
        return True
    filled = [cell for cell in row if cell]
    if any(map(_NO_VALUE.fullmatch, filled)):
        return False
    if not any(map(is_numeral, filled)):
        return all(re.search(r"[^\W\d]", cell) or not re.search(r"\d", cell) for cell in filled)
    ends_in_data = width > 1 and all(map(is_numeral, row[-width:]))  # as in C = 1 2 3
    return len(row) != width and _is_word(filled[0]) and not ends_in_data


def _is_word(cell: str) -> bool:
    return cell[:1].isalpha() and not is_numeral(cell) and not _NO_VALUE.fullmatch(cell)


def _parse_row(number: int, row: list[str], mark: str | None) -> Array:
    if mark == "." and "_" not in "".join(row):  # Python, unlike anyone else, reads 1_0 as 10
        with suppress(ValueError):
            return np.array(row, dtype=float)
    return np.array([_parse_cell(number, k, cell, mark) for k, cell in enumerate(row)])


def _parse_cell(
    number: int, column: int, cell: str, mark: str | None, is_sample: bool = False
) -> complex:
    """Return a matrix's entry, or a response's sample, which may be complex."""
    try:
        if is_sample and not cell:
            raise RelmorError("the cell is empty; leave out its row")
        if is_sample and is_numeral(cell) and cell.rstrip(")")[-1] in "ij":
            return complex(cell.replace(" ", "").replace("i", "j").replace(",", "."))
        return parse_number(cell, mark)
    except RelmorError as error:
        raise RelmorError(f"line {number}, entry {column + 1}: {error}") from None
