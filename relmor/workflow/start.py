"""The Snakefile's few lines of set-up."""

import atexit
import sys
from collections.abc import Iterator, Mapping
from typing import Any

from snakemake.io import report

from relmor.errors import RelmorError
from relmor.workflow.plan import FIGURE, RESULTS, TABLE, Plan
from relmor.workflow.publish import forget_if_changed

JOB = [sys.executable, "-m", "relmor.workflow.jobs"]


def start(checkout: str, overrides: Mapping[str, Any], is_main_process: bool) -> Plan:
    """Plan the run, and have it end by saying which examples it could not rerun."""
    try:
        plan = Plan(checkout, overrides)
    except RelmorError as error:
        print(f"relmor: {error}", file=sys.stderr)
        sys.exit(2)
    if is_main_process:
        forget_if_changed()
        # Snakemake's own hooks stay silent when there is nothing to be done.
        atexit.register(print, plan.shortfall(), end="", file=sys.stderr)
    return plan


def results(folder: str, notebook: str) -> Iterator[Any]:
    """Yield a notebook's output files, with captions for those that the report shows."""
    tables, figures = RESULTS[notebook]
    for kind, names, suffixes in ("table", tables, TABLE), ("figure", figures, FIGURE):
        for name in names:
            for suffix in suffixes:
                path = f"{folder}/{name}{suffix}"
                if suffix in (".csv", ".png"):
                    caption = f"docs/captions/{name}.rst"
                    labels = {"result": name.replace("_", " "), "kind": kind}
                    path = report(path, caption=caption, category="{example}", labels=labels)
                yield path
