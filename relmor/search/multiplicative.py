"""The paper's criterion, and the left basis that its Algorithm 1 takes for it."""

import numpy as np

from relmor.analysis.samples import Samples
from relmor.linalg.arrays import Array
from relmor.linalg.modal import Modal
from relmor.linalg.spectral import SpectralFactor, spectral_factor
from relmor.linalg.sylvester import cross_observability, weight_blocks
from relmor.search.iteration import Criterion


class Multiplicative(Criterion):
    """``||Hr^-1 (H - Hr)||``, with the inverse spectral factor of Hr as the weight.

    That weight cancels the poles of Hr, so ``Q12 = -Q13``: the paper's proposition, which also
    holds when Hr is not minimum phase. One large Sylvester equation thus replaces two, and the
    left basis interpolates at the mirrored zeros of Hr.
    """

    def weigh(self, samples: Samples, reduced: Array) -> Array:
        return samples.relative(reduced)

    def weight_poles(self, rom: Modal) -> Array:
        return self.problem.zeros(rom.realization(), rom.constant)

    def left_basis(self, rom: Modal) -> Array:
        model = self.problem.model
        if self.problem.D.size == 1 and not (
            self.problem.floor or self.problem.reference.parts.kept.order
        ):
            zeros = self.weight_poles(rom) + 0j
            zeros = zeros[zeros.imag >= 0]
            ones = np.ones((1, len(zeros)), complex)
            modal = Modal(zeros, ones, ones.T).mirrored()
            return cross_observability(model, modal, model.C.T @ modal.to_real(ones))
        weight, Di = self._factor(rom).inverse()
        if weight.order > rom.order:  # the kept poles have columns in Q13, but none in Q12
            return weight_blocks(model, weight, Di)[0][:, : rom.order]
        # On an eigenvector x of the weight, (Bi' Q33 + Di' Ci) x = W(-z)' Ci x.
        modal = Modal.of(weight).mirrored()
        mirror = modal.response(-modal.poles.conj()) + Di
        directions = np.einsum("kij,ik->jk", mirror, modal.left.conj())
        return cross_observability(model, modal, model.C.T @ modal.to_real(directions))

    def _factor(self, rom: Modal) -> SpectralFactor:
        whole, D = self.problem.divisor(rom.realization(), rom.constant)
        try:
            return spectral_factor(whole, D)
        except np.linalg.LinAlgError:
            # A poor iterate. Its plain inverse, once mirrored, is near enough to move on.
            gain, root = whole.B @ np.linalg.pinv(D), np.linalg.cholesky(D @ D.T)
            return SpectralFactor(whole.A, gain, whole.C, root)
