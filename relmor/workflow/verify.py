"""Comparing tables with the committed ones: ``python -m relmor.workflow.verify FRESH [CONFIG]``.

docs/study.md states the tolerances.
"""

import csv
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from relmor.reduction.catalogue import METHODS
from relmor.study.candidates import FOR_LOOP, FOR_PEAK
from relmor.workflow.archive import PACKED, git
from relmor.workflow.experiment import folder_of
from relmor.workflow.publish import PROVENANCE, read_record

TIGHT = 1.002
SEARCH = 1.25
_ROUND_OFF = {"theory": 1e-7}
_ERROR_ROUND_OFF = 1e-10
_KEYS = ("formula", "method", "solver", "states", "order", "start", "starts", "seed", "eps")
_ENVIRONMENT = ("machine", "versions", "blas", "simd")
_SEARCHES = [name for name, method in METHODS.items() if method.is_iterative]
_RELATIVE_SEARCHES = [name for name in _SEARCHES if METHODS[name].is_relative]
_MINIMISERS = {
    "measures": [FOR_LOOP],
    "starts": [FOR_LOOP],
    "peaks": [FOR_PEAK],
    "gamma": ["descent"],
    "stationarity": [],
    "band": [],
    "worst_case": [],
}
"""Who minimises the values in a table, if they are not relative errors in H2."""


def differences(committed: Path, fresh: Path) -> Iterator[str]:
    """Yield one line for each cell of a fresh table that its committed twin contradicts."""
    is_same_machine = _agree_in(committed, fresh, *_ENVIRONMENT)
    for table in sorted(fresh.glob("*.csv")):
        if not (committed / table.name).exists():
            yield f"{table.name}: not committed"
            continue
        old_rows = _rows(committed / table.name)
        new_rows = _rows(table)
        for label in dict.fromkeys([*old_rows, *new_rows]):
            old = old_rows.get(label)
            new = new_rows.get(label)
            if old is None or new is None:
                yield f"{table.name}, {label}: not {'recomputed' if old else 'committed'}"
                continue
            floor = _ROUND_OFF.get(table.stem, _ERROR_ROUND_OFF)
            for column in dict.fromkeys([*old, *new]):
                factor = _tolerance(table.stem, new, column, is_same_machine)
                was = old.get(column) or ""
                now = new.get(column) or ""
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
    minimisers = next(
        (names for result, names in _MINIMISERS.items() if table.endswith(f"_{result}")),
        _RELATIVE_SEARCHES,
    )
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


def _agree_in(committed: Path, fresh: Path, *keys: str) -> bool:
    """Say whether each fresh example's provenance has the committed values under these keys."""
    old, new = (read_record(folder / PROVENANCE.name) for folder in (committed, fresh))
    return bool(new) and all(
        old.get(name, {}).get(key) == new[name].get(key) for name in new for key in keys
    )


def reference(root: Path, scratch: Path, config: str = "") -> Path:
    """Return a folder of the tables to compare with, and say which they are.

    Those in `tables` will not do, since `make study` overwrites them.
    """
    places = [folder_of(Path(config)) / "tables"] if config else []
    for folder in [*(root / PACKED / each for each in places), *(root / each for each in places)]:
        if folder.is_dir():
            print(f"Comparing with {folder.relative_to(root)}.")
            return folder
    if (root / ".git").exists():
        print("Comparing with the tables of the last commit.")
        for name in git(root, "ls-tree", "--name-only", "HEAD:tables").decode().splitlines():
            if name.endswith((".csv", ".json")):
                (scratch / name).write_bytes(git(root, "show", f"HEAD:tables/{name}"))
        return scratch
    if (root / PACKED).is_dir():
        print("Comparing with the tables as they were packed.")
        return root / PACKED / "tables"
    print("This is neither a clone nor an archive, so comparing with tables/ as it is now.")
    return root / "tables"


def main(committed: Path, fresh: Path) -> int:
    """Print the outcome, and return the exit status."""
    compared = {path.name for path in fresh.glob("*.csv")}
    faults = list(differences(committed, fresh))
    if skipped := sorted({path.name for path in committed.glob("*.csv")} - compared):
        print(f"Not recomputed, so not verified: {', '.join(skipped)}")
    machine = "the same" if _agree_in(committed, fresh, *_ENVIRONMENT) else "another"
    code = "the same" if _agree_in(committed, fresh, "code") else "other"
    summary = f"{len(compared)} tables compared on {machine} machine, with {code} code"
    print(*faults, f"{summary}; {len(faults)} cells differ.", sep="\n")
    return 1 if faults or not compared else 0


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        sys.exit(main(reference(Path.cwd(), Path(temporary), *sys.argv[2:]), Path(sys.argv[1])))
