"""`reduce`: the one entry to all methods."""

import warnings
from dataclasses import replace
from typing import Any

from tqdm import tqdm

from relmor.analysis.gain import choose_eps, rough_reference
from relmor.errors import ConvergenceWarning, RelmorError, one_of, positive_number, whole_number
from relmor.linalg.arrays import require_dense_memory
from relmor.linalg.threads import blas_threads
from relmor.methods.catalogue import METHODS
from relmor.models.convert import as_system
from relmor.models.system import System
from relmor.reduction.driver import reduce_to_order
from relmor.reduction.result import Reduction
from relmor.reduction.tolerance import LARGEST_ORDER, reduce_to_tolerance
from relmor.search.options import Options

SOLVERS = ("auto", "surrogate", "dense", "direct")


def reduce(
    plant: Any,
    order: int | None = None,
    method: str = "optimal",
    *,
    eps: float | None = None,
    seed: int = 0,
    tol: float | None = None,
    starts: int | None = None,
    exchanges: int | None = None,
    max_steps: int | None = None,
    initial: Any = None,
    weight: Any = None,
    solver: str = "auto",
    progress: bool = False,
) -> Reduction:
    """Reduce `plant` to `order` states, or to the fewest that meet `tol`.

    Poles that are not stable are kept exactly, and count towards the order. The rest of the
    reduced model is stable, and it has the plant's own D.

    Parameters
    ----------
    plant
        A system of relmor, python-control, scipy.signal or pyMOR.
    method
        "optimal" minimises ``||(Hr + eps I)^-1 (H - Hr)||`` in H2. "irhmora" is the paper's
        Algorithm 1 for that error, "ifwhmora" aims at ``||W (H - Hr)||``, and "tsia" at
        ``||H - Hr||``. "bt" and "bst" are balanced and balanced stochastic truncation.
    eps
        Stands for D where D has no gain. By default 1e-5 of the plant's peak gain.
    seed
        Fixes the random starts. The same call always gives the same model.
    tol
        Instead of `order`: the largest acceptable `Reduction.error`.
    starts
        How many starts an iterative method tries: 5, or with `initial` only that one.
    exchanges
        How many times to move a few poles of the best model and iterate again. By default three
        for each start after the first, and eight for "optimal".
    max_steps
        The most steps from one start, and of each descent; 200 by default.
    initial
        A model of the wanted order to start from.
    weight
        The stable W of "ifwhmora". By default the plant's inverse spectral factor.
    solver
        "surrogate" works on an interpolant of the plant whose own error is negligible, and "dense"
        on its Schur form; "auto" chooses by size. "direct" iterates with sparse solves on the
        plant itself, as the paper does.
    progress
        Show a progress bar on standard error.

    Raises
    ------
    RelmorError
        If the model or an argument is not valid, or an option does not apply to the method.

    Warns
    -----
    ConvergenceWarning
        If the result has ``converged=False``.

    References
    ----------
    Zulfiqar, Du, Song, Liaquat and Sreeram, "H2 Model Order Reduction: A Relative Error Setting".

    Examples
    --------
    >>> import relmor
    >>> result = relmor.reduce(relmor.load("fom"), 15, "irhmora", eps=1e-3)
    >>> print(result.rom.order, result.converged, f"{result.error:.2e}")
    15 True 2.42e-04
    """
    plant = as_system(plant)
    initial, weight = (None if model is None else as_system(model) for model in (initial, weight))
    options = Options(seed, starts, exchanges, max_steps, initial, weight)
    _check_options(plant, method, solver, options)
    _check_target(plant, order, tol, initial)
    bar = tqdm(desc=method, unit="run", leave=False, disable=not progress)

    def report(done: int, total: int, error: float) -> None:
        bar.n, bar.total = done, total
        bar.set_postfix_str(f"error {error:.4g}")

    def reduce_to(order: int, name: str = method) -> Reduction:
        bar.set_description(f"{name}, order {order}")
        return reduce_to_order(plant, order, name, chosen, solver, replace(options, report=report))

    with bar, blas_threads(plant.order, solver):
        chosen = choose_eps(plant, eps)
        if order is not None:
            result = reduce_to(int(order))
        else:
            lowest = max(rough_reference(plant).parts.kept.order, 1)
            orders = range(lowest, max(min(plant.order - 1, LARGEST_ORDER), lowest) + 1)
            tol = positive_number("tol", tol)
            result = reduce_to_tolerance(reduce_to, lambda r: reduce_to(r, "bst"), tol, orders)
    if not result.converged:
        warnings.warn(result.notes[0], ConvergenceWarning, stacklevel=2)
    return result


def _check_options(plant: System, method: str, solver: str, options: Options) -> None:
    one_of("method", method, METHODS)
    one_of("solver", solver, SOLVERS)
    if not METHODS[method].is_iterative:
        for name in ("starts", "exchanges", "max_steps", "initial"):
            if getattr(options, name) is not None:
                raise RelmorError(f"{name} does not apply to {method}, which does not iterate")
        if solver == "direct":
            raise RelmorError(f"the solver 'direct' does not apply to {method}")
    if options.weight is not None and method != "ifwhmora":
        raise RelmorError("weight applies only to the method ifwhmora")
    if solver == "dense":
        require_dense_memory(plant.order)


def _check_target(
    plant: System, order: int | None, tol: float | None, initial: System | None
) -> None:
    if (order is None) == (tol is None):
        raise RelmorError("give either an order or a tolerance")
    if plant.order < 2:
        raise RelmorError(f"the model has {plant.order} state(s), so there is nothing to reduce")
    if order is not None and whole_number("order", order, 1) >= plant.order:
        raise RelmorError(f"order must be below the model's {plant.order} states, not {order}")
    if initial is not None and (initial.order, initial.D.shape) != (order, plant.D.shape):
        raise RelmorError(
            "the initial model must have the order asked for, and the plant's inputs and outputs"
        )
