"""The scripts in benchmarks/ reach into the library, and must follow it."""

import heuristics
import pytest
import speed
from plants import ROOT, random_plant

import relmor


@pytest.mark.parametrize("search", heuristics.SEARCHES)
def test_every_heuristic_that_is_measured_can_be_switched_off(search):
    for removed, _ in heuristics.SEARCHES[search][1].values():
        with removed:  # which raises AttributeError if its name is gone
            pass


def test_a_job_is_timed_in_its_own_process_and_judged_here(tmp_path, monkeypatch):
    monkeypatch.setenv("RELMOR_DATA", str(tmp_path))
    monkeypatch.setattr("peers.MOST_RUNS", 1)
    plant = random_plant(0)
    relmor.save(plant, tmp_path / "small.mat")
    job = '{"solver": ["relmor", "bt"], "model": "small", "order": 4, "options": {}}'
    (run,) = speed.side_by_side((job, True, ROOT))
    expected = relmor.reduce(plant, 4, "bt", eps=1e-3).error
    assert speed.figure(plant, run.outcome, 1e-3) == f"{expected:.4g}"
