import multiprocessing
import os
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest
from format_samples import ABC, A, B, C, assert_holds, assert_refused, mat

from relmor.errors import RelmorError
from relmor.io.formats import failures
from relmor.io.formats.failures import guarded
from relmor.io.loading import load


@pytest.fixture(params=["new interpreter", "fork"])
def either_reader(request, monkeypatch):
    if request.param == "fork":
        if sys.platform != "linux":
            pytest.skip("a fork is not safe here")
        monkeypatch.setattr(failures, "_kept", {})
        monkeypatch.setattr(failures, "can_fork", lambda: True)


@pytest.mark.usefixtures("either_reader")
@pytest.mark.parametrize("task", [partial(os._exit, 139), partial(time.sleep, 60)])
def test_a_crash_or_a_hang_is_a_refusal_and_the_next_file_loads(tmp_path, task):
    with pytest.raises(RelmorError, match="crashed or hung"):
        guarded(task, 0.2)
    assert_holds(load(mat(tmp_path, ABC)), A, B, C)


@pytest.mark.usefixtures("either_reader")
@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_after_an_interrupt_no_answer_is_left_over():
    with pytest.raises(KeyboardInterrupt):
        guarded(partial(os.kill, os.getpid(), signal.SIGINT), 10)
    assert guarded(partial(abs, -2), 10) == 2


@pytest.mark.skipif(os.name != "posix", reason="needs fork")
def test_a_users_own_worker_loads_a_file(tmp_path):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_holds(pool.apply(load, [mat(tmp_path, ABC)]), A, B, C)


def test_beside_threads_one_process_serves_all_files(tmp_path, monkeypatch):
    with ThreadPoolExecutor(4) as pool:
        answers = pool.map(lambda k: guarded(partial(abs, -k), 60), range(40))
    assert list(answers) == list(range(40))
    worker = guarded(os.getpid, 10)
    assert_refused(mat(tmp_path, {"A": A}), "missing")
    mat(tmp_path, ABC)
    monkeypatch.chdir(tmp_path)
    assert_holds(load("plant.mat"), A, B, C)
    assert guarded(os.getpid, 10) == worker != os.getpid()
    os.kill(worker, signal.SIGTERM)
    assert_holds(load("plant.mat"), A, B, C)
