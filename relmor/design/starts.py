"""The best controller found at each order, each a start for its neighbours.

There are many local minima. Truncating a larger controller finds some, and adding states to a
smaller one finds others, so the search climbs past the order that is wanted and comes back.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np

from relmor.design.goals import WorkingLoop, are_stable
from relmor.design.structures import Sections
from relmor.design.truncation import Balanced, balanced_in_loop
from relmor.design.tune import ROUGH, SAME, Effort, Tuned, polished, stabilised, tune
from relmor.linalg.block import Block
from relmor.linalg.realization import Realization
from relmor.parallel.workers import Workers

_CLOSE = 1.01  # before polishing, for fewer states to stand a chance of being as good
_LITTLE = 1.03  # a gain from two or more states that ends the search for a family
_ROUGHNESS = 1.04, 1.15  # the most that polishing usually gains: for gamma, and for a change
_HOPELESS = 1.25  # times the limit, after the first part of a rough descent
_POOR = 3  # times the best peak of any order
_LEADERS = 2
_FAINT = 1e-2  # a gain that leaves a stable loop stable
_SPARE_ORDERS = 6  # a family may need more states than any member's full controller has
# With more entries in K each step costs more, and local minima differ less.
_LARGE_ORDER = 20
_FEW_ENTRIES = 80
_MANY_ENTRIES = 160


class Descents(Workers[Any]):
    """Runs the rough descents of one working loop, on every core."""

    def __init__(self, loop: WorkingLoop) -> None:
        super().__init__(partial(_descend, loop))
        self.loop = loop

    def of(
        self, starts: Iterable[Sections], stabilising: bool, limit: float = np.inf
    ) -> list[Tuned]:
        """Return where the starts lead that are stable, or can be made so if `stabilising`.

        If any peak within a `limit` will do, only the leaders with a chance go on from half way.
        """
        first, second = ROUGH
        halfway = sorted(self._ends(starts, first, stabilising), key=lambda tuned: tuned.cost)
        leaders = halfway[:_LEADERS] if limit < np.inf else halfway
        going_on = [tuned.K for tuned in leaders if tuned.sampled_peak <= _HOPELESS * limit]
        return self._ends(going_on, second, False) or halfway

    def _ends(self, starts: Iterable[Sections], effort: Effort, stabilising: bool) -> list[Tuned]:
        ends = self.map((start, effort, stabilising) for start in starts)
        return [Tuned(self.loop, *end) for end in ends if end]


def _descend(loop: WorkingLoop, K: Sections, effort: Effort, stabilising: bool) -> tuple[Any, ...]:
    with suppress(np.linalg.LinAlgError, ArithmeticError):
        tuned = tune(loop, stabilised(loop, K) if stabilising else K, [effort])
        return tuned.K, tuned.sampled_peak, tuned.frequency
    return ()


@dataclass
class Ladder:
    """Searches one working loop. `full` has many states, and is good for its typical plant."""

    descents: Descents
    full: Balanced
    seed: int = 0
    report: Callable[[], object] = lambda: None
    found: dict[int, Tuned] = field(default_factory=dict)
    """The best controller of each order."""
    _tried: set[tuple[int, Tuned | None]] = field(default_factory=set)

    def __post_init__(self) -> None:
        self.loop = self.descents.loop
        self._top = self.full.block.system.order + _SPARE_ORDERS * (len(self.loop.plants) > 1)
        self._is_large_and_alone = len(self.loop.plants) == 1 and self._top > _LARGE_ORDER
        self._balanced = cache(lambda K: balanced_in_loop(self.loop.plants[0], K.block)[1])

    @property
    def by_states(self) -> dict[int, Tuned]:
        """What was `found`, by the states of the whole controller."""
        return {tuned.states: tuned for tuned in self.found.values()}

    def best(self, order: int) -> Tuned | None:
        """Return the best of at most this order, or if none is stable the smallest that is."""
        order = min(order, self._top)
        for each in self._route(order):
            self._visit(each)
        if min(self.found, default=np.inf) > order:
            smallest = self.smallest(np.inf, order)
            if not smallest or smallest.K.order > order:
                return smallest
        costs = {each: tuned.cost for each, tuned in self.found.items() if each <= order}
        best = self._polished(min(costs, key=costs.__getitem__))
        smaller = self._polished(min(k for k in costs if costs[k] <= _CLOSE * min(costs.values())))
        return smaller if smaller.cost <= SAME * best.cost else best

    def smallest(self, limit: float, least: int = 0) -> Tuned | None:
        """Return the smallest of at least that order whose peak is within `limit`, or the best."""
        low = least - 1
        order = min(least, self._top)
        while not self._meets(order, limit):
            if order == self._top:
                return min(self.found.values(), key=lambda tuned: tuned.cost, default=None)
            low = order
            order = min(order + max(order // 3, 1), self._top)
        while order - low > 2:
            middle = (order + low) // 2
            if self._meets(middle, limit):
                order = middle
            else:
                low = middle
        # A complex pair may go where one of its states cannot.
        while lower := [k for k in (order - 1, order - 2) if k >= least and self._meets(k, limit)]:
            order = min(lower)
        return self._polished(order)

    def continued(self, descents: Descents, tuned: Tuned) -> "Ladder":
        """Return a ladder for the loop of `tuned`, which is this one's with another gain."""
        ratio = self.loop.gain / tuned.loop.gain
        full = self.full._replace(block=self.full.block.times(ratio))
        ladder = Ladder(descents, full, self.seed, self.report, {tuned.K.order: tuned})
        larger = [each.K.times(ratio) for k, each in self.found.items() if k > tuned.K.order]
        ladder.found |= {each.K.order: each for each in descents.of(larger, stabilising=False)}
        return ladder

    def within_reach(self, limit: float) -> float:
        """Return `limit`, or a higher one near the peak at which further states gain little."""
        order = 0
        before = np.inf
        while order <= self._top:
            for each in self._route(order):  # in full, since the limit may be out of reach
                self._visit(each)
            best = min((tuned.cost for tuned in self.found.values()), default=np.inf)
            if best <= limit or _LITTLE * best > before:
                return limit if best <= limit else _LITTLE * best
            before = best
            order += max(order // 3, 2)
        return limit

    def _route(self, order: int) -> list[int]:
        """Return the orders to visit: up from zero and past `order`, back below it, and to it."""
        entries = order * (2 + sum(self.full.block.D.shape))
        if entries > _MANY_ENTRIES:
            return [order]
        near = [-2, -1, 0, 1, 2, 1, 0]
        if entries <= _FEW_ENTRIES:
            near = [*range(-order, -4, 2), -4, -3, *near, -1, -2, -1, 0]
        return [order + step for step in near if 0 <= order + step <= self._top]

    def _meets(self, order: int, limit: float) -> bool:
        self._visit(order, limit)
        if not (tuned := self.found.get(order)):
            return False
        roughness = _ROUGHNESS[bool(self.loop.original)]
        return tuned.sampled_peak <= roughness * limit and self._polished(order).peak <= limit

    def _polished(self, order: int) -> Tuned:
        self.found[order] = polished(self.found[order])
        return self.found[order]

    def _visit(self, order: int, limit: float = np.inf) -> None:
        """Descend from each start of this order that has not been tried."""
        self.report()
        starts = []
        for make in self._starts(order):
            with suppress(np.linalg.LinAlgError, ArithmeticError):
                starts.append(Sections.of(make()))
        starts = [start for start in starts if start.order == order]
        ends = [self.found[order]] if order in self.found else []
        ends += self.descents.of(starts, False, limit)
        # Stabilising is slow, so it waits for a result that is missing or poor. For a large plant
        # it also waits while a higher order is sure to give stable starts.
        best = min((tuned.cost for tuned in self.found.values()), default=np.inf)
        is_poor = all(tuned.cost > _POOR * best for tuned in ends)
        if is_poor and not (limit < np.inf and self._is_large_and_alone and not self.found):
            unstable = [K for K in starts if not are_stable(self.loop.poles(K.block))]
            ends += self.descents.of(unstable, True, limit)
        if ends:
            self.found[order] = min(ends, key=lambda tuned: tuned.cost)

    def _starts(self, order: int) -> Iterator[Callable[[], Block]]:
        """Yield ways to make a start: from below, from above, and from the full controller."""
        below = [self.found[each] for each in (order - 1, order - 2) if each in self.found]
        above = [self.found[each] for each in sorted(self.found) if each > order][:2]
        for source in (*below, *above, None):
            if (order, source) in self._tried:
                continue
            self._tried.add((order, source))
            if source and source.K.order < order:
                yield partial(self._grown, source, order)
            else:
                for cut in (Balanced.truncated, Balanced.residualised):
                    yield partial(self._cut, source, cut, order)

    def _cut(self, tuned: Tuned | None, cut: Callable[[Balanced, int], Block], order: int) -> Block:
        return cut(self._balanced(tuned.K) if tuned else self.full, order)

    def _grown(self, tuned: Tuned, order: int) -> Block:
        """Add a faint pole, or a pair that is about as sharp as the peak, at its frequency."""
        K = tuned.K.block
        omega = tuned.frequency
        count = order - tuned.K.order
        decay = min(2 * abs(np.concatenate(self.loop.poles(K)) - 1j * omega).min(), omega)
        A = np.array([[-decay, omega], [-omega, -decay]])
        if count == 1:
            A = -np.clip([[omega]], 1 / self.loop.corner, self.loop.corner)
        rng = np.random.default_rng([self.seed, order])
        outputs, inputs = K.D.shape
        gain = _FAINT * np.sqrt(-A[0, 0] / max(tuned.sampled_peak, 1))
        B = gain * rng.standard_normal((count, inputs))
        C = gain * rng.standard_normal((outputs, count))
        return Block(K.system.plus(Realization(A, B, C)), K.D)
