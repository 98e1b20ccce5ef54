import pytest

from scara_core.testing.search import cases


@pytest.fixture
def no_shrinking(monkeypatch):
    """Shrinking takes most of a failing check's time, and cannot change its verdict."""
    monkeypatch.setattr(cases, "_shrunk", lambda arms, test: None)
