"""Initial models. They depend on the plant and the seed, never on the method."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from relmor.analysis.samples import Samples
from relmor.linalg.arrays import Array
from relmor.linalg.modal import Modal
from relmor.linalg.realization import Realization
from relmor.methods.problem import Problem


def starts(problem: Problem, order: int, seed: int) -> Iterator[tuple[str, Modal]]:
    """Yield the dominant poles, the dominant zeros, and then random models without end."""
    grid = problem.samples(1)
    for origin, build in (("dominant poles", dominant_poles), ("dominant zeros", dominant_zeros)):
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):  # a defective plant
            yield origin, build(problem, order)
    generator = np.random.default_rng(seed)
    while True:
        yield "random", random_model(grid, abs(problem.reference.poles), order, generator)


def dominant_poles(problem: Problem, order: int) -> Modal:
    """Return the plant's modes that stand out most from the response around them."""
    model = problem.reference.model
    modes = model if isinstance(model, Modal) else Modal.of(problem.reference.parts.stable)
    return _dominant(modes, problem.D, order)


def dominant_zeros(problem: Problem, order: int) -> Modal:
    """Return the model whose inverse consists of the dominant modes of the plant's inverse."""
    inverse, Di = _inverse(problem.reference.parts.stable, problem.D)
    modes = problem.once(("zeros", problem.eps), lambda: Modal.of(inverse))
    return Modal.of(_inverse(_dominant(modes, Di, order).realization(), Di)[0]).mirrored()


def random_model(grid: Samples, magnitudes: Array, order: int, rng: np.random.Generator) -> Modal:
    """Return a stable model with random poles in the plant's band, and about the plant's gain."""
    pairs = rng.binomial(order // 2, 0.7)
    size = np.exp(rng.uniform(*np.log([magnitudes.min() / 2, 2 * magnitudes.max()]), order - pairs))
    damping = np.where(np.arange(len(size)) < pairs, 10 ** rng.uniform(-2, -0.1, len(size)), 1)
    return random_modes(grid, size * (-damping + 1j * np.sqrt(1 - damping**2)), rng)


def random_modes(grid: Samples, poles: Array, rng: np.random.Generator) -> Modal:
    """Give each pole a random residue that makes its peak about as high as the plant there."""
    _, outputs, inputs = grid.stable.shape
    real, imaginary = rng.standard_normal((2, outputs + inputs, len(poles)))
    factors = real + 1j * imaginary * (poles.imag != 0)
    gain = np.interp(abs(poles), grid.rule.omega, abs(grid.stable).max(axis=(1, 2)))
    return Modal(poles, factors[:outputs] * gain * -poles.real, factors[outputs:].T).equilibrated()


def select(modes: Modal, ranking: Array, order: int) -> Modal:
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
    return select(modes, np.argsort(-size / np.sqrt(abs(modes.poles.real))), order)


def _inverse(system: Realization, D: Array) -> tuple[Realization, Array]:
    A, B, C = system
    Di = np.linalg.pinv(D)
    return Realization(A - B @ Di @ C, -B @ Di, Di @ C), Di
