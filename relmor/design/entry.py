"""`design_controller`: from a plant to a small controller that works on it."""

from typing import Any

import numpy as np

from relmor.control.obstacles import require_fit
from relmor.control.sampling import unwarped
from relmor.control.weights import as_gain_or_system, in_w_plane
from relmor.design.certified import ControllerDesign, certified_design
from relmor.design.check import typical_crossover
from relmor.design.pid import STRUCTURES
from relmor.design.request import DesignRequest
from relmor.design.results import ShapedDesign
from relmor.design.shaping import shaped_design
from relmor.errors import RelmorError, one_of, positive_number, whole_number
from relmor.loop.family import ALONE, Family
from relmor.parallel.threads import blas_threads
from relmor.progress import Bar
from relmor.systems.system import System, common_dt


def design_controller(
    plant: Any,
    crossover: float | None = None,
    order: int | None = None,
    *,
    pre: Any = None,
    post: Any = None,
    states: int | None = None,
    structure: str | None = None,
    initial: Any = None,
    dt: float | None = None,
    band: Any = None,
    eps: float | None = None,
    seed: int = 0,
    progress: bool = False,
) -> ShapedDesign | ControllerDesign:
    """Design a small controller for ``u = -K y``, and check it on the plant as given.

    With weights, ``K = pre Ks post`` has the least McFarlane-Glover gamma found for its size, and
    the result is a `ShapedDesign`. ``pre="pi"`` makes the weights from a crossover.

    With only a crossover it is the paper's design, and the result a `ControllerDesign`: the plant
    is reduced for the loop ``crossover / s``, and K inverts the reduced model. That takes one
    continuous model without delays; anything else, or any further setting, means ``pre="pi"``.

    Parameters
    ----------
    plant
        A system of relmor, python-control, scipy.signal or pyMOR. With weights it may be sampled or
        not square, have exact delays from `delayed`, or be a measured response or a result of
        `reduce`. A list of plants, or a mapping from their names, gets one K for all.
    crossover
        Where the loop's gain is to be one, in rad/s; of several plants, the median one's. Your own
        weights set it themselves.
    order
        For the paper's design, of the reduced model. By default the lowest found whose certificate
        is at most 0.5.
    pre, post
        The weights at the plant's inputs and outputs: a system, a matrix, or a list of diagonal
        gains. A number or a SISO system acts on every channel. ``pre="pi"`` gives integral action,
        scales the channels, and makes the loop cross at `crossover`.
    states
        The most that K may have, the weights' included. By default the fewest found whose gamma is
        within 10% of gamma_min, or for several plants beyond which more gain little.
    structure
        In place of `states`: "pi", "pid", "diagonal pi" or "diagonal pid". The result's `gains`
        are then ``kp + ki / s + kd s / (filter_time s + 1)``.
    initial
        A controller to improve, with no more states. By default the crossover stays its own.
    dt
        The sample time in seconds of a sampled K, which is designed with a zero-order hold in the
        loop. Continuous weights are sampled by Tustin's rule, but sharp resonances and notches
        keep their frequencies.
    band
        The lowest and highest frequency of a measured response to use, in rad/s.
    eps
        For the paper's design, stands for D where D has no gain. By default a cautious one; a
        larger one often does too, and gives K slower poles.
    seed
        Fixes the random starts. The same call always gives the same controller.
    progress
        Show progress on standard error.

    Raises
    ------
    NoController
        A RelmorError, if none was found: for a zero at the origin, say, or too few states. Its
        `crossover` or `states` is one that works, if that is known.
    RelmorError
        If the plant does not fit the weights or the paper's design, or an argument is not valid.

    Warns
    -----
    AccuracyWarning
        If the weights or the crossover do not suit the plant, the size asked for is too small
        for a good margin, or K has a sharp notch for one plant alone.

    References
    ----------
    D. McFarlane and K. Glover, "A loop shaping design procedure using H-infinity synthesis",
    IEEE Transactions on Automatic Control 37(6), 1992.

    Examples
    --------
    >>> import control
    >>> s = control.tf("s")
    >>> plant = 1 / (s + 1) / (s / 200 + 1) / (s / 300 + 1)
    >>> design = design_controller(plant, 20, pre="pi")
    >>> design.controller.nstates, round(design.margins.crossover)
    (1, 20)
    >>> design.gamma < 1.1 * design.gamma_min
    True
    >>> design = design_controller(plant, crossover=2)
    >>> design.rom.order, design.certificate < 0.5, design.margins.peak_sensitivity < 2
    (1, True, True)
    """
    family = Family.of(plant, band)
    seed = whole_number("seed", seed, 0)
    crossover = None if crossover is None else positive_number("crossover", crossover)
    alone = family.members.get(ALONE)
    is_bare = all(each is None for each in (pre, post, states, structure, initial))
    bar = Bar(desc="design", unit="order", leave=False, disable=not progress)
    with bar, blas_threads(family.order, "auto"):
        has_no_aim = all(each is None for each in (crossover, pre, post, states, initial))
        if has_no_aim and (structure or not (family.dt or dt)):
            raise RelmorError('give a crossover, best with pre="pi", or weights (pre, post)')
        if is_bare and crossover and isinstance(alone, System) and not (alone.dt or dt):
            return certified_design(alone, crossover, order, eps, seed, bar.update)
        if order is not None:
            raise RelmorError("order is the reduced model's, in the paper's design; give states")
        if eps is not None:
            raise RelmorError("eps does not apply with weights, since the plant is not inverted")
        states = None if states is None else whole_number("states", states, 0)
        structure = _structure(structure, states, family)
        K = None if initial is None else _initial(initial, family)
        family, dt = _sample_time(family, dt, K)
        family = family.without_hidden_integrators()
        start = None if K is None else in_w_plane("initial", K, dt)
        if start and crossover is None and (isinstance(pre, str) or pre is post is None):
            crossover = float(f"{unwarped(typical_crossover(family, start, dt), dt):.3g}")
        _check_weights(crossover, pre, dt)
        if K and states is None and not structure:
            states = K.order
        settings = crossover, pre, post, states, structure, start, seed, bar.update
        return shaped_design(DesignRequest(family, dt, *settings))


def _structure(structure: str | None, states: int | None, family: Family) -> str | None:
    if structure is None:
        return None
    structure = " ".join(str(structure).lower().replace("-", " ").replace("_", " ").split())
    one_of("structure", structure, STRUCTURES)
    if states is not None:
        raise RelmorError("a structure sets the number of states itself; leave out states")
    if "diagonal" in structure and family.first.inputs != family.first.outputs:
        raise RelmorError("a diagonal controller needs a plant with as many inputs as outputs")
    return structure


def _initial(initial: Any, family: Family) -> System:
    K = as_gain_or_system("initial", getattr(initial, "controller", initial))
    require_fit("plant", family.first, K.D)
    return K


def _sample_time(family: Family, dt: float | None, initial: System | None) -> tuple[Family, float]:
    """Return the controller's sample time, and the plants with it if their own was unknown."""
    if dt is None and initial and initial.dt is not True:
        dt = initial.dt or None
    if dt is None or (dt == 0 and not family.dt):
        return family, family.dt
    dt = positive_number("dt", dt)
    return family.with_sample_time(dt), common_dt(family.dt or None, dt)


def _check_weights(crossover: float | None, pre: Any, dt: float) -> None:
    """Refuse anything but a PI weight with a crossover, or the user's own without."""
    if isinstance(pre, str) and pre.lower() != "pi":
        raise RelmorError(f'pre must be "pi", a system or a gain; not {pre!r}')
    if crossover is None:
        if isinstance(pre, str):
            raise RelmorError('pre="pi" needs a crossover')
    elif not (pre is None or isinstance(pre, str)):
        raise RelmorError('your own pre sets the crossover itself; leave it out, or give pre="pi"')
    elif crossover * dt >= np.pi:
        raise RelmorError(
            f"the crossover must lie well below the Nyquist frequency, {np.pi / dt:.4g} rad/s"
        )
