"""One reduction problem, as the methods see it."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from relmor.analysis.quadrature import Panels
from relmor.analysis.reference import Reference
from relmor.analysis.relative import regularised
from relmor.analysis.samples import Samples
from relmor.linalg.arrays import Array
from relmor.linalg.realization import Operator, Realization
from relmor.linalg.spectral import spectral_zeros

T = TypeVar("T")


@dataclass(frozen=True)
class Problem:
    """Approximate the stable part of `reference`, with `eps` in place of a missing D."""

    reference: Reference
    eps: float
    direct: Operator | None = None
    """The full model, if the iteration is to solve with it rather than with the reference."""

    @property
    def model(self) -> Operator:
        """What the iteration projects."""
        return self.direct or self.reference.model

    @cached_property
    def D(self) -> Array:
        """The regularised feedthrough."""
        return regularised(self.reference.D, self.eps)

    @property
    def is_tall(self) -> bool:
        """Whether there are more outputs than inputs."""
        return bool(self.D.shape[0] > self.D.shape[1])

    def once(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Share a result between all orders and methods that work on this reference."""
        return self.reference.cache.once(key, compute)

    def transposed(self) -> "Problem":
        """Return the problem for the transposed plant."""
        direct = self.direct and self.direct.transposed()
        return Problem(self.once("transposed", self._transposed_reference), self.eps, direct)

    def with_kept(self, rom: Realization) -> Realization:
        """Return the whole reduced model: `rom` and the poles that are kept."""
        return rom.plus(self.reference.parts.kept)

    def zeros(self, rom: Realization) -> Array:
        """Return the zeros of the whole, regularised reduced model."""
        return spectral_zeros(self.with_kept(rom), self.D)

    def samples(self, points: int, *singularities: Array, free: Array | None = None) -> Samples:
        """Sample the plant on a rule that resolves its poles and the given points."""
        reference = self.reference
        # The zeros that eps brings lie between the poles and where the gain falls to eps.
        gain = np.linalg.norm(reference.model.C @ reference.model.B, 2) / np.linalg.norm(self.D, -2)
        reach = np.array([-max(gain, 100 * abs(reference.poles).max(initial=1e-3))])
        plant = reference.poles, reference.kept.poles, reach
        panels = Panels.around(*plant, *singularities, free=free)
        return Samples.of(reference, self.D, panels.rule(points))

    def _transposed_reference(self) -> Reference:
        parts = self.reference.parts
        parts = parts._replace(stable=parts.stable.transposed(), kept=parts.kept.transposed())
        model = self.reference.model.transposed()
        return replace(
            self.reference, parts=parts, D=self.reference.D.T, model=model, discrepancy=None
        )
