"""Time and peak memory of one call."""

import ctypes
import gc
import re
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil


class Cost(NamedTuple):
    result: Any
    seconds: float
    megabytes: float
    """The growth of the resident memory at its peak, plus the workers; NaN unless on Linux."""


def measured(call):
    gc.collect()
    with suppress(OSError, AttributeError):
        ctypes.CDLL("libc.so.6").malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")  # resets this process's high-water mark
    before, begun = _megabytes("VmRSS"), time.perf_counter()
    result = call()
    seconds = time.perf_counter() - begun
    workers = sum(_megabytes("VmHWM", child.pid) for child in psutil.Process().children())
    return Cost(result, seconds, _megabytes("VmHWM") - before + workers)


def _megabytes(field, process="self"):
    with suppress(OSError):
        status = Path(f"/proc/{process}/status").read_text()
        return int(re.search(rf"{field}:\s*(\d+)", status)[1]) / 1024
    return float("nan")
