"""CSV files in which users' text stays text."""

import os
import re
from collections.abc import Hashable

import pandas as pd

# A spreadsheet runs a cell that starts with = + - or @, and shows one that starts with an apostrophe as text.
# Text that already has such apostrophes gains one more, so that the reader can always take exactly one off.
_FORMULA = re.compile(r"'*\s*[=+\-@]")
_SIGNED_NUMBER = re.compile(r"-\d+(\.\d+)?")


def write_csv(table: pd.DataFrame | pd.Series, path: str | os.PathLike[str], index: bool = True) -> None:
    """Write UTF-8 CSV in which no label, column name or text value is a formula. `read_table` gets them back."""
    safe = pd.DataFrame(table).copy(deep=False)
    for position, dtype in enumerate(safe.dtypes):
        if dtype.kind == "O":
            safe.isetitem(position, _escaped(pd.Index(safe.iloc[:, position], tupleize_cols=False)))
    safe.index, safe.columns = _escaped(safe.index), _escaped(safe.columns)
    safe.to_csv(path, index=index, encoding="utf-8")


def unescape(cell: str) -> str:
    """The text that `write_csv` wrote as `cell`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _escape(value: Hashable) -> Hashable:
    if not isinstance(value, str):
        return value
    # A bare carriage return is not always quoted, and would start a new row, and with it a new cell.
    text = re.sub(r"\r\n?", "\n", value) if "\r" in value else value
    return f"'{text}" if _FORMULA.match(text) and not _SIGNED_NUMBER.fullmatch(text) else text


def _escaped(labels: pd.Index) -> pd.Index:
    if isinstance(labels, pd.MultiIndex):
        return pd.MultiIndex.from_arrays([_escaped(labels.get_level_values(level)) for level in range(labels.nlevels)])
    if labels.dtype.kind == "O":
        labels = pd.Index([_escape(label) for label in labels], dtype=object, name=labels.name, tupleize_cols=False)
    return labels.rename(_escape(labels.name))
