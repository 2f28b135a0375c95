"""The paper's three models: where they are found, and how they are recognised."""

# The workflow imports this module to plan a run, so the heavy imports wait until they are needed.

import hashlib
import os
import time
from collections.abc import Iterator
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING

from relmor.errors import RelmorError
from relmor.files import write_bytes

if TYPE_CHECKING:
    from relmor.systems.system import System

NAMES = ("beam", "fom", "bips")

_TIMEOUT_SECONDS = 10
_RETRY_SECONDS = (1.0, 2.0, 4.0)
_CHECKOUT = Path(__file__).resolve().parents[2]


class ModelUnavailable(RelmorError):
    """A benchmark's file cannot be had; the message says where to put which file."""


@dataclass(frozen=True)
class _Source:
    filename: str
    url: str
    checksum: str  # SHA-256 of the bytes at `url`
    fingerprint: str  # of the matrices, which other copies share


_SOURCES = {
    "beam": _Source(
        "beam.mat",
        "https://raw.githubusercontent.com/MORLab/sssMOR/"
        "2347a41c9b65ea2787fcdb7d473a2b16ea67eecd/benchmarks/beam.mat",
        checksum="9e20dc1c48b8255918e9c9c9d4b092c8c6367fba58ab5553c2af80a12311f7a6",
        fingerprint="1796e0df855b3f348bcd6894c8d2c8104e5d77c43a108edd9fbb1f3c0e8a4a91",
    ),
    "bips": _Source(
        "bips07_3078.mat",
        "https://raw.githubusercontent.com/simonbaese/TLBTDAE/"
        "5fca132bf69098cd5356b4aac5990fd767cb54f8/TLBT_DAE1_BIPS/models/bips07_3078.mat",
        checksum="bf845039e214d22c81df058150aa4ff1b6af3168e8873b1f4888785a1f41d732",
        fingerprint="b644db6f836095a99bdecd1ec97f59552ad14bd5a6f338bb56720ee99d197871",
    ),
}


def locate(name: str, *, download: bool = True) -> Path | None:
    """Return the file that holds a benchmark, or None for ``"fom"``, which is a formula.

    The search goes through ``RELMOR_DATA``, ``./data``, the checkout's ``data`` and the cache
    (``RELMOR_CACHE``), passing over files that hold other matrices. It ends with a download into
    the cache, unless `download` is false or ``RELMOR_OFFLINE=1``.

    Raises
    ------
    ModelUnavailable
        If the file is neither found nor downloaded.
    RelmorError
        If `name` is not one of `NAMES`.

    Examples
    --------
    >>> locate("fom") is None
    True
    """
    if name not in NAMES:
        raise RelmorError(f"unknown benchmark {name!r}; the benchmarks are {', '.join(NAMES)}")
    if name == "fom":
        return None
    source = _SOURCES[name]
    reasons = []
    for path in filter(os.path.isfile, (folder / source.filename for folder in _folders())):
        if not (objection := _objection(path, source)):
            return path
        reasons.append(objection)
    reasons = list(dict.fromkeys(reasons)) or ["not found"]
    if os.environ.get("RELMOR_OFFLINE", "") not in ("", "0"):
        reasons.append("RELMOR_OFFLINE forbids downloads")
    elif download:
        if not (failure := _download(source)):
            return _cache() / source.filename
        reasons.append(failure)
    raise ModelUnavailable(
        f"the {name} model is unavailable ({'; '.join(reasons)}): put {source.filename} in "
        f"{next(_folders())}, or name its folder in RELMOR_DATA; it is at {source.url}"
    )


def build(name: str) -> "System":
    """Return the benchmark called `name`, raising what `locate` raises."""
    from relmor.io.finding.entry import read_model

    path = locate(name)
    return _penzl() if path is None else read_model(path, name=name)[0]


def fingerprint(system: "System") -> str:
    """Return a SHA-256 of the matrices and the sample time, however they are stored.

    Examples
    --------
    >>> from relmor.systems.system import System
    >>> fingerprint(System(-1, 1, 1)) == fingerprint(System(-1.0, 1, 1, D=0, E=1))
    True
    """
    import numpy as np
    import scipy.sparse as sp

    E = sp.eye_array(system.size) if system.E is None else system.E
    digest = hashlib.sha256()
    for matrix in map(sp.csc_array, (system.A, system.B, system.C, system.D, E)):
        for integers in (matrix.shape, matrix.indptr, matrix.indices):
            digest.update(np.asarray(integers, dtype="<i8").tobytes())
        digest.update(matrix.data.astype("<f8").tobytes())
    if system.dt:
        digest.update(repr(system.dt).encode())
    return digest.hexdigest()


def _penzl() -> "System":
    import numpy as np
    import scipy.sparse as sp

    from relmor.systems.system import System

    resonances = [np.array([[-1.0, w], [-w, -1.0]]) for w in (100, 200, 400)]
    A = sp.block_diag([*resonances, sp.diags_array(-np.arange(1.0, 1001))])
    C = np.concatenate([np.full(6, 10.0), np.ones(1000)])
    return System(A, C[:, None], C, name="fom")


def _folders() -> Iterator[Path]:
    if chosen := os.environ.get("RELMOR_DATA"):
        yield Path(os.path.expanduser(chosen)).absolute()
    yield Path("data").absolute()
    if (_CHECKOUT / "pyproject.toml").is_file():  # not so in an installed wheel
        yield _CHECKOUT / "data"
    yield _cache()


def _cache() -> Path:
    if chosen := os.environ.get("RELMOR_CACHE"):
        return Path(os.path.expanduser(chosen)).absolute()
    import pooch

    return Path(pooch.os_cache("relmor"))


def _objection(path: Path, source: _Source) -> str | None:
    """Say why `path` is not the benchmark, if it is not."""
    try:
        with path.open("rb") as file:
            if hashlib.file_digest(file, "sha256").hexdigest() == source.checksum:
                return None
    except OSError as error:
        return f"{path}: {error.strerror}"
    from relmor.io.finding.entry import read_model

    try:
        recognised = fingerprint(read_model(path)[0]) == source.fingerprint
    except RelmorError as error:
        return str(error)
    return None if recognised else f"{path} holds other matrices than the paper's"


def _download(source: _Source) -> str | None:
    """Put the file in the cache, or say why not."""
    import pooch

    # pooch.retrieve would leave a file that only its owner can read, and does not retry.
    fetch = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)
    for pause in (*_RETRY_SECONDS, None):
        try:
            fetch(source.url, content := BytesIO(), None)
            if hashlib.sha256(content.getvalue()).hexdigest() != source.checksum:
                return "the download has the wrong checksum"
            _cache().mkdir(parents=True, exist_ok=True)
            (_cache() / source.filename).unlink(missing_ok=True)  # or its mode would be kept
            write_bytes(_cache() / source.filename, content.getvalue())
            break
        except (OSError, ValueError) as error:
            if pause is None or not _may_pass(error):
                return f"the download failed: {_why_failed(error)}"
            time.sleep(pause)
    return None


def _may_pass(error: Exception) -> bool:
    """Whether the server was busy or the transfer broke off."""
    if (response := getattr(error, "response", None)) is not None:
        return bool(response.status_code == 429 or response.status_code >= 500)
    return type(error).__name__ in ("ConnectionError", "ChunkedEncodingError")  # of requests


def _why_failed(error: Exception) -> str:
    # The text of a network error runs to several lines of connection details.
    if (response := getattr(error, "response", None)) is not None:
        return f"HTTP {response.status_code}"
    return getattr(error, "strerror", None) or type(error).__name__
