"""Copying finished results to `tables`, `figures` and `docs`.

Snakemake deletes a rule's outputs before it runs, and trusts those that exist. So no committed
file is an output: a failed run cannot lose one, and a fresh clone cannot pass for up to date.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from relmor.files import write_bytes, write_text

STAMP = Path("results/published.json")
PROVENANCE = Path("tables/provenance.json")


def publish(files: Mapping[str, str], examples: Mapping[str, Any]) -> None:
    """Copy each file that differs, atomically, and record what the examples were run with."""
    from relmor.study.machine import environment  # slow, and the Snakefile imports this module

    for source, destination in files.items():
        if _differs(source, destination):
            Path(destination).parent.mkdir(exist_ok=True)
            write_bytes(destination, Path(source).read_bytes())
    record = json.loads(PROVENANCE.read_text()) if PROVENANCE.exists() else {}
    record |= {name: {"settings": settings, **environment()} for name, settings in examples.items()}
    write_text(PROVENANCE, json.dumps(record, indent=1, sort_keys=True) + "\n")
    write_text(STAMP, json.dumps(files, indent=1))


def forget_if_changed() -> None:
    """Have the next run publish again if a published file was deleted or edited since."""
    if STAMP.exists() and any(_differs(*pair) for pair in json.loads(STAMP.read_text()).items()):
        STAMP.unlink(missing_ok=True)


def _differs(source: str, destination: str) -> bool:
    try:
        return Path(source).read_bytes() != Path(destination).read_bytes()
    except FileNotFoundError:
        return True
