"""The noise in a measured response: its level, and how far each sample can be trusted."""

import numpy as np
import scipy

from relmor.analysis.on_samples import FEWEST_FOR_NOISE, REACH, scatter
from relmor.linalg.arrays import Array, nonzero

_BLOCK = 30  # samples, over which the noise is taken to be steady
# A block that is rougher than this, and so many times rougher than most, holds resonances.
_ROUGHEST = 0.1
_UNEVEN = 10
_MIXTURES = 20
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
    blocks = np.array_split(squares, max(len(squares) // _BLOCK, 1))
    levels = np.sqrt([np.median(block, axis=0).sum() / np.log(2) for block in blocks])
    most = max(_ROUGHEST, _UNEVEN * np.median(levels))
    return float(np.sqrt(np.mean(levels.clip(max=most) ** 2)))


def typical_errors(error: Array, gains: Array) -> Array:
    """Return for each entry the relative error whose logarithm says how unlikely it is as noise.

    Noise is partly in proportion to the `gains`, and partly the same at every sample. The likeliest
    mixture is taken.
    """
    squares = abs(error / gains) ** 2
    errors = []
    for level in np.geomspace(gains.min(axis=0) / 3, gains.max(axis=0), _MIXTURES):
        variances = 1 + (level / gains) ** 2
        errors.append((squares / variances).mean(axis=0) * np.exp(np.log(variances).mean(axis=0)))
    return np.sqrt(np.min(errors, axis=0))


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
        shares = _FLOOR_OVER_NOISE * scipy.ndimage.median_filter(roughness, (_BLOCK, 1))
    if coherence is not None:
        variances = 1 / np.maximum(coherence, _LEAST_COHERENCE) - _FULL_COHERENCE
        variances = (variances * abs(values) ** 2).sum(axis=2) / nonzero(gains**2)
        excess = variances / nonzero(np.median(variances, axis=0)) - 1
        shares = np.maximum(shares, np.sqrt(excess.clip(0)))
    return gains * shares
