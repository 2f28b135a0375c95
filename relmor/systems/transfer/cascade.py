"""Zeros, poles and gain as a chain of first- and second-order sections in real Schur form."""

from itertools import product

import numpy as np

from relmor.linalg.arrays import Array
from relmor.linalg.realization import Realization
from relmor.linalg.time_base import TimeBase
from relmor.systems.transfer.plane import check_points, root_frequencies

_AS_FLAT = np.log(2)  # a factor of two in round-off is not worth reordering the sections


def cascade(zeros: Array, poles: Array, gain: float, time: TimeBase) -> tuple[Realization, float]:
    """Return a realisation and its direct term. The poles stand in A just as they are given.

    Complex roots must come in exact pairs, and there must be no more zeros than poles.
    """
    origin = time.zero_frequency
    n = len(poles)
    slowest = root_frequencies(np.r_[zeros, poles], time).min(initial=np.inf)
    A = np.zeros((n, n))
    B = np.zeros(n)
    C = np.zeros(n)
    D = 1.0
    stop = n
    sections = _sections(zeros, poles, origin, slowest)
    points = check_points(np.r_[zeros, poles], time)[:, None]
    levels = [
        np.log(abs(points - top)).sum(axis=1) - np.log(abs(points - bottom)).sum(axis=1)
        for top, bottom in sections
    ]
    for top, bottom in (sections[k] for k in flattest_order(np.array(levels))):
        # A gain near one at the section's own frequency keeps all the states on one scale.
        rate = abs(bottom - origin).max() or slowest
        scale = np.prod(abs(bottom - origin) + rate) / np.prod(abs(top - origin) + rate)
        own = slice(stop - len(bottom), stop)
        A[own, own], output = _section(top, bottom, rate)
        A[stop - 1, stop:] = rate * C[stop:]
        B[stop - 1] = rate * D
        direct = scale * (len(top) == len(bottom))
        C = direct * C
        D = direct * D
        gain = gain / scale
        stop = own.start
        C[own] = scale * output
    return Realization(A, B[:, None], gain * C[None]), gain * D


def flattest_order(levels: Array) -> list[int]:
    """Order sections so that the later ones amplify the round-off of the earlier ones little.

    Each row of `levels` is the logarithm of a section's gain at several frequencies.
    """
    done = 0.0
    whole = levels.sum(axis=0)
    waiting = list(range(len(levels)))
    order = []
    while waiting:
        trials = done + levels[waiting]
        growth = trials.max(axis=1) + (whole - trials).max(axis=1)
        order.append(waiting.pop(np.argmax(growth <= growth.min() + _AS_FLAT)))
        done += levels[order[-1]]
    return order


def _section(zeros: Array, poles: Array, rate: float) -> tuple[Array, Array]:
    """Return A and C for monic factors, where the input enters the last state times `rate`."""
    first = poles[0].real
    value = np.prod(first - zeros).real
    if len(poles) == 1:
        return np.array([[first]]), np.array([value / rate])
    square = poles[0].imag ** 2
    if len(zeros) == 2:
        value = value - square
        slope = (poles - zeros).sum().real
    else:
        slope = len(zeros)
    A = np.array([[first, rate], [-square / rate, poles[1].real]])
    return A, np.array([value / rate, slope]) / rate


def _sections(
    zeros: Array, poles: Array, origin: float, slowest: float
) -> list[tuple[Array, Array]]:
    """Give each group of poles the nearest zeros: a far slower zero would drown in round-off."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    tops = _groups(zeros, origin)
    bottoms = _groups(poles, origin)
    cost = np.zeros((len(tops), len(bottoms)))
    for (row, top), (column, bottom) in product(enumerate(tops), enumerate(bottoms)):
        zero, pole = (np.log(abs(group - origin) + slowest / 10).mean() for group in (top, bottom))
        is_possible = len(top) <= len(bottom)
        cost[row, column] = (zero - pole) ** 2 * (1 + 3 * (zero < pole)) if is_possible else np.inf
    chosen = {column: tops[row] for row, column in zip(*linear_sum_assignment(cost), strict=True)}
    return [(chosen.get(column, zeros[:0]), bottom) for column, bottom in enumerate(bottoms)]


def _groups(roots: Array, origin: float) -> list[Array]:
    """Return conjugate pairs, and the real roots two by two; all from the slowest up."""
    real = roots[roots.imag == 0]
    real = real[np.argsort(abs(real - origin))]
    groups = [np.array([root, root.conjugate()]) for root in roots[roots.imag > 0]]
    groups += [real[start : start + 2] for start in range(0, len(real), 2)]
    return sorted(groups, key=lambda group: abs(group - origin).max())
