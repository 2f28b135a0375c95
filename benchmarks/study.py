"""The first release's study from nothing, and the same jobs in this one, on all cores.

python benchmarks/study.py
"""

import os
import shutil
import subprocess
import sys
import time

from release import NAME, ROOT, release


def seconds(tree, *arguments):
    folder = ROOT / "results" / "bench" / "study"
    shutil.rmtree(folder, ignore_errors=True)
    command = [sys.executable, "-m", "snakemake", "--cores", "all", "--quiet", "all"]
    begun = time.perf_counter()
    subprocess.run(
        [*command, "--directory", folder, *arguments],
        cwd=tree,
        env=os.environ | {"PYTHONPATH": str(tree)},
        check=True,
    )
    return time.perf_counter() - begun


if __name__ == "__main__":
    ours = seconds(ROOT, "--config", f"file={ROOT / 'tests/release/config.yaml'}", "for_loop=false")
    print(f"The study's first jobs take {ours:.0f} s.", flush=True)
    theirs = seconds(release())
    print(f"With {NAME} they take {theirs:.0f} s: {theirs / ours:.2g} times as long.")
