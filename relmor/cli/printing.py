"""What the commands print."""

import sys
from argparse import Namespace

from relmor.summary import Summary


def show(summary: Summary, options: Namespace) -> None:
    """Print the model's name and the summary: as text, or with --json as one line of JSON."""
    name = {"model": options.model}
    summary = Summary(name, name) + summary
    print(summary.json() if options.json else summary.text())


def say(message: object) -> None:
    """Print one line to standard error."""
    print("relmor:", *str(message).split(), file=sys.stderr)
