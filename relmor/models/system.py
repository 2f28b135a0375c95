"""The one system type: dense, sparse or descriptor."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from relmor.cache import Cache
from relmor.errors import RelmorError
from relmor.linalg.arrays import Array, Matrix, dense
from relmor.linalg.pencil import Pencil

if TYPE_CHECKING:
    import control


@dataclass(frozen=True, eq=False, init=False, repr=False)
class System:
    """The continuous-time model ``E x' = A x + B u``, ``y = C x + D u``.

    The matrices are copied to read-only float64, so a system never changes and what is computed
    from it can be reused. `A` and `E` are sparse if `A` was given sparse; `B`, `C`, `D` are dense.

    Parameters
    ----------
    D
        Zero when left out.
    E
        The identity when left out. It may be singular if the model has index 1.
    name
        A label for reports.

    Raises
    ------
    RelmorError
        If a matrix is complex or not finite, or the sizes do not match.

    Examples
    --------
    >>> System([[-1, 0], [0, -2]], [[1], [1]], [[1, 1]])
    System(2 states, 1 input, 1 output, dense)
    """

    A: Matrix
    B: Array
    C: Array
    D: Array
    E: Matrix | None
    name: str

    def __init__(
        self, A: Any, B: Any, C: Any, D: Any = None, E: Any = None, *, name: str = ""
    ) -> None:
        A = _matrix("A", A, sparse=sp.issparse(A))
        B, C = _matrix("B", B), _matrix("C", C)
        n, inputs, outputs = A.shape[0], B.shape[1], C.shape[0]
        if not inputs or not outputs:
            raise RelmorError("the model needs at least one input and one output")
        D = _matrix("D", np.zeros((outputs, inputs)) if D is None else D)
        E = None if E is None else _matrix("E", E, sparse=sp.issparse(A))
        matrices = {"A": A, "B": B, "C": C, "D": D, "E": E}
        shapes = (n, n), (n, inputs), (outputs, n), (outputs, inputs), (n, n)
        for (label, matrix), (rows, columns) in zip(matrices.items(), shapes, strict=True):
            if matrix is not None and matrix.shape != (rows, columns):
                found = " x ".join(map(str, matrix.shape))
                raise RelmorError(f"{label} is {found}, but must be {rows} x {columns}")
        self.__dict__.update(matrices, name=name)

    @property
    def size(self) -> int:
        """The number of equations, algebraic ones included."""
        return int(self.A.shape[0])

    @property
    def order(self) -> int:
        """The number of states: the rank of `E`."""
        return self.size if self.E is None else self.pencil.order

    @property
    def inputs(self) -> int:
        """The number of inputs."""
        return int(self.B.shape[1])

    @property
    def outputs(self) -> int:
        """The number of outputs."""
        return int(self.C.shape[0])

    @property
    def is_sparse(self) -> bool:
        """Whether `A` is stored sparse."""
        return bool(sp.issparse(self.A))

    @cached_property
    def pencil(self) -> Pencil:
        """The model as an operator, for relmor's own use. Checks that its index is at most 1."""
        return Pencil(self.A, self.B, self.C, self.D, self.E)

    @cached_property
    def cache(self) -> Cache:
        """The owner of everything that relmor computes from this model."""
        return Cache()

    def response(self, omega: ArrayLike) -> Array:
        """Return ``H(j omega)``, of shape (frequencies, outputs, inputs), by one solve each."""
        return self.pencil.response(1j * np.ravel(omega)) + self.pencil.D

    def to_control(self) -> "control.StateSpace":
        """Return the system as a dense python-control `StateSpace`."""
        import control  # slow to import, and most commands do not need it

        return control.ss(*self.pencil.realization(), self.pencil.D)

    def __reduce__(self) -> tuple[Any, ...]:
        # Factorisations cannot be sent to another process.
        return partial(System, name=self.name), (self.A, self.B, self.C, self.D, self.E)

    def __repr__(self) -> str:
        rows = "state" if self.E is None else "equation"
        counts = {rows: self.size, "input": self.inputs, "output": self.outputs}
        parts = [f"{count} {noun}{'s' * (count != 1)}" for noun, count in counts.items()]
        parts.append("sparse" if self.is_sparse else "dense")
        return f"System({', '.join([repr(self.name), *parts] if self.name else parts)})"


def _matrix(label: str, value: Any, sparse: bool = False) -> Matrix:
    matrix: Matrix
    try:
        matrix = sp.csc_array(value) if sp.issparse(value) else np.atleast_2d(np.asarray(value))
    except (TypeError, ValueError) as error:
        raise RelmorError(f"{label} is not a matrix of numbers") from error
    if matrix.dtype.kind not in "biufc" or matrix.ndim != 2:
        raise RelmorError(f"{label} is not a matrix of numbers")
    if matrix.dtype.kind == "c":
        if abs(matrix.imag).sum():
            raise RelmorError(f"{label} is complex; only real models are supported")
        matrix = matrix.real
    if sparse:
        matrix = sp.csc_array(matrix.astype(float), copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    else:
        matrix = np.array(dense(matrix), dtype=float, order="C")
    entries: Array = matrix.data if sparse else matrix
    if not np.isfinite(entries).all():
        raise RelmorError(f"{label} has entries that are not finite (NaN or inf)")
    entries.flags.writeable = False
    return matrix
