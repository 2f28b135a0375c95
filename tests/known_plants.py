"""Random plants with known poles and zeros, and a judge of what relmor says about them.

python tests/known_plants.py COUNT [FIRST_SEED]     prints how many were right, refused and wrong
"""

import sys
import traceback
import warnings
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import flint
import numpy as np
import scipy.linalg as la

import relmor
from relmor import RelmorError, System
from relmor.errors import AccuracyWarning


class Known(NamedTuple):
    plant: System
    response: Callable
    """From the factors, without a matrix."""
    poles: np.ndarray
    """Those that are not hidden."""
    hidden: np.ndarray
    blur: float
    """How far rounding a rotated matrix may move any pole."""


def random_roots(rng, count, decades, exotic):
    """Return groups of one real root or two conjugate ones; if `exotic`, not all stable."""
    groups = []
    for size in 10 ** (decades * rng.permutation(np.r_[0, 1, rng.random(count - 2)])):
        size *= rng.uniform(1, 2)
        kinds = ["real", "damped", "sharp", "unstable", "flutter", "undamped", "origin"]
        kind = rng.choice(kinds if rng.random() < exotic else kinds[:3])
        damping = {
            "damped": rng.uniform(0.1, 0.9),
            "sharp": 10 ** rng.uniform(-4, -1),
            "flutter": -(10 ** rng.uniform(-4, -1)),
            "undamped": 0,
        }
        if kind in damping:
            root = size * (-damping[kind] + 1j * np.sqrt(1 - damping[kind] ** 2))
            groups.append(np.array([root, root.conjugate()]))
        else:
            groups.append(np.array([{"real": -size, "unstable": size, "origin": 0}[kind]], complex))
    return groups


def section(poles, zeros):
    """Return A, B, C, D of ``prod(s - zeros) / prod(s - poles)``, of order one or two."""
    top = np.r_[np.zeros(len(poles) - len(zeros)), np.atleast_1d(np.poly(zeros)).real]
    bottom = np.poly(poles).real
    rest = (top - top[0] * bottom)[1:]
    if len(poles) == 1:
        return poles.real[None], np.ones((1, 1)), rest[None], top[None, :1]
    size = abs(poles[0])
    A = np.array([[-bottom[1], -bottom[2] / size], [size, 0]])
    return A, np.eye(2, 1), rest[None] / [1, size], top[None, :1]


def chain(rng, groups, gain_at):
    """Return sections in series, each with zeros near its poles or none, and their response."""
    A, B, C, D = np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.ones((1, 1))
    all_zeros, gain = [], 1.0
    for index, poles in enumerate(groups):
        size = abs(poles[0]) or gain_at
        zeros = size * 10 ** rng.uniform(-1, 1, len(poles)) * rng.choice([-1, -1, -1, 1])
        if len(poles) == 2 and rng.random() < 0.5:
            zeros = abs(zeros[0]) * (-(10 ** rng.uniform(-3, 0)) + np.array([1j, -1j]))
        zeros = zeros[: len(poles) * (index > 0 and rng.random() < 0.8)]
        a, b, c, d = section(poles, zeros)
        scale = size ** (len(poles) - len(zeros))
        A = np.block([[A, np.zeros((len(A), len(a)))], [b @ C, a]])
        B, C, D = np.vstack([B, b @ D]), scale * np.hstack([d @ C, c]), scale * d @ D
        all_zeros, gain = np.r_[all_zeros, zeros], gain * scale
    poles = np.concatenate(groups)

    def response(s):
        s = s.astype(np.clongdouble)[:, None]  # for its range
        return (gain * np.prod(s - all_zeros, axis=1) / np.prod(s - poles, axis=1)).astype(complex)

    return A, B, C, response


def known_plant(seed):
    """Return a sum of chains: stiff, undamped, unstable, repeated, hidden, rotated or rescaled."""
    rng = np.random.default_rng(seed)
    is_rotated = rng.random() < 0.35
    # Rounding a rotated matrix erases poles 16 decades below the fastest.
    decades = rng.uniform(0, 10 if is_rotated else 21)
    decades, time = min(decades, 16), 10 ** rng.uniform(-8, 4)
    groups = [
        time * g for g in random_roots(rng, rng.integers(3, 7), decades, rng.choice([0, 0.6]))
    ]
    origins = [group for group in groups if not group.any()][:2]
    chains = [[group] for group in groups if group.any()] + [origins] * bool(origins)
    if rng.random() < 0.25 and chains[0][0].any():  # a Jordan block
        chains[0] *= 2
    if not is_rotated and rng.random() < 0.4:
        groups = [group for links in chains for group in links]
        chains = [[groups[k] for k in rng.permutation(len(groups))]]
    outputs, inputs = [(1, 1), (1, 1), (2, 2), (1, 2), (3, 2)][rng.integers(5) * (len(chains) > 1)]
    parts = [chain(rng, links, time) for links in chains]
    left, right = (
        rng.standard_normal((len(parts), outputs)),
        rng.standard_normal((len(parts), inputs)),
    )
    left *= 10 ** rng.uniform(-6, 6) * 10 ** rng.uniform(-2, 0, (len(parts), 1))
    A = la.block_diag(*(part[0] for part in parts))
    B = np.vstack([part[1] * row for part, row in zip(parts, right, strict=True)])
    C = np.hstack([column[:, None] * part[2] for part, column in zip(parts, left, strict=True)])
    D = abs(left).max() * rng.standard_normal((outputs, inputs)) * (rng.random() < 0.25)

    hidden_poles = np.zeros(0, complex)
    if rng.random() < 0.3:  # a mode that the input or the output misses
        hidden_poles = time * random_roots(rng, 3, decades, 1)[0]
        hidden = section(hidden_poles, [])[0]
        size, is_seen = np.sqrt(abs(hidden).max() or time), rng.random() < 0.5
        A = la.block_diag(A, hidden)
        B = np.vstack([B, np.ones((len(hidden), inputs)) * (not is_seen)])
        C = np.hstack([C, np.full((outputs, len(hidden)), abs(left).max() * size**2 * is_seen)])
    if is_rotated:
        Q = la.qr(rng.standard_normal(A.shape))[0]
        A, B, C = balanced(A, B, C)
        A, B, C = Q.T @ A @ Q, Q.T @ B, C @ Q
    if rng.random() < 0.5:
        units = 10 ** rng.uniform(-6, 6, len(A))
        A, B, C = A * units / units[:, None], B / units[:, None], C * units
    E = None
    if rng.random() < 0.2:
        E = np.diag(10 ** rng.uniform(-6, 6, len(A)))[rng.permutation(len(A))]
        A, B = E @ A, E @ B

    def response(s):
        terms = np.array([part[3](s) for part in parts])
        return np.einsum("ks,ki,kj->sij", terms, left, right) + D

    poles = np.concatenate([group for links in chains for group in links])
    blur = 1e-14 * abs(poles).max() * is_rotated
    return Known(System(A, B, C, D, E), response, poles, hidden_poles, blur)


def balanced(A, B, C):
    """Scale the states so that a rotation does not mix large ones with small."""
    bordered = np.block([[A, abs(B).sum(axis=1, keepdims=True)], [abs(C).sum(axis=0), 0]])
    bordered[-1] *= abs(A).max() / (abs(B).max() * abs(C).max())
    scale = la.matrix_balance(bordered - np.diag(np.diag(bordered)), False, separate=True)[1][0][
        :-1
    ]
    return A * scale / scale[:, None], B / scale[:, None], C * scale


def long_response(model, s):
    """Solve by Gaussian elimination and refinement in extended precision."""
    E = np.eye(model.size) if model.E is None else model.E
    matrix = s.astype(np.clongdouble)[:, None, None] * E - model.A
    LU, nodes = matrix.copy(), np.arange(len(s))
    rows = np.tile(np.arange(model.size), (len(s), 1))
    for k in range(model.size):
        pivot = k + abs(LU[:, k:, k].astype(complex)).argmax(axis=1)
        for each in (LU, rows):
            each[nodes, pivot], each[:, k] = each[:, k].copy(), each[nodes, pivot]
        LU[:, k + 1 :, k] /= LU[:, k, k, None]
        LU[:, k + 1 :, k + 1 :] -= LU[:, k + 1 :, k, None] * LU[:, None, k, k + 1 :]

    def solved(right):
        x = right[nodes[:, None], rows]
        for k in range(model.size):
            x[:, k + 1 :] -= LU[:, k + 1 :, k, None] * x[:, None, k]
        for k in reversed(range(model.size)):
            x[:, k] /= LU[:, k, k, None]
            x[:, :k] -= LU[:, :k, k, None] * x[:, None, k]
        return x

    x = solved(np.tile(model.B.astype(np.clongdouble), (len(s), 1, 1)))
    x += solved(model.B - matrix @ x)
    return (model.C @ x + model.D).astype(complex)


def exact_roots(model, D=None):
    """Return the poles, or with D the zeros, from rational arithmetic."""

    def exact(matrix):
        entries = [flint.fmpq(*value.as_integer_ratio()) for value in matrix.ravel().tolist()]
        return flint.fmpq_mat(*matrix.shape, entries)

    A = exact(model.A)
    if D is not None:
        A -= exact(model.B) * exact(np.linalg.pinv(D)) * exact(model.C)
    A = A if model.E is None else exact(model.E).solve(A)
    roots = np.array(
        [complex(x) for x, count in A.charpoly().complex_roots() for _ in range(count)]
    )
    return np.where(abs(roots.real) < 1e-15 * abs(roots), 1j * roots.imag, roots)


def frequency_rule(features):
    """Return Gauss nodes and weights, crowded towards each resonance."""
    sizes = abs(features[features != 0])
    low, high = sizes.min() / 1e3, sizes.max() * 1e4
    edges = [np.geomspace(low, high, int(6 * np.log10(high / low)))]
    for root in features[features.imag > 2 * abs(features.real)]:
        width = max(abs(root.real) or 1e-7 * abs(root), 1e-13 * abs(root)) / 4
        steps = width * 2.5 ** np.arange(np.log(0.5 * abs(root) / width) / np.log(2.5))
        edges += [root.imag + steps, root.imag - steps]
    edges = np.unique(np.concatenate(edges))
    nodes, weights = np.polynomial.legendre.leggauss(4)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel() / np.pi


def true_errors(known, rom, eps, further=()):
    """Return bounds on each error, which differ by what rounding the plant's matrices changed.

    Peaks are also looked for at the `further` frequencies.
    """
    plant = known.plant
    fill = 0 * plant.D if plant.D.any() else eps * np.eye(*plant.D.shape)
    zeros = [exact_roots(model, plant.D + fill) for model in (plant, rom)]
    features = np.concatenate([known.poles, exact_roots(rom), *zeros])
    if plant.inputs != plant.outputs:  # no zero marks where the gain falls to eps
        top = 1e3 * abs(known.poles).max()
        corner = top * abs(known.response(np.array([1j * top])) - plant.D).max() / eps
        features = np.r_[features, -max(corner, top / 1e3)]
    omega, weights = frequency_rule(features)
    omega, weights = np.r_[omega, further], np.r_[weights, np.zeros(len(further))]
    s = 1j * omega
    H, Hr = known.response(s), long_response(rom, s)
    # Beside a pole on the axis, the last digits of its place and residue decide the error.
    # A rotation's rounding can expose a hidden one.
    present = np.r_[known.poles, known.hidden if known.blur else []]
    gap = abs(s[:, None] - present[present.real == 0]).min(axis=1, initial=np.inf)
    others = abs(s[:, None] - known.poles[known.poles.real != 0]).min(axis=1, initial=np.inf)
    undamped = known.poles[(known.poles.real == 0) & (known.poles != 0)]
    is_double = len(set(undamped)) < len(undamped)  # rounding splits it by its square root
    share = 1e-5 + (1e-8 * omega + known.blur) / gap + is_double * (1e-6 * omega / gap) ** 2
    share = 1e-11 + (gap < others / 10) * share
    rounding = 3 * norms(long_response(plant, s) - H) + share * norms(H)
    is_on_axis = [(abs(roots.real) <= 1e-11 * abs(roots)).any() for roots in zeros]
    bounds = {}
    for kind, G in {"mul": Hr + fill, "rel": H + fill, "add": None}.items():
        error, slack = H - Hr, rounding
        if G is not None:
            inverse = np.linalg.pinv(G, rcond=0)
            error = inverse @ error if plant.outputs <= plant.inputs else error @ inverse
            slack = rounding * norms(inverse) * (1 + norms(error))
        sizes = np.array([norms(error, "fro"), norms(error)])
        low, high = np.maximum(sizes - slack, 0), sizes + slack
        low[:, (gap < others / 10) & (rounding > norms(H) / 10)] = 0
        # Errors this small are round-off.
        gain = norms(H - plant.D) * (gap >= others / 10) if G is None else None
        for norm, size in {"h2": lambda x: np.sqrt(weights @ x**2), "hinf": np.max}.items():
            floor, row = 1e-9 * (1 if gain is None else size(gain)), int(norm == "hinf")
            bounds[kind, norm] = size(low[row]) - floor, size(high[row]) + floor
            if G is not None and is_on_axis[kind == "mul"]:
                bounds[kind, norm] = bounds[kind, norm][0], np.inf  # no sweep reaches that zero
    return bounds


def norms(stack, which=2):
    return np.linalg.norm(stack, which, axis=(1, 2))


def has_the_unstable_poles(known, rom):
    """All that are not hidden, and no other but hidden ones, which rounding may have exposed."""
    ours = exact_roots(rom)
    ours = list(ours[ours.real >= 0])
    for pole in known.poles[known.poles.real >= 0]:
        if not ours:
            return False
        found = ours.pop(np.argmin(abs(np.subtract(ours, pole))))
        if abs(found - pole) > 1e-2 * abs(pole) or (found.real == 0) != (pole.real == 0):
            return False
    hidden = known.hidden[known.hidden.real >= 0]
    is_hidden = [(abs(pole - hidden) <= 1e-2 * abs(hidden)).any() for pole in ours]
    return len(ours) <= len(hidden) and all(is_hidden)


def judge(seed):
    """Return "right", "refused" (an error or a warning) or "wrong", and the evidence."""
    known = known_plant(seed)
    if (known.poles.real >= 0).all():
        return judge(seed + 10**9)  # nothing to reduce
    rng, kept = np.random.default_rng([seed, 1]), int((known.poles.real >= 0).sum())
    order = int(rng.integers(max(kept, 1), max(len(known.poles), kept + 1)))
    middle = 0.9j * np.median(abs(known.poles[known.poles != 0]))
    eps = abs(known.response(np.array([middle]))).max() * 10 ** rng.uniform(-4, 0)
    method = str(rng.choice(["bt", "bst", "irhmora", "optimal"], p=[0.47, 0.47, 0.03, 0.03]))
    verdict = "right", ""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        # A poor model is no fault, as long as its error is reported.
        warnings.simplefilter("ignore", AccuracyWarning)
        try:
            rom = relmor.reduce(known.plant, order, method, eps=eps).rom
        except (RelmorError, relmor.ConvergenceWarning) as refusal:
            return "refused", str(refusal)
        if not has_the_unstable_poles(known, rom):
            return "wrong", f"poles {exact_roots(rom)} for {known.poles}"
        for (kind, norm), (low, high) in true_errors(known, rom, eps).items():
            try:
                said = relmor.relative_error(known.plant, rom, eps, kind=kind, norm=norm)
            except (RelmorError, relmor.ConvergenceWarning) as refusal:
                verdict = "refused", f"{kind} {norm}: {refusal}"
                continue
            if said.reason and (low > 1 or high > 1e6) and kind != "add":  # nearly unbounded
                verdict = "refused", f"{kind} {norm}: {said}"
                continue
            slack = said.uncertainty
            if said.frequency and said.value > 1.02 * high + slack:  # a peak between the nodes?
                high = true_errors(known, rom, eps, [said.frequency])[kind, norm][1]
            if not 0.99 * low - slack <= said.value <= 1.02 * high + slack:
                return "wrong", f"{kind} {norm}: {said}, not between {low:.4g} and {high:.4g}"
    return verdict


if __name__ == "__main__":
    count, first = (*map(int, sys.argv[1:]), 0)[:2]
    tally = Counter(right=0, refused=0, wrong=0)
    for seed in range(first, first + count):
        try:
            verdict, evidence = judge(seed)
        except Exception:
            verdict, evidence = "crashed", traceback.format_exc(-3)
        tally[verdict] += 1
        if evidence:
            print(seed, verdict, evidence, flush=True)
    print(dict(tally))
    sys.exit(tally["wrong"] + tally["crashed"] > 0)
