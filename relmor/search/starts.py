"""Initial models. They depend on the plant and the seed, never on the method."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from relmor.errors import RelmorError
from relmor.frequency.relative import regularised
from relmor.frequency.samples import Samples
from relmor.linalg.arrays import Array
from relmor.linalg.decomposition import equilibrate
from relmor.linalg.modal import Modal
from relmor.plant.refinement import exact_stand_in
from relmor.plant.stand_in import diagonalised
from relmor.search.problem import Problem
from relmor.systems.blocks import Block
from relmor.systems.system import System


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
    model, constant = equilibrate(initial.pencil.realization()), 0 * problem.D
    if problem.objective.has_free_D or problem.stand_in.kept.order:
        given = exact_stand_in(initial)
        model, constant = (
            given.stable,
            (given.D - problem.stand_in.D) * problem.objective.has_free_D,
        )
    if model.order < order:
        raise RelmorError(f"the initial model needs {order} stable poles, and has {model.order}")
    nudge = 1e-7 * np.linalg.norm(model.A) * rng.standard_normal(model.A.shape)
    modes = diagonalised(model) or Modal.of(model._replace(A=model.A + nudge))
    modes = replace(modes, constant=constant)
    if modes.order == order:
        return modes
    return _dominant(modes.mirrored(), _invertible_D(problem), order)
