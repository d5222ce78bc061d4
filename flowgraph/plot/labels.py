"""Labels beside points, moved or left out so that none overlaps another; and where on the page the sites fall."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.text import Annotation

from flowgraph.core.types import FloatArray
from flowgraph.plot.canvas import INK, SMALL, short

_MOST_LABELS = 150
_COMPASS = np.array([(1, 1), (1, 0), (0, 1), (1, -1), (-1, 1), (-1, 0), (0, -1), (-1, -1)], dtype=float)
_COMPASS_UNITS = _COMPASS / np.hypot(*_COMPASS.T)[:, None]


class SitePlaces(Artist):
    """Draws nothing, but notes where the sites fall, so that a page can label them when they are pointed at.

    After the figure is drawn, `shares` has each site's place as a share of the picture, from its left and its top.
    """

    def __init__(self, ax: Axes, xy: FloatArray, sites: pd.Index) -> None:
        super().__init__()
        self._ax, self._xy, self.sites, self.shares = ax, xy, sites, np.full(xy.shape, np.nan)
        self.set_in_layout(False)
        ax.add_artist(self)

    def draw(self, renderer: RendererBase) -> None:
        self.shares = self._ax.transData.transform(self._xy) / self._ax.figure.bbox.size * (1, -1) + (0, 1)


class LabelPlacer(Artist):
    """Places labels each time the Axes is drawn, since only then are its size and limits known.

    Labels are served in the order they were added. One that finds no free place around its point is hidden.
    """

    zorder = 0

    def __init__(self, ax: Axes) -> None:
        super().__init__()
        self._ax = ax
        self._labels: list[tuple[Annotation, FloatArray, float, bool]] = []
        self.set_in_layout(False)
        ax.add_artist(self)

    def add(
        self,
        xy: FloatArray,
        names: Sequence[object],
        *,
        away: FloatArray | None = None,
        gap: float = 4,
        minor: bool = False,
        **style: Any,
    ) -> None:
        """Label points, the most important first, at `gap` points and if possible in the directions `away`.

        A `minor` label is hidden rather than cover the point of another.
        """
        directions = np.ones((len(xy), 2)) if away is None else away
        backing = {"facecolor": "white", "alpha": 0.6, "linewidth": 0, "pad": 0}
        style = {"fontsize": SMALL, "color": INK, "bbox": backing, **style}
        for point, name, direction in zip(xy[:_MOST_LABELS], names, directions, strict=False):
            label = self._ax.annotate(
                short(name), tuple(point), (0, 0), textcoords="offset points", ha="center", va="center", **style
            )
            label.set(in_layout=False, zorder=10)
            self._labels.append((label, direction, gap, minor))

    def draw(self, renderer: RendererBase) -> None:
        if not self._labels:
            return
        per_point = np.asarray(renderer.points_to_pixels(1.0), dtype=float)
        anchors = self._ax.transData.transform([label.xy for label, *_ in self._labels])
        frame = self._ax.bbox.get_points()
        taken = np.empty((0, 2, 2))
        for (label, preferred, gap, minor), anchor in zip(self._labels, anchors, strict=True):
            label.set_visible(True)
            half = np.array(label.get_window_extent(renderer).size) / 2 + per_point / 2
            sides = np.argsort(-_COMPASS_UNITS @ preferred, kind="stable")
            centres = anchor + _COMPASS[sides] * half + _COMPASS_UNITS[sides] * gap * per_point
            centres = centres.clip(frame[0] + half, frame[1] - half)
            low, high = centres - half, centres + half
            clash = ((low[:, None] < taken[:, 1]) & (high[:, None] > taken[:, 0])).all(axis=2).any(axis=1)
            free = np.flatnonzero(~clash)
            if not len(free):
                label.set_visible(False)
                continue
            hidden_points = (np.abs(anchors - centres[free, None]) < half + per_point).all(axis=2).sum(axis=1)
            if hidden_points.min() and minor:
                label.set_visible(False)
                continue
            best = free[hidden_points.argmin()]
            label.xyann = tuple((centres[best] - anchor) / per_point)
            taken = np.concatenate([taken, [[low[best], high[best]]]])
