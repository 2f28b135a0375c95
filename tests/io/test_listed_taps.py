"""Taps in source code, in other programs' exports, and below titles."""

import json

import numpy as np
import pytest
from format_samples import assert_refused, texts

from relmor.errors import RelmorError
from relmor.io.loading import load

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TAPS = [3, 7, -9, 7, 2]
COLUMN = "3\n7\n-9\n7\n2\n"
REW = (
    "* Impulse Response data saved by REW V5.31\n* IR is not normalised\n"
    "9 // Peak value before normalisation\n2 // Peak index\n5 // Response length\n"
    "2.5E-5 // Sample interval (seconds)\n-1.0 // Start time (seconds)\n"
    f"75.0 // Data offset (dB)\n* Data start\n{COLUMN}"
)
MATLAB_HEADER = """/*
 * Filter Length     : 5
 */
#include "tmwtypes.h"
const int BL = 5;
const real64_T B[5] = {
   3, 7,
  -9, 7, 2
};
"""


def loaded(folder, text, **options):
    return load(texts(folder, h_txt=text) / "h.txt", **options)


@pytest.mark.parametrize(
    "text",
    [
        "Radix = 10;\nCoefficient_Width = 16;\nCoefData = 3,\n7,\n-9,\n7,\n2;\n",
        "; 5 taps, by 2\nradix=10; coefdata=3 7 -9 ; old\n".replace("-9", "-9\n; 4\n7 2"),
        "RADIX=10;\nCOEFDATA=\n3,\n7,\n-9,\n7,\n2\n;\n",
        "Radix = 16;\nCoefficient_Width = 16;\nCoefData = 0003,\n0007,\nfff7,\n0007,\n0002;",
        "radix=16;\ncoefficient_width=18;\ncoefdata=3,7,3FFF7,7,2;",
        "radix=16;\ncoefficient_width=18;\ncoefdata=3,7,FFFF7,7,2;",
        "radix=16;\ncoefdata=3,7,-9,7,2;",
        "radix=2;\ncoefdata=00011,00111,10111,00111,00010;\ncoefficient_width=5;",
        "radix=16; was coefficient_width=8\ncoefficient_width=16;\ncoefdata=3,7,FFF7,7,2;",
        "radix\t=\t10; radix=16;\ncoefdata=3,7,-9,7,2; 16, signed\n",
        "radix=16; coefficient_width=8; coefdata=3,7,F7,7,2;",
        "memory_initialization_radix=10;\nmemory_initialization_vector=3,7,-9,7,2;",
        "const float taps[5] = {\n3.0f, 7.0f, -9.0f,\n7.0f, 2.0f\n};\n",
        "#define N 5\nstatic double h[N] =\n{\n3., /* 1, */ 7e0, // [2]\n- 9.0L, +7, .2e1F,\n};",
        "const int16_t h[] PROGMEM = {0x0003, 0x7, 0xFFF7, 07, 2u};\nfloat state[5] = {0};",
        "const q31_t h[] = {(q31_t)0x00000003, 7, (q31_t)0xFFFFFFF7, 7, 2};",
        "float h[] = {0x1.8p1f, 7, -9, 7, 2};\nfloat f(float x) {\n  return x * h[0];\n}\n",
        "std::array<float, 5> h = {{3, 7, -9, 7, 2}};",
        "const H: [f32; 5] = [3.0, 7.0, -9.0, 7.0, 2.0_f32];",
        MATLAB_HEADER,
        str(TAPS),
        str(tuple(TAPS)),
        str(list(np.float64(TAPS))),
        json.dumps({"name": "low-pass 2", "order": 4, "taps": TAPS}, indent=1),
        np.array2string(np.float64(TAPS), max_line_width=12),
        np.array_repr(np.float32(TAPS), max_line_width=20),
        str(np.c_[TAPS]),
        "import numpy as np\nh = np.array([3, 7,  # 8,\n  -9, 7, 2])\n",
        "% 5 taps\nh = [3 7 ...\n  -9 7 2];",
        "b = [3; 7; -9; 7; 2]; a = 1;",
        "b = [3\n7\n-9\n7\n2];",
        ">> h\n\nh =\n\n  Columns 1 through 4\n\n  3  7  -9  7\n\n  Column 5\n\n  2\n\n>>",
        "h =\n\n Columns 1 through 3:\n\n 3 7 -9\n\n Columns 4 and 5:\n\n 7 2\n",
        "h =\n\n   1.0e+01 *\n\n  0.3000\n  0.7000\n -0.9000\n  0.7000\n  0.2000\n",
        *(
            f"{title}\n{COLUMN}"
            for title in (
                *("h1", "5-tap low-pass", "h =", "Taps (Q15)", "* 48000 Hz", "// 12", "48kHz"),
                *("Lowpass, 5 taps", "b0", "dc"),
            )
        ),
    ],
)
def test_the_same_taps(tmp_path, text):
    assert loaded(tmp_path, text).taps.tolist() == pytest.approx(TAPS, rel=1e-15)


@pytest.mark.parametrize(
    "text",
    [
        REW,
        REW.replace("2.5E", "2,5E").replace("\n3\n", "\n3,0\n"),
        REW.replace("* Data start\n", "\n"),
        REW.replace("* ", ""),
        json.dumps({"fs": 40000, "taps": TAPS}),
        "const float fs = 4e4f;\nconst float h[] = {3, 7, -9, 7, 2};",
    ],
)
def test_the_sample_time_comes_along(tmp_path, text):
    fir = loaded(tmp_path, text)
    assert (fir.dt, fir.taps.tolist()) == (2.5e-5, TAPS)


@pytest.mark.parametrize(
    ("text", "caveat"),
    [
        ("radix=16;\ncoefdata=0003,0007,FFF7,0007,0002;", "two's complement of 16 bits"),
        ("radix=2;\ncoefdata=00011,00111,10111,00111,00010;", "two's complement of 5 bits"),
        (REW.replace("is not", "is"), "normalised"),
        (REW.replace("is not", "is").replace("* ", ""), "normalised"),
        *(
            (f"{title}\n{COLUMN}", "taken for a title")
            for title in (
                *("Taps: 5", "fs = 48000", "Sample rate: 44.1", "Roll-off 0.35", "sigma = 0.25"),
                *("lowpass 0.25", "edges = 0.2 0.3", "az=30, el=0", "Unnamed: 0", "h = 3"),
            )
        ),
    ],
)
def test_what_was_assumed_is_said(tmp_path, text, caveat):
    with pytest.warns(UserWarning, match=caveat):
        assert loaded(tmp_path, text).taps.tolist() == TAPS


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("radix=16;\ncoefdata=00003,3FFF7;", "depend on their width"),
        ("radix=2;\ncoefdata=11,111,101;", "depend on their width"),
        ("radix=2;\ncoefdata=011,012;", "not a number in base 2"),
        ("radix=16;\ncoefficient_width=8;\ncoefdata=03,1F7;", "does not fit in 8 bits"),
        ("radix=10;\ncoefdata=3,\n7,\n-9", "truncated"),
        ("radix=10;\ncoefdata=3,\n7;\n-9;", "more coefficients follow"),
        ("radix=10;\ncoefdata=3;7;-9;", "more coefficients follow"),
        ("radix=10;\ncoefdata=3,,7;", "empty"),
        ("coefdata=11,10;", "needs 'radix"),
        ("radix=16;\ndata\n10\n20", "needs 'radix"),
        ("float h[] = {3, 7, -9,", "truncated"),
        ("uint16_t h[] = {0x0003, 0xFFF7};", "sign of 0xFFF7"),
        ("q15_t h[] = {Q15(0.5), Q15(0.25)};", "not a number"),
        ("#if A\nint h[] = {1, 2};\n#else\nint h[] = {3, 4};\n#endif", "more than once"),
        ("int h[] = {1,\n#if A\n2,\n#else\n3,\n#endif\n4};", "'#if' is not a number"),
        ("float lo[] = {1, 2};\nfloat hi[] = {3, 4};", "--var taps=lo or --var taps=hi"),
        ("float iir[] = {1, 2, 1, 0.5, -0.25};", "second-order sections"),
        ("h = [1 2 1]/4;", "formula"),
        ("h = [1 2 1];\nh = h / sum(h);", "more than once"),
        ("h = [1 2 1]; Ts = 1/8000;", "'1/8000' is not a number"),
        ("h = [1 2 1];\nh(2) = 0;", "more than once"),
        ("num = [1 2];\nden = conv([1 2], [1 3]);", "transfer function"),
        ("b = [1 2 1]; a = [1 0.5];", "transfer function"),
        ("b = [1 2 1]; a = 4;", "missing"),
        ("h = [0 1\n1 2\n2 1];", "one matrix"),
        ("[0,5 0,25]", "decimal commas"),
        (str(np.arange(2000.0)), "abridged"),
        (np.array_repr(np.arange(2000.0)), "abridged"),
        ("h =\n Columns 3 through 4\n 1 2\n", "not the whole display"),
        (REW[:-2], "states 5 samples, and has 4"),
        ("FFF7\n0003\n0007", "hexadecimal"),
    ],
)
def test_what_is_not_read_right_is_refused(tmp_path, text, cause):
    assert_refused(texts(tmp_path, h_txt=text) / "h.txt", cause)


@pytest.mark.parametrize("separator", ["\n", ",\n", ",", ";", "\t"])
@pytest.mark.parametrize(
    "first",
    [
        *("h = 3", "h=3", "h[0]=0.5", "b0: -3", "lowpass = 3", "taps 3", "about 0.5", "0.5f"),
        *("0x03", "h = 1 2 3", "n_h = {3", "Data = 3", "order 4, h = 3"),
        *("halfband = 3", "samples = 3", "delay_filter = 0.5", "Hamming = 0.08", "Num 0.5"),
    ],
)
def test_no_title_takes_the_first_tap_with_it_in_silence(tmp_path, first, separator):
    text = separator.join([first, "7", "-9", "7", "2"])
    # Warnings are errors in this file.
    with pytest.raises((RelmorError, UserWarning), match=r"h\.txt: "):
        loaded(tmp_path, text)


def rew(samples, start):
    header = REW.removesuffix(COLUMN).replace("5 // Resp", f"{len(samples)} // Resp")
    return header.replace("-1.0 //", f"{start} //") + "\n".join(map(str, samples))


def test_rew_counts_from_time_zero(tmp_path):
    noise = 1e-3 * np.random.default_rng(0).standard_normal(400)
    assert loaded(tmp_path, rew(np.r_[noise, TAPS], -0.01)).taps.tolist() == TAPS
    assert loaded(tmp_path, rew(TAPS, 5e-5)).taps.tolist() == [0, 0, *TAPS]
    with pytest.warns(UserWarning, match="kept from -0.0001 s"):
        early = loaded(tmp_path, rew(np.r_[noise[2:], TAPS], -0.01))
    assert early.taps.tolist() == [*noise[-2:], *TAPS]
