"""Maps of what lies between sites or along lines: spatial weights, and the faults of a stream network."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from scipy import sparse

from flowgraph.core.types import FloatArray
from flowgraph.plot.canvas import BLUE, INK, VERMILION, Entry, add_legend, add_points, number, prepare, symbol
from flowgraph.plot.chart import Chart, has_map, map_size
from flowgraph.plot.flow import WATER, add_direction, line_widths
from flowgraph.plot.labels import LabelPlacer
from flowgraph.plot.lines import Lines, add_lines
from flowgraph.plot.scene import Scene, Style
from flowgraph.plot.symbols import add_values, group_style

_WEIGHT_CLASSES = 8


def draw_links(scene: Scene, weights: sparse.sparray | FloatArray, *, ax: Axes | None = None) -> Axes:
    """Draw a symmetric matrix of weights between the scene's sites as links, the heavier the wider.

    Sites with no place on a map stand in a ring. Sites with no link are marked.
    """
    upper = sparse.coo_array(sparse.triu(sparse.csr_array(weights), k=1))
    upper.eliminate_zeros()
    n_sites = len(scene.sites)
    if scene.xy is not None and has_map(scene):
        chart = Chart.of_scene(Scene.of_sites(scene.sites, scene.xy[scene.site_nodes], scene.geographic))
    else:
        turn = 2 * np.pi * np.arange(n_sites) / n_sites
        chart = Chart.of_scene(Scene.of_sites(scene.sites, np.column_stack([np.sin(turn), np.cos(turn)])))
    ax = prepare(ax, map_size(chart.proportions()))

    entries: list[Entry] = []
    if upper.nnz:
        classes = (np.abs(upper.data) / np.abs(upper.data).max() * (_WEIGHT_CLASSES - 1)).round().astype(int)
        widths = np.linspace(0.25, 1.8 if np.ptp(classes) > 1 else 0.9, _WEIGHT_CLASSES)
        widths = widths * np.clip(25 / np.sqrt(upper.nnz), 0.2, 1)
        collection, styles = add_lines(ax, chart.links(upper.row, upper.col), classes, colors=BLUE, gid="links")
        collection.set(linewidth=widths[styles].tolist(), alpha=0.7)
        for link in dict.fromkeys([upper.data.argmax(), upper.data.argmin()]):
            sample = Line2D([], [], color=BLUE, alpha=0.7, linewidth=widths[classes[link]])
            entries.append((sample, f"weight {number(upper.data[link], '.3g')}"))
    entries += add_values(ax, chart.nodes, None, chart.symbol_diameter(ax, np.arange(n_sites))).entries
    alone = np.bincount(np.append(upper.row, upper.col), minlength=n_sites) == 0
    if alone.any():
        add_points(ax, chart.nodes[alone], s=70, facecolors="none", edgecolors=VERMILION, zorder=4, gid="unlinked")
        entries.append((symbol(VERMILION, size=8, markerfacecolor="none"), f"no link ({alone.sum():,})"))
    chart.frame(ax)
    if not has_map(scene):
        LabelPlacer(ax).add(chart.nodes, scene.sites.tolist(), away=chart.nodes)
        ax.margins(0.2)
        ax.set_axis_off()
    add_legend(ax, entries)
    return ax


def draw_diagnosis(
    shapes: np.ndarray,
    places: FloatArray,
    kinds: np.ndarray | pd.Series,
    *,
    geographic: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw shapely lines with arrows from start to end, and mark each of `places` (x, y) by its kind of problem."""
    places, kinds = np.asarray(places, dtype=float).reshape(-1, 2), np.asarray(kinds, dtype=object)
    located = np.isfinite(places).all(axis=1)
    chart = Chart.of_map(places[located], Lines.of_shapes(shapes), geographic)
    ax = prepare(ax, map_size(chart.proportions()))
    width = line_widths(np.ones(1, dtype=np.int64), len(shapes))
    add_lines(ax, chart.lines, colors=WATER, linewidths=width, gid="edges")
    add_direction(ax, Style(water=True), chart, np.zeros(len(shapes), dtype=np.int64))
    entries: list[Entry] = [(symbol(WATER, ">", 5, linestyle="-"), "line and its direction")]
    # The commonest kind goes underneath, so that it does not bury the rare ones.
    for position, (kind, count) in enumerate(pd.Series(kinds).value_counts().items()):
        color, marker = group_style(position + 1)
        size = float(np.clip(70 / np.sqrt(count), 3, 7.5))
        style: dict[str, Any] = {
            "color": color,
            "marker": marker,
            "edgecolors": INK,
            "linewidths": size / 16,
            "zorder": 3,
        }
        add_points(ax, chart.nodes[kinds[located] == kind], s=size**2, gid=str(kind), **style)
        entries.append((symbol(color, marker, 7, markeredgecolor=INK, markeredgewidth=0.5), f"{kind} ({count:,})"))
    chart.frame(ax)
    add_legend(ax, entries, None if len(kinds) else "No problems found")
    return ax
