import hashlib
import os
import shutil
import tarfile
from pathlib import Path

import pytest
from plants import ROOT

import relmor
from relmor.workflow.archive import git, pack
from relmor.workflow.experiment import folder_of
from relmor.workflow.verify import reference

pytestmark = pytest.mark.skipif(not shutil.which("git"), reason="needs git")


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


@pytest.fixture
def clone(tmp_path, monkeypatch):
    clone = tmp_path / "clone"
    tracked = {"run é.sh": "#!/bin/sh", "gone.py": "", "tables/old.csv": "committed"}
    write(clone, tracked | {".gitignore": "results/"})
    shutil.copy(ROOT / "CITATION.cff", clone)
    author = ["-c", "user.name=relmor", "-c", "user.email=relmor@example.org"]
    for command in (["init", "-q"], ["add", "."], [*author, "commit", "-qm", "Begin"]):
        git(clone, *command)
    monkeypatch.chdir(clone)
    return clone


def unpacked(archive, folder):
    with tarfile.open(archive) as tar:
        tar.extractall(folder, filter="data")
        names = [name.partition("/")[2] for name in tar.getnames()]
    return folder / archive.name.removesuffix(".tar.gz"), names


def test_the_archive_holds_the_project_alone_and_packs_itself_again_byte_for_byte(
    clone, tmp_path, capsys
):
    write(clone, dict.fromkeys(["tables/new.csv", "data/private.mat", "results/cache.json"], ""))
    (clone / "gone.py").unlink()
    first = pack(clone)
    assert "Left out: data/private.mat" in capsys.readouterr().out
    checksum = hashlib.sha256(first.read_bytes()).hexdigest()
    assert first.with_suffix(".gz.sha256").read_text() == f"{checksum}  {first.name}\n"
    folder, names = unpacked(first, tmp_path)
    tables = ["tables/new.csv", "tables/old.csv"]
    assert names[:5] == [".gitignore", "CITATION.cff", "run é.sh", *tables]
    assert names[5:] == ["COMMIT", *(f".packed/{name}" for name in tables), "SHA256SUMS"]
    commit = git(clone, "rev-parse", "HEAD").decode()
    assert (folder / "COMMIT").read_text() == f"{commit}gone.py\ntables/new.csv\n"

    assert folder.name == f"relmor-{relmor.__version__}"
    assert os.access(folder / "run é.sh", os.X_OK)
    os.utime(folder / "tables/new.csv", (0, 0))
    (folder / "tables/new.csv").chmod(0o600)
    assert pack(folder).read_bytes() == first.read_bytes()
    (folder / "run é.sh").write_text("edited")
    assert "run é.sh" in (unpacked(pack(folder), folder)[0] / "COMMIT").read_text("utf-8")


def test_verify_compares_with_what_was_committed_or_packed(clone, tmp_path):
    folder, _ = unpacked(pack(clone), tmp_path)
    for root in (clone, folder):
        (root / "tables/old.csv").write_text("overwritten by a run")
        assert (reference(root, tmp_path) / "old.csv").read_text() == "committed"


@pytest.mark.parametrize(("home", "place"), [("clone/mine", "mine"), ("far/away", "experiment")])
def test_an_experiment_is_packed_with_all_that_it_needs(
    clone, tmp_path, capsys, monkeypatch, home, place
):
    config = tmp_path / home / "one.yaml"
    settings = "methods: [m.py:cut]\norders: [2]\nfiles: [w.txt]\nexamples: {p: {model: a/p.mat}}"
    method = f"from {place}_helper import cut"
    own = {"one.yaml": settings, "m.py": method, f"{place}_helper.py": "def cut(plant, order): ..."}
    own |= {"w.txt": "weights", "a/p.mat": "a model"}
    write(config.parent, own | {"notes.txt": "private"})
    with pytest.raises(relmor.RelmorError, match="no results yet"):
        pack(clone, config)
    write(clone / folder_of(config), {"tables/p_errors.csv": "packed", "tables/stale.csv": ""})
    folder, names = unpacked(pack(clone, config), tmp_path)
    assert {name for name in names if name.startswith(place)} == {f"{place}/{n}" for n in own}
    printed = capsys.readouterr().out
    assert f"Left out: {folder_of(config)}/tables/stale.csv" in printed
    assert f"make experiment CONFIG={place}/one.yaml" in printed
    assert f"Left out: {os.path.relpath(config.parent / 'notes.txt')}" in printed

    config.write_text(settings.replace("a/p.mat", str(config.parent / "a/p.mat")))
    with pytest.raises(relmor.RelmorError, match="would not be found in an archive"):
        pack(clone, config)
    monkeypatch.chdir(folder)
    (folder_of(Path(place, "one.yaml")) / "tables/p_errors.csv").unlink()
    tables = reference(folder, tmp_path, f"{place}/one.yaml")
    assert (tables / "p_errors.csv").read_text() == "packed"


def test_a_folder_that_lists_no_files_is_refused(tmp_path):
    shutil.copy(ROOT / "CITATION.cff", tmp_path)
    with pytest.raises(relmor.RelmorError, match="neither a clone nor an unpacked archive"):
        pack(tmp_path)
