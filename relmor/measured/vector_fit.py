"""Starts for a fit to samples: vector fitting places poles, and least squares picks among them."""

from dataclasses import replace

import numpy as np
import scipy.linalg as la

from relmor.frequency.samples import Samples, product
from relmor.linalg.arrays import Array, nonzero, real_triangle, squared_norms
from relmor.linalg.modal import Modal
from relmor.measured.problem import MeasuredProblem

_RIDGE = 1e-11  # on columns of unit length, for poles that coincide
_TERMS_PER_STATE = 3  # that least squares chooses among; its cost grows with their square
_MOST_COLUMNS = 3
_WILD = 3  # times the envelope: a descent mends less than that
_PULL = 0.5  # of the fit's error, so that it costs little
_ANCHORED_STEPS = 3


def vector_fit(problem: MeasuredProblem, poles: Array, order: int, steps: int) -> Modal:
    """Return a stable model of this order, from at least as many poles moved for a few steps."""
    samples = problem.samples
    poles = relocated(samples, poles, steps)
    rom = with_poles(samples, problem.damped(poles), order)
    gains = np.sqrt(squared_norms(rom.response(problem.guarded.s)))
    if (gains < _WILD * problem.envelope_at_nodes).all():
        return rom
    # Spare poles cancel on the samples and not beyond them, which a descent is slow to mend.
    samples = problem.anchored(_PULL * problem.error(rom))
    return with_poles(samples, problem.damped(relocated(samples, poles, _ANCHORED_STEPS)), order)


def relocated(samples: Samples, poles: Array, steps: int, stable: bool = True) -> Array:
    """Move the poles by Gustavsen's relaxed vector fitting, weighted for the relative error.

    Each step fits both ``sigma`` and ``sigma H`` with the present poles, which is linear. The zeros
    of the scalar ``sigma`` are the next poles.
    """
    H = samples.stable
    mean = samples.rule.weights
    if H.shape[2] > _MOST_COLUMNS:  # a few mixtures of the inputs have all the poles
        H = H @ np.random.default_rng(0).standard_normal((H.shape[2], _MOST_COLUMNS))
    for _ in range(steps):
        unit, basis = _basis(samples, poles)
        width = basis.shape[1]
        blocks = []
        for weight, row in zip(_row_weights(samples), H.swapaxes(0, 1), strict=True):
            for entry in row.T:
                both = weight[:, None] * np.hstack([basis, entry[:, None] * basis])
                blocks.append(real_triangle(both)[width:, width:])
        rows = np.vstack(blocks)
        # The mean of sigma's real part is one.
        size = la.norm(rows[:, -1]) or 1.0
        rows = np.vstack([rows, size * (mean @ basis.real)])
        sigma = _solved(rows, np.r_[np.zeros(len(rows) - 1), size][:, None])
        poles = np.linalg.eigvals(unit.realization().A - unit.B @ sigma[:-1].T / sigma[-1]) + 0j
        poles = poles[poles.imag >= 0]
        if stable:
            poles = -abs(poles.real) + 1j * poles.imag
    return poles


def with_poles(samples: Samples, poles: Array, order: int) -> Modal:
    """Return a model of this order whose poles are some of these, with fitted residues."""
    unit, basis = _basis(samples, poles)
    rows = zip(_row_weights(samples)[:, :, None], samples.stable.swapaxes(0, 1), strict=True)
    X = np.array([_solved(weight * basis, weight * row)[:-1] for weight, row in rows])
    residues = np.array([unit.to_complex(each.T).conj() for each in X]).transpose(2, 0, 1)
    # A residue of rank k takes k states a pole. Its directions are judged in the error's units.
    scale = _row_weights(samples).mean(axis=1)[:, None]
    terms = []
    sizes = []
    for pole, residue in zip(poles, residues, strict=True):
        U, gains, Vh = la.svd(scale * (residue if pole.imag else residue.real), full_matrices=False)
        terms += [(pole, u, v) for u, v in zip((U / scale * gains).T, Vh, strict=True)]
        sizes += [*(gains / (gains[0] or 1))]
    kept = np.sort(np.argsort(-np.array(sizes), kind="stable")[: _TERMS_PER_STATE * order])
    poles, left, right = (np.array(each, complex)[kept] for each in zip(*terms, strict=True))
    return pruned(samples, Modal(poles, left.T, right), order)


def pruned(samples: Samples, rom: Modal, order: int) -> Modal:
    """Drop the least useful modes down to `order` states, and fit B and the constant again."""
    while True:
        weight = np.sqrt(samples.rule.weights)[:, None, None] * samples.inverse
        CF = rom.resolvent(samples.s[:, None, None], rom.C.T, transpose=True).swapaxes(1, 2)
        columns = np.concatenate([product(weight, CF), weight, product(weight, samples.stable)], 2)
        triangle = real_triangle(columns.reshape(-1, columns.shape[2]))
        basis, wanted = np.hsplit(triangle, [rom.order + len(rom.C)])
        while True:
            inverse = _pseudo_inverse(basis)
            X = inverse @ wanted
            if rom.order <= order:
                break
            worst = _least_useful(rom, inverse, X, rom.order - order)
            first = rom.first_state[worst]
            dropped = rom.only(np.array([worst]))
            basis = np.delete(basis, range(first, first + dropped.order), axis=1)
            rom = rom.only(np.arange(len(rom.poles)) != worst)
        if rom.order == order:
            right = rom.to_complex(X[:order].T).T
            return replace(rom, right=right, constant=X[order:]).equilibrated()
        # A pair went where only one state had to.
        rom = rom.plus(Modal(-abs(dropped.poles) + 0j, abs(dropped.left) + 0j, dropped.right))


def _least_useful(rom: Modal, inverse: Array, X: Array, excess: int) -> int:
    """Return the mode without which the squared error of the fit X rises least, state for state."""
    costs = []
    for first, size in zip(rom.first_state, 1 + rom.pairs, strict=True):
        states = slice(first, first + size)
        loss = np.linalg.lstsq(inverse[states], X[states])[0]
        costs.append((loss**2).sum() / min(size, excess))
    return int(np.argmin(costs))


def _basis(samples: Samples, poles: Array) -> tuple[Modal, Array]:
    """Return a model with these poles, and the response of each state beside a constant."""
    unit = Modal(poles, np.ones((1, len(poles)), complex), abs(poles)[:, None] + 0j)
    states = unit.resolvent(samples.s[:, None, None], unit.B)[:, :, 0]
    return unit, np.c_[states, np.ones(len(states))]


def _row_weights(samples: Samples) -> Array:
    """Return how much an error in each output counts at each node."""
    return np.sqrt(samples.rule.weights * (abs(samples.inverse) ** 2).sum(axis=1).T)


def _solved(basis: Array, wanted: Array) -> Array:
    """Return the real least-squares solution."""
    basis, wanted = np.hsplit(real_triangle(np.hstack([basis, wanted])), [basis.shape[1]])
    return _pseudo_inverse(basis) @ wanted


def _pseudo_inverse(basis: Array) -> Array:
    lengths = nonzero(np.linalg.norm(basis, axis=0))
    Q, R = np.linalg.qr(np.vstack([basis / lengths, _RIDGE * np.eye(len(lengths))]))
    return np.linalg.solve(R, Q[: len(basis)].T) / lengths[:, None]
