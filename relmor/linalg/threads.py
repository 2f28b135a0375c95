"""How many cores relmor may use, and how many of them the BLAS."""

import os
from contextlib import AbstractContextManager
from functools import cache

from threadpoolctl import ThreadpoolController

from relmor.errors import whole_number

_SMALLEST_THREADED_ORDER = 1000

_controller = cache(ThreadpoolController)


def blas_threads(order: int, solver: str) -> AbstractContextManager[object]:
    """Use one thread, except for the dense decomposition of a large model.

    numpy, scipy and slycot each bring a BLAS. On small matrices their idle threads get in each
    other's way, and the order of their sums would make a seeded search depend on the core count.
    """
    if solver == "dense" and order >= _SMALLEST_THREADED_ORDER:
        return _controller().limit(limits=core_count(), user_api="blas")
    return _controller().limit(limits=1, user_api="blas")


def core_count() -> int:
    """Return how many cores to use: RELMOR_CORES, or else all that this process may."""
    text = os.environ.get("RELMOR_CORES", "").strip()
    if not text:
        from loky import cpu_count  # knows of affinity masks and containers

        return int(cpu_count())
    return whole_number("RELMOR_CORES", int(text) if text.isdecimal() else text, 1)
