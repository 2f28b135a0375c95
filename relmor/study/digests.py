"""Checksums of what results depend on, so that they are recomputed exactly when it changes."""

import ast
import hashlib
import json
import sys
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from relmor.files import write_text

PACKAGE = Path(__file__).resolve().parents[1]
_MEMO = PACKAGE / "__pycache__" / "digests"  # parsing the code takes each process half a second
_ABOVE_REDUCTION = {"render", "study", "workflow", "cli"}
REDUCTION_CODE = (
    *sorted({path.parent.name for path in PACKAGE.glob("*/__init__.py")} - _ABOVE_REDUCTION),
    "study/record.py",
)
"""What a cached result depends on. A new folder counts until it is listed as above the numerics."""


def digest(value: Any) -> str:
    """Return a short checksum of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


@cache
def code_digest(*parts: str) -> str:
    """Return a checksum of these parts of relmor, and of the numerical libraries' versions."""
    if missing := [part for part in parts if not (PACKAGE / part).exists()]:
        raise FileNotFoundError(f"relmor has no {', '.join(missing)} to take a checksum of")
    sources = [file for part in parts for file in _files(PACKAGE / part)]
    sources = [file for file in sources if file.suffix in (".py", ".md")]
    versions = [*map(version, ("numpy", "scipy", "slycot"))]
    memo = _MEMO / digest([file_digest(*sources), *versions, sys.version])
    with suppress(OSError, ValueError):
        if remembered := memo.read_text("ascii"):
            return remembered
    checksum = digest([*map(_without_prose, sources), *versions])
    with suppress(OSError):
        _MEMO.mkdir(parents=True, exist_ok=True)
        write_text(memo, checksum)
    return checksum


def library_digest() -> str:
    """Return the SHA-256 of relmor's Python files in a row, which any Python and shell repeat."""
    return file_digest(*sorted(PACKAGE.rglob("*.py"), key=Path.as_posix))


def file_digest(*paths: Path) -> str:
    """Return the SHA-256 of files, or of the files in folders."""
    checksum = hashlib.sha256()
    for file in (file for path in paths for file in _files(path)):
        with file.open("rb") as stream:
            while block := stream.read(2**22):
                checksum.update(block)
    return checksum.hexdigest()


def _files(path: Path) -> Iterable[Path]:
    return sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]


def _without_prose(source: Path) -> str:
    """Rewording a comment or a docstring must not cost a rerun."""
    if source.suffix != ".py":
        return file_digest(source)
    tree = ast.parse(source.read_bytes())
    for node in ast.walk(tree):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            node.value.value = ""
    return digest(ast.dump(tree))
