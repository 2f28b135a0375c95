from .analysis.norms import relative_error as relative_error
from .design.entry import design_controller as design_controller
from .design.shrinking import reduce_controller as reduce_controller
from .errors import AccuracyWarning as AccuracyWarning
from .errors import ConvergenceWarning as ConvergenceWarning
from .errors import NoController as NoController
from .errors import RelmorError as RelmorError
from .frequency.relative import Floor as Floor
from .io.loading import load as load
from .io.loading import save as save
from .loop.margins import loop_margins as loop_margins
from .paper.irhmora import iterate as iterate
from .paper.loop_shaping import loop_shape as loop_shape
from .paper.robustness import robust_stability as robust_stability
from .reduction.entry import reduce as reduce
from .systems.system import System as System

__version__: str
from .systems.delayed import delayed as delayed
