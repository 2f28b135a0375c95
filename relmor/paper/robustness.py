"""What a controller designed for a reduced model does to the plant."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from relmor.analysis.measure import ACCURACY
from relmor.control.obstacles import require_continuous, require_fit
from relmor.control.small_gain import NominalLoop
from relmor.control.verdict import LARGEST_EXACT_ORDER, judge, solver_for
from relmor.errors import RelmorError, warn
from relmor.frequency.peak import singular_values
from relmor.linalg.arrays import Array
from relmor.linalg.block import Block
from relmor.paper.loop_shaping import LoopDesign, scaled_controller
from relmor.parallel.threads import blas_threads
from relmor.plant.refinement import exact_stand_in, stand_in_for
from relmor.plant.stand_in import StandIn
from relmor.systems.convert import as_system
from relmor.systems.system import System

_CLEARLY_BELOW_ONE = 0.9
_SAME_FREQUENCY = 1e-13
_ROUND_OFF_GAIN = 1e-10


@dataclass(frozen=True)
class Robustness:
    """The paper's robust stability measure, and whether the true loop is stable."""

    measure: float
    """``||(I + K Hr)^-1 K (H - Hr)||_inf``, with eps for a missing D in both models."""
    verdict: str
    """One of "stable", "marginal" and "unstable", for the plant with its own D."""
    rightmost: float
    """The largest real part of that loop's poles; zero if it is marginal."""
    note: str
    """Why the loop is not stable or the measure infinite, or what was assumed; else empty."""
    certificate: float = np.inf
    """The same norm for the plant as it is, without eps. Below one, the true loop is stable."""


def robust_stability(plant: Any, rom: Any, design: LoopDesign) -> Robustness:
    """Measure how well a controller designed for `rom` carries over to `plant`.

    With G the model that K was designed for, `rom` with eps in its D, the certificate is
    ``||(I + K G)^-1 K (H - G)||_inf``. Below one it proves, by the small-gain theorem, that K
    stabilises the plant H. The paper's measure has eps in H too, and so proves nothing about the
    real plant. The verdict is for the plant as it is, and comes from the closed-loop poles.

    Raises
    ------
    RelmorError
        If a model is sampled, or its inputs and outputs do not match the controller.

    Warns
    -----
    ConvergenceWarning
        If the measure is above round-off and has fewer than three correct digits, or the verdict
        could not be settled.

    References
    ----------
    G. Obinata and B. D. O. Anderson, *Model Reduction for Control System Design*, Springer.

    Examples
    --------
    >>> from relmor.paper.loop_shaping import loop_shape
    >>> plant, rom = System([[-1]], [[1]], [[1.5]], [[1.5]]), System([[-1]], [[1]], [[1]], [[1]])
    >>> result = robust_stability(plant, rom, loop_shape(rom, crossover=5))
    >>> round(result.certificate, 3), result.verdict  # the gain is off by half
    (0.5, 'stable')
    """
    return _robustness(as_system(plant), as_system(rom), design, needs_poles=True)


def quick_robustness(plant: Any, rom: Any, design: LoopDesign) -> Robustness:
    """Like `robust_stability`, but `rightmost` is NaN where the certificate settles the verdict."""
    return _robustness(as_system(plant), as_system(rom), design, needs_poles=False)


def _robustness(plant: System, rom: System, design: LoopDesign, needs_poles: bool) -> Robustness:
    K = controller_of(design, {"plant": plant, "reduced model": rom})
    with blas_threads(plant.order, solver_for(plant)):
        scales = design.scales
        loop = NominalLoop(
            scales.applied(plant),
            scales.applied(rom),
            scaled_controller(K, scales.inverse()),
            design.eps,
        )
        measure = loop.measure()
        certificate = loop.certificate()
        if needs_poles or not certificate < _CLEARLY_BELOW_ONE or not _is_stable(plant):
            verdict, rightmost, note = judge(plant, K, crossover=design.crossover)
        else:
            verdict = "stable"
            rightmost = np.nan
            note = ""
    if certificate < 1 and verdict != "stable":
        # No frequency response shows a hidden mode, nor quite reaches a pole on the axis.
        certificate = 1.0 if verdict == "marginal" and certificate > 1 - ACCURACY else np.inf
    if not measure.is_accurate and measure.uncertainty > _ROUND_OFF_GAIN:
        warn(f"the measure is only known as {measure.value:.3g} ± {measure.uncertainty:.1g}")
    note = "; ".join(filter(None, [note, measure.reason]))
    return Robustness(measure.value, verdict, rightmost, note, certificate)


def _is_stable(plant: System) -> bool:
    """Whether the plant is known to have only stable modes, hidden ones included."""
    if plant.order > LARGEST_EXACT_ORDER:
        return False
    exact = exact_stand_in(plant)
    return not (exact.hidden or exact.kept.order)


def loop_gain(plant: Any, design: LoopDesign, omega: ArrayLike) -> Array:
    """Return the singular values of ``H(j omega) K(j omega)``, of shape (frequencies, outputs).

    H is the plant with its own D. A large one is replaced by a surrogate that gives each value
    to three digits, or to 1e-10 if that is more.

    Raises
    ------
    RelmorError
        If the controller does not fit the plant, or a frequency is not positive and finite, or
        is that of an undamped pole.

    Warns
    -----
    ConvergenceWarning
        If no surrogate is that accurate.

    References
    ----------
    Figures 3, 6 and 7 of "H2 Model Order Reduction: A Relative Error Setting".

    Examples
    --------
    >>> from relmor.paper.loop_shaping import loop_shape
    >>> plant = System([[-1]], [[1]], [[1]], [[1]])
    >>> loop_gain(plant, loop_shape(plant, crossover=5), [0.05, 0.5]).round(1)
    array([[85.2],
           [ 8.5]])
    """
    plant = as_system(plant)
    omega = np.ravel(omega)
    K = controller_of(design, {"plant": plant})
    if omega.dtype.kind not in "iuf" or not (omega.size and ((omega > 0) & (omega < np.inf)).all()):
        raise RelmorError("omega must hold positive, finite frequencies in rad/s")

    def is_enough(stand_in: StandIn) -> bool:
        if stand_in.discrepancy is None:
            return True
        rule, response, errors = stand_in.discrepancy
        first, last = np.searchsorted(rule.omega, [omega.min(), omega.max()])
        band = slice(max(first - 1, 0), last + 1)
        gain = K.response(1j * rule.omega[band])
        least = singular_values((response[band] + stand_in.D) @ gain)[:, -1]
        missed = sum(singular_values(error[band] @ gain)[:, 0] for error in errors)
        return bool((missed <= ACCURACY * least + _ROUND_OFF_GAIN).all())

    with blas_threads(plant.order, "auto"):
        stand_in = stand_in_for(plant, is_enough)
        if not is_enough(stand_in):
            warn("the smallest loop gains may have fewer than three correct digits")
        with np.errstate(all="ignore"):
            loop = (stand_in.response(omega) + stand_in.D) @ K.response(1j * omega)
    is_at_pole = np.isclose(
        1j * omega[:, None], stand_in.kept_model.poles, rtol=_SAME_FREQUENCY, atol=0
    )
    if is_at_pole.any() or not np.isfinite(loop).all():
        raise RelmorError("omega holds the frequency of an undamped pole of the plant")
    return singular_values(loop)


def controller_of(design: LoopDesign, models: dict[str, System]) -> Block:
    """Return the design's K, after checking that it fits each of the named `models`."""
    if not isinstance(design, LoopDesign):
        raise RelmorError(f"design must come from loop_shape, not be a {type(design).__name__}")
    K = Block.of(design.controller)
    for name, model in models.items():
        require_continuous(name, model)
        require_fit(name, model, K.D)
    return K
