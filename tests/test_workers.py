"""Runs on several cores: the same result, no need for a main guard, and no process left behind."""

import os
import signal
import subprocess
import sys
import time

import psutil
import pytest
from plants import ROOT

# Workers start at once, as they would after the first slow run.
SCRIPT = """
import sys
import relmor
from plants import random_plant
from relmor.search import workers

workers._WORTH_STARTING = workers._WORTH_SENDING = 0
plant = random_plant(0, 30)
relmor.reduce(plant, 4, "irhmora", starts=1)
if pool := workers._Pool.current:
    pool.started.result()
print(bool(pool), flush=True)
for options in {calls}:
    result = relmor.reduce(plant, 8, eps=0.1, **options)
    print(result.rom.A.tobytes().hex(), [attempt.error for attempt in result.attempts])
"""


def started(tmp_path, cores, calls):
    (script := tmp_path / f"script{cores}.py").write_text(SCRIPT.format(calls=calls))
    paths = os.pathsep.join([str(ROOT), str(ROOT / "tests")])
    environment = os.environ | {"RELMOR_CORES": str(cores), "PYTHONPATH": paths}
    return subprocess.Popen(
        [sys.executable, "-W", "ignore", script],
        env=environment,
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    )


def test_the_result_does_not_depend_on_the_number_of_cores(tmp_path):
    calls = [{"exchanges": 8}, {"method": "irhmora"}, {"norm": "hinf", "exchanges": 4}]
    one, three = (started(tmp_path, n, calls).communicate()[0].splitlines() for n in (1, 3))
    assert (one[0], three[0]) == ("False", "True")
    assert len(one) == 1 + len(calls)
    assert one[1:] == three[1:]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("ending", ["SIGINT", "SIGKILL"])
def test_no_worker_outlives_the_program(tmp_path, ending):
    with started(tmp_path, 2, [{"exchanges": 10**6}]) as program:
        assert program.stdout.readline() == "True\n"
        children = psutil.Process(program.pid).children(recursive=True)
        assert len(children) >= 2
        time.sleep(0.3)
        program.send_signal(getattr(signal, ending))
        program.wait(60)
    deadline = time.monotonic() + 60
    while (
        left := [child for child in children if is_alive(child)]
    ) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert not left


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
