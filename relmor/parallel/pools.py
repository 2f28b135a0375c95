"""Worker processes: copies of this one where that is safe, and otherwise new interpreters.

A worker may be killed at any moment, and Ctrl-C may come between any two instructions. So each
worker has a pipe of its own, and no lock is taken in Python. The executors of `concurrent.futures`
and loky can wait for ever: for the rest of a dead worker's message, or for a lock left held.
"""

import gc
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from multiprocessing.connection import Connection
from queue import SimpleQueue
from typing import Any, TypeAlias

from relmor.parallel.threads import blas_survives_fork, environment_variable, interrupt_deferred

Answer: TypeAlias = SimpleQueue[bytes]
"""Gets a call's result, or no bytes if the call failed or its worker has ended."""

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def can_fork() -> bool:
    """Say whether a copy of this process can run: no other thread may be holding a lock."""
    return sys.platform == "linux" and len(sys._current_frames()) == 1 and blas_survives_fork()


class _Pool:
    """Processes that take calls in turn, each through a thread of this process.

    Each first imports the module of `job`, so that a pool that `is_ready` can work at once.
    """

    is_ready = False
    """Whether a worker has finished its imports."""

    def __init__(self, size: int, job: Callable[..., Any], context: Any, **options: Any) -> None:
        self._calls: SimpleQueue[tuple[bytes, Answer] | None] = SimpleQueue()
        self._workers: list[Any] = []
        self._relays: list[threading.Thread] = []
        self._module = job.__module__
        self._is_stopped = False
        try:
            with interrupt_deferred():
                # No thread may start before the last fork.
                for pipe in [self._start_worker(context, options) for _ in range(size)]:
                    relay = threading.Thread(target=self._relay, args=(pipe,), daemon=True)
                    relay.start()
                    self._relays.append(relay)
        except BaseException:
            self.stop()
            raise

    def submit(self, function: Callable[..., bytes], *arguments: Any) -> Answer:
        """Have the first free worker call `function`."""
        answer: Answer = SimpleQueue()
        self._calls.put((pickle.dumps((function, arguments)), answer))
        if self._is_stopped:  # by a search in another thread
            answer.put(b"")
        return answer

    def stop(self) -> None:
        """End the workers, whatever they are doing."""
        with interrupt_deferred():
            self._is_stopped = True
            for worker in self._workers:
                _kill(worker)
                self._calls.put(None)
        for part in (*self._workers, *self._relays):
            part.join()

    def _start_worker(self, context: Any, options: dict[str, Any]) -> Connection:
        ours, theirs = context.Pipe()
        with theirs:  # only the worker may keep it, so that the pipe closes when the worker ends
            worker = context.Process(
                target=_serve, args=(theirs, os.getpid(), self._module), daemon=True, **options
            )
            worker.start()
            self._workers.append(worker)
        return ours

    def _relay(self, pipe: Connection) -> None:
        if sys.platform != "win32":  # or writing to a dead worker could end the program
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGPIPE])
        with pipe:
            with suppress(OSError, EOFError):
                pipe.recv_bytes()
            self.is_ready = True
            for call, answer in iter(self._calls.get, None):
                result = b""
                try:
                    with suppress(OSError, EOFError):
                        pipe.send_bytes(call)
                        result = pipe.recv_bytes()
                finally:
                    answer.put(result)


class ForkedPool(_Pool):
    """Copies of this process, ready at once. They hold its open files, so they must end soon."""

    is_ready = True

    def __init__(self, size: int, job: Callable[..., Any]) -> None:
        super().__init__(size, job, multiprocessing.get_context("fork"))


class SpawnedPool(_Pool):
    """New interpreters, which are slow to start and so last as long as this one.

    loky starts them without running `__main__` again.
    """

    current: "SpawnedPool | None" = None
    _starting = threading.Lock()

    def __init__(self, size: int, job: Callable[..., Any]) -> None:
        from loky.backend import get_context

        self._key = os.getpid(), size
        # A `signal.py` in the working folder must not be imported. loky's `env` would reach the
        # workers, but not the resource trackers that it starts with them.
        with environment_variable("PYTHONSAFEPATH", "1"):
            super().__init__(size, job, get_context("loky"), env=_ONE_THREAD)

    @classmethod
    def running(cls, size: int) -> "SpawnedPool | None":
        """Return this process's pool, if it has one of that size."""
        return cls.current if cls.current and cls.current._key == (os.getpid(), size) else None

    @classmethod
    def shared(cls, size: int, job: Callable[..., Any]) -> "SpawnedPool":
        """Return this process's pool, started if need be, but perhaps not ready yet."""
        with cls._starting:
            if not (pool := cls.running(size)):
                if previous := cls.current:
                    previous.stop()
                pool = cls.current = cls(size, job)
        return pool

    def stop(self) -> None:
        """End the workers, whatever they are doing."""
        if SpawnedPool.current is self:
            SpawnedPool.current = None
        if self._key[0] == os.getpid():
            super().stop()


def _kill(worker: Any) -> None:
    """Send SIGKILL, which loky's processes cannot. SIGTERM may be handled or ignored."""
    if sys.platform == "win32":
        worker.terminate()
    elif worker.is_alive():
        with suppress(ProcessLookupError):
            os.kill(worker.pid, signal.SIGKILL)


def _serve(pipe: Connection, parent: int, module: str) -> None:
    """Answer calls, leave Ctrl-C to the parent, and end when it does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # which ends the workers at exit
    gc.freeze()  # a copy must not finalise its parent's garbage, such as a temporary file
    import_module(module)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()
    with suppress(OSError, EOFError):
        pipe.send_bytes(b"ready")
        while True:
            call = pipe.recv_bytes()
            result = b""
            with suppress(Exception):  # the parent repeats the call, and so meets the error itself
                function, arguments = pickle.loads(call)
                result = function(*arguments)
            pipe.send_bytes(result)
