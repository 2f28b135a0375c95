"""The paper's formulas exactly as printed, each beside its corrected form.

Nothing in the library uses these. They are the evidence for docs/theory.md.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from relmor.analysis.norms import relative_error
from relmor.errors import RelmorError
from relmor.frequency.quadrature import Panels
from relmor.frequency.relative import regularised
from relmor.linalg.arrays import Array, adjoint
from relmor.linalg.block import Block
from relmor.linalg.modal import Modal
from relmor.linalg.realization import Realization
from relmor.linalg.spectral import spectral_factor
from relmor.paper.bst import riccati_factor
from relmor.paper.irhmora import algorithm_1, checked_plant, iterate, mirrored
from relmor.paper.optimality import Conditions, MultiplicativeError, relative_gap
from relmor.plant.gain import choose_eps, rough_stand_in
from relmor.systems.system import System

Weight = Callable[[Realization, Array], tuple[Realization, Array]]

_STEP = 1e-3
_FIXED_POINT_STEPS = 500


class TheoremResiduals(NamedTuple):
    """Relative errors: of the proposition, and of each condition against finite differences."""

    proposition: float
    first: float
    second: float
    third_printed: float
    third_corrected: float


class DeviationResiduals(NamedTuple):
    """Relative gaps between each deviation and its condition, at a fixed point of IRHMORA."""

    d1: float
    d2: float
    d3_printed: float
    """With B' for the one B whose product has no meaning."""
    d3_corrected: float


class WeightCheck(NamedTuple):
    """One realisation of the weight W."""

    poles: Array
    magnitude_error: float
    """The largest relative gap between ``W* W`` and ``(G G*)^-1`` on the axis."""


class Histories(NamedTuple):
    """The relative error of the start and after each step; shorter if a step broke down."""

    printed: Array
    corrected: Array


class CouplingTerm(NamedTuple):
    """The disputed term of IFWHMORA's Q12 equation, and the residual of the true Q12 in it."""

    equation_shape: tuple[int, ...]
    printed_shape: tuple[int, ...]
    resized_residual: float
    """With C for Cr, but the printed minus sign."""
    corrected_residual: float


def random_pair(
    seed: int, order: int = 10, reduced: int = 4, size: int = 3
) -> tuple[System, System]:
    """Return two unrelated stable, minimum-phase systems that share a non-symmetric D."""
    rng = np.random.default_rng(seed)
    left, right = (la.qr(rng.standard_normal((size, size)))[0] for _ in range(2))
    D = left * np.geomspace(2, 0.5, size) @ right

    def draw(n: int) -> System:
        # Both A and A - B D^-1 C have a negative definite symmetric part.
        spin, B, tilt = (rng.standard_normal(shape) for shape in ((n, n), (n, size), (size, n)))
        tilt *= 0.9 / (la.norm(tilt, 2) * la.norm(B, 2))
        return System(spin - spin.T - np.diag(np.geomspace(1, 20, n)), B, D @ (B.T + tilt), D)

    return draw(order), draw(reduced)


def finite_differences(plant: System, rom: System) -> Conditions:
    """Return half the gradient of the squared norm in Ar, Br and Cr, by a fourth-order stencil."""
    matrices = rom.pencil.realization()

    def moved(which: int, entry: tuple[int, ...], step: float) -> float:
        changed = [matrix.copy() for matrix in matrices]
        changed[which][entry] += step
        return MultiplicativeError(plant, (*changed, rom.pencil.D)).squared_norm

    slopes = [np.empty_like(matrix) for matrix in matrices]
    for which, slope in enumerate(slopes):
        for entry in np.ndindex(slope.shape):
            values = [moved(which, entry, k * _STEP) for k in (-2, -1, 1, 2)]
            slope[entry] = np.dot([1, -8, 8, -1], values) / (24 * _STEP)
    return Conditions(*slopes)


def printed_conditions(error: MultiplicativeError) -> Conditions:
    """Return the left-hand sides of Theorem 1, term by term."""
    _, B, C = error.plant
    _, Br, Cr = error.rom
    D = error.D
    Di = error.Di
    P11, P12, P13, P22, P23, P33 = (error.P[k] for k in (11, 12, 13, 22, 23, 33))
    Q12, Q13, Q22, Q23, Q33 = (error.Q[k] for k in (12, 13, 22, 23, 33))
    X = Q13.T @ P13 + Q23 @ P23.T + Q23 @ P23 + Q33 @ P33
    Y = -Q13.T @ P11 @ C.T + Q13.T @ P12 @ Cr.T - Q23 @ P12.T @ C.T
    Y += Q23 @ P22 @ Cr.T - Q13.T @ P13 @ Cr.T - Q33 @ P13.T @ C.T
    Y += -Q23 @ P23 @ Cr.T + Q33 @ P23.T @ Cr.T - Q33 @ P33 @ Cr.T
    Z = Di @ C @ P13 - Di @ Cr @ P23 - Di @ Cr @ P23.T + Di @ Cr @ P33
    Z += Br.T @ (Q13.T @ P13 + Q13.T @ P12 + Q23 @ P23 + Q23 @ P22 + Q33 @ P33 + Q33 @ P23.T)
    return Conditions(
        Q12.T @ P12 + Q22 @ P22 + X,
        Q12.T @ B + Q22 @ Br + Y @ Di.T,
        la.solve(D.T @ D, -C @ P12 + Cr @ P22) + Di.T @ Z,
    )


def printed_deviations(error: MultiplicativeError) -> Conditions:
    """Return d1, d2 and d3, reading ``B' Q13 P22`` for ``B Q13 P22``, which cannot be formed."""
    _, B, C = error.plant
    Di = error.Di
    P11, P12, P13, P22, P33 = (error.P[k] for k in (11, 12, 13, 22, 33))
    Q13, Q22, Q33 = (error.Q[k] for k in (13, 22, 33))
    V = P12 @ la.inv(P22)
    W = Q13 @ la.inv(Q22)
    d2 = -Q13.T @ P11 + Q13.T @ P12 @ V.T - Q13.T @ P13 @ V.T - Q33 @ P13.T - Q33 @ P33 @ V.T
    d3 = Di @ C @ P13 + Di @ C @ V @ P33 + B.T @ W @ Q13.T @ P13
    d3 += B.T @ W @ Q13.T @ P12 + B.T @ Q13 @ P22 + B.T @ Q13 @ P33
    d3 += -B.T @ Q13 @ P22 + B.T @ Q13 @ P33
    return Conditions(Q13.T @ P13 + Q33 @ P33, d2 @ C.T @ Di.T, Di.T @ d3)


def printed_weight(system: Realization, D: Array) -> tuple[Realization, Array]:
    """Return the realisation of ``G^-*`` in section 3 and in steps 7 and 8 of Algorithm 1.

    The Riccati solution is the stabilising one, by BST's route: general solvers fail for a small D.
    """
    A, B, C = system
    Di = la.inv(D)
    root = riccati_factor(Block(system, D))
    Bx = la.solve_continuous_lyapunov(A, -B @ B.T) @ C.T + B @ D.T
    Ag = -A.T
    Bg = -(Di @ (C - Bx.T @ root @ root.T)).T
    Cg = Bx.T
    return Realization(Ag - Bg @ Di @ Cg, -Bg @ Di, Di @ Cg), Di


def corrected_weight(system: Realization, D: Array) -> tuple[Realization, Array]:
    """Return the inverse of the minimum-phase left spectral factor."""
    weight = spectral_factor(Block(system, D)).inverse()
    return weight.system, weight.D


def theorem_residuals(seed: int = 0, trials: int = 3) -> TheoremResiduals:
    """Return the worst residuals over `trials` random MIMO pairs, seeded from `seed` on."""
    rows = []
    for plant, rom in map(random_pair, range(seed, seed + trials)):
        error = MultiplicativeError(plant, rom)
        slopes = finite_differences(plant, rom)
        printed = map(relative_gap, printed_conditions(error), slopes)
        corrected = relative_gap(error.conditions().third, slopes.third)
        rows.append([error.proposition_residual(), *printed, corrected])
    return TheoremResiduals(*np.max(rows, axis=0).tolist())


def fixed_point(plant: System, start: System) -> System:
    """Run IRHMORA on a small plant with an invertible D, until only round-off moves the poles.

    The iteration need not converge. Where it does not, it goes on with the fastest mode dropped.
    """
    while start.order:
        for previous, rom in pairwise(islice(iterate(plant, start), _FIXED_POINT_STEPS)):
            old = la.eigvals(previous.A)
            new = la.eigvals(rom.A)
            if (abs(new[:, None] - old).min(axis=1) < 1e-12 * abs(new)).all():
                # The printed d3 depends on the coordinates, which each step turns.
                return System(*Modal.of(rom.pencil.realization()).realization(), rom.D)
        modes = Modal.of(rom.pencil.realization())
        start = System(*modes.only(np.argsort(abs(modes.poles))[:-1]).realization())
    raise RelmorError("IRHMORA reached no fixed point at any order")


def deviation_residuals(seed: int = 0) -> DeviationResiduals:
    """Compare the deviations with the conditions, at a fixed point for a random MIMO plant."""
    plant, start = random_pair(seed)
    error = MultiplicativeError(plant, fixed_point(plant, start))
    conditions = error.conditions()
    d1, d2, d3 = map(relative_gap, printed_deviations(error), conditions)
    return DeviationResiduals(d1, d2, d3, relative_gap(error.deviations().third, conditions.third))


def check_weight(weight: Weight, model: System) -> WeightCheck:
    """Apply `printed_weight` or `corrected_weight` to a small model with an invertible D."""
    G = Block(model.pencil.realization(), model.pencil.D)
    W = Block(*weight(G.system, G.D))
    s = 1j * Panels.around(G.poles, W.poles).rule(2).omega
    product = W.response(s) @ G.response(s)
    gap = adjoint(product) @ product - np.eye(len(G.D))
    return WeightCheck(W.poles, float(np.linalg.norm(gap, 2, axis=(1, 2)).max()))


def iterates(
    plant: System, start: System, eps: float | None = None, weight: Weight = printed_weight
) -> Iterator[System]:
    """Yield the iterates of Algorithm 1 with a weight that `relmor.iterate` refuses as unstable.

    They end if a step breaks down.
    """
    if plant.inputs != plant.outputs or rough_stand_in(plant).kept.order:
        raise RelmorError("Algorithm 1 as printed needs a stable, square plant")
    H = checked_plant(plant, start)
    D = regularised(plant.pencil.D, choose_eps(plant, eps))

    def weight_of(rom: System) -> System:
        W, Di = weight(rom.pencil.realization(), D)
        return System(*W, Di)

    with suppress(la.LinAlgError, RelmorError):
        yield from algorithm_1(H, plant.pencil.D, start.pencil.realization(), weight_of)


def weight_histories(
    plant: System, start: System, eps: float | None = None, steps: int = 30
) -> Histories:
    """Run Algorithm 1 from `start` with each weight. The runs differ in nothing else."""
    first = System(*mirrored(start.pencil.realization()), plant.pencil.D)

    def history(weight: Weight) -> Array:
        roms = [first, *islice(iterates(plant, first, eps, weight), steps)]
        return np.array([relative_error(plant, rom, eps).value for rom in roms])

    return Histories(history(printed_weight), history(corrected_weight))


def coupling_term(seed: int = 0) -> CouplingTerm:
    """Put the Gramian of ``W (H - Hr)`` into the Q12 equation, for random H, Hr and W."""
    plant, rom = random_pair(seed)
    weight = random_pair(seed + 1, reduced=5)[1]
    difference = Block.of(plant).system.plus(Block.of(rom).system.negated())
    A, _, C = (Block.of(weight) @ Block(difference, 0 * plant.D)).system
    gramian = la.solve_continuous_lyapunov(A.T, -C.T @ C)
    edges = np.cumsum([weight.order, plant.order])
    _, (Q13, _, Q12), (Q23, _, _) = (np.hsplit(rows, edges) for rows in np.vsplit(gramian, edges))
    Bi = weight.B
    Di = weight.D
    rest = plant.A.T @ Q12 + Q12 @ rom.A - Q13 @ Bi @ rom.C - plant.C.T @ Di.T @ Di @ rom.C
    printed = -rom.C.T @ Bi.T @ Q23.T
    term = plant.C.T @ Bi.T @ Q23.T
    return CouplingTerm(
        rest.shape, printed.shape, relative_gap(term, rest), relative_gap(-term, rest)
    )
