"""The size of the error between a plant and a reduced model."""

from typing import Any

from relmor.analysis.error_system import KINDS
from relmor.analysis.gain import choose_eps
from relmor.analysis.measure import ErrorNorm, measure
from relmor.errors import one_of
from relmor.linalg.threads import blas_threads
from relmor.models.convert import as_system

NORMS = ("h2", "hinf")
_LARGEST_EXACT_ORDER = 1500


def relative_error(
    plant: Any, rom: Any, eps: float | None = None, *, kind: str = "mul", norm: str = "h2"
) -> ErrorNorm:
    """Measure how far the reduced model Hr is from the plant H.

    The default is the paper's criterion, ``||(Hr + eps I)^-1 (H - Hr)||`` in H2. Norms are taken
    on the imaginary axis, so Hr need not be minimum phase. They come from the frequency response,
    because the Gramian formula loses half the digits.

    Parameters
    ----------
    plant, rom
        Systems of relmor, python-control, scipy.signal or pyMOR.
    eps
        Stands for D where D has no gain. By default 1e-5 of the plant's peak gain.
    kind
        "mul" divides by the reduced model, "rel" by the plant, and "add" by neither.
    norm
        "h2" or "hinf".

    Raises
    ------
    RelmorError
        If the two models' inputs and outputs differ, or an option is not valid.

    Warns
    -----
    ConvergenceWarning
        If the value is above round-off, yet has fewer than three correct digits.

    Examples
    --------
    >>> from relmor import System
    >>> plant, rom = System([[-1]], [[1]], [[2]], [[1]]), System([[-1]], [[1]], [[1]], [[1]])
    >>> print(relative_error(plant, rom))  # the H2 norm of 1 / (s + 2)
    0.5
    """
    plant, rom = as_system(plant), as_system(rom)
    one_of("kind", kind, KINDS)
    one_of("norm", norm, NORMS)
    # A surrogate can miss a very weak resonance, so do without one where that is affordable.
    solver = "dense" if plant.order <= _LARGEST_EXACT_ORDER else "auto"
    with blas_threads(plant.order, solver):
        return measure(plant, rom, choose_eps(plant, eps), kind, norm, solver)
