"""The search for the lowest order whose controller is certified."""

from bisect import bisect_left
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from relmor.control.small_gain import NominalLoop
from relmor.design.prospect import Prospect, accurate_stand_in
from relmor.errors import RelmorError, quiet
from relmor.linalg.block import Block
from relmor.paper.loop_shaping import LoopDesign, loop_shape
from relmor.reduction.entry import reduce
from relmor.systems.system import System

TARGET = 0.5
"""The largest certificate that a chosen order may have."""
GAMMA_SLACK = 1.5
"""How far a model's gamma_min may exceed the plant's. With a slow right-half-plane zero that the
plant lacks, a model is easily certified, but for a sluggish loop."""
LARGEST_ORDER = 200
_LARGEST_OPTIMISED = 60
_GROWTH = 1.5
_EFFORTS: dict[str, dict[str, Any]] = {"quick": {"starts": 2, "exchanges": 2}, "thorough": {}}


class Candidate(NamedTuple):
    """A reduced model with its design, or the reason why there is none."""

    order: int
    certificate: float
    rom: System | None = None
    design: LoopDesign | None = None
    failure: str = ""


@dataclass
class OrderSearch:
    """Tries reduced models of one plant, from cheap to dear, and remembers them."""

    plant: System
    prospect: Prospect
    seed: int = 0
    report: Callable[[], object] = lambda: None
    tried: dict[tuple[int, str], Candidate] = field(default_factory=dict)

    def scout(self) -> int | None:
        """Return an order at which BST, or the plant itself, will do; None if there is none."""
        order, highest = self.least_order, min(self.plant.order, LARGEST_ORDER)
        while not self._will_do(order, "bst"):
            if order >= highest:
                return None
            order = min(int(_GROWTH * order) + 1, highest)
        return order

    def lower(self, order: int) -> None:
        """Look below an `order` that will do: by bisection, then step by step with full effort."""
        order = self._bisect(order, "bst")
        if order <= _LARGEST_OPTIMISED or self._will_do(_LARGEST_OPTIMISED, "quick"):
            order = self._bisect(min(order, _LARGEST_OPTIMISED), "quick")
            while order > self.least_order and self._will_do(order - 1, "thorough"):
                order -= 1

    def accepted(self) -> list[Candidate]:
        """Return the candidates that will do, the lowest order first."""
        return sorted(filter(self._is_acceptable, self.tried.values()), key=lambda c: c[:2])

    def least_certificates(self) -> dict[int, float]:
        """Return the least certificate of each order that was optimised, or else of each tried."""
        optimised = {order for order, effort in self.tried if effort != "bst"}
        return {
            order: min(each.certificate for (at, _), each in self.tried.items() if at == order)
            for order in optimised or {order for order, _ in self.tried}
        }

    def best_at(self, order: int) -> Candidate:
        """Return the best candidate of one order."""
        candidates = [self._candidate(order, effort) for effort in ("thorough", "bst")]
        return min(candidates, key=lambda c: (not self._is_acceptable(c), c.certificate))

    def _bisect(self, good: int, effort: str) -> int:
        will_do = partial(self._will_do, effort=effort)
        return bisect_left(range(good), True, self.least_order, key=will_do)

    def _will_do(self, order: int, effort: str) -> bool:
        return self._is_acceptable(self._candidate(order, effort))

    def _is_acceptable(self, candidate: Candidate) -> bool:
        return (
            candidate.design is not None
            and candidate.certificate <= TARGET
            and candidate.design.gamma_min <= GAMMA_SLACK * self.prospect.gamma_min
        )

    def _candidate(self, order: int, effort: str) -> Candidate:
        if (order, effort) not in self.tried:
            self.report()
            try:
                rom = self._reduced(order, effort)
                design = loop_shape(rom, self.prospect.crossover, self.prospect.eps)
                loop = NominalLoop(self.plant, rom, Block.of(design.controller), design.eps)
                candidate = Candidate(rom.order, loop.certificate(), rom, design)
            except RelmorError as error:
                candidate = Candidate(order, np.inf, failure=str(error))
            self.tried[order, effort] = candidate
        return self.tried[order, effort]

    def _reduced(self, order: int, effort: str) -> System:
        plant, crossover, eps = self.plant, self.prospect.crossover, self.prospect.eps
        if order >= plant.order:
            return System(*plant.pencil.realization(), plant.pencil.D, name=plant.name)
        # The certificate is the judge here, whatever `reduce` thinks of the model.
        with quiet():
            if effort == "bst":
                with suppress(RelmorError):  # as when a zero lies on the imaginary axis
                    return reduce(plant, order, "bst", eps=eps).rom
                return reduce(plant, order, "bt", eps=eps).rom
            options = _EFFORTS[effort]
            return reduce(plant, order, eps=eps, crossover=crossover, seed=self.seed, **options).rom

    @property
    def least_order(self) -> int:
        """The poles that are not stable must stay."""
        return min(max(accurate_stand_in(self.plant).kept.order, 1), self.plant.order)
