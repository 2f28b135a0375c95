"""The commands' arguments."""

import argparse
from typing import NoReturn

from relmor import __version__
from relmor.errors import RelmorError

_METHODS = "bt, bst, tsia, ifwhmora, irhmora or optimal"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise RelmorError(f"{message}; see {self.prog} --help")


def parser() -> argparse.ArgumentParser:
    """Return the parser; it raises RelmorError for a bad argument."""
    top = _Parser(prog="relmor", description="Relative-error H2 model order reduction.")
    top.add_argument("--version", action="version", version=f"relmor {__version__}")
    commands = top.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        # An abbreviation that works today would break when a flag is added.
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        sub.add_argument("model", help="beam, fom, bips, a .mat or .npz file, or a folder")
        sub.add_argument("--eps", type=float, help="stands for a missing D (1e-5 of the peak gain)")
        sub.add_argument("--shift", type=float, default=0.0, help="use A - SHIFT E for A")
        return sub

    info = command("info", "size, structure, stability, gain and singular values")
    reduce = command("reduce", "reduce a model, and save the result")
    compare = command("compare", "compare the methods on a model, in one HTML page")

    target = reduce.add_mutually_exclusive_group(required=True)
    target.add_argument("-r", "--order", type=int, help="the number of states")
    target.add_argument("--tol", type=float, help="the largest acceptable H2 relative error")
    reduce.add_argument("--method", default="optimal", help=f"{_METHODS} (optimal)")
    reduce.add_argument("--solver", default="auto", help="auto, surrogate, dense or direct (auto)")
    reduce.add_argument("--exchanges", type=int, help="runs that move poles of the best model")
    reduce.add_argument("--initial", help="a model to start from")
    reduce.add_argument("--weight", help="the weight of ifwhmora")
    reduce.add_argument("-o", "--output", help="a .mat or .npz file for A, B, C and D")

    compare.add_argument("--orders", type=_listed, nargs="+", required=True, metavar="R")
    compare.add_argument("--methods", type=_listed, nargs="+", metavar="M", help=_METHODS)
    compare.add_argument("--crossover", type=float, help="also shape the loop to CROSSOVER/s")
    compare.add_argument("-o", "--output", help="the page (MODEL_comparison.html)")

    for sub in (reduce, compare):
        sub.add_argument("--seed", type=int, default=0, help="fixes the random starts (0)")
        sub.add_argument("--starts", type=int, help="how many starts to try")
        sub.add_argument("--max-steps", type=int, help="the most steps from one start")
    for sub in (info, reduce):
        sub.add_argument("--json", action="store_true", help="print the summary as JSON")
    return top


def _listed(text: str) -> list[str]:
    return text.replace(",", " ").split()
