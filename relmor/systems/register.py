"""An FIR filter of any length, through ``s = (z - 1) / (z + 1)``: each solve is a recursion."""

from functools import cached_property

import numpy as np
import scipy
import scipy.linalg as la
from scipy.sparse.linalg import LinearOperator, eigsh

from relmor.errors import RelmorError
from relmor.linalg.arrays import ROUND_OFF, Array
from relmor.linalg.realization import Realization
from relmor.linalg.time_base import ring, s_of

LONG_FILTER = 2048
"""With more taps than this, a filter is known through its FFT."""
MOST_TAPS = 2**21
_LARGEST_DENSE = 1200
_POINTS_AT_ONCE = 512
_OVERSAMPLING = 64
_LEAST_POINTS = 2**18
_QUICK_POINTS = 2**21
_MOST_POINTS = 2**23
_SAME_POWER = 1e-2
_MOST_OF_SPECTRUM = 0.9  # a long recording has noise whose notches no FFT resolves
# Between the points of so fine an FFT, a polynomial through a few of them is right to 12 digits.
_LONG_OVERSAMPLING = 8
_NEIGHBOURS = np.arange(-7, 9)


class ShiftRegister:
    """The image ``C (sI - A)^-1 B + D`` of ``taps[0] + taps[1] / z + ...``.

    `states` is how many of them its balancing bases hold.
    """

    def __init__(self, taps: Array, states: int = 0) -> None:
        if len(taps) > MOST_TAPS:
            raise RelmorError(
                f"the filter has {len(taps):,} taps, and the limit is {MOST_TAPS:,}; cut off its "
                "tail where it has sunk into the noise, or lower its sample rate"
            )
        self.taps = taps
        self.order = len(taps) - 1
        self.states = states
        signs = (-1.0) ** np.arange(self.order)
        self.B = np.sqrt(2) * signs[:, None]
        self.C = np.sqrt(2) * (signs * np.cumsum((signs * taps[1:])[::-1])[::-1])[None]
        self.D = np.array([[taps[0] - signs @ taps[1:]]])

    def __reduce__(self) -> tuple[type, tuple[Array, int]]:
        # The rest is quicker to compute than to send.
        return ShiftRegister, (self.taps, self.states)

    def transposed(self) -> "ShiftRegister":
        """Return the filter itself, which has one input and one output."""
        return self

    def apply(self, X: Array) -> Array:
        """Return ``A X``."""
        return self.B * np.cumsum(self.B * (one_sample_later(X) - X), axis=0) / 2

    def resolvent(self, shifts: Array, X: Array, transpose: bool = False) -> Array:
        """Return the columns ``(shifts[k] I - A)^-1 X[:, k]``, with A' for A if `transpose`."""
        if transpose:
            return self.resolvent(shifts, X[::-1])[::-1]
        columns = []
        for shift, column in zip(shifts, (X + one_sample_later(X) + 0j).T, strict=True):
            bands = np.outer([shift + 1, shift - 1], np.ones(self.order, complex))
            columns.append(la.lapack.ztbtrs(bands, column[:, None], uplo="L")[0])
        return np.hstack(columns)

    def response(self, s: Array) -> Array:
        """Return the strictly proper part at each point of `s`, stacked along the first axis."""
        if len(self.taps) > LONG_FILTER and not s.real.any():
            return self.on_circle(2 * np.arctan(s.imag))[:, None, None] - self.D
        table = self._table
        values = np.empty(len(s), complex)
        for first in range(0, len(s), _POINTS_AT_ONCE):
            chunk = slice(first, first + _POINTS_AT_ONCE)
            delay = (1 - s[chunk]) / (1 + s[chunk])
            short = np.vander(delay, len(table), increasing=True)
            long = np.vander(short[:, -1] * delay, table.shape[1], increasing=True)
            values[chunk] = np.einsum("ki,ki->k", short @ table, long)
        return values[:, None, None] - self.D

    def on_circle(self, angles: Array) -> Array:
        """Return the filter's own response, at a cost for each angle that is free of its length."""
        spectrum = self._spectrum
        last = len(self._spectrum) - 1
        gaps = _NEIGHBOURS[:, None] - _NEIGHBOURS + np.eye(len(_NEIGHBOURS))
        barycentric = 1 / gaps.prod(axis=1)
        values = np.empty(len(angles), complex)
        for first in range(0, len(angles), 8 * _POINTS_AT_ONCE):
            chunk = slice(first, first + 8 * _POINTS_AT_ONCE)
            whole, part = np.divmod(angles[chunk, None] * last / np.pi, 1)
            # Beyond 0 and pi, the spectrum is its own mirror image.
            nodes = (whole.astype(int) + _NEIGHBOURS + last) % (2 * last) - last
            known = spectrum[abs(nodes)]
            known.imag *= np.sign(nodes)
            weights = barycentric / (np.clip(part, ROUND_OFF, 1 - ROUND_OFF) - _NEIGHBOURS)
            values[chunk] = np.einsum("kn,kn->k", weights, known) / weights.sum(axis=1)
        return values

    def summits(self) -> Array:
        """Return points beside the axis whose panels resolve the highest gain."""
        if len(self.taps) <= LONG_FILTER:
            return ring(self.order)
        angle = np.pi * abs(self._spectrum).argmax() / (len(self._spectrum) - 1)
        return s_of(np.exp(1j * angle - 1 / self.order))[None]

    def notches(self, floor: float) -> Array:
        """Return the zeros of ``|H|^2 + floor^2`` that lie near the axis, from its local minima."""
        padded = np.r_[self._spectrum[1].conj(), self._spectrum, self._spectrum[-2].conj()]
        squares = abs(padded) ** 2 + floor**2
        spacing = np.pi / (len(self._spectrum) - 1)
        k = np.flatnonzero((squares[1:-1] < squares[:-2]) & (squares[1:-1] <= squares[2:]))
        # Near a zero, H is a straight line in the complex plane.
        slope = (padded[k + 2] - padded[k]) / (2 * spacing)
        k = k[slope != 0]
        slope = slope[slope != 0]
        offset = -self._spectrum[k] / slope
        width = np.hypot(offset.imag, floor / abs(slope))
        return s_of(np.exp(1j * (k * spacing + offset.real) - width)[width * self.order < 3])

    @cached_property
    def hankel_bases(self) -> tuple[Array, Array, Array]:
        """V and W that balance the Gramians, and the Hankel singular values."""
        return _balancing_bases(self.taps, self.states)

    def stochastic_bases(self, floor: float) -> tuple[Array, Array, Array]:
        """Return the same for H over the conjugate of ``[H, floor]``'s spectral factor."""
        factor = minimum_phase_response(abs(self._spectrum) ** 2 + floor**2)
        phase_taps = np.fft.irfft(self._spectrum / factor.conj())[: len(self.taps)]
        return _balancing_bases(phase_taps, self.states)

    def projected(self, V: Array, W: Array) -> Realization:
        """Return ``(W'AV, W'B, CV)``."""
        return Realization(W.T @ self.apply(V), W.T @ self.B, self.C @ V)

    def in_discrete_time(self, V: Array, W: Array) -> tuple[Realization, Array]:
        """Return the projection of the filter itself, and what its D exceeds the image's by."""
        system = Realization(W.T @ one_sample_later(V), W[:1].T, self.taps[None, 1:] @ V)
        return system, self.taps[0] - self.D

    @cached_property
    def _table(self) -> Array:
        """The taps, folded into a square so that one matrix product sums them."""
        side = int(np.ceil(np.sqrt(len(self.taps))))
        return np.pad(self.taps, (0, side**2 - len(self.taps))).reshape(side, side).T + 0j

    @cached_property
    def _spectrum(self) -> Array:
        fine = 1 << (max(_OVERSAMPLING * len(self.taps), _LEAST_POINTS) - 1).bit_length()
        enough = _LONG_OVERSAMPLING * scipy.fft.next_fast_len(len(self.taps), real=True)
        return np.fft.rfft(self.taps, max(min(fine, _QUICK_POINTS), enough))


def one_sample_later(X: Array) -> Array:
    """Return the states one sample later."""
    return np.vstack([0 * X[:1], X[:-1]])


def minimum_phase_response(power: Array) -> Array:
    """Return the minimum-phase response with this power spectrum, by folding its cepstrum."""
    cepstrum = np.fft.irfft(np.log(power) / 2)
    half = len(cepstrum) // 2
    cepstrum[1:half] *= 2
    cepstrum[half + 1 :] = 0
    return np.exp(np.fft.rfft(cepstrum))


def minimum_phase_taps(taps: Array, floor: float) -> Array | None:
    """Return the minimum-phase taps with the gain ``sqrt(|H|^2 + floor^2)``, if they are found."""
    points = 1 << (_OVERSAMPLING * len(taps)).bit_length()
    share = _MOST_OF_SPECTRUM if points > _QUICK_POINTS else 1
    points = max(min(points, _MOST_POINTS), 4 * len(taps))
    while points <= _MOST_POINTS:
        power = abs(np.fft.rfft(taps, points)) ** 2 + floor**2
        result = np.fft.irfft(minimum_phase_response(power))[: len(taps)]
        if np.mean(abs(abs(np.fft.rfft(result, points)) ** 2 / power - 1) < _SAME_POWER) >= share:
            return result
        points *= 4
    return None


def _balancing_bases(taps: Array, count: int) -> tuple[Array, Array, Array]:
    """Return V, W and the leading `count` Hankel singular values, or all if that is as quick.

    A shift register's Gramians are the identity and the square of its Hankel matrix.
    """
    tail = taps[1:]
    n = len(taps) - 1
    if not count * n:
        return np.zeros((n, 0)), np.zeros((n, 0)), np.zeros(0)
    if n <= max(_LARGEST_DENSE, 4 * count):
        values, U = la.eigh(la.hankel(tail))
    else:
        size = 1 << (2 * n).bit_length()
        spectrum = np.fft.rfft(tail, size)

        def hankel(x: Array) -> Array:
            return np.fft.irfft(spectrum * np.fft.rfft(x.ravel(), size).conj(), size)[:n]

        start = np.random.default_rng(0).standard_normal(n)
        values, U = eigsh(LinearOperator((n, n), hankel, dtype=float), count, v0=start, tol=1e-7)
    falling = np.argsort(-abs(values))
    values = abs(values[falling])
    U = U[:, falling]
    seen = min(int((values > 100 * ROUND_OFF * values.max(initial=0)).sum()), count)
    root = np.sqrt(values[:seen])
    return U[:, :seen] / root, U[:, :seen] * root, values
