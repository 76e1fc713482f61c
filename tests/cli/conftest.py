import pytest


@pytest.fixture
def without_figures(monkeypatch):
    """Saving figures is most of a small command's time, and other tests look at them."""
    monkeypatch.setattr("vcm_bridge.report.page.Page.figure", lambda *_: "")
