"""Initial models: first from the plant and the seed, then by exchanging poles of the best one."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from relmor.errors import RelmorError
from relmor.frequency.relative import regularised
from relmor.frequency.samples import Samples, product
from relmor.linalg.arrays import Array, real_rows, squared_norms
from relmor.linalg.block import Block
from relmor.linalg.decomposition import equilibrate
from relmor.linalg.modal import Modal
from relmor.plant.refinement import exact_stand_in
from relmor.plant.stand_in import diagonalised
from relmor.search.problem import Problem
from relmor.systems.system import System

_STATES_MOVED = (1, 2, 2, 3, 4)
_FEWER_MOVED = (1, 2, 2, 2)
_GENTLE = 0.05  # a descent cannot move zeros across the axis, so a new mode must not bring any
_OUTSIDE_BAND = 1e-3


def starts(
    problem: Problem, order: int, seed: int, initial: System | None = None
) -> Iterator[tuple[str, Modal]]:
    """Yield `initial`, the dominant poles, the dominant zeros, then random models without end."""
    rng = np.random.default_rng(seed)
    if initial is not None:
        yield "initial", _supplied(problem, initial, order, rng)
    # A random start in place of the dominant zeros ends higher more often than lower.
    for origin, build in (("dominant poles", dominant_poles), ("dominant zeros", dominant_zeros)):
        try:
            with np.errstate(all="ignore"):
                start = build(problem, order)
        except np.linalg.LinAlgError:  # a defective plant has no modes to choose from
            continue
        yield origin, start
    grid = problem.samples(1)
    while True:
        yield "random", random_model(grid, abs(problem.stand_in.poles), order, rng)


def dominant_poles(problem: Problem, order: int) -> Modal:
    """Return the plant's modes that stand out most from the response around them."""
    model = problem.stand_in.model
    modes = model if isinstance(model, Modal) else Modal.of(problem.stand_in.stable)
    return _dominant(modes, _invertible_D(problem), order)


def dominant_zeros(problem: Problem, order: int) -> Modal:
    """Return the model whose inverse consists of the dominant modes of the plant's inverse."""
    inverse = Block(problem.stand_in.stable, _invertible_D(problem)).inverse(np.linalg.pinv)
    modes = problem.once(("zeros", problem.eps), lambda: Modal.of(inverse.system))
    reduced = Block(_dominant(modes, inverse.D, order).realization(), inverse.D)
    return Modal.of(reduced.inverse(np.linalg.pinv).system).mirrored()


def random_model(grid: Samples, band: Array, order: int, rng: np.random.Generator) -> Modal:
    """Return a stable model with poles all over `band`, each peaking at about the plant's gain."""
    low, high = np.log([band.min() / 2, 2 * band.max()])
    poles = random_poles(np.exp(rng.uniform(low, high, order)), rng)
    _, outputs, inputs = grid.stable.shape
    real, imaginary = rng.standard_normal((2, outputs + inputs, len(poles)))
    factors = real + 1j * imaginary * (poles.imag != 0)
    gain = np.interp(abs(poles), grid.rule.omega, abs(grid.stable).max(axis=(1, 2)))
    return Modal(poles, factors[:outputs] * gain * -poles.real, factors[outputs:].T).equilibrated()


def random_poles(frequencies: Array, rng: np.random.Generator) -> Array:
    """Return pairs and real poles near `frequencies`, with as many states as those have entries."""
    pairs = rng.binomial(len(frequencies) // 2, 0.7)
    sizes = frequencies[pairs:] * rng.uniform(0.99, 1.01, len(frequencies) - pairs)
    damping = np.where(np.arange(len(sizes)) < pairs, 10 ** rng.uniform(-2, -0.1, len(sizes)), 1)
    return sizes * (-damping + 1j * np.sqrt(1 - damping**2))


def _select(modes: Modal, ranking: Array, order: int) -> Modal:
    """Take modes in the order of `ranking` up to `order` states, halving a pair if need be."""
    states = np.cumsum(1 + modes.pairs[ranking])
    chosen = modes.only(ranking[states <= order])
    if chosen.order == order:
        return chosen
    pair = modes.only(ranking[states > order][:1])
    return chosen.plus(Modal(-abs(pair.poles) + 0j, abs(pair.left) + 0j, abs(pair.right) + 0j))


def _dominant(modes: Modal, D: Array, order: int) -> Modal:
    """Rank by the H2 norm that a mode would have if divided by the response at its mirror image."""
    around = modes.response(abs(modes.poles.real) + 1j * modes.poles.imag + abs(modes.poles) / 10)
    left = np.einsum("kij,jk->ki", np.linalg.pinv(around + D), modes.left)
    size = np.linalg.norm(left, axis=1) * np.linalg.norm(modes.right, axis=1)
    return _select(modes, np.argsort(-size / np.sqrt(abs(modes.poles.real))), order)


def _invertible_D(problem: Problem) -> Array:
    return regularised(problem.stand_in.D, problem.eps)


def _supplied(problem: Problem, initial: System, order: int, rng: np.random.Generator) -> Modal:
    """Return the user's model in pole-residue form, less the poles that the plant keeps."""
    model = equilibrate(initial.pencil.realization())
    constant = 0 * problem.D
    if problem.objective.has_free_D or problem.stand_in.kept.order:
        given = exact_stand_in(initial)
        model = given.stable
        constant = (given.D - problem.stand_in.D) * problem.objective.has_free_D
    if model.order < order:
        raise RelmorError(f"the initial model needs {order} stable poles, and has {model.order}")
    nudge = 1e-7 * np.linalg.norm(model.A) * rng.standard_normal(model.A.shape)
    modes = diagonalised(model) or Modal.of(model._replace(A=model.A + nudge))
    modes = replace(modes, constant=constant)
    if modes.order == order:
        return modes
    return _dominant(modes.mirrored(), _invertible_D(problem), order)


def exchanged(
    grid: Samples, weigh: Callable[[Samples, Array], Array], rom: Modal, rng: np.random.Generator
) -> Modal:
    """Return `rom` with a few poles moved, as a start for an iteration.

    `weigh` gives the error at the nodes, from Hr there. The poles to go are drawn evenly.
    Preferring the least useful ones does no better, because a poor minimum often spends two useful
    poles where one would do.
    """
    rest = _without(rom, _STATES_MOVED, rng)
    reduced = rom.response(grid.s)
    density = np.sqrt(grid.shares * squared_norms(weigh(grid, reduced)))
    return rest.plus(_new_modes(grid, grid.stable - reduced, density, rom.order - rest.order, rng))


def gently_exchanged(grid: Samples, rom: Modal, rng: np.random.Generator) -> Modal:
    """Return `rom` with a pole or two moved but much the same response, to start a descent."""
    rest = _without(rom, _FEWER_MOVED, rng)
    reduced = rom.response(grid.s)
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        rest = refitted(grid, rest, reduced) if rest.order else rest
    squares = squared_norms(grid.residual(reduced).R)
    density = np.sqrt(grid.shares * squares) if grid.objective.norm == "h2" else squares**2
    lack = _GENTLE * (grid.stable - reduced)
    count = rom.order - rest.order
    return rest.plus(_new_modes(grid, lack, density * (grid.shares > 0), count, rng))


def _without(rom: Modal, counts: tuple[int, ...], rng: np.random.Generator) -> Modal:
    shuffled = rng.permutation(len(rom.poles))
    room = rom.order - rng.choice(counts)
    return rom.only(shuffled[np.cumsum(1 + rom.pairs[shuffled]) <= room])


def _new_modes(
    grid: Samples, lack: Array, density: Array, states: int, rng: np.random.Generator
) -> Modal:
    """Return modes that each peak at the size, and in the directions, of what the model lacks."""
    poles = random_poles(rng.choice(grid.rule.omega, states, p=density / density.sum()), rng)
    nodes = abs(grid.rule.omega - abs(poles)[:, None]).argmin(axis=1)
    U, gains, Vh = np.linalg.svd(lack[nodes], full_matrices=False)
    left = U[:, :, 0].T * gains[:, 0] * -poles.real
    right = Vh[:, 0].T
    left, right = (np.where(poles.imag, X, X.real + X.imag) for X in (left, right))
    return Modal(poles, left, right.T).equilibrated()


def refitted(grid: Samples, rom: Modal, target: Array) -> Modal:
    """Return `rom` with the B that brings it nearest to `target`, in relative least squares."""
    inside = grid.objective.covers(grid.rule.omega)[:, None, None]
    weight = np.where(inside, 1, _OUTSIDE_BAND) * grid.residual(target).inverse
    CF = rom.resolvent(grid.s[:, None, None], rom.C.T, transpose=True).swapaxes(1, 2)
    basis = product(weight, CF)
    if has_constant := grid.objective.has_free_D:
        basis = np.concatenate([basis, weight], axis=2)
    basis, wanted = (real_rows(X).reshape(-1, X.shape[2]) for X in (basis, product(weight, target)))
    scale = np.linalg.norm(basis, axis=0)
    if not (np.isfinite(scale).all() and scale.all()):
        return rom
    B = np.linalg.lstsq(basis / scale, wanted)[0] / scale[:, None]
    constant = B[rom.order :] if has_constant else 0.0
    return replace(rom, right=rom.to_complex(B[: rom.order].T).T, constant=constant).equilibrated()
