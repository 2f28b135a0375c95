import json
import pickle

from relmor.summary import Kind, Note, Summary, of_kind

FIRST = Summary({"order": "4", "gain": "<b>"}, {"order": 4, "band": (0, float("inf"))}, ["a & b"])


def test_a_summary_is_shown_in_three_ways():
    summary = FIRST + Summary({"saved as": "K.h"}, {"output": "K.h"}, ["a & b", "c"])
    assert summary.text() == "order     4\ngain      <b>\nsaved as  K.h\nnote: a & b\nnote: c"
    numbers = {"order": 4, "band": [0, None], "output": "K.h", "notes": ["a & b", "c"]}
    assert json.loads(summary.json()) == numbers
    assert "<dt>gain</dt><dd>&lt;b&gt;</dd>" in summary.html()
    assert summary.html().endswith("</dl><p>Note: a &amp; b.</p><p>Note: c.</p>")


def test_a_note_is_a_string_that_keeps_its_kind():
    notes = pickle.loads(pickle.dumps([Note("kept"), Note("far off", Kind.WARNING)]))
    assert notes == ["kept", "far off"]
    assert of_kind(notes, Kind.WARNING, Kind.SHORTFALL) == ["far off"]
