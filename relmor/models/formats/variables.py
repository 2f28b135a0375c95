"""Finding the model among the variables of a file."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any, TypeAlias

import scipy.sparse as sp

from relmor.errors import RelmorError
from relmor.linalg.arrays import Matrix, dense
from relmor.models.formats.assembly import as_matrix, first_order, second_order
from relmor.models.system import System

# A field of a struct is named "struct.field". A value is a matrix or an `Unread`.
Variables: TypeAlias = dict[str, Any]

MAX_STRUCT_DEPTH = 8

_SAMPLE_TIMES = ("ts", "dt", "sampling_time")
_MEANINGFUL = {*"abcdemk", "cp", "cv", *_SAMPLE_TIMES}
_MATLAB_MODELS = {"ss", "tf", "zpk", "idss", "idtf", "sparss", "mechss"}


@dataclass(frozen=True)
class Unread:
    """A variable that was not read: it holds no numbers, or its name means nothing here."""

    kind: str = "variable"


def is_wanted(name: str) -> bool:
    """Whether a variable of this name can be part of a model, and so is worth reading."""
    return name.rpartition(".")[2].lower() in _MEANINGFUL


def same_matrix(first: Matrix, second: Matrix) -> bool:
    """Whether two variables hold the same numbers, however they are stored."""
    if isinstance(first, Unread) or isinstance(second, Unread):
        return False
    first, second = (sp.csc_array(as_matrix("a matrix", each) * 1.0) for each in (first, second))
    return bool(first.shape == second.shape and (first != second).nnz == 0)


def find_system(variables: Variables, name: str, dt: float | None) -> System:
    """Return the one model that `variables` hold, at the top level or in a struct."""
    scopes: dict[str, _Scope] = defaultdict(_Scope)
    for path, value in variables.items():
        struct, _, label = path.rpartition(".")
        scopes[struct][label] = value
    complete = [struct for struct, scope in scopes.items() if not scope.missing()]
    if not complete:
        raise RelmorError(_why_no_model(variables, list(scopes.values())))
    if len(complete) > 1:
        places = ", ".join(struct or "the top level" for struct in complete)
        raise RelmorError(f"it holds several models ({places}); save the one you want alone")
    scope = scopes[complete[0]]
    if dt is None:
        period = next(iter((scope.sample_times() or scopes[""].sample_times()).values()), 0.0)
        dt = True if period == -1 else period
    model = scope.second_order(name) if scope.is_second_order() else scope.first_order(name)
    return System(model.A, model.B, model.C, model.D, model.E, name=name, dt=dt)


class _Scope(dict[str, Any]):
    """The variables of one struct, or those of the top level."""

    def spellings(self, label: str) -> list[str]:
        """Return the names that equal `label` but for case, capitals first."""
        return sorted(name for name in self if name.lower() == label.lower())

    def has(self, *labels: str) -> bool:
        return all(map(self.spellings, labels))

    def missing(self) -> list[str]:
        first = [label for label in "ABC" if not self.has(label)]
        if not first or not self.has("M", "K"):
            return first
        alternatives = {"D (the damping)": ("D", "E"), "B": ("B",), "C": ("C", "Cp", "Cv")}
        second = [label for label, names in alternatives.items() if not any(map(self.has, names))]
        return first if second and self.has("A") else second

    def is_second_order(self) -> bool:
        """Whether M, D, K is the model. Where there is an A too, B belongs to one of the two."""
        if not self.has(*"ABC"):
            return True
        if not self.has("M", "K") or not (self.has("D") or self.has("E")):
            return False
        A, M, B = (self.shape(self.spellings(label)[0]) for label in "AMB")
        return M[0] == M[1] > 1 and M[0] in B and (A[0] not in B or A[0] < M[0])

    def uses_capitals(self) -> bool:
        """Whether the model is spelled in capitals, so that small letters are other variables."""
        return {*"ABC"} <= self.keys() or {*"MKB"} <= self.keys()

    def matrix(self, label: str) -> Matrix | None:
        if not self.has(label):
            return None
        name, *others = self.spellings(label)
        if isinstance(self[name], Unread):
            raise RelmorError(f"{name} is not a matrix of numbers ({self[name].kind})")
        matrix = as_matrix(name, self[name])
        for other in [] if self.uses_capitals() else others:
            if self.fits(other, matrix.shape) and not same_matrix(matrix, self[other]):
                raise RelmorError(f"it holds both {name} and {other}, which differ; keep one")
        return matrix

    def optional(self, label: str, shape: tuple[int, ...]) -> Matrix | None:
        """Like `matrix`, but among capitals a small letter counts only if it has this shape."""
        if self.uses_capitals() and label not in self and not self.fits(label.lower(), shape):
            return None
        return self.matrix(label)

    def shape(self, name: str) -> tuple[int, ...]:
        """Return the shape as a matrix; (-1, -1) if `name` is absent or holds no numbers."""
        shape = getattr(self.get(name), "shape", (-1, -1))
        return (1,) * (2 - len(shape)) + shape

    def fits(self, name: str, shape: tuple[int, ...]) -> bool:
        """Whether `name` is a matrix of this shape or its transpose."""
        return self.shape(name) in (shape, shape[::-1])

    def sample_times(self) -> dict[str, Any]:
        names = [name for label in _SAMPLE_TIMES for name in self.spellings(label)]
        return {name: dense(self[name]).flat[0] for name in names if self.fits(name, (1, 1))}

    def first_order(self, name: str) -> System:
        A, B, C = (as_matrix(label, self.matrix(label)) for label in "ABC")
        if {*"abc"} <= self.keys() and self.shape("a")[0] == self.shape("a")[1] > 1:
            pairs = zip((A, B, C), "abc", strict=True)
            if not all(same_matrix(matrix, self[label]) for matrix, label in pairs):
                raise RelmorError("it holds two models, A, B, C and a, b, c; keep one")
        n = A.shape[0]
        channels = [sum(matrix.shape) - n for matrix in (C, B)]
        D, E = self.optional("D", tuple(channels)), self.optional("E", A.shape)
        if E is None and self.fits("M", A.shape):
            E = as_matrix("M", self["M"])
            if self.fits("K", A.shape) or not _is_symmetric(E):
                raise RelmorError(
                    "M may or may not be the mass matrix of A, B, C; name it E, or leave it out"
                )
        return first_order(A, B, C, D, E, name=name)

    def second_order(self, name: str) -> System:
        M, K, B, D, Cp, Cv = map(self.matrix, ("M", "K", "B", "D", "Cp", "Cv"))
        E = self.optional("E", as_matrix("M", M).shape)
        # The Oberwolfach collection and pyMOR call the damping E, which frees D for feedthrough.
        damping, D = (D, None) if E is None or 0 in E.shape else (E, D)
        if damping is None:
            raise RelmorError("D (the damping) is missing; give D = 0 if there is none")
        Cp = self.matrix("C") if Cp is None else Cp
        return second_order(M, damping, K, B, Cp, Cv, D, name=name)


def _is_symmetric(matrix: Matrix) -> bool:
    matrix = matrix * 1.0
    return bool(abs(matrix - matrix.T).sum() <= 1e-8 * abs(matrix).sum())


def _why_no_model(variables: Variables, scopes: list[_Scope]) -> str:
    for name, value in variables.items():
        if isinstance(value, Unread) and value.kind in _MATLAB_MODELS:
            sparse = value.kind in ("sparss", "mechss")
            return (
                f"{name} is a MATLAB {value.kind} object, which only MATLAB can read; export it "
                f"with [A,B,C,D,E] = {'sparssdata' if sparse else 'dssdata'}({name}); "
                f"Ts = {name}.Ts; save('model.mat','A','B','C','D','E','Ts')"
            )
    missing = min((scope.missing() for scope in scopes), key=len, default=list("ABC"))
    found = ", ".join([*variables][:12] + ["..."] * (len(variables) > 12)) or "nothing"
    return (
        f"{', '.join(missing)} {'is' if len(missing) == 1 else 'are'} missing: a model is "
        f"A, B, C or M, D, K, B, C, but it holds {found}"
    )
