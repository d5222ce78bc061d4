"""Where the nodes and edges of a scene go on the page, and the frame around them."""

from dataclasses import dataclass, replace

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator
from scipy.spatial import KDTree

from flowgraph.core.types import FloatArray, IntArray
from flowgraph.plot.canvas import number, points_across
from flowgraph.plot.layout import layered
from flowgraph.plot.lines import Lines, bounds
from flowgraph.plot.scene import Scene

_MOST_ROUTED_EDGES = 2000


@dataclass(frozen=True, eq=False)
class Chart:
    """A scene laid out in the plane: a map if `to_scale`, else a diagram."""

    nodes: FloatArray
    lines: Lines
    to_scale: bool = True
    geographic: bool = False

    @classmethod
    def of_scene(cls, scene: Scene) -> "Chart":
        """Use the scene's coordinates and shapes, or else lay it out in layers."""
        if scene.xy is None or not has_map(scene):
            nodes = layered(scene.n_nodes, scene.tails, scene.heads)
            return cls(nodes, _diagram_lines(nodes, scene.tails, scene.heads), to_scale=False)
        nodes = np.asarray(scene.xy[:, :2], dtype=float)
        if scene.shapes is None or shapely.is_missing(scene.shapes).any():
            return cls.of_map(nodes, Lines.between(nodes, scene.tails, scene.heads), scene.geographic)
        return cls.of_map(nodes, Lines.of_shapes(scene.shapes), scene.geographic)

    @classmethod
    def of_map(cls, nodes: FloatArray, lines: Lines, geographic: bool) -> "Chart":
        """A map, kept in one piece if it spans the date line."""
        longitudes = np.concatenate([nodes[:, 0], lines.points[:, 0]]) if geographic else np.empty(0)
        if len(longitudes) and np.ptp(longitudes) > 180:
            west = _western_edge(longitudes)
            nodes, lines = _east_of(west, nodes), _unbroken(replace(lines, points=_east_of(west, lines.points)))
        return cls(nodes, lines, geographic=geographic)

    def links(self, tails: IntArray, heads: IntArray) -> Lines:
        """More lines between the nodes."""
        if not self.to_scale:
            return _diagram_lines(self.nodes, tails, heads, bend_all=True)
        lines = Lines.between(self.nodes, tails, heads)
        return _unbroken(lines) if self.geographic else lines

    def frame(self, ax: Axes) -> None:
        """Give a map equal distances in both directions and readable coordinates, and a diagram no axes."""
        ax.margins(0.05 if self.to_scale else 0.1)
        if not self.to_scale:
            ax.set_axis_off()
            return
        low, high = self._corners()
        ax.update_datalim([low, high])
        ax.set_aspect(self._stretch())
        for axis, sides in ((ax.xaxis, "WE"), (ax.yaxis, "SN")):
            steps = [1, 2, 3, 6, 10] if self.geographic and (high - low).max() > 60 else [1, 2, 5, 10]
            axis.set_major_locator(_CoordinateLocator("auto", steps=steps, min_n_ticks=2))
            write = (lambda at, _, sides=sides: _degrees(at, sides)) if self.geographic else _coordinate
            axis.set_major_formatter(FuncFormatter(write))
        ax.autoscale_view()

    def proportions(self) -> float:
        """Height over width on the page."""
        width, height = np.subtract(*self._corners()[::-1])
        return float(height * self._stretch() / width) if self.to_scale else 0.7

    def page_scale(self, ax: Axes) -> FloatArray:
        """Points on the page for one unit of x and of y."""
        scale = np.array(points_across(ax)) / np.subtract(*self._corners()[::-1])
        if not self.to_scale:
            return scale
        stretch = np.array([1, self._stretch()])
        return stretch * (scale / stretch).min()

    def symbol_diameter(self, ax: Axes, site_nodes: IntArray) -> float:
        """The widest symbol, in points, with which neighbouring sites do not hide each other."""
        scale = self.page_scale(ax)
        room = float(np.prod(scale * np.subtract(*self._corners()[::-1])))
        largest = float(np.clip(np.sqrt(room) / 16, 8, 16))
        even_spacing = np.sqrt(room / max(len(site_nodes), 1))
        if len(site_nodes) > 20_000:
            return float(even_spacing)
        places = np.unique(self.nodes[site_nodes], axis=0) * scale
        if len(places) < 2:
            return largest
        nearest = np.median(KDTree(places).query(places, k=2)[0][:, 1])
        return float(min(max(1.05 * nearest, 0.55 * even_spacing), largest))

    def _corners(self) -> tuple[FloatArray, FloatArray]:
        """The extent, widened where a transect or a single point would leave the map no area."""
        ends = self.lines.points[:: 1 + len(self.lines.points) // 100_000]
        low, high = bounds(np.concatenate([self.nodes, ends]))
        least = 0.15 * (high - low).max() if self.to_scale else 1
        padding = np.maximum((least or 1) - (high - low), 0) / 2
        return low - padding, high + padding

    def _stretch(self) -> float:
        if not self.geographic:
            return 1.0
        low, high = self._corners()
        return 1 / max(float(np.cos(np.radians((low[1] + high[1]) / 2))), 0.1)


def has_map(scene: Scene) -> bool:
    """Whether every node has a place in the plane."""
    return scene.xy is not None and scene.xy.shape[1] > 1 and bool(np.isfinite(scene.xy[:, :2]).all())


def map_size(proportions: float) -> tuple[float, float]:
    """The inches for a figure that holds a map of this height over width, and its legend."""
    width = min(7.0, 5.8 / proportions)
    return max(width, 1.5) + 2.2, max(width * proportions, 2.2) + 0.7


class _CoordinateLocator(MaxNLocator):
    """Fewer ticks than matplotlib's own, since coordinates are long numbers."""

    def __call__(self) -> list[float]:
        room = self.axis.get_tick_space()  # type: ignore[union-attr]
        is_across = self.axis.axis_name == "x"  # type: ignore[union-attr]
        is_long = is_across and np.abs(self.axis.get_view_interval()).max() >= 1e5  # type: ignore[union-attr]
        n_bins = int(np.clip(room // (2.6 if is_long else 2), 1, 7))
        self.set_params(nbins=n_bins, min_n_ticks=min(n_bins, 2))
        return list(super().__call__())


def _diagram_lines(nodes: FloatArray, tails: IntArray, heads: IntArray, bend_all: bool = False) -> Lines:
    """Edges that do not lead to the next layer bow out, so that they pass round other nodes and edges."""
    step = nodes[heads] - nodes[tails]
    span = np.maximum(np.subtract(*bounds(nodes)[::-1]), 1)
    sideways = (step / span)[:, ::-1] * (-1, 1) * span
    sideways *= (step[:, :1] != 1) | bend_all
    bows, chosen = np.array([0.16, -0.16, 0.28, -0.28]), np.zeros(len(tails), dtype=np.int64)
    if 0 < len(tails) <= _MOST_ROUTED_EDGES:
        arcs = [Lines.arcs(nodes[tails], nodes[heads], bow * sideways) for bow in bows]
        distances = KDTree(nodes / span).query(np.array([arc.points for arc in arcs]) / span)[0]
        clearance = distances.reshape(len(bows), len(tails), -1)[:, :, 1:-1].min(axis=2, initial=0.07)
        chosen = clearance.argmax(axis=0)
    return Lines.arcs(nodes[tails], nodes[heads], bows[chosen, None] * sideways)


def _western_edge(longitudes: FloatArray) -> float:
    """The longitude at which the widest empty band ends; the lowest, for a field that goes round the world."""
    lowest = longitudes.min()
    degrees = np.flatnonzero(np.bincount(((longitudes - lowest) % 360).astype(int)))
    gaps = np.diff(degrees, prepend=degrees[-1] - 360)
    return float(lowest + (degrees[gaps.argmax()] if gaps.max() > gaps[0] + 1 else 0) - 1e-9)


def _east_of(west: float, points: FloatArray) -> FloatArray:
    return np.column_stack([points[:, 0] - 360 * np.floor((points[:, 0] - west) / 360), points[:, 1]])


def _unbroken(lines: Lines) -> Lines:
    """Let a line that leaves one side of a world map run on, and not cross the map to the other side."""
    turns = np.round((lines.points[:, 0] - np.repeat(lines.points[lines.firsts, 0], lines.counts)) / 360)
    return replace(lines, points=lines.points - turns[:, None] * (360, 0))


def _degrees(angle: float, sides: str) -> str:
    angle = round((angle + 180) % 360 - 180, 8)
    return f"{abs(angle):.10g}°{'' if angle in (0, -180) else sides[int(angle > 0)]}"


def _coordinate(value: float, _: int) -> str:
    return number(round(value, 10), ",.10g")
