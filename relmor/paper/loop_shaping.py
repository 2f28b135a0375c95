"""McFarlane and Glover's loop shaping, which the paper's Section 5 uses on every reduced model.

1. Weights give the plant G the gain that the loop should have: ``Gs = W2 G W1``.
2. Ks is the controller that tolerates the largest error in the normalised coprime factors of Gs.
3. ``K = W1 Ks W2``.

The paper asks for the shape ``crossover / s``, so its W1 must invert the model. `coprime.py` has
the Riccati equations of step 2, and `small_gain.py` the robust stability measure.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np

from relmor.control.coprime import CoprimeDesign, central_controller, coprime_controller
from relmor.control.factors import InaccurateInverse, factorise, require_accurate
from relmor.control.obstacles import (
    HIDDEN_POLE,
    crossover_advice,
    lack_of_gain,
    least_gain,
    require_continuous,
    require_square,
    responses_near,
    without_hidden_integrators,
)
from relmor.control.pickling import Picklable
from relmor.control.poles import instability
from relmor.control.weights import as_weight, shaped_crossover, weight_advice
from relmor.errors import RelmorError, positive_number, warn
from relmor.frequency.relative import regularised
from relmor.frequency.scales import Scales
from relmor.linalg.block import Block
from relmor.linalg.realization import Realization
from relmor.linalg.triangular import schur_poles
from relmor.parallel.threads import blas_threads
from relmor.plant.gain import choose_eps
from relmor.plant.splitting import Parts, split
from relmor.systems.convert import as_system
from relmor.systems.system import System

if TYPE_CHECKING:
    import control

_LARGEST_ORDER = 2000  # the Riccati equations are dense
_EPS_OVER_GAIN = 1e-5, 1e-3  # at the crossover: without a stable part, and at most
_ALIKE = 10  # channels within this ratio have nothing to gain from scaling
_EPS_RETRIES = 1e-2, 1e-4, 1e-6  # shares of the default


def weighted_design(G: Block, W1: Block, W2: Block, factor: float) -> tuple[CoprimeDesign, float]:
    """Return the design with the user's weights, and the shaped plant's crossover."""
    Gs = W2 @ G @ W1  # step 1
    crossover = shaped_crossover(Gs)
    # Step 2, in the unit of time in which the crossover is 1, so that no other unit can matter.
    design = coprime_controller(Gs.faster(1 / crossover).scaled(), factor)
    K = W1 @ design.controller.faster(crossover) @ W2  # step 3
    return design._replace(controller=K), crossover


def target_design(
    G: Block, crossover: float, factor: float = 1.1, *, checked: bool = False
) -> CoprimeDesign:
    """Return the design with the shape ``crossover / s``, for a square G with an invertible D.

    If `checked`, the shape and gamma are confirmed; otherwise gamma is only its bound.
    """
    G = G.faster(1 / crossover)  # the crossover is now 1
    I = np.eye(len(G.D))
    integrators = Block(Realization(0 * I, I, I), 0 * I)
    # Step 1. With G = Theta M, the weight M^-1 / s cancels only poles and zeros that are stable.
    Theta, M_inverse = factorise(G, 1)
    W1 = M_inverse @ integrators
    Gs = Theta @ integrators
    # Step 2.
    if checked:
        require_accurate(G, Theta, M_inverse)
        Ks, gamma_min, gamma = coprime_controller(Gs, factor)
    else:
        Ks, gamma_min = central_controller(Gs, factor)
        gamma = factor * gamma_min
    K = W1 @ Ks.in_schur_form()  # step 3
    return CoprimeDesign(K.faster(crossover), gamma_min, gamma)


def quick_design(G: Block, crossover: float) -> CoprimeDesign:
    """Return the unchecked `target_design`, for a search; any failure is a RelmorError."""
    try:
        with np.errstate(divide="raise", over="raise", invalid="raise"):
            return target_design(G, crossover)
    except RelmorError:
        raise
    except (ArithmeticError, ValueError) as error:
        raise RelmorError(f"no controller was found: {error}") from error


@dataclass(frozen=True)
class LoopDesign(Picklable):
    """A loop-shaping controller, and the margin that it gives the shaped plant."""

    controller: "control.StateSpace"
    """K, for negative feedback: ``u = -K y``."""
    gamma_min: float
    """The least gamma of any controller; its inverse is the largest coprime factor margin."""
    gamma: float
    """The gamma of this controller, recomputed from the closed loop."""
    crossover: float
    """In rad/s: the target's, or with weights that of the shaped plant."""
    eps: float
    """What stood for D where D has no gain; zero with weights."""
    scales: Scales = field(default=Scales(), kw_only=True, repr=False)
    """If the channels had to be brought to like sizes: `eps` and gamma are for the scaled plant."""

    def unscaled(self, plant: System, scales: Scales) -> Self:
        """Return the design for `plant`, if this is the one for it with these scales."""
        K = scaled_controller(Block.of(self.controller), scales)
        return replace(self, controller=K.to_control(), scales=scales)


def scaled_controller(K: Block, scales: Scales) -> Block:
    """Return the controller that does to a plant what K does to the scaled one."""
    K = K.times(np.array(scales.inputs))
    return K.transposed().times(np.array(scales.outputs)).transposed()


Design = TypeVar("Design", bound=LoopDesign)


def in_any_units(design: Callable[[System], Design], plant: System, crossover: float) -> Design:
    """Design for the plant, or if that fails with its channels scaled: one eps must serve all."""
    try:
        return design(plant)
    except RelmorError as refusal:
        scales = Scales.of(np.median(abs(responses_near(plant, crossover)), axis=0))
        if scales.matrix.max() < _ALIKE * scales.matrix.min():
            raise
        try:
            return design(scales.applied(plant)).unscaled(plant, scales)
        except RelmorError as again:
            raise (again if getattr(again, "crossover", None) else refusal) from None


def loop_shape(
    plant: Any,
    crossover: float | None = None,
    eps: float | None = None,
    *,
    factor: float = 1.1,
    pre: Any = None,
    post: Any = None,
) -> LoopDesign:
    """Design a controller for ``u = -K y``, from either a crossover or weights.

    With weights, ``K = pre Ks post``, where Ks is the normalised coprime factor controller of
    the shaped plant ``post plant pre``. The plant may have any shape.

    With a crossover, the loop gain comes near ``crossover / s``. The plant must be square. With
    `eps` for a missing D it is split as ``Theta M``, where M and its inverse are stable, and
    ``pre = M^-1 crossover / s``. Poles and zeros that are not stable stay in Theta, so K never
    cancels one.

    K is checked to stabilise the plant, but a stable plant with a given `eps` only with that in
    its D. `robust_stability` says what K does to any other model.

    Parameters
    ----------
    plant
        A continuous system of relmor, python-control, scipy.signal or pyMOR.
    crossover
        Where the target's gain is one, in rad/s.
    eps
        Stands for D where D has no gain. By default as in `reduce`, but at most 1e-3 of the gain
        at the crossover, and lower still if the plant's loop would not be stable.
    factor
        Gamma is at most this multiple of `gamma_min`. It must exceed 1.
    pre, post
        The weights at the plant's inputs and outputs: a system, a matrix, or a list of diagonal
        gains. A number or a SISO system acts on every channel. Either may be left out.

    Raises
    ------
    RelmorError
        If the plant is sampled, has over 2,000 states or another hidden mode that is not stable,
        does not fit the weights or the crossover, or a check of the design fails.

    Warns
    -----
    ConvergenceWarning
        If no default eps gives a stable plant a stable loop, as with a zero at the origin.
    UserWarning
        If an integrator that the inputs or outputs miss was left out.

    References
    ----------
    D. McFarlane and K. Glover, "A loop shaping design procedure using H-infinity synthesis",
    IEEE Transactions on Automatic Control 37(6), 1992.

    Examples
    --------
    >>> design = loop_shape(([[-1]], [[1]], [[1]]), crossover=5)
    >>> round(design.gamma_min**2, 6), design.controller.nstates  # 2 for any minimum-phase plant
    (2.0, 3)
    >>> import control
    >>> s = control.tf("s")
    >>> round(loop_shape(200 / (10 * s + 1) / (s / 20 + 1) ** 2, pre=(s + 2) / s).gamma_min, 4)
    2.3388
    """
    plant = as_system(plant)
    require_continuous("plant", plant)
    is_weighted = pre is not None or post is not None
    if is_weighted == (crossover is not None):
        raise RelmorError("give either a crossover or weights (pre, post); pre=1 shapes nothing")
    if is_weighted and eps is not None:
        raise RelmorError("eps does not apply with weights, since the plant is not inverted")
    if positive_number("factor", factor) <= 1:
        raise RelmorError(f"factor must be greater than 1, not {factor!r}")
    if plant.order > _LARGEST_ORDER:
        raise RelmorError(
            f"the controller would have all the plant's {plant.order:,} states; "
            f"reduce the plant to at most {_LARGEST_ORDER:,} first"
        )
    with blas_threads(plant.order, "dense"):
        if not is_weighted:
            require_square(plant)
        plant = _without_hidden_modes(plant)
        if is_weighted:
            weights = as_weight("pre", pre, plant.inputs), as_weight("post", post, plant.outputs)
            return _with_weights(Block.of_system(plant), *weights, factor)
        speed = positive_number("crossover", crossover)
        if eps is None:
            return in_any_units(
                lambda H: _Target(H, speed, factor).with_default_eps(), plant, speed
            )
        return _Target(plant, speed, factor).with_eps(positive_number("eps", eps))


def target_controller(plant: System, crossover: float, eps: float, factor: float = 1.1) -> Block:
    """Return the K of `loop_shape` as a block: importing python-control takes seconds."""
    with blas_threads(plant.order, "dense"):
        target = _Target(_without_hidden_modes(plant), crossover, factor)
        return target.checked(eps, False).controller


def _parts(plant: System) -> Parts:
    return plant.cache.once(split, lambda: split(plant.pencil.realization()))


def _without_hidden_modes(plant: System) -> System:
    if _parts(plant).hidden:
        plant, note = without_hidden_integrators(plant)
        if not note:
            raise RelmorError(HIDDEN_POLE)
        warn(note, UserWarning)
    return plant


def _with_weights(plant: Block, pre: Block, post: Block, factor: float) -> LoopDesign:
    try:
        (K, gamma_min, gamma), crossover = weighted_design(plant, pre, post, factor)
        if fault := instability(plant, K):
            raise RelmorError(f"the loop has {fault}")
    except (RelmorError, np.linalg.LinAlgError) as error:
        raise RelmorError(f"{error}; {weight_advice(plant, pre, post)}") from error
    return LoopDesign(K.to_control(), gamma_min, gamma, crossover, 0.0)


class _EpsTooLarge(RelmorError):
    """K stabilises the plant with eps in its D, but not without."""


@dataclass(frozen=True)
class _Target:
    """A plant, and the loop ``crossover / s`` that it is to get."""

    plant: System
    crossover: float
    factor: float

    def with_default_eps(self) -> LoopDesign:
        """Lower eps from its default until K stabilises the plant as it is."""
        default = self._default_eps()
        try:
            return self.with_eps(default, True)
        except _EpsTooLarge as error:
            failure = error
        for share in _EPS_RETRIES:
            with suppress(RelmorError):
                return self.with_eps(float(f"{share * default:.3g}"), True)
        design = self.with_eps(default)  # raises again unless the plant is stable
        warn(str(failure))
        return design

    def with_eps(self, eps: float, check_without_eps: bool = False) -> LoopDesign:
        """Return the `checked` design for the user."""
        K, gamma_min, gamma = self.checked(eps, check_without_eps)
        return LoopDesign(K.to_control(), gamma_min, gamma, self.crossover, eps)

    def checked(self, eps: float, check_without_eps: bool) -> CoprimeDesign:
        """Design for the plant with `eps`, and check the loop around the matrices as given."""
        given = Block.of_system(self.plant)
        nominal = Block(_parts(self.plant).whole, regularised(given.D, eps))
        uses_eps = not np.array_equal(nominal.D, given.D)
        poles = schur_poles(nominal.system.A)
        try:
            K, gamma_min, gamma = target_design(nominal, self.crossover, self.factor, checked=True)
            if fault := instability(Block(given.system, nominal.D), K):
                raise InaccurateInverse(f"the nominal loop has {fault}")
        except (RelmorError, np.linalg.LinAlgError) as error:
            remedy = "give weights (pre, post) instead, with which nothing is inverted"
            if uses_eps and isinstance(error, InaccurateInverse):
                remedy = f"try an eps above {eps:g}, or {remedy}"
            obstacle = lack_of_gain(self.plant, poles, self.crossover)
            obstacle = obstacle or crossover_advice(nominal, self.crossover)
            raise RelmorError(f"{error}; {obstacle or remedy}") from error
        must_check = check_without_eps or _parts(self.plant).kept.order
        if must_check and uses_eps and (fault := instability(given, K)):
            remedy = lack_of_gain(self.plant, poles, self.crossover) or "try a smaller eps"
            raise _EpsTooLarge(
                f"without eps = {eps:g} in its D, the plant's loop has {fault}; {remedy}"
            )
        return CoprimeDesign(K, gamma_min, gamma)

    def _default_eps(self) -> float:
        gain = least_gain(self.plant, self.crossover)
        usual, most = (float(f"{share * gain:.3g}") for share in _EPS_OVER_GAIN)
        if gain and not _parts(self.plant).stable.order:
            return usual
        return min(choose_eps(self.plant, None), most or np.inf)
