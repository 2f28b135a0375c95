"""Relative-error H2 model order reduction. `__init__.pyi` lists the stable interface."""

import sys

import lazy_loader

from relmor.moved import MovedModules

__version__ = "0.4.0"

# Imported on first use: planning the workflow and `relmor --help` need no numerical library.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

sys.meta_path.append(MovedModules())
