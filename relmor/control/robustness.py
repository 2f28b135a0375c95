"""What a controller designed for a reduced model does to the plant."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from relmor.analysis.error_system import ErrorSystem
from relmor.analysis.ladder import first_reference, references
from relmor.analysis.measure import exact_reference
from relmor.analysis.peak import peak_gain, singular_values
from relmor.analysis.quadrature import Panels
from relmor.analysis.reference import Reference
from relmor.analysis.relative import regularised
from relmor.control.blocks import Block, control_sensitivity
from relmor.control.loop_shaping import LoopDesign
from relmor.control.poles import Poles, loop_poles
from relmor.control.verdict import LARGEST_EXACT_ORDER, judge
from relmor.errors import ConvergenceWarning, RelmorError
from relmor.linalg.arrays import Array
from relmor.linalg.threads import blas_threads
from relmor.models.convert import as_system
from relmor.models.system import System

_ACCURACY = 1e-3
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


class _Measure(NamedTuple):
    value: float
    doubt: float = 0.0
    reason: str = ""

    @property
    def is_accurate(self) -> bool:
        return self.doubt <= _ACCURACY * self.value


def robust_stability(plant: Any, rom: Any, design: LoopDesign) -> Robustness:
    """Measure how well a controller designed for `rom` carries over to `plant`.

    A measure below one proves, by the small-gain theorem, that K stabilises the plant with eps
    in its D. The verdict is for the plant as it is, and comes from the closed-loop poles.

    Raises
    ------
    RelmorError
        If the inputs and outputs of the two models and the controller do not match.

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
    >>> from relmor.control.loop_shaping import loop_shape
    >>> plant, rom = System([[-1]], [[1]], [[1.5]], [[1.5]]), System([[-1]], [[1]], [[1]], [[1]])
    >>> result = robust_stability(plant, rom, loop_shape(rom, crossover=5))
    >>> round(result.measure, 3), result.verdict  # the gain is off by half
    (0.5, 'stable')
    """
    plant, rom = as_system(plant), as_system(rom)
    K = _controller(design, {"plant": plant, "reduced model": rom})
    with blas_threads(plant.order, _solver(plant)):
        measure = _NominalLoop(plant, rom, K, design.eps).measure()
        verdict, rightmost, note = judge(plant, K, design.crossover)
    if not measure.is_accurate and measure.doubt > _ROUND_OFF_GAIN:
        message = f"the measure is only known as {measure.value:.3g} ± {measure.doubt:.1g}"
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    note = "; ".join(filter(None, [note, measure.reason]))
    return Robustness(measure.value, verdict, rightmost, note)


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
    >>> from relmor.control.loop_shaping import loop_shape
    >>> plant = System([[-1]], [[1]], [[1]], [[1]])
    >>> loop_gain(plant, loop_shape(plant, crossover=5), [0.05, 0.5]).round(1)
    array([[85.2],
           [ 8.5]])
    """
    plant, omega = as_system(plant), np.ravel(omega)
    K = _controller(design, {"plant": plant})
    if omega.dtype.kind not in "iuf" or not (omega.size and ((omega > 0) & (omega < np.inf)).all()):
        raise RelmorError("omega must hold positive, finite frequencies in rad/s")

    def is_enough(reference: Reference) -> bool:
        if reference.discrepancy is None:
            return True
        rule, response, errors = reference.discrepancy
        first, last = np.searchsorted(rule.omega, [omega.min(), omega.max()])
        band = slice(max(first - 1, 0), last + 1)
        gain = K.response(1j * rule.omega[band])
        least = singular_values((response[band] + reference.D) @ gain)[:, -1]
        doubt = sum(singular_values(error[band] @ gain)[:, 0] for error in errors)
        return bool((doubt <= _ACCURACY * least + _ROUND_OFF_GAIN).all())

    with blas_threads(plant.order, "auto"):
        reference = first_reference(plant, is_enough)
        if not is_enough(reference):
            message = "the smallest loop gains may have fewer than three correct digits"
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        with np.errstate(all="ignore"):
            loop = (reference.response(omega) + reference.D) @ K.response(1j * omega)
    if not np.isfinite(loop).all():
        raise RelmorError("omega holds the frequency of an undamped pole of the plant")
    return singular_values(loop)


def _controller(design: LoopDesign, models: dict[str, System]) -> Block:
    if not isinstance(design, LoopDesign):
        raise RelmorError(f"design must come from loop_shape, not be a {type(design).__name__}")
    K = Block.of(design.controller)
    for name, model in models.items():
        if model.D.shape != K.D.T.shape:
            raise RelmorError(
                f"the {name} is {model.outputs} x {model.inputs}, "
                f"but the controller is for a plant of {K.D.shape[1]} x {K.D.shape[0]}"
            )
    return K


def _solver(plant: System) -> str:
    return "dense" if plant.order <= LARGEST_EXACT_ORDER else "auto"


@dataclass(frozen=True)
class _NominalLoop:
    """The reduced model in its loop, ready to be compared with references of the plant."""

    plant: System
    rom: System
    K: Block
    eps: float

    def measure(self) -> _Measure:
        """Measure on ever better references, until the value has three digits."""
        if self._poles.rightmost >= 0:
            return _Measure(np.inf, reason="the controller does not stabilise the reduced model")
        for reference in references(self.plant, _solver(self.plant)):
            differs = ErrorSystem(reference, self._reduced, "add", self.eps).why_unbounded()
            if differs and reference.parts.kept.order:
                result = _Measure(np.inf, reason=differs)
                if reference.error(None) <= _ACCURACY**2 * reference.stable_norm:
                    break
            elif (result := self._measure_on(reference)).is_accurate:
                break
        return result

    def _measure_on(self, reference: Reference) -> _Measure:
        def error(omega: Array) -> Array:
            s = 1j * omega
            difference = reference.model.response(s) - self._reduced.model.response(s)
            # Poles that both models keep drop out; those of Hr alone are zeros of the weight.
            if not reference.parts.kept.order:
                difference -= self._reduced.kept.response(s)
            return self._weight(omega) @ (difference + offset)

        offset = regularised(reference.D, self.eps) - self._nominal.D
        panels = Panels.around(reference.poles, self._reduced.poles, self._poles.values)
        value, frequency = peak_gain(error, panels)
        # Neither the integrators of K nor hidden ones of the plant can be solved at zero.
        probe = np.array([max(frequency, np.exp(panels.low) / 10)])
        direct = self.plant.pencil.response(1j * probe) - self.rom.pencil.response(1j * probe)
        doubt = singular_values(self._weight(probe) @ (direct + offset) - error(probe)).max()
        if reference.discrepancy:
            rule, _, parts = reference.discrepancy
            weight = self._weight(rule.omega)
            doubt = max(doubt, sum(singular_values(weight @ part).max() for part in parts))
        return _Measure(value, float(doubt))

    def _weight(self, omega: Array) -> Array:
        return control_sensitivity(self._nominal.response(1j * omega), self.K.response(1j * omega))

    @cached_property
    def _nominal(self) -> Block:
        return Block(self.rom.pencil.realization(), regularised(self.rom.pencil.D, self.eps))

    @cached_property
    def _reduced(self) -> Reference:
        return exact_reference(self.rom)

    @cached_property
    def _poles(self) -> Poles:
        return loop_poles(self._nominal, self.K)
