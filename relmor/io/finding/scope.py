"""What A, B, C, D, E, M and K mean, among the variables that belong together."""

from relmor.errors import RelmorError
from relmor.io.formats.variables import Variable, same_matrix
from relmor.linalg.arrays import Matrix
from relmor.systems.convert import first_order, second_order
from relmor.systems.system import System


class Scope(dict[str, Variable]):
    """The variables of one struct, or of one family of names, by their labels."""

    def spellings(self, label: str) -> list[str]:
        """Return the labels that equal `label` but for case, capitals first."""
        return sorted(name for name in self if name.lower() == label.lower())

    def has(self, *labels: str) -> bool:
        return all(map(self.spellings, labels))

    def first(self, label: str) -> Variable | None:
        return self[self.spellings(label)[0]] if self.has(label) else None

    def shape(self, label: str) -> tuple[int, ...]:
        return variable.shape if (variable := self.first(label)) else (0, 0)

    def leader(self) -> tuple[str, Variable]:
        """Return the matrix that sets the size of the model, and its label."""
        label = "M" if self.has("M", "K") and not self.has(*"ABC") else "A"
        return label, self.first(label) or Variable("")

    def is_plausible(self) -> bool:
        """Whether it is more than pictures, texts or three parameters a, b and c."""
        label, leader = self.leader()
        return bool(leader.read) and (label in self or leader.shape != (1, 1))

    def missing(self) -> list[str]:
        first = [label for label in "ABC" if not self.has(label)]
        if not first or not self.has("M", "K"):
            return first
        alternatives = {"D (the damping)": ("D", "E"), "B": ("B",), "C": ("C", "Cp", "Cv")}
        second = [label for label, names in alternatives.items() if not any(map(self.has, names))]
        return first if second and self.has("A") else second

    def system(self) -> tuple[System, list[Variable]]:
        """Return the model, and the variables that went into it."""
        self._used: list[Variable] = []
        return self._second_order() if self._is_second_order() else self._first_order(), self._used

    def _is_second_order(self) -> bool:
        """Whether M, D, K is the model. Where there is an A too, B belongs to one of the two."""
        if not self.has(*"ABC"):
            return True
        if not self.has("M", "K") or not (self.has("D") or self.has("E")):
            return False
        A, M, B = map(self.shape, "AMB")
        return M[0] == M[1] > 1 and M[0] in B and (A[0] not in B or A[0] < M[0])

    def _uses_capitals(self) -> bool:
        """Whether the model is spelled in capitals, so that small letters are other variables."""
        return {*"ABC"} <= self.keys() or {*"MKB"} <= self.keys()

    def _fits(self, name: str, shape: tuple[int, ...]) -> bool:
        return name in self and self[name].shape in (shape, shape[::-1])

    def _matrix(self, label: str, shape: tuple[int, ...] = ()) -> Matrix | None:
        """Return a matrix. Among capitals, a small letter counts only if it has this `shape`."""
        names = self.spellings(label)
        capitals = self._uses_capitals()
        if not names or (
            shape and capitals and label != names[0] and not self._fits(names[0], shape)
        ):
            return None
        first, *others = (self[name] for name in names[: 1 if capitals else None])
        for other in others:
            if sorted(other.shape) == sorted(first.shape) and not same_matrix(
                first.matrix, other.matrix
            ):
                raise RelmorError(
                    f"it holds both {first.name} and {other.name}, which differ; choose with "
                    f"--var {label}={first.name}"
                )
        self._used.append(first)
        return first.matrix

    def _is_damping(self, label: str, shape: tuple[int, ...]) -> bool:
        """Whether a matrix lacks this `shape` as it belongs to a second-order form beside A."""
        if not self.has(label, "M", "K") or self.shape(label) == (1, 1):
            return False
        return shape != self.shape(label) == self.shape("M") == self.shape("K")

    def _first_order(self) -> System:
        A, B, C = map(self._matrix, "ABC")
        if (
            {*"ABCabc"} <= self.keys()
            and self["a"].is_square
            and not all(same_matrix(self[x].matrix, self[x.upper()].matrix) for x in "abc")
        ):
            flags = " or ".join(f"--var A={self[x].name}" for x in "Aa")
            raise RelmorError(f"it holds two models, A, B, C and a, b, c; choose with {flags}")
        square = self.shape("A")
        channels = tuple(sum(self.shape(label)) - square[0] for label in "CB")
        D = None if self._is_damping("D", channels) else self._matrix("D", channels)
        E = None if self._is_damping("E", square) else self._matrix("E", square)
        if E is None and self._fits("M", square):
            self._used.append(self["M"])
            E = self["M"].matrix * 1.0
            if self._fits("K", square) or not abs(E - E.T).sum() <= 1e-8 * abs(E).sum():
                raise RelmorError(
                    "M may or may not be the mass matrix of A, B, C; name it E with "
                    f"--var E={self['M'].name}, or leave it out with --var M="
                )
        return first_order(A, B, C, D, E)

    def _second_order(self) -> System:
        M, K, B, D, Cp, Cv = map(self._matrix, ("M", "K", "B", "D", "Cp", "Cv"))
        E = self._matrix("E", self.shape("M"))
        # The Oberwolfach collection and pyMOR call the damping E, which frees D for feedthrough.
        damping, D = (D, None) if E is None or 0 in E.shape else (E, D)
        if damping is None:
            raise RelmorError("D (the damping) is missing; give --var D= if there is none")
        return second_order(M, damping, K, B, self._matrix("C") if Cp is None else Cp, Cv, D)
