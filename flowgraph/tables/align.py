"""Users' tables, arrays and series as checked tables with their rows in one order."""

from typing import Any

import numpy as np
import pandas as pd

from flowgraph.arrays import FloatArray
from flowgraph.errors import InputError, counted, listed
from flowgraph.tables.labels import check_unique, match_labels


def is_labelled(data: Any) -> bool:
    """Whether the rows carry labels; bare arrays are taken in order."""
    return isinstance(data, pd.DataFrame | pd.Series)


def as_table(data: Any, name: str) -> pd.DataFrame:
    """A DataFrame with a row for each site. `name` is what messages call it, such as "the response"."""
    table = data.to_frame() if isinstance(data, pd.Series) else data
    if not isinstance(table, pd.DataFrame):
        table = pd.DataFrame(np.asarray(data))
    check_unique(table.index, name)
    return table


def align(data: Any, sites: pd.Index, name: str, against: str) -> pd.DataFrame:
    """`data` as a table indexed by `sites`, which come from what messages call `against`."""
    table = as_table(data, name)
    if not is_labelled(data):
        if len(table) != len(sites):
            raise InputError(f"There are {counted(len(table), 'row')} in {name}, and {len(sites):,} in {against}.")
        return table.set_axis(sites)
    rows = match_labels(sites, table.index)
    missing, extra = sites[rows < 0], table.index.delete(rows[rows >= 0])
    if len(missing) or len(extra):
        raise InputError(f"Only in {against}: {listed(missing)}. Only in {name}: {listed(extra)}.")
    return table.iloc[rows].set_axis(sites)


def numeric_values(table: pd.DataFrame, name: str) -> FloatArray:
    """The table as finite numbers; text, missing and infinite values are refused by name."""
    values = table.to_numpy(dtype=np.float64)
    if not np.isfinite(values).all():
        raise InputError(f"There are missing values in {name}.")
    return values
