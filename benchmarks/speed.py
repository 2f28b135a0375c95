"""The main jobs beside pyMOR, and beside another checkout of relmor. Up to four minutes.

python benchmarks/speed.py [CHECKOUT] [--only WORD]

`git worktree add FOLDER COMMIT` makes a checkout. Run on an idle machine, without RELMOR_CORES.
"""

import argparse
import json
from functools import cache
from pathlib import Path

from job import build
from peers import EPS, ROOT, figure, side_by_side, timed

from relmor.study.machine import describe_machine

# The method, the model, the order or crossover, the options, and pyMOR's nearest method.
JOBS = {
    "`irhmora`, `bips`, order 15": ("irhmora", "bips", 15, EPS, "IRKA"),
    "`bt`, heat, 20,164 states, order 15": ("bt", "heat:142", 15, EPS, "BT"),
    "`optimal`, `bips`, order 30": ("optimal", "bips", 30, EPS, None),
    "`optimal`, `beam`, order 15, `crossover=5`": (
        "optimal", "beam", 15, EPS | {"crossover": 5}, None
    ),
    '`design_controller(beam, 5, pre="pi")`': ("design", "beam", 5, {"pre": "pi"}, None),
}  # fmt: skip
COLUMNS = "job", "run by", "seconds", "times as long", "on one core", "peak MB", "result"

plant = cache(build)


def rows(checkout, method, model, order, options, peer):
    """Yield the cells for this checkout, for the other one, and for pyMOR."""

    def job(*solver):
        return json.dumps({"solver": solver, "model": model, "order": order, "options": options})

    contestants = {"relmor": (job("relmor", method), ROOT)}
    if checkout:
        contestants[checkout.name] = job("relmor", method), checkout
    if peer:
        contestants[f"pyMOR's {peer}"] = job("pyMOR", peer), ROOT
    runs = side_by_side(*((text, False, home) for text, home in contestants.values()))
    for (name, (text, home)), run in zip(contestants.items(), runs, strict=True):
        # Workers would hide memory, so that is measured on one core. pyMOR has none.
        alone = None if name.startswith("pyMOR") else timed(text, True, home)
        yield (
            name,
            f"{run.seconds:.2f}",
            f"{run.seconds / runs[0].seconds:.1f}",
            f"{alone.seconds:.2f}" if alone else "",
            f"{(alone or run).megabytes:.0f}",
            figure(plant(model), run.outcome, EPS["eps"]),
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("checkout", nargs="?", type=lambda path: Path(path).resolve())
    parser.add_argument("--only", default="", metavar="WORD", help="the jobs whose name holds it")
    arguments = parser.parse_args()
    if arguments.checkout and not (arguments.checkout / "relmor/__init__.py").exists():
        parser.error(f"{arguments.checkout} is no checkout of relmor")
    print(f"{describe_machine()}\n\n| {' | '.join(COLUMNS)} |\n|---|---|--:|--:|--:|--:|--:|")
    for title, settings in JOBS.items():
        if arguments.only in title:
            for number, cells in enumerate(rows(arguments.checkout, *settings)):
                print(f"| {'' if number else title} | {' | '.join(cells)} |", flush=True)
