"""The methods by name. A new method is one file with a `solve` function, and one line here."""

from collections.abc import Callable
from typing import NamedTuple

from relmor.methods import bst, bt, ifwhmora, irhmora, optimal, tsia
from relmor.methods.options import Options
from relmor.methods.problem import Problem
from relmor.methods.search import Outcome


class Method(NamedTuple):
    """How to run a method, and what it needs."""

    label: str
    solve: Callable[[Problem, int, Options], Outcome]
    is_relative: bool
    """Whether it divides the error by a model, and so depends on eps."""
    is_iterative: bool


METHODS = {
    "bt": Method("BT", bt.solve, is_relative=False, is_iterative=False),
    "bst": Method("BST", bst.solve, is_relative=True, is_iterative=False),
    "tsia": Method("TSIA", tsia.solve, is_relative=False, is_iterative=True),
    "ifwhmora": Method("IFWHMORA", ifwhmora.solve, is_relative=True, is_iterative=True),
    "irhmora": Method("IRHMORA", irhmora.solve, is_relative=True, is_iterative=True),
    "optimal": Method("optimal", optimal.solve, is_relative=True, is_iterative=True),
}
