"""One example of config.yaml: its settings, its model file, and the names of its results."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from relmor.errors import RelmorError
from relmor.io import benchmarks
from relmor.reduction.catalogue import METHODS
from relmor.study import paper
from relmor.study.digests import digest, file_digest
from relmor.workflow.contents import NOTEBOOKS

_SELECTION = ("var", "inputs", "outputs", "dt")
_DEFAULTS = {
    "methods": ["bt", "bst", "tsia", "irhmora", "optimal"],
    "shift": 0,
    "eps": "auto",
    "seed": 0,
    "starts": 8,
    "max_steps": 200,
    "protocol_runs": 20,
}


def located_method(method: str, folder: Path) -> str:
    """Return a method's name, or ``mine.py:function`` with the file found from `folder`."""
    return method if method in METHODS else str((folder / Path(method).expanduser()).absolute())


def method_checksum(methods: Iterable[str]) -> str:
    """Return a checksum of the users' functions among `methods`; empty if there are none."""
    if not (own := [method for method in methods if method not in METHODS]):
        return ""
    from relmor.study.candidates import candidates  # slow, and most plans do without it

    return digest([each.code for each in candidates(own)])


def method_files(methods: Iterable[str]) -> list[Path]:
    """Return the files of the users' functions among `methods`, and those of theirs beside them."""
    if not (own := [method for method in methods if method not in METHODS]):
        return []
    from relmor.study.function_digest import own_modules

    method_checksum(own)  # which imports all that they do
    files = {Path(method.rpartition(":")[0]).resolve() for method in own}
    folders = {file.parent for file in files}
    return sorted(files | {file for file in own_modules() if folders & {*file.parents}})


@dataclass(frozen=True)
class Example:
    """One entry of `examples`, with every default filled in."""

    name: str
    settings: dict[str, Any]
    checksum: str
    """Of the model's file."""
    method_code: str
    """The checksum of the users' functions among its methods."""

    @classmethod
    def of(cls, name: str, given: dict[str, Any], folder: Path) -> "Example":
        """Fill in the defaults and find the model; raises ModelUnavailable without it."""
        settings = {"model": name, **_DEFAULTS, **given}
        model = settings["model"]
        if name.lower() in benchmarks.NAMES and model != name:
            raise RelmorError(f"the example name {name} is reserved for the paper's model")
        if "orders" not in settings:
            raise RelmorError(f"the example {name} needs `orders`")
        for key in ("response_range", "error_range", "loop_range", "error_band"):
            if key in settings and settings[key][0] >= settings[key][1]:
                raise RelmorError(f"the example {name}: {key} must be [low, high], in that order")
        if "convention_orders" in settings and not paper.is_example(model, settings["shift"]):
            del settings["convention_orders"]  # the paper prints nothing to compare with
        if model in benchmarks.NAMES:
            path = benchmarks.locate(model)
        else:
            path = folder / Path(model).expanduser()
            settings["model"] = str(path)
            if not path.exists():
                raise benchmarks.ModelUnavailable(f"its model {path} does not exist")
        for key in ("response_order", "error_order", "loop_order"):
            settings.setdefault(key, max(settings["orders"]))
        settings.setdefault("for_loop", "optimal" in settings["methods"])
        settings["methods"] = [located_method(method, folder) for method in settings["methods"]]
        checksum = file_digest(path) if path else ""
        return cls(name, settings, checksum, method_checksum(settings["methods"]))

    @property
    def recorded(self) -> dict[str, Any]:
        """The settings without this machine's folders."""
        methods = [Path(method).name for method in self.settings["methods"]]
        return self.settings | {"model": Path(self.settings["model"]).name, "methods": methods}

    @property
    def selection(self) -> dict[str, Any]:
        """The arguments of `relmor.load` beside `shift`."""
        return {key: self.settings[key] for key in _SELECTION if key in self.settings}

    @property
    def is_from_paper(self) -> bool:
        """Whether its results get the paper's table and figure numbers."""
        is_unchanged = self.settings["model"] == self.name and not self.selection
        return is_unchanged and paper.is_example(self.name, self.settings["shift"])

    @property
    def notebooks(self) -> list[str]:
        """The notebooks that run for it."""
        return [name for name, notebook in NOTEBOOKS.items() if self.settings.get(notebook.switch)]

    def publishes(self, result: str) -> bool:
        """Say whether a result is worth a place: a companion figure must have a model of ours."""
        has_ours = "optimal" in self.settings["methods"]
        if result == "loop_companion":
            return has_ours or self.settings["for_loop"]
        return has_ours or not result.endswith("_companion")

    def experiment(self) -> dict[str, Any]:
        """Return the arguments of its `Experiment`, but for the selection."""
        keys = ("model", "shift", "eps", "seed", "starts", "max_steps")
        chosen = {key: self.settings[key] for key in keys}
        return {**chosen, "eps": None if chosen["eps"] == "auto" else chosen["eps"]}

    def stem(self, key: str, result: str) -> str:
        """Return the file name of a result, given the example's own name as a file name."""
        if self.is_from_paper:
            return paper.stem(key, result)
        if key in benchmarks.NAMES:
            key += "_shifted" if self.settings["shift"] else "_selected"
        return f"{key}_{result}"
