"""What reads without fault but is seldom meant: empty columns, totals, and slips of the keyboard."""

import re

import numpy as np
import pandas as pd

from flowgraph.core.errors import counted, listed, warn
from flowgraph.tables.names import name_key
from flowgraph.tables.numbers import is_missing, possible_marks

_WITH_UNIT = re.compile(r"[+-]?\d[\d.,]*( ?[%‰°]\w?| [^\d\s]\S*)")


def without_empty_columns(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """The table without the columns that have a name and nothing under it."""
    empty = table.isna().all().to_numpy(dtype=bool)
    if empty.any():
        warn(f"Left out of {name}, {counted(empty.sum(), 'column')} with no values: {listed(table.columns[empty])}.")
    return table.loc[:, ~empty]


def warn_of_totals(table: pd.DataFrame, name: str) -> None:
    """Name a column that sums the others."""
    numeric = table.select_dtypes("number")
    for title in numeric.columns:
        if name_key(title) in ("total", "totals", "sum") and np.allclose(2 * numeric[title], numeric.sum(axis=1)):
            warn(f"Column {title} of {name} is the sum of the others. Leave it out, or it counts as one more variable.")


def warn_of_typing_slips(table: pd.DataFrame, name: str) -> None:
    """Name the text that a model would take for levels of a factor, though it was meant as numbers or as one level."""
    strays, twins = [], []
    for title in table.columns[[dtype.kind == "O" for dtype in table.dtypes]]:
        cells = table[title].dropna().astype(str)
        if len(stray := _stray_text(cells)):
            strays.append(f"{title} ({stray.iloc[0]!r} at {stray.index[0]})")
        elif spellings := _spellings_of_one_level(cells):
            twins.append(f"{title} ({listed([repr(spelling) for spelling in spellings])})")
    if strays:
        warn(
            f"In {name}, {counted(len(strays), 'column')} of numbers with text among them, and so kept as text: "
            f"{listed(strays)}. Correct those cells to use them as numbers."
        )
    if twins:
        warn(
            f"In {name}, text that differs only slightly is kept as separate levels: {listed(twins)}. Is it one level?"
        )


def _stray_text(cells: pd.Series) -> pd.Series:
    """The cells that are not numbers, if most are numbers or all are numbers with one unit; else none."""
    distinct = [cell for cell in cells.unique() if not is_missing(cell)]
    cells = cells[cells.isin(distinct)]
    units = {match[1] if match else None for match in map(_WITH_UNIT.fullmatch, distinct)}
    if len(units) == 1 and None not in units:
        return cells
    # Of two decimal marks in one column, the rarer is the slip.
    marks = {cell: possible_marks(cell) for cell in distinct}
    numeric = max((cells.isin([cell for cell in distinct if mark in marks[cell]]) for mark in ".,"), key=np.sum)
    return cells[~numeric] if 2 * numeric.sum() > len(cells) else cells.iloc[:0]


def _spellings_of_one_level(cells: pd.Series) -> list[str]:
    """The first levels that differ only in letter case, the width of letters, spaces or a full stop."""
    levels = pd.Series(cells.unique(), dtype=object)
    keys = levels.str.normalize("NFKC").str.casefold().str.replace(r"\s|\.$", "", regex=True)
    # In codes as short as Aa and AA, the case is the meaning.
    repeated = keys[keys.duplicated() & (keys.str.len() > 2)]
    return list(levels[keys == repeated.iloc[0]]) if len(repeated) else []
