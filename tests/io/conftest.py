import os

import pytest

from relmor.io.formats import failures


@pytest.fixture(scope="package", autouse=True)
def one_reader():
    """Let one process read the thousands of MAT-files, as it does where a fork is not safe."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(failures, "can_fork", lambda: False)
        yield
    if reader := failures._kept.pop(os.getpid(), None):
        reader.stop()  # its thread would keep later tests from forking
