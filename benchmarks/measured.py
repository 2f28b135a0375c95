"""Fits to measured responses beside vector fitting and AAA, and the cost of long filters.

python benchmarks/measured.py [RECORDING.wav ...]

Each response has 2% of complex noise. An error is the root mean square of Hr / H - 1 against the
response without it. Each recording is reduced like the generated ones.
"""

import sys
import warnings

import control
import numpy as np
from scipy import signal
from scipy.interpolate import AAA
from stopwatch import measured

import relmor
from relmor.measured.problem import MeasuredProblem
from relmor.measured.vector_fit import relocated, with_poles
from relmor.systems.frequency_data import FrequencyData

NOISE, VECTOR_FIT_STEPS = 0.02, 20
RATE, BAND, FILTER_ORDER = 96000, (2 * np.pi * 30, 2 * np.pi * 500), 16


def stage(omega):
    """A free mass with 15 modes and a delay."""
    s, modes = 1j * omega[:, None], 2 * np.pi * np.geomspace(450, 6000, 15)
    shapes = np.random.default_rng(1).uniform(0.1, 0.5, 15) * (-1) ** np.arange(1, 16)
    flexible = (shapes / (s**2 + 0.03 * modes * s + modes**2)).sum(axis=1)
    return (flexible - 1 / omega**2) / 5 * np.exp(-1e-4j * omega)


def responses():
    omega = np.geomspace(1e-2, 1e2, 1500)
    beam = relmor.load("beam").to_control()
    poles, vectors = np.linalg.eig(beam.A)
    residues = (beam.C @ vectors)[0] * np.linalg.solve(vectors, beam.B)[:, 0]
    for order in (20, 30):
        yield "`beam`", omega, (residues / (1j * omega[:, None] - poles)).sum(axis=1), order
    omega = 2 * np.pi * np.geomspace(10, 1500, 800)
    yield "stage", omega, stage(omega), 20


def by_relmor(omega, H, order):
    rom = relmor.reduce(control.frd(H, omega), order).rom
    return rom.response(omega).ravel(), np.linalg.eigvals(rom.A)


def by_vector_fit(omega, H, order):
    """Relaxed vector fitting with the weight 1 / |H|, from poles spread evenly by octave."""
    problem = MeasuredProblem.of(FrequencyData(omega, H), None, 1e-3 * abs(H).min())
    poles = relocated(problem.samples, problem.spread_poles(order), VECTOR_FIT_STEPS)
    rom = with_poles(problem.samples, poles, order)
    return rom.response(1j * omega).ravel(), rom.every_term()[0]


def by_aaa(omega, H, order):
    """AAA takes no weight. It is given both halves of the axis, as a real model would be."""
    with warnings.catch_warnings(action="ignore"):  # it never reaches its tolerance
        fit = AAA(1j * np.r_[omega, -omega], np.r_[H, H.conj()], max_terms=order + 1)
    return fit(1j * omega), fit.poles()


def fits():
    print(
        "| plant | order | method | error | seconds | poles | unstable |",
        "|---" * 7 + "|",
        sep="\n",
    )
    methods = {"relmor": by_relmor, "weighted vector fit": by_vector_fit, "scipy's AAA": by_aaa}
    for name, omega, true, order in responses():
        noise = np.random.default_rng(0).standard_normal((2, len(omega))).T @ [1, 1j] / np.sqrt(2)
        H = true * (1 + NOISE * noise)
        for label, method in methods.items():
            (Hr, poles), seconds, _ = measured(lambda: method(omega, H, order))  # noqa: B023
            error = np.sqrt(np.mean(abs(Hr / true - 1) ** 2))
            cells = f"{error:.3g} | {seconds:.2f} | {len(poles)} | {(poles.real >= 0).sum()}"
            print(f"| {name} | {order} | {label} | {cells} |", flush=True)


def recording(length):
    """A woofer 600 samples away in a cabin with 30 modes, and noise 80 dB below its peak."""
    rng, time = np.random.default_rng(0), np.arange(min(length, RATE)) / RATE
    cabin = signal.unit_impulse(len(time))
    for hertz, share in zip(rng.uniform(40, 900, 30), rng.normal(0, 0.4, 30), strict=True):
        cabin += share * 60 / RATE * np.exp(-60 * time) * np.cos(2 * np.pi * hertz * time)
    woofer = signal.butter(2, [35, 1500], "bandpass", fs=RATE, output="sos")
    taps = signal.sosfilt(woofer, np.pad(cabin, (600, length))[:length])
    return relmor.System.from_taps(taps + rng.normal(0, 1e-4 * taps.max(), length), 1 / RATE)


def reduced(plant):
    result = relmor.reduce(plant, FILTER_ORDER, band=BAND)
    return result.error, result.peak


def filters(paths):
    print("| filter | taps | peak error | seconds | MB |", "|---" * 5 + "|", sep="\n")
    plants = [("generated", recording(length)) for length in (13_107, 131_072, 1_310_720)]
    for name, plant in plants + [(f"`{p.name}`", p) for p in map(relmor.load, paths)]:
        (_, peak), seconds, megabytes = measured(lambda: reduced(plant))  # noqa: B023
        cells = f"{plant.order + 1:,} | {peak:.3g} | {seconds:.1f} | {megabytes:.0f}"
        print(f"| {name} | {cells} |", flush=True)


if __name__ == "__main__":
    fits()
    print()
    filters(sys.argv[1:])
