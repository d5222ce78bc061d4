"""Pairs of sites that the flow connects, against pairs that it does not."""

from collections.abc import Hashable

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from flowgraph.plot.canvas import BLUE, GREY, VERMILION, Entry, add_legend, add_note, prepare, short

_BAND_OPACITY = 0.16


def draw_direction(
    connected: pd.DataFrame, unconnected: pd.DataFrame, *, name: Hashable | None, p: float, ax: Axes | None = None
) -> Axes:
    """Draw `semivariance` against `distance` for both kinds of pair, each with its band from `lower` to `upper`."""
    ax = prepare(ax)
    entries: list[Entry] = []
    kinds = ((connected, "connected by the flow", BLUE, "o"), (unconnected, "not connected", VERMILION, "s"))
    for curve, label, color, marker in kinds:
        ax.fill_between(
            curve["distance"], curve["lower"], curve["upper"], color=color, alpha=_BAND_OPACITY, linewidth=0
        )
        (line,) = ax.plot(curve["distance"], curve["semivariance"], color=color, marker=marker, markersize=5, gid=label)
        entries.append((line, label))
    entries.append((Patch(color=GREY, alpha=2 * _BAND_OPACITY, linewidth=0), "expected without direction (95%)"))
    if connected.empty and unconnected.empty:
        add_note(ax, "Too few pairs of sites to draw")
    ax.set(
        title=f"{'All columns together' if name is None else short(name)}: p = {p:.3g}",
        xlabel="Distance along the network",
        ylabel="Difference between two sites\n(semivariance; 1 is the average)",
        xlim=(0, None),
        ylim=(0, None),
    )
    add_legend(ax, entries, where="below")
    return ax
