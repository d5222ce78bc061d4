"""Variation partitioning as a Venn diagram."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.patches import Ellipse, Patch

from flowgraph.plot.canvas import BLUE, COLORS, GREY, INK, SMALL, add_legend, name_ticks, number, prepare, short

# The centre, width, height and angle of each table's ellipse. Four circles cannot make all fifteen regions.
_ELLIPSES: dict[int, list[tuple[tuple[float, float], float, float, float]]] = {
    1: [((0.0, 0.0), 2, 2, 0)],
    2: [((-0.55, 0.0), 2, 2, 0), ((0.55, 0.0), 2, 2, 0)],
    3: [((-0.55, 0.32), 2, 2, 0), ((0.55, 0.32), 2, 2, 0), ((0.0, -0.63), 2, 2, 0)],
    4: [
        ((-0.6, -0.25), 2.9, 1.7, 140),
        ((-0.1, 0.15), 2.9, 1.7, 140),
        ((0.1, 0.15), 2.9, 1.7, 40),
        ((0.6, -0.25), 2.9, 1.7, 40),
    ],
}
# Where each table's name stands: a point outside the ellipses, and the side of the name that touches it.
_NAMES: dict[int, list[tuple[float, float, str]]] = {
    1: [(0.0, 1.14, "center")],
    2: [(-0.7, 1.14, "center"), (0.7, 1.14, "center")],
    3: [(-0.7, 1.46, "center"), (0.7, 1.46, "center"), (0.0, -1.77, "center")],
    4: [(-1.8, -1.3, "left"), (-0.65, 1.44, "center"), (0.65, 1.44, "center"), (1.8, -1.3, "right")],
}
_LONGEST_NAME = 14


def draw_partition(fractions: pd.Series, names: Sequence[object], *, ax: Axes | None = None) -> Axes:
    """Draw fractions of adjusted R², indexed "a", "a&b", … and "residual", where `names` are "a", "b", ….

    Areas mean nothing. Fractions that stay negative when rounded are in grey italics. Five tables or more get bars.
    """
    if len(names) not in _ELLIPSES:
        return _draw_bars(fractions, prepare(ax, (6.8, 1.2 + 0.16 * min(len(fractions), 64))))
    ax = prepare(ax, (7.0, 4.6))
    outlines = []
    for (centre, width, height, angle), color in zip(_ELLIPSES[len(names)], COLORS, strict=False):
        ellipse = Ellipse(centre, width, height, angle=angle, facecolor=to_rgba(color, 0.2), edgecolor=color, lw=1.3)
        turn = np.linspace(0, 2 * np.pi, 120, endpoint=False)
        outlines.append(shapely.Polygon(ellipse.get_patch_transform().transform(np.c_[np.cos(turn), np.sin(turn)])))
        ax.add_patch(ellipse)

    totals, tables = np.zeros(len(names)), range(len(names))
    for members in (group for size in tables for group in combinations(tables, size + 1)):
        key = "&".join(str(names[table]) for table in members)
        share = float(fractions.rename(str)[key])
        totals[list(members)] += share
        style: dict[str, Any] = {"color": "#606060", "style": "italic"} if _is_negative(share) else {"color": INK}
        size = SMALL + (0 if len(names) == 4 else 2)
        ax.text(*_middle(outlines, members), _percent(share), ha="center", va="center", size=size, gid=key, **style)

    # Long names would run into each other, so they are left to the legend.
    if max(len(str(name)) for name in names) <= _LONGEST_NAME:
        for name, (x, y, side) in zip(names, _NAMES[len(names)], strict=True):
            ax.text(x, y, short(name), ha=side, va="center", size=SMALL + 1, weight="bold", color=INK, gid="name")

    west, south, east, north = shapely.total_bounds(outlines)
    ax.set(xlim=(west - 0.15, east + 0.15), ylim=(south - 0.5, north + 0.32), aspect="equal", xticks=[], yticks=[])
    ax.spines[:].set(visible=True, color=GREY)
    residual = f"Residual {_percent(fractions['residual'])}"
    ax.text(0.98, 0.02, residual, transform=ax.transAxes, ha="right", va="bottom", size=SMALL + 2, gid="residual")
    if fractions.drop("residual").map(_is_negative).any():
        ax.set_xlabel("Adjusted fractions can be negative; such a fraction explains nothing.", size=SMALL, color=GREY)
    entries = [
        (Patch(facecolor=to_rgba(color, 0.2), edgecolor=color), f"{name}, {_percent(total)} in all")
        for name, total, color in zip(names, totals, COLORS, strict=False)
    ]
    add_legend(ax, entries, "Adjusted R²")
    return ax


def _middle(outlines: list[shapely.Polygon], members: tuple[int, ...]) -> tuple[float, float]:
    """The roomiest point that lies in the outlines of the members and in no other."""
    inside = shapely.intersection_all([outlines[table] for table in members])
    outside = shapely.union_all([outline for table, outline in enumerate(outlines) if table not in members])
    return shapely.maximum_inscribed_circle(inside.difference(outside), 0.001).coords[0]


def _percent(share: float) -> str:
    return number(share, "z.1%")


def _is_negative(share: float) -> bool:
    return _percent(share).startswith("−")


def _draw_bars(fractions: pd.Series, ax: Axes) -> Axes:
    colors = [GREY if name == "residual" else BLUE for name in fractions.index]
    ax.barh(np.arange(len(fractions)), fractions.to_numpy(dtype=float), color=colors)
    ax.axvline(0, color=INK, linewidth=0.6)
    ax.set(xlabel="Fraction of adjusted R²", ylim=(len(fractions) - 0.4, -0.6))
    name_ticks(ax.yaxis, fractions.index.tolist())
    return ax
