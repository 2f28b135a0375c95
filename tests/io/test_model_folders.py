import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from format_samples import ABC, PLANT, A, B, C, assert_holds, assert_refused, texts

from relmor.io.loading import load


def rows(matrix, delimiter=",", mark=".", style="{:g}"):
    cells = [[style.format(entry).replace(".", mark) for entry in row] for row in matrix]
    return "".join(delimiter.join(row) + "\n" for row in cells)


def labelled(matrix):
    header = "," + ",".join(f"x{column}" for column in range(matrix.shape[1]))
    return "\n".join([header, *(f"r{i},{row}" for i, row in enumerate(rows(matrix).split()))])


def indexed(matrix):
    return labelled(matrix).replace("x", "").replace("r", "")


STYLES = {
    "commas": rows,
    "commas and spaces": lambda M: rows(M, ", "),
    "aligned columns": lambda M: rows(M, " ", style="{:16.7e}"),
    "tabs": lambda M: rows(M, "\t").replace("\n", "\t\r\n"),
    "semicolons": lambda M: rows(M, ";"),
    "decimal commas": lambda M: rows(M, ";", ","),
    "decimal commas and tabs": lambda M: rows(M, "\t", ","),
    "decimal commas and spaces": lambda M: rows(M, " ", ","),
    "quoted decimal commas": lambda M: rows(M, ",", ",", '"{:g}"'),
    "thousands": lambda M: rows(M, ";", ",").replace("1234", "1.234"),
    "spaced thousands": lambda M: rows(M, ";", ",").replace("1234", "1\u202f234"),
    "typographic minus": lambda M: rows(M).replace("-", "\u2212"),
    "full width": lambda M: rows(M).replace("-1.", "\uff0d\uff11\uff0e"),
    "Fortran": lambda M: rows(M, " ", style="{:.6E}").replace("E", "D"),
    "declared delimiter": lambda M: "sep=;\n" + rows(M, ";", ","),
    "title and blank rows": lambda M: "Plant 7, rev. 2; SI;;\n;;\n" + rows(M, ";", ",") + ";;\n\n",
    "title with numbers": lambda M: "Matrix of plant 7 in SI\n" + rows(M, " "),
    "comments": lambda M: "# by savetxt\n% by MATLAB\n" + rows(M),
    "margins": lambda M: "".join(f",,{row},,\n" for row in rows(M).split()),
    "row and column names": labelled,
    "pandas index": indexed,
}


@pytest.mark.parametrize("style", STYLES)
def test_what_spreadsheets_write(tmp_path, style):
    files = {f"{label}_csv": STYLES[style](matrix) for label, matrix in PLANT.items()}
    assert_holds(load(texts(tmp_path, **files)), **PLANT)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings(tmp_path, encoding):
    files = {f"{label}_txt": "Größe\r" + rows(matrix, "\t") for label, matrix in ABC.items()}
    assert_holds(load(texts(tmp_path, encoding, **files)), A, B, C)


def test_formats_mix_and_other_files_are_ignored(tmp_path):
    scipy.io.mmwrite(tmp_path / "A.mtx", sp.coo_array(A))
    np.save(tmp_path / "b.npy", B.ravel())
    texts(tmp_path, C_TXT=rows(C), C_xlsx="PK", D_csv="", README_md="A plant")
    system = load(tmp_path)
    assert_holds(system, A, B, C)
    assert system.is_sparse
    assert system.name == tmp_path.name


@pytest.mark.parametrize("pattern", ["rail.{}", "rail_{}.mtx", "{}"])
def test_file_names(tmp_path, pattern):
    for label, matrix in PLANT.items():
        with (tmp_path / pattern.format(label)).open("wb") as file:
            scipy.io.mmwrite(file, matrix)
    assert_holds(load(tmp_path), **PLANT)


@pytest.mark.parametrize("storage", [np.asarray, sp.coo_array])
@pytest.mark.parametrize(
    ("matrix", "options"),
    [
        (A, {}),
        (A + A.T, {"symmetry": "symmetric"}),
        (A - A.T, {"symmetry": "skew-symmetric"}),
        (A.astype(int), {"field": "integer"}),
    ],
)
def test_matrix_market_agrees_with_scipy(tmp_path, storage, matrix, options):
    scipy.io.mmwrite(tmp_path / "A.mtx", storage(matrix), **options)
    assert_holds(load(texts(tmp_path, B_csv=rows(B), C_csv=rows(C))), matrix, B, C)


@pytest.mark.parametrize(
    ("A_csv", "B"),
    [
        ("-1;0\n0;-2", [[1.5], [2.5]]),
        ("-1,0\n0,2", [[1, 5], [2, 5]]),
        ("1,0\n0,2", [[1, 5], [2, 5]]),
    ],
)
def test_the_other_files_settle_what_a_lone_comma_means(tmp_path, A_csv, B):
    assert load(texts(tmp_path, A_csv=A_csv, B_csv="1,5\n2,5", C_csv="1\n1")).B.tolist() == B


def test_a_narrow_space_groups_digits_and_separates_nothing(tmp_path):
    texts(tmp_path, A_csv="-1;0\n0;-2", B_csv="1\u202f234,5\n2\u00a0000", C_csv="1;1")
    assert load(tmp_path).B.tolist() == [[1234.5], [2000]]


MARKET = "%%MatrixMarket matrix coordinate real general\n"


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"B_txt": "1,5\n2,5"}, "B.txt: line 2: '2,5' may be two numbers"),
        ({"B_txt": "1,234\t1\n1\t1"}, "line 1, entry 1: '1,234' may have a decimal mark"),
        ({"C_txt": "1.5;2,5"}, "entry 2: '2,5' does not have the decimal mark"),
        ({"C_txt": "1,,2\n1,1,1"}, "entry 2: the cell is empty"),
        ({"C_txt": "1 2\n3"}, "lines 1 and 2 differ in length"),
        ({"C_txt": "C = 1 2\n3 4"}, "lines 1 and 2 differ in length"),
        ({"C_txt": "NA NA\n3 4"}, "'NA' is not a number"),
        ({"C_txt": "oops,2\n3,-4"}, "line 1, entry 1: 'oops' is not a number"),
        ({"C_txt": "#DIV/0!,#N/A\n3,-4"}, "'#DIV/0!' is not a number"),
        ({"C_txt": "1.5 1_0"}, "'1_0' is not a number"),
        ({"C_txt": "1+2i 3"}, "complex"),
        ({"C_txt": "NaN NaN\n1 1"}, "C has entries that are not finite"),
        ({"C_txt": "no numbers"}, "holds no numbers"),
        ({"C_txt": "<!DOCTYPE html>\n404"}, "C.txt: it is a web page"),
        ({"C_csv": "3 4"}, "C.csv and C.txt differ"),
        ({"E_txt": ""}, "E.txt: the file is empty"),
        ({"E_txt": ";;\n# nothing"}, "E.txt: the file is empty"),
        ({"E_xlsx": "PK"}, "save E.xlsx as .csv"),
        ({"E_mtx": "2 2 1\n1 1 1"}, "banner"),
        ({"E_mtx": MARKET + "2 2 2\n1 1 1"}, "declares 2 entries but holds 1"),
        ({"E_mtx": MARKET + "2 2 1\n0 1 1"}, "index is outside"),
        ({"E_mtx": MARKET + "2 2 1\n1 1 1,5"}, "'1,5'"),
        ({"E_mtx": MARKET.replace("general", "symmetric") + "2 2 2\n1 2 1\n2 1 1"}, "triangles"),
    ],
)
def test_refusals_name_the_cause(tmp_path, files, cause):
    clean = {"A_txt": "-1 0\n0 -2", "B_txt": "1\n1", "C_txt": "1 1"}
    assert_refused(texts(tmp_path, **clean | files), cause)


def test_a_folder_without_matrices_points_to_its_model_file(tmp_path):
    assert_refused(texts(tmp_path, plant_mat=""), "to load plant.mat, name that file")
