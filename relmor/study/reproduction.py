"""docs/reproduction.md: the verdict on each claim, then the corrections and choices."""

from importlib.resources import files

from relmor.paper import printed
from relmor.render.markup import for_markdown
from relmor.render.table import Table
from relmor.study import paper
from relmor.study.candidates import LABELS
from relmor.study.claims import CLAIMS, Evidence, tally, verdict
from relmor.study.conventions import agreement_table
from relmor.study.loops import NO_DESIGN, UNSTABLE


def theory_table(seed: int = 0) -> Table:
    """Return how well each formula holds, as printed and, where that differs, as corrected."""
    theorem = printed.theorem_residuals(seed)
    deviations = printed.deviation_residuals(seed)
    rows = [
        ("proposition", theorem.proposition, None),
        ("condition 1", theorem.first, None),
        ("condition 2", theorem.second, None),
        ("condition 3", theorem.third_printed, theorem.third_corrected),
        ("d1", deviations.d1, None),
        ("d2", deviations.d2, None),
        ("d3", deviations.d3_printed, deviations.d3_corrected),
    ]
    columns = {"formula": "formula", "printed": "as printed", "corrected": "corrected"}
    caption = "Relative residuals of the paper's formulas on random MIMO systems."
    return Table(caption, columns, [dict(zip(columns, row, strict=True)) for row in rows])


def reproduction_page(evidence: Evidence) -> str:
    """Return the page in Markdown, with only the claims and sections that have evidence."""
    summary = []
    sections = []
    for claim in CLAIMS:
        if not (findings := list(claim.findings(evidence))):
            continue
        gaps = list(evidence.gaps(claim.results, claim.examples, [f.table for f in findings]))
        held, cases = tally(findings)
        judged = verdict(findings)
        if gaps:
            judged += f" ({', '.join(sorted({gap.kind for gap in gaps}))})"
        summary.append(f"| {claim.number} | {claim.statement} | {judged} | {held} of {cases} |")
        lines = [
            f"- {f.example}, {f.held:d} of {f.cases}: {f.text} {_link(f.table)}" for f in findings
        ]
        lines += [f"- **{gap.kind.capitalize()}.** {for_markdown(gap.text)}" for gap in gaps]
        sections += [
            f"### {claim.number}. {claim.statement}",
            f"**{judged.capitalize()}.** Test: {claim.rule}",
            "\n".join(lines),
        ]
    if len(summary) < len(CLAIMS):
        summary.append(f"\nThese tables bear on {len(summary)} of the {len(CLAIMS)} claims.")
    stems = {example: paper.stem(example, "conventions") for example in paper.EXAMPLES}
    conventions = [
        f"{agreement_table(example, rows).to_markdown()}\nEach cell is in {_link(stem)}."
        for example, stem in stems.items()
        if (rows := evidence.table(stem))
    ]
    parts = {
        "summary": "\n".join(summary),
        "claims": "\n\n".join(sections),
        "starts": _dependence_on_start(evidence),
        "conventions": "\n\n".join(conventions),
    }
    template = (files("relmor.study") / "reproduction.template.md").read_text("utf-8")
    head, *rest = template.split("\n## ")
    empty = [f"{{{name}}}" for name, text in parts.items() if not text]
    filled = [section for section in rest if not any(name in section for name in empty)]
    return "\n## ".join([head, *filled]).format(**parts)


def _link(stem: str) -> str:
    return f"[{stem}](../tables/{stem}.md)"


def _dependence_on_start(evidence: Evidence) -> str:
    """Return one line for each search: how far its cell of Table 2 moves with the start."""
    stem = paper.stem("beam", "starts")
    rows = evidence.table(stem)
    lines = []
    for name, label in LABELS.items():
        designed = [row for row in rows if row.get(name, NO_DESIGN) != NO_DESIGN]
        if designed:
            measures = [float(row[name]) for row in designed]
            unstable = sum(f"{name}: {UNSTABLE}" in row["notes"].split("; ") for row in designed)
            spread = f"{min(measures):.3g} | {max(measures):.3g}"
            lines.append(f"| {label} | {spread} | {unstable} of {len(designed)} |")
    if not lines:
        return ""
    head = ["| model | least measure | largest | unstable true loops |", "|---|--:|--:|--:|"]
    return "\n".join([*head, *lines, "", f"Each trial is in {_link(stem)}."])
