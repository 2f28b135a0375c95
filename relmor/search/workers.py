"""Independent runs on every core, with results that do not depend on how many there are."""

import multiprocessing
import os
import pickle
import signal
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import BrokenExecutor, Future
from contextlib import suppress
from functools import lru_cache
from importlib import import_module
from pathlib import Path
from types import TracebackType
from typing import Any, Generic, TypeVar

from relmor.linalg.threads import blas_threads, core_count

T = TypeVar("T")

MOST_WORKERS = 8
_WORTH_STARTING = 0.3  # seconds of work so far; a process needs longer to import numpy and scipy
_WORTH_SENDING = 4e-3  # seconds a job
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class _Pool:
    """Worker processes that last as long as this one. loky starts them without `__main__`."""

    current: "_Pool | None" = None

    def __init__(self, size: int) -> None:
        from loky import ProcessPoolExecutor

        self.key = os.getpid(), size
        self.executor = ProcessPoolExecutor(
            size, initializer=_serve, initargs=(os.getpid(),), env=_ONE_THREAD
        )
        self.started = self.executor.submit(int)

    @classmethod
    def stop(cls) -> None:
        pool, cls.current = cls.current, None
        if pool and pool.key[0] == os.getpid():
            pool.executor.shutdown(kill_workers=True)


def _pool_size() -> int:
    return 1 if multiprocessing.current_process().daemon else min(core_count(), MOST_WORKERS)


def start_workers() -> bool:
    """Start the worker processes without waiting for them; False if there are to be none."""
    pool, size = _Pool.current, _pool_size()
    if size > 1 and not (pool and pool.key == (os.getpid(), size)):
        _Pool.stop()
        with suppress(OSError, NotImplementedError):  # the system allows no more processes
            _Pool.current = _Pool(size)
    return size > 1 and _Pool.current is not None


class Workers(Generic[T]):
    """Calls `function` here until that has proved slow, and from then on in other processes.

    Wherever it runs, it works on a pickled copy of everything, so the memory layout and with it
    every rounding error are the same. If it cannot be pickled, say so with `is_portable`.
    """

    def __init__(self, function: Callable[..., T], is_portable: bool = True) -> None:
        self._size = _pool_size() if is_portable else 1
        self._pickled = pickle.dumps(function) if is_portable else b""
        self._function = pickle.loads(self._pickled) if is_portable else function
        self._folder: tempfile.TemporaryDirectory[str] | None = None
        self._futures: list[Future[bytes]] = []
        self._seconds, self._jobs = 0.0, 0

    def __enter__(self) -> "Workers[T]":
        return self

    def __exit__(self, kind: type | None, error: Any, traceback: TracebackType | None) -> None:
        for future in self._futures:  # work ahead that was not needed
            future.cancel()
        if (kind and self._futures) or kind is KeyboardInterrupt:
            _Pool.stop()
        if self._folder:
            self._folder.cleanup()

    @property
    def capacity(self) -> int:
        """How many jobs can run at once now."""
        pool = _Pool.current
        is_ready = pool and pool.key == (os.getpid(), self._size) and pool.started.done()
        return self._size if is_ready and self._seconds >= _WORTH_SENDING * self._jobs else 1

    def submit(self, *arguments: Any) -> Callable[[], T]:
        """Start a call, and return the function that waits for its result."""
        job = pickle.dumps(arguments)
        future = None
        if self.capacity > 1:
            with suppress(OSError, BrokenExecutor):
                future = self._send(job)

        def result() -> T:
            if future:
                try:
                    return pickle.loads(future.result())
                except (OSError, BrokenExecutor):  # as when the system kills a worker
                    self._size = 1
                    _Pool.stop()
            return pickle.loads(self._run_here(job))

        return result

    def map(self, jobs: Iterable[tuple[Any, ...]]) -> list[T]:
        """Return the result for each tuple of arguments."""
        waiting, results = deque(jobs), []
        while waiting and self.capacity == 1:  # the other processes may be ready for the next one
            results.append(self.submit(*waiting.popleft())())
        return results + [result() for result in [self.submit(*job) for job in waiting]]

    def _run_here(self, job: bytes) -> bytes:
        begun = time.perf_counter()
        result = pickle.dumps(self._function(*pickle.loads(job)))
        self._seconds, self._jobs = self._seconds + time.perf_counter() - begun, self._jobs + 1
        if self._size > 1 and self._seconds > _WORTH_STARTING and not start_workers():
            self._size = 1
        return result

    def _send(self, job: bytes) -> "Future[bytes]":
        assert _Pool.current
        # The function holds the plant, so it goes by a file that each worker reads once.
        if not self._folder:
            folder = tempfile.TemporaryDirectory(prefix="relmor-", ignore_cleanup_errors=True)
            Path(folder.name, "function").write_bytes(self._pickled)
            self._folder = folder
        self._futures.append(_Pool.current.executor.submit(_run, self._folder.name, job))
        return self._futures[-1]


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end when it does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    import_module("relmor.search.fitting")  # so that a pool that has started is ready to work

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()


@lru_cache(maxsize=1)
def _function_in(folder: str) -> Callable[..., Any]:
    return pickle.loads(Path(folder, "function").read_bytes())


def _run(folder: str, job: bytes) -> bytes:
    with blas_threads(0, "auto"):
        return pickle.dumps(_function_in(folder)(*pickle.loads(job)))
