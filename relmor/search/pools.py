"""Worker processes: copies of this one where that is safe, and otherwise new interpreters."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
import time
from concurrent.futures import Executor, ProcessPoolExecutor
from importlib import import_module

from relmor.linalg.threads import blas_survives_fork

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def can_fork() -> bool:
    """Say whether a copy of this process can run: no other thread may be holding a lock."""
    return sys.platform == "linux" and len(sys._current_frames()) == 1 and blas_survives_fork()


class ForkedPool:
    """Copies of this process, ready at once. They hold its open files, so they must end soon."""

    is_ready = True

    def __init__(self, size: int) -> None:
        others = set(multiprocessing.active_children())
        context = multiprocessing.get_context("fork")
        self.executor: Executor = ProcessPoolExecutor(size, context, _serve, (os.getpid(),))
        try:
            self.executor.submit(int)
        except BaseException:
            self._workers = set(multiprocessing.active_children()) - others
            self.stop()
            raise
        self._workers = set(multiprocessing.active_children()) - others

    def stop(self) -> None:
        """End the workers, whatever they are doing."""
        for worker in self._workers:
            worker.kill()
        self.executor.shutdown()


class SpawnedPool:
    """New interpreters, which are slow to start and so last as long as this one.

    loky starts them without running `__main__` again.
    """

    current: "SpawnedPool | None" = None

    def __init__(self, size: int) -> None:
        import loky

        self._key = os.getpid(), size
        self.executor = loky.ProcessPoolExecutor(
            size, initializer=_serve, initargs=(os.getpid(),), env=_ONE_THREAD
        )
        self._started = self.executor.submit(int)

    @classmethod
    def running(cls, size: int) -> "SpawnedPool | None":
        """Return this process's pool, if it has one of that size."""
        return cls.current if cls.current and cls.current._key == (os.getpid(), size) else None

    @classmethod
    def shared(cls, size: int) -> "SpawnedPool":
        """Return this process's pool, started if need be, but perhaps not ready yet."""
        if not (pool := cls.running(size)):
            if cls.current:
                cls.current.stop()
            pool = cls.current = cls(size)
        return pool

    @property
    def is_ready(self) -> bool:
        """Whether a worker has finished its imports."""
        return bool(self._started.done())

    def stop(self) -> None:
        """End the workers, whatever they are doing."""
        if SpawnedPool.current is self:
            SpawnedPool.current = None
        if self._key[0] == os.getpid():
            self.executor.shutdown(kill_workers=True)


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end when it does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.freeze()  # a copy must not finalise its parent's garbage, such as a temporary file
    import_module("relmor.search.fitting")  # so that a pool that has started is ready to work

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()
