"""A dense stand-in for a plant, and how far from the plant it is."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from relmor.analysis.quadrature import Panels, Rule
from relmor.analysis.relative import divide, regularised
from relmor.cache import Cache
from relmor.linalg.arrays import Array
from relmor.linalg.modal import Modal
from relmor.linalg.realization import Realization
from relmor.linalg.splitting import Parts
from relmor.linalg.triangular import Triangular, schur_poles

# With a small eps the relative error only starts to fall far above the fastest pole.
_ROLL_OFF = 1e8


class Discrepancy(NamedTuple):
    """Samples of a reference's response, and of each contribution to its error."""

    rule: Rule
    response: Array
    errors: tuple[Array, ...]


@dataclass(frozen=True, eq=False)
class Reference:
    """The plant itself, decomposed, or a surrogate for it. Methods and measures work on these."""

    parts: Parts
    D: Array
    model: Modal | Triangular
    """The stable part, ready for shifted solves."""
    discrepancy: Discrepancy | None = None
    """None if the reference is exact."""
    is_surrogate: bool = False

    @classmethod
    def exact(cls, parts: Parts, D: Array) -> "Reference":
        """Return the reference that is as accurate as double precision allows."""
        return cls(parts, D, Triangular(parts.stable))

    @cached_property
    def cache(self) -> Cache:
        """What the methods share between orders."""
        return Cache()

    @cached_property
    def kept(self) -> Triangular:
        """The part that is not stable, ready for evaluation."""
        return Triangular(self.parts.kept)

    @cached_property
    def poles(self) -> Array:
        """The poles of the stable part."""
        return schur_poles(self.parts.stable.A)

    @cached_property
    def stable_norm(self) -> float:
        """Roughly the H2 norm of the stable part."""
        rule = self.check_rule()
        return rule.norm(self.model.response(1j * rule.omega))

    @property
    def whole(self) -> Realization:
        """The stable and the kept part together."""
        return self.parts.stable.plus(self.parts.kept)

    def response(self, omega: Array) -> Array:
        """Return the strictly proper part of the frequency response."""
        return self.model.response(1j * omega) + self.kept.response(1j * omega)

    def check_rule(self) -> Rule:
        """Return a coarse rule on which to compare this reference with another."""
        return Panels.around(self.poles, _ROLL_OFF * -abs(self.poles)).rule(2)

    def error(self, eps: float | None) -> float:
        """Estimate the H2 distance to the plant: relative, or additive if `eps` is None."""
        if self.discrepancy is None:
            return 0.0
        rule, response, errors = self.discrepancy
        if eps is not None:
            G = response + regularised(self.D, eps)
            errors = tuple(divide(G, error) for error in errors)
        return sum(map(rule.norm, errors))


def diagonalised(system: Realization) -> Modal | None:
    """Return the pole-residue form, unless the eigenvectors are too nearly dependent."""
    try:
        with np.errstate(all="ignore"):
            modal = Modal.of(system)
            residues = (abs(modal.left) @ abs(modal.right)).max(initial=0)
    except np.linalg.LinAlgError:
        return None
    cancels = not residues <= 1e6 * np.linalg.norm(system.B) * np.linalg.norm(system.C)
    return None if cancels else modal
