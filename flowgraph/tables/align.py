"""Users' tables, arrays and series as checked tables with their rows in one order."""

import re
import sys
from collections.abc import Mapping
from typing import Any, TypeGuard

import numpy as np
import pandas as pd

from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.core.types import BoolArray, FloatArray, HasVectors, IntArray
from flowgraph.tables.dates import is_date
from flowgraph.tables.files import is_path
from flowgraph.tables.label_column import settle_labels
from flowgraph.tables.labels import check_unique, describe_mismatch, match_labels
from flowgraph.tables.names import names_labels, names_row_numbers, names_sites
from flowgraph.tables.numbers import is_limit
from flowgraph.tables.suspect_values import warn_of_missing_codes

# What the index is called when sites came as a bare array, and so were only numbered in order.
POSITION = "position"
_NUMBERING = re.compile(r"X|\.\.\.1|#|level_0|Unnamed: 0\.\d|(?i:obs|row[ _]?(id|no|num|number))")
_SHORT_DATE = re.compile(r"\d\d?([-/. ])(\d\d?|[A-Za-z]{3})\1\d\d")


def positions(count: int) -> pd.Index:
    """The labels of sites that came without any."""
    return pd.RangeIndex(count, name=POSITION)


def is_labelled(data: object) -> TypeGuard[pd.DataFrame | pd.Series]:
    """Whether the rows carry labels; bare arrays are taken in order."""
    return isinstance(data, pd.DataFrame | pd.Series)


def table_of(data: Any) -> Any:
    """The vectors of a Basis or a Selection; anything else as it is."""
    return data.vectors if not is_labelled(data) and isinstance(data, HasVectors) else data


def as_table(data: object, name: str) -> pd.DataFrame:
    """A DataFrame with a row for each site. `name` is what messages call it, such as "the response"."""
    table = data.to_frame() if isinstance(data, pd.Series) else data
    if not isinstance(table, pd.DataFrame):
        table = _unlabelled_table(data, name)
    check_unique(table.index, name)
    return table


def align(data: object, sites: pd.Index, name: str, against: str) -> pd.DataFrame:
    """`data` as a table indexed by `sites`, which come from what messages call `against`."""
    table = as_table(data, name)
    if not is_labelled(data):
        if len(table) != len(sites):
            raise InputError(
                f"There are {counted(len(table), 'row')} in {name}, and {len(sites):,} in {against}. An array is "
                "taken in order, a row for each site; give a table indexed by site to match rows by label."
            )
        return table.set_axis(sites)
    table = settle_labels(table, sites, name)
    rows = match_rows(sites, table.index, name, against)
    missing, extra = sites[rows < 0], table.index.delete(rows[rows >= 0])
    if len(missing) or len(extra):
        raise InputError(
            f"The sites of {name} are not those of {against}. {describe_mismatch(missing, extra, against, name)} "
            + _way_to_match(table.index, sites, name, against, len(sites) - len(missing))
        )
    in_order = np.array_equal(rows, np.arange(len(table)))
    return (table if in_order else table.iloc[rows]).set_axis(sites)


def match_rows(sites: pd.Index, labels: pd.Index, name: str, against: str) -> IntArray:
    """`match_labels`, with a warning when the numbers that a bare array was given reorder a table's rows."""
    rows = match_labels(sites, labels)
    if (sites.name == POSITION) != (labels.name == POSITION) and _reorders(rows, len(labels)):
        numbered, whose, other = (sites, against, name) if sites.name == POSITION else (labels, name, against)
        if numbered.equals(positions(len(numbered))):
            warn(
                f"The rows of {whose} came from a bare array and were numbered in order. Those of {other} have the "
                f"same numbers in another order, and were matched by number. To pair them by position, give {other} "
                "as an array (.to_numpy())."
            )
    return rows


def check_one_order(*inputs: object) -> None:
    """Refuse a bare array among tables or indexes whose orders differ, since it could follow any of them."""
    given = [data.index if is_labelled(data) else data for data in inputs if data is not None]
    indexes = [data for data in given if isinstance(data, pd.Index)]
    if len(indexes) < len(given) and all(index.is_unique for index in indexes):
        for index in indexes[1:]:
            if _reorders(match_labels(indexes[0], index), len(index)):
                raise InputError(
                    "A bare array is taken in order, but the other inputs list their sites in different orders "
                    f"({listed(indexes[0], 3)}; and {listed(index, 3)}). Give it as a table indexed by site."
                )


def _reorders(rows: IntArray, count: int) -> bool:
    """Whether matching took all `count` rows, in another order."""
    return len(rows) == count and bool((rows >= 0).all() and (np.diff(rows) < 0).any())


def numeric_values(table: pd.DataFrame, name: str, fix: str | None = None) -> FloatArray:
    """The table as finite numbers; text, missing and infinite values are refused by name.

    `fix` replaces the advice on the last two, which is meant for measurements.
    """
    check_labels_are_not_data(table, name)
    values = numbers_with_gaps(table, name)
    if not np.isfinite(values).all():
        if (missing := np.isnan(values)).any():
            found = f"{counted(missing.sum(), 'value')} missing in {name}: {describe_cells(table, missing)}."
            usual = "Fill them in (with 0, if an empty cell means that none were found)"
        else:
            infinite = np.isinf(values)
            found = f"{counted(infinite.sum(), 'infinite value')} in {name}: {describe_cells(table, infinite)}."
            usual = "The logarithm of zero or a division by zero may be the cause. Correct them"
        raise InputError(f"{found} {fix or f'{usual}, or leave out those sites or columns.'}")
    warn_of_missing_codes(table, name, values)
    return values


def check_labels_are_not_data(table: pd.DataFrame, name: str) -> None:
    """Refuse labels that sit in a column, as `pandas.read_csv` leaves them, and name a column of row numbers."""
    if table.columns.dtype.kind != "O" or len(table.columns) < 2:
        return
    is_unlabelled = table.index.name is None and table.index.dtype.kind == "i"
    if is_unlabelled and names_sites(title := table.columns[0]) and table.iloc[:, 0].is_unique:
        raise InputError(
            f"Column {title} of {name} holds site labels, not data. Make it the index with "
            f".set_index({title!r}), or read the file with flowgraph.read_table."
        )
    # Programs put their numbering at either end. Only a run from 1 tells R's X from a coordinate.
    count = len(table.columns)
    for at in sorted({0, 1, min(2, count - 1), count - 1}):
        title = table.columns[at]
        if not (names_row_numbers(title) or (at < 3 and (names_labels(title) or _NUMBERING.fullmatch(str(title))))):
            continue
        column = table.iloc[:, at]
        if column.dtype.kind not in "iu" or len(column) < 3 or not column.is_unique:
            continue
        is_run = column.min() in (0, 1) and column.max() - column.min() == len(column) - 1
        if names_row_numbers(title) or names_sites(title) or (is_run and "Y" not in table.columns):
            warn(f"Column {title} of {name} seems to number the rows, and was used as data. If so, leave it out.")


def check_text_is_not_numbers(levels: pd.Index, subject: str) -> None:
    """Refuse the levels of a factor when they are numbers that turned to text, and name those that are dates."""
    text = levels.astype(str)
    is_number = pd.to_numeric(text.str.replace(",", "."), errors="coerce").notna()
    below, above = np.array([is_limit(level) for level in text], dtype=bool), text.str.startswith(">")
    # "<5" is a class beside ">10" or "5-10", unless there are plain numbers too; and ND or U may be a code.
    are_limits = is_number.any() or text.str.match("[<≤]").all()
    if below.any() and are_limits and (below | above | is_number).mean() > 0.5:
        found = f"{subject} looks like numbers but is text because of {listed([repr(x) for x in text[~is_number]])}."
        advice = 'If those are detection limits, read its file with below_limit="half", or drop it.'
        if is_number.mean() > 0.5 or (is_number.any() and (below | is_number).all()):
            raise InputError(f"{found} {advice}")
        warn(f"{found} It was used as a factor. {advice}")
    elif is_number.mean() > 0.5:
        stray = f" because of {listed([repr(level) for level in levels[~is_number]])}" if not is_number.all() else ""
        raise InputError(
            f"{subject} looks like numbers but is text{stray}. Make it numeric, or drop it. If its {len(levels):,} "
            'values are categories, begin them with a letter or use .astype("category").'
        )
    elif 1 < len(text) < 2 * sum(is_date(level) or bool(_SHORT_DATE.fullmatch(level)) for level in text):
        warn(
            f"{subject} holds dates ({listed(text, 3)}), and was used as a factor with {len(text):,} levels. "
            'Leave it out, or turn it into a number of days. To confirm the factor, use .astype("category").'
        )


def describe_cells(table: pd.DataFrame, marked: BoolArray, *, with_values: bool = False) -> str:
    """Name the first few columns that have marked cells, each with its first few sites."""
    described = []
    columns = np.flatnonzero(marked.any(axis=0))
    for column in columns[:5]:
        rows = np.flatnonzero(marked[:, column])
        value = f" ({str(table.iat[rows[0], column])[:40]!r})" if with_values else ""
        described.append(f"column {table.columns[column]}{value} at {listed(table.index[rows], 3)}")
    more = f"; and {counted(len(columns) - 5, 'more column')}" if len(columns) > 5 else ""
    return "; ".join(described) + more


def _unlabelled_table(data: Any, name: str) -> pd.DataFrame:
    if is_path(data):
        raise InputError(f"Expected a table for {name}, and got the text {str(data)!r}. Read files with read_table.")
    if isinstance(data, Mapping):
        raise InputError(f"Expected a table for {name}, and got a dict. Make a pandas DataFrame or Series of it.")
    if (sparse := sys.modules.get("scipy.sparse")) and sparse.issparse(data):  # Whoever has one has loaded it.
        data = data.toarray()
    try:
        # A DataFrame keeps the mask of a masked array, and the type of each column of a list of rows.
        if np.ndim(data) in (1, 2):
            table = pd.DataFrame(data if isinstance(data, list | np.ndarray | pd.Categorical) else np.asarray(data))
            return table.set_axis(positions(len(table)))
    except ValueError:
        raise InputError(f"The rows of {name} differ in length. Give every site a value for each column.") from None
    shape = f" of shape {np.shape(data)}" if np.ndim(data) else ""
    raise InputError(f"Expected a table with a row for each site for {name}, and got a {type(data).__name__}{shape}.")


def _way_to_match(labels: pd.Index, sites: pd.Index, name: str, against: str, n_shared: int) -> str:
    for index, whose in ((labels, name), (sites, against)):
        if index.name in (None, POSITION) and index.equals(pd.RangeIndex(len(index))) and len(labels) == len(sites):
            return (
                f"The rows of {whose} are only numbered from 0: index them by site (.set_index), or pass bare "
                "arrays (.to_numpy()) to pair rows in order."
            )
    if not n_shared:
        return "No site is in both: check that both are labelled by the same column."
    return f"Correct the labels, or keep the {counted(n_shared, 'shared site')} in both (.loc, FlowGraph.subset)."


def numbers_with_gaps(table: pd.DataFrame, name: str) -> FloatArray:
    """The table as numbers, with NaN for what is missing; text is refused by name."""
    if all(isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in set(table.dtypes)):
        return table.to_numpy(dtype=np.float64)
    values = np.full(table.shape, np.nan)
    for position, (_, column) in enumerate(table.items()):
        if column.dtype.kind in "fiub":
            values[:, position] = column.to_numpy(dtype=np.float64, na_value=np.nan)
        elif column.dtype.kind == "O":
            plain = [x if isinstance(x, str | int | float | np.number | np.bool_) else str(x) for x in column]
            values[:, position] = pd.to_numeric(np.array(plain, dtype=object), errors="coerce")
    text = np.isnan(values) & table.notna().to_numpy()
    if text.any():
        raise InputError(
            f"{counted(text.sum(), 'value')} in {name} that should be numbers and are not: "
            f"{describe_cells(table, text, with_values=True)}. Correct them, or leave out those columns."
        )
    return values
