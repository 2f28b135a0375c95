"""What each heuristic of the searches gains, on generated plants that it was not tuned on.

python benchmarks/heuristics.py [SEARCH ...]     irhmora, h2, peak, default or band; minutes each
"""

import os
import sys
import warnings
from contextlib import nullcontext
from itertools import islice
from unittest.mock import patch

import control
import numpy as np
import scipy.linalg as la

import relmor
from relmor.linalg.modal import Modal
from relmor.optimal import descent, h2, recipe, tangent, tuning, weighted_starts
from relmor.plant.gain import stable_peak
from relmor.search import fixed_points, iteration, runs, starts


def tuned(**numbers):
    return patch.multiple(tuning, **numbers), {}


def returning(owner, name, value):
    return patch.object(owner, name, lambda *_, **__: value), {}


def with_options(**options):
    return nullcontext(), options


def most_patient(budget, *_):
    return 2 * budget.patience if budget.patience else budget.most


def uncoupled(rom, entries_of_A=tangent._entries_of_A):
    explicit, redundant, clusters = entries_of_A(rom)
    return explicit, redundant[:, :0], clusters


# Each search's options, and for each heuristic how to do without it.
SEARCHES = {
    "irhmora": (
        {"method": "irhmora"},
        {
            "dominant zeros": (
                patch.object(starts, "dominant_zeros", side_effect=la.LinAlgError),
                {},
            ),
            "exchanges and resuming": with_options(exchanges=0, starts=17),
            "resuming": (patch.object(fixed_points, "_RESUMED", 0), {}),
        },
    ),
    "h2": (
        {},
        {
            "exchanges": with_options(exchanges=0),
            "truncations as exchanges": tuned(TRUNCATED_EXCHANGES=0),
            "the second search": returning(h2.H2Recipe, "_is_in_doubt", False),
            "less patience once the minimum recurs": (
                patch.object(runs.Budget, "patience_after", most_patient),
                {},
            ),
            "skipping hopeless descents": tuned(HOPE=0),
            "ending descents that lag": tuned(
                H2=tuning.H2._replace(scout=[descent.Stage(15, 3e-2)])
            ),
            "shortening steps": (patch.object(descent, "_SHORTEST", 1), {}),
            "coupling poles": (patch.object(tangent, "_entries_of_A", uncoupled), {}),
            "twins": (patch.object(iteration, "_TWIN_NORMS", 0), {}),
            "bent steps": (patch.object(descent, "_CORRECTIONS", 0), {}),
        },
    ),
    "peak": (
        {"norm": "hinf"},
        {
            "exchanges": with_options(exchanges=0),
            "Hankel-norm starts": returning(weighted_starts.Truncation, "_hankel_norm_start", None),
            "further finalists": tuned(OWN_STARTS=0),
            "more patience at a poor peak": tuned(POOR={"hinf": np.inf}),
            "cutting scouts short": tuned(SCOUT_CUTOFFS=(np.inf,)),
        },
    ),
    "default": (
        {"eps": None},
        {
            "unfitted starts": returning(recipe, "usual_starts", []),
        },
    ),
    "band": (
        {"band": (1, 10)},
        {
            "gentle exchanges": (
                patch.object(recipe.Recipe, "with_poles_moved", h2.H2Recipe.with_poles_moved),
                {},
            )
        },
    ),
}


def structure(rng, size):
    omega, damping = np.sort(10 ** rng.uniform(0, 2, 20)), 10 ** rng.uniform(-2.5, -1.3, 20)
    A = np.kron(np.diag(-damping * omega), np.eye(2)) + np.kron(np.diag(omega), [[0, 1], [-1, 0]])
    B = rng.standard_normal((20, size))
    C = B.T if rng.random() < 0.5 else rng.standard_normal((size, 20))
    return relmor.System(A, np.kron(B, [[0], [1]]), np.kron(C / omega, [[1, 0]]))


def process(rng, size):
    s, G = control.tf("s"), control.ss(control.tf(*control.pade(rng.uniform(0.2, 2), 6)))
    for k, lag in enumerate(10 ** rng.uniform(-1.5, 1, 12)):
        G = G * control.ss((1 + (k > 2) * lag * rng.uniform(0.2, 3) * s) / (lag * s + 1))
    return relmor.System(G.A, G.B, G.C)


def network(rng, size, nodes=40):
    links = np.triu(rng.random((nodes, nodes)) < 0.06, 1) * 10 ** rng.uniform(-1, 2, (nodes, nodes))
    links += np.diag(10 ** rng.uniform(-1, 2, nodes - 1), 1)
    links = links + links.T * rng.uniform(0.3, 1)
    B, C = (np.eye(nodes)[rng.choice(nodes, size, replace=False)] for _ in range(2))
    return relmor.System(links - np.diag(links.sum(axis=1) + 0.05), B.T, C)


def dense(rng, size, order=30):
    spin = 2 * rng.standard_normal((order, order))
    A = spin - spin.T - np.diag(10 ** rng.uniform(-1, 1.5, order))
    return relmor.System(A, rng.standard_normal((order, size)), rng.standard_normal((size, order)))


def cases():
    for seed in range(10):
        for kind in (structure, process, network, dense):
            rng = np.random.default_rng([77, seed])
            plant = kind(rng, 1 + seed % 2)
            orders = (3, 7) if kind in (process, network) else (6, 15)
            yield plant, int(rng.integers(*orders))


def measured(count, **options):
    """Return each search's own criterion, and how many models all of them tried."""
    errors, tried, make = [], [], Modal.of
    with patch.object(Modal, "of", lambda *given: tried.append(1) or make(*given)):
        for k, (plant, order) in enumerate(islice(cases(), count)):
            depth = 1e-3 if "method" in options or k // 8 % 2 else 1e-5
            result = relmor.reduce(
                plant, order, **{"eps": depth * stable_peak(plant).gain} | options
            )
            errors.append(min([*result.history[-1:], *(run.error for run in result.attempts)]))
    return np.array(errors), len(tried)


if __name__ == "__main__":
    os.environ["RELMOR_CORES"] = "1"  # other processes would not see the patches
    warnings.simplefilter("ignore")
    print("| search | without | error over 1% higher | lower | at worst | models tried |")
    print("|---|---|--:|--:|--:|--:|")
    for search in sys.argv[1:] or SEARCHES:
        (options, heuristics), count = SEARCHES[search], 20 if search in ("peak", "band") else 40
        whole, work = measured(count, **options)
        for name, (removed, changes) in heuristics.items():
            with removed:
                errors, spent = measured(count, **options | changes)
            ratios = errors / whole
            cells = f"{(ratios > 1.01).sum()} of {count}", (ratios < 0.99).sum()
            cells += f"{ratios.max() - 1:+.0%}", f"{spent / work - 1:+.0%}"
            print(f"| {search} | {name} | {' | '.join(map(str, cells))} |", flush=True)
