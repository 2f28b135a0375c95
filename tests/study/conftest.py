import pytest

from relmor.render import plot


@pytest.fixture(autouse=True)
def render(monkeypatch):
    """Draw the figures, but spare their pixels until the result is called."""
    rendered = plot._rendered
    monkeypatch.setattr(plot, "_rendered", lambda *_: b"figure")
    return lambda: monkeypatch.setattr(plot, "_rendered", rendered)
