"""Time and peak memory of one call."""

import ctypes
import gc
import re
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple


class Cost(NamedTuple):
    result: Any
    seconds: float
    megabytes: float
    """The growth of the resident memory at its peak, in this process; NaN unless on Linux."""


def measured(call):
    gc.collect()
    with suppress(OSError, AttributeError):
        ctypes.CDLL("libc.so.6").malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")  # resets this process's high-water mark
    before, begun = _megabytes("VmRSS"), time.perf_counter()
    result = call()
    seconds = time.perf_counter() - begun
    return Cost(result, seconds, _megabytes("VmHWM") - before)


def _megabytes(field):
    with suppress(OSError):
        status = Path("/proc/self/status").read_text()
        return int(re.search(rf"{field}:\s*(\d+)", status)[1]) / 1024
    return float("nan")
