"""relmor against pyMOR and SLICOT: one process, one BLAS thread, and nothing shared between rows.

python benchmarks/peers.py [WORD ...]     only the rows whose job holds every WORD
"""

import sys
import warnings
from functools import cache, partial

import ctrlsys
import numpy as np
import scipy.sparse as sp
from pymor.core.logger import set_log_levels
from pymor.models.iosys import LTIModel
from pymor.reductors.bt import BTReductor
from pymor.reductors.h2 import IRKAReductor, TSIAReductor
from stopwatch import measured
from threadpoolctl import threadpool_limits

import relmor
import relmor.reduction.entry
from relmor.models.benchmarks import ModelUnavailable
from relmor.models.heat import heat_model
from relmor.study.machine import describe_machine

EPS = 1e-3
ORDER = 15
STEPS = 50


def for_pymor(plant):
    A, E = (None if matrix is None else sp.csc_matrix(matrix) for matrix in (plant.A, plant.E))
    return LTIModel.from_matrices(A, plant.B.copy(), plant.C.copy(), E=E)


def pymor_irka(plant):
    return IRKAReductor(for_pymor(plant)).reduce(ORDER, maxit=STEPS)


def pymor_tsia(plant):
    return TSIAReductor(for_pymor(plant)).reduce(ORDER, maxit=STEPS)


def pymor_bt(plant):
    return BTReductor(for_pymor(plant)).reduce(ORDER)


def slicot_bst(plant):
    matrices = plant.A.toarray(), plant.B, plant.C, EPS * np.eye(plant.outputs, plant.inputs)
    sizes = plant.order, plant.inputs, plant.outputs, ORDER
    A, B, C, *_, info = ctrlsys.ab09hd(
        "C", "B", "N", "F", *sizes, 0.0, 0.0, *(np.array(m, order="F") for m in matrices), 0.0, 0.0
    )
    assert info == 0, f"AB09HD failed with INFO = {info}"
    return relmor.System(A[:ORDER, :ORDER], B[:ORDER], C[:, :ORDER])


BIPS, FOM = partial(relmor.load, "bips"), partial(relmor.load, "fom")
PLATES = {side: partial(heat_model, side, mass_matrix=True) for side in (71, 142, 284)}
ONE_RUN = {"starts": 1, "max_steps": STEPS}
ROWS = [
    ("irhmora, bips", BIPS, "irhmora", {}, pymor_irka),
    ("optimal, bips", BIPS, "optimal", {}, pymor_irka),
    ("tsia, bips, one start", BIPS, "tsia", ONE_RUN, pymor_tsia),
    *(
        (f"bt, heat, {side**2:,} states", plate, "bt", {}, pymor_bt)
        for side, plate in PLATES.items()
    ),
    ("bst, fom", FOM, "bst", {}, slicot_bst),
]
PEERS = {
    pymor_irka: "pyMOR's IRKA",
    pymor_tsia: "pyMOR's TSIA",
    pymor_bt: "pyMOR's BT",
    slicot_bst: "SLICOT's AB09HD",
}


@cache
def peer_cost(peer, build):
    return measured(partial(peer, build()))


def compare(job, build, method, options, peer):
    plant = build()
    ours = measured(partial(relmor.reduce, plant, ORDER, method, eps=EPS, **options))
    theirs = peer_cost(peer, build)
    errors = [relmor.relative_error(plant, rom, EPS) for rom in (ours.result.rom, theirs.result)]
    shown = ["unstable" if error.reason else f"{error:.4g}" for error in errors]
    cells = [job, PEERS[peer], f"{ours.seconds:.2f} / {theirs.seconds:.2f}"]
    cells += [
        f"{theirs.seconds / ours.seconds:.1f}×",
        f"{ours.megabytes:.0f} / {theirs.megabytes:.0f}",
    ]
    return [*cells, " / ".join(shown)]


if __name__ == "__main__":
    set_log_levels({"pymor": "ERROR"})
    warnings.simplefilter("ignore", relmor.ConvergenceWarning)
    with threadpool_limits(1):
        for warm_up in (pymor_bt, pymor_irka, partial(relmor.reduce, order=ORDER, method="bt")):
            warm_up(heat_model(40, mass_matrix=True))  # imports on first use are not timed
        print(f"{describe_machine()}. Each pair is relmor / peer.\n")
        print(
            "| job | peer | seconds | ratio | peak MB | relative error |\n|---|---|--:|--:|--:|--:|"
        )
        for row in ROWS:
            if all(word in row[0] for word in sys.argv[1:]):
                try:
                    print(f"| {' | '.join(compare(*row))} |", flush=True)
                except ModelUnavailable as reason:
                    print(f"Skipped {row[0]}: {reason}", file=sys.stderr)
