"""A checksum of a user's function, and of everything that it can reach.

It is taken from the objects in memory, since a notebook's cells are in no file.
"""

import dis
import hashlib
import io
import pickle
import site
import sys
import sysconfig
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from importlib import import_module
from pathlib import Path
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from relmor.io.benchmarks import fingerprint
from relmor.study.digests import PACKAGE, code_digest
from relmor.systems.system import System

_LIBRARIES = [sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()]
_FINDS_CODE_LATE = {"eval", "exec", "globals", "__import__", "import_module", "reload", "run_path"}
_before_own_changes: dict[str, str] = {}


def function_digest(function: Callable[..., Any]) -> str | None:
    """Return the checksum, or None if there is something that it could not cover.

    It covers the code, defaults, closures, and the functions, classes, modules and data that the
    code names. Installed libraries count by their version. Comments and docstrings do not count.
    """
    stream = io.BytesIO()
    try:
        _CodePickler(stream).dump((sys.version, function))
    except Exception:  # a user's objects can refuse to be pickled in any way
        return None
    checksum = hashlib.sha256(stream.getbuffer()).hexdigest()
    return _before_own_changes.get(checksum, checksum)


@contextmanager
def own_changes_ignored(function: Callable[..., Any]) -> Iterator[None]:
    """Keep the checksum of a function that is called within, though it logs to a list, say."""
    before = function_digest(function)
    try:
        yield
    finally:
        if before and (after := function_digest(function)):
            _before_own_changes[after] = before


def own_modules() -> list[Path]:
    """Return the files of the modules that have been imported, and are not installed."""
    files = (getattr(module, "__dict__", {}).get("__file__") for module in [*sys.modules.values()])
    paths = (Path(file).resolve() for file in files if file and _is_own(file))
    return [path for path in paths if not path.is_relative_to(PACKAGE)]


class _CodePickler(cloudpickle.Pickler):
    """Takes all of a user's code by value, without the names and lines of its files."""

    def __init__(self, file: Any) -> None:
        super().__init__(file)
        self.fast = True  # or the bytes would depend on which equal objects are identical
        self._seen: dict[Any, int] = {}

    def persistent_id(self, value: Any) -> Any:
        if isinstance(value, FunctionType | ModuleType | type):
            if value in self._seen:
                return self._seen[value]
            self._seen[value] = len(self._seen)
            return self._function(value) if isinstance(value, FunctionType) else _namespace(value)
        if isinstance(value, CodeType):
            return _code(value)
        if isinstance(value, BuiltinFunctionType) and value.__module__:
            return value.__name__, _release(sys.modules[value.__module__])
        if isinstance(value, System):
            return fingerprint(value)
        if isinstance(value, set | frozenset):
            return sorted(value, key=repr)
        if isinstance(value, cached_property):
            return [value.func]
        if callable(value) and type(value).__module__ in ("functools", "numpy"):
            # Such as lru_cache's wrapper, which pickle names.
            return [value.__wrapped__] if hasattr(value, "__wrapped__") else None
        return None

    def _function(self, function: FunctionType) -> list[Any]:
        closure = [cell.cell_contents for cell in function.__closure__ or ()]
        module = sys.modules.get(function.__globals__.get("__name__", ""))
        if module and vars(module) is function.__globals__ and (release := _release(module)):
            return [function.__qualname__, release, closure]  # a decorator's holds the user's
        code = function.__code__
        if function.__doc__ and code.co_consts[0] is function.__doc__:
            code = code.replace(co_consts=(None, *code.co_consts[1:]))
        copy = FunctionType(code, function.__globals__, closure=function.__closure__)
        copy.__module__ = "__main__"  # so cloudpickle takes it by value, with the globals it reads
        _, state = self.reducer_override(copy)[2]
        read = sorted(state["__globals__"].items())
        return [code, read, closure, function.__defaults__, function.__kwdefaults__, vars(function)]


def _code(code: CodeType) -> list[Any]:
    """Return what the code does, and the modules that it imports as it runs."""
    steps = dis.get_instructions(code)
    modules = [import_module(step.argval) for step in steps if step.opname == "IMPORT_NAME"]
    has_package = any(hasattr(each, "__path__") and not _release(each) for each in modules)
    if has_package or not _FINDS_CODE_LATE.isdisjoint(code.co_names):
        raise pickle.PicklingError("what this code runs is only known when it does")
    names = [code.co_names, code.co_varnames, code.co_argcount, code.co_flags]
    return [code.co_code, code.co_consts, code.co_exceptiontable, names, modules]


def _namespace(holder: ModuleType | type) -> list[Any]:
    """Return the release of a library's module or class, and the contents of a user's."""
    module = holder if isinstance(holder, ModuleType) else sys.modules.get(holder.__module__)
    # A class that `exec` made names a module, but is not found there. Nor are some built-in types.
    is_found = holder in (module, getattr(module, holder.__name__, None))
    if module and (is_found or "__module__" not in vars(holder)) and (release := _release(module)):
        return [holder.__name__, release]
    contents = {
        name: value
        for name, value in vars(holder).items()
        if name != "_abc_impl" and (callable(value) or not name.startswith("__"))
    }
    return [getattr(holder, "__bases__", ()), contents]


def _release(module: ModuleType) -> list[Any] | None:
    """Return what tells the releases of an installed or compiled module apart; else None."""
    name = module.__name__
    if not (file := getattr(module, "__file__", None)):
        return [name] if name.partition(".")[0] in sys.stdlib_module_names else None
    if name.partition(".")[0] == "relmor":  # the cache's key has its code, but for the study's
        return [name, code_digest("study") if name.startswith("relmor.study.") else ""]
    # The time tells a new installation, even under the old number.
    return None if _is_own(file) else [name, Path(file).stat().st_mtime]


def _is_own(file: str) -> bool:
    return file.endswith(".py") and not any(map(Path(file).is_relative_to, _LIBRARIES))
