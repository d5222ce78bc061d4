import pytest

from flowgraph.report import figures, page, predictions


@pytest.fixture
def no_pictures(monkeypatch):
    """Drawing takes most of a small run's time, so tests of flags and numbers go without."""
    blank = figures.render(lambda ax: ax.set_axis_off(), size=(0.5, 0.5))
    for module in (figures, page, predictions):
        monkeypatch.setattr(module, "render", lambda *_, **__: blank)
