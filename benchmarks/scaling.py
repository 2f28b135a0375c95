"""IRHMORA and the error measure on ever larger heat models, beside one sparse factorisation.

python benchmarks/scaling.py [SIDE ...]     writes results/bench/scaling.png and .pdf
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from heat import heat_model
from stopwatch import measured
from threadpoolctl import threadpool_limits

import relmor
import relmor.reduction.entry
from relmor.linalg.lu import LU
from relmor.render.plot import BACKDROP, Plot, drawing, look

ORDER = 10
SIDES = (100, 317, 1000)


def factorise(plant):
    LU(100j * sp.eye_array(plant.size) - plant.A)


def reduce(plant):
    result = relmor.reduce(plant, ORDER, "irhmora")
    return result.rom, result.eps  # not the result, which keeps the plant and its cache alive


def costs(side):
    factorisation = measured(partial(factorise, heat_model(side)))
    reduction = measured(partial(reduce, heat_model(side)))
    error = measured(partial(relmor.relative_error, heat_model(side), *reduction.result))
    print(
        f"| {side**2:,} | {factorisation.seconds:.2f} | {reduction.seconds:.1f} "
        f"| {reduction.seconds / factorisation.seconds:.0f} | {error.seconds:.1f} "
        f"| {max(reduction.megabytes, error.megabytes):,.0f} | {error.result} |",
        flush=True,
    )
    return side**2, factorisation.seconds, reduction.seconds, error.seconds


if __name__ == "__main__":
    print("| states | one LU (s) | irhmora (s) | in LUs | error measure (s) | peak MB | error |")
    print("|--:|--:|--:|--:|--:|--:|--:|")
    with threadpool_limits(1):
        sides = list(map(int, sys.argv[1:])) or SIDES
        states, factorisation, reduction, error = np.transpose(list(map(costs, sides)))
    plot = Plot(f"Reducing the heat model to order {ORDER}")
    with drawing(plot) as (axis,):
        axis.loglog(states, reduction, **look("irhmora", markers=True))
        axis.loglog(states, error, "k:x", label="error measure, from nothing")
        axis.loglog(states, factorisation, **BACKDROP, label="one complex sparse LU")
        axis.set(xlabel="states", ylabel="time (s)")
    folder = Path("results/bench")
    folder.mkdir(parents=True, exist_ok=True)
    plot.save(folder / "scaling")
