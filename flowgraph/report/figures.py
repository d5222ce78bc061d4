"""The pictures of a report, as PNG. They never touch pyplot, so they need no screen and leave no window."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from io import BytesIO

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from flowgraph import __version__
from flowgraph.core.errors import counted
from flowgraph.plot.canvas import literal
from flowgraph.plot.labels import SitePlaces
from flowgraph.plot.maps import figure_size
from flowgraph.plot.scene import Scene
from flowgraph.report.ownership import MARK

Drawing = Callable[..., Axes]
"""Draws in the Axes that it is given as `ax`."""

DPI = 130
# More labels than this in one panel would lie closer than a pointer can tell apart, and weigh the page down.
_MOST_SPOTS = 1500
_MOST_SITES_IN_A_SPOT = 3
# Of more than a few values the zeros are only counted, as absent species are; of very many, the largest are shown.
_FEW_VALUES, _MOST_VALUES = 10, 24


@dataclass(frozen=True)
class Spot:
    """A place in a picture, in shares from its left and top, with the label and the values of each site there."""

    left: float
    top: float
    sites: list[tuple[str, list[tuple[str, str]]]]


@dataclass(frozen=True, eq=False)
class Picture:
    png: bytes
    places: Sequence[SitePlaces]

    @property
    def width(self) -> int:
        """In pixels, as the PNG's header gives it."""
        return int.from_bytes(self.png[16:20])

    def spots(self, values: pd.DataFrame) -> list[Spot]:
        """Where the sites that have a row of `values` can be pointed at. Of a crowd, the earlier rows are kept."""
        return [spot for places in self.places for spot in _spots(places, values)]


def render(*panels: Drawing, size: tuple[float, float] = (6.4, 5.2), across: int = 2) -> Picture:
    """Draw each panel in an Axes of `size` inches."""
    columns = min(len(panels), across)
    rows = -(-len(panels) // columns)
    figure = Figure((size[0] * columns, size[1] * rows), layout=ConstrainedLayoutEngine(h_pad=0.1, compress=True))
    for position, draw in enumerate(panels, start=1):
        draw(ax=figure.add_subplot(rows, columns, position))
    buffer = BytesIO()
    figure.savefig(buffer, format="png", dpi=DPI, bbox_inches="tight", metadata={MARK: __version__})
    places = [artist for ax in figure.axes for artist in ax.artists if isinstance(artist, SitePlaces)]
    return Picture(buffer.getvalue(), places)


def render_maps(scene: Scene, panels: Sequence[Drawing]) -> Picture:
    width, height = figure_size(scene)
    return render(*panels, size=(width, height), across=1 if width > 1.9 * height else 2)


def titled(draw: Drawing, title: str) -> Drawing:
    def panel(ax: Axes) -> Axes:
        draw(ax=ax).set_title(literal(title), loc="left")
        return ax

    return panel


def _spots(places: SitePlaces, values: pd.DataFrame) -> list[Spot]:
    # The few rows are the table to look in, since a million sites would take long to make one of.
    row_of_site = values.index.get_indexer(places.sites)
    drawn = np.argsort(row_of_site, kind="stable")[np.count_nonzero(row_of_site < 0) :]
    rows, shares = row_of_site[drawn], places.shares[drawn]
    across = 400
    while (
        len(firsts := np.unique(cells := (shares * across).astype(int) @ (across + 1, 1), return_index=True)[1])
        > _MOST_SPOTS
    ):
        across = int(across * min(0.9, np.sqrt(_MOST_SPOTS / len(firsts))))
    is_crowd = len(rows) > _MOST_SPOTS
    groups = [
        [first] if is_crowd else np.flatnonzero(cells == cells[first])[:_MOST_SITES_IN_A_SPOT] for first in firsts
    ]
    numbers, names = values.to_numpy(dtype=float), [str(name) for name in values.columns]

    def described(row: int) -> tuple[str, list[tuple[str, str]]]:
        known = np.flatnonzero(~np.isnan(numbers[row]))
        zeros = int(np.count_nonzero(numbers[row] == 0)) if len(known) > _FEW_VALUES else 0
        known = known[numbers[row, known] != 0] if zeros else known
        if len(known) > _MOST_VALUES:
            known = np.sort(known[np.argsort(-np.abs(numbers[row, known]), kind="stable")[:_MOST_VALUES]])
        shown = [(names[column], plain_number(numbers[row, column])) for column in known]
        return str(values.index[row]), shown + [(counted(zeros, "other"), "0")] * bool(zeros)

    # Later spots lie on top, so the first rows come last.
    ordered = sorted(groups, key=lambda group: -group[0])
    return [
        Spot(shares[group[0], 0], shares[group[0], 1], [described(rows[each]) for each in group]) for group in ordered
    ]


def plain_number(value: float) -> str:
    """Four digits, with no exponent for a large number."""
    return (f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value + 0.0:.4g}").replace("-", "−")
