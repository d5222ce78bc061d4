"""Scenes with one dimension or none: time series, transects, and sites that have no coordinates."""

from typing import Any

import matplotlib.dates as mdates
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from flowgraph.core.types import FloatArray
from flowgraph.plot.canvas import BLUE, GREY, INK, PALE, VERMILION, add_points, name_ticks, points_across, short, symbol
from flowgraph.plot.flow import add_root, source_nodes
from flowgraph.plot.labels import SitePlaces
from flowgraph.plot.lines import Lines, add_arrows, add_lines, best_in_cell, grid_cells
from flowgraph.plot.scene import Scene
from flowgraph.plot.symbols import Key, add_values, as_numbers, is_quantity


def add_series(ax: Axes, scene: Scene, values: pd.Series | None, root: bool) -> Key:
    """Draw values against time or position, or else as a stem for each site."""
    positions, ordered = _positions(ax, scene)
    along = positions[scene.site_nodes]
    diameter = float(np.clip(2 * points_across(ax)[0] / max(len(along), 1), 4, 12))
    if values is not None and is_quantity(values):
        key = _add_trace(ax, along, as_numbers(values), ordered, 0.4 * diameter)
        ax.set_ylabel("" if values.name is None else short(values.name))
        low, high = ax.dataLim.intervaly if values.notna().any() else (0, 1)
        level = low - 0.12 * (high - low or 1)
        heights = np.nan_to_num(as_numbers(values), nan=level)
    else:
        key, level = add_values(ax, np.column_stack([along, np.zeros(len(along))]), values, diameter), 0.0
        heights = np.zeros(len(along))
        ax.set_yticks([])
        ax.spines["left"].set_visible(False)
    SitePlaces(ax, np.column_stack([along, heights]), scene.sites)
    nodes = np.column_stack([positions, np.full(len(positions), level)])
    if len(scene.tails):
        chain = Lines.through(nodes[scene.tails], nodes[scene.heads])
        add_lines(ax, chain, colors=GREY, linewidths=0.8, gid="edges")
        at, towards = chain.along(0.5)
        chosen = best_in_cell(grid_cells(at, 10), np.abs(towards[:, 0]))
        add_arrows(ax, at[chosen], towards[chosen], GREY, 7)
        key.entries.append((symbol(GREY, ">", 5, linestyle="-", linewidth=0.8), "direction of influence"))
    if root and len(scene.tails):
        way = np.sign((positions[scene.heads] - positions[scene.tails]).sum()) or 1
        start = positions.min() if way > 0 else positions.max()
        key.entries += add_root(
            ax, np.array([start - 0.08 * way * np.ptp(positions), level]), nodes[source_nodes(scene)]
        )
    return key


def _add_trace(ax: Axes, along: FloatArray, numbers: FloatArray, ordered: bool, size: float) -> Key:
    known = ~np.isnan(numbers)
    if ordered:
        order = np.argsort(along, kind="stable")
        marker = "o" if len(along) <= 1000 else ""
        ax.plot(along[order], numbers[order], color=BLUE, linewidth=1, marker=marker, markersize=size, gid="values")
    else:
        tops = np.column_stack([along, numbers])[known]
        stems, signs = add_lines(ax, Lines.through(tops * (1, 0), tops), (tops[:, 1] > 0).astype(int), gid="stems")
        stems.set_color([(BLUE, VERMILION)[sign] for sign in signs])
        if len(tops) <= 1000:
            add_points(ax, tops, s=size**2, c=np.where(tops[:, 1] > 0, VERMILION, BLUE).tolist(), gid="values")
    if not ordered or ((numbers < 0).any() and (numbers > 0).any()):
        ax.axhline(0, color=PALE, linewidth=0.8, zorder=0.5)
    if known.all():
        return Key()
    # On the axis itself, where a missing value cannot be read as a number.
    hollow: dict[str, Any] = {"color": INK, "markerfacecolor": "white", "markersize": 4, "clip_on": False}
    gaps = along[~known]
    (marks,) = ax.plot(gaps, 0 * gaps, "s", transform=ax.get_xaxis_transform(), zorder=3, gid="missing", **hollow)
    return Key([(marks, "no value")])


def _positions(ax: Axes, scene: Scene) -> tuple[FloatArray, bool]:
    """Each node's place along the x axis, which this labels, and whether the places are in a real order."""
    times = scene.times
    if times is None and scene.xy is not None and np.isfinite(scene.xy[:, 0]).all():
        ax.set_xlabel("Time" if scene.style.layout == "timeline" else "Position")
        return scene.xy[:, 0].astype(float), True
    if times is None:
        ax.set_xlabel("Site")
        name_ticks(ax.xaxis, scene.sites.tolist())
        return np.arange(scene.n_nodes, dtype=float), False
    ax.set_xlabel("Time")
    if isinstance(times, pd.TimedeltaIndex):
        ax.set_xlabel("Time (days)")
        return (times / pd.Timedelta(days=1)).to_numpy(), True
    if pd.api.types.is_numeric_dtype(times):
        return times.to_numpy(dtype=float), True
    dates = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else pd.DatetimeIndex(times)
    locator = mdates.AutoDateLocator(minticks=3, maxticks=8)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator))
    return mdates.date2num(dates.tz_localize(None).to_numpy()), True
