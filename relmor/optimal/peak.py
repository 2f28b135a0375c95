"""The recipe for the least peak, which it approaches through p-norms of the samples."""

from collections.abc import Sequence

import numpy as np

from relmor.linalg.modal import Modal
from relmor.optimal import tuning
from relmor.optimal.recipe import Recipe, distinct_leaders, least_error
from relmor.search.iteration import Run

_LEVELS = (0.01, 0.6)  # of the Hankel-norm starts: the best bound, and one with room to spare


class PeakRecipe(Recipe):
    """The search for the least H-infinity error."""

    @property
    def stages(self) -> tuning.Stages:
        return tuning.PEAK

    def weighted_starts(self) -> list[Modal | None]:
        truncation = self.truncation
        return truncation.in_band() or [truncation(), *map(truncation.in_hankel_norm, _LEVELS)]

    def random_truncation(self, rng: np.random.Generator) -> Modal | None:
        weight = self.truncation.random_weight(rng)
        return self.truncation(*weight, level=rng.random() if rng.random() < 0.5 else None)

    def finalists(self, runs: Sequence[Run]) -> list[Run]:
        leaders, within = super().finalists(runs), tuning.OWN_START_WITHIN * least_error(runs)
        starts = [run for run in runs if run.origin != "exchange"]
        return leaders + [
            run
            for run in distinct_leaders(starts, tuning.OWN_STARTS, np.inf, tuning.SAME_START)
            if run.error < within and not any(run is leader for leader in leaders)
        ]
