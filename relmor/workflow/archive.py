"""One tarball of the code, pins and results: ``python -m relmor.workflow.archive [CONFIG]``.

With a CONFIG it also holds that experiment. The same files give the same bytes, whoever packs them
and whenever.
"""

import calendar
import gzip
import hashlib
import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path

import yaml

from relmor.errors import RelmorError
from relmor.files import slug, write_bytes, write_text
from relmor.io.benchmarks import NAMES
from relmor.reduction.catalogue import METHODS
from relmor.study.paper import CHECKOUT
from relmor.workflow.config import read_config
from relmor.workflow.example import located_method, method_files
from relmor.workflow.experiment import folder_of
from relmor.workflow.plan import Plan

MANIFEST = "SHA256SUMS"
"""Lists the archive's files as `sha256sum` does, so that it can be packed again without git."""
COMMIT = "COMMIT"
"""Names the commit, and then each file that differs from it."""
PACKED = ".packed"
"""A second copy of each table, which no run overwrites, for `make verify`."""


def pack(root: Path, config: Path | None = None) -> Path:
    """Write the archive of the checkout at `root` with its checksum, and return its path.

    It prints what it leaves out.
    """
    release = yaml.safe_load((root / "CITATION.cff").read_text("utf-8"))
    stem = f"relmor-{release['version']}"
    names, commit, changed = _listing(root)
    results = {file.relative_to(root).as_posix() for file in _results(root)}
    files = {name: root / name for name in names | results}
    left_out = {root / name for name in _untracked(root)}
    if config:
        stem += f"-{slug(config.stem)}"
        own, beside = _experiment(root, config.resolve())
        files |= own
        left_out |= beside
    contents = {name: files[name].read_bytes() for name in sorted(files) if files[name].is_file()}
    contents[COMMIT] = "\n".join([commit, *sorted(changed | files.keys() - names), ""]).encode()
    for name in [*contents]:
        if Path(name).parent.name == "tables" and name.endswith((".csv", ".json")):
            contents[f"{PACKED}/{name}"] = contents[name]
    contents[MANIFEST] = "".join(_checksum_line(*each) for each in contents.items()).encode()
    for file in sorted(left_out - {*files.values()}):
        print(f"Left out: {os.path.relpath(file, root)}")
    print("Left out: the benchmark models, which a run downloads and checks.")
    packed = io.BytesIO()
    with (
        gzip.GzipFile(fileobj=packed, mode="wb", mtime=0) as stream,
        tarfile.open(fileobj=stream, mode="w") as tar,
    ):
        for name, content in contents.items():
            member = tarfile.TarInfo(f"{stem}/{name}")
            member.size = len(content)
            member.mtime = calendar.timegm(release["date-released"].timetuple())
            member.mode = 0o755 if content.startswith(b"#!") else 0o644
            tar.addfile(member, io.BytesIO(content))
    path = root / "results" / "archive" / f"{stem}.tar.gz"
    path.parent.mkdir(parents=True, exist_ok=True)
    write_bytes(path, packed.getvalue())
    write_text(f"{path}.sha256", _checksum_line(path.name, packed.getvalue()))
    return path


def git(root: Path, *arguments: str) -> bytes:
    """Return what a command of git prints."""
    done = subprocess.run(["git", *arguments], cwd=root, capture_output=True)
    if done.returncode:
        raise RelmorError(f"git {arguments[0]} failed: {done.stderr.decode().strip()}")
    return done.stdout


def _listing(root: Path) -> tuple[set[str], str, set[str]]:
    """Return the project's files, its commit, and the files that differ from that."""
    if (root / ".git").exists():
        names = _split(git(root, "ls-files", "-z"))
        changed = _split(git(root, "diff", "-z", "--name-only", "--no-renames", "HEAD"))
        return names, git(root, "rev-parse", "HEAD").decode().strip(), changed
    if not (root / MANIFEST).exists():
        raise RelmorError(f"{root} is neither a clone nor an unpacked archive")
    lines = {
        name: line
        for line in (root / MANIFEST).read_text("utf-8").splitlines(keepends=True)
        if (name := line.partition("  ")[2][:-1]) != COMMIT and not name.startswith(PACKED)
    }
    commit, *earlier = (root / COMMIT).read_text("utf-8").splitlines()
    now = {_checksum_line(n, (root / n).read_bytes()) for n in lines if (root / n).is_file()}
    return {*lines}, commit, {*earlier, *(name for name in lines if lines[name] not in now)}


def _untracked(root: Path) -> set[str]:
    """Return the files that git does not track. They may be private, or not ours."""
    if not (root / ".git").exists():
        return set()
    return _split(git(root, "ls-files", "-z", "--others", "--exclude-standard"))


def _experiment(root: Path, config: Path) -> tuple[dict[str, Path], set[Path]]:
    """Return an experiment's files by their names in the archive, and all that lies beside them."""
    settings = read_config(config)
    examples = {name: own or {} for name, own in settings["examples"].items()}
    methods = [
        method for own in (settings, *examples.values()) for method in own.get("methods", [])
    ]
    methods += [settings["sweep"]["method"]] if "sweep" in settings else []
    models = [own.get("model", name) for name, own in examples.items()]
    data = [*settings.get("files", []), *(model for model in models if model not in NAMES)]
    for name in [*data, *(method for method in methods if method not in METHODS)]:
        if Path(name).expanduser().is_absolute():
            raise RelmorError(
                f"{name} would not be found in an archive: give it from {config.parent}"
            )
    code = method_files(located_method(method, config.parent) for method in methods)
    inputs = [config, *code]
    for path in (Path(os.path.normpath(config.parent / name)) for name in data):
        if not path.exists():
            raise RelmorError(f"{config} names {path}, which does not exist")
        inputs += [path, *path.rglob("*")]
    top = Path(os.path.commonpath([root, *inputs]))
    prefix = Path()
    if top != root:
        top = Path(os.path.commonpath([file.parent for file in inputs]))
        prefix = Path("experiment")
    files = {prefix / file.relative_to(top): file for file in inputs}
    place = next(iter(files))
    folder = root / folder_of(config)
    if not (results := [*_results(folder), *folder.glob("docs/*")]):
        raise RelmorError(f"the experiment has no results yet: make experiment CONFIG={config}")
    # The folder may also have results of earlier settings, which a rerun would not give.
    made = {folder / name for name in Plan(str(root), {"file": config}).published().values()}
    current = [file for file in results if file in made or file.suffix == ".json"]
    files |= {folder_of(root / place) / file.relative_to(folder): file for file in current}
    print(f"In the archive, `make experiment CONFIG={place}` reruns it.")
    folders = {file.parent for file in (config, *code)} - {root}
    beside = {file for each in folders for file in each.glob("[!.]*") if file.is_file()}
    return {name.as_posix(): file for name, file in files.items()}, beside | {*results}


def _results(folder: Path) -> list[Path]:
    return [*folder.glob("tables/[!.]*"), *folder.glob("figures/[!.]*")]


def _split(output: bytes) -> set[str]:
    return {*output.decode().split("\0")} - {""}


def _checksum_line(name: str, content: bytes) -> str:
    return f"{hashlib.sha256(content).hexdigest()}  {name}\n"


if __name__ == "__main__":
    try:
        archive = pack(CHECKOUT, *map(Path, filter(None, sys.argv[1:])))
    except RelmorError as error:
        sys.exit(f"relmor: {error}")
    print(f"Wrote {archive.relative_to(CHECKOUT)}, and beside it the checksum:")
    print(Path(f"{archive}.sha256").read_text(), end="")
