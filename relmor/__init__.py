"""Relative-error H2 model order reduction. What this module exports is the stable interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from relmor.analysis.norms import relative_error as relative_error
    from relmor.control.loop_shaping import loop_shape as loop_shape
    from relmor.control.robustness import robust_stability as robust_stability
    from relmor.design.entry import design_controller as design_controller
    from relmor.design.fixed_order.shrinking import reduce_controller as reduce_controller
    from relmor.design.margins import loop_margins as loop_margins
    from relmor.design.refusals import NoController as NoController
    from relmor.errors import AccuracyWarning as AccuracyWarning
    from relmor.errors import ConvergenceWarning as ConvergenceWarning
    from relmor.errors import RelmorError as RelmorError
    from relmor.frequency.relative import Floor as Floor
    from relmor.io.loading import load as load
    from relmor.io.loading import save as save
    from relmor.methods.irhmora import iterate as iterate
    from relmor.reduction.entry import reduce as reduce
    from relmor.systems.system import System as System

__version__ = "0.3.0"

# Imported on first use: planning the workflow and `relmor --help` need no numerical library.
_HOMES = {
    "AccuracyWarning": "errors",
    "ConvergenceWarning": "errors",
    "Floor": "frequency.relative",
    "NoController": "design.refusals",
    "RelmorError": "errors",
    "System": "systems.system",
    "design_controller": "design.entry",
    "iterate": "methods.irhmora",
    "load": "io.loading",
    "loop_margins": "design.margins",
    "loop_shape": "control.loop_shaping",
    "reduce": "reduction.entry",
    "reduce_controller": "design.fixed_order.shrinking",
    "relative_error": "analysis.norms",
    "robust_stability": "control.robustness",
    "save": "io.loading",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'relmor' has no attribute {name!r}")
    return getattr(import_module(f"relmor.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
