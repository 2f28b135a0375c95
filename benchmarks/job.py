"""One timed reduction or design, in a process of its own.

python benchmarks/job.py '{"solver": ..., "model": ..., "order": ..., "options": ...}' RESULT.npz
"""

import json
import os
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from heat import heat_model
from stopwatch import measured

import relmor

STEPS = 50


def build(model):
    """Return a benchmark, `heat:SIDE`, `room:TAPS`, or `NAME:OUTPUTS` for a file in RELMOR_DATA."""
    name, _, size = model.partition(":")
    if name == "heat":
        return heat_model(int(size), mass_matrix=True)
    if name == "room":
        return relmor.System.from_taps(room(int(size)))
    if name in ("beam", "bips", "fom"):
        return relmor.load(name)
    plant = relmor.load(Path(os.environ.get("RELMOR_DATA", "data"), f"{name}.mat"))
    if not size:
        return plant
    return relmor.System(plant.A, plant.B, plant.C[: int(size)], plant.D[: int(size)], plant.E)


def room(length):
    """A direct sound, forty decaying resonances, and noise that fills the taps."""
    rng, k = np.random.default_rng(0), np.arange(length)
    decays, angles = rng.uniform(50, 700, (40, 1)), rng.uniform(0.02, 3, (40, 1))
    modes = np.exp(-k / decays) * np.cos(angles * k)
    return (k == 0) + 0.02 * rng.standard_normal(40) @ modes + 1e-4 * rng.standard_normal(length)


def with_relmor(method):
    if method == "design":
        import control  # noqa: F401  # imports are not timed

        design = relmor.design_controller
        return lambda plant, crossover, options: design(plant, crossover, **options)
    reduce = relmor.reduce
    return lambda plant, order, options: reduce(plant, order, method, **options)


def with_pymor(method):
    from pymor.core.logger import set_log_levels
    from pymor.models.iosys import LTIModel
    from pymor.reductors.bt import BTReductor
    from pymor.reductors.h2 import IRKAReductor, TSIAReductor

    set_log_levels({"pymor": "ERROR"})
    reductor = {"IRKA": IRKAReductor, "TSIA": TSIAReductor, "BT": BTReductor}[method]

    def reduce(plant, order, options):
        A, E = (None if matrix is None else sp.csc_matrix(matrix) for matrix in (plant.A, plant.E))
        model = LTIModel.from_matrices(A, plant.B.copy(), plant.C.copy(), E=E)
        rom = reductor(model).reduce(order, **({} if method == "BT" else {"maxit": STEPS}))
        return relmor.System(*rom.to_abcde_matrices(format="dense"))

    return reduce


def with_slicot(routine):
    import ctrlsys

    def reduce(plant, order, options):
        D = options["eps"] * np.eye(plant.outputs, plant.inputs)
        matrices = (np.array(m, order="F") for m in (plant.A.toarray(), plant.B, plant.C, D))
        sizes = plant.order, plant.inputs, plant.outputs, order
        A, B, C, *_, info = ctrlsys.ab09hd("C", "B", "N", "F", *sizes, 0.0, 0.0, *matrices, 0, 0)
        assert info == 0, f"{routine} failed with INFO = {info}"
        return relmor.System(A[:order, :order], B[:order], C[:, :order])

    return reduce


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    job = json.loads(sys.argv[1])
    library, method = job["solver"]
    reduce = {"pyMOR": with_pymor, "SLICOT": with_slicot}.get(library, with_relmor)(method)
    if library == "pyMOR":  # it imports much on first use, which is not timed
        reduce(heat_model(20, mass_matrix=True), 4, {})
    cost = measured(partial(reduce, build(job["model"]), job["order"], job["options"]))
    result = cost.result
    report = {"seconds": cost.seconds, "megabytes": cost.megabytes, "home": relmor.__file__}
    if method == "design":
        report["figure"] = f"γ {result.gamma:.4g}, {result.controller.nstates} states"
    elif "crossover" in job["options"]:
        report["figure"] = f"measure {result.error:.4g}"
    else:
        relmor.save(getattr(result, "rom", result), sys.argv[2])
    print(json.dumps(report))
