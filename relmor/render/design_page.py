"""What a controller does to its plants, as the sections of an HTML page."""

from collections.abc import Mapping

from relmor.design.certified import ControllerDesign
from relmor.design.certified_orders import TARGET
from relmor.design.results import ControllerReduction, ShapedDesign
from relmor.loop.loop import Loop
from relmor.loop.margins import Margins
from relmor.loop.model_loop import ModelLoop
from relmor.render.design_plots import LoopPlots, family_plots, gamma_plot
from relmor.render.page import Part
from relmor.render.table import Cell, Table

Sections = dict[str, list[Part]]


def loop_sections(
    loops: Mapping[str, Loop],
    margins: Mapping[str, Margins | None],
    worst: str,
    original: Loop | None = None,
) -> Sections:
    """Return the plots of any controller; a loop without `margins` is not stable.

    `original` is the worst member's loop before K was reduced.
    """
    plots = LoopPlots(loops[worst], margins[worst], original, "original controller")
    if len(loops) == 1:
        return _sections(plots)
    return {"All the plants": [*family_plots(loops, margins)], **_sections(plots, f" with {worst}")}


def result_sections(result: ShapedDesign | ControllerReduction | ControllerDesign) -> Sections:
    """Return the plots of a design or a reduction."""
    if isinstance(result, ControllerDesign):
        return _papers_sections(result)
    if isinstance(result, ControllerReduction):
        original = result.family.loops(result.original)[result.worst]
        return loop_sections(result.loops, result.margins_by_name, result.worst, original)
    sections = loop_sections(result.loops, result.margins_by_name, result.worst)
    if result.tried:
        states = result.controller.nstates
        sections["States tried"] = [gamma_plot(result.gammas, result.gamma_min, states)]
    return sections


def _papers_sections(design: ControllerDesign) -> Sections:
    designed = ModelLoop(design.nominal, design.controller)
    plots = LoopPlots(design.loop, design.margins, designed, "designed", design.crossover)
    sections = _sections(plots)
    sections["Open loop"].insert(
        0,
        "The true loop is K with the full plant. Where it leaves the designed loop, the reduced "
        "model misses something; the certificate says how much that matters.",
    )
    if len(design.certificates) > 1:
        sections["Orders tried"] = [_order_table(design)]
    return sections


def _sections(plots: LoopPlots, whose: str = "") -> Sections:
    sections: Sections = {f"Open loop{whose}": [plots.bode(), plots.nichols()]}
    if plots.margins:
        sections[f"Closed loop{whose}"] = [plots.gains(), *plots.steps()]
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
