"""The pages that show the results: the paper's in its order, then what goes beyond it."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from relmor.render.markup import for_markdown
from relmor.study import paper
from relmor.workflow.contents import SUFFIXES

PAGES = {"results": "docs/results.md", "tables": "tables/README.md", "figures": "figures/README.md"}
_HEAD = """\
# {title}

<!-- The workflow writes this page from tables/, figures/ and docs/captions/. -->

The {page} of "H2 Model Order Reduction: A Relative Error Setting", recomputed.
The paper's come first, in its order, and then those that go beyond it.{verdicts}"""

_TOPICS = {
    "errors": "Relative errors",
    "robustness": "Robust stability",
    "loop": "Loop shapes",
    "timing": "Times",
    "protocol": "The paper's own protocol: single runs from random starts",
    "band": "The relative error where the plant has gain",
    "worst_case": "The worst case against the start",
    "response_companion": "Responses with our models",
    "relative_error_companion": "The relative error of our models",
    "loop_companion": "Loop shapes with our models",
    "conventions": "Other conventions beside the printed values",
    "measures": "The robust stability measure against the order",
    "starts": "The robust stability measure against the start",
    "gamma": "γ against the controller's states",
    "peaks": "The least peak",
    "filter": "A long FIR filter as a short IIR one",
    "orders": "The relative error against the order",
    "response": "Responses",
    "relative_error": "The relative error against frequency",
    "ifwhmora": "IFWHMORA",
    "convergence": "How the runs ended",
    "history": "The best run, step by step",
    "stationarity": "Stationarity",
    "seeds": "The seed",
    "eps": "The regularisation ε",
    "theory": "The paper's formulas",
}
"""The headings beyond the paper, in their order."""


class Result(NamedTuple):
    """One table or figure."""

    kind: str
    name: str
    """What its notebook and its caption call it."""
    example: str
    notebook: str
    stem: str
    source: str
    """Its newest copy, without the suffix."""

    @property
    def place(self) -> str:
        """Where it is published, without the suffix."""
        return f"{self.kind}s/{self.stem}"

    def files(self) -> dict[str, str]:
        """Map each of its formats' files to its place."""
        return {self.source + suffix: self.place + suffix for suffix in SUFFIXES[self.kind]}


def results_page(
    results: Iterable[Result], checkout: Path, page: str = "results", has_verdicts: bool = True
) -> str:
    """Return one of the `PAGES` in Markdown. It is the same whichever of the results are fresh."""

    def section(heading: str, shown: list[Result]) -> list[str]:
        caption = (checkout / "docs" / "captions" / f"{shown[0].name}.rst").read_text("utf-8")
        notebook = f"[Notebook](../notebooks/{shown[0].notebook})"
        return [f"### {heading}", f"{caption.strip()} ({notebook})", *map(_body, shown)]

    left = {each.place: each for each in results if page in ("results", f"{each.kind}s")}
    blocks = []
    for example, numbering in paper.NUMBERING.items():
        places = (f"{stem[:-1]}s/{stem}" for stem in numbering.values())
        if found := [left.pop(place) for place in places if place in left]:
            blocks.append(f"## {paper.TITLES[example]}")
        for result in found:
            blocks += section(f"{result.kind.capitalize()} {result.stem[-1]}", [result])
    if left:
        blocks.append("## Beyond the paper")
    examples = [*paper.EXAMPLES, *sorted({result.example for result in left.values()})]
    rest = sorted(left.values(), key=lambda each: (examples.index(each.example), each.kind))
    for name, heading in _TOPICS.items():
        if found := [result for result in rest if result.name == name]:
            blocks += section(heading, found)
    link = " [What reproduces](../docs/reproduction.md) judges each claim." if has_verdicts else ""
    head = _HEAD.format(title=page.capitalize(), page=page, verdicts=link)
    return "\n\n".join([head, _contents(blocks), *blocks]) + "\n"


def anchor(heading: str) -> str:
    """Return the name by which GitHub and the site link to a heading."""
    return re.sub(r"[^\w\- ]", "", heading.strip().lower()).replace(" ", "-")


def _contents(blocks: list[str]) -> str:
    """Return a list with one item for each section, which names its parts."""
    sections: list[list[str]] = []
    for block in blocks:
        level, _, heading = block.partition(" ")
        if level == "##":
            sections.append([])
        if level in ("##", "###"):
            sections[-1].append(f"[{heading}](#{anchor(heading)})")
    return "\n".join(f"- **{head}**: {' · '.join(parts)}" for head, *parts in sections)


def _body(result: Result) -> str:
    if result.kind == "table":
        shown = Path(f"{result.source}.md").read_text("utf-8").strip()
    else:
        description = for_markdown(f"{result.example} {_TOPICS[result.name]}")
        shown = f"![{description}](../{result.place}.png)"
    files = (place for place in result.files().values() if not place.endswith((".md", ".png")))
    return f"{shown}\n\n" + " · ".join(f"[`{Path(file).name}`](../{file})" for file in files)
