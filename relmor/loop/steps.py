"""A stable loop's step response on all its time scales, and the figures that describe it."""

from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from relmor.linalg.arrays import Array
from relmor.linalg.block import Block

SETTLED = 0.02
"""How near its final value a step response must stay, as a share of the step."""
_DOUBLINGS = 6  # each stretch has 4**6 samples, which resolve some 300 periods of ringing
_TIME_CONSTANTS = 100  # of the slowest pole: even a chain of fifty such poles has settled by then
_NO_RESPONSE = 1e-9  # a final value that is round-off
_BEND = 1e-5  # between samples that are kept, as a share of the response's size
_FEWEST_SAMPLES = 16  # that are kept of a stretch


class StepResponse(NamedTuple):
    """The response to a unit step in each input."""

    time: Array
    outputs: Array
    """Of shape (times, outputs, inputs)."""
    final: Array
    """Of shape (outputs, inputs)."""


def step_response(loop: Block, dt: float, decay: float) -> StepResponse:
    """Simulate a loop in delta form whose slowest pole has the real part ``-decay``.

    The samples are exact. Their spacing starts below the fastest time constant, and doubles from
    one stretch to the next.
    """
    A, B, C = loop.scaled().system
    D = loop.D
    if not len(A):
        return StepResponse(np.array([0.0, dt or 1.0]), np.array([D, D]), D)
    final = D - C @ np.linalg.solve(A, B)
    spacing = dt or 0.01 / np.linalg.norm(A, 1)
    # The step itself is a state that stays constant.
    M = np.pad(np.c_[A, B], ((0, B.shape[1]), (0, 0)))
    state = np.eye(len(A) + B.shape[1])
    change = spacing * M if dt else _expm1(spacing * M)
    state = state[:, len(A) :]
    times = [np.zeros(1)]
    outputs = [D[None]]
    start = 0.0
    for samples in _stretches(change, np.c_[C, D], state):
        time = start + spacing * np.arange(len(samples))
        while len(time) > _FEWEST_SAMPLES + 1 and _is_smooth(samples):
            time = time[::2]
            samples = samples[::2]
        times.append(time[1:])
        outputs.append(samples[1:])
        start = time[-1]
        spacing = 2 * spacing
        if start * decay > _TIME_CONSTANTS:
            break
    return StepResponse(np.concatenate(times), np.concatenate(outputs), final)


def step_figures(step: StepResponse, dt: float) -> tuple[float, float, float]:
    """Return the worst rise time, overshoot in per cent, and settling time.

    A channel that hardly follows its reference has neither of the first two.
    """
    time, outputs, final = step
    own = abs(np.diag(final))
    figures = []
    for channel in np.flatnonzero(own > max(SETTLED * own.max(), _NO_RESPONSE)):
        share = outputs[:, channel, channel] / final[channel, channel]
        rise = _first_time(time, share, 0.9) - _first_time(time, share, 0.1)
        figures.append((rise, round(100 * max(share.max() - 1, 0.0), 9)))  # below that, round-off
    rise_time, overshoot = np.max(figures or [(np.nan, np.nan)], axis=0).tolist()
    distance = abs(outputs - final).max(axis=(1, 2))
    if distance.max() < SETTLED:
        return rise_time, overshoot, 0.0
    settling = _first_time(time[::-1], distance[::-1], SETTLED)
    return rise_time, overshoot, float(np.ceil(settling / dt) * dt) if dt else settling


def _stretches(change: Array, C: Array, state: Array) -> Iterator[Array]:
    """Yield equally many samples of ``C x`` at a time, each stretch at twice the last's spacing.

    One step is ``x + change x``. Kept apart from the identity, the slow poles lose no digits.
    """
    # `changes[k]` makes 2**k steps.
    changes = list(accumulate(range(2 * _DOUBLINGS), lambda E, _: 2 * E + E @ E, initial=change))
    while True:
        # Sample 64 j + i is C after i steps, times the state after 64 j.
        rows = C[None]
        states = state[None]
        for short, long in zip(changes[:_DOUBLINGS], changes[_DOUBLINGS:-1], strict=True):
            rows = np.concatenate([rows, rows + np.tensordot(rows, short, 1)])
            states = np.concatenate(
                [states, states + np.einsum("ab,jbc->jac", long, states, optimize=True)]
            )
        samples = np.einsum("ipa,jam->jipm", rows, states, optimize=True)
        state = state + changes[-1] @ state
        yield np.concatenate([*samples, (C @ state)[None]])
        changes = [*changes[1:], 2 * changes[-1] + changes[-1] @ changes[-1]]


def _expm1(M: Array) -> Array:
    """Return ``exp(M) - I`` by its series, which reaches round-off for a norm of 0.01."""
    total = M / 7
    for k in range(6, 0, -1):
        total = (M + M @ total) / k
    return total


def _is_smooth(samples: Array) -> bool:
    """Say whether every second sample lies on the line between its neighbours."""
    bend = samples[1::2] - (samples[:-1:2] + samples[2::2]) / 2
    return bool((abs(bend) <= _BEND * abs(samples).max(axis=0)).all())


def _first_time(time: Array, values: Array, level: float) -> float:
    """Return when the values first reach `level`, between samples by a straight line."""
    if not (after := int(np.argmax(values >= level))):
        return float(time[0])
    return float(np.interp(level, values[after - 1 : after + 1], time[after - 1 : after + 1]))
