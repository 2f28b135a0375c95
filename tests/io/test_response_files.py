"""Measured frequency responses in tables and MAT-files."""

import json

import control
import numpy as np
import pytest
from format_samples import ABC, assert_refused, mat, mat73, texts

from relmor.cli import main
from relmor.errors import RelmorError
from relmor.io.loading import load, save
from relmor.systems.frequency_data import as_frequency_data

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

OMEGA = np.geomspace(0.3, 40, 12)
HZ = OMEGA / (2 * np.pi)
H = 50 / (1j * OMEGA + 2) ** 5
GAIN, DB, RAD = abs(H), 20 * np.log10(abs(H)), -5 * np.arctan(OMEGA / 2)
DEG = np.angle(H, deg=True)  # wrapped, unlike RAD
MIMO = np.array([[1, 2j, 3], [-4, 5, 6j]])[:, :, None] * H


def table(folder, header, *columns, delimiter=",", comments=""):
    path, rows = folder / "frf.csv", np.random.default_rng(0).permutation(np.c_[columns])
    np.savetxt(path, rows, "%.15g", delimiter, header=header, comments=comments, encoding="utf-8")
    return path


def assert_is(data, values=H, omega=OMEGA, dt=0):
    assert isinstance(data, control.FrequencyResponseData)
    assert repr(data.dt or 0) == repr(dt)
    np.testing.assert_allclose(data.omega, omega, rtol=1e-12)
    found = np.moveaxis(as_frequency_data(data).values, 0, -1)
    np.testing.assert_allclose(found, np.array(values, ndmin=3), rtol=1e-11, strict=True)


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("Frequency (Hz),Magnitude (dB),Phase (deg)", (HZ, DB, DEG)),
        ("omega [rad/s],Re,Im", (OMEGA, H.real, H.imag)),
        ("omega,imag(H),real(H)", (OMEGA, H.imag, H.real)),
        ("phase_rad,mag_linear,freq_khz", (RAD, GAIN, HZ / 1e3)),
        ("w_rad_s,|H|,∠H [°]", (OMEGA, GAIN, DEG)),
        ("FreqMHz,MagdB,PhaseDeg", (HZ / 1e6, DB, DEG)),
        ("f / mHz,Gain (rad/s/Nm),Angle (radians)", (HZ * 1e3, GAIN, RAD)),
        ("Hz,dB,deg", (HZ, DB, DEG)),
        ("Hz,20log10|H|,arg H (rad)", (HZ, DB, RAD)),
        ("Hz,ReH,ImH", (HZ, H.real, H.imag)),
        ("```\nHz,dB,deg,remarks", (HZ, DB, DEG)),
        ("Freq,Gain,Phase\n(rad/sec),(dB re 1 V),(degrees)", (OMEGA, DB, DEG)),
        ("Frequency,Real,Imaginary\nHz,,", (HZ, H.real, H.imag)),
        ("Rig 2\nPoints,12,log\n\nf (Hz),S21 (dB),S21 (deg)", (HZ, DB, DEG)),
        ("Frequency (Hz),Trace 1: Gain: Real (),Trace 2: Gain: Imaginary ()", (HZ, H.real, H.imag)),
        (",f_Hz,Coherence,Gain error (dB),Gain (dB),Phase (deg)", (HZ, HZ, HZ, HZ, DB, DEG)),
        ("Hz,rad/s,abs,dB,deg,rad", (HZ, OMEGA, GAIN, DB, DEG, RAD)),
    ],
)
def test_names_give_the_units(tmp_path, header, columns):
    assert_is(load(table(tmp_path, header, *columns)))


@pytest.mark.parametrize(
    ("header", "delimiter", "comments"),
    [
        ("Start Frequency: 2 Hz\n\nFreq(Hz) SPL(dB) Phase(degrees)", " ", "* "),
        ("freq_hz, gain_db, phase_deg", " ", "# "),
        ("Frequency (Hz) Magnitude (dB) Phase (deg)", " ", ""),
        ("Frequency in Hz   Loop gain in dB   Phase in deg", " ", "% "),
        ('"Frequency, Hz"\t"Gain, dB"\t"Phase, deg"', "\t", ""),
        ("Frequency [Hz];Magnitude [dB];Phase [°]", ";", ""),
    ],
)
def test_layouts_of_names(tmp_path, header, delimiter, comments):
    path = table(tmp_path, header, HZ, DB, DEG, delimiter=delimiter, comments=comments)
    assert_is(load(path))
    path.write_text(path.read_text("utf-8").replace(".", ","), "utf-8")
    assert_is(load(path))


def test_complex_cells_and_remarks(tmp_path):
    rows = [f"{w:.15g},{h.real:.15g}{h.imag:+.15g}i,ok" for w, h in zip(OMEGA, H, strict=True)]
    text = "\n".join(["omega,H,remark", *rows]).replace(",ok", ",", 3)
    assert_is(load(texts(tmp_path, frf_csv=text) / "frf.csv"))


@pytest.mark.parametrize(
    ("header", "columns", "words", "cause"),
    [
        ("", (HZ, DB, DEG), "Hz dB deg", "--columns Hz dB deg"),
        ("", (H.real, HZ, H.imag, OMEGA), ["re", "-", "im", "rad/s"], "--columns"),
        ("x,y,z", (HZ, GAIN, RAD), "Hz,linear,rad", "--columns"),
        ("Frequenz (Hz),Betrag,Winkel", (HZ, GAIN, RAD), "Hz linear rad", "--columns"),
        ("phase,mag,freq", (DEG, DB, HZ), "Hz dB deg", "'freq'.* never guessed"),
        ("f (Hz),Magnitude,Phase (deg)", (HZ, GAIN, DEG), "linear", "--columns dB, or .* linear"),
        ("w,re,im", (OMEGA, H.real, H.imag), "rad/s", "unit of 'w' is not stated"),
        ("f_mhz,re,im", (HZ / 1e6, H.real, H.imag), "MHz", "not stated"),
        ("Hz,Ch 1 (dB),Ch 2 (dB),Ch 2 (deg)", (HZ, DB + 1, DB, DEG), "Hz - dB deg", "differ"),
    ],
)
def test_units_are_asked_for_and_never_guessed(tmp_path, header, columns, words, cause):
    with pytest.raises(RelmorError, match=cause) as refusal:
        load(path := table(tmp_path, header, *columns))
    assert "taps" not in str(refusal.value)
    assert_is(load(path, columns=words))


@pytest.mark.parametrize(
    "name", ["H{o}{i} {part}", "{part}(G({o},{i}))", "u{i}->y{o} {part}", "{part}_{o0}_{i0}"]
)
def test_names_give_the_channels(tmp_path, name):
    columns = {"omega": OMEGA}
    for i, o in np.ndindex(3, 2):
        for part, values in (("re", MIMO[o, i].real), ("im", MIMO[o, i].imag)):
            columns[name.format(o=o + 1, i=i + 1, o0=o, i0=i, part=part)] = values
    path = table(tmp_path, ";".join(columns), *columns.values(), delimiter=";")
    assert_is(load(path), MIMO)
    assert_is(load(path, inputs=[3, 1], outputs=2), MIMO[1:, ::-2])


@pytest.mark.parametrize(
    ("variables", "words", "values"),
    [
        ({"omega": OMEGA, "H": H, "gain": 2.0, "note": "x"}, None, H),
        ({"rig": {"f": HZ[:, None], "response": MIMO}}, "Hz", MIMO),
        ({"f_Hz": HZ, "S": np.moveaxis(MIMO, -1, 0)}, None, MIMO),
        ({"w": OMEGA, "mag": GAIN[None, None], "phase": DEG[None, None]}, "rad/s linear deg", H),
        ({"freqHz": HZ, "H11": H, "H21": 2 * H}, None, [[H], [2 * H]]),
        ({"data": np.c_[HZ, H.real, H.imag]}, "Hz re im", H),
        ({"data": np.c_[HZ, H.real, H.imag].T}, "Hz re im", H),
    ],
)
def test_variables(tmp_path, variables, words, values):
    assert_is(load(mat(tmp_path, variables), columns=words), values)


def test_version_7_3(tmp_path):
    assert_is(load(mat73(tmp_path, {"omega": OMEGA[None], "re": MIMO.real, "im": MIMO.imag})), MIMO)
    assert_refused(mat73(tmp_path, {"G": "frd"}), r"frdata\(G\)")


def test_a_model_comes_before_its_response(tmp_path):
    assert load(mat(tmp_path, {**ABC, "omega": OMEGA, "H": H})).order == 3


@pytest.mark.parametrize("suffix", [".mat", ".npz"])
@pytest.mark.parametrize("dt", [0, 0.01, True])
@pytest.mark.parametrize("values", [MIMO, H, GAIN + 0j])
def test_saved_data_opens_whole(tmp_path, suffix, dt, values):
    save(control.frd(values, OMEGA / 20, dt=dt), path := tmp_path / f"frf{suffix}")
    assert_is(load(path), values, OMEGA / 20, dt)


def test_radians_per_sample(tmp_path):
    path = table(tmp_path, "w (rad/sample),re,im", OMEGA / 20, H.real, H.imag)
    assert_is(load(path), omega=OMEGA / 20, dt=True)
    assert_is(load(path, dt=0.05), dt=0.05)


@pytest.mark.parametrize(
    ("header", "columns", "options", "cause"),
    [
        ("Hz,dB,deg", (HZ.clip(max=HZ[-2]), DB, DEG), {}, "repeated frequency"),
        ("Hz,dB,deg", (HZ, np.r_[np.nan, DB[1:]], DEG), {}, "not finite .* 0.3 rad/s"),
        ("Hz,dB,deg", (HZ[:2], DB[:2], DEG[:2]), {}, "too few frequencies"),
        ("Hz,dB,deg", (HZ[:1], DB[:1], DEG[:1]), {}, "too few frequencies"),
        ("Hz,dB", (HZ, DB), {}, "gain with phase"),
        ("Hz,deg", (HZ[:1], DEG[:1]), {}, "gain with phase"),
        ("Hz,dB,Phase lag (deg)", (HZ, DB, -DEG), {}, "gain with phase"),
        ("Hz,|H|^2,deg", (HZ, GAIN**2, DEG), {}, "gain with phase"),
        ("log10 f (Hz),dB,deg", (np.log10(HZ), DB, DEG), {}, "say what the columns hold"),
        ("w (pi rad/sample),dB,deg", (HZ / 9, DB, DEG), {}, "say what the columns hold"),
        ("Hz,linear,deg", (HZ, DB, DEG), {}, "is it in dB"),
        ("Hz,re11,im11,re22,im22", (HZ, DB, DB, DB, DB), {}, "whole matrix"),
        ("Hz,re11,im21", (HZ, DB, DB), {}, "same channels"),
        ("Hz,dB,deg", (HZ, DB, DEG), {"dt": 1}, "Nyquist"),
        ("Hz,dB,deg", (HZ, DB, DEG), {"shift": 1}, "no poles to shift"),
        ("", (HZ, DB, DEG), {"columns": "Hz dB"}, "has 3 columns"),
        ("", (HZ, DB, DEG), {"columns": "Hz dB turns"}, "not 'turns'"),
    ],
)
def test_refusals_name_the_cause(tmp_path, header, columns, options, cause):
    with pytest.raises(RelmorError, match=cause):
        load(table(tmp_path, header, *columns), **options)


@pytest.mark.parametrize("name", ["line_s2p", "line_S1P", "line_txt"])
def test_touchstone_is_refused_with_its_conversion(tmp_path, name):
    options = "# MHz S RI R 50\n" if name == "line_txt" else ""
    texts(tmp_path, **{name: f"! a line\n{options}1 0.5 0\n"})
    assert_refused(tmp_path / name.replace("_", "."), r"Touchstone.*scikit-rf.*skrf\.Network")


def test_info(tmp_path, capsys):
    path = str(table(tmp_path, "Hz,dB,deg", HZ, DB, DEG))
    assert main(["info", path]) == 0
    assert "from 0.3 rad/s (0.04775 Hz) to 40 rad/s (6.366 Hz)" in capsys.readouterr().out
    assert main(["info", path, "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert (summary["frequencies"], summary["peak_gain"]) == (12, pytest.approx(GAIN[0]))


@pytest.mark.parametrize("suffix", [".mat", ".npz"])
def test_a_coherence_is_kept(tmp_path, suffix):
    coherence = np.linspace(0.25, 1, 12)
    data = load(table(tmp_path, "Hz,dB,deg,Coherence", HZ, DB, DEG, coherence))
    save(data, path := tmp_path / f"frf{suffix}")
    assert_is(load(path))
    np.testing.assert_allclose(load(path).coherence[0, 0], coherence)
    np.testing.assert_allclose(as_frequency_data(data).coherence[:, 0, 0], coherence)
