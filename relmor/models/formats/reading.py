"""From a path to a system."""

from pathlib import Path

import scipy.io

from relmor.errors import RelmorError
from relmor.models.formats.assembly import first_order
from relmor.models.system import System


def read_system(path: Path, name: str = "") -> System:
    """Return the model in a file."""
    try:
        variables = {name.upper(): value for name, value in scipy.io.loadmat(path).items()}
        return first_order(*(variables.get(label) for label in "ABCDE"), name=name or path.stem)
    except Exception as error:
        raise RelmorError(f"{path}: {error}") from error
