"""The network on a chart: its lines, the arrows that show its direction, its root and its dropped edges."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from flowgraph.core.tolerances import TINY
from flowgraph.core.types import FloatArray, IntArray
from flowgraph.plot.canvas import GREY, INK, ORANGE, PALE, VERMILION, Entry, add_points, symbol
from flowgraph.plot.chart import Chart
from flowgraph.plot.layout import converges, find_sources, first_parents, sum_below
from flowgraph.plot.lines import Lines, add_arrows, add_lines, best_in_cell, bounds, grid_cells
from flowgraph.plot.scene import Scene, Style

WATER, DEEP_WATER = "#7FA8C9", "#2F5D82"
WIDTH_CLASSES = 6
_MOST_SINGLE_ARROWS = 250
_ARROW_SPACING = 26


def stream_classes(scene: Scene) -> IntArray:
    """For each edge of a river, a class from 0 up that grows with the size of the network above it."""
    if not scene.style.water or not len(scene.tails):
        return np.zeros(len(scene.tails), dtype=np.int64)
    gathers = converges(scene.n_nodes, scene.tails, scene.heads)
    lower, upper = (scene.heads, scene.tails) if gathers else (scene.tails, scene.heads)
    parents, main = first_parents(scene.n_nodes, lower, upper)
    sizes = np.ones(len(lower))
    # The sums go round and round a cycle, so they are capped.
    sizes[main] = np.minimum(sum_below(parents, np.ones(scene.n_nodes)), scene.n_nodes)[upper[main]]
    return (np.log(sizes) / np.log(sizes.max() + 1) * WIDTH_CLASSES).astype(np.int64)


def line_widths(classes: IntArray, n_edges: int) -> FloatArray:
    """Widths in points. The more edges there are, the finer the smallest are drawn."""
    finest = np.clip(25 / np.sqrt(n_edges + 1), 0.04, 0.8)
    return finest * (2 / finest) ** (classes / (WIDTH_CLASSES - 1))


def add_network(ax: Axes, scene: Scene, chart: Chart, classes: IntArray) -> None:
    """Draw the edges as one collection."""
    if not len(scene.tails):
        return
    color = WATER if scene.style.water else PALE if _is_field(scene.style, chart) else GREY
    collection, path_classes = add_lines(ax, chart.lines, classes, colors=color, gid="edges")
    collection.set_linewidth(line_widths(path_classes, len(scene.tails)).tolist())


def add_direction(
    ax: Axes, style: Style, chart: Chart, classes: IntArray, size: float = 8, zorder: float = 2
) -> list[Entry]:
    """Draw an arrowhead on each edge that has room for one, or arrows of the mean flow over a field."""
    lines = chart.lines
    if not len(lines.counts):
        return []
    scale = chart.page_scale(ax)
    starts, ends = (lines.points.take(at, axis=0) for at in (lines.firsts, lines.firsts + lines.counts - 1))
    on_page = (starts + ends) / 2 * scale
    across = np.subtract(*bounds(on_page)[::-1]).max() / _ARROW_SPACING
    if _is_field(style, chart):
        at, towards = _mean_flow(grid_cells(on_page, across), on_page, (ends - starts) * scale)
        add_arrows(ax, at / scale, towards / scale, INK, 0.85 * size, shaft=1.15 * size, zorder=4)
        return [(symbol(INK, r"$\rightarrow$", 11, markeredgewidth=0.3), "mean direction")]

    reach = np.hypot(*((ends - starts) * scale).T)
    chosen = np.flatnonzero(reach > 1.8 * size)
    if len(reach) > _MOST_SINGLE_ARROWS or 4 * len(chosen) < len(reach):
        merit = classes[lines.edges] * 4 + np.minimum(reach, _ARROW_SPACING)
        chosen = best_in_cell(grid_cells(on_page, across / 1.4), merit)
    # Past the middle, so that the arrowheads of crossing diagonals and of opposite edges stay apart.
    at, towards = lines.take(chosen).along(0.5 if style.water else 0.64)
    color = DEEP_WATER if style.water else "#555555"
    add_arrows(ax, at, towards, color, size, zorder=zorder)
    return [(Line2D([], [], color=color, linewidth=0.8, marker=">", markersize=5), "direction of influence")]


def add_dropped(ax: Axes, scene: Scene, chart: Chart, zorder: float) -> list[Entry]:
    """Draw the edges that were removed to break cycles."""
    if scene.dropped is None or not len(scene.dropped[0]):
        return []
    style: dict[str, Any] = {"color": VERMILION, "linestyle": ":", "linewidth": 1.1}
    add_lines(ax, chart.links(*scene.dropped), capstyle="butt", zorder=zorder, gid="dropped", **style)
    return [(Line2D([], [], **style), "dropped from a cycle")]


def source_nodes(scene: Scene) -> IntArray:
    """The nodes that the root feeds."""
    return find_sources(scene.n_nodes, scene.tails, scene.heads) if scene.sources is None else scene.sources


def root_place(scene: Scene, chart: Chart) -> FloatArray:
    """A place for the root, beyond the network on the side that the flow comes from."""
    low, high = bounds(chart.nodes)
    middle = chart.nodes[source_nodes(scene)].mean(axis=0)
    if not chart.to_scale:
        return np.array([low[0] - max(1, 0.12 * (high[0] - low[0])), middle[1]])
    against = (chart.nodes[scene.tails] - chart.nodes[scene.heads]).sum(axis=0)
    against = against / np.hypot(*against) if against.any() else np.array([0.0, 1.0])
    beyond = ((chart.nodes - middle) @ against).max() + 0.15 * ((high - low).max() or 1)
    return middle + beyond * against


def add_root(ax: Axes, place: FloatArray, sources: FloatArray) -> list[Entry]:
    """Draw the root, with a dashed edge to every source."""
    width = float(np.clip(6 / np.sqrt(len(sources)), 0.15, 0.9))
    edges = Lines.through(np.broadcast_to(place, sources.shape), sources)
    add_lines(ax, edges, colors=ORANGE, linestyles=[(0, (5, 3))], linewidths=width, zorder=0.8, gid="root edges")
    add_points(ax, place[None], s=130, marker="*", color=ORANGE, edgecolors=INK, linewidths=0.5, zorder=5, gid="root")
    star = symbol(ORANGE, "*", 10, linestyle="--", linewidth=0.9, markeredgecolor=INK, markeredgewidth=0.5)
    return [(star, "root and its edges")]


def _is_field(style: Style, chart: Chart) -> bool:
    return style.field and chart.to_scale and len(chart.lines.counts) > _MOST_SINGLE_ARROWS


def _mean_flow(cells: IntArray, middles: FloatArray, steps: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The centre and mean direction of the edges in each cell, but for cells whose edges cancel out."""
    units = steps / np.maximum(np.hypot(*steps.T), TINY)[:, None]
    counts = np.bincount(cells)
    sums = np.column_stack([np.bincount(cells, column) for column in (*middles.T, *units.T)])
    filled = counts > 0.2 * np.median(counts[counts > 0])
    means = sums[filled] / counts[filled, None]
    steady = np.hypot(*means[:, 2:].T) > 0.25
    return means[steady, :2], means[steady, 2:]
