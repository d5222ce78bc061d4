"""How well each model fits each column of a response."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from flowgraph.plot.canvas import PALE, SMALL, add_legend, prepare, short, symbol
from flowgraph.plot.symbols import group_style


def rows_size(n_rows: int) -> tuple[float, float]:
    """The inches for a picture of so many rows."""
    return 6.4, 1.1 + 0.21 * max(n_rows, 3)


def draw_fits(fits: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw, for each row from the top down, the share of its variation that each column's model fits."""
    ax = prepare(ax, rows_size(len(fits)))
    ax.set_yticks(np.arange(len(fits)), [short(name) for name in fits.index], fontsize=SMALL + 1)
    ax.set_ylim(len(fits) - 0.4, -0.6)
    ax.grid(axis="y", color=PALE, linewidth=0.4)
    ax.tick_params(axis="y", length=0, pad=7)
    entries = []
    for position, (name, shares) in enumerate(fits.items()):
        color, marker = group_style(position)
        ax.scatter(shares, np.arange(len(fits)), s=30, color=color, marker=marker, zorder=3, clip_on=False, gid="fits")
        entries.append((symbol(color, marker), str(name)))
    ax.set(xlim=(0, 1), xlabel="Share of its variation that is fitted (R²)")
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    add_legend(ax, entries)
    return ax
