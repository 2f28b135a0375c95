"""A `System` that an earlier release pickled opens whole."""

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
