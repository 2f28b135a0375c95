"""What particular programs write: Xilinx's .coe, REW's and LTspice's text, MATLAB's display."""

import re

import numpy as np

from relmor.errors import RelmorError
from relmor.io.formats.cells import mark_shown_by, parse_number, twos_complement
from relmor.io.formats.table import TextTable
from relmor.io.formats.variables import Variable
from relmor.linalg.arrays import Array
from relmor.systems.validation import check_size

_COE_LIST = re.compile(r"(?i)\b(?:coeff?_?data|memory_initialization_vector)\s*=([^;]*)(;?)")
_COE_RADIX = re.compile(r"(?im)(?:^|;)[ \t]*\w*radix\s*=\s*(\d+)")
_COE_WIDTH = re.compile(r"(?i)coef\w*_width\s*=\s*([1-9]\d?)\b")
# A semicolon ends a statement. The rest of its line is a comment, unless the list begins there.
_COE_COMMENT = re.compile(r"(?im)^[ \t]*;.*|(?<=;)(?!(?: *\w+ *= *\d+ *;)* *\w*(data|vector) *=).*")
# Both numbers of a cell have a point and an exponent, so no decimal comma passes for theirs.
_LTSPICE = re.compile(
    r'(?im)^\W*Freq\.[ "]*\t(.+)\n(?:Step Information.*\n|\s*\n)*'
    r'(?=[^\t\n]+\t[ "(]*-?\d\.\d+e[-+]\d+(dB)?, ?-?\d\.\d+e)'
)
_ONSET = 0.01  # of the peak: above the noise and the distortion of a usable measurement
_REW_FIELD = re.compile(
    r"(?m)^(\S+) *// *(Peak value|Peak index|Response length|Sample interval|Start time|Data off).*"
)
_COLUMNS = re.compile(r"(?m)^ *Columns? (?:\d+ (?:through|and) )?(\d+):? *$")
_FACTOR = re.compile(r"(?m)^ *(\d[\d.]*e[-+]\d+) +\* *$")


def read_export(text: str) -> list[Variable]:
    """Return the variables of such a file; nothing if it is another."""
    if _COE_LIST.search(text) or any(radix != "10" for radix in _COE_RADIX.findall(text)):
        return _read_coe(text)
    if header := _LTSPICE.search(text[:10_000]):
        return _read_ltspice(header, text[header.end() :])
    if "// Sample interval" in text and _REW_FIELD.search(text):
        return _read_rew(text)
    if _FACTOR.search(text) or (("=" in text or " through " in text) and _COLUMNS.search(text)):
        return _read_display(text)
    return []


def _read_coe(text: str) -> list[Variable]:
    code = _COE_COMMENT.sub("", text) + ";" * bool(re.search(r"\n\s*;.*\s*\Z", text))
    stated, width, listed = (each.search(code) for each in (_COE_RADIX, _COE_WIDTH, _COE_LIST))
    if not stated or not listed or (radix := int(stated[1])) not in (2, 8, 10, 16):
        raise RelmorError("a .coe file needs 'radix = 2, 8, 10 or 16;' and 'coefdata = ...;'")
    if not listed[2]:
        raise RelmorError("the file is truncated: no semicolon ends the coefficients")
    after = code[listed.end() :]
    is_parted_by_semicolons = re.search(r"(?i)data\s*=\s*[-+.\w]+ *; *[-+.\da-f]+ *;", text)
    has_more = _COE_LIST.search(after) or re.search(r"(?im)^[ \t]*[-+.\da-f]+ *([,;]|$)", after)
    if is_parted_by_semicolons or has_more:
        raise RelmorError("more coefficients follow the semicolon that ends their list")
    words = re.split(r"\s*,\s*|\s+", listed[1].strip().removesuffix(",").strip())
    caveat = ""
    if radix == 10:
        taps = [parse_number(word, ".") for word in words]
    else:
        bits = int(width[1]) if width else _evident_width(words, radix)
        taps = [twos_complement(word, radix, bits) for word in words]
        if bits and not width and min(taps) < 0:
            caveat = f"it states no width, and was read as two's complement of {bits} bits"
    return [Variable("taps", lambda: np.array(taps, float), caveat=lambda: caveat)]


def _evident_width(words: list[str], radix: int) -> int | None:
    """Return the bits that the digits fill, or None if the numbers have signs of their own."""
    if any(word.startswith("-") for word in words):
        return None
    leading = max(word[:1].lower() for word in words)
    # 3FFF7 is positive in 20 bits, and negative in 18.
    if len(set(map(len, words))) > 1 or "0" < leading < str(radix // 2):
        raise RelmorError(
            "the signs of the coefficients depend on their width; add a first line such as "
            "'coefficient_width = 16;'"
        )
    return len(words[0]) * (radix.bit_length() - 1)


def _read_rew(text: str) -> list[Variable]:
    fields = {
        name: parse_number(value, mark_shown_by(value) or ".")
        for value, name in _REW_FIELD.findall(text)
    }
    *_, last = _REW_FIELD.finditer(text)
    table = TextTable("\n" * text.count("\n", 0, last.end()) + text[last.end() :])
    taps = table.matrix(table.mark or ",")  # one number a line, so a comma is a decimal mark
    if taps.size != (stated := fields.get("Response length", taps.size)):
        raise RelmorError(
            f"the file is truncated or damaged: it states {stated:.0f} samples, and has {taps.size}"
        )
    dt = fields["Sample interval"]
    taps, early = _from_time_zero(taps.ravel(), round(-fields.get("Start time", 0) / dt))
    caveats = ["REW has normalised it, so its gain is not the measured one"]
    caveats *= "IR is normalised" in text
    if early:
        caveats.append(
            f"the response begins before time 0, so it was kept from {-early * dt:.6g} s, and its "
            "delay is too long by that much"
        )
    return [
        Variable("taps", lambda: taps, caveat=lambda: "; ".join(caveats)),
        Variable("Ts", lambda: np.array(dt)),
    ]


def _from_time_zero(samples: Array, zero: int) -> tuple[Array, int]:
    """Return the samples from the index `zero`, or from earlier if need be, and by how many."""
    if zero < 0:
        check_size("the response", [len(samples) - zero])
        return np.pad(samples, (-zero, 0)), 0
    if zero >= len(samples):  # the file does not show time 0
        return samples, 0
    onset = np.argmax(abs(samples) >= _ONSET * abs(samples).max())
    early = int(np.clip(2 * (zero - onset), 0, zero))  # twice, for what rises towards the onset
    return samples[zero - early :], early


def _read_ltspice(header: re.Match[str], rows: str) -> list[Variable]:
    """Give each trace of an AC analysis two columns: its cells are ``(dB,deg)`` or ``re,im``."""
    if "Step Information" in rows:
        raise RelmorError("it holds several steps of an LTspice simulation; export one of them")
    parts = ("dB", "deg") if header[2] else ("re", "im")
    # As one word, the name of a node such as V(err) or V(phase) means nothing.
    traces = (re.sub(r"[\W_]", "", trace).lower() for trace in header[1].strip().split("\t"))
    names = "\t".join(f"{trace} {part}" for trace in traces for part in parts)
    rows = re.sub(r'["(]|dB|[^\d\s]*\)', "", rows).replace(",", "\t")
    return [
        TextTable(
            f"f Hz\t{names}" + "\n" * header.string.count("\n", 0, header.end()) + rows
        ).variable()
    ]


def _read_display(text: str) -> list[Variable]:
    """Join the blocks of columns, and apply the common factor that stands above them."""
    factors = _FACTOR.findall(text)
    text = re.sub(r"(?m)^(>>.*|\w+ = *)$", "", _FACTOR.sub("", text))
    title, *parts = _COLUMNS.split(text)
    blocks = [TextTable(block).matrix(".") for block in parts[1::2] or [title]]
    ends = np.cumsum([block.shape[1] for block in blocks])
    if len(factors) > 1 or (parts and list(map(int, parts[::2])) != list(ends)):
        raise RelmorError("it is not the whole display of one variable")
    matrix = np.hstack(blocks) * float(factors[0] if factors else 1)
    return [Variable("numbers", lambda: matrix)]
