"""The three errors between a plant and a reduced model, as functions of frequency."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from relmor.analysis.quadrature import Panels
from relmor.analysis.reference import Reference
from relmor.analysis.relative import divide, regularised
from relmor.linalg.arrays import ROUND_OFF, Array
from relmor.linalg.realization import Realization
from relmor.linalg.spectral import spectral_zeros

KINDS = ("mul", "rel", "add")
_SAME_KEPT_PART = 1e-5


@dataclass(frozen=True)
class ErrorSystem:
    """``Hr^-1 (H - Hr)`` for "mul", ``H^-1 (H - Hr)`` for "rel", and ``H - Hr`` for "add".

    The inverted model has its feedthrough regularised by `eps`. Poles that are not stable must be
    the same in both models, and so drop out of the difference.
    """

    plant: Reference
    rom: Reference
    kind: str
    eps: float
    band: tuple[float, float] | None = None
    """The frequencies that count, in rad/s; all by default."""

    def covers(self, omega: Array | float) -> Array:
        """Say which frequencies lie in the band."""
        low, high = self.band or (0, np.inf)
        return np.logical_and(low <= omega, omega <= high)

    def response(self, omega: Array) -> Array:
        """Return the error at each frequency."""
        s = 1j * omega
        return self.of_responses(self.plant.model.response(s), self.rom.model.response(s), omega)

    def of_responses(self, full: Array, reduced: Array, omega: Array) -> Array:
        """Return the error, given the responses of the two stable parts."""
        difference = full - reduced + self.feedthrough
        if self.kind == "add":
            return difference
        G = (reduced if self.kind == "mul" else full) + self._divisor.kept.response(1j * omega)
        return divide(G + self._divisor_D, difference)

    @cached_property
    def feedthrough(self) -> Array:
        """The difference of the two D matrices, without round-off."""
        difference = self.plant.D - self.rom.D
        return difference * (abs(difference).max() > 100 * ROUND_OFF * abs(self.plant.D).max())

    @cached_property
    def panels(self) -> Panels:
        """Panels that resolve every pole of the error."""
        poles = self.plant.poles, self.rom.poles, self._zeros, self.plant.kept.poles
        return Panels.around(*poles).within(self.band)

    def why_unbounded(self) -> str | None:
        """Return the reason why the error has no finite norm of any kind, if there is one."""
        kept, other = self.plant.kept, self.rom.kept
        if kept.poles.size or other.poles.size:
            scale = np.r_[abs(kept.poles), abs(other.poles), 0].max()
            scale = scale or abs(self.plant.poles).min(initial=1)
            s = scale * np.array([3, 3j, 10 + 10j])
            ours, theirs = kept.response(s), other.response(s)
            if abs(ours - theirs).max() > _SAME_KEPT_PART * abs(ours).max():
                if not kept.poles.size:
                    return "the reduced model is unstable"
                return "the reduced model does not keep the plant's unstable poles"
        omega = abs(self._zeros.imag[abs(self._zeros.real) <= 1e-6 * (1 + abs(self._zeros))])
        omega = omega[self.covers(omega)]
        with np.errstate(all="ignore"):
            response, gaps = (
                self._divisor.response(omega),
                replace(self, kind="add").response(omega),
            )
        for frequency, value, gap in zip(omega, response, gaps, strict=True):
            noise = 1e3 * ROUND_OFF * (abs(value).max() + abs(self._divisor_D).max())
            if not np.isfinite(noise):
                continue
            U, gains, Vh = np.linalg.svd(value + self._divisor_D, full_matrices=False)
            # A zero that both models share cancels.
            left_over = U[:, -1].conj() @ gap if len(U) == len(gains) else gap @ Vh[-1].conj()
            if gains[-1] <= noise < np.linalg.norm(left_over) / 10:
                model = "reduced model" if self.kind == "mul" else "plant"
                return f"the {model} has a zero on the imaginary axis, at {frequency:.4g} rad/s"
        return None

    def realization(self) -> tuple[Realization, Array] | None:
        """Return a realisation and its feedthrough, if the error has a plain one."""
        difference = self.plant.parts.stable.plus(self.rom.parts.stable.negated())
        if self.kind == "add":
            return difference, self.feedthrough
        if self._divisor_D.shape[0] != self._divisor_D.shape[1]:
            return None
        (A, B, C), Di = self._divisor.whole, np.linalg.inv(self._divisor_D)
        inverse = Realization(A - B @ Di @ C, -B @ Di, Di @ C)
        cascade = difference.plus(inverse)
        if inverse.order:
            cascade.A[difference.order :, : difference.order] = inverse.B @ difference.C
        B = np.vstack([difference.B, inverse.B @ self.feedthrough])
        C = np.hstack([Di @ difference.C, inverse.C])
        return Realization(cascade.A, B, C), Di @ self.feedthrough

    @property
    def _divisor(self) -> Reference:
        return self.rom if self.kind == "mul" else self.plant

    @cached_property
    def _divisor_D(self) -> Array:
        return regularised(self._divisor.D, self.eps)

    @cached_property
    def _zeros(self) -> Array:
        if self.kind == "add":
            return np.zeros(0, complex)
        return spectral_zeros(self._divisor.whole, self._divisor_D)
