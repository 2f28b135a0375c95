"""Comparing two folders of tables: ``python -m relmor.workflow.verify COMMITTED FRESH``.

docs/study.md states the tolerances.
"""

import csv
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from relmor.reduction.catalogue import METHODS
from relmor.study.candidates import FOR_LOOP, FOR_PEAK
from relmor.workflow.publish import PROVENANCE, read_record

TIGHT = 1.002
SEARCH = 1.25
_ROUND_OFF = {"theory": 1e-7}
_ERROR_ROUND_OFF = 1e-10
_KEYS = ("formula", "method", "solver", "states", "order", "starts", "seed", "eps")
_SEARCHES = [name for name, method in METHODS.items() if method.is_iterative]
_RELATIVE_SEARCHES = [name for name in _SEARCHES if METHODS[name].is_relative]
_MINIMISERS = {
    "measures": [FOR_LOOP],
    "starts": [FOR_LOOP],
    "peaks": [FOR_PEAK],
    "gamma": ["descent"],
    "stationarity": [],
}
"""Who minimises the values in a table, if they are not relative errors in H2."""


def differences(committed: Path, fresh: Path) -> Iterator[str]:
    """Yield one line for each cell of a fresh table that its committed twin contradicts."""
    is_same_machine = _has_same_environment(committed, fresh)
    for table in sorted(fresh.glob("*.csv")):
        if not (committed / table.name).exists():
            yield f"{table.name}: not committed"
            continue
        old_rows, new_rows = _rows(committed / table.name), _rows(table)
        for label in dict.fromkeys([*old_rows, *new_rows]):
            old, new = old_rows.get(label), new_rows.get(label)
            if old is None or new is None:
                yield f"{table.name}, {label}: not {'recomputed' if old else 'committed'}"
                continue
            floor = _ROUND_OFF.get(table.stem, _ERROR_ROUND_OFF)
            for column in dict.fromkeys([*old, *new]):
                factor = _tolerance(table.stem, new, column, is_same_machine)
                was, now = old.get(column) or "", new.get(column) or ""
                if factor and not _agree(was, now, factor, floor):
                    yield f"{table.name}, {label}, {column}: committed {was!r}, recomputed {now!r}"


def _tolerance(table: str, row: dict[str, str], column: str, is_same_machine: bool) -> float | None:
    """Return the factor by which a cell may differ, or None if it is not compared."""
    method = row.get("method", column)
    if column.endswith("_paper"):
        return 1.0
    # The Gramian formula is shown for its round-off.
    if column == "seconds" or (column in ("notes", "gramian") and not is_same_machine):
        return None
    if is_same_machine or method not in (*_SEARCHES, FOR_LOOP, FOR_PEAK, "descent"):
        return TIGHT
    # Other last digits can lead a search to another minimum, alike only in what it minimises.
    if column == "measure":
        return SEARCH if method == FOR_LOOP else None
    minimisers = _MINIMISERS.get(table.rpartition("_")[2], _RELATIVE_SEARCHES)
    is_minimised = method in minimisers and column in (method, "error")
    return SEARCH if is_minimised and row.get("solver") != "direct" else None


def _agree(was: str, now: str, factor: float, floor: float) -> bool:
    try:
        low, high = sorted((float(was), float(now)))
    except ValueError:
        return was == now
    return 0 <= low <= high <= max(factor * low, floor)


def _rows(path: Path) -> dict[str, dict[str, str]]:
    rows = csv.DictReader(path.read_text("utf-8-sig").splitlines())
    return {" ".join(f"{key} {row[key]}" for key in _KEYS if key in row): row for row in rows}


def _has_same_environment(committed: Path, fresh: Path) -> bool:
    def read(folder: Path) -> dict[str, Any]:
        record = read_record(folder / PROVENANCE.name)
        return {name: {**entry, "settings": None} for name, entry in record.items()}

    old, new = read(committed), read(fresh)
    return bool(new) and all(old.get(name) == entry for name, entry in new.items())


def main(committed: Path, fresh: Path) -> int:
    """Print the outcome, and return the exit status."""
    compared = {path.name for path in fresh.glob("*.csv")}
    faults = list(differences(committed, fresh))
    if skipped := sorted({path.name for path in committed.glob("*.csv")} - compared):
        print(f"Not recomputed, so not verified: {', '.join(skipped)}")
    kind = "the same" if _has_same_environment(committed, fresh) else "another"
    summary = f"{len(compared)} tables compared on {kind} machine; {len(faults)} cells differ."
    print(*faults, summary, sep="\n")
    return 1 if faults or not compared else 0


if __name__ == "__main__":
    sys.exit(main(*map(Path, sys.argv[1:])))
