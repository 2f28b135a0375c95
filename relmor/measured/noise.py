"""The noise in a measured response: its level, and how far each sample can be trusted."""

import numpy as np
from scipy.ndimage import median_filter

from relmor.analysis.on_samples import FEWEST_FOR_NOISE, REACH, scatter
from relmor.linalg.arrays import Array, nonzero, squared_norms

_BLOCK = 30  # samples, over which the noise is taken to be steady
_FLOOR_OVER_NOISE = 10  # so that dividing by noisy samples biases a fit by 1% at most
_FULL_COHERENCE = 0.99  # above this, a model's own error matters more than the differences
_LEAST_COHERENCE = 1e-6


def noise_level(omega: Array, residual: Array) -> float:
    """Return the root mean square of the noise in a residual, which a few sharp peaks do not raise.

    The squared modulus of complex Gaussian noise has a median of ``ln 2`` times its mean.
    """
    squares = abs(scatter(omega, residual, 1)) ** 2
    if len(squares) < FEWEST_FOR_NOISE:
        return 0.0
    medians = [np.median(block, axis=0).sum() for block in _blocks(squares)]
    return float(np.sqrt(np.mean(medians) / np.log(2)))


def typical_error(residual: Array) -> float:
    """Return the geometric mean of the error over the blocks, in which noisy ones do not dominate.

    Its logarithm measures the likelihood of a model, if each block has a noise level of its own.
    """
    means = [block.mean() for block in _blocks(squared_norms(residual))]
    return float(np.exp(np.log(means).mean() / 2))


def noise_floors(omega: Array, values: Array, coherence: Array | None) -> Array:
    """Return a floor for each output at each sample, which keeps a fit from following the noise.

    Where a matrix is nearly singular, its weakest direction is mostly noise. And a sample whose
    coherence is below the usual counts in inverse proportion to its variance.
    """
    gains = np.linalg.norm(values, axis=2)
    shares = np.zeros(gains.shape)
    roughness = np.linalg.norm(scatter(omega, values, REACH), axis=2)
    if values.shape[1] > 1 and len(roughness) >= _BLOCK:
        roughness = np.pad(roughness, ((REACH, REACH), (0, 0)), "reflect") / nonzero(gains)
        shares = _FLOOR_OVER_NOISE * median_filter(roughness, (_BLOCK, 1))
    if coherence is not None:
        variances = 1 / np.maximum(coherence, _LEAST_COHERENCE) - _FULL_COHERENCE
        variances = (variances * abs(values) ** 2).sum(axis=2) / nonzero(gains**2)
        excess = variances / nonzero(np.median(variances, axis=0)) - 1
        shares = np.maximum(shares, np.sqrt(excess.clip(0)))
    return gains * shares


def _blocks(values: Array) -> list[Array]:
    return np.array_split(values, max(len(values) // _BLOCK, 1))
