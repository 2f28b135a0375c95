"""What the name of a column or variable says: which quantity, in which unit, of which signal.

Every part of a name is accounted for. What is neither understood nor harmless stays in its label,
or is its doubt, so that the reader of the response can refuse it.
"""

import math
import re
from typing import NamedTuple

RADIANS_PER_SAMPLE = "rad/sample"

# The first pattern that fits counts, so "Gain: Phase (deg)" is a phase.
_QUANTITIES = [
    ("coherence", r"coh\w*"),
    ("phase", r"phases?( difference| lead)?|z?ph(a?s?|z)|phi|φ|theta|θ|angle?|ang|arg|∠"),
    ("imag", r"[hgz]?(im|imag)[hgz]?|imaginary|z(''|\"|\u2033)(\(b\))?"),
    ("real", r"[hgz]?real|(?<!db )(re[hgz]?|[hgz]re)|z['\u2032](\(a\))?"),
    ("gain", r"mags?|magnitudes?|gains?|amp|ampl\w*|abs|z?mod(ulus)?|spl|db(v|r|fs)?|lin(ear)?"),
    ("gain", r"(?=\|.*\|)"),
    ("frequency", r"(freq(s|uen\w+)?|f|w|omega|(?-i:ω)|^Ω)(?! resp)|[kmgtµu]?hz|rad/s(ample)?"),
    ("phase", r"deg(rees?)?|°|rad(ians?)?"),
    ("complex", r"complex"),
]
_RATIO = r"[(\[]\w+/[^)\]]+[)\]]"
_OHMS = r"[kmµ]?(?:ohms?|Ω)(?:\W?cm\S*)?"
_DECIBELS = r"db(?: ?(?:[mµu]?v|[mru]|fs|spl|20(?![\d.]| ?\*? ?log)))?(?: re\b[^)\]]*)?"
# Each quantity's units: how they are written, and their factor to rad/s or to radians
UNITS: dict[str, dict[str, tuple[str, float]]] = {
    "frequency": {
        "Hz": (r"hz|hertz|cps", 2 * math.pi),
        "rpm": (r"[rc]pm", math.pi / 30),
        RADIANS_PER_SAMPLE: (r"rad/sample", 1),
        "rad/s": (r"rad/s|(?:omega|ω)$", 1),
    },
    "gain": {
        "dB": (rf"{_DECIBELS}|20.?log(?:10)?|log(?=\W*mag.*db)", 1),
        "linear": (rf"lin(?:ear)?|abs|(?=\|.*\|)|[(\[][-1x][)\]]|{_RATIO}|{_OHMS}", 1),
    },
    "phase": {"deg": (r"deg(?:rees?)?|°|º|\(\*\)", math.pi / 180), "rad": (r"rad(?:ians?)?", 1)},
    "coherence": {"%": (r"%", 0.01)},
}
# Only the case tells mHz from MHz, so mhz has no unit. A "grad" is no billion radians.
_SCALE = (
    r"(?:(10\^[-+]?\d+|1e[-+]?\d+|10+) ?)?(n|[µuk]|[gt](?=hz)|(?-i:M(?!d|rad\b(?!/))|m(?!hz)))?"
)
_POWERS = dict(zip("nµumkKMgGtT", (-9, -6, -6, -3, 3, 3, 6, 9, 9, 12, 12), strict=True))
_MULTIPLIER = (
    r"(?<![a-z])(?:x ?10|x \d)|[\u00d7*·] ?\d|(?<!log10)(?<=\d) ?[\u00d7*·](?! ?log)|\d ?x\b"
)
_OTHER_QUANTITY = (
    r"std|sigma|err\w*|uncert\w*|dev(iation)?|noise|snr|lag|loss|atten\w*|delay|power|psd|time|"
    r"margins?|conj\w*|log|ln|squared|pi|π|np|nepers?|minus|neg(ative)?|inverted|"
    r"reversed|sin|cos|tan|temp\w*"
)
# With § for the unit: arithmetic; deg/s or °C; a sign, number or prefix that the unit did not take
_FORMULA = (
    r"\^\S+|[%+±]|\*(?! ?cm)|(?<![\w)\]])-(?=[\w|°])|\b1 ?/|/ ?\d+"
    r"|§ */ *\w+|§ *[CF]\b"
    r"|[(\[][-+\d.,e]+ *§|\b[kmµun] +§"
)
_HARMLESS = (
    r"(un)?wrapped|shift|part|value|data|resp(onse)?|frf|tf|transfer|function|bode|measured|meas|"
    r"mean|average|avg|raw|smoothed|fit(ted)?|of|in|the|ratio|level|angular|stimulus|sweep|"
    r"excitation|drive|test|signal|source|generator|applied|actual|"
    r"vec(tor)?|axis|points?|trace ?\d+ ?:"
)
SIGNAL = re.compile(
    r"(?i)\w|[a-z]+\d+|.*/.*|ohms?|v?out(put)?|open|closed|loop|plant|system|sys|dut|relative|"
    r"controller|filter|sensitivity|impedance|admittance|voltage|current|position|velocity|[oc]l|"
    r"normali[sz]ed|motor|speed|torque|force|acceleration|displacement|pressure|compliance|stage|"
    r"amplifier|converter|compensator|control|process|model|sensor|actuator|speaker|woofer|"
    r"tweeter|mic|left|right|total|overall|transmission|reflection|simulated|calculated"
)
"""A word that only says which signal is meant."""

_SPELLINGS = str.maketrans("_μ⁰¹²³⁴⁵⁶⁷⁸⁹⁻", " µ0123456789-")
_RADIANS_PER = re.compile(r"(?i)rad(?:ians?)?(?: ?/ ?| per | ?p| )s(?:ec\w*|(ample))?\b(?:\^?-1)?")
_MINUS = re.compile(r"(?i)[(\[]?-[)\]]?(?!-)|(minus|neg(ative)?) ")
_PAIR = re.compile(r"(?<!\d)(?<!ch)(\d+)\W+(\d+)|(?<!\d)(?<!ch)(\d)(\d)(?!\d)")


class Meaning(NamedTuple):
    """What a name says. A part is empty, or None, if it does not say."""

    quantity: str
    """frequency, gain, phase, real, imag, complex or coherence."""
    unit: str
    """A key of `UNITS`, after any prefix."""
    factor: float
    """Takes the numbers to rad/s or radians. It has the sign of the name."""
    channel: tuple[int, int] | None
    """The output and the input, numbered as in the name."""
    label: frozenset[str]
    """The other words, which should say what signal it is."""
    doubt: str
    """The part of the name that shows it to hold something else than the quantity."""


def meaning_of(name: str) -> Meaning:
    """Interpret a name.

    Examples
    --------
    >>> meaning_of("-H21 Magnitude (dB)")[:4]
    ('gain', 'dB', -1.0, (2, 1))
    >>> meaning_of("freqKHz").unit, meaning_of("Phase margin (deg)").doubt
    ('KHz', 'margin')
    """
    words = re.sub(r"(?=[⁻⁰¹²³⁴-⁹])(?<![⁻⁰¹²³⁴-⁹])", "^", name).translate(_SPELLINGS)
    words = re.sub(r"((?:[kKmMGTµ]|\b[^\W\dfFw])?Hz|dB(?![A-Z]))", r" \1 ", words)
    words = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", words)
    words = _RADIANS_PER.sub(r"rad/s\1", " ".join(words.split()))
    words = re.sub(r"(?i)\b(?:channel|chan|ch)\W*(\d+)", r"ch\1", words)
    if minus := _MINUS.match(words):
        words = words[minus.end() :]
    quantity = next((each for each, pattern in _QUANTITIES if _word(pattern).search(words)), "")
    unit, factor, rest = _unit(quantity, words)
    measures = re.findall(_RATIO, rest)
    rest = re.sub(_RATIO, "", rest)
    # Only a gain can be in decibels. A coherence is a square, and may say so.
    others = _OTHER_QUANTITY + "|db" * (quantity != "gain")
    doubt = re.search(_MULTIPLIER, words) or _word(others).search(rest) or re.search(_FORMULA, rest)
    channel, rest = _channel(re.sub(r"(?i)trace ?\d+ ?:", "", rest))
    for pattern in (*(pattern for _, pattern in _QUANTITIES), _HARMLESS):
        rest = _word(pattern).sub(" ", rest)
    rest = re.sub("M(?=Ω|[Oo]hm)", "mega", rest).lower()
    label = re.findall(r"\w+(?:/\w+)?", re.sub(r"(?<=[a-z]) (?=\d)", "", rest))
    return Meaning(
        quantity,
        unit,
        -factor if minus else factor,
        channel,
        frozenset(label + measures),
        " ".join(doubt[0].replace("§", unit).split()) if doubt and quantity != "coherence" else "",
    )


def _word(pattern: str) -> re.Pattern[str]:
    """Return the pattern, for where no letter stands beside it."""
    return re.compile(rf"(?i)(?:(?<![^\W\d])|(?=\W))(?:{pattern})(?:(?![^\W\d])|(?<=\W))")


def _unit(quantity: str, words: str) -> tuple[str, float, str]:
    """Return the unit, its factor, and the words with § in its place."""
    for unit, (pattern, factor) in UNITS.get(quantity, {}).items():
        written = _word(f"{_SCALE if quantity != 'gain' else '()()'}(?:{pattern})")
        if found := written.search(words):
            multiplier, prefix = found.groups("")
            multiplier = multiplier.replace("10^", "1e")
            factor *= float(multiplier or 1) * 10.0 ** _POWERS.get(prefix, 0)
            return multiplier + prefix + unit, factor, written.sub(" § ", words)
    return "", 1.0, words


def _channel(words: str) -> tuple[tuple[int, int] | None, str]:
    """Return the output and the input, and the other words."""
    sides = [rf"(?i)(?<![a-z])(?:{side})[ (]?(\d+)" for side in ("y|out|output", "u|in|input")]
    numbers = [re.search(side, words) for side in sides]
    if any(numbers):
        output, input_ = (int(number[1]) if number else 1 for number in numbers)
        return (output, input_), re.sub(sides[0], " ", re.sub(sides[1], " ", words))
    if pair := _PAIR.search(re.sub(r"(?i)(trace|run|sweep)\W*\d+", "", words)):
        output, input_ = map(int, filter(None, pair.groups()))
        return (output, input_), words.replace(pair[0], " ")
    return None, words
