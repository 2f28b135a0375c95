"""Running a notebook with papermill, in this very Python, whatever kernels are registered."""

import os
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from papermill.exceptions import PapermillExecutionError

from relmor.errors import RelmorError
from relmor.files import write_text


class OwnKernel(AsyncKernelManager):
    """Starts this interpreter, and talks to it through files: parallel kernels race for ports."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        if os.name == "posix":
            self._sockets = tempfile.TemporaryDirectory(prefix="relmor")
            self.transport, self.ip = "ipc", os.path.join(self._sockets.name, "kernel")

    @property
    def kernel_spec(self) -> KernelSpec:
        """The one kernel that this manager knows."""
        command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        return KernelSpec(argv=command, language="python", display_name="relmor")


def run_notebook(source: str, executed: str, parameters: Mapping[str, Any]) -> None:
    """Run `source` with `parameters`, and save it with its outputs as `executed`."""
    try:
        notebook = papermill.execute_notebook(
            source,
            None,
            dict(parameters),
            progress_bar=False,
            start_timeout=300,
            kernel_manager_class=OwnKernel,
        )
    except PapermillExecutionError as error:
        if error.ename == RelmorError.__name__:
            raise RelmorError(error.evalue) from error
        raise
    write_text(Path(executed), nbformat.writes(notebook))
