"""The commands' arguments. Nothing here imports a numerical library, so --help is quick."""

import argparse
from typing import Any, NoReturn

from relmor import __version__
from relmor.errors import RelmorError
from relmor.reduction.catalogue import METHODS

_METHODS = ", ".join(METHODS)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise RelmorError(f"{message}; see {self.prog} --help")


class _Models(argparse.Action):
    """Keeps the list, and as `model` the name of them all."""

    def __call__(self, _: object, options: object, values: Any, *__: object) -> None:  # type: ignore[override]
        vars(options).update(models=values, model=", ".join(values))


def parser() -> argparse.ArgumentParser:
    """Return the parser; it raises RelmorError for a bad argument."""
    top = _Parser(prog="relmor", description="Model order reduction in the relative error.")
    top.add_argument("--version", action="version", version=f"relmor {__version__}")
    commands = top.add_subparsers(dest="command", required=True)
    for name, add_arguments, summary in (
        ("info", _info, "size, structure, stability, gain and singular values"),
        ("reduce", _reduce, "reduce a model or a filter, and save the result"),
        ("compare", _compare, "compare the methods on a model, in one HTML page"),
        ("design", _design, "design a small controller that works on the full model"),
        ("reduce-controller", _reduce_controller, "make a controller smaller, keeping its loop"),
        ("margins", _margins, "the stability, margins and peaks of a loop with your controller"),
    ):
        # An abbreviation that works today would break when a flag is added.
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        _model(command, is_in_loop=add_arguments in (_design, _reduce_controller, _margins))
        add_arguments(command)
    return top


def _info(command: argparse.ArgumentParser) -> None:
    _eps(command)
    _json(command)


def _reduce(command: argparse.ArgumentParser) -> None:
    _size(command, "the largest acceptable error")
    command.add_argument("--method", default="optimal", help=f"{_METHODS} (%(default)s)")
    command.add_argument("-o", "--output", help="a .mat or .npz file for A, B, C and D, or .h")
    command.add_argument(
        "--sos",
        metavar="FILE",
        help="a .csv, .txt, .npy, .mat or .h file for second-order sections",
    )
    _precision(command)
    _json(command)
    objective = _objective(command, "the least robust stability measure for the loop W/s", True)
    objective.add_argument("--feedthrough", action="store_true", help="fit D too")
    objective.add_argument(
        "--minimum-phase", action="store_true", help="fit a filter's magnitude, and not its phase"
    )
    objective.add_argument(
        "--delay",
        type=_number,
        metavar="N",
        help="samples to take off a filter (its leading silence); seconds off a frequency response",
    )
    objective.add_argument("--weight", help="a model, for a method that weights the error")
    search = _search(command)
    search.add_argument("--exchanges", type=int, help="runs that move poles of the best model")
    search.add_argument("--initial", help="a model to start from")
    search.add_argument("--solver", default="auto", help="auto, surrogate, dense or direct (auto)")


def _compare(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--orders", type=_listed, nargs="+", required=True, metavar="R", help="numbers of states"
    )
    command.add_argument("--methods", type=_listed, nargs="+", metavar="M", help=_METHODS)
    command.add_argument("-o", "--output", help="the page (MODEL_comparison.html)")
    _objective(command, "also compare controllers for the loop W/s")
    _search(command)


def _design(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--crossover",
        type=float,
        metavar="W",
        help="in rad/s: with --pre pi, or alone for the paper's loop W/s",
    )
    command.add_argument(
        "--pre", help="the weight at the inputs: pi, a file, or gains such as 2,0.5"
    )
    command.add_argument("--post", help="the weight at the outputs: a file, or gains")
    command.add_argument(
        "--states", type=int, help="the most of K (the fewest within 10%% of gamma_min)"
    )
    command.add_argument(
        "--structure", help="in place of --states: pi, pid, diagonal-pi or diagonal-pid"
    )
    command.add_argument("--initial", metavar="K", help="a controller to improve")
    _controller_files(command)
    _seed(command)
    paper = command.add_argument_group("the paper's design, with --crossover alone")
    paper.add_argument(
        "-r", "--order", type=int, help="of the reduced model (the lowest certified to 0.5)"
    )
    _eps(paper)


def _reduce_controller(command: argparse.ArgumentParser) -> None:
    _controller(command)
    _size(command, "the largest share by which the sensitivity may change")
    _controller_files(command)
    _seed(command)


def _margins(command: argparse.ArgumentParser) -> None:
    _controller(command)
    _report(command)


def _size(command: argparse.ArgumentParser, tolerance: str) -> None:
    target = command.add_mutually_exclusive_group(required=True)
    target.add_argument("-r", "--order", type=int, help="the number of states")
    target.add_argument("--tol", type=float, help=tolerance)


def _controller(command: argparse.ArgumentParser) -> None:
    command.add_argument("controller", help="K for u = -K y: a file, or gains such as 2,0.5")


def _controller_files(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "-o", "--output", help="a .mat or .npz file for K, with u = -K y; or .h for C"
    )
    _precision(command)
    _report(command)


def _report(command: argparse.ArgumentParser) -> None:
    command.add_argument("--report", metavar="PAGE", help="an HTML page with margins and plots")
    _json(command)


def _model(command: argparse.ArgumentParser, is_in_loop: bool) -> None:
    group = command.add_argument_group("the model")
    sources = "beam, fom, bips, a folder, or a file of matrices, taps or a frequency response"
    if is_in_loop:
        sources += "; several get one controller"
        group.add_argument("models", metavar="model", nargs="+", help=sources, action=_Models)
    else:
        group.add_argument("model", help=sources)
    group.add_argument(
        "--var",
        type=_assignment,
        action="append",
        metavar="NAME=VAR",
        help="the variable for a matrix: B=B2, C=B.T, or E= for none; may be repeated",
    )
    for channels in ("--inputs", "--outputs"):
        group.add_argument(
            channels, type=_listed, nargs="+", metavar="N", help="those to keep, counted from 1"
        )
    group.add_argument(
        "--columns",
        type=_listed,
        nargs="+",
        metavar="UNIT",
        help="of a frequency response, if its names do not say: Hz dB deg, or rad/s re im",
    )
    group.add_argument("--shift", type=float, default=0.0, help="use A - SHIFT E for A")
    if is_in_loop:
        group.add_argument(
            "--delay",
            type=_matrix,
            metavar="SECONDS",
            help="an exact delay, or one for each entry: '1,3;7,3'",
        )
        _band(group, "use measured samples only there")
        _loop_times(command)
        return
    time = group.add_mutually_exclusive_group()
    time.add_argument("--dt", type=float, help="the sample time in seconds; 0 for continuous time")
    time.add_argument("--rate", type=float, metavar="HZ", help="the sample rate")


def _loop_times(command: argparse.ArgumentParser) -> None:
    """A sampled controller may drive a continuous plant, so each has its own sample time."""
    group = command.add_argument_group("sampling")
    time = group.add_mutually_exclusive_group()
    time.add_argument(
        "--dt",
        dest="controller_dt",
        type=float,
        metavar="T",
        help="K's sample time in seconds; a continuous model gets a zero-order hold",
    )
    time.add_argument("--rate", dest="controller_rate", type=float, metavar="HZ", help="K's rate")
    group.add_argument(
        "--model-dt",
        dest="dt",
        type=float,
        metavar="T",
        help="the model's own sample time, if its file does not state it",
    )
    command.set_defaults(rate=None)


def _objective(
    command: argparse.ArgumentParser, crossover: str, has_floor: bool = False
) -> argparse._ArgumentGroup:
    group = command.add_argument_group("what to minimise")
    group.add_argument("--norm", choices=("h2", "hinf"), help="hinf for the least peak (h2)")
    _band(group, "the error only there")
    group.add_argument("--crossover", type=float, metavar="W", help=crossover)
    group.add_argument("--match-dc", action="store_true", help="keep the steady-state gain exactly")
    least_gain = group.add_mutually_exclusive_group()
    _eps(least_gain)
    if has_floor:
        least_gain.add_argument(
            "--floor",
            type=float,
            metavar="GAIN",
            help="the gain below which errors count less (from the order)",
        )
    return group


def _band(group: argparse._ArgumentGroup, meaning: str) -> None:
    band = group.add_mutually_exclusive_group()
    for flag, unit in (("--band", "rad/s"), ("--band-hz", "Hz")):
        summary = f"{meaning}, in {unit}"
        band.add_argument(flag, type=float, nargs=2, metavar=("LO", "HI"), help=summary)


def _precision(command: argparse.ArgumentParser) -> None:
    command.add_argument("--precision", choices=("single", "double"), help="of a C header (single)")


def _search(command: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = command.add_argument_group("the search")
    _seed(group)
    group.add_argument("--starts", type=int, help="how many starts to try")
    group.add_argument("--max-steps", type=int, help="the most steps from one start")
    return group


def _eps(group: argparse._ActionsContainer) -> None:
    group.add_argument("--eps", type=float, help="stands for a missing D (from the model's gain)")


def _seed(group: argparse._ActionsContainer) -> None:
    group.add_argument("--seed", type=int, default=0, help="fixes the random starts (0)")


def _json(command: argparse.ArgumentParser) -> None:
    command.add_argument("--json", action="store_true", help="print the summary as JSON")


def _number(text: str) -> float:
    try:
        return int(text) if text.lstrip("-").isdecimal() else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a number, not {text!r}") from None


def _matrix(text: str) -> float | list[list[float]]:
    rows = [[float(_number(entry)) for entry in _listed(row)] for row in text.split(";")]
    return rows[0][0] if [len(row) for row in rows] == [1] else rows


def _listed(text: str) -> list[str]:
    return text.replace(",", " ").split()


def _assignment(text: str) -> tuple[str, str]:
    name, equals, variable = text.partition("=")
    if not (name and equals):
        raise argparse.ArgumentTypeError(f"expected NAME=VAR, such as B=B2, not {text!r}")
    return name, variable
