"""A tree as a rectangular phylogram, with values beside its tips."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from flowgraph.core.types import FloatArray, IntArray
from flowgraph.plot.canvas import INK, PALE, SMALL, VERMILION, Entry, name_ticks, points_across
from flowgraph.plot.flow import add_root
from flowgraph.plot.labels import SitePlaces
from flowgraph.plot.layout import converges, first_parents, sum_above, tree_rows
from flowgraph.plot.lines import Lines, add_arrows, add_lines
from flowgraph.plot.scene import Scene
from flowgraph.plot.symbols import BAND_WIDTH, Key, add_values


def phylogram_size(scene: Scene) -> tuple[float, float]:
    """The inches for a figure with a line for each tip, up to a page."""
    return 7.0, float(np.clip(1.6 + 0.125 * len(scene.sites), 3.5, 12))


def add_phylogram(ax: Axes, scene: Scene, values: pd.Series | None, root: bool, named: bool = True) -> Key:
    """Draw the tree from left to right. A hybrid hangs from its first parent, and a dashed arrow marks any other."""
    backwards = converges(scene.n_nodes, scene.tails, scene.heads)
    older, younger = (scene.heads, scene.tails) if backwards else (scene.tails, scene.heads)
    parents, branches = first_parents(scene.n_nodes, older, younger)
    measured = scene.lengths is not None and bool(np.isfinite(scene.lengths).all() and scene.lengths.any())
    steps = np.zeros(scene.n_nodes)
    steps[younger[branches]] = scene.lengths[branches] if measured and scene.lengths is not None else 1
    rows, leaves = tree_rows(parents)
    nodes = np.column_stack([sum_above(parents, steps), rows])
    depth, n_rows = nodes[:, 0].max() or 1.0, int(leaves.sum())
    row_height = 0.95 * points_across(ax)[1] / n_rows

    starts, ends = nodes[older[branches]], nodes[younger[branches]]
    elbows = Lines.through(starts, np.column_stack([starts[:, 0], ends[:, 1]]), ends)
    add_lines(ax, elbows, colors=INK, linewidths=float(np.clip(row_height / 6, 0.25, 0.9)), gid="edges")

    places = nodes[scene.site_nodes]
    at_tip = np.bincount(older, minlength=scene.n_nodes)[scene.site_nodes] == 0
    tips = places[at_tip]
    places[at_tip, 0] = 1.05 * depth
    if row_height > 3:
        add_lines(ax, Lines.through(tips, places[at_tip]), colors=PALE, linewidths=0.4, zorder=0.5)
    SitePlaces(ax, places, scene.sites)
    key = Key()
    if values is not None:
        # Where rows are too close for bubbles, a band of colour as high as the row.
        band = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)]) * (BAND_WIDTH, np.clip(row_height, 0.8, 5))
        key = add_values(ax, places, values, min(1.35 * row_height, 14), band if at_tip.all() else None)
    key.entries += _add_reticulations(ax, nodes, np.delete(scene.tails, branches), np.delete(scene.heads, branches))
    if root:
        sources = nodes[np.bincount(scene.heads, minlength=scene.n_nodes) == 0]
        key.entries += add_root(ax, np.array([(1.2 if backwards else -0.07) * depth, sources[:, 1].mean()]), sources)

    names = np.full(n_rows, "", dtype=object)
    names[tips[:, 1].round().astype(int)] = scene.sites[at_tip]
    _frame(ax, names.tolist() if named else [], n_rows, row_height)
    if named:
        ax.set_xticks([tick for tick in ax.get_xticks() if 0 <= tick <= depth * 1.001])
        ax.spines["bottom"].set_bounds(0, depth)
        measure = "Distance" if measured else "Branches"
        way = "← flow, from the tips" if backwards else "descent →"
        ax.set_xlabel(f"{measure} from the common ancestor ({way})")
    return key


def _add_reticulations(ax: Axes, nodes: FloatArray, tails: IntArray, heads: IntArray) -> list[Entry]:
    if not len(tails):
        return []
    lines = Lines.through(nodes[tails], nodes[heads])
    add_lines(ax, lines, colors=VERMILION, linewidths=1.2, linestyles="--", capstyle="butt", gid="reticulations")
    add_arrows(ax, *lines.along(0.6), VERMILION, 8)
    return [(Line2D([], [], color=VERMILION, linestyle="--", linewidth=1.2), "reticulation")]


def _frame(ax: Axes, names: list[object], n_rows: int, row_height: float) -> None:
    margin = max(0.8, 0.01 * n_rows)
    ax.set_ylim(n_rows - 1 + margin, -margin)
    ax.margins(x=0.03)
    ax.spines["left"].set_visible(False)
    ax.yaxis.tick_right()
    ax.tick_params(axis="y", length=0)
    name_ticks(ax.yaxis, names, float(np.clip(row_height / 1.15, 6, SMALL + 1)))
