"""Checksums of what results depend on, so that they are recomputed exactly when it changes."""

import ast
import hashlib
import json
from collections.abc import Iterable
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

_PACKAGE = Path(__file__).resolve().parents[1]
REDUCTION_CODE = (
    "linalg",
    "models",
    "analysis",
    "control",
    "search",
    "methods",
    "reduction",
    "study/record.py",
)


def digest(value: Any) -> str:
    """Return a short checksum of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


@cache
def code_digest(*parts: str) -> str:
    """Return a checksum of these parts of relmor, and of the numerical libraries' versions."""
    sources = [file for part in parts for file in _files(_PACKAGE / part)]
    sources = [file for file in sources if file.suffix in (".py", ".md")]
    return digest([*map(_without_prose, sources), *map(version, ("numpy", "scipy", "slycot"))])


def file_digest(path: Path) -> str:
    """Return the SHA-256 of a file, or of the files in a folder."""
    checksum = hashlib.sha256()
    for file in _files(path):
        with file.open("rb") as stream:
            while block := stream.read(2**22):
                checksum.update(block)
    return checksum.hexdigest()


def _files(path: Path) -> Iterable[Path]:
    return sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]


@cache
def _without_prose(source: Path) -> str:
    """Rewording a comment or a docstring must not cost a rerun."""
    if source.suffix != ".py":
        return file_digest(source)
    tree = ast.parse(source.read_bytes())
    for node in ast.walk(tree):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            node.value.value = ""
    return digest(ast.dump(tree))
