"""Small scenes, and ways to read a picture back from its artists."""

from itertools import combinations

import numpy as np
import pandas as pd
import shapely
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from flowgraph.plot.scene import Scene, Style

STYLES = {
    "streams": Style(water=True),
    "edges": Style(),
    "connectivity": Style(),
    "points": Style(field=True),
    "currents": Style(field=True),
    "tree": Style("phylogram"),
    "times": Style("timeline"),
    "sites": Style("sites"),
}

AWKWARD = r"_cost $\nosuchsymbol$ in US$"


def bare_axes(size=(7, 5)):
    figure = Figure(figsize=size, layout="compressed")
    FigureCanvasAgg(figure)
    return figure.add_subplot()


def scene_of(edges, kind="edges", sites=None, labels=None, **more):
    tails, heads = np.array(edges, dtype=np.int64).reshape(-1, 2).T
    n_nodes = int(max(tails.max(), heads.max())) + 1
    nodes = np.arange(n_nodes) if sites is None else np.array(sites)
    return Scene(STYLES[kind], pd.Index(labels or [f"s{node}" for node in nodes]), nodes, n_nodes, tails, heads, **more)


def fork(**more):
    """Two streams that meet at node 2 and flow south."""
    xy = np.array([(0.0, 10.0), (10.0, 10.0), (5.0, 5.0), (5.0, 0.0)])
    return scene_of([(0, 2), (1, 2), (2, 3)], "streams", xy=xy, **more)


def comb(side):
    """A square of side² nodes whose columns flow south."""
    xy = np.column_stack(np.divmod(np.arange(side**2), side)[::-1]).astype(float)
    tails = np.arange(side, side**2)
    shapes = shapely.linestrings(np.stack([xy[tails], xy[tails] - (0.2, 0.5), xy[tails - side]], axis=1))
    return Scene(
        STYLES["streams"], pd.RangeIndex(side**2), np.arange(side**2), side**2, tails, tails - side, xy, shapes
    )


def parts(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


def part(ax, gid):
    (artist,) = parts(ax, gid)
    return artist


def offsets(ax, gid):
    return np.asarray(part(ax, gid).get_offsets())


def pieces(path):
    """The lines of a path that NaN breaks up."""
    chunks = np.split(path.vertices, np.flatnonzero(np.isnan(path.vertices[:, 0])) + 1)
    return [chunk[:-1] for chunk in chunks if len(chunk)]


def lines(ax, gid):
    return [line for path in part(ax, gid).get_paths() for line in pieces(path)]


def legend_words(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def shown_words(ax):
    """What the renderer is asked to write as plain text."""
    renderer, words = ax.figure.canvas.get_renderer(), []
    renderer.draw_text = lambda _gc, _x, _y, text, *_, ismath=False, **__: words.append(None if ismath else text)
    ax.figure.draw(renderer)
    return words


def overlapping(ax, texts):
    ax.figure.canvas.draw()
    boxes = [(text.get_text(), text.get_window_extent()) for text in texts() if text.get_visible() and text.get_text()]
    return [(first, second) for (first, one), (second, other) in combinations(boxes, 2) if one.overlaps(other)]
