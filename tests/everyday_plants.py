"""Seeded plants of the kinds that engineers bring, and how a reduced model compares on them."""

from functools import lru_cache
from typing import NamedTuple

import control
import numpy as np
import scipy.linalg as la

s = control.tf("s")


def process(rng):
    """Lags over two decades, often with a delay, and sometimes with an inverse response."""
    constants = 10 ** rng.uniform(0, 2, rng.integers(5, 9))
    parts = [control.ss(1 / (constant * s + 1)) for constant in constants]
    if rng.random() < 0.6:
        parts.append(control.ss(control.tf(*control.pade(10 ** rng.uniform(0, 1.3), 5))))
    if rng.random() < 0.3:
        parts.append(control.ss((1 - rng.uniform(2, 20) * s) / (rng.uniform(2, 20) * s + 1)))
    return control.series(*parts), int(rng.integers(3, 5))


def diffusion(rng):
    """A rod that is heated at one end."""
    cells = int(rng.integers(20, 50))
    A = cells**2 * (np.eye(cells, k=1) - 2 * np.eye(cells) + np.eye(cells, k=-1))
    C = np.eye(1, cells, rng.integers(cells // 4, cells))
    return control.ss(A, cells**2 * np.eye(cells, 1), C, 0), int(rng.integers(3, 8))


def structure(rng, inputs=1, outputs=1):
    """From forces to positions, with modes that spread like a beam's."""
    modes, damping = int(rng.integers(8, 14)), 10 ** rng.uniform(-2.2, -1.3)
    omega = (np.arange(1, modes + 1) + rng.uniform(-0.2, 0.2, modes)) ** 2
    B, C = np.zeros((2 * modes, inputs)), np.zeros((outputs, 2 * modes))
    B[1::2] = rng.uniform(0.4, 1, (modes, inputs)) * rng.choice([-1, 1], (modes, inputs))
    C[:, ::2] = rng.uniform(0.4, 1, (outputs, modes)) * rng.choice([-1, 1], (outputs, modes))
    if inputs == outputs and rng.random() < 0.5:  # each sensor beside its actuator
        C[:, ::2] = B[1::2].T
    A = la.block_diag(*([[0, w], [-w, -2 * damping * w]] for w in omega))
    return control.ss(A, B, C / np.repeat(omega, 2), 0), 2 * int(rng.integers(2, 6))


def mimo(rng):
    """A structure with several channels, or a process with its own lags in each."""
    outputs, inputs = rng.permutation([2, rng.integers(2, 4)])
    if rng.random() < 0.4:
        return structure(rng, inputs, outputs)[0], 2 * int(rng.integers(3, 6))
    entries = [
        control.ss(rng.normal() / np.prod([t * s + 1 for t in 10 ** rng.uniform(0, 1.7, 3)]))
        for _ in range(outputs * inputs)
    ]
    spread, summed = np.tile(np.eye(inputs), (outputs, 1)), np.repeat(np.eye(outputs), inputs, 1)
    A, B, C, _ = control.ssdata(control.append(*entries))
    return control.ss(A, B @ spread, summed @ C, 0), int(rng.integers(6, 10))


def sampled(rng):
    """A process or a structure behind a hold."""
    plant, order = (process if rng.random() < 0.5 else structure)(rng)
    return control.c2d(plant, 0.03 / abs(plant.poles()).min()), order


KINDS = {kind.__name__: kind for kind in (process, diffusion, structure, mimo, sampled)}


def plant_and_order(kind, seed):
    return KINDS[kind](np.random.default_rng([seed, len(kind), ord(kind[1])]))


def residualised(plant, order):
    """`control.balred` with the DC gain matched; for a sampled plant, by the bilinear map."""
    if not plant.dt:
        return control.balred(plant, order, "matchdc")
    A, B, C, D = control.ssdata(plant)
    F, root = np.linalg.inv(A + np.eye(len(A))), np.sqrt(4 / plant.dt)
    image = control.ss(
        (np.eye(len(A)) - 2 * F) * 2 / plant.dt, root * F @ B, root * C @ F, D - C @ F @ B
    )
    return control.c2d(control.balred(image, order, "matchdc"), plant.dt, "tustin")


def rates(plant):
    return np.log(plant.poles() + 0j) / plant.dt if plant.dt else plant.poles()


def times(plant):
    end = min(8 / abs(rates(plant).real).min(), 60 / abs(rates(plant)).min())
    return np.arange(0, end, plant.dt) if plant.dt else np.linspace(0, end, 1500)


def frequencies(plant):
    top = np.pi / plant.dt if plant.dt else 30 * abs(rates(plant)).max()
    omega = np.r_[np.geomspace(abs(rates(plant)).min() / 100, top, 1500), abs(rates(plant).imag)]
    return np.unique(omega[(omega > 0) & (omega < top)])


def response(model, omega):
    points = np.exp(1j * omega * model.dt) if model.dt else 1j * omega
    pencil = points[:, None, None] * np.eye(model.nstates) - model.A
    return model.C @ np.linalg.solve(pencil, model.B) + model.D


def gains(values):
    return np.linalg.norm(values, 2, axis=(1, 2))


class Score(NamedTuple):
    steady: float
    """The error of the DC gain, as a share of it."""
    step: float
    """The worst error of the step responses, as a share of their largest value."""
    depth: float
    """How many dB below the peak gain the model stays within 20%; at most 120."""


@lru_cache(maxsize=2)
def responses(plant, model):
    steps = control.step_response(model, times(plant)).outputs
    return steps, response(model, frequencies(plant))


def score(plant, rom):
    (true, H), (ours, Hr) = (responses(plant, each) for each in (plant, rom))
    missed = gains(H)[gains(H - Hr) > 0.2 * gains(H)].max(initial=1e-6 * gains(H).max())
    return Score(
        np.abs(rom.dcgain() - plant.dcgain()).max() / np.abs(plant.dcgain()).max(),
        abs(ours - true).max() / abs(true).max(),
        20 * np.log10(gains(H).max() / missed),
    )
