"""Lists of numbers as they stand in source code: C, Python, JSON or MATLAB."""

import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from relmor.errors import RelmorError
from relmor.io.formats.cells import parse_number, twos_complement
from relmor.io.formats.variables import Variable
from relmor.linalg.arrays import Array

# Within a list, #if or #include would change the taps, so they are left to be refused.
_COMMENT = re.compile(r"/\*(?s:.*?)\*/|(?://|%|#(?!if|include)).*")
# What stands before a value: "taps[5] =", "H: [f32; 5] =", '"taps":', or the start of a line
_NAME = r"""(?P<name>(?<!\w)[^\W\d]\w*)["']?(?:\s*\[[^\[\]\n]*\])*"""
_BEFORE_VALUE = rf"{_NAME}(?: +PROGMEM| *:[^=\n]{{1,40}}(?==))?\s*(?:=(?!=)|:)\s*"
_CALL = r"(?P<call>(?:\w+\.)?(?:\w*array|tensor)\(\s*)"
_LIST = re.compile(rf"(?m)(?:{_BEFORE_VALUE}|^[ \t]*){_CALL}?(?=[\[{{]|\(\s*[-+.\d][^()]*,)")
_SCALAR = re.compile(rf"{_BEFORE_VALUE}(?P<value>[^\s;,{{}}][^;,}}\n]*)")
_OF_LISTS = re.compile(r"(?<!\w)\[")
_END = re.compile(r"[ \t]*(?:[;,}]|$)", re.MULTILINE)
_END_OF_CALL = re.compile(r"\s*(?:,\s*dtype=[\w.'\"]+\s*)?\)")
_BRACKET = re.compile(r"[\[\]{}()]")
_LINE_OF_A_TABLE = re.compile(r'^[ \t"]*[-+]?\.?\d|[,;\t] *[-+]?\.?\d[-+\d.eE]* *$', re.MULTILINE)
_CAST = re.compile(r"\((?:float|double|\w+_t)\)\s*|(?:np|numpy)\.\w+\(([^()]*)\)")
_SUFFIX = re.compile(r"(?i)(?<=[\d.])(f|u?l{0,2}|_?f32|_?f64)$")
_HEXADECIMAL = re.compile(r"(?i)([-+]?0x[\da-f]+)u?l{0,2}")
_SIGNED_TYPE = re.compile(r"\b(?:int(\d+)_[tT]|q(\d+)_t|(?<!unsigned )short)\b")
_OF_BIQUADS = re.compile(r"(?i)biquad|second.order.section|num_?stages")
_NAME_OF_BIQUADS = re.compile(r"(?i)sos|iir")


def read_listing(text: str) -> list[Variable]:
    """Return the lists and the scalars beside them; nothing if the text is no such listing."""
    if not _BRACKET.search(text):
        return []
    code = _COMMENT.sub(lambda comment: "\n" * comment[0].count("\n") or " ", text)
    lists = list(_lists(code))
    rest = ""
    end = 0
    for opening, closed in lists:
        rest = f"{rest}{code[end : opening.start()]};"
        end = closed or len(code)
    rest += code[end:]
    if not lists or _LINE_OF_A_TABLE.search(rest):  # then the brackets were part of a title
        return []
    variables = [_variable(code, opening, closed) for opening, closed in lists]
    names = [variable.name for variable in variables]
    for variable in variables:
        name = variable.name
        size = np.prod(variable.shape)
        index = r"(?:[(\[].*[)\]])?" if size > 1 else ""  # a buffer that begins as {0} may change
        if names.count(name) > 1 or re.search(rf"\b{name}{index}\s*[-+*/]?=(?!=)", rest):
            raise RelmorError(f"{name} is given more than once, and code is not run; keep one list")
        is_recursive = _OF_BIQUADS.search(text) or _NAME_OF_BIQUADS.search(name)
        if is_recursive and not (size % 5 and size % 6):
            raise RelmorError(
                f"{name} holds second-order sections, which are not read; load the model that was "
                "saved as .mat or .npz. If they are taps after all, put them in a file of their own"
            )
    scalars = {each["name"]: each["value"].strip() for each in _SCALAR.finditer(rest)}
    return variables + [
        # A formula of lists is a vector too, so that a numerator never passes for the only one.
        Variable(name, partial(_numbers, name, [[value]]), (1, 2 if _OF_LISTS.search(value) else 1))
        for name, value in scalars.items()
        if name not in names
    ]


def _lists(code: str) -> Iterator[tuple[re.Match[str], int]]:
    """Yield what opens each list, and where the list ends; 0 if it never does."""
    end = 0
    while opening := _LIST.search(code, end):
        depth = 0
        end = opening.end() + 1
        for bracket in _BRACKET.finditer(code, opening.end()):
            depth += 1 if bracket[0] in "[{(" else -1
            if not depth:
                break
        body = code[opening.end() : bracket.end() if not depth else None]
        if re.search(r"[:=]", body) or not re.search(r"\d", body):  # a function, or an object
            continue
        end = opening.end() + len(body)
        yield opening, 0 if depth else end


def _variable(code: str, opening: re.Match[str], closed: int) -> Variable:
    name = opening["name"] or "numbers"
    body = code[opening.end() : closed]
    if not closed:
        raise RelmorError(f"the file is truncated: the list of {name} is not closed")
    if opening["call"] and (call := _END_OF_CALL.match(code, closed)):
        closed = call.end()
    # In MATLAB, which ends a statement so, a new line is a new row. NumPy only wraps its lines.
    is_matlab = body[0] == "[" and code[closed:].lstrip(" ").startswith(";")
    if is_matlab:
        body = re.sub(r"(?<=[\d.])[ \t]*\n", ";", re.sub(r"\.\.\..*\n", " ", body))
    if "..." in body or not _END.match(code, closed):
        raise RelmorError(f"the list of {name} is abridged or part of a formula; write it out")
    if re.search(r"\d,\d", body) and re.search(r"[\d.] +[-+]?\d", body):
        raise RelmorError(f"the list of {name} may have decimal commas; write decimal points")
    inner = _CAST.sub(r"\1", body[1:-1])
    lines = re.split(r"[\]}]\s*,?|;", re.sub(r"[\[{]", "", inner))
    rows = [_words(line) for line in lines if line.strip()]
    if len({len(row) for row in rows}) > 1:
        raise RelmorError(f"the rows of {name} differ in length")
    declaration = code[code.rfind("\n", 0, opening.start()) + 1 : opening.end()].split("};")[-1]
    read = partial(_numbers, name, rows, declaration if body[0] == "{" else None)
    return Variable(name, read, (len(rows), len(rows[0])))


def _words(line: str) -> list[str]:
    line = re.sub(r"(^\s*|,\s*)([-+]) +", r"\1\2", line.strip().removesuffix(",").strip())
    return re.split(r"\s*,\s*|\s+", line)


def _numbers(name: str, rows: list[list[str]], declaration: str | None = None) -> Array:
    """Return the values. The `declaration` is that of an array in C."""

    def value(word: str) -> float:
        if hexadecimal := _HEXADECIMAL.fullmatch(word):
            if not bits and int(hexadecimal[1], 16) >= 0x80:  # negative in some size
                raise RelmorError(f"the sign of {word} depends on a type such as int16_t")
            return twos_complement(hexadecimal[1].lower().replace("0x", ""), 16, bits)
        if declaration is not None and re.fullmatch(r"[-+]?0+[1-7][0-7]*", word):
            return int(word, 8)
        word = _SUFFIX.sub("", word) if word.lower().lstrip("-+") != "inf" else word
        return float.fromhex(word) if re.match(r"(?i)[-+]?0x", word) else parse_number(word, ".")

    typed = _SIGNED_TYPE.search(declaration or "")
    bits = int(typed[1] or int(typed[2] or 15) + 1) if typed else None  # q15_t and short have 16
    try:
        return np.array([[value(word) for word in row] for row in rows], float)
    except RelmorError as error:
        raise RelmorError(f"in {name}, {error}") from None
