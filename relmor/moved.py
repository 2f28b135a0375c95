"""The dotted names that a release documented, and whose modules have moved since.

A table, so that the folders show today's layout alone. docs/api.md lists the names.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "relmor.analysis.optimality": "relmor.paper.optimality",
    "relmor.control.robustness": "relmor.paper.robustness",
    "relmor.methods.irhmora": "relmor.paper.irhmora",
    "relmor.models.loading": "relmor.io.loading",
    "relmor.models.system": "relmor.systems.system",  # in pickles of 0.1.0 and 0.2.0
    "relmor.study.evidence": "relmor.study.claims",
    "relmor.study.measures": "relmor.study.loops",
    "relmor.study.peaks": "relmor.study.accuracy",
    "relmor.study.printed": "relmor.paper.printed",
}
_GONE_PACKAGES = ("relmor.methods", "relmor.models")


class MovedModules:
    """An import hook that gives a module's old name the module itself."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        if name in MOVED or name in _GONE_PACKAGES:
            return ModuleSpec(name, self, is_package=name in _GONE_PACKAGES)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if module.__name__ in MOVED:
            sys.modules[module.__name__] = import_module(MOVED[module.__name__])
