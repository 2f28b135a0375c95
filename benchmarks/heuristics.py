"""What each heuristic of the searches gains, on generated plants that it was not tuned on.

python benchmarks/heuristics.py [SEARCH ...]     irhmora, h2, peak, default or band; minutes each
"""

import os
import sys
import warnings
from contextlib import nullcontext
from itertools import islice
from unittest.mock import Mock, patch

import control
import numpy as np
import scipy.linalg as la

import relmor
from relmor.frequency.samples import Samples
from relmor.linalg.modal import Modal
from relmor.optimal import descent, recipes, search, tangent
from relmor.optimal.truncation import Truncation
from relmor.plant.gain import stable_peak
from relmor.search import iteration, runs, starts


def setting(owner, name, value):
    return patch.object(owner, name, value), {}


def returning(owner, name, value):
    return setting(owner, name, lambda *_, **__: value)


def with_recipe(name, **changes):
    return setting(recipes, name, getattr(recipes, name)._replace(**changes))


def never_giving_up(name):
    stages = getattr(recipes, name).stages
    scout = [stage._replace(slack=np.inf) for stage in stages.scout]
    return with_recipe(name, stages=stages._replace(scout=scout))


def with_options(**options):
    return nullcontext(), options


def most_patient(budget, *_):
    return 2 * budget.patience if budget.patience else budget.most


def uncoupled(rom, entries_of_A=tangent._entries_of_A):
    explicit, redundant, clusters = entries_of_A(rom)
    return explicit, redundant[:, :0], clusters


def always_descending(search, origin, start, known):
    run = search.iterated(origin, start, known)
    return run if any(run.rom is other.rom for other in known) else search.followed(run, known)


def plainly_exchanged(grid, rom, rng):
    return starts.exchanged(grid, Samples.relative, rom, rng)


# Each search's options, and for each heuristic how to do without it.
SEARCHES = {
    "irhmora": (
        {"method": "irhmora"},
        {
            "dominant zeros": setting(starts, "dominant_zeros", Mock(side_effect=la.LinAlgError)),
            "exchanges and resuming": with_options(exchanges=0, starts=17),
            "resuming": setting(runs, "_RESUMED", 0),
        },
    ),
    "h2": (
        {},
        {
            "exchanges": with_options(exchanges=0),
            "truncations as exchanges": setting(recipes, "_FRESH", 0),
            "the second search": setting(recipes, "_SECOND_SEARCH", 0),
            "less patience once the minimum recurs": setting(
                runs.Budget, "patience_after", most_patient
            ),
            "skipping descents that cannot win": with_recipe("PLAIN", scout=always_descending),
            "ending descents that lag": never_giving_up("PLAIN"),
            "shortening steps": setting(descent, "_SHORTEST", 1),
            "coupling poles": setting(tangent, "_entries_of_A", uncoupled),
            "twins": setting(iteration, "_TWIN_NORMS", 0),
            "bent steps": setting(descent, "_CORRECTIONS", 0),
        },
    ),
    "peak": (
        {"norm": "hinf"},
        {
            "exchanges": with_options(exchanges=0),
            "Hankel-norm starts": returning(Truncation, "_hankel_norm_start", None),
            "more patience at a poor peak": setting(search, "_POOR_PEAK", np.inf),
            "cutting scouts short": never_giving_up("PEAK"),
            "further finalists": with_recipe("PEAK", finalists=recipes.MEAN.finalists),
        },
    ),
    "default": ({"eps": None}, {"unfitted starts": returning(recipes, "usual_starts", [])}),
    "band": (
        {"band": (1, 10)},
        {"gentle exchanges": setting(recipes, "gently_exchanged", plainly_exchanged)},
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
    for kind in sys.argv[1:] or SEARCHES:
        (options, heuristics), count = SEARCHES[kind], 20 if kind in ("peak", "band") else 40
        whole, work = measured(count, **options)
        for name, (removed, changes) in heuristics.items():
            with removed:
                errors, spent = measured(count, **options | changes)
            ratios = errors / whole
            cells = f"{(ratios > 1.01).sum()} of {count}", (ratios < 0.99).sum()
            cells += f"{ratios.max() - 1:+.0%}", f"{spent / work - 1:+.0%}"
            print(f"| {kind} | {name} | {' | '.join(map(str, cells))} |", flush=True)
