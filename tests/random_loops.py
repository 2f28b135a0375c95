"""Controllers for seeded random plants, judged with python-control and plain sweeps.

    python tests/random_loops.py [COUNT [FIRST]]

The plants are unstable, lightly damped, integrating, delayed, sampled or not square, in odd units.
Each seed also has a family of them, with exact delays or a PID structure.
A refusal is no fault. An unstable loop is one, and so is a gamma or a change reported too low.
"""

import sys
import time
import warnings
from collections import Counter

import control
import numpy as np
import scipy.linalg as la

import relmor

TOO_LOW = 1.002


def response(model, omega):
    points = np.exp(1j * omega * model.dt) if model.dt else 1j * omega
    shifted = points[:, None, None] * np.eye(len(model.A)) - model.A
    return model.C @ np.linalg.solve(shifted, model.B + 0 * points[:, None, None]) + model.D


def pade(seconds, order):
    unit = control.ss(control.tf(*control.pade(1, order)))
    return control.ss(unit.A / seconds, unit.B / seconds, unit.C, unit.D)


def gains(stack):
    return np.linalg.norm(stack, 2, axis=(1, 2))


def rates(model):
    poles = model.poles() + 0j
    return np.log(poles[abs(poles) > 1e-12]) / model.dt if model.dt else poles


def sweep(G, K, *others):
    """Frequencies that resolve the loop and the other systems; None if the loop is not stable."""
    poles = rates(control.feedback(G, K))
    if poles.real.max(initial=-1) >= 0:
        return None
    low, high = abs(poles).min() / 30, np.pi / G.dt if G.dt else 300 * abs(poles).max()
    poles = np.concatenate([poles, *map(rates, others)])
    near = abs(poles.imag)[:, None] + abs(poles.real)[:, None] * np.linspace(-4, 4, 41)
    omega = np.r_[np.geomspace(min(low, high / 100), high, 1500), near.ravel()]
    return omega[(omega >= omega[0]) & (omega <= high)]


def swept_gamma(G, K, pre, post):
    """Gamma of ``K = pre Ks post``, with everything in one kind of time."""
    if (omega := sweep(G, K)) is None:
        return np.inf
    H, C, W1, W2 = (response(model, omega) for model in (G, K, pre, post))
    Gs, Ks = W2 @ H @ W1, np.linalg.solve(W1, C) @ np.linalg.inv(W2)
    identity = np.eye(G.noutputs) + 0 * W2
    right = np.linalg.solve(identity + Gs @ Ks, np.dstack([identity, Gs]))
    return gains(np.hstack([identity, Ks]) @ right).max()


def swept_change(G, K, Kr):
    if (omega := sweep(G, Kr, K)) is None:
        return np.inf
    H, C, Cr = (response(model, omega) for model in (G, K, Kr))
    difference = np.eye(G.noutputs) + H @ Cr
    # Far below the crossover, integrators in one direction leave no digit of the others.
    has_digits = np.linalg.cond(difference) < 1e14
    return gains(np.linalg.solve(difference, H @ (C - Cr)))[has_digits].max()


def random_plant(rng):
    """A plant whose interesting frequencies lie near 1 rad/s, with gains near 1."""
    outputs, inputs = [(1, 1), (1, 1), (1, 1), (2, 2), (2, 2), (2, 1), (1, 2), (3, 2)][
        rng.integers(8)
    ]
    blocks = []
    for _ in range(rng.integers(2, 7)):
        w, zeta = 10 ** rng.uniform(-1, 1.5), 10 ** rng.uniform(-2.7, -0.2)
        blocks.append([[-w]] if rng.random() < 0.5 else [[-zeta * w, w], [-w, -zeta * w]])
    w = 10 ** rng.uniform(-1.2, -0.2)
    blocks += [[], [], [[[w]]], [[[w / 5, w], [-w, w / 5]]], [[[0]]], [[[0, 1], [0, 0]]]][
        rng.integers(6)
    ]
    A = la.block_diag(*blocks)
    B, C = rng.standard_normal((len(A), inputs)), rng.standard_normal((outputs, len(A)))
    G = control.ss(A, B, C, rng.standard_normal((outputs, inputs)) * 0.1 * (rng.random() < 0.2))
    if rng.random() < 0.3:
        G = G * control.append(*[control.ss(control.tf(*control.pade(0.2, 2)))] * inputs)
    return G


def in_odd_units(G, rng):
    """Return the plant, its unit of frequency, and the factors of its outputs and inputs."""
    speed, states = 10 ** rng.uniform(-4, 4), 10 ** rng.uniform(-2, 2, G.nstates)
    rows, columns = (10 ** rng.uniform(-3, 3, count) for count in G.D.shape)
    A, B, C = speed * G.A * states / states[:, None], speed * G.B / states[:, None], G.C * states
    odd = control.ss(A, B * columns, rows[:, None] * C, rows[:, None] * G.D * columns)
    return odd, speed, rows, columns


def trial(seed):
    """Design a controller and reduce it. Return (what was done, reported value, swept value)s."""
    rng = np.random.default_rng(seed)
    G, speed, rows, columns = in_odd_units(random_plant(rng), rng)
    dt = 10 ** rng.uniform(-2, -0.7) / speed if rng.random() < 0.3 else None
    true = control.c2d(G, dt) if dt else G
    request = {"states": int(rng.integers(2, 7))} if rng.random() < 0.4 else {}
    if rng.random() < 0.5:
        request |= {"crossover": speed * 10 ** rng.uniform(-0.3, 0.3), "pre": "pi"}
    else:
        request |= {"pre": np.diag(10 ** rng.uniform(-0.5, 0.7) / columns), "post": list(1 / rows)}
    plant = true if rng.random() < 0.5 else G
    try:
        design = relmor.design_controller(plant, dt=dt, **request)
    except relmor.NoController as refusal:
        return [(f"design refused: {refusal}", np.nan, np.nan)]
    K, pre, post = design.controller, design.pre.to_control(), design.post.to_control()
    assert K.nstates <= request.get("states", np.inf)
    assert design.gamma >= design.gamma_min / TOO_LOW
    results = [(repr(design), design.gamma, swept_gamma(true, K, pre, post))]
    if K.nstates > 1:
        try:
            smaller = relmor.reduce_controller(
                plant, K, int(rng.integers(K.nstates // 2, K.nstates))
            )
        except relmor.NoController as refusal:
            return [*results, (f"reduction refused: {refusal}", np.nan, np.nan)]
        results.append((repr(smaller), smaller.change, swept_change(true, K, smaller.controller)))
    return results


def with_delays(G, delays, dt):
    """A close rational form of a delay at each input and each output; in whole samples if `dt`."""

    def lags(seconds):
        if dt:
            return [control.ss(control.tf(1, [1] + [0] * round(T / dt), dt)) for T in seconds]
        return [pade(T / 3, 8) ** 3 if T else control.ss([], [], [], 1) for T in seconds]

    after, before = (control.append(*lags(seconds)) for seconds in delays)
    return after * (control.c2d(G, dt) if dt else G) * before


def family_trial(seed):
    """The same for several plants that differ in gain and speed, with delays and structures."""
    rng = np.random.default_rng([1, seed])
    G, speed, _, _ = in_odd_units(random_plant(rng), rng)
    step = 10 ** rng.uniform(-1.7, -1) / speed
    dt = step if rng.random() < 0.3 else None
    has_delays = rng.random() < 0.6
    plants, true = [], []
    for gain, ratio in rng.uniform(0.9, 1.1, (rng.integers(1, 5), 2)):
        member = control.ss(ratio * G.A, ratio * G.B, gain * G.C, gain * G.D * (not has_delays))
        delays = [step * has_delays * rng.integers(3, size=count) for count in G.D.shape]
        plants.append(relmor.delayed(member, np.add.outer(*delays)))
        true.append(with_delays(member, delays, dt))
    choices = [{}, {"states": 4}, {"structure": "pi"}, {"structure": "pid"}]
    choices += [{"structure": "diagonal pid"}] * (G.ninputs == G.noutputs)
    request = choices[rng.integers(len(choices))]
    try:
        design = relmor.design_controller(plants, speed * rng.uniform(0.5, 2), dt=dt, **request)
    except relmor.NoController as refusal:
        return [(f"design refused: {refusal}", np.nan, np.nan)]
    K, pre, post = design.controller, design.pre.to_control(), design.post.to_control()
    assert design.gamma >= design.gamma_min / TOO_LOW
    swept = max(swept_gamma(each, K, pre, post) for each in true)
    what = f"{design!r} for {len(plants)} plants, {request}" + ", delayed" * has_delays
    return [(what, design.gamma, swept)]


def main(count=200, first=0):
    tally = Counter()
    warnings.simplefilter("ignore", relmor.AccuracyWarning)
    for seed in range(first, first + count):
        start = time.process_time()
        for what, reported, swept in trial(seed) + family_trial(seed):
            kind = what.split("(")[0].split(":")[0]
            tally[kind] += 1
            tally["faults"] += (is_fault := bool(swept > TOO_LOW * reported))
            ratio = f", swept / reported {swept / reported:.4f}" if reported > 0 else ""
            seconds = time.process_time() - start
            print(seed, "FAULT " * is_fault + what + ratio, f"({seconds:.1f} s)", flush=True)
    print(dict(tally))
    return int(tally["faults"] > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
