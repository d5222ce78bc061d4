"""What reads without fault but is seldom meant: empty columns, codes for missing values, and slips of the keyboard."""

import re

import numpy as np
import pandas as pd

from flowgraph.core.errors import counted, listed, warn
from flowgraph.core.types import FloatArray
from flowgraph.tables.numbers import is_limit, is_missing, possible_marks

# Rows of nines or of another digit, the ends of 16-bit integers, and the fills of netCDF and of 32-bit rasters.
_MISSING_CODE = re.compile(
    r"-?9{2,}(\.9+)?|-9{2,}8|-7{3,}|-8{3,}|-3276[78]|32767|65535|9\.96921e\+36|-?3\.40282\d*e\+38|-?1e\+[23]0"
)
_WITH_UNIT = re.compile(r"[+-]?\d[\d.,]*( ?[%‰°]\w?| [^\d\s]\S*)")


def without_empty_columns(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """The table without the columns that have a name and nothing under it."""
    empty = table.head(1).isna().all().to_numpy(dtype=bool, copy=True)
    empty[empty] = table.loc[:, empty].isna().all()
    if empty.any():
        warn(f"Left out of {name}, {counted(empty.sum(), 'column')} with no values: {listed(table.columns[empty])}.")
    return table.loc[:, ~empty] if empty.any() else table


def is_missing_code(extreme: float, values: np.ndarray) -> bool:
    """Whether the least or the greatest of the `values` is a number such as -9999, and far from the rest."""
    if -99 < extreme < 999 or not _MISSING_CODE.fullmatch(f"{extreme:.7g}"):
        return False
    rest = np.unique(values[np.isfinite(values)]).astype(np.float64)
    # A table may use several codes, and they are at the ends. A raster has too many values to try them all.
    rest = rest[~np.isin(rest, [x for x in (*rest[:5], *rest[-5:]) if _MISSING_CODE.fullmatch(f"{x:.7g}")])]
    # Negative among positive numbers is as telling as a gap wider than all the rest.
    return bool(not len(rest) or extreme < 0 <= rest.min() or abs(rest - extreme).min() > np.ptp(rest))


def warn_of_missing_codes(table: pd.DataFrame, name: str, values: FloatArray | None = None) -> None:
    """Name the numbers such as -9999 that are a column's least or greatest, and far from the rest of it."""
    values = table.to_numpy(dtype=np.float64, na_value=np.nan) if values is None else values
    if not values.size:
        return
    found = []
    for extremes in (np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)):
        for at in np.flatnonzero((extremes <= -99) | (extremes >= 999)):
            if is_missing_code(extremes[at], values[:, at]):
                coded = table.index[values[:, at] == extremes[at]]
                found.append(f"column {table.columns[at]} ({extremes[at]:.7g}) at {listed(coded, 3)}")
    if found:
        warn(
            f"Some values of {name} look like codes for missing data, and were used as numbers: {listed(found)}. "
            "If they are missing, leave the cells empty."
        )


def warn_of_typing_slips(table: pd.DataFrame, name: str) -> None:
    """Name the text that a model would take for levels of a factor, though it was meant as numbers or as one level."""
    strays, twins, advice = [], [], ""
    for title in table.columns[[dtype.kind == "O" for dtype in table.dtypes]]:
        cells = table[title].dropna().astype(str)
        if len(stray := _stray_text(cells)):
            strays.append(f"{title} ({stray.iloc[0]!r} at {stray.index[0]})")
            if any(map(is_limit, stray.unique())):
                advice = ' For values below a detection limit, below_limit="half" takes half the limit.'
        elif spellings := spellings_of_one_level(cells):
            twins.append(f"{title} ({listed([repr(spelling) for spelling in spellings])})")
    if strays:
        warn(
            f"In {name}, {counted(len(strays), 'column')} of numbers with text among them, and so kept as text: "
            f"{listed(strays)}. Correct those cells to use them as numbers.{advice}"
        )
    if twins:
        warn(
            f"In {name}, text that differs only slightly is kept as separate levels: {listed(twins)}. Is it one level?"
        )


def _stray_text(cells: pd.Series) -> pd.Series:
    """The cells that are not numbers, if most are numbers or limits, or all are numbers with one unit."""
    distinct = [cell for cell in cells.unique() if not is_missing(cell)]
    cells = cells[cells.isin(distinct)]
    units = {match[1] if match else None for match in map(_WITH_UNIT.fullmatch, distinct)}
    if len(units) == 1 and None not in units:
        return cells
    # Of two decimal marks in one column, the rarer is the slip.
    marks = {cell: possible_marks(cell) for cell in distinct}
    numeric = max((cells.isin([cell for cell in distinct if mark in marks[cell]]) for mark in ".,"), key=np.sum)
    # With no number beside them, "<5" may be a class and "ND" a state.
    limits = list(filter(is_limit, distinct)) if numeric.any() else []
    return cells[~numeric] if 2 * (numeric | cells.isin(limits)).sum() > len(cells) else cells.iloc[:0]


def spellings_of_one_level(cells: pd.Series) -> list[str]:
    """The first levels that differ only in letter case, the width of letters, spaces or a full stop."""
    levels = pd.Series(cells.unique(), dtype=object)
    keys = levels.str.normalize("NFKC").str.casefold().str.replace(r"\s|\.$", "", regex=True)
    # In codes as short as Aa and AA, the case is the meaning.
    repeated = keys[keys.duplicated() & (keys.str.len() > 2)]
    return list(levels[keys == repeated.iloc[0]]) if len(repeated) else []
