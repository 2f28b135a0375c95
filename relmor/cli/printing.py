"""What the commands print."""

import json
import math
import sys
from collections.abc import Iterable, Mapping
from typing import Any


def print_facts(facts: Mapping[str, str], notes: Iterable[str] = ()) -> None:
    """Print two aligned columns, then the notes."""
    width = max(map(len, facts))
    for key, value in facts.items():
        print(f"{key:{width}}  {value}")
    for note in notes:
        print(f"note: {note}")


def print_json(summary: Mapping[str, Any]) -> None:
    """Print one line of JSON, with null for a number that is not finite."""
    print(json.dumps(_finite(summary)))


def say(message: object) -> None:
    """Print one line to standard error."""
    print("relmor:", *str(message).split(), file=sys.stderr)


def _finite(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
