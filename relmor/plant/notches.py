"""The notches of a large model's response, from samples: a hundred times quicker than its zeros."""

from collections.abc import Callable

import numpy as np

from relmor.frequency.quadrature import Panels
from relmor.frequency.relative import inverse_root
from relmor.linalg.arrays import Array, squared_norms

_LARGEST_STEP = 0.7  # between two samples, relative to either; at 1 a zero could lie on the step
_BELOW = np.logspace(-8, -1, 8)  # times the lowest node
_ABOVE = np.logspace(1, 13, 13)  # times the highest: a small eps puts zeros far beyond the poles
_MOST_BISECTIONS = 24  # a sharper notch is better left to the eigenvalues
_MOST_GROWTH = 10  # in the number of samples, for the same reason


@np.errstate(all="ignore")
def notches(response: Callable[[Array], Array], poles: Array, floor: float) -> Array | None:
    """Return points that stand for the zeros of ``[G, floor I]``; None if they are too sharp.

    G is square or wide. Intervals are bisected until its `response` changes little across each.
    The first samples resolve every pole. So no pole can mask a zero, and however sharp a notch
    between two samples, the phase differs on its two sides.
    """
    omega = Panels.around(poles).rule(3).omega
    omega = np.r_[omega[0] * _BELOW, omega, omega[-1] * _ABOVE]
    most = _MOST_GROWTH * len(omega)
    is_new = np.zeros(len(omega), bool)
    G = response(omega)
    for _ in range(_MOST_BISECTIONS):
        try:
            inverse = inverse_root(G, floor)
        except np.linalg.LinAlgError:
            break
        steps = np.diff(G, axis=0)
        sizes = np.maximum(squared_norms(inverse[:-1] @ steps), squared_norms(inverse[1:] @ steps))
        rough = np.flatnonzero(~(sizes <= _LARGEST_STEP**2 * G.shape[1] ** 0.5))
        if not rough.size:
            widths = np.minimum(np.diff(omega)[:-1], np.diff(omega)[1:])
            return (-2 * widths + 1j * omega[1:-1])[is_new[1:-1]]
        if len(omega) > most or rough[-1] == len(omega) - 2:
            break
        # Across a double zero the response is the same, and only its neighbours show it.
        rough = np.unique(np.r_[np.maximum(rough - 1, 0), rough, rough + 1])
        middle = np.sqrt(omega[rough] * omega[rough + 1])
        omega = np.insert(omega, rough + 1, middle)
        is_new = np.insert(is_new, rough + 1, True)
        G = np.insert(G, rough + 1, response(middle), axis=0)
    return None
