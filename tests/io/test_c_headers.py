"""Controllers and filters as C headers, compiled and run."""

import re
import shutil
import subprocess
from types import SimpleNamespace

import control
import numpy as np
import pytest
import scipy.linalg as la
from format_samples import assert_refused
from scipy import signal

from relmor import System, load, reduce
from relmor.cli import main
from relmor.errors import AccuracyWarning, RelmorError
from relmor.io.loading import save, save_sos
from relmor.systems.delayed import delayed
from relmor.systems.transfer.stepping import StepParts

pytestmark = pytest.mark.filterwarnings("error::relmor.AccuracyWarning")

s = control.tf("s")
PID = control.ss(40 * (s + 60) * (s + 100) / s / (s + 3000) * 900 / (s + 900)).sample(
    2e-4, "tustin"
)
# The difference equation that CMSIS-DSP documents, with the state in float as it has it
PROGRAM = """
#include <stdio.h>
#include "HEADER"
#include "HEADER"
static void run(const float *c, int stages) {
    float state[99][4] = {{0}};
    for (int n = 0; n < 200; n++) {
        float x = n % 7 - 2;
        for (int k = 0; k < stages; k++) {
            const float *b = c + 5 * k;
            float *d = state[k];
            float y = b[0] * x + b[1] * d[0] + b[2] * d[1] + b[3] * d[2] + b[4] * d[3];
            d[1] = d[0], d[0] = x, d[3] = d[2], d[2] = x = y;
        }
        printf("%.9g ", x);
    }
    puts("");
}
int main(void) { CALLS return 0; }
"""


def run_in_c(header, labels):
    if not (compiler := shutil.which("cc")):
        pytest.skip("there is no C compiler")
    calls = "".join(f"run({label}_biquads, {label.upper()}_STAGES);" for label in labels)
    source, program = header.with_name("main.c"), header.with_name("main")
    source.write_text(PROGRAM.replace("HEADER", header.name).replace("CALLS", calls))
    flags = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]
    subprocess.run([compiler, *flags, source, "-o", program], check=True)
    return np.loadtxt(subprocess.check_output(program, text=True).splitlines(), ndmin=2)


def assert_runs_like(model, outputs):
    expected = control.forced_response(model, U=np.arange(200) % 7 - 2).outputs
    np.testing.assert_allclose(outputs, expected, atol=1e-4 * abs(expected).max())


def stages(header):
    numbers = re.findall(r"(\S+)f,", header.read_text())
    return np.float32(numbers).reshape(-1, 5).astype(float)


@pytest.mark.parametrize(
    ("model", "name", "label"),
    [
        (PID, "K.h", "K"),
        (control.tf(*signal.ellip(5, 1, 60, 0.2), True), "2nd low-pass.H", "model_2nd_low_pass"),
        (control.tf([3], [1, -1.01, 0, 0], 0.1), "float.h", "float"),
        (control.ss(1 + 20 * s / (s**2 + 314**2)).sample(1e-4), "resonant.h", "resonant"),
        (control.ss([], [], [], [[2.5]], 0.1), "é.h", "model"),
    ],
)
def test_the_compiled_header_runs_like_the_model(tmp_path, model, name, label):
    save(model, header := tmp_path / name)
    assert_runs_like(model, run_in_c(header, [label])[0])
    assert_refused(header, "second-order sections")
    text = header.read_text("ascii")
    save_sos(model, header)
    assert header.read_text("ascii") == text
    assert (f"_SAMPLE_TIME {model.dt} " in text) == (model.dt is not True)


def test_each_entry_has_a_cascade_of_its_own_states(tmp_path):
    lag = control.ss(0.5, 1, 1, 0, PID.dt)
    mixing = np.array([[1, 0], [2, 3]])
    model = control.append(PID, lag) * mixing
    rotation = np.linalg.qr(np.random.default_rng(0).standard_normal((4, 4)))[0]
    save(control.similarity_transform(model, rotation), header := tmp_path / "K.h")
    outputs = run_in_c(header, [f"K_out{i + 1}_in{j + 1}" for i, j in np.ndindex(2, 2)])
    assert abs(outputs[1]).max() < 1e-9
    for (i, j), found in zip(np.ndindex(2, 2), outputs, strict=True):
        if mixing[i, j]:
            assert_runs_like(model[i, j], found)
    assert "#define K_OUT2_IN1_STAGES 1\n" in header.read_text()
    assert_refused(header, "second-order sections")


def test_slow_poles_get_a_stage_each(tmp_path):
    zeros, poles = np.exp([-3e-4, -2e-3]), np.exp([0, -1e-4])
    save(signal.dlti(zeros, poles, 2), header := tmp_path / "K.h")
    b0, b1, _, a1, a2 = stages(header).T
    assert (a1.max(), a2.tolist(), b0.prod()) == (1, [0, 0], pytest.approx(2))
    assert np.log(np.r_[-b1 / b0, a1.min()]) == pytest.approx([-2e-3, -3e-4, -1e-4], rel=1e-3)


@pytest.mark.parametrize("pole", [-0.83, -0.31, 0.37, 0.9, 0.993, 1])
def test_an_integrator_stays_exact(tmp_path, pole):
    save(signal.dlti([0.95], [1, pole], 0.3, dt=0.01), header := tmp_path / "K.h")
    a1, a2 = stages(header)[:, 3:].T
    assert 1 in a1 + a2
    assert a1.sum() == pytest.approx(1 + pole, abs=2e-7)


@pytest.mark.parametrize(
    ("model", "harm"),
    [
        (signal.dlti(*signal.butter(2, 2e-4, output="zpk")), "changes the frequency response"),
        (
            signal.dlti([], (1 - 2.0**-14) * np.exp([1e-4j, -1e-4j]), 1),
            "onto or outside the unit circle",
        ),
        (signal.dlti([], [1, 1 - 3e-7], 1), "float32 spoils"),
        (signal.dlti([], [1 - 2.0**-20], 1), "changes the step response"),  # exact coefficients
        (control.ss(1.01, [[1, 2]], 1, 0, 0.1), "share an unstable pole"),
        (control.ss(1, [[1, 2]], 1, 0, 0.1), "share an integrator"),
    ],
)
def test_what_spoils_the_model_is_a_warning(tmp_path, model, harm):
    with pytest.warns(AccuracyWarning, match=harm):
        save(model, header := tmp_path / "K.h")
    assert harm in " ".join(header.read_text().replace("*", "").split())


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (1 / (s + 1), r"continuous-time; design it with dt="),
        (control.ss(0.5, 1, 1e60, 0, 1), "range of float32"),
        (control.frd([1, 2, 3, 4], [1, 2, 3, 4]), "fit one"),
    ],
)
def test_refusals_leave_no_file(tmp_path, model, cause):
    with pytest.raises(RelmorError, match=cause):
        save(model, tmp_path / "K.h")
    assert not list(tmp_path.iterdir())


def test_reduce_refuses_a_header_of_a_continuous_model_before_it_searches(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.delattr("relmor.cli.reduce.reduce")
    assert main(["reduce", "fom", "--order", "4", "-o", str(tmp_path / "rom.h")]) == 2
    assert "fom: a C header is for sampled models" in capsys.readouterr().err


@pytest.mark.parametrize("gain", [1e-12, 1e-8, 1, 1e8])
@pytest.mark.parametrize("rate", [1e-3, 0.05])
def test_each_entry_of_a_pi_controller_has_one_integrator(tmp_path, gain, rate):
    rng = np.random.default_rng(0)
    B, C, D, T = rng.standard_normal((4, 2, 2))
    K = control.ss(np.eye(2), rate * B * [1, 1e-5], gain * C, gain * D * [1, 1e-5], 1)
    save(K := control.similarity_transform(K, T), header := tmp_path / "K.h")
    b0, b1, b2, a1, a2 = stages(header).T
    assert np.c_[b2, a1, a2].tolist() == [[0, 1, 0]] * 4
    np.testing.assert_allclose(b0, K.D.ravel(), rtol=1e-6)
    np.testing.assert_allclose(b0 + b1, (K.C @ K.B).ravel(), rtol=1e-6 / rate)


def test_double_precision_keeps_what_single_spoils(tmp_path):
    zpk = signal.butter(2, 2e-4, output="zpk")
    save(signal.dlti(*zpk), header := tmp_path / "K.h", precision="double")
    (numbers,) = re.findall(r"double K_biquads.*\n(.*),", header.read_text())
    expected = signal.zpk2sos(*zpk)[0, [0, 1, 2, 4, 5]] * [1, 1, 1, -1, -1]
    np.testing.assert_allclose(np.float64(numbers.split(",")), expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "precision", "cause"),
    [("K.h", "half", "single, double"), ("K.mat", "single", "only a C header")],
)
def test_a_precision_is_never_ignored(tmp_path, name, precision, cause):
    with pytest.raises(RelmorError, match=cause):
        save(PID, tmp_path / name, precision=precision)


def test_two_files_never_share_a_guard(tmp_path):
    guards = set()
    for name, gain in [("K", 1), ("K", 2), ("k", 1), ("a-b", 1), ("a_b", 1), ("é", 1), ("ü", 1)]:
        save(System(0.5, 1, gain, dt=1), header := tmp_path / f"{name}.h")
        guards |= {*re.findall(r"#ifndef (\w+)", header.read_text())}
    assert len(guards) == 7


def test_a_delay_that_was_taken_out_is_stated(tmp_path):
    result = reduce(System.from_taps(np.r_[0, 0, 0, 0.5 ** np.arange(30)], 0.25), 1, "bt")
    save(result, header := tmp_path / "fir.h")
    assert "#define FIR_DELAY_SAMPLES 3\n#define FIR_DELAY 0.75 " in header.read_text()
    save(delayed(System(0.5, [[1, 2]], 1, dt=True), [[0, 4]]), header)
    assert "#define FIR_OUT1_IN2_DELAY_SAMPLES 4\n" in header.read_text()


def test_a_design_is_saved_as_its_controller_with_its_gains(tmp_path):
    gains = SimpleNamespace(kp=np.array([[2.0]]), ki=[[0.4]], kd=np.zeros((1, 1)), filter_time=0.0)
    design = SimpleNamespace(controller=control.ss(2 + 0.4 / s).sample(0.1, "tustin"), gains=gains)
    save(design, header := tmp_path / "K.h")
    assert re.findall(r"\* (\w+) = (\S+)\n", header.read_text()) == [
        *(("kp", "2.0"), ("ki", "0.4"), ("kd", "0.0"), ("filter_time", "0.0"))
    ]
    save(design, tmp_path / "K.npz")
    assert load(tmp_path / "K.npz").D == design.controller.D


def test_the_step_is_written_where_no_biquads_would_do(tmp_path):
    slow = System([[1 - 1e-9, 1e-8], [-1e-8, 1 - 1e-9]], [[0], [1]], [1, 0], dt=1)
    with pytest.warns(AccuracyWarning, match="no biquads have the model's response"):
        save(slow, header := tmp_path / "K.h", precision="double")
    assert "K_step(" in header.read_text()
    assert "K_biquads" not in header.read_text()


@pytest.mark.parametrize("seed", range(8))
def test_multiple_poles_on_the_circle_follow_a_clipped_output(seed):
    rng = np.random.default_rng(seed)
    rate = 10 ** rng.uniform(-5, -1)
    turn = [[np.cos(rate), np.sin(rate)], [-np.sin(rate), np.cos(rate)]]
    A = la.block_diag([[1, rate], [0, 1]], turn, 1 + rate / 10, 0.3)
    B, C = rng.standard_normal((2, 6, 3))
    step, _ = StepParts(System(A, rate * B[:, :2], C.T, C[:3, :2], dt=1)).step(np.float64)
    A, _, C = step.model.system
    assert abs(la.eigvals(A + np.diag(step.carry) - step.tracking @ C)).max() < 1 - rate / 100
