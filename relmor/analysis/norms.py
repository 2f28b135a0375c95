"""The size of the error between a plant and a reduced model."""

from dataclasses import replace
from typing import Any

from relmor.analysis.error_system import KINDS
from relmor.analysis.measure import ErrorNorm, measure
from relmor.analysis.on_samples import error_on_samples
from relmor.errors import RelmorError, one_of, whole_number
from relmor.frequency.objective import NORMS, Objective
from relmor.frequency.relative import Floor
from relmor.parallel.threads import blas_threads
from relmor.plant.gain import choose_eps
from relmor.plant.refinement import measuring_solver
from relmor.systems.convert import as_plant, as_system
from relmor.systems.frequency_data import is_frequency_data
from relmor.systems.system import common_dt, require_same_channels


def relative_error(
    plant: Any,
    rom: Any,
    eps: float | None = None,
    *,
    kind: str | None = None,
    norm: str = "h2",
    band: Any = None,
    delay: float = 0,
) -> ErrorNorm:
    """Measure how far the reduced model Hr is from the plant H.

    The default is the paper's criterion, ``||(Hr + eps I)^-1 (H - Hr)||`` in H2. Norms are taken
    on the imaginary axis, so Hr need not be minimum phase. They come from the frequency response,
    because the Gramian formula loses half the digits. In discrete time they are taken on the unit
    circle, and the divisor is ``[Hr, eps I]``; a relative H2 error is then the root mean square
    over the band.

    Parameters
    ----------
    plant, rom
        Systems of relmor, python-control, scipy.signal or pyMOR. The plant may be a measured
        response. The H2 error is then the root mean square over its samples, and eps is a floor.
    eps
        Stands for D where D has no gain. By default 1e-5 of the plant's peak gain. With a `Floor`,
        the divisor is ``[Hr, eps I]`` in continuous time too.
    kind
        "mul" divides by the reduced model, "rel" by the plant, and "add" by neither. By default
        "mul", and for a measured response "rel".
    norm
        "h2" or "hinf".
    band
        ``(low, high)`` in rad/s: only these frequencies count.
    delay
        In discrete time, compare the plant with `rom` delayed by this many samples. For a measured
        response in continuous time, it is in seconds.

    Raises
    ------
    RelmorError
        If the two models' inputs, outputs or sample times differ, or an option is not valid.

    Warns
    -----
    ConvergenceWarning
        If the value is above round-off, yet has fewer than three correct digits; or if round-off
        has visibly changed the plant's response.

    Examples
    --------
    >>> from relmor import System
    >>> plant, rom = System([[-1]], [[1]], [[2]], [[1]]), System([[-1]], [[1]], [[1]], [[1]])
    >>> print(relative_error(plant, rom))  # the H2 norm of 1 / (s + 2)
    0.5
    """
    is_data = is_frequency_data(plant)
    if kind is None:
        kind = "rel" if is_data else "mul"
    one_of("kind", kind, KINDS)
    one_of("norm", norm, NORMS)
    plant = as_plant(plant)
    rom = as_system(rom)
    require_same_channels(plant, rom, "reduced model")
    dt = common_dt(plant, rom)
    if is_data:
        return error_on_samples(plant, rom, eps, kind, norm, band, delay)
    objective = Objective.of(dt, norm, band)
    if whole_number("delay", delay, 0) and not dt:
        raise RelmorError("delay applies only to sampled models")
    if kind != "add":
        plant, rom = map(Floor.scales_of(eps).applied, (plant, rom))
    solver = measuring_solver(plant)
    with blas_threads(plant.order, solver):
        error = measure(plant, rom, choose_eps(plant, eps), kind, objective, solver, int(delay))
    if (kind, norm) != ("add", "h2"):
        return error
    # The additive error is the H2 norm over the band, and no mean.
    root = objective.share_of_circle**0.5
    return replace(error, value=root * error.value, uncertainty=root * error.uncertainty)
