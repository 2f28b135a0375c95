"""McFarlane-Glover loop shaping to the target ``crossover / s``."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from relmor.analysis.gain import choose_eps
from relmor.analysis.relative import regularised
from relmor.control.blocks import Block
from relmor.control.nominal import checked_design
from relmor.control.poles import loop_poles
from relmor.errors import RelmorError, positive_number
from relmor.linalg.splitting import split
from relmor.linalg.threads import blas_threads
from relmor.models.convert import as_system

if TYPE_CHECKING:
    import control

_LARGEST_ORDER = 2000


@dataclass(frozen=True)
class LoopDesign:
    """A loop-shaping controller, and the margin that it gives the shaped plant."""

    controller: "control.StateSpace"
    """K, for negative feedback: ``u = -K y``."""
    gamma_min: float
    """The least gamma of any controller; its inverse is the largest coprime factor margin."""
    gamma: float
    """The gamma of this controller, recomputed from the closed loop."""
    crossover: float
    eps: float


def loop_shape(
    plant: Any, crossover: float, eps: float | None = None, *, factor: float = 1.1
) -> LoopDesign:
    """Design a controller for ``u = -K y`` that brings the loop gain near ``crossover / s``.

    The plant, with `eps` for a missing D, is split as ``Theta M``, where M and its inverse are
    stable. The prefilter ``W = M^-1 crossover / s`` leaves the shaped plant
    ``Theta crossover / s``, and ``K = W Ks`` with Ks its normalised coprime factor controller.
    Poles and zeros that are not stable stay in Theta, so K never cancels one.

    K is checked to stabilise the plant with `eps`, and a plant that is not stable also with its
    own D. `robust_stability` says what K does to any other model.

    Parameters
    ----------
    plant
        A square system of relmor, python-control, scipy.signal or pyMOR; usually a reduced model.
    crossover
        Where the target's gain is one, in rad/s.
    eps
        Stands for D where D has no gain. By default 1e-5 of the plant's peak gain.
    factor
        Gamma is at most this multiple of `gamma_min`. It must exceed 1.

    Raises
    ------
    RelmorError
        If the plant is not square, has over 2,000 states, has a zero at the origin or a hidden
        mode that is not stable, or a check of the design fails. The message says which.

    References
    ----------
    D. McFarlane and K. Glover, "A loop shaping design procedure using H-infinity synthesis",
    IEEE Transactions on Automatic Control 37(6), 1992.

    Examples
    --------
    >>> design = loop_shape(([[-1]], [[1]], [[1]]), crossover=5)
    >>> round(design.gamma_min**2, 6), design.controller.nstates  # 2 for any minimum-phase plant
    (2.0, 3)
    """
    import control  # slow to import

    plant = as_system(plant)
    crossover = positive_number("crossover", crossover)
    if positive_number("factor", factor) <= 1:
        raise RelmorError(f"factor must be greater than 1, not {factor!r}")
    if plant.inputs != plant.outputs:
        raise RelmorError(
            "loop shaping needs as many inputs as outputs, "
            f"but the plant is {plant.outputs} x {plant.inputs}"
        )
    if plant.order > _LARGEST_ORDER:
        raise RelmorError(
            f"the controller would have all the plant's {plant.order:,} states; "
            f"reduce the plant to at most {_LARGEST_ORDER:,} first"
        )
    with blas_threads(plant.order, "dense"):
        eps = choose_eps(plant, eps)
        given = Block(plant.pencil.realization(), plant.pencil.D)
        parts = split(given.system)
        if parts.hidden:
            raise RelmorError(
                "no controller can stabilise the plant: it has a pole that is not stable, "
                "and that its inputs or outputs miss"
            )
        nominal = Block(parts.stable.plus(parts.kept), regularised(given.D, eps))
        try:
            K, gamma_min, gamma = checked_design(nominal, crossover, factor)
        except np.linalg.LinAlgError as error:
            raise RelmorError(f"the plant has no minimum-phase factor: {error}") from error
        _require_stable(Block(given.system, nominal.D), K, "the nominal loop")
        if parts.kept.order:
            _require_stable(given, K, f"without eps = {eps:g} in its D, the plant's loop")
    return LoopDesign(control.ss(*K.system, K.D, 0), gamma_min, gamma, crossover, eps)


def _require_stable(plant: Block, controller: Block, name: str) -> None:
    if (rightmost := loop_poles(plant, controller).rightmost) >= 0:
        where = (
            f"with real part {rightmost:.3g}"
            if rightmost
            else "within round-off of the imaginary axis"
        )
        raise RelmorError(f"{name} has a pole {where}; try another eps or crossover")
