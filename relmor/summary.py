"""What a result says of itself, and the three ways to show that: text, JSON and HTML."""

import html
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Self


class Kind(StrEnum):
    """What a note is about. Code reads this, and never the note's words."""

    REMARK = "remark"
    """Something was kept, removed or assumed."""
    ROUND_OFF = "round-off"
    """There are fewer states than were asked for, since the others would be round-off."""
    SHORTFALL = "shortfall"
    """The result has not converged, or misses what was asked for."""
    ROUGH_SURROGATE = "rough surrogate"
    """The shortfall that a large plant's surrogate may be too far from it."""
    UNSTABLE = "unstable"
    """The shortfall that the model is unstable."""
    WARNING = "warning"
    """The result is right by its own measure, but too far off or too fragile to rely on."""


SHORTFALLS = Kind.SHORTFALL, Kind.ROUGH_SURROGATE, Kind.UNSTABLE


class Note(str):
    """A sentence for the user, which knows its `kind`."""

    kind: Kind

    def __new__(cls, text: str, kind: Kind = Kind.REMARK) -> Self:
        note = super().__new__(cls, text)
        note.kind = kind
        return note


def of_kind(notes: Iterable[Note], *kinds: Kind) -> list[Note]:
    """Return the notes that have one of these kinds."""
    return [note for note in notes if note.kind in kinds]


@dataclass(frozen=True)
class Summary:
    """A result in brief. ``first + second`` joins two, in that order."""

    facts: Mapping[str, str] = field(default_factory=dict)
    """For people: each label, with its value in words."""
    numbers: Mapping[str, Any] = field(default_factory=dict)
    """For programs: the keys and values of the JSON."""
    notes: Sequence[str] = ()

    def __add__(self, other: "Summary") -> "Summary":
        facts = {**self.facts, **other.facts}
        numbers = {**self.numbers, **other.numbers}
        return Summary(facts, numbers, (*dict.fromkeys([*self.notes, *other.notes]),))

    def text(self) -> str:
        """Return the facts as two aligned columns, and then the notes."""
        width = max(map(len, self.facts), default=0)
        lines = [f"{label:{width}}  {words}" for label, words in self.facts.items()]
        return "\n".join(lines + [f"note: {note}" for note in self.notes])

    def json(self) -> str:
        """Return the numbers and the notes in one line, with null for what is not finite."""
        return json.dumps(_finite({**self.numbers, "notes": self.notes}))

    def html(self) -> str:
        """Return the facts as a definition list, and then the notes."""
        facts = "".join(
            f"<dt>{html.escape(label)}</dt><dd>{html.escape(words)}</dd>"
            for label, words in self.facts.items()
        )
        notes = "".join(f"<p>Note: {html.escape(note)}.</p>" for note in self.notes)
        return f"<dl>{facts}</dl>{notes}"

    __str__ = text
    _repr_html_ = html


def _finite(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
