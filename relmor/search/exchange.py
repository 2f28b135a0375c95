"""Leaving a poor minimum: give up a few poles, and put new ones where the error is."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from relmor.frequency.samples import Samples, product
from relmor.linalg.arrays import Array, real_rows, squared_norms
from relmor.linalg.modal import Modal
from relmor.search.starts import random_poles

_STATES_MOVED, _FEWER_MOVED = (1, 2, 2, 3, 4), (1, 2, 2, 2)
_GENTLE = 0.05  # a descent cannot move zeros across the axis, so a new mode must not bring any
_OUTSIDE_BAND = 1e-3


def exchanged(
    grid: Samples, weigh: Callable[[Samples, Array], Array], rom: Modal, rng: np.random.Generator
) -> Modal:
    """Return `rom` with a few poles moved, as a start for an iteration.

    `weigh` gives the error at the nodes, from Hr there. The poles to go are drawn evenly.
    Preferring the least useful ones does no better, because a poor minimum often spends two useful
    poles where one would do.
    """
    rest, reduced = _without(rom, _STATES_MOVED, rng), rom.response(grid.s)
    density = np.sqrt(grid.shares * squared_norms(weigh(grid, reduced)))
    return rest.plus(_new_modes(grid, grid.stable - reduced, density, rom.order - rest.order, rng))


def gently_exchanged(grid: Samples, rom: Modal, rng: np.random.Generator) -> Modal:
    """Return `rom` with a pole or two moved but much the same response, to start a descent."""
    rest, reduced = _without(rom, _FEWER_MOVED, rng), rom.response(grid.s)
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        rest = refitted(grid, rest, reduced) if rest.order else rest
    squares = squared_norms(grid.residual(reduced).R)
    density = np.sqrt(grid.shares * squares) if grid.objective.norm == "h2" else squares**2
    lack, count = _GENTLE * (grid.stable - reduced), rom.order - rest.order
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
    left, right = U[:, :, 0].T * gains[:, 0] * -poles.real, Vh[:, 0].T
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
