"""IRHMORA, the paper's Algorithm 1: the weight is the inverse of the current reduced model.

`algorithm_1` has its steps, and `iterate` runs them on any model. `solve` is what `reduce` runs:
the same step by a shortcut, from many starts.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import count
from typing import Any

import numpy as np
import scipy.linalg as la

from relmor.errors import RelmorError, warn
from relmor.frequency.relative import feedthrough
from relmor.frequency.samples import Samples
from relmor.linalg.arrays import Array
from relmor.linalg.block import Block
from relmor.linalg.decomposition import equilibrate
from relmor.linalg.lyapunov import cross_observability, observability_gramian, solve_sylvester
from relmor.linalg.modal import Modal
from relmor.linalg.realization import Operator, Realization
from relmor.linalg.spectral import spectral_factor, with_floor
from relmor.linalg.triangular import schur_form
from relmor.parallel.threads import blas_threads
from relmor.plant.gain import choose_eps, rough_stand_in
from relmor.plant.refinement import LARGEST_SMALL_ORDER, exact_stand_in
from relmor.plant.stand_in import diagonalised
from relmor.search.iteration import Criterion
from relmor.search.options import Options
from relmor.search.problem import Problem
from relmor.search.runs import Outcome, best_of_search
from relmor.systems.convert import as_system
from relmor.systems.system import System, require_same_channels, transposed


def algorithm_1(
    H: Operator, D: Array, start: Realization, weight: Callable[[System], System]
) -> Iterator[System]:
    """Yield the reduced model after each pass. The paper's A_gi, B_gi, ... are Ai, Bi, ... here."""
    B = H.B  # A is reached only through H, by products and shifted solves
    C = H.C
    rom = System(*mirrored(start), D)
    while True:  # Steps 4 to 6 and 13 to 16: the caller counts the passes, and stops.
        Ar = rom.A
        Br = rom.B
        Cr = rom.C

        # Steps 1 to 3, 7 and 8. CORRECTED: the printed weight is unstable; see `inverse_weight`.
        Wi = weight(rom)
        Ai = Wi.A
        Bi = Wi.B
        Ci = Wi.C
        Di = Wi.D

        # Step 9, equation (8): A P12 + P12 Ar' + B Br' = 0
        P12 = solve_sylvester(H, Ar.T, B @ Br.T)

        # Step 10: Ai' Q33 + Q33 Ai + Ci' Ci = 0
        Q33 = observability_gramian(Ai, Ci)
        # A' Q13 + Q13 Ai + C' (Bi' Q33 + Di' Ci) = 0
        Q13 = solve_sylvester(H, Ai, C.T @ (Bi.T @ Q33 + Di.T @ Ci), transpose=True)
        # Ar' Q23 + Q23 Ai - Cr' (Bi' Q33 + Di' Ci) = 0
        Q23 = la.solve_sylvester(Ar.T, Ai, Cr.T @ (Bi.T @ Q33 + Di.T @ Ci))
        # A' Q12 + Q12 Ar + C' Bi' Q23' - Q13 Bi Cr - C' Di' Di Cr = 0
        known = C.T @ Bi.T @ Q23.T - Q13 @ Bi @ Cr - C.T @ Di.T @ Di @ Cr
        Q12 = solve_sylvester(H, Ar, known, transpose=True)

        # Step 11: Vr spans P12, Wr spans Q12, and Wr' Vr = I.
        Vr = np.linalg.qr(P12).Q
        Wr = np.linalg.qr(Q12).Q
        Wr = np.linalg.solve(Wr.T @ Vr, Wr.T).T

        # Step 12. ADDED: unstable poles are mirrored, as the Gramians above need a stable Ar.
        rom = System(*mirrored(Realization(Wr.T @ H.apply(Vr), Wr.T @ B, C @ Vr)), D)
        yield rom


def inverse_weight(model: Any, eps: float | None = None) -> System:
    """Return the stable W with ``W* W = (G G*)^-1``, for a square or wide model G.

    Of the reduced model, this is IRHMORA's weight; of the plant, IFWHMORA's. Equations (28) to (31)
    give a W of the same size, but with every pole in the right half plane. The correction is the
    inverse of the minimum-phase *left* spectral factor. For a square G it is::

        W = (A - L C, -L, D^-1 C, D^-1),    L = (B + Y C' D^-T) D^-1,
        Z Y + Y Z' - Y C' (D D')^-1 C Y = 0,    Z = A - B D^-1 C.

    For a minimum-phase G the stabilising Y is zero, and W is ``G^-1``: equation (13).

    Examples
    --------
    >>> inverse_weight(System(-1, 1, -3, 1), eps=1e-3).A  # of (s - 2) / (s + 1)
    array([[-2.]])
    """
    G = as_system(model)
    if G.dt or G.outputs > G.inputs:
        raise RelmorError("the inverse weight needs a continuous-time model, square or wide")
    D, floor = feedthrough(G.pencil.D, choose_eps(G, eps))  # Steps 1 to 3: eps where D has no gain
    W = spectral_factor(with_floor(Block(G.pencil.realization(), D), floor)).inverse()
    if (np.linalg.eigvals(W.system.A).real >= 0).any():
        raise RelmorError("a model with a zero on the imaginary axis has no stable inverse weight")
    return System(*W.system, W.D)


def iterate(
    plant: Any, start: Any, eps: float | None = None, *, weight: Any = None
) -> Iterator[System]:
    """Run the paper's Algorithm 1 from `start`, and yield each new iterate, without end.

    The stopping rule is your own loop. Each iterate has the order of `start` and the plant's own D,
    and its unstable poles have been mirrored. A large sparse plant is reached by sparse solves.

    Parameters
    ----------
    plant
        A stable, continuous-time system of relmor, python-control, scipy.signal or pyMOR.
    start
        The initial guess. Its D is not used.
    eps
        Stands for D in the paper's weight, where D has no gain. By default 1e-5 of the peak gain.
    weight
        The stable W in ``||W (H - Hr)||``: a system, a matrix or a number, or a function that
        returns one for the current iterate. By default it is the `inverse_weight` of that iterate.
        1 gives TSIA, and a fixed system IFWHMORA.

    Raises
    ------
    RelmorError
        If the plant or a weight is unstable or sampled, the sizes do not match, or a step breaks
        down.

    Examples
    --------
    >>> from itertools import islice
    >>> plant = System(-np.diag([1.0, 2, 9]), np.ones((3, 1)), np.ones((1, 3)), 1)
    >>> [rom.A.round(2).item() for rom in islice(iterate(plant, System(-1, 1, 1)), 3)]
    [-1.6, -1.8, -1.84]
    """
    plant = as_system(plant)
    start = as_system(start)
    H = checked_plant(plant, start)
    if weight is None:
        eps = choose_eps(plant, eps)
        if plant.outputs > plant.inputs:  # the paper divides from the left, which a tall Hr cannot
            return map(transposed, iterate(transposed(plant), transposed(start), eps))
        weight = partial(inverse_weight, eps=eps)
    elif eps is not None:
        warn("eps has no effect beside a weight of your own; see inverse_weight", UserWarning)
    guess = equilibrate(start.pencil.realization())
    return _guarded(algorithm_1(H, plant.pencil.D, guess, partial(_checked_weight, weight)))


def solve(problem: Problem, order: int, options: Options) -> Outcome:
    """Run IRHMORA from each start, and keep the model with the least relative error."""
    return best_of_search(Multiplicative(problem), order, options)


class Multiplicative(Criterion):
    """``||Hr^-1 (H - Hr)||``, with the inverse spectral factor of Hr as the weight.

    The shortcut for step 10. That weight cancels the poles of Hr, so ``Q12 = -Q13``: Proposition 1,
    which also holds when Hr is not minimum phase. One large Sylvester equation thus replaces two.
    In the weight's eigenvectors it is one solve for each zero of Hr, mirrored, and needs no Q33.
    """

    def weigh(self, samples: Samples, reduced: Array) -> Array:
        return samples.relative(reduced)

    def weight_poles(self, rom: Modal) -> Array:
        return self.problem.zeros(rom.realization(), rom.constant)

    def left_basis(self, rom: Modal) -> Array:
        problem = self.problem
        model = self.problem.model
        if problem.stand_in.kept.order:  # kept poles have columns in Q13, but none in Q12
            W = self._weight(rom)
            Ai, Bi, Ci = W.system
            F = Bi.T @ observability_gramian(Ai, Ci) + W.D.T @ Ci
            return solve_sylvester(model, Ai, model.C.T @ F, transpose=True)[:, : rom.order]
        zeros, directions = self._interpolation(rom)
        return cross_observability(model, zeros, (directions.T @ model.C).T)

    def _interpolation(self, rom: Modal) -> tuple[Modal, Array]:
        """Return a model with the weight's poles, and the direction of ``W* W`` at each."""
        problem = self.problem
        if problem.floor or len(problem.D) != problem.D.shape[1]:
            W = self._weight(rom)
            modal = Modal.of(W.system, W.D).mirrored()
            return modal, _directions(modal)
        if problem.D.size == 1:
            zeros = self.weight_poles(rom) + 0j
            zeros = zeros[zeros.imag >= 0]
            ones = np.ones((1, len(zeros)), complex)
            return Modal(zeros, ones, ones.T).mirrored(), ones
        # W* W equals (Hr^-1)* Hr^-1, so the plain inverse serves, with no Riccati equation. An
        # unstable zero's mirror image is a pole of (Hr^-1)*, whose residue gives the direction.
        plain = Block(rom.realization(), problem.D + rom.constant).inverse()
        inverse = Modal.of(plain.system, plain.D)
        directions = np.where(inverse.poles.real < 0, _directions(inverse), inverse.right.T)
        return inverse.mirrored(), directions

    def _weight(self, rom: Modal) -> Block:
        G = self.problem.divisor(rom.realization(), rom.constant)
        try:
            return spectral_factor(G).inverse()
        except np.linalg.LinAlgError:
            # A poor iterate. Its plain inverse, once mirrored, is near enough to move on.
            root = np.linalg.cholesky(G.D @ G.D.T)
            square = G.system._replace(B=G.system.B @ np.linalg.pinv(G.D) @ root)
            return Block(square, root).inverse()


def _directions(weight: Modal) -> Array:
    """On an eigenvector x of the weight, ``(Bi' Q33 + Di' Ci) x = W(-z)' Ci x``."""
    mirror = weight.response(-weight.poles.conj())
    return np.einsum("kij,ik->jk", mirror, weight.left.conj())


def mirrored(rom: Realization) -> Realization:
    """Return the model with its unstable poles reflected in the axis, and the same residues."""
    if np.linalg.eigvals(rom.A).real.max() <= 0:
        return rom
    if modes := diagonalised(rom):
        return modes.mirrored().realization()
    T, B, C = schur_form(rom)  # a multiple pole, whose real part is on the diagonal
    return Realization(T - 2 * np.diag(T.diagonal().clip(min=0)), B, C)


def _guarded(iterates: Iterator[System]) -> Iterator[System]:
    """Take each step on one core, so that it is repeatable, and say which one broke down."""
    for step in count(1):
        try:
            with blas_threads(0, "direct"):
                rom = next(iterates)
        except np.linalg.LinAlgError as error:
            raise RelmorError(f"step {step} broke down ({error}); try another start") from error
        yield rom


def checked_plant(plant: System, start: System) -> Operator:
    """Return the plant, ready for shifted solves: as its sparse matrices, or in Schur form."""
    if plant.dt or start.dt:
        raise RelmorError("Algorithm 1 is for continuous time; reduce takes sampled models too")
    require_same_channels(plant, start, "start")
    if not 0 < start.order <= plant.order:
        raise RelmorError(f"the start must have 1 to {plant.order} states, not {start.order}")
    is_large = plant.is_sparse and plant.order > LARGEST_SMALL_ORDER
    with blas_threads(plant.order, "auto"):
        stand_in = rough_stand_in(plant) if is_large else exact_stand_in(plant)
    if stand_in.kept.order:
        raise RelmorError("Algorithm 1 needs a stable plant; reduce takes unstable ones too")
    return plant.pencil if is_large else stand_in.model


def _checked_weight(weight: Any, rom: System) -> System:
    """Return the weight for this iterate as a dense system."""
    # python-control's systems are callable too.
    W: Any = weight(rom) if callable(weight) and not hasattr(weight, "dt") else weight
    if isinstance(W, int | float | np.number | np.ndarray):
        gain = Block.static(np.atleast_2d(W) if np.ndim(W) else W * np.eye(rom.outputs))
        W = (*gain.system, gain.D)
    W = as_system(W)
    if W.inputs != rom.outputs:
        raise RelmorError(f"the weight has {W.inputs} inputs, but the plant {rom.outputs} outputs")
    A, B, C = equilibrate(W.pencil.realization())
    if W.order and (W.dt or np.linalg.eigvals(A).real.max() >= 0):
        raise RelmorError("the weight must be stable, and in continuous time")
    if not (W.pencil.D.any() or (B.any() and C.any())):
        raise RelmorError("the weight is zero")
    return System(A, B, C, W.pencil.D)
