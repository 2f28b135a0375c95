"""MAT-files are read in a worker process, since a damaged one can crash or hang SciPy and HDF5."""

import faulthandler
import multiprocessing
import os
import pickle
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import Empty
from typing import Any, TypeVar

from relmor.errors import RelmorError
from relmor.io.formats.failures import cause_of
from relmor.parallel.pools import ForkedPool, SpawnedPool, can_fork

T = TypeVar("T")
# By process, since a fork must share neither. Only a new interpreter is worth keeping.
_locks: dict[int, threading.Lock] = {}
_kept: dict[int, SpawnedPool] = {}


def guarded(task: Callable[[], T], seconds: float) -> T:
    """Return ``task()``, computed in another process within `seconds`."""
    with _locks.setdefault(os.getpid(), threading.Lock()):
        pool = _kept.pop(os.getpid(), None) or _new_pool()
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
