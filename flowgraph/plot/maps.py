"""Maps of a network and of values at its sites, alone or in a gallery."""

from collections.abc import Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from scipy import sparse
from scipy.sparse import csgraph

from flowgraph.core.errors import InputError, counted
from flowgraph.core.types import FloatArray, IntArray
from flowgraph.plot import flow
from flowgraph.plot.canvas import INK, PALE, SMALL, add_legend, add_points, literal, points_across, prepare, symbol
from flowgraph.plot.chart import Chart, has_map, map_size
from flowgraph.plot.labels import LabelPlacer, SitePlaces
from flowgraph.plot.lines import Lines, add_lines
from flowgraph.plot.phylogram import add_phylogram, phylogram_size
from flowgraph.plot.scene import Scene
from flowgraph.plot.series import add_series
from flowgraph.plot.symbols import Key, add_values, as_numbers, at_sites, color_scale, is_crowded, is_quantity

_MOST_PLAIN_SITES = 3000
_MOST_NAMED_SITES = 60
_MOST_LINES_ON_TOP = 1500
MOST_NAMED_PLACES = 6000
"""Among more predictions than these, a pointer could not find the one that was meant."""
_SHADES = 64
# A value is carried along the lines for at most this many times the usual length of an edge at a site.
_FARTHEST = 3
# A report draws one network several times, and on a large one the widths take as long as the drawing.
_CLASSES: WeakKeyDictionary[Scene, IntArray] = WeakKeyDictionary()


def figure_size(scene: Scene) -> tuple[float, float]:
    """The width and height in inches that suit a picture of the scene, with its legend."""
    if scene.style.layout == "phylogram":
        return phylogram_size(scene)
    return (8.0, 3.2) if _is_series(scene) else map_size(_proportions(scene))


def draw_scene(
    scene: Scene,
    values: pd.Series | None = None,
    *,
    root: bool = False,
    span: Sequence[float] = (),
    ax: Axes | None = None,
    title: object = None,
) -> Axes:
    """Draw the network with its direction, and its sites as dots or as bubbles of `values`.

    Numbers of both signs run from blue to red and grow away from zero. Text, booleans and categoricals are groups.
    Sites with no value are hollow. `root` adds the root and its edges. The scale of a map also covers `span`.
    """
    values = None if values is None else at_sites(values, scene.sites)
    ax = prepare(ax, figure_size(scene))
    if title is not None:
        ax.set_title(literal(title), fontsize=SMALL + 3)
    key = _add_scene(ax, scene, _chart(scene), values, root=root, span=span)
    key.show(ax, "below" if scene.style.layout == "phylogram" else "right")
    if scene.style.layout == "phylogram" and key.colors is not None:
        ax.set_yticks([])
    return ax


def draw_along_lines(
    scene: Scene,
    values: pd.Series,
    *,
    observed: pd.Series | None = None,
    shapes: np.ndarray | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Colour each edge by the value of the nearest site along the network, with `observed` values as dots.

    An edge between two sites takes their mean, and one that touches no site and leads far from all has no value. A
    scene that has no lines on a map is drawn as by `draw_scene`. `shapes` are lines to colour in place of the edges:
    one for each of the scene's last sites, which lies on it.
    """
    values = at_sites(values, scene.sites)
    if scene.style.layout == "phylogram" or _is_series(scene) or not len(scene.tails) or not is_quantity(values):
        return draw_scene(scene, values, ax=ax)
    numbers = as_numbers(values)
    seen = np.full(len(numbers), np.nan) if observed is None else as_numbers(at_sites(observed, scene.sites))
    ax = prepare(ax, figure_size(scene))
    is_carpet = len(scene.tails) > _MOST_LINES_ON_TOP
    # Beside `shapes` the edges only place the arrows, and among so many their chords serve as well.
    chart = Chart.of_scene(replace(scene, shapes=None) if is_carpet and shapes is not None else scene)
    classes = _stream_classes(scene)
    # Predictions of an abundance may dip below zero, which does not make zero its middle.
    colors = color_scale(np.concatenate([numbers, seen]), one_sign=(seen > 0).any() != (seen < 0).any())
    key = Key(title=values.name, colors=colors)

    if shapes is None:
        lines, sizes, on_edges = chart.lines, classes, _edge_values(scene, numbers)
    else:
        at_nodes = np.zeros(scene.n_nodes, dtype=np.int64)
        at_nodes[scene.heads] = classes
        lines = Chart.of_map(chart.nodes, Lines.of_shapes(shapes), scene.geographic).lines
        sizes, on_edges = at_nodes[scene.site_nodes[-len(shapes) :]], numbers[-len(shapes) :]
    shades = np.nan_to_num(np.minimum(np.asarray(colors.norm(on_edges)) * _SHADES, _SHADES - 1) + 1).astype(int)
    # Pale grey is the middle of the diverging colours.
    unknown = PALE if colors.cmap.name == "viridis" else INK
    paint = {"cmap": colors.cmap.with_extremes(bad=unknown), "norm": colors.norm, "gid": "edges"}
    collection, styles = add_lines(ax, lines, sizes * (_SHADES + 1) + shades, **paint)
    path_classes, path_shades = np.divmod(styles, _SHADES + 1)
    levels = np.interp(path_shades - 0.5, (0, _SHADES), colors.get_clim())
    collection.set_array(np.ma.masked_where(path_shades == 0, levels))
    # Wider than on a plain map, since a colour needs room.
    widths = 2.4 * flow.line_widths(path_classes, len(scene.tails)) ** (0.9 if is_carpet else 0.55)
    collection.set_linewidth(widths.tolist())

    sampled = ~np.isnan(seen)
    if sampled.any():
        size = np.clip(0.6 * chart.symbol_diameter(ax, scene.site_nodes[sampled]), 2.5, 4.5 if is_carpet else 8)
        # Under the lines, so that the sites hide no reach; but over a carpet of lines that would hide them.
        layer = 3 if is_carpet else 0.9
        dots = {"cmap": colors.cmap, "norm": colors.norm, "edgecolors": INK, "linewidths": size / 12, "zorder": layer}
        add_points(ax, chart.nodes[scene.site_nodes[sampled]], c=seen[sampled], s=size**2, gid="observed", **dots)
        key.entries.append((symbol("white", markeredgecolor=INK), "observed"))
    named = sampled if len(numbers) > MOST_NAMED_PLACES else sampled | ~np.isnan(numbers)
    SitePlaces(ax, chart.nodes[scene.site_nodes[named]], scene.sites[named])
    if np.isnan(on_edges).any():
        key.entries.append((Line2D([], [], color=unknown), "no value"))
    # Grey arrowheads, since blue ones would be read as values.
    key.entries += flow.add_direction(ax, replace(scene.style, water=False), chart, classes, 6.5)
    chart.frame(ax)
    key.show(ax)
    return ax


def draw_gallery(
    scene: Scene,
    table: pd.DataFrame,
    titles: Sequence[str] | None = None,
    *,
    most: int = 9,
    ax: Axes | np.ndarray | None = None,
) -> np.ndarray:
    """Map columns of `table` side by side, each scaled to its own largest value, and return the array of Axes.

    Of more than `most` columns, the first few are shown and then ever sparser ones up to the last. `titles` has one
    for every column. `ax` is an array of Axes to fill, or one Axes whose place the gallery takes.
    """
    if not table.shape[1]:
        raise InputError("There are no vectors to draw.")
    shown = _broad_to_fine(table.shape[1], most if ax is None or isinstance(ax, Axes) else np.size(ax))
    axes, columns = (
        _gallery_axes(scene, len(shown), ax) if ax is None or isinstance(ax, Axes) else (np.ravel(ax), np.shape(ax)[-1])
    )
    chart, signed = _chart(scene), color_scale(np.array([-1.0, 1.0]))
    names = [str(table.columns[column] if titles is None else titles[column]) for column in shown]
    if 0.66 * (SMALL + 1) * max(map(len, names)) > points_across(axes[0])[0]:
        names = [name.replace(", ", "\n") for name in names]
    for panel, column, name in zip(axes, shown, names, strict=False):
        numbers = as_numbers(at_sites(table.iloc[:, column], scene.sites))
        relative = pd.Series(numbers / (np.nanmax(np.abs(numbers), initial=0) or 1), index=scene.sites)
        _add_scene(prepare(panel), scene, chart, relative, small=True)
        # All panels share one key, even those whose values have one sign.
        for dots in panel.collections:
            if dots.get_array() is not None:
                dots.set(cmap=signed.cmap, norm=signed.norm)
        panel.set_title(literal(name), fontsize=SMALL + 1)
        panel.set(xlabel="", yticks=[])
        panel.spines[:].set(visible=True, color=PALE, linewidth=0.6)
        if not _is_series(scene):
            panel.set_xticks([])
    for spare in axes[len(shown) :]:
        spare.set_axis_off()
    if not _is_series(scene):
        red, blue = signed.to_rgba(np.array([0.9, -0.9]))
        entries = [(symbol(tuple(red), size=8), "above 0"), (symbol(tuple(blue), size=8), "below 0")]
        add_legend(axes[min(columns, len(shown)) - 1], entries)
    return axes[: len(shown)]


def _add_scene(
    ax: Axes,
    scene: Scene,
    chart: Chart | None,
    values: pd.Series | None,
    *,
    root: bool = False,
    small: bool = False,
    span: Sequence[float] = (),
) -> Key:
    """Draw any kind of scene, with less detail if it is `small`, and return its key."""
    if scene.style.layout == "phylogram":
        return add_phylogram(ax, scene, values, root, named=not small)
    if chart is None:
        return add_series(ax, scene, values, root)
    classes = _stream_classes(scene)
    flow.add_network(ax, scene, chart, classes)
    places, diameter = chart.nodes[scene.site_nodes], chart.symbol_diameter(ax, scene.site_nodes)
    SitePlaces(ax, places, scene.sites)
    if values is None and len(places) > _MOST_PLAIN_SITES and len(scene.tails):
        key = Key([(symbol("none"), f"{counted(len(places), 'site')}, not drawn")])
    else:
        key = add_values(ax, places, values, diameter, span=span)
    # Arrowheads and dropped edges go under bubbles, but over a carpet of dots that would hide them all.
    layer = 4 if is_crowded(len(places), diameter) else 2
    key.entries += flow.add_direction(ax, scene.style, chart, classes, 5 if small else 8, layer)
    if not small:
        key.entries += flow.add_dropped(ax, scene, chart, layer - 0.5)
    if root and scene.style.layout != "sites":
        key.entries += flow.add_root(ax, flow.root_place(scene, chart), chart.nodes[flow.source_nodes(scene)])
    if not (chart.to_scale or small) and len(places) <= _MOST_NAMED_SITES:
        LabelPlacer(ax).add(places, scene.sites.tolist(), gap=3 if values is None else diameter / 2)
    chart.frame(ax)
    return key


def _stream_classes(scene: Scene) -> IntArray:
    if scene not in _CLASSES:
        _CLASSES[scene] = flow.stream_classes(scene)
    return _CLASSES[scene]


def _is_series(scene: Scene) -> bool:
    if scene.style.layout in ("timeline", "sites"):
        return not has_map(scene) and (scene.style.layout == "sites" or scene.times is not None or scene.xy is not None)
    return scene.style.layout != "phylogram" and scene.xy is not None and scene.xy.shape[1] == 1


def _chart(scene: Scene) -> Chart | None:
    return None if scene.style.layout == "phylogram" or _is_series(scene) else Chart.of_scene(scene)


def _proportions(scene: Scene) -> float:
    """Height over width of the picture, judged from the nodes alone."""
    if scene.style.layout == "phylogram":
        return 1.7
    if _is_series(scene):
        return 0.4
    if scene.xy is None or not has_map(scene):
        return 0.65
    xy = scene.xy[:: 1 + scene.n_nodes // 100_000]
    return Chart.of_scene(Scene.of_sites(pd.RangeIndex(len(xy)), xy, scene.geographic)).proportions()


def _edge_values(scene: Scene, numbers: FloatArray) -> FloatArray:
    """For each edge, the value of the site nearest to either end; the mean, if both ends are as near to one."""
    known = ~np.isnan(numbers)
    counts = np.bincount(scene.site_nodes[known], minlength=scene.n_nodes)
    sums = np.bincount(scene.site_nodes[known], numbers[known], minlength=scene.n_nodes)
    at_nodes = np.divide(sums, counts, out=np.full(scene.n_nodes, np.nan), where=counts > 0)
    distances = np.where(counts > 0, 0, np.inf)
    touches = counts[scene.tails] + counts[scene.heads] > 0
    remote = np.zeros(len(touches), dtype=bool)
    if known.any() and not touches.all():
        lengths = np.ones(len(scene.tails)) if scene.lengths is None else np.nan_to_num(scene.lengths, nan=1)
        graph = sparse.csr_array((lengths, (scene.tails, scene.heads)), shape=(scene.n_nodes,) * 2)
        distances, _, nearest = csgraph.dijkstra(
            graph, directed=False, indices=np.flatnonzero(counts), min_only=True, return_predecessors=True
        )
        at_nodes = np.append(at_nodes, np.nan)[np.maximum(nearest, -1)]
        # A main stem that was never sampled must not look as well known as the brook that joins it.
        middles = np.minimum(distances[scene.tails], distances[scene.heads]) + lengths / 2
        remote = ~touches & (middles > _FARTHEST * (np.median(lengths[touches]) if touches.any() else 0))
    upper, lower = at_nodes[scene.tails], at_nodes[scene.heads]
    nearer = [distances[scene.tails] < distances[scene.heads], distances[scene.tails] > distances[scene.heads]]
    return np.select([remote, *nearer], [np.nan, upper, lower], (upper + lower) / 2)


def _broad_to_fine(n_columns: int, most: int) -> list[int]:
    if most < 1:
        raise InputError(f"A gallery needs room for at least one vector, not {most}.")
    count = min(n_columns, most)
    return np.maximum(np.geomspace(1, n_columns, count).round().astype(int) - 1, np.arange(count)).tolist()


def _gallery_axes(scene: Scene, count: int, place: Axes | None) -> tuple[np.ndarray, int]:
    """A grid of Axes that is a little wider than high, and its number of columns."""
    proportions = float(np.clip(_proportions(scene), 0.3, 4))
    rows = int(np.clip(round(np.sqrt(count / proportions / 1.3)), 1, count))
    columns = -(-count // rows)
    rows = -(-count // columns)
    if place is None:
        width = min(9 / columns, 4, 5 / proportions)
        place = prepare(None, size=(columns * width + 1.2, rows * (width * proportions + 0.4)))
    figure, spot = place.figure, place.get_subplotspec()
    if spot is None:
        raise InputError("A gallery cannot divide an Axes that was placed by hand. Give an array of Axes as ax.")
    place.remove()
    whole = spot.get_gridspec().get_geometry() == (1, 1)
    grid = figure.add_gridspec(rows, columns) if whole else spot.subgridspec(rows, columns)
    return np.array([figure.add_subplot(grid[cell]) for cell in range(count)], dtype=object), columns
