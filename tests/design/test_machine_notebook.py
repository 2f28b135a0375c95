"""The notebook that goes from measured payloads to C, run on a user's own tables."""

import json

import matplotlib.pyplot as plt
import numpy as np
from plants import ROOT


def test_it_runs_on_tables_and_writes_the_header(tmp_path):
    hertz, tables = np.geomspace(1, 2000, 80), []
    for mass in (4, 5):
        response = 1 / (mass * 2j * np.pi * hertz + 30)
        tables.append(tmp_path / f"{mass} kg.csv")
        columns = np.c_[hertz, response.real, response.imag]
        np.savetxt(tables[-1], columns, delimiter=",", header="Hz,re,im", comments="")
    cells = json.loads((ROOT / "notebooks/your_machine.ipynb").read_text("utf-8"))["cells"]
    parameters, *code = ("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    found = {}
    exec(parameters, found)
    found |= {"tables": tables, "states": 2, "header": tmp_path / "out" / "K.h"}
    exec("\n".join(code), found)
    plt.close("all")
    assert list(found["pid"].members) == ["4 kg", "5 kg"]
    assert found["design"].gamma < 1.6
    assert "K_step_within" in found["header"].read_text()
