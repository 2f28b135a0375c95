"""A user's function as the method: its model is checked, and measured like any other."""

from relmor.errors import RelmorError
from relmor.plant.gain import rough_stand_in
from relmor.plant.refinement import exact_stand_in
from relmor.reduction.request import Request
from relmor.reduction.result import Reduction
from relmor.systems.convert import as_system
from relmor.systems.system import common_dt, require_same_channels


class UnusableModel(RelmorError):
    """A fault of the user's function, which no other order would mend."""


def reduce_by_function(request: Request, order: int, eps: float) -> Reduction:
    """Call the function once. Whatever it raises reaches the caller as it is."""
    plant, method = request.fitted, request.method
    assert method.function
    returned = method.function(plant, order)
    try:
        rom = as_system(returned.rom if isinstance(returned, Reduction) else returned)
        require_same_channels(plant, rom, "model")
        common_dt(plant, rom)
        if rom.order > order:
            raise RelmorError(f"it has {rom.order} states, but the order is {order}")
    except RelmorError as error:
        raise UnusableModel(f"{method.name} returned no model that will do: {error}") from error
    # Only an unstable model makes it worth decomposing the plant here.
    kept = exact_stand_in(rom, 0).kept_poles.size and rough_stand_in(plant).kept_poles.size
    notes = (f"the order is {rom.order}, not {order}",) if rom.order < order else ()
    return Reduction.of(request, rom, order, eps, notes=notes, kept_poles=kept)
