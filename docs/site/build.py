"""Build the site in results/site: ``python docs/site/build.py [OPTION OF SPHINX...]``.

The pages are written to be read on GitHub. They are copied with their folders, together with all
that they link to, so that the same links work here.
"""

import inspect
import os
import posixpath
import re
import shutil
import sys
import tempfile
import typing
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from sphinx.cmd.build import build_main

import relmor

HERE = Path(__file__).resolve().parent
SECTIONS = {
    "The study": "results reproduction paper your_method study ../data/README",
    "Reducing": "install choosing measured filters models formats",
    "Control": "control margins c_headers loop_shaping",
    "Looking up": "api cli ../reference",
    "How it works": "methods optimal error theory checks performance evidence architecture",
}
"""The pages of docs/ in the menu's order. One that is not named goes to the end."""

_LINK = re.compile(r'(?:(?<=\]\()|(?<=<img src="))(?!\w+:|#)([^)"#\s]+)(#[^)"\s]*)?')
_AS_THEY_ARE = (".png", ".svg", ".pdf", ".csv", ".tex", ".ipynb")
_LANGUAGES = {".py": "python", ".yaml": "yaml", ".cff": "yaml", ".toml": "toml", ".bib": "bibtex"}
# Reached by links alone. A table is found by its place among the results.
_UNLISTED = "---\norphan: true\nnosearch: true\n---\n\n"


def gather(root: Path, source: Path) -> None:
    """Put the site's pages in `source`, from the checkout at `root`."""
    manual = [*sorted(root.glob("docs/*.md")), *root.glob("data/README.md")]
    notebooks = sorted(root.glob("notebooks/*.ipynb"))
    places = {page: source / page.relative_to(root) for page in (*manual, *notebooks)}
    places[root / "README.md"] = source / "index.md"

    def relinked(text: str, page: Path) -> str:
        def link(match: re.Match[str]) -> str:
            # A notebook may show a page of docs/, whose links start from there.
            for folder in (page.parent, root / "docs"):
                target = Path(os.path.normpath(folder / unquote(match[1])))
                if target.exists() and root in target.parents:
                    place = places.get(target) or _attach(target, source / target.relative_to(root))
                    path = Path(os.path.relpath(place, places[page].parent)).as_posix()
                    return path + (match[2] or "") * (target in places)
            return match[0]  # Sphinx warns of it

        return _LINK.sub(link, text)

    for page, place in places.items():
        text = page.read_text("utf-8")
        if page == root / "README.md":
            _write(place, relinked(text, page) + _menu(root, manual, notebooks))
        else:  # a Markdown link is the same in a notebook's JSON
            _write(place, relinked(text, page))
    _write(source / "reference.rst", reference())


def _attach(target: Path, place: Path) -> Path:
    """Give the site a file or a folder that a page links to, and return where."""
    if target.is_dir():
        files = sorted(file for file in target.iterdir() if file.is_file())
        files = [file for file in files if file.name != "README.md"]  # the results page has it all
        links = [f"- [{file.name}]({_attach(file, place / file.name).name})" for file in files]
        text, page = "\n".join(links), place / "index.md"
    elif target.suffix in _AS_THEY_ARE:
        place.parent.mkdir(parents=True, exist_ok=True)
        return Path(shutil.copy(target, place))
    elif target.suffix == ".md":
        text, page = target.read_text("utf-8"), place
    else:
        language = _LANGUAGES.get(target.suffix, "text")
        text = f"``````{language}\n{target.read_text('utf-8')}\n``````"
        page = place.with_name(f"{place.name.lstrip('.')}.md")
    _write(page, f"{_UNLISTED}# `{target.name}`\n\n{text}\n")
    return page


def _menu(root: Path, manual: list[Path], notebooks: list[Path]) -> str:
    def name(page: Path) -> str:
        return page.relative_to(root).with_suffix("").as_posix()

    left, sections = [*map(name, manual), "reference"], {}
    for title, listed in SECTIONS.items():
        wanted = (posixpath.normpath(f"docs/{each}") for each in listed.split())
        sections[title] = [left.pop(left.index(each)) for each in wanted if each in left]
    sections |= {"More": left, "Notebooks": [*map(name, notebooks)]}
    return "".join(
        f"\n```{{toctree}}\n:hidden:\n:caption: {title}\n\n" + "\n".join(pages) + "\n```\n"
        for title, pages in sections.items()
        if pages
    )


def reference() -> str:
    """Return the page that documents what relmor exports, and all that this returns."""
    public = {f"relmor.{name}": getattr(relmor, name) for name in relmor.__all__}
    found = list(public.values())
    for each in found:  # which grows
        found += [kind for kind in dict.fromkeys(_returned(each)) if kind not in found]
    results = {f"{kind.__module__}.{kind.__name__}": kind for kind in found[len(public) :]}
    sections = {
        "Functions": {name: each for name, each in public.items() if not inspect.isclass(each)},
        "Classes": {name: each for name, each in public.items() if inspect.isclass(each)},
        "Results": dict(sorted(results.items(), key=lambda item: item[1].__name__)),
    }
    blocks = ["Reference\n========="]
    for title, members in sections.items():
        blocks.append(f"{title}\n{'-' * len(title)}")
        blocks += [
            f".. autoclass:: {name}\n   :members:\n   :undoc-members:"
            if inspect.isclass(each)
            else f".. autofunction:: {name}"
            for name, each in members.items()
        ]
    return "\n\n".join(blocks) + "\n"


def _returned(member: Any) -> Iterator[type]:
    """Yield relmor's classes that a function returns, or that a result's fields hold."""
    hints = []
    if inspect.isfunction(member):
        hints = [member.__annotations__.get("return")]
    elif inspect.isclass(member) and member is not relmor.System:
        hints = [hint for name, hint in inspect.get_annotations(member).items() if name[0] != "_"]
        for name, each in vars(member).items():
            if getter := name[0] != "_" and getattr(each, "fget", getattr(each, "func", None)):
                hints.append(getter.__annotations__.get("return"))
    for hint in hints:  # which grows
        hints += typing.get_args(hint)
        if inspect.isclass(hint) and hint.__module__.startswith("relmor."):
            yield hint


def _write(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, "utf-8")


def build(root: Path, site: Path, *options: str) -> int:
    """Replace the folder `site`, unless Sphinx fails, and return its exit status."""
    site.parent.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=site.parent) as scratch:
        source, html, trees = (Path(scratch, name) for name in ("source", "html", "trees"))
        gather(root, source)
        arguments = ["--quiet", "--conf-dir", HERE, "--doctree-dir", trees, *options, source, html]
        if status := build_main([*map(str, arguments)]):
            return status
        shutil.rmtree(site, ignore_errors=True)
        html.rename(site)
    print(f"Open {site / 'index.html'}")
    return 0


if __name__ == "__main__":
    sys.exit(build(HERE.parents[1], HERE.parents[1] / "results" / "site", *sys.argv[1:]))
