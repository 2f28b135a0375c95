"""Running a notebook with papermill, in this very Python, whatever kernels are registered."""

import copy
import os
import sys
import tempfile
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from papermill.exceptions import PapermillExecutionError

from relmor.errors import RelmorError
from relmor.files import write_text
from relmor.workflow.job_files import has_tag

# A socket's whole path must fit in 104 bytes.
_LONGEST_FOLDER = 70


def _folder_for_sockets() -> str | None:
    """Return a temporary folder with a short name; without one, the kernel listens on loopback."""
    if os.name == "posix":
        for folder in (tempfile.gettempdir(), "/tmp", "/var/tmp"):
            if len(os.fsencode(folder)) <= _LONGEST_FOLDER and os.access(folder, os.W_OK):
                return folder
    return None


class OwnKernel(AsyncKernelManager):
    """Starts this interpreter, and talks to it through files: parallel kernels race for ports."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        if folder := _folder_for_sockets():
            self._sockets = tempfile.TemporaryDirectory(prefix="relmor", dir=folder)
            self.transport = "ipc"
            self.ip = os.path.join(self._sockets.name, "kernel")

    @property
    def kernel_spec(self) -> KernelSpec:
        """The one kernel that this manager knows."""
        command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        return KernelSpec(argv=command, language="python", display_name="relmor")

    async def _async_interrupt_kernel(self) -> None:
        """Skip the interrupt before a shutdown, which an idle kernel can log as an error."""


def execute(
    notebook: nbformat.NotebookNode, parameters: Mapping[str, Any], folder: Path | None = None
) -> nbformat.NotebookNode:
    """Return a copy of `notebook` that has run with `parameters`, in `folder` if there is one."""
    return papermill.execute_notebook(
        copy.deepcopy(notebook),
        None,
        dict(parameters),
        cwd=folder and str(folder),
        progress_bar=False,
        start_timeout=300,
        kernel_manager_class=OwnKernel,
    )


def run_notebook(
    source: str, executed: str, parameters: Mapping[str, Any], skip: Collection[str] = ()
) -> None:
    """Run `source` with `parameters`, and save it with its outputs as `executed`.

    Cells with any of the tags in `skip` are left out.
    """
    notebook = nbformat.read(source, as_version=4)
    notebook.cells = [cell for cell in notebook.cells if not has_tag(cell, skip)]
    try:
        notebook = execute(notebook, parameters)
    except PapermillExecutionError as error:
        if error.ename == RelmorError.__name__:
            raise RelmorError(error.evalue) from error
        raise
    write_text(Path(executed), nbformat.writes(notebook))
