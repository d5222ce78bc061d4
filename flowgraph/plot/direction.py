"""Pairs of sites that the flow connects, against pairs that it does not."""

from collections.abc import Hashable

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from flowgraph.plot.canvas import BLUE, VERMILION, Entry, add_legend, add_note, number, prepare, short

_BAND_OPACITY = 0.16


def draw_direction(
    connected: pd.DataFrame, unconnected: pd.DataFrame, *, name: Hashable | None, p: float, ax: Axes | None = None
) -> Axes:
    """Draw `semivariance` against `distance` for both kinds of pair, and the second's band from `lower` to `upper`."""
    ax = prepare(ax)
    entries: list[Entry] = []
    kinds = ((connected, "pairs that the flow connects", BLUE, "o"), (unconnected, "other pairs", VERMILION, "s"))
    for curve, label, color, marker in kinds:
        (line,) = ax.plot(curve["distance"], curve["semivariance"], color=color, marker=marker, markersize=5, gid=label)
        entries.append((line, label))
    band = [unconnected[column] for column in ("distance", "lower", "upper")]
    ax.vlines(*band, color=VERMILION, alpha=_BAND_OPACITY, linewidth=1)  # A band of one class would have no width.
    ax.fill_between(*band, color=VERMILION, alpha=_BAND_OPACITY, linewidth=0, gid="band")
    entries.append((Patch(color=VERMILION, alpha=_BAND_OPACITY, linewidth=0), "other pairs without direction (95%)"))
    if connected.empty and unconnected.empty:
        add_note(ax, "Too few pairs of sites to draw")
    # The band can soar at the longest distances, and would flatten the curves.
    top = min(ax.get_ylim()[1], 1.5 * max([1.0, *connected["semivariance"], *unconnected["semivariance"]]))
    ax.set(
        title=f"{'All columns together' if name is None else short(name)}: p = {p:.3g}",
        xlabel="Distance along the network",
        ylabel="Difference between two sites\n(semivariance; 1 is the average)",
        xlim=(0, None),
        ylim=(0, top),
    )
    ax.xaxis.set_major_formatter(lambda distance, _: number(distance, ",.10g"))
    ax.locator_params(axis="x", nbins=5)
    add_legend(ax, entries, where="below")
    return ax
