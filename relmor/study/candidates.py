"""What gets a column and a curve: a method, a user's function, or `optimal` with another aim."""

import uuid
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

from relmor.reduction.catalogue import METHODS, AnyMethod, Method, method_of
from relmor.study.function_digest import function_digest

FOR_LOOP = "optimal_loop"  # `optimal` with a crossover
FOR_PEAK = "optimal_peak"  # with norm="hinf"
DEFAULT = "optimal_default"  # with no eps
_AIMS = {FOR_LOOP: "for the loop", FOR_PEAK: "for the peak", DEFAULT: "default"}
LABELS = {name: method.label for name, method in METHODS.items()} | _AIMS
_HEADINGS = (
    "order",
    "notes",
    "paper",
    "starts",
    "seed",
    "states",
    "truncated",
    "descent",
    "least",
    "runs",
)
_TAKEN = {*LABELS, *_AIMS.values(), *_HEADINGS}


@dataclass(frozen=True)
class Candidate:
    """One way to reduce the plant."""

    name: str
    """Its key in the CSV tables."""
    method: Method
    place: int
    """Which colour and line style it has."""
    changes: dict[str, Any] = field(default_factory=dict)
    """To the arguments of `relmor.reduce`."""
    code: str = ""
    """The checksum of a user's function; where there is none, a word that never recurs."""
    source: str = ""
    """A user's ``mine.py:function``."""
    only_order: int | None = None
    """If it is not to be made at the other orders of a table."""

    @property
    def label(self) -> str:
        """What a reader sees."""
        return LABELS.get(self.name, self.name)

    @property
    def is_ours(self) -> bool:
        """Whether it is relmor's own: neither the paper's nor a user's."""
        return self.method.takes_objective

    def is_made_at(self, order: int) -> bool:
        """Say whether it has a cell at this order."""
        return self.only_order in (None, order)

    @property
    def may_be_saved(self) -> bool:
        """Whether `code` is known to stand for what would run now."""
        return not self.method.function or self.code == function_digest(self.method.function)

    def changed(self, **changes: Any) -> "Candidate":
        """Return it with further arguments of `relmor.reduce`."""
        return replace(self, changes=self.changes | changes)

    def seeded(self, seed: int) -> "Candidate":
        """Return it with this seed, if that matters to it."""
        return self.changed(seed=seed) if {"start", "seed"} & {*self.method.takes} else self


AnyCandidate: TypeAlias = AnyMethod | Candidate
Methods: TypeAlias = Iterable[AnyCandidate]


def candidate(given: AnyCandidate, crossover: float | None = None) -> Candidate:
    """Return what `given` stands for. Only `FOR_LOOP` needs a crossover."""
    if isinstance(given, Candidate):
        return given
    aims: dict[str, dict[str, Any]] = {FOR_PEAK: {"norm": "hinf"}, DEFAULT: {"eps": None}}
    if crossover is not None:
        aims[FOR_LOOP] = {"norm": None, "band": None, "crossover": float(crossover)}
    if isinstance(given, str) and given in aims:
        return Candidate(given, METHODS["optimal"], list(LABELS).index(given), aims[given])
    method = method_of(given)
    if not method.function:
        return Candidate(method.name, method, list(LABELS).index(method.name))
    is_taken = method.name in _TAKEN or method.name.endswith("_paper")
    code = function_digest(method.function) or uuid.uuid4().hex
    name = f"{method.name} (yours)" if is_taken else method.name
    source = given if isinstance(given, str) else ""
    return Candidate(name, method, len(LABELS), code=code, source=source)


def candidates(methods: Methods, crossover: float | None = None) -> list[Candidate]:
    """Return each once. A user's functions get looks of their own, and numbers if names clash."""
    found: dict[str, Candidate] = {}
    for given in methods:
        each = candidate(given, crossover)
        if each.method.function and each is not given:
            own = [other for other in found.values() if other.method.function]
            names = [each.name, *(f"{each.name} {k}" for k in range(2, len(found) + 2))]
            name = next(name for name in names if name not in found)
            each = replace(each, name=name, place=each.place + len(own))
        found[each.name] = each
    return list(found.values())


def with_own(names: Iterable[str], methods: Methods) -> list[Candidate]:
    """Return relmor's methods of these `names`, and then a user's functions among `methods`."""
    return candidates([*names, *(each for each in candidates(methods) if each.method.function)])
