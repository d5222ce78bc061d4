"""The pictures of a report, as PNG. They never touch pyplot, so they need no screen and leave no window."""

from collections.abc import Callable, Sequence
from functools import partial
from io import BytesIO
from typing import Any

from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from flowgraph import __version__
from flowgraph.analysis.analysis import Analysis
from flowgraph.plot.maps import figure_size
from flowgraph.report.ownership import MARK


def render(*panels: Callable[..., Any], size: tuple[float, float] = (6.4, 5.2), across: int = 2) -> bytes:
    """Draw each panel, a function of `ax`, in an Axes of `size` inches."""
    columns = min(len(panels), across)
    rows = -(-len(panels) // columns)
    figure = Figure((size[0] * columns, size[1] * rows), layout=ConstrainedLayoutEngine(h_pad=0.1, compress=True))
    for position, draw in enumerate(panels, start=1):
        draw(ax=figure.add_subplot(rows, columns, position))
    buffer = BytesIO()
    figure.savefig(buffer, format="png", dpi=130, bbox_inches="tight", metadata={MARK: __version__})
    return buffer.getvalue()


def pattern_map(analysis: Analysis) -> bytes:
    width, height = figure_size(next(iter(analysis.bases.values()))._scene)
    panels = [partial(analysis.plot, name) for name in analysis.bases]
    return render(*panels, size=(width, height), across=1 if width > 1.9 * height else 2)


def titled(draw: Callable[..., Any], title: str) -> Callable[..., Any]:
    def panel(ax: Any) -> None:
        draw(ax=ax).set_title(title, loc="left")

    return panel


def one_for_each(names: Sequence[str], drawings: Sequence[Callable[..., Any]]) -> bytes:
    return render(*map(titled, drawings, map(str.capitalize, names)), size=(6.4, 4.0))
