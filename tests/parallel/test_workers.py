"""Runs on several cores: the same result, no need for a main guard, and no process left behind."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import psutil
import pytest
from plants import ROOT, random_plant

import relmor
from relmor.parallel import workers

# Workers start at once, as they would after the first slow run. A second thread rules out a fork.
PREAMBLE = """
import multiprocessing, os, signal, sys, threading, time
from relmor.parallel import workers

if {has_thread}:
    threading.Thread(target=threading.Event().wait, daemon=True).start()
workers._WORTH_FORKING = workers._WORTH_SPAWNING = workers._WORTH_SENDING = 0
workers.prepare_workers(bytes)
while workers.SpawnedPool.current and not workers.SpawnedPool.current.is_ready:
    time.sleep(0.01)
"""
REDUCING = """
import numpy as np
import relmor

spin, B = np.random.default_rng(0).standard_normal((2, 14, 14))
plant = spin - spin.T - np.diag(np.geomspace(0.5, 100, 14)), B[:, :2], B[:2]
send, run_here, pools = workers.Workers._send, workers.Workers._run_here, set()

def spy(self, job):
    if not pools:
        print(type(self._pool).__name__, flush=True)
    pools.add(self._pool)
    return send(self, job)

def run_here_unless_sent(self, job):
    assert not pools
    return run_here(self, job)

def repeat_interrupt(dropped):  # Python drops one that comes during a finaliser
    if dropped.exc_type is KeyboardInterrupt:
        threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGINT)).start()

sys.unraisablehook = repeat_interrupt
workers.Workers._send, workers.Workers._run_here = spy, run_here_unless_sent
for options in {calls}:
    result = relmor.reduce(plant, 5, eps=0.1, progress=True, **options)
    print(result.rom.A.tobytes().hex(), [attempt.error for attempt in result.attempts])
"""
WAITING = """
with workers.Workers(time.sleep, is_long=True) as pool:
    results = [pool.submit(1000) for _ in range(2)]
    print(type(pool._pool).__name__, flush=True)
    results[0]()
"""
# Python looks for signals when a function begins, and when one written in C returns.
INTERRUPTED = """
from relmor.parallel.threads import in_threads

def interrupt_at(moment, parent=os.getpid()):
    def count(frame, event, argument):
        nonlocal moment
        if event in ("call", "c_return") and os.getpid() == parent and (moment := moment - 1) == 0:
            reached.append(True)
            signal.raise_signal(signal.SIGINT)
    sys.setprofile(count)

def start_workers(moment, has_started=False):
    with workers.Workers(bytes, is_long=True) as pool:
        if has_started:
            pool.submit(1)()
        interrupt_at(moment)
        pool.submit(1)()
        sys.setprofile(None)

def use_workers(moment):
    start_workers(moment, True)

def use_threads(moment):
    interrupt_at(moment)
    list(in_threads(time.sleep, [1e-3] * 3, 2))
    sys.setprofile(None)

for tries, moment in enumerate(range(1, 10**6, {stride})):
    reached = []
    try:
        {action}(moment)
    except KeyboardInterrupt:
        pass
    if not reached:
        break
    assert not multiprocessing.active_children()
    for thread in set(threading.enumerate()) - {{threading.main_thread()}}:
        thread.join()
print(tries)
"""
# Neither message fits in a pipe, so each is under way for a while.
BROKEN_OFF = """
signal.signal(signal.SIGPIPE, signal.SIG_DFL)
for delay in range(10):
    with workers.Workers(bytes, is_long=True) as pool:
        first, *_ = [pool.submit(bytes(10**6) if delay % 2 else 10**6) for _ in range(8)]
        print(len(first()))
        time.sleep(delay / 2000)
"""
KILLED = """
with workers.Workers(bytes, is_long=True) as pool:
    results = [pool.submit(10**7 + k) for k in range(8)]
    results.pop(0)()
    for worker in multiprocessing.active_children():
        os.kill(worker.pid, signal.SIGKILL)
    print([len(result()) - 10**7 for result in results])
"""
POOLS = {False: "ForkedPool" if sys.platform == "linux" else "SpawnedPool", True: "SpawnedPool"}
HUNG = 120  # seconds

needs_signals = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
needs_fork = pytest.mark.skipif(sys.platform != "linux", reason="workers are forked on Linux alone")


@pytest.fixture
def spawning(monkeypatch):
    """Give this process a pool of two new interpreters as soon as one job has run."""
    monkeypatch.setenv("RELMOR_CORES", "2")
    monkeypatch.setattr(workers, "can_fork", lambda: False)
    monkeypatch.setattr(workers, "_WORTH_SPAWNING", 1e-12)
    monkeypatch.setattr(workers, "_WORTH_SENDING", 0)
    monkeypatch.setattr(workers.SpawnedPool, "current", None)
    monkeypatch.setattr(workers.SpawnedPool, "is_ready", True)
    yield
    if workers.SpawnedPool.current:
        workers.SpawnedPool.current.stop()


@contextmanager
def started(tmp_path, cores, body, has_thread=False):
    script = tmp_path / "script.py"
    script.write_text(PREAMBLE.format(has_thread=has_thread) + body)
    environment = os.environ | {"RELMOR_CORES": str(cores), "PYTHONPATH": str(ROOT)}
    environment["TMPDIR"] = str(tmp_path)  # a killed program leaves its folder
    command = [sys.executable, "-W", "ignore", script]
    (folder := tmp_path / "working folder").mkdir(exist_ok=True)
    (folder / "signal.py").write_text("print('imported from the working folder')")
    options = {"env": environment, "cwd": folder, "text": True, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, **options) as program:
        try:
            yield program
        finally:
            program.kill()  # or a failed test would wait for it


def printed(*arguments):
    with started(*arguments) as program:
        output = program.communicate(timeout=HUNG)[0]
    assert program.returncode == 0
    return output.splitlines()


def test_the_result_does_not_depend_on_the_number_or_kind_of_workers(tmp_path):
    calls = [{"exchanges": 8}, {"method": "irhmora", "starts": 3}]
    calls += [{"norm": "hinf", "starts": 2, "exchanges": 3, "max_steps": 10}]
    body = REDUCING.format(calls=calls)
    alone = printed(tmp_path, 1, body)
    assert len(alone) == len(calls)
    for has_thread, pool in POOLS.items():
        assert printed(tmp_path, 2 if has_thread else 3, body, has_thread) == [pool, *alone]


@needs_signals
@pytest.mark.parametrize("has_thread", POOLS)
@pytest.mark.parametrize("ending", ["SIGINT", "SIGKILL"])
def test_no_worker_outlives_the_program(tmp_path, ending, has_thread):
    # A killed program does nothing more, so it does not matter what it was doing.
    endless = REDUCING.format(calls=[{"exchanges": 10**6}]) if ending == "SIGINT" else WAITING
    with started(tmp_path, 2, endless, has_thread) as program:
        assert program.stdout.readline().strip() == POOLS[has_thread]
        children = psutil.Process(program.pid).children(recursive=True)
        assert len(children) >= 2
        time.sleep(0.3)
        program.send_signal(getattr(signal, ending))
        assert program.wait(60) == -getattr(signal, ending)
    deadline = time.monotonic() + 60
    while (
        left := [child for child in children if is_alive(child)]
    ) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert not left


@needs_fork
@pytest.mark.parametrize(
    ("action", "stride"), [("start_workers", 23), ("use_workers", 1), ("use_threads", 1)]
)
def test_an_interrupt_at_any_moment_leaves_nothing_running(tmp_path, action, stride):
    (tries,) = printed(tmp_path, 2, INTERRUPTED.format(action=action, stride=stride))
    assert int(tries) > 10


@needs_fork
def test_a_search_can_end_while_messages_are_under_way(tmp_path):
    assert printed(tmp_path, 2, BROKEN_OFF) == ["1000000"] * 10


@needs_signals
@pytest.mark.parametrize("has_thread", POOLS)
def test_the_jobs_of_killed_workers_are_done_by_the_program(tmp_path, has_thread):
    assert printed(tmp_path, 2, KILLED, has_thread) == ["[1, 2, 3, 4, 5, 6, 7]"]


def test_new_interpreters_import_nothing_from_the_working_folder(tmp_path):
    body = """
with workers.Workers(os.getpid, is_long=True) as pool:
    print(pool.submit()() != os.getpid(), "PYTHONSAFEPATH" in os.environ)
"""
    assert printed(tmp_path, 2, body, True) == ["True False"]


def test_a_jobs_error_reaches_the_caller(spawning):
    with workers.Workers(int, is_long=True) as pool:
        good, bad = pool.submit("1"), pool.submit("one")
        assert (pool._sent, good(), good()) == (2, 1, 1)
        with pytest.raises(ValueError, match="one"):
            bad()


def test_a_search_survives_another_that_stops_their_pool(spawning):
    with workers.Workers(abs, is_long=True) as pool:
        assert pool.capacity == 2
        workers.SpawnedPool.current.stop()
        assert pool.map([(-1,), (-2,)]) == [1, 2]


def test_a_worker_gives_up_a_job_that_is_no_longer_wanted(tmp_path, monkeypatch):
    (ticket := tmp_path / "ticket").touch()
    monkeypatch.setattr(workers, "_wanted_while", str(ticket))
    workers.stop_if_abandoned()
    ticket.unlink()
    with pytest.raises(workers._UnwantedError):
        relmor.reduce(random_plant(0, 12), 4, "irhmora", starts=1)


def test_jobs_that_wait_go_to_the_workers_once_the_first_has_proved_slow(spawning):
    with workers.Workers(os.getpid) as pool:
        first, *others = pool.map([()] * 4)
    assert first == os.getpid()
    assert first not in others


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
