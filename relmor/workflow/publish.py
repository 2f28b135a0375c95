"""Copying finished results to `tables`, `figures` and `docs`, with what they were made with.

Snakemake deletes a rule's outputs before it runs, and trusts those that exist. So jobs write to
`results`: a failed run cannot lose a committed file, and a fresh clone cannot pass for up to date.
"""

import json
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock

from relmor.files import write_bytes, write_text
from relmor.workflow.job_files import SCRATCH

PROVENANCE = Path("tables/provenance.json")
Settings = Mapping[str, Mapping[str, Any]]

_SETTINGS_FILES = (Path("tables/settings.json"), Path("figures/settings.json"))
# A page's link to anything but the results themselves, or the web.
_LINK_TO_SOURCE = re.compile(
    r"(?<=\]\()(?!#|\w+:|\.\./(?:tables|figures)\b|(?:\.\./docs/)?(?:results|reproduction)\.md)[^)\s]+"
)


class Publication(NamedTuple):
    """Some results, and where they go."""

    files: Mapping[str, str]
    """The place of each file."""
    settings: Settings
    """What each table and figure was made with, by its place without the suffix."""
    provenance: Settings
    """The settings of each example, and the checksums of the code."""
    checkout: str

    def carry_out(self) -> None:
        """Copy each file that differs, atomically, and record how the results came about."""
        from relmor.study.machine import environment  # slow, and the Snakefile imports this module

        ours = {name: {**each, **environment()} for name, each in self.provenance.items()}
        with FileLock(SCRATCH / "publish.lock"):  # single targets are copied side by side
            for place, content in self._changes():
                place.parent.mkdir(exist_ok=True)
                write_bytes(place, content)
            _write_settings({**published_settings(), **self.settings})
            record = read_record(PROVENANCE) | ours
            PROVENANCE.parent.mkdir(exist_ok=True)
            write_text(PROVENANCE, json.dumps(record, indent=1, sort_keys=True) + "\n")

    def is_in_place(self) -> bool:
        """Say whether it has been carried out, and nothing was deleted or edited since."""
        recorded = published_settings()
        return (
            all(map(os.path.exists, self.files))
            and not any(self._changes())
            and all(recorded.get(place) == each for place, each in self.settings.items())
        )

    def _changes(self) -> Iterator[tuple[Path, bytes]]:
        for source, name in self.files.items():
            place = Path(name)
            content = Path(source).read_bytes()
            is_page = place.parent.name == "docs" or place.name == "README.md"
            if is_page and not os.path.samefile(".", self.checkout):
                content = _LINK_TO_SOURCE.sub(self._in_checkout, content.decode()).encode()
            if not place.exists() or place.read_bytes() != content:
                yield place, content

    def _in_checkout(self, link: re.Match[str]) -> str:
        path = os.path.relpath(Path(self.checkout, "docs", link[0]), "docs")
        return Path(path).as_posix().replace(" ", "%20")


def published_settings() -> dict[str, dict[str, Any]]:
    """Return what each published table and figure was made with, by its place."""
    return {
        f"{file.parent.name}/{stem}": settings
        for file in _SETTINGS_FILES
        for stem, settings in read_record(file).items()
    }


def describe_changes(before: Settings, after: Settings) -> list[str]:
    """Return a line for each group of results whose settings differ in the same way."""
    groups: dict[str, list[str]] = {}
    for place in filter(before.__contains__, after):
        old = before[place]
        new = after[place]
        changes = [
            "another model file" if key == "sha256" else f"{key} {old.get(key)} -> {new.get(key)}"
            for key in sorted({*old, *new})
            if old.get(key) != new.get(key)
        ]
        if changes:
            groups.setdefault("; ".join(changes), []).append(place)
    return [f"  {', '.join(places)}: {changes}" for changes, places in groups.items()]


def _write_settings(settings: Settings) -> None:
    for file in _SETTINGS_FILES:
        lines = [
            f'"{Path(place).name}": {json.dumps(settings[place], sort_keys=True)}'
            for place in sorted(settings)
            if Path(place).parent == file.parent
        ]
        if lines:  # one for each result, so that a diff names it
            write_text(file, "{\n" + ",\n".join(lines) + "\n}\n")


def read_record(path: Path) -> dict[str, Any]:
    """Return what a JSON file holds, or nothing if there is no such file."""
    return json.loads(path.read_text("utf-8")) if path.exists() else {}
