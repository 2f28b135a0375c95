"""The search for the lowest order whose controller is certified, and for the eps that it uses."""

from bisect import bisect_left
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from relmor.control.blocks import control_sensitivity
from relmor.control.small_gain import NominalLoop
from relmor.errors import RelmorError, quiet
from relmor.frequency.peak import peak_gain, singular_values
from relmor.frequency.quadrature import Panels
from relmor.frequency.relative import regularised
from relmor.linalg.block import Block
from relmor.paper.loop_shaping import LoopDesign, loop_shape, quick_design
from relmor.plant.refinement import stand_in_for
from relmor.plant.stand_in import StandIn
from relmor.reduction.entry import reduce
from relmor.search.orders import lowest_order
from relmor.systems.system import System

TARGET = 0.5
"""The largest certificate that a chosen order may have."""
GAMMA_SLACK = 1.5
"""How far a model's gamma_min may exceed the plant's. With a slow right-half-plane zero that the
plant lacks, a model is easily certified, but for a sluggish loop."""
LARGEST_ORDER = 200
_LARGEST_OPTIMISED = 60
_EFFORTS: dict[str, dict[str, Any]] = {"quick": {"starts": 2, "exchanges": 2}, "thorough": {}}
_EPS_SHARE = 0.02  # of the certificate, that the first guess of eps aims at
_TOLERATED_SHARE = 0.05
_EPS_TRIALS = 8
_ACCURACY = 1e-8


@dataclass(frozen=True)
class Unreduced:
    """The design for the plant itself, or its surrogate: the best that any order can do."""

    crossover: float
    eps: float
    model: Block
    """With eps in its D."""
    gamma_min: float
    """Infinite if there is no design."""
    eps_share: float
    """What eps alone adds to the certificate."""

    @classmethod
    def of(cls, plant: System, crossover: float, eps: float | None = None) -> "Unreduced":
        """Design with `eps`, or else with a cautious guess, lowered until it adds little.

        A larger eps gives K slower poles, and may well do. But what it adds to the certificate
        rises and falls with it, as ``H + eps`` comes near zero beside one resonance or another.
        """
        stand_in = accurate_stand_in(plant)
        best = latest = cls._with(stand_in, crossover, eps or _guess_eps(stand_in, crossover))
        for _ in range(0 if eps else _EPS_TRIALS):
            if not _TOLERATED_SHARE < latest.eps_share < np.inf:
                break
            smaller = latest.eps * min(_EPS_SHARE / latest.eps_share, 0.3)
            latest = cls._with(stand_in, crossover, float(f"{smaller:.3g}"))
            best = latest if latest.eps_share < 0.9 * best.eps_share else best
        return best

    @classmethod
    def _with(cls, stand_in: StandIn, crossover: float, eps: float) -> "Unreduced":
        G = Block(stand_in.whole, regularised(stand_in.D, eps))
        with suppress(RelmorError):
            K, gamma_min, _ = quick_design(G, crossover)
            share = peak_gain(
                lambda omega: (
                    control_sensitivity(stand_in.response(omega) + G.D, K.response(1j * omega))
                    @ (G.D - stand_in.D)
                ),
                Panels.around(K.poles, stand_in.kept_model.poles, np.array([-crossover])),
            )
            return cls(crossover, eps, G, gamma_min, share.gain)
        return cls(crossover, eps, G, np.inf, np.inf)


def accurate_stand_in(plant: System) -> StandIn:
    """Return a stand-in whose zeros can be trusted."""
    return stand_in_for(plant, _ACCURACY)


def _guess_eps(stand_in: StandIn, crossover: float) -> float:
    """Keep ``|T| eps / |H|`` small, with T the closed loop of a minimum-phase plant."""
    poles = np.r_[stand_in.poles, stand_in.kept_model.poles]
    decades = np.log10(abs(poles[poles != 0]).min(initial=crossover) / crossover)
    # The offset keeps the grid off undamped poles and zeros at round frequencies.
    omega = crossover * 10 ** np.arange(2.013, decades - 2, -0.05)
    L = quick_design(Block.static(np.eye(1)), crossover).controller.response(1j * omega).ravel()
    T = abs(L / (1 + L))
    gains = singular_values(stand_in.response(omega) + stand_in.D)[:, -1]
    return float(f"{_EPS_SHARE * (gains / T)[T > _EPS_SHARE].min():.3g}")


class OrderTrial(NamedTuple):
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
    unreduced: Unreduced
    seed: int = 0
    report: Callable[[], object] = lambda: None
    tried: dict[tuple[int, str], OrderTrial] = field(default_factory=dict)

    def upper_bound(self) -> int | None:
        """Return an order at which BST, or the plant itself, will do; None if there is none."""
        orders = range(self.least_order, min(self.plant.order, LARGEST_ORDER) + 1)
        return lowest_order(partial(self._will_do, effort="bst"), orders, self.least_order)

    def lower(self, order: int) -> None:
        """Look below an `order` that will do: quickly, then step by step with full effort."""
        if order <= _LARGEST_OPTIMISED or self._will_do(_LARGEST_OPTIMISED, "quick"):
            order = min(order, _LARGEST_OPTIMISED)
            will_do = partial(self._will_do, effort="quick")
            # Each trial is a search, and there is no good guess to gallop from.
            order = bisect_left(range(order), True, self.least_order, key=will_do)
            while order > self.least_order and self._will_do(order - 1, "thorough"):
                order -= 1

    def accepted(self) -> list[OrderTrial]:
        """Return the candidates that will do, the lowest order first."""
        return sorted(filter(self._is_acceptable, self.tried.values()), key=lambda c: c[:2])

    def least_certificates(self) -> dict[int, float]:
        """Return the least certificate of each order that was optimised, or else of each tried."""
        optimised = {order for order, effort in self.tried if effort != "bst"}
        return {
            order: min(each.certificate for (at, _), each in self.tried.items() if at == order)
            for order in optimised or {order for order, _ in self.tried}
        }

    def best_at(self, order: int) -> OrderTrial:
        """Return the best candidate of one order."""
        candidates = [self._candidate(order, effort) for effort in ("thorough", "bst")]
        return min(candidates, key=lambda c: (not self._is_acceptable(c), c.certificate))

    def _will_do(self, order: int, effort: str) -> bool:
        return self._is_acceptable(self._candidate(order, effort))

    def _is_acceptable(self, candidate: OrderTrial) -> bool:
        return (
            candidate.design is not None
            and candidate.certificate <= TARGET
            and candidate.design.gamma_min <= GAMMA_SLACK * self.unreduced.gamma_min
        )

    def _candidate(self, order: int, effort: str) -> OrderTrial:
        if (order, effort) not in self.tried:
            self.report()
            try:
                rom = self._reduced(order, effort)
                design = loop_shape(rom, self.unreduced.crossover, self.unreduced.eps)
                loop = NominalLoop(self.plant, rom, Block.of(design.controller), design.eps)
                candidate = OrderTrial(rom.order, loop.certificate(), rom, design)
            except RelmorError as error:
                candidate = OrderTrial(order, np.inf, failure=str(error))
            self.tried[order, effort] = candidate
        return self.tried[order, effort]

    def _reduced(self, order: int, effort: str) -> System:
        plant = self.plant
        crossover = self.unreduced.crossover
        eps = self.unreduced.eps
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
