"""The one system type: dense, sparse or descriptor."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from relmor.cache import Cache
from relmor.errors import RelmorError
from relmor.linalg.arrays import Array, Matrix
from relmor.linalg.time_base import time_base
from relmor.systems.descriptor.pencil import Pencil
from relmor.systems.validation import (
    checked_channels,
    checked_delays,
    checked_dt,
    checked_matrix,
    shape_of,
)

if TYPE_CHECKING:
    import control


@dataclass(frozen=True, eq=False, init=False, repr=False)
class System:
    """The model ``E x' = A x + B u``, ``y = C x + D u``; in discrete time x' is the next state.

    The matrices are copied to read-only float64, so a system never changes and what is computed
    from it can be reused. `A` and `E` are sparse if `A` was given sparse; `B`, `C`, `D` are dense.

    Parameters
    ----------
    D
        Zero when left out.
    E
        The identity when left out. It may be singular, of any index, if the model is proper.
    name
        A label for reports.
    dt
        0 (or None) in continuous time, else the sample time in seconds, or True if it is unknown.

    Raises
    ------
    RelmorError
        If a matrix is complex or not finite, the sizes do not match, or `dt` is no sample time.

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
    dt: float

    def __init__(
        self,
        A: Any,
        B: Any,
        C: Any,
        D: Any = None,
        E: Any = None,
        *,
        name: str = "",
        dt: float | None = 0.0,
    ) -> None:
        A = checked_matrix("A", A, sparse=sp.issparse(A))
        B = checked_matrix("B", B)
        C = checked_matrix("C", C)
        n = A.shape[0]
        inputs = B.shape[1]
        outputs = C.shape[0]
        if not inputs or not outputs:
            raise RelmorError("the model needs at least one input and one output")
        D = checked_matrix("D", np.zeros((outputs, inputs)) if D is None else D)
        E = None if E is None else checked_matrix("E", E, sparse=sp.issparse(A))
        matrices = {"A": A, "B": B, "C": C, "D": D, "E": E}
        shapes = (n, n), (n, inputs), (outputs, n), (outputs, inputs), (n, n)
        for (label, matrix), (rows, columns) in zip(matrices.items(), shapes, strict=True):
            if matrix is not None and matrix.shape != (rows, columns):
                raise RelmorError(f"{label} is {shape_of(matrix)}, but must be {rows} x {columns}")
        self.__dict__.update(matrices, name=name, dt=checked_dt(dt))

    @classmethod
    def from_taps(cls, taps: ArrayLike, dt: float = True, name: str = "") -> "System":
        """Return the FIR filter ``taps[0] + taps[1] / z + ...`` as a sparse shift register.

        Raises
        ------
        RelmorError
            If `taps` is not one row or column of real numbers, or `dt` is not a sample time.

        Examples
        --------
        >>> System.from_taps([0.25, 0.5, 0.25], dt=1e-3)
        System(2 states, 1 input, 1 output, sparse, dt=0.001)
        """
        row = checked_matrix("the list of taps", taps)
        if min(row.shape) != 1:
            raise RelmorError("the taps of a filter must be one row or column of numbers")
        if not checked_dt(dt):
            raise RelmorError("a filter is discrete-time: dt must be positive, or True if unknown")
        row = row.reshape(1, -1)
        n = row.size - 1
        shift = sp.eye_array(n, k=-1) if n else sp.csc_array((0, 0))
        return cls(shift, np.eye(n, 1), row[:, 1:], row[:, :1], name=name, dt=dt)

    @property
    def size(self) -> int:
        """The number of equations, algebraic ones included."""
        return int(self.A.shape[0])

    @property
    def order(self) -> int:
        """The number of states, which is that of the finite poles."""
        return self.size if self.E is None else self.pencil.degree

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
    def taps(self) -> Array | None:
        """The impulse response of a filter in the form that `from_taps` gives; otherwise None."""
        if not self.dt or self.D.shape != (1, 1) or self.E is not None:
            return None
        is_shift = (self.A.diagonal(-1) == 1).all() and (self.A != 0).sum() == max(self.size - 1, 0)
        if not (is_shift and np.array_equal(self.B, np.eye(self.size, 1))):
            return None
        taps = np.r_[self.D[0], self.C[0]]
        taps.flags.writeable = False
        return taps

    @cached_property
    def pencil(self) -> Pencil:
        """The model as an operator, for relmor's own use. Checks that it is proper."""
        return Pencil(self.A, self.B, self.C, self.D, self.E)

    @cached_property
    def cache(self) -> Cache:
        """The owner of everything that relmor computes from this model."""
        return Cache()

    def response(self, omega: ArrayLike) -> Array:
        """Return the frequency response, of shape (frequencies, outputs, inputs).

        `omega` is in rad/s, or in rad/sample if the sample time is unknown.

        Examples
        --------
        >>> abs(System.from_taps([1, 1], dt=0.5).response([0, np.pi])).round(3).ravel()
        array([2.   , 1.414])
        """
        points = time_base(self.dt).points(np.ravel(omega))
        if self.taps is not None:
            return np.polyval(self.taps[::-1], points.conj())[:, None, None]
        return self.pencil.response(points) + self.pencil.D

    def select(
        self, inputs: Sequence[int] | None = None, outputs: Sequence[int] | None = None
    ) -> "System":
        """Return the model with only these inputs and outputs, counted from 0; None keeps all.

        Raises
        ------
        RelmorError
            If the model has no such input or output.

        Examples
        --------
        >>> System(-np.eye(2), np.eye(2), np.eye(2)).select(inputs=[1])
        System(2 states, 1 input, 2 outputs, dense)
        """
        columns = checked_channels("inputs", inputs, self.inputs)
        rows = checked_channels("outputs", outputs, self.outputs)
        B = self.B[:, columns]
        C = self.C[rows]
        D = self.D[rows][:, columns]
        return System(self.A, B, C, D, self.E, name=self.name, dt=self.dt)

    def to_control(self) -> "control.StateSpace":
        """Return the system as a dense python-control `StateSpace`."""
        import control  # slow to import, and most commands do not need it

        return control.ss(*self.pencil.realization(), self.pencil.D, self.dt)

    def to_sos(self) -> Array:
        """Return a filter as second-order sections, which `scipy.signal.sosfilt` runs.

        Raises
        ------
        RelmorError
            If the model is continuous-time or has several inputs or outputs, or if the sections
            would not have its response.

        Examples
        --------
        >>> from scipy.signal import sosfilt
        >>> sosfilt(System(0.5, 1, 1, dt=True).to_sos(), [8, 0, 0, 0]).round(9)
        array([0., 8., 4., 2.])
        """
        from relmor.systems.transfer.sections import second_order_sections  # slow to import

        if not self.dt:
            raise RelmorError("second-order sections need a discrete-time model; this one has dt=0")
        if self.D.shape != (1, 1):
            raise RelmorError(
                f"second-order sections need one input and one output, not {self.inputs} and "
                f"{self.outputs}; select one of each"
            )
        return second_order_sections(self.pencil.realization(), self)

    def __reduce__(self) -> tuple[Any, ...]:
        # Factorisations cannot be sent to another process.
        rebuild = partial(System, name=self.name, dt=self.dt)
        return rebuild, (self.A, self.B, self.C, self.D, self.E)

    def __repr__(self) -> str:
        size = counted(self.size, "state" if self.E is None else "equation")
        return described("System", self, size, "sparse" if self.is_sparse else "dense")


class RationalPart(System):
    """A `System` that was saved with delays. Its matrices and its response are without them.

    The functions for loops and `save` apply `delays`, by `with_its_delay`.
    """

    delays: Array

    def __init__(self, system: System, delays: ArrayLike) -> None:
        self.__dict__.update(vars(system), delays=checked_delays(delays, system.D.shape))

    def without_delays(self) -> System:
        """Return the same matrices as a plain `System`."""
        return System(self.A, self.B, self.C, self.D, self.E, name=self.name, dt=self.dt)

    def select(
        self, inputs: Sequence[int] | None = None, outputs: Sequence[int] | None = None
    ) -> System:
        """Return these inputs and outputs, with their delays."""
        columns = checked_channels("inputs", inputs, self.inputs)
        rows = checked_channels("outputs", outputs, self.outputs)
        return RationalPart(super().select(inputs, outputs), self.delays[rows][:, columns])

    def __reduce__(self) -> tuple[Any, ...]:
        return RationalPart, (self.without_delays(), self.delays)

    def __repr__(self) -> str:
        return f"{super().__repr__()} without its delays {self.delays.tolist()}"


def transposed(model: System) -> System:
    """Return the model whose transfer function is the transpose."""
    E = None if model.E is None else model.E.T
    return System(model.A.T, model.C.T, model.B.T, model.D.T, E, dt=model.dt)


def require_same_channels(plant: Any, model: System, name: str) -> None:
    """Refuse a model that has other inputs or outputs than a plant, which may be measured data."""
    if (plant.outputs, plant.inputs) != model.D.shape:
        raise RelmorError(
            f"the {name} has {model.outputs} outputs and {model.inputs} inputs, "
            f"but the plant has {plant.outputs} and {plant.inputs}"
        )


def common_dt(*models: Any) -> float:
    """Return the sample time that models or measured data share, refusing a mixture.

    None stands for a model that was left out, and a number for one with that sample time. An
    unknown sample time matches any other, and a static gain matches continuous time too.

    Examples
    --------
    >>> common_dt(System.from_taps([1, 2]), System.from_taps([2, 1], dt=0.1))
    0.1
    """
    given = [m for m in models if m is not None and (getattr(m, "size", True) or m.dt)]
    times = [getattr(each, "dt", each) for each in given]
    if any(times) and not all(times):
        raise RelmorError("the models mix continuous and discrete time; convert one of them")
    known = [dt for dt in times if dt is not True]
    if known and not math.isclose(min(known), max(known), rel_tol=1e-9):
        raise RelmorError(
            f"the models have different sample times, {min(known):.10g} s and {max(known):.10g} s"
        )
    return known[0] if known else bool(times) or 0.0


def described(kind: str, model: Any, size: str, *storage: str) -> str:
    """Return the `repr` of a model or a measured response."""
    parts = [repr(model.name)] if model.name else []
    parts += [size, counted(model.inputs, "input"), counted(model.outputs, "output"), *storage]
    if model.dt:
        parts.append("dt=True" if model.dt is True else f"dt={model.dt:g}")
    return f"{kind}({', '.join(parts)})"


def counted(count: int, noun: str) -> str:
    """Return words such as "1 state" or "2 states"."""
    return f"{count} {noun}{'s' * (count != 1)}"
