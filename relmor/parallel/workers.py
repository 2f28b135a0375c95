"""Independent runs on every core, with results that do not depend on how many there are."""

import multiprocessing
import os
import pickle
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from types import TracebackType
from typing import Any, Generic, Self, TypeVar

from relmor.parallel.pools import Answer, ForkedPool, SpawnedPool, can_fork
from relmor.parallel.threads import blas_threads, core_count, interrupt_deferred, wait_for

T = TypeVar("T")

MOST_WORKERS = 8  # also how far a search looks ahead, so a change alters its results
# Seconds of work so far. A new interpreter needs longer to import numpy and scipy.
_WORTH_FORKING = 0.05
_WORTH_SPAWNING = 0.3
_WORTH_SENDING = 4e-3  # seconds for each job; a shorter one does not repay its pickling

_functions: dict[str, Callable[..., Any]] = {}
"""Each search's function, by its folder. A forked worker finds it here."""
_wanted_while: str | None = None
"""In a worker: a file that exists for as long as the present job's result is wanted."""


def _pool_size() -> int:
    return 1 if multiprocessing.current_process().daemon else min(core_count(), MOST_WORKERS)


def prepare_workers(job: Callable[..., Any]) -> None:
    """If workers are slow to start, have them import the module of `job` now, without waiting."""
    if (size := _pool_size()) > 1 and not can_fork():
        with suppress(OSError, NotImplementedError):  # the system allows no more processes
            SpawnedPool.shared(size, job)


@dataclass(eq=False)
class _Job:
    arguments: bytes
    answer: Answer | None = None


class Workers(Generic[T]):
    """Calls `function` here until that has proved slow, and from then on in other processes.

    Wherever it runs, it works on a pickled copy of everything, so the memory layout and with it
    every rounding error are the same. If it cannot be pickled, say so with `is_portable`. A search
    that `is_long` need not prove it.
    """

    def __init__(
        self, function: Callable[..., T], is_portable: bool = True, is_long: bool = False
    ) -> None:
        self._size = _pool_size() if is_portable else 1
        self._pickled = pickle.dumps(function) if is_portable else b""
        self._function = pickle.loads(self._pickled) if is_portable else function
        self._is_long = is_long
        self._pool: ForkedPool | SpawnedPool | None = None
        self._folder: TemporaryDirectory[str] | None = None
        self._ticket: Path | None = None
        self._unsent: deque[_Job] = deque()
        self._seconds = 0.0
        self._jobs = 0
        self._sent = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: Any, traceback: TracebackType | None) -> None:
        pool = self._pool or SpawnedPool.running(self._size)
        is_broken_off = (kind and self._sent) or kind is KeyboardInterrupt
        if pool and (is_broken_off or isinstance(pool, ForkedPool)):
            pool.stop()
        if self._folder:
            _functions.pop(self._folder.name, None)
            self._folder.cleanup()

    @property
    def capacity(self) -> int:
        """How many jobs can run at once now."""
        if self._size == 1 or self._seconds < _WORTH_SENDING * self._jobs:
            return 1
        if not self._pool:
            try:
                self._pool = self._pool_if_worthwhile()
            except (OSError, NotImplementedError):  # the system allows no more processes
                self._size = 1
        return self._size if self._pool and self._pool.is_ready else 1

    def submit(self, *arguments: Any) -> Callable[[], T]:
        """Start a call, and return the function that waits for its result."""
        self._unsent.append(job := _Job(pickle.dumps(arguments)))
        self._send_waiting()

        @cache  # a job is answered only once
        def result() -> T:
            self._send_waiting()
            if job.answer and (pickled := wait_for(job.answer)):
                return pickle.loads(pickled)
            if job.answer and self._pool:  # the job failed, or the system killed its worker
                self._pool.stop()
                self._pool = None
                self._size = 1
            if job in self._unsent:
                self._unsent.remove(job)
            return pickle.loads(self._run_here(job.arguments))

        return result

    def map(self, jobs: Iterable[tuple[Any, ...]]) -> list[T]:
        """Return the result for each tuple of arguments."""
        return [result() for result in [self.submit(*job) for job in jobs]]

    def abandon(self) -> None:
        """Free the workers of all calls so far, whose results are no longer needed."""
        if self._ticket:
            with suppress(OSError):
                self._ticket.unlink()
        self._ticket = None
        self._unsent.clear()

    def _send_waiting(self) -> None:
        with suppress(OSError):
            while self._unsent and self.capacity > 1:
                job = self._unsent.popleft()
                job.answer = self._send(job.arguments)

    def _pool_if_worthwhile(self) -> ForkedPool | SpawnedPool | None:
        seconds = float("inf") if self._is_long else self._seconds
        if seconds >= _WORTH_FORKING and can_fork():
            _functions[self._own_folder()] = self._function
            return ForkedPool(self._size, self._function)
        if not (seconds >= _WORTH_SPAWNING or SpawnedPool.running(self._size)):
            return None
        # The function holds the plant, so it goes by a file that each worker reads once.
        Path(self._own_folder(), "function").write_bytes(self._pickled)
        return SpawnedPool.shared(self._size, self._function)

    def _own_folder(self) -> str:
        if not self._folder:
            with interrupt_deferred():  # tempfile takes a lock on its first use
                self._folder = TemporaryDirectory(prefix="relmor-", ignore_cleanup_errors=True)
        return self._folder.name

    def _run_here(self, job: bytes) -> bytes:
        begun = time.perf_counter()
        result = pickle.dumps(self._function(*pickle.loads(job)))
        self._seconds = self._seconds + time.perf_counter() - begun
        self._jobs = self._jobs + 1
        return result

    def _send(self, job: bytes) -> Answer:
        assert self._pool
        if not self._ticket:
            self._ticket = Path(self._own_folder(), f"from job {self._sent}")
            self._ticket.touch()
        self._sent += 1
        return self._pool.submit(_run, str(self._ticket), job)


class _UnwantedError(Exception):
    """Ends a worker's job early."""


def stop_if_abandoned() -> None:
    """In a worker, give up a job whose result is no longer needed.

    Whoever poses a job hands this to its long loops, which call it at each step.
    """
    if _wanted_while and not os.path.exists(_wanted_while):
        raise _UnwantedError


def _run(ticket: str, job: bytes) -> bytes:
    global _wanted_while
    _wanted_while = ticket
    folder = os.path.dirname(ticket)
    stop_if_abandoned()
    if folder not in _functions:
        _functions.clear()
        _functions[folder] = pickle.loads(Path(folder, "function").read_bytes())
    with blas_threads(0, "auto"):
        return pickle.dumps(_functions[folder](*pickle.loads(job)))
