"""The step functions of a C header, compiled and run in closed loops."""

import ctypes
import shutil
import subprocess

import control
import numpy as np
import pytest
import scipy.linalg as la
from scipy import signal

from relmor import AccuracyWarning, System, save

pytestmark = [
    pytest.mark.filterwarnings("error::relmor.AccuracyWarning"),
    pytest.mark.skipif(not shutil.which("gcc"), reason="there is no C compiler"),
]

s = control.tf("s")
LAGS = 1 / (5 * s + 1) / (s + 1)
PI = 2 + 0.4 / s
# `loop` runs on from its last call, and leaves the errors and outputs of its last `kept` samples.
PROGRAM = """
#include "K.h"
int states(void) { return sizeof(K_state) / sizeof(K_real); }
void loop(long steps, long kept, int n, const double *plant, double *x, const double *reference,
          double limit, double noise, double *log) {
    static K_state state;
    static unsigned long long seed = 1;
    const double *A = plant, *B = A + n * n, *C = B + n * K_OUTPUTS;
    K_real e[K_INPUTS], u[K_OUTPUTS], low[K_OUTPUTS], high[K_OUTPUTS];
    double next[16];
    for (int j = 0; j < K_OUTPUTS; j++) low[j] = (K_real)-limit, high[j] = (K_real)limit;
    for (long k = steps; k > 0; k--) {
        for (int i = 0; i < K_INPUTS; i++) {
            double error = reference[i];
            for (int j = 0; j < n; j++) error -= C[i * n + j] * x[j];
            if (k <= kept) *log++ = error;
            seed = seed * 6364136223846793005ULL + 1442695040888963407ULL;
            e[i] = (K_real)(error + noise * ((double)(seed >> 40) / 16777216 - 0.5));
        }
        if (limit > 0) K_step_within(&state, e, low, high, u); else K_step(&state, e, u);
        for (int j = 0; j < K_OUTPUTS && k <= kept; j++) *log++ = (double)u[j];
        for (int i = 0; i < n; i++) {
            next[i] = 0;
            for (int j = 0; j < n; j++) next[i] += A[i * n + j] * x[j];
            for (int j = 0; j < K_OUTPUTS; j++) next[i] += B[i * K_OUTPUTS + j] * (double)u[j];
        }
        for (int i = 0; i < n; i++) x[i] = next[i];
    }
}
"""
STRICT = [
    "-Wall",
    "-Wextra",
    "-pedantic",
    "-Wshadow",
    "-Wconversion",
    "-Wdouble-promotion",
    "-Werror",
]


class Compiled:
    """The loop of a sampled plant, if there is one, with the header of K."""

    def __init__(self, folder, K, G=None, **options):
        save(K, folder / "K.h", **options)
        (folder / "loop.c").write_text(PROGRAM)
        command = ["gcc", "-std=c99", "-O1", *STRICT, "-shared", "-fPIC", "loop.c", "-o", "loop.so"]
        subprocess.run(command, cwd=folder, check=True)
        self.library = ctypes.CDLL(str(folder / "loop.so"))
        self.plant = np.concatenate([G.A, G.B, G.C], axis=None) if G else np.zeros(0)
        self.x = np.zeros(G.nstates if G else 0)
        self.outputs = G.ninputs if G else 1

    def run(self, steps, reference, limit=0, noise=0, kept=None):
        """Return the errors and the controller's outputs, with a row for each sample."""
        reference = np.array(reference, float, ndmin=1)
        log = np.zeros((kept or steps, len(reference) + self.outputs))
        counts = ctypes.c_long(steps), ctypes.c_long(len(log)), len(self.x)
        arrays = self.plant.ctypes, self.x.ctypes, reference.ctypes
        self.library.loop(*counts, *arrays, *map(ctypes.c_double, (limit, noise)), log.ctypes)
        return np.hsplit(log, [len(reference)])


def random_loop(seed, channels):
    """Coupled lags in odd units, under decoupled PID control with a notch, in odd coordinates."""
    rng = np.random.default_rng(seed)
    mixing = np.eye(channels) + rng.uniform(-0.45, 0.45, (channels, channels))
    lags = control.append(
        *(control.ss(1 / (T * s + 1) / (s + 1)) for T in rng.uniform(3, 6, channels))
    )
    notch = (s**2 + s + 100) / (s**2 + 8 * s + 100)
    pids = [(PI + kd * s / (0.05 * s + 1)) * notch for kd in rng.uniform(0.5, 2, channels)]
    K = np.linalg.inv(mixing) * control.append(*map(control.ss, pids)).sample(0.02, "tustin")
    K = control.similarity_transform(K, la.qr(rng.standard_normal(K.A.shape))[0])
    units = 10 ** rng.uniform(-8, 8, channels)
    return np.diag(units) * lags.sample(0.02) * mixing, K * np.diag(1 / units), units


@pytest.mark.parametrize(("seed", "channels"), [(0, 1), (1, 1), (2, 2), (3, 2), (4, 3)])
def test_random_loops_run_as_designed_for_long_and_recover_from_limits(tmp_path, seed, channels):
    G, K, units = random_loop(seed, channels)
    loop = Compiled(tmp_path, K, G)
    assert loop.library.states() == 4 * channels
    gain = G.dcgain() * np.ones((1, 1))
    reachable = gain @ np.array([0.5, -0.6, 0.2])[:channels]
    errors, _ = loop.run(1000, reachable, limit=1e6)
    closed = control.feedback(np.eye(channels), np.diag(1 / units) * G * K * np.diag(units))
    expected = control.forced_response(closed, U=np.outer(reachable / units, np.ones(1000))).y
    np.testing.assert_allclose(errors / units, expected.T, atol=2e-5)
    errors, _ = loop.run(10**6, reachable, noise=1e-4 * units.min(), kept=1000)
    assert abs(errors / units).max() < 1e-4
    # Without anti-windup, the way back from 2,000 s at a limit would take longer than that.
    for beyond in ([3, 0.1, 0], [-3, 3, 3]):
        _, u = loop.run(10**5, gain @ np.array(beyond)[:channels], limit=1)
        assert abs(u).max() == 1
        errors, _ = loop.run(2000, reachable, limit=1)
        assert abs(errors[-1] / units).max() < 2e-3


@pytest.mark.parametrize(
    "K",
    [
        12 + 2 / s + 10 * s / (0.001 * s + 1),
        PI * (s**2 + 0.1 * s + 25) / (s**2 + 3 * s + 25) * 400 / (s**2 + 28 * s + 400),
        PI * (s + 0.05) / s,
        PI + 0.5 * s / (s**2 + 0.25),
        2 * (s + 0.2) / (s + 1e-3),
        2 * (s + 0.2) * (s + 0.05) / (s + 1e-3) / (s + 2e-3),
        2 * (s + 0.2) / (s - 0.01),
        0.08 / s,
        0.08 / (s + 3e-4) / (0.2 * s + 1),
    ],
    ids=["pid", "notch", "double", "resonant", "lag", "lags", "unstable", "integral", "leaky"],
)
def test_no_kind_of_controller_winds_up(tmp_path, K):
    K = control.ss(K).sample(0.05, "tustin")
    loop = Compiled(tmp_path, K, control.ss(LAGS).sample(0.05), precision="double")
    errors, u = loop.run(40_000, 2, limit=1, kept=100)
    np.testing.assert_allclose(np.c_[errors, u], 1, atol=1e-6)
    errors, u = loop.run(2000, 0.5, limit=1)
    assert u[:80].min() < 0.9
    assert abs(errors[-1]) < 0.02


def test_a_pi_controller_leaves_its_limit_when_the_error_changes_sign(tmp_path):
    loop = Compiled(tmp_path, control.ss(PI).sample(0.01))
    loop.run(10**5, 5, limit=1)
    assert loop.run(1, -0.1, limit=1)[1] == pytest.approx(1 - 2 * 0.1, abs=0.02)


def test_fast_states_run_on_undisturbed(tmp_path):
    K = control.ss((s + 1) / (0.1 * s + 1) * (s**2 + s + 400) / (s**2 + 20 * s + 400)).sample(0.01)
    expected = control.step_response(K, 1.99).outputs.clip(-2, 2)
    np.testing.assert_allclose(Compiled(tmp_path, K).run(200, 1, 2)[1].ravel(), expected, atol=1e-5)


def test_copies_of_a_state_are_kept_once(tmp_path):
    integrators = System(
        np.eye(4), [[1, 0], [0, 2], [3, 0], [0, 4]], np.kron(np.eye(2), [1, 1]), dt=1
    )
    loop = Compiled(tmp_path, integrators)
    loop.outputs = 2
    assert loop.library.states() == 2
    np.testing.assert_allclose(loop.run(11, [1, 0.5])[1][-1], [20, 50], rtol=1e-6)


@pytest.mark.parametrize(
    "zpk", [signal.butter(16, 0.1, output="zpk"), signal.ellip(8, 0.1, 80, 0.05, output="zpk")]
)
def test_steep_filters(tmp_path, zpk):
    found = Compiled(tmp_path, signal.dlti(*zpk)).run(300, 1)[1].ravel()
    np.testing.assert_allclose(found, signal.sosfilt(signal.zpk2sos(*zpk), np.ones(300)), atol=1e-5)


def test_taps(tmp_path):
    taps = signal.firwin(41, 0.2)
    found = Compiled(tmp_path, System.from_taps(taps)).run(41, 1)[1].ravel()
    np.testing.assert_allclose(found, taps.cumsum(), atol=len(taps) * 2.0**-25)


def test_double_precision_is_advised_for_a_slow_integrator_and_cures_it(tmp_path):
    G = control.ss(1 / (s + 1)).sample(1e-5)
    K = control.ss(1 + 1 / s).sample(1e-5, "tustin")
    with pytest.warns(AccuracyWarning, match=r'stall up to 0.6% short.*precision="double"'):
        single = Compiled(tmp_path, K, G)
    assert 1e-3 < abs(single.run(2 * 10**6, 1, kept=1)[0]) < 6e-3
    (tmp_path / "double").mkdir()
    double = Compiled(tmp_path / "double", K, G, precision="double")
    assert abs(double.run(2 * 10**6, 1, kept=1)[0]) < 1e-8


@pytest.mark.skipif(not shutil.which("g++"), reason="there is no C++ compiler")
def test_headers_compile_together_as_cpp(tmp_path):
    save(random_loop(0, 2)[1], tmp_path / "K.h")
    save(control.ss([], [], [], [[2.5, 0]], 0.1), tmp_path / "gain.h", precision="double")
    save(System.from_taps([1, 0, 0]), tmp_path / "int.h")
    (tmp_path / "all.cpp").write_text(f'#include "gain.h"\n#include "int.h"\n{PROGRAM}')
    subprocess.run(
        ["g++", "-std=c++11", *STRICT, "-fsyntax-only", "all.cpp"], cwd=tmp_path, check=True
    )
