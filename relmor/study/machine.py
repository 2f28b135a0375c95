"""What results were computed with."""

import os
import platform
import re
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg  # noqa: F401  # loads its BLAS, so that threadpoolctl finds it
from threadpoolctl import threadpool_info

_PACKAGES = ("relmor", "numpy", "scipy", "slycot", "control", "matplotlib", "snakemake")


def describe_machine() -> str:
    """Return the processor, the system and the BLAS threads in one phrase."""
    threads = max((pool["num_threads"] for pool in _blas_pools()), default=1)
    return f"{_processor()}, {os.cpu_count()} cores, {platform.system()}, {threads} BLAS thread(s)"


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


def _processor() -> str:
    with suppress(OSError):
        # Virtual machines give one name to generations that differ in speed and in round-off.
        fields = r"cpu family\s*: (\d+)\s+model\s*: (\d+)\s+model name\s*: (.+)"
        if match := re.search(fields, Path("/proc/cpuinfo").read_text()):
            return f"{match[3]} (family {match[1]}, model {match[2]})"
    return platform.processor() or platform.machine()
