"""What the commands print."""

import sys
from argparse import Namespace
from collections.abc import Iterable, Mapping
from typing import Any

from relmor.summary import Summary


def show(summary: Summary, options: Namespace) -> None:
    """Print the model's name and the summary: as text, or with --json as one line of JSON."""
    name = {"model": options.model}
    summary = Summary(name, name) + summary
    print(summary.json() if options.json else summary.text())


def print_facts(facts: Mapping[str, str], notes: Iterable[str] = ()) -> None:
    """Print two aligned columns, then the notes."""
    print(Summary(facts, notes=[*notes]).text())


def print_json(numbers: Mapping[str, Any]) -> None:
    """Print one line of JSON, with null for a number that is not finite."""
    print(Summary(numbers=numbers, notes=numbers.get("notes", ())).json())


def say(message: object) -> None:
    """Print one line to standard error."""
    print("relmor:", *str(message).split(), file=sys.stderr)
