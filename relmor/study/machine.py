"""What results were computed with."""

import os
import platform
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg  # noqa: F401  # each loads its own BLAS, which threadpoolctl then finds
import slycot  # noqa: F401
from threadpoolctl import threadpool_info, threadpool_limits

from relmor.parallel.threads import environment_variable

_PACKAGES = ("relmor", "numpy", "scipy", "slycot", "control", "matplotlib", "snakemake")


@contextmanager
def one_core() -> Iterator[None]:
    """Keep all work in this thread, so that the process's CPU time counts all of it, and once."""
    with environment_variable("RELMOR_CORES", "1"), threadpool_limits(1):
        yield


def describe_machine() -> str:
    """Return the processor, the system and the BLAS threads in one phrase."""
    threads = max((pool["num_threads"] for pool in _blas_pools()), default=1)
    system = f"{os.cpu_count()} cores, {platform.system()}, {threads} BLAS thread(s)"
    return f"{describe_processor()}, {system}"


def environment() -> dict[str, Any]:
    """Return everything outside relmor's own code that can change a result's last digits."""
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):
            versions[package] = version(package)
    keys = ("internal_api", "version", "architecture")
    blas = {" ".join(str(pool.get(key)) for key in keys) for pool in _blas_pools()}
    simd = np.show_config(mode="dicts").get("SIMD Extensions", {}).get("found", [])
    return {"machine": describe_machine(), "versions": versions, "blas": sorted(blas), "simd": simd}


def _blas_pools() -> list[dict[str, Any]]:
    return [pool for pool in threadpool_info() if pool["user_api"] == "blas"]


def describe_processor() -> str:
    """Return the processor's name, and on Linux its generation."""
    with suppress(OSError):
        # Virtual machines give one name to generations that differ in speed and in round-off.
        fields = r"cpu family\s*: (\d+)\s+model\s*: (\d+)\s+model name\s*: (.+)"
        if match := re.search(fields, Path("/proc/cpuinfo").read_text()):
            return f"{match[3]} (family {match[1]}, model {match[2]})"
    return platform.processor() or platform.machine()
