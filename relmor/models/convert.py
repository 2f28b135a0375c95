"""Other libraries' systems as relmor's."""

import sys
from typing import Any

from relmor.errors import RelmorError
from relmor.models.formats.assembly import first_order
from relmor.models.system import System


def as_system(model: Any) -> System:
    """Return `model` as a `System`."""
    if isinstance(model, System):
        return model
    if isinstance(model, tuple) and 3 <= len(model) <= 5:
        return first_order(*model)
    if (control := sys.modules.get("control")) and isinstance(model, control.LTI):
        if model.dt:
            raise RelmorError("the model is discrete-time")
        model = control.ss(model)
        return first_order(model.A, model.B, model.C, model.D)
    raise RelmorError(f"a {type(model).__name__} is not a model")
