"""The largest matrices that a file may declare."""

import math
from collections.abc import Sequence

from relmor.errors import RelmorError

MAX_ROWS = 20_000_000
MAX_ENTRIES = 400_000_000  # 3.2 GB of float64: a dense 20,000 x 20,000 matrix
MAX_TEXT_BYTES = 2_000_000_000


def check_size(name: str, shape: Sequence[int], stored: int | None = None) -> None:
    """Refuse a matrix beyond the limits; `stored` counts the entries of a sparse one."""
    sides = [int(side) for side in shape]
    entries = math.prod(sides) if stored is None else int(stored)
    if min([entries, *sides]) < 0:
        raise RelmorError(f"{name} is damaged: it declares a negative size")
    if max(sides, default=0) > MAX_ROWS or entries > MAX_ENTRIES:
        raise RelmorError(
            f"{name} is too large ({' x '.join(f'{side:,}' for side in sides)}, {entries:,} "
            f"entries); the size limit is {MAX_ROWS:,} rows or columns and {MAX_ENTRIES:,} entries"
        )
