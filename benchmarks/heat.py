"""A sparse test model of any size: heat conduction in the unit square."""

import numpy as np
import scipy.sparse as sp

from relmor.errors import whole_number
from relmor.linalg.arrays import Array
from relmor.systems.system import System


def heat_model(side: int, mass_matrix: bool = False) -> System:
    """Return a plate with ``side**2`` states, two heaters and two sensors that overlap them.

    The edges are held at zero. With `mass_matrix` the model has bilinear finite elements, and
    otherwise five-point differences.
    """
    step = 1 / (whole_number("side", side, 10) + 1)
    x = step * np.arange(1, side + 1)

    def band(beside: float, middle: float) -> sp.dia_array:
        return sp.diags_array([beside, middle, beside], offsets=[-1, 0, 1], shape=(side, side))

    def patch(left: float, bottom: float) -> Array:
        return np.outer((x > left) & (x < left + 0.25), (x > bottom) & (x < bottom + 0.25)).ravel()

    second = band(1.0, -2.0) / step**2
    mass = band(1 / 6, 4 / 6) if mass_matrix else sp.eye_array(side)
    heaters = np.column_stack([patch(0.1, 0.15), patch(0.6, 0.5)])
    sensors = np.vstack([patch(0.2, 0.3), patch(0.55, 0.65)])
    return System(
        sp.kron(second, mass) + sp.kron(mass, second),
        100.0 * heaters,
        sensors / sensors.sum(axis=1, keepdims=True),
        E=sp.kron(mass, mass) if mass_matrix else None,
        name="heat",
    )
