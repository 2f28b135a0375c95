"""`design_controller`: from a plant to a small controller that works on it."""

from dataclasses import replace
from typing import Any

import numpy as np

from relmor.control.obstacles import without_hidden_integrators
from relmor.design.fixed_order.shaping import Shaping
from relmor.design.synthesis import inverting_design
from relmor.errors import RelmorError, positive_number, whole_number
from relmor.parallel.threads import blas_threads
from relmor.progress import Bar
from relmor.systems.convert import as_system
from relmor.systems.system import System, common_dt


def design_controller(
    plant: Any,
    crossover: float | None = None,
    order: int | None = None,
    *,
    pre: Any = None,
    post: Any = None,
    states: int | None = None,
    dt: float | None = None,
    eps: float | None = None,
    seed: int = 0,
    progress: bool = False,
) -> Any:
    """Design a small controller for ``u = -K y``, and check it on the plant as given.

    With weights, ``K = pre Ks post`` has the least McFarlane-Glover gamma found for its size, and
    the result is a `ShapedDesign`. ``pre="pi"`` makes the weights from a crossover.

    With only a crossover it is the paper's design, and the result a `ControllerDesign`: the plant
    is reduced for the loop ``crossover / s``, and K inverts the reduced model. `states`, `dt` or a
    sampled plant make it ``pre="pi"`` instead.

    Parameters
    ----------
    plant
        A system of relmor, python-control, scipy.signal or pyMOR. With weights it may be sampled or
        not square.
    crossover
        Where the loop's gain is to be one, in rad/s. Your own weights set it themselves.
    order
        For the paper's design, of the reduced model. By default the lowest found whose certificate
        is at most 0.5.
    pre, post
        The weights at the plant's inputs and outputs: a system, a matrix, or a list of diagonal
        gains. A number or a SISO system acts on every channel. ``pre="pi"`` gives integral action,
        scales the channels, and makes the loop cross at `crossover`.
    states
        The most that K may have, the weights' included. By default the fewest found whose gamma is
        within 10% of gamma_min.
    dt
        The sample time in seconds of a sampled K, which is designed with a zero-order hold in the
        loop. Continuous weights are sampled by Tustin's rule.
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
        If the weights or the crossover do not suit the plant, or the size asked for is too small
        for a good margin.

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
    plant, seed = as_system(plant), whole_number("seed", seed, 0)
    bar = Bar(desc="design", unit="order", leave=False, disable=not progress)
    with bar, blas_threads(plant.order, "auto"):
        if not (plant.dt or dt) and all(each is None for each in (pre, post, states)):
            if crossover is None:
                raise RelmorError('give a crossover, best with pre="pi", or weights (pre, post)')
            crossover = positive_number("crossover", crossover)
            return inverting_design(plant, crossover, order, eps, seed, bar.update)
        if order is not None:
            raise RelmorError("order is the reduced model's, in the paper's design; give states")
        if eps is not None:
            raise RelmorError("eps does not apply with weights, since the plant is not inverted")
        plant, dt = _sample_time(plant, dt)
        crossover = _crossover(crossover, pre, dt)
        states = None if states is None else whole_number("states", states, 0)
        plant, dropped = without_hidden_integrators(plant)
        design = Shaping(plant, dt, crossover, pre, post, states, seed, bar.update).design()
    return replace(design, notes=(*design.notes, dropped)) if dropped else design


def _sample_time(plant: System, dt: float | None) -> tuple[System, float]:
    """Return the controller's sample time, and the plant with it if its own was unknown."""
    if dt is None or (dt == 0 and not plant.dt):
        return plant, plant.dt
    dt = positive_number("dt", dt)
    if plant.dt is True:
        return System(plant.A, plant.B, plant.C, plant.D, plant.E, name=plant.name, dt=dt), dt
    return plant, common_dt(plant.dt or None, dt)


def _crossover(crossover: float | None, pre: Any, dt: float) -> float | None:
    """Return the crossover for a PI weight, or None if the weights are the user's."""
    if isinstance(pre, str) and pre.lower() != "pi":
        raise RelmorError(f'pre must be "pi", a system or a gain; not {pre!r}')
    if crossover is None:
        if isinstance(pre, str):
            raise RelmorError('pre="pi" needs a crossover')
        return None
    if not (pre is None or isinstance(pre, str)):
        raise RelmorError('your own pre sets the crossover itself; leave it out, or give pre="pi"')
    crossover = positive_number("crossover", crossover)
    if crossover * dt >= np.pi:
        raise RelmorError(
            f"the crossover must lie well below the Nyquist frequency, {np.pi / dt:.4g} rad/s"
        )
    return crossover
