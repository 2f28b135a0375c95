"""The variables of a file, and what their names say."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import scipy.sparse as sp

from relmor.errors import RelmorError
from relmor.linalg.arrays import Matrix
from relmor.systems.validation import as_matrix

MAX_STRUCT_DEPTH = 8

_LABEL = "C[pv]|Delay|Ts|dt|sampling_time|[A-EGKM]"
# Prefix, label and suffix. The first pattern that fits counts, so m.A and A_d both name an A.
_NAMINGS = (
    rf"(.*\.|)((?i:{_LABEL}))()",
    rf"(.*[-_a-z\d])({_LABEL})()",
    rf"(.*[-_.]|)({_LABEL})([-_.\d].*|[a-z]{{1,4}}\d*)",
    rf"(.*[-_.]|)((?i:{_LABEL}))([-_.\d].*|)",
    r"()()(.*)",
)


@dataclass(eq=False)
class Variable:
    """A variable is read only when it is needed, so that no other can block its file."""

    name: str  # "struct.field" for a field
    read: Callable[[], Matrix] | None = None
    declared: tuple[int, ...] | None = None  # the shape, if it is known without reading
    kind: str = ""  # what it holds instead of numbers, if it has no `read`
    caveat: Callable[[], str] = str  # what the user should be told if it is read as taps
    columns: Callable[[], list["Variable"]] = list  # those of a table, under their names

    @cached_property
    def matrix(self) -> Matrix:
        """The numbers, in two dimensions."""
        if not self.read:
            raise RelmorError(f"{self.name} is not a matrix of numbers ({self.kind})")
        return as_matrix(self.name, self.read())

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape as a matrix; (0, 0) if it holds no numbers."""
        if not self.read:
            return (0, 0)
        shape = self.matrix.shape if self.declared is None else self.declared
        return (1,) * (2 - len(shape)) + tuple(shape)

    @property
    def is_square(self) -> bool:
        """Whether it is square, and more than a scalar."""
        return self.shape[0] == self.shape[1] > 1

    def transposed(self) -> Matrix:
        """Return the transpose of the matrix."""
        return self.matrix.T


Variables: TypeAlias = dict[str, Variable]


def same_matrix(first: Matrix, second: Matrix) -> bool:
    """Whether two matrices hold the same numbers, however they are stored."""
    first = sp.csc_array(first * 1.0)
    second = sp.csc_array(second * 1.0)
    return bool(first.shape == second.shape and (first != second).nnz == 0)


def split_name(name: str) -> tuple[str, str]:
    """Return the family of a name and its label, if any: rail_e gives ``rail.*`` and ``e``."""
    matches = (re.fullmatch(naming, name, re.DOTALL) for naming in _NAMINGS)
    prefix, label, suffix = next(filter(None, matches)).groups()
    return f"{re.sub('[-_]$', '.', prefix)}*{suffix}", label
