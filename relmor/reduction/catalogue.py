"""The methods by name, and a user's own function as one of them."""

import inspect
import sys
from collections.abc import Callable
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from relmor.errors import RelmorError

if TYPE_CHECKING:
    from relmor.search.options import Options
    from relmor.search.problem import Problem
    from relmor.search.runs import Outcome


class Method(NamedTuple):
    """How to run a method, and what it needs."""

    name: str
    """Also the name of its file, unless it is a user's."""
    label: str
    takes: tuple[str, ...] = ()
    """Which of "eps", "start" and "seed" it depends on. A user's function gets these by name."""
    takes_objective: bool = False
    """Whether it minimises any objective: a peak, a band, a loop's measure, or a matched gain."""
    function: Callable[..., Any] | None = None
    """A user's ``function(plant, order)``, which stands in place of `solve`."""

    @property
    def is_relative(self) -> bool:
        """Whether it depends on eps, as any method does that divides the error by a model."""
        return "eps" in self.takes

    @property
    def is_iterative(self) -> bool:
        """Whether it runs from many starts."""
        return "start" in self.takes

    @property
    def solve(self) -> Callable[["Problem", int, "Options"], "Outcome"]:
        """Imported on first use, so that listing the methods needs no numerical library."""
        home = "relmor.optimal" if self.takes_objective else f"relmor.paper.{self.name}"
        return import_module(home).solve


AnyMethod: TypeAlias = str | Callable[..., Any] | Method
"""A name, a function of a plant and an order, or such a function as ``"mine.py:function"``."""

OFFERED = ("eps", "start", "seed")
"""What a function gets, if it requires it as a parameter."""

METHODS = {
    method.name: method
    for method in (
        Method("bt", "BT"),
        Method("bst", "BST", ("eps",)),
        Method("tsia", "TSIA", ("start", "seed")),
        Method("ifwhmora", "IFWHMORA", OFFERED),
        Method("irhmora", "IRHMORA", OFFERED),
        Method("optimal", "optimal", OFFERED, takes_objective=True),
    )
}


def method_of(given: AnyMethod) -> Method:
    """Return the method that `given` stands for. A user's never has the name of one of ours."""
    if isinstance(given, Method):
        return given
    if callable(given):
        name = _name_of(given)
        function = given
    elif isinstance(given, str) and given in METHODS:
        return METHODS[given]
    elif isinstance(given, str) and ".py:" in given:
        file, _, name = given.rpartition(":")
        function = _function_in(Path(file).expanduser(), name)
    else:
        raise RelmorError(
            f"method must be one of {', '.join(METHODS)}, or a function of your own such as "
            f"mine.py:function; not {given!r}"
        )
    if name.lower() in METHODS:
        name += " (yours)"
    return Method(name, name, _required_by(function), function=function)


def _required_by(function: Callable[..., Any]) -> tuple[str, ...]:
    """Return those of `OFFERED` that have no default, and are not the plant's or order's name."""
    try:
        signature = inspect.signature(function)
        bound = signature.bind_partial(None, None).arguments
    except (TypeError, ValueError):  # a compiled function; or a wrong one, as its call will say
        return ()
    required = [name for name, each in signature.parameters.items() if each.default is each.empty]
    return tuple(name for name in OFFERED if name in required and name not in bound)


def _name_of(function: Callable[..., Any]) -> str:
    if name := getattr(function, "__name__", None):
        return " ".join(str(name).split())
    if not isinstance(function, partial):
        return type(function).__name__
    settings = [
        f"{k}={v}" for k, v in function.keywords.items() if isinstance(v, int | float | str)
    ]
    return _name_of(function.func) + f"({', '.join(settings)})" * bool(settings)


def _function_in(file: Path, name: str) -> Callable[..., Any]:
    try:
        source = file.read_bytes()
    except OSError as error:
        raise RelmorError(f"cannot read the method's file {file}: {error.strerror}") from error
    try:
        module = _module(file.resolve(), source)
    except (Exception, SystemExit) as error:
        raise RelmorError(f"running {file} raised {type(error).__name__}: {error}") from error
    if not callable(function := getattr(module, name, None)):
        raise RelmorError(f"{file} has no function {name!r}")
    return function


@cache
def _module(file: Path, source: bytes) -> ModuleType:
    """Run a file once for each text that it has had. An import would miss an edit."""
    if str(file.parent) not in sys.path:
        sys.path.append(str(file.parent))  # so that it can import the files beside it
    module = ModuleType(f"relmor_method_{file.stem}")
    module.__file__ = str(file)
    sys.modules[module.__name__] = module  # where dataclasses and pickle look for it
    exec(compile(source, file, "exec"), vars(module))
    return module
