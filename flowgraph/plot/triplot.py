"""An ordination's sites, species and predictors in one picture."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array

from flowgraph.core.errors import InputError
from flowgraph.core.types import FloatArray
from flowgraph.plot.canvas import BLUE, GREEN, GREY, INK, PALE, SMALL, VERMILION, add_points, literal, prepare, symbol
from flowgraph.plot.labels import LabelPlacer
from flowgraph.plot.symbols import Key, add_values, at_sites

_MOST_NAMED_SITES = 30
_MOST_NAMED_SPECIES = 30
_MOST_NAMED_ARROWS = 10
# The colours of each table's symbols and of its names.
_INKS = {
    "predictors": (BLUE, BLUE),
    "levels": (GREEN, "#00694D"),
    "species": (VERMILION, "#B04A00"),
    "sites": (GREY, GREY),
}
_INKS_BESIDE_GROUPS = {**_INKS, "predictors": (GREY, "#606060"), "levels": (INK, INK), "species": (INK, INK)}


def draw_triplot(
    sites: pd.DataFrame,
    species: pd.DataFrame | None = None,
    arrows: pd.DataFrame | None = None,
    centroids: pd.DataFrame | None = None,
    *,
    explained: Sequence[float] | None = None,
    groups: pd.Series | None = None,
    label_size: float = SMALL,
    ax: Axes | None = None,
) -> Axes:
    """Draw the first two columns of each table of scores; with one axis, each table gets a band of its own.

    `arrows` are the quantitative predictors, stretched by a factor that the legend gives. `centroids` are the levels of
    factors. Of many arrows, only the longest are named, and the rest are faint. `explained` is each axis's share of
    the variance. `groups` colours the sites, and all else is then grey or black.
    """
    if not sites.shape[1]:
        raise InputError("The ordination has no axes to draw: its predictors explain none of the response.")
    given = {"sites": sites, "species": species, "predictors": arrows, "levels": centroids}
    tables = {kind: table for kind, table in given.items() if table is not None and len(table)}
    flat = sites.shape[1] == 1
    places = _bands(tables) if flat else {kind: table.iloc[:, :2].to_numpy(float) for kind, table in tables.items()}
    ax = prepare(ax, (7.4, 5.6))
    labels, key = LabelPlacer(ax), Key()
    inks = _INKS if groups is None else _INKS_BESIDE_GROUPS
    n_arrows = len(places.get("predictors", []))
    n_named = _MOST_NAMED_ARROWS if n_arrows > 2 * _MOST_NAMED_ARROWS and not flat else n_arrows

    if groups is None:
        size = float(np.clip(45 / np.sqrt(len(sites)), 1.5, 4.5))
        add_points(ax, places["sites"], s=size**2, color=GREY, alpha=0.6, linewidths=0, gid="sites")
        key.entries.append((symbol(GREY, size=4.5, alpha=0.6), "site"))
    else:
        key = add_values(ax, places["sites"], at_sites(groups, sites.index), 9)
    if "predictors" in places:
        stretch = _stretch(places, 1 if flat else 2)
        places["predictors"] = tips = places["predictors"] * (stretch, 1 if flat else stretch)
        starts = tips * (0, int(flat))
        geometry: dict[str, Any] = {"angles": "xy", "scale_units": "xy", "scale": 1, "units": "inches", "width": 0.013}
        color, ranks = inks["predictors"][0], np.argsort(np.argsort(-np.hypot(*tips.T), kind="stable"))
        shades = to_rgba_array([color] * n_arrows, np.where(ranks < n_named, 1.0, 0.25))
        ax.quiver(*starts.T, *(tips - starts).T, color=shades, headwidth=5, zorder=4, gid="predictors", **geometry)
        ax.update_datalim(tips)
        key.entries.append((symbol(color, r"$\rightarrow$", 11, markeredgewidth=0.3), f"predictor (×{stretch:g})"))
    for kind, name, marker in (("species", "response", "+"), ("levels", "factor level", "D")):
        if kind in places:
            color = inks[kind][0]
            add_points(ax, places[kind], s=24, color=color, marker=marker, linewidths=1, zorder=4, gid=kind)
            key.entries.append((symbol(color, marker, 5), name))

    for kind, most in (
        ("predictors", n_named),
        ("levels", None),
        ("species", _MOST_NAMED_SPECIES),
        ("sites", None if len(sites) <= _MOST_NAMED_SITES else 0),
    ):
        if kind in places:
            offsets = places[kind] * (1, int(not flat))
            far_first = np.argsort(-np.hypot(*offsets.T), kind="stable")[:most]
            names = tables[kind].index[far_first].tolist()
            minor = kind == "species"
            labels.add(
                places[kind][far_first],
                names,
                away=offsets[far_first],
                minor=minor,
                color=inks[kind][1],
                fontsize=label_size,
            )
    _frame(ax, sites.columns[:2], explained)
    key.show(ax)
    return ax


def _bands(tables: dict[str, pd.DataFrame]) -> dict[str, FloatArray]:
    """Scores on one axis, with heights that stack the tables and sort each by its scores."""
    places, top = {}, 0.0
    for kind, table in tables.items():
        scores = table.iloc[:, 0].to_numpy(dtype=float)
        height = min(len(scores), 8 if kind == "sites" else 25)
        places[kind] = np.column_stack([scores, top - height * np.argsort(np.argsort(-scores)) / len(scores)])
        top -= height + 1.5
    return places


def _stretch(places: dict[str, FloatArray], n_axes: int) -> float:
    """A round factor that makes the longest arrow nearly as long as the farthest point is far."""
    reach = {kind: np.linalg.norm(xy[:, :n_axes], axis=1).max() for kind, xy in places.items()}
    longest = reach.pop("predictors")
    return float(f"{0.85 * max(reach.values()) / longest:.2g}") if longest and max(reach.values()) else 1.0


def _frame(ax: Axes, names: pd.Index, explained: Sequence[float] | None) -> None:
    shares = [] if explained is None else [f" ({share:.1%})" for share in explained]
    for axis, name, share in zip((ax.xaxis, ax.yaxis), names, [*shares, "", ""], strict=False):
        axis.set_label_text(literal(name) + share)
    ax.axvline(0, color=PALE, linewidth=0.7, zorder=0.5)
    if len(names) == 1:
        ax.set_yticks([])
        ax.set_ylabel("One axis: height only sorts the points", color=GREY, size=SMALL)
        ax.spines["left"].set_visible(False)
        ax.margins(0.15, 0.05)
        return
    ax.axhline(0, color=PALE, linewidth=0.7, zorder=0.5)
    ax.margins(0.13)
    # The frame keeps its size, since a weak second axis would flatten it to a strip with no room for labels.
    shared = len(ax.get_shared_x_axes().get_siblings(ax)) > 1
    ax.set_aspect("equal", adjustable="box" if shared else "datalim")
