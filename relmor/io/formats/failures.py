"""Turning whatever goes wrong in a file into one line that names the cause.

A damaged MAT-file can crash or hang SciPy and HDF5, so it is read in a worker process.
"""

import faulthandler
import multiprocessing
import os
import pickle
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from queue import Empty
from typing import Any, TypeVar

from relmor.errors import RelmorError
from relmor.parallel.pools import ForkedPool, SpawnedPool, can_fork

T = TypeVar("T")
# By process, since a fork must share neither. Only a new interpreter is worth keeping.
_locks: dict[int, threading.Lock] = {}
_kept: dict[int, ForkedPool | SpawnedPool] = {}


@contextmanager
def blamed_on(source: object) -> Iterator[None]:
    """Raise any failure as a one-line `RelmorError` that begins with `source`."""
    try:
        yield
    except Exception as error:  # on a damaged file, readers raise nearly every type there is
        raise RelmorError(one_line(f"{source}: {cause_of(error)}")) from error


def one_line(text: str) -> str:
    """Return `text` without control codes, which the names in a file could send to a terminal."""
    return "".join(c if c.isprintable() else "?" for c in " ".join(text.splitlines()))


def cause_of(error: Exception) -> str:
    """Say what went wrong in the user's terms."""
    if isinstance(error, RelmorError):
        return str(error)
    if isinstance(error, MemoryError):
        return "there is not enough memory to read it"
    if isinstance(error, FileNotFoundError):
        return "no such file or folder"
    if isinstance(error, PermissionError | NotADirectoryError):
        return str(error.strerror).lower()
    return f"the file is truncated or damaged ({str(error)[:200] or type(error).__name__})"


def guarded(task: Callable[[], T], seconds: float) -> T:
    """Return ``task()``, computed in another process within `seconds`."""
    with _locks.setdefault(os.getpid(), threading.Lock()):
        pool = _kept.pop(os.getpid(), None)
        if pool and not pool.submit(bytes, 1).get():  # the system has ended it meanwhile
            pool.stop()
            pool = None
        pool = pool or _new_pool()
        answer = b""
        try:
            with suppress(Empty):
                answer = pool.submit(_attempt, task).get(timeout=seconds)
        finally:  # after Ctrl-C too, or the next file would wait for this one
            if answer and isinstance(pool, SpawnedPool):
                _kept[os.getpid()] = pool
            else:
                pool.stop()
    if not answer:
        raise RelmorError("the file is damaged: its reader crashed or hung")
    result, failure = pickle.loads(answer)
    if failure:
        raise RelmorError(failure)
    return result


def _new_pool() -> ForkedPool | SpawnedPool:
    # A user's own worker may not start a process, lest that outlive it. Ours end with their parent.
    process = multiprocessing.current_process()
    is_daemon = process.daemon
    process.daemon = False
    try:
        return (ForkedPool if can_fork() else SpawnedPool)(1, _attempt)
    except OSError as error:
        raise RelmorError(f"the process that reads MAT-files did not start: {error}") from error
    finally:
        process.daemon = is_daemon


def _attempt(task: Callable[[], Any]) -> bytes:
    faulthandler.disable()  # a crash is to print nothing
    with open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), 2)
    try:
        return pickle.dumps((task(), ""))
    except Exception as error:
        return pickle.dumps((None, cause_of(error)))
