"""How many threads the BLAS may use."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache

from threadpoolctl import ThreadpoolController

_SMALLEST_THREADED_ORDER = 1000

_controller = cache(ThreadpoolController)


def blas_threads(order: int, solver: str) -> AbstractContextManager[object]:
    """Use one thread, except for the dense decomposition of a large model.

    numpy, scipy and slycot each bring a BLAS. On small matrices their idle threads get in each
    other's way, and the order of their sums would make a seeded search depend on the core count.
    """
    if solver == "dense" and order >= _SMALLEST_THREADED_ORDER:
        return nullcontext()
    return _controller().limit(limits=1, user_api="blas")
