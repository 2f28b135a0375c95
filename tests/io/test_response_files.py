"""Measured frequency responses in tables and MAT-files."""

import json
import re
import shlex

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
        (",f_Hz,Coherence,Gain error (dB),Gain (dB),Phase (deg)", (HZ, HZ, HZ / 9, HZ, DB, DEG)),
        ("Hz,rad/s,abs,dB,deg,rad", (HZ, OMEGA, GAIN, DB, DEG, RAD)),
        ("freq/Hz,Re(Z)/Ohm,-Im(Z)/Ohm,|Z|/Ohm,Phase(Z)/deg", (HZ, H.real, -H.imag, GAIN, DEG)),
        ("Frequency (Hz),Z' (Ω),\u2212Z'' (Ω)", (HZ, H.real, -H.imag)),
        ("f (Hz),Zmod (kOhm),- Zphz (°)", (HZ, GAIN, -DEG)),
        ("f_Hz,-Re,minus_imag", (HZ, -H.real, -H.imag)),
        ("Frequency (THz),-Gain (dB),Phase (mrad)", (HZ / 1e12, -DB, RAD * 1e3)),
        ("Frequency [µHz],Magnitude (X),Phase (*)", (HZ * 1e6, GAIN, DEG)),
        ("Frequency (uHz),Gain (dBm),Phase shift (mdeg)", (HZ * 1e6, DB, DEG * 1e3)),
        ("Frequency (10^3 Hz),Open-loop gain (dB),Unwrapped phase (rad)", (HZ / 1e3, DB, RAD)),
        ("f (10⁻³ Hz),Rig gain (dB),Rig phase (deg)", (HZ * 1e3, DB, DEG)),
        ("w (krad/s),Ch1-Gain (dB),Ch1 - Phase (deg)", (OMEGA / 1e3, DB, DEG)),
        ("Angular frequency (Mrad/s),20*log10(|H|),angle(H) [deg]", (OMEGA / 1e6, DB, DEG)),
        ("Frequency (rpm),|G| (m/s^2/N),Phase (deg)", (60 * HZ, GAIN, DEG)),
        ("Hz,Channel 1 Gain (dB),Channel 2 Gain (dB),Channel 2 Phase (°)", (HZ, HZ, DB, DEG)),
        ("Hz,S21 Log Mag(dB),S21 Phase(deg),T (°C)", (HZ, DB, DEG, HZ)),
        ("Drive frequency (Hz),Vout/Vin (dB20),Phase difference (°)", (HZ, DB, DEG)),
        ("Freq(Hz),Ampl,Z'(a),Z''(b),Z (Ω)", (HZ, HZ, H.real, H.imag, GAIN)),
        ("Hz,Ch 2 (dB),Ch 2 (deg),Ch 1 (dB)", (HZ, DB, DEG, HZ)),
        ("#, Frequency (Hz), Amplitude (Vpp), Gain (dB), Phase (°)", (HZ, HZ, HZ, DB, DEG)),
        ("Frequency in Hz,Gain in dB,Phase in °,Amplitude in Vpp", (HZ, DB, DEG, HZ)),
        ("Hz,dB,Phase margin (deg),Phase (deg),Center frequency (Hz)", (HZ, DB, HZ, DEG, DB)),
        ('"a run"\n0;1;0;1;10;100000\n12\n1,2,3\nFrequency (Hz),dB,deg', (HZ, DB, DEG)),
    ],
)
def test_names_give_the_units(tmp_path, header, columns):
    assert_is(load(table(tmp_path, header, *columns)))


@pytest.mark.parametrize(
    ("header", "delimiter", "comments"),
    [
        ("Freq. (Hz)\tGain (dB)\tPhase (deg)", "\t", ""),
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
        ("f (Hz),Magnitude,Phase (deg)", (HZ, GAIN, DEG), "linear", "--columns dB or .* linear"),
        ("w,re,im", (OMEGA, H.real, H.imag), "rad/s", "unit of 'w' is not stated"),
        ("f_mhz,re,im", (HZ / 1e6, H.real, H.imag), "MHz", "not stated"),
        ("Hz,Ch 1 (dB),Ch 2 (dB),deg", (HZ, DB + 1, DB, DEG), "Hz - dB deg", "differ"),
        ("f,Gain error,Gain,Phase", (HZ, HZ, DB, DEG), "Hz dB deg", "not stated"),
        ("f,Re,-Im", (HZ, H.real, -H.imag), "Hz re im", "not stated"),
        ("Hz,dB,Phase lag (deg)", (HZ, DB, -DEG), "Hz,dB,-deg", "by its 'lag'"),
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
        ("log10 f (Hz),dB,deg", (np.log10(HZ), DB, DEG), {}, "no frequency.*by its 'log'"),
        ("w (pi rad/sample),dB,deg", (HZ / 9, DB, DEG), {}, "no frequency.*by its 'pi'"),
        ("Hz,dB,Phase margin (deg)", (HZ, DB, DEG), {}, "no phase.*by its 'margin'"),
        ("Hz,dB,Phase + 180 (deg)", (HZ, DB, DEG), {}, "no phase"),
        ("Hz,dB,Phase (deg/Hz)", (HZ, DB, DEG), {}, "no phase"),
        ("Hz,dB,Phase(-Z) (deg)", (HZ, DB, DEG), {}, "no phase"),
        ("Hz,dB,Phase (m rad)", (HZ, DB, DEG), {}, "no phase"),
        ("Hz,dB,T (°C)", (HZ, DB, DEG), {}, "no phase"),
        ("Hz,dB,Phase (-deg)", (HZ, DB, DEG), {}, "no phase"),
        ("Hz,Re(Z),Im(Z*)", (HZ, DB, DEG), {}, "no imag"),
        ("f (0.1 Hz),dB,deg", (HZ, DB, DEG), {}, "no frequency"),
        ("Hz,Input (dB),deg", (HZ, DB, DEG), {}, "'input' in"),
        ("Hz,Re (mΩ),Im (MΩ)", (HZ, DB, DEG), {}, "not understood"),
        ("Hz,1/|H|,deg", (HZ, GAIN, DEG), {}, "no gain"),
        ("Hz,Gain (%),deg", (HZ, GAIN, DEG), {}, "no gain"),
        ("Hz,Gain (dB/dec),deg", (HZ, DB, DEG), {}, "no gain"),
        ("Hz,Re (dB),Im (dB)", (HZ, DB, DEG), {}, "no real and no imag"),
        ("Hz,Re (x1000),Im (x1000)", (HZ, DB, DEG), {}, "no real and no imag"),
        ("Frequency (Hz x 1000),dB,deg", (HZ, DB, DEG), {}, "no frequency"),
        ("Frequency (\u00d710^3 Hz),dB,deg", (HZ, DB, DEG), {}, "no frequency"),
        ("Frequency (k Hz),dB,deg", (HZ, DB, DEG), {}, "no frequency"),
        ("Frequency (cHz),dB,deg", (HZ, DB, DEG), {}, "unit of 'Frequency .cHz.'"),
        ("Hz,dB,Phase (grad)", (HZ, DB, DEG), {}, "unit of 'Phase .grad.'"),
        ("Hz,Re (kOhm),Im (Ohm)", (HZ, DB, DEG), {}, "'kohm' in"),
        ("1,2,3\n2,3,4\n3,4,5\nHz,dB,deg", (HZ, DB, DEG), {}, "line 4"),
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


@pytest.mark.parametrize(
    ("header", "columns", "cause"),
    [
        ("Hz,Channel 1 Magnitude (dB),Channel 2 Phase (deg)", (HZ, DB, DEG), "different signals"),
        ("Hz,Open loop gain (dB),Closed loop phase (°)", (HZ, DB, DEG), "different signals"),
        ("Hz,S11 (dB),S21 (dB),S21 (deg)", (HZ, HZ, DB, DEG), "same channels"),
        ("Hz,Inverse gain (dB),Phase (deg)", (HZ, DB, DEG), "'inverse' in .* not understood"),
        ("Frequency offset (kHz),dB,-Phase (rad)", (HZ / 1e3, DB, -RAD), "'offset'"),
        ("-Phase 1 (deg),Gain 1,-Phase 2 (deg),Gain 2,f", (HZ, DB / 2, -DEG, DB, HZ), "unit"),
        ("n,Hz,Re(Y),Im(Y),Re(Z),-Im(Z)", (HZ, HZ, HZ, HZ, H.real, -H.imag), "differ"),
        ("Hz,re11,im11,re22,im22", (HZ, DB, DB, H.real, H.imag), "whole matrix"),
        ("freq,mag,phase", (HZ, DB, DEG), "unit"),
        ("", (HZ, DB, DEG, HZ, HZ), "one matrix"),
        ("", (-HZ, HZ, DB, DEG), "one matrix"),
    ],
)
def test_the_advice_of_a_refusal_works_on_that_file(tmp_path, header, columns, cause):
    with pytest.raises(RelmorError, match=cause) as refusal:
        load(path := table(tmp_path, header, *columns))
    first, *others = map(shlex.split, re.findall(r"--columns (.*?)(?: or |$)", str(refusal.value)))
    assert_is(load(path, columns=first))
    for words in others:
        assert len(load(path, columns=words).omega) == len(OMEGA)


def test_variables_are_chosen_by_position_too(tmp_path):
    path = mat(tmp_path, {"omega": OMEGA, "before": 2 * H, "after": H})
    assert_refused(path, "differ.*--columns rad/s - complex$")
    assert_is(load(path, columns="rad/s - complex"))


@pytest.mark.parametrize("header", ["Frequency (Hz),Magnitude (dB)", ""])
def test_a_table_without_phase_says_just_that(tmp_path, header):
    assert_refused(table(tmp_path, header, HZ, DB), "^(?!.*--columns).*it has no phase")


@pytest.mark.parametrize("end", ["END", "END\n\n", "End of data", "[EOF]"])
def test_a_closing_word(tmp_path, end):
    path = table(tmp_path, "!1,2,3\nBEGIN CH1_DATA\nFreq(Hz),S21(DB),S21(DEG)", HZ, DB, DEG)
    path.write_text(path.read_text() + end)
    assert_is(load(path))


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-16-le"])
@pytest.mark.parametrize("cell", ["({2:.14e}dB,{3:.14e}°)", "{0:.14e},{1:.14e}"])
def test_ltspice(tmp_path, cell, encoding):
    def export(header, traces=1, step=""):
        cells = map(cell.format, H.real, H.imag, DB, DEG)
        rows = "".join(
            f"{f:.14e}" + f"\t{each}" * traces + "\r\n" for f, each in zip(HZ, cells, strict=True)
        )
        text = f"Freq.\t{header}\r\n" + (step + rows) * (1 + bool(step))
        return texts(tmp_path, encoding, ac_txt=text) / "ac.txt"

    assert_is(load(export("V(err)/V(phase)")))
    path = export("V(out)")
    path.write_text("A title\n" + path.read_text(encoding).replace("\t", " \t "), encoding)
    assert_is(load(path))
    assert_is(load(export("V(out1)\tV(out2)", 2)), H)
    assert_refused(export("V(out)", step="Step Information: R=1K  (Run: 1/2)\r\n"), "several steps")


def test_a_coherence_in_percent_is_read_and_an_impossible_one_is_mentioned(tmp_path):
    data = load(table(tmp_path, "Hz,dB,deg,Coherence (%)", HZ, DB, DEG, OMEGA))
    np.testing.assert_allclose(data.coherence[0, 0], OMEGA / 100)
    with pytest.warns(UserWarning, match="without its coherence.*between 0 and 1"):
        assert load(table(tmp_path, "Hz,dB,deg,Coherence", HZ, DB, DEG, OMEGA)).coherence is None
