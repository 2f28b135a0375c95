"""What an earlier release pickled or saved opens as a plain `System`."""

import pickle
from pathlib import Path

import pytest

import relmor


@pytest.mark.parametrize(("release", "dt"), [("0.1.0", 0), ("0.2.0", 0.5), ("0.3.0", 0.5)])
def test_systems(release, dt):
    dense, sparse = pickle.loads((Path(__file__).parent / f"pickled/{release}.pickle").read_bytes())
    assert type(dense) is type(sparse) is relmor.System
    assert dense.A.tolist() == sparse.A.toarray().tolist() == [[-1, 2], [0, -3]]
    assert (dense.B.tolist(), dense.C.tolist(), dense.D.tolist()) == ([[1], [2]], [[3, 4]], [[5]])
    assert (dense.name, dense.dt, sparse.dt, sparse.E.diagonal().tolist()) == (
        "dense",
        0,
        dt,
        [2, 0],
    )


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parent.glob("**/saved/*")), ids=lambda path: path.name
)
def test_a_file_of_format_1_or_2_has_no_delay(path):
    assert type(relmor.load(path)) is relmor.System
