"""relmor against pyMOR and SLICOT, and `optimal` against IRHMORA, on one core and on all.

python benchmarks/peers.py [WORD ...]     only the rows whose job or peer holds every WORD
"""

import json
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from statistics import median
from typing import NamedTuple

from job import STEPS, build

import relmor
from relmor.plant.gain import choose_eps
from relmor.study.machine import describe_machine

EPS = {"eps": 1e-3}
ROOT = Path(__file__).resolve().parents[1]
MOST_RUNS = 3
ENOUGH_SECONDS = 10
IRHMORA = "relmor", "irhmora"
RUNS = {}
ONE_CORE = ("RELMOR_CORES", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class Row(NamedTuple):
    method: str
    model: str
    order: int
    peer: tuple[str, str]
    """A library, and its method."""
    options: dict
    ours: dict | None = None
    """Further options, which the peer lacks."""

    @property
    def job(self):
        extras = [f"{name}={value}" for name, value in (self.ours or {}).items()]
        return ", ".join([self.method, self.model, f"order {self.order}", *extras])


ROWS = [
    Row("optimal", "bips", 30, IRHMORA, EPS),
    Row("optimal", "beam", 30, IRHMORA, EPS),
    Row("optimal", "rail_1357", 20, IRHMORA, {}),
    Row("optimal", "bips", 30, IRHMORA, {}, {"eps": None}),
    Row("optimal", "rail_1357", 20, IRHMORA, {}, {"eps": None}),
    Row("optimal", "beam", 15, IRHMORA, EPS, {"norm": "hinf"}),
    Row("optimal", "beam", 15, IRHMORA, EPS, {"crossover": 5}),
    Row("optimal", "beam", 15, IRHMORA, EPS, {"band": (0.05, 3)}),
    Row("optimal", "beam", 15, IRHMORA, EPS, {"match_dc": True}),
    Row("irhmora", "bips", 15, ("pyMOR", "IRKA"), EPS),
    Row("optimal", "bips", 15, ("pyMOR", "IRKA"), EPS),
    Row("tsia", "bips", 15, ("pyMOR", "TSIA"), EPS, {"starts": 1, "max_steps": STEPS}),
    *(Row("bt", f"heat:{side}", 15, ("pyMOR", "BT"), EPS) for side in (71, 142)),
    Row("bst", "fom", 15, ("SLICOT", "AB09HD"), EPS),
    *(Row("optimal", f"wind_turbine:{n}", 30, IRHMORA, {}) for n in (54, 108)),
    Row("optimal", "room:4096", 32, ("relmor", "bt"), {}),
]


class Run(NamedTuple):
    seconds: float
    megabytes: float
    outcome: relmor.System | str
    """The reduced model, or for a loop the figure that the job reported."""


def timed(job, has_one_core, checkout=ROOT):
    """Run a job, given as JSON, with the relmor of this checkout."""
    limits = dict.fromkeys(ONE_CORE, "1") if has_one_core else {}
    environment = os.environ | limits | {"PYTHONPATH": str(checkout)}
    with tempfile.TemporaryDirectory() as folder:
        rom = Path(folder, "rom.npz")
        command = [sys.executable, ROOT / "benchmarks/job.py", job, rom]
        done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True)
        report = json.loads(done.stdout.splitlines()[-1])
        assert Path(report["home"]).parents[1] == checkout, f"{checkout} holds no relmor"
        return Run(report["seconds"], report["megabytes"], report.get("figure") or relmor.load(rom))


def side_by_side(*contestants):
    """Return the median run for each one's arguments of `timed`.

    They take turns, since a machine's speed drifts.
    """
    runs = [RUNS.setdefault(arguments, []) for arguments in contestants]
    for _ in range(MOST_RUNS):
        for arguments, done in zip(contestants, runs, strict=True):
            if len(done) < MOST_RUNS and sum(run.seconds for run in done) < ENOUGH_SECONDS:
                done.append(timed(*arguments))
    return [done[0]._replace(seconds=median(run.seconds for run in done)) for done in runs]


def figure(plant, outcome, eps):
    """Return the relative H2 error of a job's model, as this checkout measures it."""
    if isinstance(outcome, str):
        return outcome
    error = relmor.relative_error(plant, outcome, eps)
    return "unstable" if error.reason else f"{error:.4g}"


def compare(row):
    plant = build(row.model)
    # With eps given, the result is the H2 optimum, so the errors can be compared.
    options = {"eps": choose_eps(plant, None)} | row.options
    jobs = [
        json.dumps({"solver": solver, "model": row.model, "order": row.order, "options": given})
        for solver, given in (
            (("relmor", row.method), options | (row.ours or {})),
            (row.peer, options),
        )
    ]
    cells = [row.job, " ".join(row.peer)]
    for has_one_core in (False, True):  # the memory is that of one core, so of one process
        runs = side_by_side(*((job, has_one_core) for job in jobs))
        seconds, megabytes, outcomes = zip(*runs, strict=True)
        cells[2:2] = [f"{seconds[0]:.2f} / {seconds[1]:.2f}", f"{seconds[1] / seconds[0]:.3g}×"]
    shown = " / ".join(figure(plant, outcome, options["eps"]) for outcome in outcomes)
    has_other_aim = row.method == "optimal" and row.ours
    return [*cells, f"{megabytes[0]:.0f} / {megabytes[1]:.0f}", "" if has_other_aim else shown]


if __name__ == "__main__":
    warnings.simplefilter("ignore", relmor.ConvergenceWarning)
    print(f"{describe_machine()}. Each pair is relmor / peer.\n")
    print("| job | peer | one core (s) | ratio | all cores (s) | ratio | peak MB | H2 error |")
    print("|---|---|--:|--:|--:|--:|--:|--:|")
    for row in ROWS:
        if all(word in f"{row.job} {' '.join(row.peer)}" for word in sys.argv[1:]):
            try:
                print(f"| {' | '.join(compare(row))} |", flush=True)
            except (relmor.RelmorError, subprocess.CalledProcessError) as reason:
                print(f"Skipped {row.job}: {reason}", file=sys.stderr)
