"""What a controller does to its plant, as one self-contained HTML page."""

from collections.abc import Iterable, Mapping

from relmor.design.orders import TARGET
from relmor.design.synthesis import ControllerDesign
from relmor.loop.margins import Margins
from relmor.loop.true_loop import Loop, TrueLoop
from relmor.render.design_facts import controller_facts, margin_facts
from relmor.render.design_plots import LoopPlots, gamma_plot
from relmor.render.page import Part, html_page
from relmor.render.table import Cell, Table


def loop_page(
    title: str,
    loop: Loop,
    margins: Margins | None,
    facts: Mapping[str, str],
    notes: Iterable[str] = (),
    *,
    original: Loop | None = None,
    gammas: Mapping[int, float] | None = None,
    gamma_min: float | None = None,
) -> str:
    """Return the page for any controller; without `margins`, its loop is not stable.

    `original` is the loop before K was reduced, and `gammas` the least found with so many states.
    """
    plots = LoopPlots(loop, margins, original, "original controller")
    sections = _sections(plots, facts, notes)
    if gammas:
        sections["States tried"] = [gamma_plot(gammas, gamma_min, loop.controller.system.order)]
    return html_page(title, sections)


def design_page(design: ControllerDesign, name: str, saved: str | None = None) -> str:
    """Return the page of the paper's design for the plant `name`, and where K was `saved`."""
    designed = TrueLoop(design.nominal, design.controller)
    plots = LoopPlots(design.loop, design.margins, designed, "designed", design.crossover)
    facts = controller_facts(design) | ({"saved": saved} if saved else {})
    sections = _sections(plots, facts, design.notes)
    sections["Open loop"].insert(
        0,
        "The true loop is K with the full plant. Where it leaves the designed loop, the reduced "
        "model misses something; the certificate says how much that matters.",
    )
    if len(design.certificates) > 1:
        sections["Orders tried"] = [_order_table(design)]
    return html_page(f"A controller for {name}", sections)


def _sections(
    plots: LoopPlots, facts: Mapping[str, str], notes: Iterable[str]
) -> dict[str, list[Part]]:
    margins = plots.margins
    notes = dict.fromkeys([*notes, *(margins.notes if margins else ())])
    sections: dict[str, list[Part]] = {
        "The controller": [facts, *(f"Note: {note}." for note in notes)]
    }
    if margins:
        sections["Margins of the true loop"] = [margin_facts(margins)]
    sections["Open loop"] = [plots.bode(), plots.nichols()]
    if margins:
        sections["Closed loop"] = [plots.gains(), *plots.steps()]
    return sections


def _order_table(design: ControllerDesign) -> Table:
    rows = [
        {"order": order, "certificate": Cell(certificate, is_best=order == design.rom.order)}
        for order, certificate in design.certificates.items()
    ]
    caption = (
        f"The least certificate found at each order. The lowest order with at most {TARGET:g} is "
        "taken, unless its loop is much slower than the plant allows."
    )
    return Table(caption, {"order": "order", "certificate": "certificate"}, rows)
