"""Small controllers: their time beside the paper's design, and their loops beside SLICOT's.

    python benchmarks/controllers.py

The rows of `b767` and `building`, from SLICOT's collections, need b767.mat and building.mat in
the folder RELMOR_DATA, or else in data.
"""

import json
import os
import subprocess
import sys
import time
import warnings
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import control
import ctrlsys
import numpy as np
import scipy.linalg as la

import relmor
from relmor.design.goals import change
from relmor.loop.model_loop import ModelLoop

DATA = Path(os.environ.get("RELMOR_DATA", Path(__file__).parents[1] / "data"))

BASELINE = "design beam --crossover 5"
DESIGNS = [
    *(f"design beam --pre beam_pre.mat --states {states}" for states in (14, 10, 6)),
    "design stage.mat --pre stage_pre.mat --states 4",
    *(f"design b767.mat --post 3,1e-5 --states {states}" for states in (8, 2)),
    "design stage.mat --crossover 377 --pre pi",
    "design stage.mat --crossover 377 --pre pi --dt 2e-4",
    "design column.mat --crossover 0.3 --pre pi",
]
REDUCTIONS = {"building": (8, 4), "b767": (12, 6), "stage": (8, 4)}
LQG_WEIGHTS = {"building": (1e-7, 1e-8), "b767": (1e6, 1e6)}

s = control.tf("s")


def delay(seconds, order):
    return control.ss(control.tf(*control.pade(seconds, order)))


def stage():
    """A free mass of 5 kg with 15 modes from 450 to 6,000 Hz, behind 0.1 ms of delay."""
    signs = [-1, 1, 1, -1, 1, -1, -1, 1, 1, -1, 1, -1, 1, 1, -1]
    shapes = signs * np.random.default_rng(1).uniform(0.1, 0.5, 15)
    speeds = 2 * np.pi * np.geomspace(450, 6000, 15)
    modes = (
        control.ss(c / (s**2 + 0.03 * w * s + w**2)) for c, w in zip(shapes, speeds, strict=True)
    )
    return sum(modes, control.ss(1 / s**2)) * delay(1e-4, 2) / 5


def column():
    """Skogestad's distillation column, with a minute's delay."""
    gain = np.array([[87.8, -86.4], [108.2, -109.6]])
    lags = control.ss(-np.eye(2) / 75, gain / 75, np.eye(2), 0)
    return lags * control.append(delay(1, 3), delay(1, 3))


def lqg(G, effort, noise):
    X = la.solve_continuous_are(G.A, G.B, G.C.T @ G.C, effort * np.eye(G.ninputs))
    Z = la.solve_continuous_are(G.A.T, G.C.T, G.B @ G.B.T, noise * np.eye(G.noutputs))
    F, L = G.B.T @ X / effort, Z @ G.C.T / noise
    return control.ss(G.A - G.B @ F - L @ G.C, L, F, 0)


def models():
    found = {"stage": stage(), "column": column()}
    found |= {"stage_pre": 2e6 * (s + 125) / s, "beam_pre": (s + 2) / s / (s / 20 + 1)}
    found["stage_K"] = relmor.loop_shape(found["stage"], pre=found["stage_pre"]).controller
    for name, weights in LQG_WEIGHTS.items():
        if (path := DATA / f"{name}.mat").exists():
            found[name] = relmor.load(path).to_control()
            found[f"{name}_K"] = lqg(found[name], *weights)
    return found


def command(line, folder):
    """Return the summary of a command, and its seconds from the start of Python."""
    words = [str(folder / word) if word.endswith(".mat") else word for word in line.split()]
    program = "import sys, relmor.cli; sys.exit(relmor.cli.main())"
    begun = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", program, *words, "--json"], capture_output=True, check=True
    )
    return json.loads(done.stdout), time.perf_counter() - begun


def payloads(count):
    """Stages whose mass rises by a third while their four resonances fall by a fifth."""
    plants = []
    for share in np.linspace(0, 1, count) if count > 1 else [0.5]:
        speeds = 2 * np.pi * np.array([180, 420, 900, 1700]) * (1.1 - 0.2 * share)
        shapes = zip([-0.6, 0.35, -0.3, 0.2], speeds, strict=True)
        modes = (control.ss(c / (s**2 + 0.03 * w * s + w**2)) for c, w in shapes)
        plants.append(relmor.delayed(sum(modes, control.ss(1 / s**2)) / (4.5 + 1.5 * share), 2e-4))
    return plants


def families():
    """Time one call for each size of family, in this process."""
    row("plants", "K", "γ", "γ_min", "seconds", "of one plant's")
    row("--:", "---", *["--:"] * 4)
    weight = 3e5 * (s + 40) / s
    relmor.design_controller(payloads(1), pre=weight, structure="pid")  # does the imports
    for name, request in {"4 states": {"states": 4}, "PID": {"structure": "pid"}}.items():
        times = []
        for count in (1, 5, 50):
            plants, begun = payloads(count), time.perf_counter()
            design = relmor.design_controller(plants, pre=weight, **request)
            times.append(time.perf_counter() - begun)
            gammas = f"{design.gamma:.4g}", f"{design.gamma_min:.4g}"
            row(count, name, *gammas, f"{times[-1]:.2f}", f"{times[-1] / times[0]:.1f}")


def slicot_change(G, K, order):
    """The least change of SB16AD's three weights, each with truncation and residualisation."""
    plant, least = relmor.System(G.A, G.B, G.C, G.D), np.inf
    given, sizes = ModelLoop(plant, K), (G.nstates, G.ninputs, G.noutputs, K.nstates, order)
    for method, weight in product("BS", "OIP"):
        matrices = (np.array(M, order="F") for M in (G.A, G.B, G.C, G.D, K.A, K.B, -K.C, -K.D))
        A, B, C, D, r, *_, info = ctrlsys.sb16ad(
            "C", "S", "S", method, weight, "S", "F", *sizes, -1e-8, *matrices, 0.0, 0.0
        )
        if info == 0 and r <= order:
            loop = ModelLoop(plant, (A[:r, :r], B[:r], -C[:, :r], -D))  # its feedback is positive
            if loop.verdict.state == "stable":
                least = min(least, change(given, loop))
    return least


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def main(folder):
    found = models()
    for name, model in found.items():
        relmor.save(model, folder / f"{name}.mat")
    summary, seconds = command(BASELINE, folder)

    row("`relmor` …", "states of K", "γ", "γ_min", "seconds")
    row("---", *["--:"] * 4)
    row(f"`{BASELINE}`", summary["controller_order"], "", "", f"{seconds:.1f}")
    for line in DESIGNS:
        if "b767" in found or "b767" not in line:
            summary, seconds = command(line, folder)
            gammas = (f"{summary[key]:.4g}" for key in ("gamma", "gamma_min"))
            row(f"`{line}`", summary["controller_order"], *gammas, f"{seconds:.1f}")
    print()
    row("plant", "states of K", "order", "change", "SB16AD's", "seconds")
    row("---", *["--:"] * 5)
    for name in filter(found.__contains__, REDUCTIONS):
        G, K = found[name], found[f"{name}_K"]
        for order in REDUCTIONS[name]:
            line = f"reduce-controller {name}.mat {name}_K.mat --order {order}"
            (summary, seconds), theirs = command(line, folder), slicot_change(G, K, order)
            changes = f"{summary['change']:.4g}", f"{theirs:.4g}" if theirs < np.inf else "unstable"
            row(name, K.nstates, order, *changes, f"{seconds:.1f}")


if __name__ == "__main__":
    with TemporaryDirectory() as temporary:
        main(Path(temporary))
    print()
    warnings.simplefilter("ignore", relmor.AccuracyWarning)
    families()
