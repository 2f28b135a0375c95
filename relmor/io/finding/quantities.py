"""What the name of a column or variable says: which quantity, in which unit, of which channel."""

import math
import re
from typing import NamedTuple

RADIANS_PER_SAMPLE = "rad/sample"
# The factor to rad/s, or to radians
FACTORS = {"rad/s": 1, RADIANS_PER_SAMPLE: 1, "rad": 1, "deg": math.pi / 180}
FACTORS |= {
    f"{prefix}Hz": 2 * math.pi * 1e3**power
    for power, prefix in enumerate(["m", "", "k", "M", "G"], start=-1)
}

# The first pattern that fits counts, so "Gain: Phase (deg)" is a phase.
_QUANTITIES = [
    ("coherence", r"coh\w*"),
    ("", r"std|sigma|err\w*|uncert\w*|noise|snr|lag|loss|atten\w*|delay|power|psd|time"),
    ("", r"(?<!20)(?<!20.)log(?!.*db)|squared|\^2|²|pi|π"),  # not the quantity itself
    ("phase", r"phases?|pha?s?|phi|φ|angle?|ang|arg"),
    ("imag", r"[hg]?(im|imag)[hg]?|imaginary"),
    ("real", r"[hg]?real|(?<!db )(re[hg]?|[hg]re)"),
    ("gain", r"mags?|magnitudes?|gains?|amp|ampl\w*|abs|modulus|spl|db(v|r|fs)?|lin(ear)?|\|.*\|"),
    ("frequency", r"(freq(s|uen\w+)?|f|w|omega|ω)(?! resp)|[kmg]?hz|rad/s(ample)?"),
    ("phase", r"deg(rees?)?|°|rad(ians?)?"),
]
# Each quantity's units, and how they are written. Only the case tells mHz from MHz.
UNITS = {
    "frequency": {
        "Hz": r"hz|hertz",
        "kHz": r"khz",
        "MHz": r"(?-i:M)hz",
        "GHz": r"ghz",
        "mHz": r"(?-i:mHz)",
        RADIANS_PER_SAMPLE: r"rad/sample",
        "rad/s": r"rad/s|(omega|ω)$",
    },
    "gain": {
        "dB": r"db(v|r|fs)?|20.?log",
        "linear": r"lin(ear)?|abs|\|.*\||[(\[](-|1|\w+/[^)\]]+)[)\]]",
    },
    "phase": {"deg": r"deg(rees?)?|°|º", "rad": r"rad(ians?)?"},
}
_RADIANS_PER = re.compile(r"(?i)rad(?:ians?)?(?: ?/ ?| per | ?p| )s(?:ec\w*|(ample))?\b")
_PAIR = re.compile(r"(\d+)\W+(\d+)|(?<!\d)(\d)(\d)(?!\d)")
_OTHER_NUMBER = re.compile(
    r"(?i)\b(ch|channel|trace|run|sweep)\W*\d+|/[^)\]]*[)\]]|db re.*|20.?log1?0?"
)


class Meaning(NamedTuple):
    """What a name says. A part is empty, or None, if it does not say."""

    quantity: str
    """frequency, gain, phase, real or imag."""
    unit: str
    channel: tuple[int, int] | None
    """The output and the input, numbered as in the name."""


def meaning_of(name: str) -> Meaning:
    """Interpret a name.

    Examples
    --------
    >>> meaning_of("H21 Magnitude (dB)")
    Meaning(quantity='gain', unit='dB', channel=(2, 1))
    >>> meaning_of("freqKHz")
    Meaning(quantity='frequency', unit='kHz', channel=None)
    """
    words = re.sub(r"([kKmMG]?Hz|dB(?![A-Z]))", r" \1 ", name).replace("_", " ")
    words = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", words)
    words = _RADIANS_PER.sub(r"rad/s\1", " ".join(words.split()))

    def says(pattern: str) -> bool:
        return bool(re.search(rf"(?i)(?<![^\W\d])(?:{pattern})(?![^\W\d])", words))

    quantity = next((quantity for quantity, pattern in _QUANTITIES if says(pattern)), "")
    unit = next((unit for unit, pattern in UNITS.get(quantity, {}).items() if says(pattern)), "")
    return Meaning(quantity, unit, None if quantity == "frequency" else _channel(words))


def _channel(words: str) -> tuple[int, int] | None:
    numbers = [
        re.search(rf"(?i)(?<![a-z])(?:{side})[ (]?(\d+)", words)
        for side in ("y|out|output", "u|in|input")
    ]
    if any(numbers):
        output, input_ = (int(number[1]) if number else 1 for number in numbers)
    elif pair := _PAIR.search(_OTHER_NUMBER.sub("", words)):
        output, input_ = map(int, filter(None, pair.groups()))
    else:
        return None
    return output, input_
