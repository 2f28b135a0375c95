"""Runs on several cores: the same result, no need for a main guard, and no process left behind."""

import os
import signal
import subprocess
import sys
import time

import psutil
import pytest
from plants import ROOT, random_plant

import relmor
from relmor.search import workers

# Workers start at once, as they would after the first slow run. A second thread rules out a fork.
SCRIPT = """
import threading
import relmor
from plants import random_plant
from relmor.search import workers

if {has_thread}:
    threading.Thread(target=threading.Event().wait, daemon=True).start()
workers._WORTH_FORKING = workers._WORTH_SPAWNING = workers._WORTH_SENDING = 0
send, pools = workers.Workers._send, set()

def spy(self, job):
    if not pools:
        print(type(self._pool).__name__, flush=True)
    pools.add(self._pool)
    return send(self, job)

workers.Workers._send = spy
workers.prepare_workers()
if pool := workers.SpawnedPool.current:
    pool._started.result()
for options in {calls}:
    result = relmor.reduce(random_plant(0, 30), 8, eps=0.1, progress=True, **options)
    print(result.rom.A.tobytes().hex(), [attempt.error for attempt in result.attempts])
"""
POOLS = {False: "ForkedPool" if sys.platform == "linux" else "SpawnedPool", True: "SpawnedPool"}


def started(tmp_path, cores, calls, has_thread=False):
    script = tmp_path / "script.py"
    script.write_text(SCRIPT.format(calls=calls, has_thread=has_thread))
    paths = os.pathsep.join([str(ROOT), str(ROOT / "tests")])
    environment = os.environ | {"RELMOR_CORES": str(cores), "PYTHONPATH": paths}
    return subprocess.Popen(
        [sys.executable, "-W", "ignore", script],
        env=environment,
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    )


def test_the_result_does_not_depend_on_the_number_or_kind_of_workers(tmp_path):
    calls = [{"exchanges": 8}, {"method": "irhmora"}, {"norm": "hinf", "exchanges": 4}]
    alone = started(tmp_path, 1, calls).communicate()[0].splitlines()
    assert len(alone) == len(calls)
    for has_thread, pool in POOLS.items():
        shared = started(tmp_path, 3, calls, has_thread).communicate()[0].splitlines()
        assert shared == [pool, *alone]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("has_thread", POOLS)
@pytest.mark.parametrize("ending", ["SIGINT", "SIGKILL"])
def test_no_worker_outlives_the_program(tmp_path, ending, has_thread):
    with started(tmp_path, 2, [{"exchanges": 10**6}], has_thread) as program:
        assert program.stdout.readline().strip() == POOLS[has_thread]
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


def test_a_worker_gives_up_a_job_that_is_no_longer_wanted(tmp_path, monkeypatch):
    (ticket := tmp_path / "ticket").touch()
    monkeypatch.setattr(workers, "_wanted_while", str(ticket))
    workers.stop_if_abandoned()
    ticket.unlink()
    with pytest.raises(workers._UnwantedError):
        relmor.reduce(random_plant(0, 12), 4, "irhmora", starts=1)


def test_jobs_that_wait_go_to_the_workers_once_the_first_has_proved_slow(monkeypatch):
    monkeypatch.setenv("RELMOR_CORES", "2")
    monkeypatch.setattr(workers, "can_fork", lambda: False)
    monkeypatch.setattr(workers, "_WORTH_SPAWNING", 1e-12)
    monkeypatch.setattr(workers, "_WORTH_SENDING", 0)
    monkeypatch.setattr(workers.SpawnedPool, "current", None)
    monkeypatch.setattr(workers.SpawnedPool, "is_ready", True)
    with workers.Workers(os.getpid) as pool:
        first, *others = pool.map([()] * 4)
    workers.SpawnedPool.current.stop()
    assert first == os.getpid()
    assert first not in others


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
