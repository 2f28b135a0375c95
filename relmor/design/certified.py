"""The paper's design in one call: from a plant and a crossover to a certified controller."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from relmor.control.cancellation import without_cancelled_modes
from relmor.control.obstacles import (
    WITH_WEIGHTS,
    crossover_advice,
    require_square,
    without_hidden_integrators,
)
from relmor.design.certified_orders import TARGET, OrderSearch, OrderTrial, Unreduced
from relmor.design.pi import LARGEST_GAMMA
from relmor.design.refusals import (
    no_order_will_do,
    require_controllable,
    require_reachable,
)
from relmor.errors import (
    AccuracyWarning,
    NoController,
    RelmorError,
    positive_number,
    warn,
    whole_number,
)
from relmor.frequency.relative import regularised
from relmor.frequency.scales import Scales
from relmor.linalg.block import Block
from relmor.loop.disk import joint_disk_margin
from relmor.loop.facts import controller_facts, loops_summary, root_facts
from relmor.loop.family import ALONE
from relmor.loop.margins import Margins, fragility, margins_of
from relmor.loop.model_loop import ModelLoop
from relmor.paper.loop_shaping import LoopDesign, in_any_units
from relmor.paper.robustness import Robustness, robust_stability
from relmor.parallel.threads import blas_threads
from relmor.summary import Summary
from relmor.systems.system import System


@dataclass(frozen=True, repr=False)
class ControllerDesign(LoopDesign):
    """A loop-shaping design for a reduced model, and what it does to the plant."""

    plant: System
    rom: System
    """The reduced model that K was designed for, with the plant's own D."""
    robustness: Robustness
    certificates: dict[int, float]
    """The least certificate that was found at each order that was searched."""
    notes: tuple[str, ...] = ()
    """What falls short, then what was assumed."""

    @property
    def certificate(self) -> float:
        """The small-gain bound for the plant as it is: below one, its loop is stable."""
        return self.robustness.certificate

    @property
    def nominal(self) -> System:
        """`rom` with `eps` for its missing D: the model that K inverts."""
        G = self.scales.applied(self.rom)
        return self.scales.inverse().applied(System(G.A, G.B, G.C, regularised(G.D, self.eps), G.E))

    def unscaled(self, plant: System, scales: Scales) -> Self:
        rom = scales.inverse().applied(self.rom)
        return replace(super().unscaled(plant, scales), plant=plant, rom=rom)

    @cached_property
    def loop(self) -> ModelLoop:
        """The frequency response of the true loop."""
        return ModelLoop(self.plant, self.controller)

    @cached_property
    def margins(self) -> Margins | None:
        """The true loop's margins, bandwidth and step response; None unless it is stable."""
        with blas_threads(self.plant.order, "auto"):
            return margins_of(self.loop) if self.robustness.verdict == "stable" else None

    def summary(self) -> Summary:
        """Return the sizes, what the certificate proves, and the margins; `print` shows this."""
        reduced = f"{self.rom.order} of {self.plant.order:,} states"
        if self.rom.order == self.plant.order:
            reduced = f"{self.plant.order}: the plant as it is"
        if not np.allclose(self.nominal.D, self.rom.D, atol=0):
            reduced += f", with eps {self.eps:g}"
        meaning = "below 1, which proves the true loop stable"
        if not self.certificate < 1:
            meaning = f"proves nothing; by its poles, the true loop is {self.robustness.verdict}"
        facts = {
            "target loop": f"{self.crossover:g}/s, with gamma_min {self.gamma_min:.3g}",
            "order": reduced + " on scaled channels" * bool(self.scales),
            **controller_facts(self.loop),
            **root_facts(self.loop),
            "certificate": f"{self.certificate:.3g}: {meaning}",
        }
        numbers = {
            "states": self.plant.order,
            "order": self.rom.order,
            "controller_order": int(self.controller.nstates),
            **{key: getattr(self, key) for key in ("crossover", "eps", "certificate", "gamma_min")},
            "verdict": self.robustness.verdict,
        }
        return Summary(facts, numbers, self.notes) + loops_summary({ALONE: self.margins}, ALONE, {})

    def __str__(self) -> str:
        return self.summary().text()

    def __repr__(self) -> str:
        return (
            f"ControllerDesign({self.controller.nstates} states, for order {self.rom.order} of "
            f"{self.plant.order}, certificate {self.certificate:.3g})"
        )


def certified_design(
    plant: System,
    crossover: float,
    order: int | None,
    eps: float | None,
    seed: int,
    report: Callable[[], object],
) -> ControllerDesign:
    """Reduce `plant`, and design a controller for ``u = -K y`` with a loop near ``crossover / s``.

    The reduced model is the best found for this loop, K is its `loop_shape` controller without
    the states that cancel, and the certificate is that of `robust_stability`.
    """
    require_square(plant)
    if order is not None and whole_number("order", order, 1) > plant.order:
        raise RelmorError(f"order must be at most the model's {plant.order} states, not {order}")
    eps = None if eps is None else positive_number("eps", eps)
    dropped = ""

    def designed(plant: System) -> ControllerDesign:
        require_controllable(plant, crossover)
        unreduced = Unreduced.of(plant, crossover, eps)
        search = OrderSearch(plant, unreduced, seed, report)
        design = _lowest(search, eps) if order is None else _at_order(search, int(order))
        return replace(design, notes=tuple(_shortfalls(design, unreduced)))

    with suppress(RelmorError):  # which `require_controllable` reports
        plant, dropped = without_hidden_integrators(plant)
    design = designed(plant) if eps else in_any_units(designed, plant, crossover)
    for shortfall in design.notes:
        warn(shortfall, AccuracyWarning)
    if dropped:
        warn(dropped, UserWarning)
    return replace(design, notes=(*design.notes, *filter(None, [dropped, design.robustness.note])))


def _lowest(search: OrderSearch, eps: float | None) -> ControllerDesign:
    require_reachable(search.plant, search.unreduced, eps)
    if (order := search.upper_bound()) is not None:
        search.lower(order)
    for candidate in search.accepted():
        if (design := _completed(search, candidate)).certificate <= TARGET:
            return design
    raise no_order_will_do(search, eps)


def _at_order(search: OrderSearch, order: int) -> ControllerDesign:
    if order < search.least_order:
        raise RelmorError(
            f"order must be at least {search.least_order}, to keep the poles that are not stable"
        )
    if (candidate := search.best_at(order)).design is None:
        raise NoController(f"order {order} gives no controller: {candidate.failure}")
    return _completed(search, candidate)


def _completed(search: OrderSearch, candidate: OrderTrial) -> ControllerDesign:
    """Trim the controller, unless that costs its certificate, and judge it on the plant."""
    rom = candidate.rom
    design = candidate.design
    assert rom is not None
    assert design is not None
    K = without_cancelled_modes(Block.of(design.controller))
    trimmed = replace(design, controller=K.to_control())
    robustness = robust_stability(search.plant, rom, trimmed)
    limit = next((bound for bound in (TARGET, 1) if candidate.certificate < bound), math.inf)
    if robustness.certificate <= limit:
        design = trimmed
    else:
        robustness = robust_stability(search.plant, rom, design)
    certificates = search.least_certificates()
    return ControllerDesign(
        **vars(design),
        plant=search.plant,
        rom=rom,
        robustness=robustness,
        certificates=dict(sorted((certificates | {rom.order: robustness.certificate}).items())),
    )


def _shortfalls(design: ControllerDesign, unreduced: Unreduced) -> list[str]:
    shortfalls = []
    if design.certificate > TARGET:
        meaning = "leaves little margin" if design.certificate < 1 else "proves nothing"
        remedy = "leave eps out" if unreduced.eps_share > TARGET else "raise the order"
        shortfalls.append(
            f"a certificate of {design.certificate:.3g} {meaning}, and the true loop is "
            f"{design.robustness.verdict}; {remedy}, or {WITH_WEIGHTS}"
        )
    advice = crossover_advice(unreduced.model, design.crossover)
    if design.gamma_min > LARGEST_GAMMA:
        shortfalls.append(
            f"gamma_min is {design.gamma_min:.3g}, so the loop is far from its target"
            + (f": {advice}" if advice else "")
            + f"; {WITH_WEIGHTS}"
        )
    elif design.certificate < 1 and design.plant.inputs > 1:
        shortfalls += _interaction(design)
    return shortfalls


def _interaction(design: ControllerDesign) -> list[str]:
    """Warn if the channels interact in a way that neither gamma nor the certificate bounds."""
    loop = design.loop
    most = 2 * design.gamma
    if fragile := fragility(loop, joint_disk_margin(loop)):
        return [f"{fragile}, since K inverts a plant whose channels interact; {WITH_WEIGHTS}"]
    if (peak := loop.peak(loop.sensitivity)) > most:
        return [
            f"the peak sensitivity is {peak:.3g}, since the certificate does not bound how the "
            f"outputs interact; scale them to like sizes, raise the order, or {WITH_WEIGHTS}"
        ]
    return []
