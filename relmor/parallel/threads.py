"""Threads, relmor's own and those of the BLAS, and how Ctrl-C reaches a program that has them."""

import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import copy_context
from functools import cache
from queue import Empty, SimpleQueue
from typing import Any, TypeAlias, TypeVar

from threadpoolctl import LibController, ThreadpoolController

from relmor.errors import whole_number

T = TypeVar("T")
_Counts: TypeAlias = dict[LibController, int]
"""How many threads each BLAS uses."""

_SMALLEST_THREADED_ORDER = 1000  # below it, threads do not speed up a decomposition

_controller = cache(ThreadpoolController)
_lock = threading.Lock()
_limits: dict[object, int] = {}
"""The limit of each `blas_threads` block that is open, in any thread."""
_unlimited: _Counts = {}
"""The process-wide counts from before the first of those blocks."""


@contextmanager
def blas_threads(order: int, solver: str) -> Iterator[None]:
    """Use one thread, except for the dense decomposition of a large model.

    numpy, scipy and slycot each bring a BLAS. On small matrices their idle threads get in each
    other's way, and the order of their sums would make a seeded search depend on the core count.
    Where one limit serves the whole process, the lowest that any thread has asked for holds.
    """
    limit = core_count() if solver == "dense" and order >= _SMALLEST_THREADED_ORDER else 1
    own = _counts(per_thread=True)
    block = object()
    try:
        with interrupt_deferred(), _lock:
            if not _limits:
                _unlimited.update(_counts(per_thread=False))
            _limits[block] = limit
            _set_counts(_unlimited, *_limits.values())
            _set_counts(own, limit)
        yield
    finally:
        with interrupt_deferred(), _lock:
            if _limits.pop(block, None):
                _set_counts(_unlimited, *_limits.values())
            _set_counts(own)


def _counts(per_thread: bool) -> _Counts:
    """Return the counts that belong to this thread (MKL, OpenMP), or else to the process."""
    return {
        blas: blas.num_threads
        for blas in _controller().lib_controllers
        if blas.user_api == "blas"
        and per_thread == (blas.internal_api == "mkl" or _threading_layer(blas) == "openmp")
    }


def _threading_layer(library: LibController) -> str:
    return getattr(library, "threading_layer", "")


def _set_counts(counts: _Counts, *limits: int) -> None:
    for blas, count in counts.items():
        # Even setting the present count would wake OpenBLAS's threads after a fork.
        if blas.num_threads != (wanted := min([count, *limits])):
            blas.set_num_threads(wanted)
            if blas.internal_api == "openblas":  # or threadpoolctl would ignore our other threads
                blas.clear_controlling_thread()


def blas_survives_fork() -> bool:
    """Say whether the libraries with threads of their own are ready for a fork; OpenMP is not."""
    return all(
        library.internal_api == "openblas" and _threading_layer(library) != "openmp"
        for library in _controller().lib_controllers
    )


def core_count() -> int:
    """Return how many cores to use: RELMOR_CORES, or else all that this process may."""
    text = os.environ.get("RELMOR_CORES", "").strip()
    if not text:
        from loky import cpu_count  # knows of affinity masks and containers

        return int(cpu_count())
    return whole_number("RELMOR_CORES", int(text) if text.isdecimal() else text, 1)


@contextmanager
def environment_variable(name: str, value: str) -> Iterator[None]:
    """Set a variable until the block ends."""
    before = os.environ.get(name)
    try:
        os.environ[name] = value
        yield
    finally:
        os.environ.pop(name, None)
        if before is not None:
            os.environ[name] = before


def in_threads(function: Callable[[Any], T], items: Collection[Any], most: int) -> Iterator[T]:
    """Yield `function` of each item in turn, computed ahead by at most `most` threads.

    This pays for sparse factorisations and solves, which release the interpreter's lock.
    """
    threads = min(most, len(items), core_count())
    if threads < 2:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(threads, "relmor", _set_counts, (_counts(per_thread=True),))
    # Ctrl-C can leave a future's lock held, so the waiting is done on queues, which have none.
    ahead: deque[SimpleQueue[Future[T]]] = deque()

    def oldest_result() -> T:
        finished = wait_for(ahead.popleft())
        with interrupt_deferred():
            return finished.result()

    try:
        for item in items:
            ahead.append(SimpleQueue())
            with interrupt_deferred():
                pool.submit(copy_context().run, function, item).add_done_callback(ahead[-1].put)
            if len(ahead) > 2 * threads:
                yield oldest_result()
        while ahead:
            yield oldest_result()
        pool.shutdown()  # a thread left running would rule out a fork
    finally:
        with interrupt_deferred():
            pool.shutdown(wait=False, cancel_futures=True)


def wait_for(queue: SimpleQueue[T]) -> T:
    """Return the next item. On Windows, a wait without a timeout would hold back Ctrl-C."""
    while True:
        with suppress(Empty):
            return queue.get(timeout=0.1)


@contextmanager
def interrupt_deferred() -> Iterator[None]:
    """Let Ctrl-C take effect only when the block ends. So the block must be brief."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    caught: list[Any] = []
    signal.signal(signal.SIGINT, lambda *details: caught.append(details))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if caught:
            handler(*caught[0])
