"""Pictures of eigenvectors and of choices among them: spectrum, selection path, comparison and scalogram."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from flowgraph.core.types import IntArray
from flowgraph.plot.canvas import (
    BLUE,
    GREY,
    INK,
    PALE,
    SMALL,
    VERMILION,
    Entry,
    add_legend,
    add_note,
    literal,
    name_ticks,
    number,
    prepare,
    symbol,
)


def draw_spectrum(
    eigenvalues: pd.Series,
    morans_i: pd.Series,
    expected: float,
    sides: IntArray | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw each vector's Moran's I against its expectation, in front of the eigenvalues, which have the right axis.

    `sides` is +1, -1 or 0 for a positive vector, a negative one or neither; by default, the side of `expected`.
    """
    ax = prepare(ax)
    ax.set(xlabel="Eigenvector, by falling eigenvalue", ylabel="Moran's I")
    if not len(eigenvalues):
        add_note(ax, "No eigenvectors")
        return ax
    rank, moran, heights = np.arange(1, len(eigenvalues) + 1), np.asarray(morans_i), np.asarray(eigenvalues)
    sides = np.sign(moran - expected).astype(int) if sides is None else np.asarray(sides)
    size = float(np.clip(45 / np.sqrt(len(rank)), 1.5, 6))
    entries: list[Entry] = []
    for side, name, color, marker in (
        (1, "positive", VERMILION, "o"),
        (-1, "negative", BLUE, "s"),
        (0, "neither", INK, "x"),
    ):
        if (chosen := sides == side).any():
            ax.scatter(rank[chosen], moran[chosen], s=size**2, color=color, marker=marker, linewidths=0.7, gid=name)
            entries.append((symbol(color, marker, 5), f"{name} ({chosen.sum():,})"))
    line = ax.axhline(expected, color=INK, linestyle="--", linewidth=0.8, gid="expected")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))

    behind = ax.twinx()
    logarithmic = heights.min() > 0 and heights.max() > 200 * heights.min()
    floor = heights.min() / 2 if logarithmic else 0
    behind.stairs(heights, np.append(rank, len(rank) + 1) - 0.5, baseline=floor, fill=True, color="#DDDDDD")
    behind.set_yscale("log" if logarithmic else "linear")
    behind.set_ylabel("Eigenvalue", color="#555555")
    behind.tick_params(labelsize=SMALL, colors="#555555", which="both")
    behind.spines[["top", "left", "bottom"]].set_visible(False)
    behind.set_zorder(ax.get_zorder() - 1)
    ax.patch.set_visible(False)
    entries += [(line, f"expected I, {number(expected, '.2g')}"), (Patch(color="#DDDDDD"), "eigenvalue")]
    add_legend(ax, entries, where="below")
    return ax


def draw_selection(
    cumulative: pd.Series,
    ceiling: float | None = None,
    *,
    note: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the adjusted R² reached at each step, indexed by the variable that entered, under the global model's.

    `note` says why nothing was selected, and is shown only then.
    """
    ax = prepare(ax)
    reached, steps = cumulative.to_numpy(dtype=float), np.arange(len(cumulative))
    entries: list[Entry] = []
    if len(steps):
        gains = np.diff(reached, prepend=0)
        ax.bar(steps, gains, 0.6, bottom=reached - gains, color=BLUE, alpha=0.25, linewidth=0, gid="gains")
        (path,) = ax.plot(steps, reached, "o-", color=BLUE, markersize=5 if len(steps) < 50 else 2, gid="path")
        entries += [(path, f"selected, {number(reached[-1], '.3f')}"), (Patch(color=BLUE, alpha=0.25), "gain")]
    else:
        add_note(ax, "Nothing was selected" + (f"\n{note}" if note else ""))
    levels = [0.0, *reached]
    if ceiling is not None and np.isfinite(ceiling):
        line = ax.axhline(ceiling, color=VERMILION, linestyle="--", linewidth=1.1, gid="ceiling")
        entries.append((line, f"all candidates, {number(ceiling, '.3f')}"))
        levels.append(ceiling)
    top = max(1.08 * max(levels), 0.01) if len(steps) else max(4 * max(levels), -4 * min(levels), 0.1)
    ax.set(xlim=(-0.7, max(len(steps), 1) - 0.3), ylim=(1.3 * min(levels), top))
    ax.set(xlabel="Variable, in order of entry", ylabel="Cumulative adjusted R²")
    name_ticks(ax.xaxis, cumulative.index.tolist())
    add_legend(ax, entries)
    return ax


def draw_comparison(
    scores: pd.Series,
    p: pd.Series | None = None,
    *,
    best: object = None,
    alpha: float = 0.05,
    measure: str = "Adjusted R²",
    ax: Axes | None = None,
) -> Axes:
    """Draw the score of each candidate set, highest first; a set whose p exceeds `alpha` is hollow."""
    ax = prepare(ax, (6.8, float(np.clip(1.3 + 0.22 * len(scores), 2.2, 11))))
    order = np.argsort(-scores.to_numpy(dtype=float), kind="stable")
    names, values, rows = scores.index[order], scores.to_numpy(dtype=float)[order], np.arange(len(scores))
    significant = np.ones(len(rows), dtype=bool) if p is None else p.reindex(names).to_numpy(dtype=float) <= alpha
    winner = np.array([name == best for name in names], dtype=bool)
    ax.hlines(rows, 0, np.nan_to_num(values), color=PALE, linewidth=1, zorder=1)
    entries: list[Entry] = []
    for chosen, name, marker, face, edge in (
        (winner, "best", "D", VERMILION, VERMILION),
        (significant & ~winner, "other sets" if p is None else f"p ≤ {alpha:g}", "o", BLUE, BLUE),
        (~significant & ~winner, "not significant", "o", "white", GREY),
    ):
        if (chosen := chosen & np.isfinite(values)).any():
            ax.scatter(values[chosen], rows[chosen], s=32, marker=marker, color=face, edgecolors=edge, gid=name)
            entries.append((symbol(face, marker, markeredgecolor=edge), name))
    if (unscored := ~np.isfinite(values)).any():
        ax.scatter(np.zeros(unscored.sum()), rows[unscored], s=24, marker="x", color=GREY, gid="no score")
        entries.append((symbol(GREY, "x"), "no score"))
    ax.axvline(0, color=GREY, linewidth=0.6, zorder=0.5)
    ax.set(xlabel=literal(measure), ylim=(len(rows) - 0.4, -0.6))
    name_ticks(ax.yaxis, names.tolist())
    add_legend(ax, entries)
    return ax


def draw_scalogram(
    r2: pd.Series,
    p: pd.Series | None = None,
    *,
    threshold: pd.Series | None = None,
    alpha: float = 0.05,
    ax: Axes | None = None,
) -> Axes:
    """Draw the share of variance at each scale, from broad to fine, and the `threshold` that chance would reach.

    `p` is corrected for the number of scales.
    """
    ax = prepare(ax)
    places = np.arange(len(r2))
    significant = np.ones(len(r2), dtype=bool) if p is None else np.asarray(p, dtype=float) <= alpha
    ax.bar(places, r2.to_numpy(dtype=float), 0.8, color=np.where(significant, BLUE, PALE).tolist(), linewidth=0)
    entries: list[Entry] = []
    if p is not None:
        entries += [(Patch(color=BLUE), f"corrected p ≤ {alpha:g}"), (Patch(color=PALE), "not significant")]
    if threshold is not None:
        edges = np.arange(len(r2) + 1) - 0.5
        line = ax.stairs(np.asarray(threshold), edges, baseline=None, color=VERMILION, linestyle="--", gid="threshold")
        entries.append((line, "limit of chance"))
    ax.set(xlabel="Scale, from broad to fine", ylabel="R²", xlim=(-0.7, len(r2) - 0.3))
    name_ticks(ax.xaxis, r2.index.tolist())
    add_legend(ax, entries)
    return ax
