"""Statistics against distance, and observations against their predictions."""

from collections.abc import Hashable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from flowgraph.plot.canvas import BLUE, GREY, INK, VERMILION, Entry, add_legend, literal, number, prepare, symbol
from flowgraph.plot.lines import Lines, add_lines
from flowgraph.plot.symbols import group_style

Curves: TypeAlias = pd.DataFrame | Mapping[Hashable, pd.DataFrame]
"""One table with a row for each distance class, or several by name."""


def draw_variogram(
    curves: Curves,
    *,
    variance: float | None = None,
    xlabel: str = "Distance",
    ax: Axes | None = None,
) -> Axes:
    """Draw `semivariance` against `distance`, and the total `variance` as a line.

    Columns `lower` and `upper` add an envelope, and `pairs` sets the size of the symbols.
    """
    ax = prepare(ax)
    named = _by_name(curves, "semivariance")
    most_pairs = max((table["pairs"].max() for table in named.values() if "pairs" in table and len(table)), default=0)
    entries: list[Entry] = []
    for position, (name, table) in enumerate(named.items()):
        areas = 8 + 72 * table["pairs"] / most_pairs if "pairs" in table and most_pairs else 28
        entries.append((_add_curve(ax, table, "semivariance", position, s=areas), str(name)))
    entries += _envelope_entry(named)
    if variance is not None:
        entries.append((ax.axhline(variance, color=INK, linestyle="--", linewidth=0.8, gid="variance"), "variance"))
    if most_pairs:
        entries.append((symbol(GREY, size=np.sqrt(80)), f"{int(most_pairs):,} pairs"))
    ax.set(xlabel=literal(xlabel), ylabel="Semivariance", xlim=(0, None), ylim=(0, None))
    add_legend(ax, entries)
    return ax


def draw_correlogram(
    curves: Curves,
    *,
    expected: float = 0.0,
    alpha: float = 0.05,
    xlabel: str = "Distance",
    ax: Axes | None = None,
) -> Axes:
    """Draw `I` against `distance`. Column `p` fills the significant classes; `lower` and `upper` add a band."""
    ax = prepare(ax)
    named = _by_name(curves, "Moran's I")
    entries: list[Entry] = []
    for position, (name, table) in enumerate(named.items()):
        significant = table["p"] <= alpha if "p" in table else np.ones(len(table), dtype=bool)
        faces = np.where(significant, group_style(position)[0], "#FFFFFF").tolist()
        entries.append((_add_curve(ax, table, "I", position, s=32, facecolors=faces), str(name)))
    if any("p" in table for table in named.values()):
        entries += [(symbol(GREY), f"p ≤ {alpha:g}"), (symbol(GREY, markerfacecolor="white"), "not significant")]
    entries += _envelope_entry(named)
    line = ax.axhline(expected, color=INK, linestyle="--", linewidth=0.8, zorder=1, gid="expected")
    ax.set(xlabel=literal(xlabel), ylabel="Moran's I")
    add_legend(ax, [*entries, (line, "expected")])
    return ax


def draw_validation(
    observed: pd.Series, predictions: pd.DataFrame, *, intervals: bool = True, ax: Axes | None = None
) -> Axes:
    """Draw observed values against the `mean` predicted without them, with 95% intervals from `lower` to `upper`.

    `intervals` is False where those are not meant to hold the observations.
    """
    ax = prepare(ax, (6.6, 4.6))
    truth = observed.reindex(predictions.index).to_numpy(dtype=float)
    mean, lower, upper = predictions[["mean", "lower", "upper"]].to_numpy(dtype=float)[np.isfinite(truth)].T
    truth = truth[np.isfinite(truth)]
    lower, upper = (lower, upper) if intervals else (mean, mean)
    covered = (lower <= truth) & (truth <= upper) | (not intervals)
    size = float(np.clip(40 / np.sqrt(len(truth)), 1.5, 5))
    entries: list[Entry] = []
    for chosen, name, color, marker in ((covered, "inside", BLUE, "o"), (~covered, "outside", VERMILION, "D")):
        if chosen.any():
            ends = (np.column_stack([end, truth])[chosen] for end in (lower, upper))
            add_lines(ax, Lines.through(*ends), colors=color, alpha=0.35, linewidths=size / 5, gid="intervals")
            ax.scatter(mean[chosen], truth[chosen], s=size**2, color=color, marker=marker, lw=0, zorder=3, gid=name)
            entries.append(
                (
                    symbol(color, marker, 5),
                    f"{name} the 95% interval ({chosen.sum():,})" if intervals else "observation",
                )
            )
    low, high = min(lower.min(), truth.min()), max(upper.max(), truth.max())
    (diagonal,) = ax.plot([low, high], [low, high], color=INK, linestyle="--", linewidth=0.8, gid="diagonal")
    what = "" if observed.name is None else f" {literal(observed.name)}"
    ax.set(xlabel=f"Cross-validated{what}", ylabel=f"Observed{what}", aspect="equal")
    error = np.sqrt(np.mean((truth - mean) ** 2))
    coverage = f", coverage {covered.mean():.0%}" if intervals else ""
    add_legend(ax, [*entries, (diagonal, "1:1")], f"RMSE {number(error, '.3g')}{coverage}")
    return ax


def _by_name(curves: Curves, default: str) -> Mapping[Hashable, pd.DataFrame]:
    return {default: curves} if isinstance(curves, pd.DataFrame) else curves


def _add_curve(ax: Axes, table: pd.DataFrame, column: str, position: int, **style: Any) -> Line2D:
    color, marker = group_style(position)
    distance, heights = table["distance"].to_numpy(dtype=float), table[column].to_numpy(dtype=float)
    if "lower" in table:
        ax.fill_between(distance, table["lower"], table["upper"], color=color, alpha=0.15, lw=0, gid="envelope")
    ax.plot(distance, heights, color=color, linewidth=1.1, gid="curve")
    if len(table):
        ax.scatter(distance, heights, marker=marker, edgecolors=color, zorder=3, **{"facecolors": color, **style})
    return symbol(color, marker, 5, linestyle="-", linewidth=1.1)


def _envelope_entry(named: Mapping[Hashable, pd.DataFrame]) -> list[Entry]:
    color = GREY if len(named) > 1 else group_style(0)[0]
    shown = any("lower" in table for table in named.values())
    return [(Patch(color=color, alpha=0.2, linewidth=0), "envelope of chance")] if shown else []
