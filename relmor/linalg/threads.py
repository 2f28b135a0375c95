"""How many cores relmor may use, and how many of them the BLAS."""

import os
from collections import deque
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from contextvars import copy_context
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from relmor.errors import whole_number

T = TypeVar("T")

_SMALLEST_THREADED_ORDER = 1000

_controller = cache(ThreadpoolController)


def blas_threads(order: int, solver: str) -> AbstractContextManager[object]:
    """Use one thread, except for the dense decomposition of a large model.

    numpy, scipy and slycot each bring a BLAS. On small matrices their idle threads get in each
    other's way, and the order of their sums would make a seeded search depend on the core count.
    """
    blas, limit = _controller().select(user_api="blas"), 1
    if solver == "dense" and order >= _SMALLEST_THREADED_ORDER:
        limit = min([core_count(), *(library["num_threads"] for library in blas.info())])
    # Even the present limit would wake OpenBLAS's threads after a fork.
    is_set = all(library["num_threads"] == limit for library in blas.info())
    return nullcontext() if is_set else blas.limit(limits=limit)


def blas_survives_fork() -> bool:
    """Say whether the libraries with threads of their own are ready for a fork; OpenMP is not."""
    return all(
        library["internal_api"] == "openblas" and library["threading_layer"] != "openmp"
        for library in _controller().info()
    )


def core_count() -> int:
    """Return how many cores to use: RELMOR_CORES, or else all that this process may."""
    text = os.environ.get("RELMOR_CORES", "").strip()
    if not text:
        from loky import cpu_count  # knows of affinity masks and containers

        return int(cpu_count())
    return whole_number("RELMOR_CORES", int(text) if text.isdecimal() else text, 1)


def in_threads(function: Callable[[Any], T], items: Collection[Any], most: int) -> Iterator[T]:
    """Yield `function` of each item in turn, computed ahead by at most `most` threads.

    This pays for sparse factorisations and solves, which release the interpreter's lock.
    """
    threads = min(most, len(items), core_count())
    if threads < 2:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(threads, "relmor")
    ahead: deque[Future[T]] = deque()
    try:
        for item in items:
            ahead.append(pool.submit(copy_context().run, function, item))
            if len(ahead) > 2 * threads:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()
        pool.shutdown()  # a thread left running would rule out a fork
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
