"""Values at sites as bubbles or as the markers of groups, and the key to them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from flowgraph.core.errors import InputError, counted, listed
from flowgraph.core.tolerances import TIE
from flowgraph.core.types import FloatArray, IntArray
from flowgraph.plot.canvas import (
    COLORS,
    GREY,
    INK,
    MARKERS,
    Entry,
    add_colorbar,
    add_legend,
    add_points,
    number,
    symbol,
)
from flowgraph.plot.lines import best_in_cell, grid_cells

BAND_WIDTH = 14
_MOST_GROUPS = len(COLORS) * len(MARKERS)
_MOST_SYMBOLS = 30_000
_MOST_BUBBLES = 500
_SMALLEST_BUBBLE = 6


@dataclass
class Key:
    """What the symbols and colours of a picture mean."""

    entries: list[Entry] = field(default_factory=list)
    title: object = None
    colors: ScalarMappable | None = None

    def show(self, ax: Axes, where: Literal["right", "below"] = "right") -> None:
        """Draw the legend, and the colour bar if there is one."""
        if self.colors is not None:
            add_colorbar(ax, self.colors, self.title)
        add_legend(ax, self.entries, self.title if self.colors is None else None, where)


def at_sites(values: pd.Series | ArrayLike, sites: pd.Index) -> pd.Series:
    """`values` in the order of `sites`, missing where a site has none."""
    if not isinstance(values, pd.Series):
        if np.shape(values) != (len(sites),):
            raise InputError(f"Give one value to draw for each of {counted(len(sites), 'site')}, or a Series by site.")
        return pd.Series(values, index=sites).infer_objects()
    if values.index.equals(sites):
        return values.infer_objects()
    if values.index.has_duplicates:
        repeated = values.index[values.index.duplicated()].unique()
        raise InputError(f"There is more than one value to draw for {listed(repeated)}. Keep one for each site.")
    strangers = values.index[sites.get_indexer(values.index) < 0]
    if len(strangers):
        raise InputError(
            f"The values to draw have {counted(len(strangers), 'label')} that no site has: {listed(strangers)}. "
            f"Index them by site, such as {listed(sites, 3)}."
        )
    return values.infer_objects().reindex(sites)


def is_quantity(values: pd.Series) -> bool:
    """Whether the values are numbers, as against the names of groups."""
    return pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values)


def as_numbers(values: pd.Series) -> FloatArray:
    """The values as floats, NaN for whatever cannot be drawn."""
    numbers = values.to_numpy(dtype=float, na_value=np.nan)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def color_scale(numbers: FloatArray, one_sign: bool = False) -> ScalarMappable:
    """Blue to red around zero for numbers of both signs, else, or for a quantity of `one_sign`, dark to light."""
    known = numbers[np.isfinite(numbers)]
    low, high = (known.min(), known.max()) if len(known) else (0, 1)
    # A few values just past zero, as predictions of a positive quantity may be, would waste half the colours.
    minority = known[known < 0] if -low < high else known[known > 0]
    stray = len(minority) < 0.05 * len(known) and min(-low, high) < 0.1 * (high - low)
    if low < 0 < high and not (stray or one_sign):
        return ScalarMappable(Normalize(-max(-low, high), max(-low, high)), "coolwarm")
    margin = 0 if high > low else abs(low) / 2 or 1
    return ScalarMappable(Normalize(low - margin, high + margin), "viridis")


def is_crowded(n_sites: int, diameter: float) -> bool:
    """Whether sizes could not be told apart, so that colour alone must show the values."""
    return n_sites > _MOST_BUBBLES or diameter < _SMALLEST_BUBBLE


def group_style(position: int) -> tuple[str, str]:
    """The colour and the marker of a group."""
    return COLORS[position % len(COLORS)], MARKERS[position % len(MARKERS)]


def add_values(
    ax: Axes,
    xy: FloatArray,
    values: pd.Series | None,
    diameter: float,
    band: FloatArray | None = None,
    span: Sequence[float] = (),
) -> Key:
    """Draw a symbol for each site, `diameter` points wide at the most. Crowded numbers take the shape `band`."""
    if values is None:
        # Many black dots would drown the arrows.
        color, share = (INK, 0.4) if len(xy) <= _MOST_BUBBLES else (GREY, 0.27)
        size = float(np.clip(share * diameter, 1.5, 4.5))
        add_points(ax, xy[_visible(xy)], s=size**2, color=color, linewidths=0, gid="sites")
        return Key([(symbol(color, size=4), "site")])
    missing = np.isnan(as_numbers(values)) if is_quantity(values) else values.isna().to_numpy()
    if missing.all():
        key = Key()
    elif is_quantity(values):
        key = _add_bubbles(ax, xy[~missing], as_numbers(values)[~missing], diameter, band, span)
    else:
        key = _add_groups(ax, xy[~missing], values[~missing], float(np.clip(0.6 * diameter, 2, 8)))
    if missing.any():
        hollow = {"facecolors": "none", "edgecolors": GREY, "linewidths": 0.7, "zorder": 2.5, "gid": "missing"}
        add_points(ax, xy[missing][_visible(xy[missing])], s=min(0.45 * diameter, 5) ** 2, marker="s", **hollow)
        key.entries.append((symbol(GREY, "s", 5, markerfacecolor="none"), "no value"))
    key.title = values.name
    return key


def _add_bubbles(
    ax: Axes, xy: FloatArray, numbers: FloatArray, diameter: float, band: FloatArray | None, span: Sequence[float]
) -> Key:
    colors = color_scale(np.append(numbers, span))
    low, high = colors.get_clim()
    paint = {"cmap": colors.cmap, "norm": colors.norm, "gid": "values"}
    if is_crowded(len(xy), diameter):
        shown = _visible(xy)
        size, marker = (max(1.15 * diameter, 2.2), "o") if band is None else (BAND_WIDTH, band)
        add_points(ax, xy[shown], c=numbers[shown], s=size**2, marker=marker, linewidths=0, **paint)
        return Key(colors=colors)

    def areas(amounts: FloatArray) -> FloatArray:
        share = np.abs(amounts) / high if low == -high else (amounts - low) / (high - low)
        return diameter**2 * (0.07 + 0.93 * share)

    large_first = np.argsort(-areas(numbers), kind="stable")
    drawn = numbers[large_first]
    add_points(ax, xy[large_first], c=drawn, s=areas(drawn), edgecolors=INK, linewidths=0.4, **paint)
    levels = _key_levels(np.array([low, high]) if low == -high and numbers.any() else numbers)
    if low == -high and numbers.any():
        # The colours are symmetric about zero; the key stops where the values do.
        slack = abs(levels[0] - levels[1]) / 2
        levels = levels[(levels >= numbers.min() - slack) & (levels <= numbers.max() + slack)]
    outline = {"markeredgecolor": INK, "markeredgewidth": 0.4}
    rows = zip(levels, colors.to_rgba(levels), np.sqrt(areas(levels)), strict=True)
    return Key([(symbol(tuple(color), "o", size, **outline), number(level, ",.10g")) for level, color, size in rows])


def _key_levels(numbers: FloatArray) -> FloatArray:
    """A few round numbers within the range, from the highest down."""
    distinct = np.unique(numbers)
    if len(distinct) == 1:
        return distinct
    ticks = np.asarray(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10], min_n_ticks=4).tick_values(distinct[0], distinct[-1]))
    ticks[np.abs(ticks) < TIE * np.ptp(distinct)] = 0
    ticks = ticks[(ticks >= distinct[0]) & (ticks <= distinct[-1])]
    if (distinct % 1 == 0).all() and (ticks % 1 != 0).any():
        ticks = np.unique(ticks.round())
    return (ticks if len(ticks) else distinct[[0, -1]])[::-1]


def _add_groups(ax: Axes, xy: FloatArray, values: pd.Series, size: float) -> Key:
    groups = pd.Categorical(values).remove_unused_categories()
    if len(groups.categories) > _MOST_GROUPS:
        raise InputError(
            f"The values to draw name {len(groups.categories):,} groups ({listed(groups.categories, 3)}), and only "
            f"{_MOST_GROUPS} can be told apart. If they are numbers held as text, convert them; else merge some groups."
        )
    shown = _visible(xy)
    xy, codes, entries = xy[shown], groups.codes[shown], []
    for code, name in enumerate(groups.categories):
        color, marker = group_style(code)
        outline = 0.4 if size > 4 else 0
        add_points(
            ax, xy[codes == code], s=size**2, color=color, marker=marker, edgecolors=INK, lw=outline, gid="values"
        )
        entries.append((symbol(color, marker, markeredgecolor=INK, markeredgewidth=0.4), str(name)))
    return Key(list(entries))


def _visible(xy: FloatArray) -> slice | IntArray:
    """All the sites, or, of a crowd that would hide each other, one in each cell of a fine grid."""
    if len(xy) <= _MOST_SYMBOLS:
        return slice(None)
    return best_in_cell(grid_cells(xy, 220 if np.ptp(xy[:, 0]) else 2000, square=False), xy[:, 0])
