"""PI and PID controllers: their form for the descent, their starts, and their gains."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from relmor.design.goals import WorkingLoop
from relmor.design.structures import Sections
from relmor.linalg.arrays import Array
from relmor.linalg.block import Block

STRUCTURES = "pi", "pid", "diagonal pi", "diagonal pid"

_FILTERS = 0.15, 0.5, 1.5  # of the corner; slow and fast filters lead to different minima
_FIT_NODES = np.geomspace(0.03, 3, 24)  # times the crossover
_TIMID = 0.1  # a share of the gain, at which more plants are stable


@dataclass(frozen=True, eq=False)
class Gains:
    """The controller ``kp + ki / s + kd s / (filter_time s + 1)``, for ``u = -K y``.

    Each matrix is the plant's inputs x outputs. A sampled controller is the Tustin transform.
    """

    kp: Array
    ki: Array
    kd: Array
    filter_time: float

    @classmethod
    def of(cls, K: Block) -> "Gains":
        """Read the gains of a controller whose integrators come first, in a diagonal A."""
        A, B, C = K.system
        count = min(K.D.shape)
        ki = C[:, :count] @ B[:count]
        if len(A) == count:
            return cls(K.D, ki, np.zeros_like(ki), 0.0)
        time = -1 / A[-1, -1]
        lag = C[:, count:] @ B[count:] * time
        return cls(K.D + lag, ki, -lag * time + 0.0, float(time))

    @property
    def integral_time(self) -> Array:
        """Ti in ``kp (1 + 1 / (Ti s) + Td s / (filter_time s + 1))``; nan for an empty entry."""
        with np.errstate(all="ignore"):
            return self.kp / self.ki

    @property
    def derivative_time(self) -> Array:
        """Td in that form."""
        with np.errstate(all="ignore"):
            return self.kd / self.kp

    def facts(self) -> dict[str, str]:
        """Return a line for each entry that is not empty, in both forms."""
        form = "kp + ki/s"
        if self.filter_time:
            form += f" + kd s/(Tf s + 1), with Tf {self.filter_time:.4g} s"
        facts = {"form": form}
        for entry in zip(*np.nonzero(abs(self.kp) + abs(self.ki)), strict=True):
            parallel = f"kp {self.kp[entry]:.4g}, ki {self.ki[entry]:.4g}"
            times = f"Ti {self.integral_time[entry]:.4g} s"
            if self.filter_time:
                parallel += f", kd {self.kd[entry]:.4g}"
                times += f", Td {self.derivative_time[entry]:.4g} s"
            label = f"output {entry[1] + 1} to input {entry[0] + 1}"
            facts[label if self.kp.size > 1 else "gains"] = f"{parallel}; {times}"
        return facts

    def __str__(self) -> str:
        return "\n".join(f"{label}: {words}" for label, words in self.facts().items())


def pid_starts(loop: WorkingLoop, structure: str, model: Block) -> Iterator[Sections]:
    """Yield controllers of this structure that are like `model` near the crossover."""
    pattern = np.eye(*model.D.shape) if "diagonal" in structure else np.ones(model.D.shape)
    s = 1j * _FIT_NODES
    wanted = model.response(s)
    # Each frequency counts by the share that K is off, and less where the loop has little gain.
    gain = loop.gains(model, _FIT_NODES)[0]
    weight = gain / (1 + gain) / np.linalg.norm(wanted, axis=(1, 2))
    for speed in np.multiply(_FILTERS, loop.corner) if structure.endswith("pid") else [0]:
        terms = np.column_stack([1 + 0 * s, 1 / s, speed / (s + speed)]) * weight[:, None]
        target = wanted.reshape(len(s), -1) * weight[:, None]
        terms, target = (np.vstack([M.real, M.imag]) for M in (terms, target))
        gains = np.linalg.lstsq(terms, target)[0].reshape(3, *pattern.shape)
        K = _pid(gains * pattern, speed, pattern)
        yield K
        yield K.times(_TIMID)


def _pid(gains: Array, speed: float, pattern: Array) -> Sections:
    """Return ``D + ki / s + lag speed / (s + speed)`` for these three gains; without speed, a PI.

    The entries in `pattern` may move, and so may the speed, which all the channels share.
    """
    outputs, inputs = pattern.shape
    if inputs > outputs:  # the states belong on the side with fewer channels
        return _pid(gains.swapaxes(1, 2), speed, pattern.T).transposed()
    D, ki, lag = gains
    terms = 2 if speed else 1
    order = terms * inputs
    matrix = np.zeros((order + outputs, order + inputs))
    matrix[:inputs, order:] = np.eye(inputs)
    matrix[order:] = np.hstack([*(ki, lag)[:terms], D])
    is_free = np.pad(np.tile(pattern, terms + 1), ((order, 0), (0, 0))) != 0
    moves = np.eye(matrix.size)[is_free.ravel()].reshape(-1, *matrix.shape)
    if not speed:
        return Sections(matrix, order, moves)
    faster = np.zeros_like(matrix)
    faster[inputs:order, inputs:] = np.hstack([-np.eye(inputs), np.eye(inputs)])
    return Sections(matrix + speed * faster, order, np.concatenate([moves, [faster]]))
