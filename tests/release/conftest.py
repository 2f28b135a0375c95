import pytest


@pytest.fixture(autouse=True)
def no_drawing(monkeypatch):
    """Drawing would take most of the time, and the study's own tests cover it."""
    monkeypatch.setattr("relmor.render.plot._rendered", lambda *_: b"figure")
