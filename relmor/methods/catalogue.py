"""The methods by name. A new method is one file with a `solve` function, and one line here."""

from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from relmor.search.options import Options
    from relmor.search.problem import Problem
    from relmor.search.runs import Outcome


class Method(NamedTuple):
    """How to run a method, and what it needs."""

    name: str
    """Also the name of its file."""
    label: str
    is_relative: bool
    """Whether it divides the error by a model, and so depends on eps."""
    is_iterative: bool
    takes_objective: bool = False
    """Whether it minimises any objective: a peak, a band, a loop's measure, or a matched gain."""

    @property
    def solve(self) -> Callable[["Problem", int, "Options"], "Outcome"]:
        """Imported on first use, so that listing the methods needs no numerical library."""
        return import_module(f"relmor.methods.{self.name}").solve


METHODS = {
    method.name: method
    for method in (
        Method("bt", "BT", is_relative=False, is_iterative=False),
        Method("bst", "BST", is_relative=True, is_iterative=False),
        Method("tsia", "TSIA", is_relative=False, is_iterative=True),
        Method("ifwhmora", "IFWHMORA", is_relative=True, is_iterative=True),
        Method("irhmora", "IRHMORA", is_relative=True, is_iterative=True),
        Method("optimal", "optimal", is_relative=True, is_iterative=True, takes_objective=True),
    )
}
