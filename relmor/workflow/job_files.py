"""How Snakemake learns that a job must rerun, without a plan changing any result's file.

A job is a JSON file of all that its results depend on, and an input of its rule. While that is
what the results were made with, the input is their record in results/jobs. Otherwise it is a new
file that only this run knows, and so newer than any result. The job itself renews the record.
So reruns do not rely on Snakemake's own records, and no run can change another's jobs.
"""

import atexit
import json
import shutil
import tempfile
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from relmor.files import write_text
from relmor.study.digests import digest

RECORDS = Path("results/jobs")
SCRATCH = Path(".snakemake")
"""Not the system's temporary folder, which a cluster's nodes do not share."""


class Job(NamedTuple):
    """One command of `relmor.workflow.jobs`."""

    kind: str
    name: str
    arguments: Mapping[str, Any]
    depends_on: Any = None
    """Checksums of what else would change its results."""

    def file(self, is_forced: bool = False) -> str:
        """Return the file that is its rule's input."""
        if self._is_recorded() and not is_forced:
            return self._record.as_posix()
        # A folder for each file, since Snakemake lists a folder only once.
        SCRATCH.mkdir(exist_ok=True)
        folder = tempfile.mkdtemp(prefix="planned", dir=SCRATCH.absolute())
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        path = Path(folder, self._record.name)
        path.write_bytes(self._text().encode())
        return str(path)

    @classmethod
    def read(cls, file: str) -> "Job":
        """Return the job in `file`."""
        return cls(**json.loads(Path(file).read_text("utf-8")))

    def record(self) -> None:
        """Note that its results are this job's. Snakemake has deleted the earlier ones by now."""
        if not self._is_recorded():
            self._record.parent.mkdir(parents=True, exist_ok=True)
            write_text(self._record, self._text())

    @property
    def _record(self) -> Path:
        return RECORDS / f"{self.name}.json"

    def _is_recorded(self) -> bool:
        return self._record.exists() and self._record.read_bytes() == self._text().encode()

    def _text(self) -> str:
        return json.dumps(self._asdict(), indent=1)


def has_tag(cell: Mapping[str, Any], tags: Collection[str]) -> bool:
    """Say whether a cell has any of `tags`."""
    return not set(tags).isdisjoint(cell["metadata"].get("tags", []))


def cells_digest(notebook: Path, skip: Collection[str]) -> str:
    """Return a checksum of the code that is not tagged to `skip`, without text and outputs.

    It reads the notebook as plain JSON, since nbformat is slow to load.
    """
    cells = json.loads(notebook.read_text("utf-8"))["cells"]
    code = [cell for cell in cells if cell["cell_type"] == "code" and not has_tag(cell, skip)]
    return digest([["".join(cell["source"]), has_tag(cell, ["parameters"])] for cell in code])
