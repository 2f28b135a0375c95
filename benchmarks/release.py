"""The first release, unpacked from git so that it can run beside this one."""

import io
import subprocess
import tarfile
from functools import cache
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
COMMIT, NAME = "a47d397", "relmor 0.1.0"


@cache
def release():
    """Return its folder; raises CalledProcessError in a copy without the history."""
    folder = ROOT / "results" / "bench" / COMMIT
    archive = subprocess.run(["git", "archive", COMMIT], cwd=ROOT, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder
