"""Columns of text as numbers, however a country or a spreadsheet writes them."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from flowgraph.core.errors import InputError, listed, warn
from flowgraph.tables.cells import StoredNumber

# What R and Excel write for a missing value of any type. "None" is not among them: it is a level.
_MISSING_TEXT = frozenset({"", "NA", "NaN", "#N/A", "<NA>"})
_MISSING_NUMBER = re.compile(r"|n/?a|<na>|-?nan|null|[-–—.?]|--|#[a-z/0]+[!?]?", re.IGNORECASE)
_OTHER_MARK = {".": ",", ",": "."}
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:(?:\d+|[1-9]\d{{0,2}}([{other} '’])\d{{3}}(?:\1\d{{3}})*)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:e[+-]?\d+)?|inf|infinity)",
        re.IGNORECASE,
    )
    for mark, other in _OTHER_MARK.items()
}
_PLAIN_COLUMN = re.compile(r"[0-9.eE+\-\n]*")
# In a column joined by line ends: a point that cannot be setting thousands apart, and a code such as 01435000.
_SURE_POINT = re.compile(r"\.(?!\d{3}$)|^[+-]?(?:0?|\d{4,})\.", re.MULTILINE)
_CODE = re.compile(r"^(?:0\d{3,}|\d{19,})$", re.MULTILINE)


def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    return bool(possible_marks(cell))


def is_missing(cell: str) -> bool:
    """Whether the cell is one of the ways to leave a number out."""
    return _MISSING_NUMBER.fullmatch(cell) is not None


def typed_columns(
    columns: Mapping[Any, Sequence[str]], name: str, separator: str | None, decimal: str | None, wanted: list[Any]
) -> dict[Any, Any]:
    """The `wanted` columns of the file called `name` as integers, floats, booleans or text.

    The others only help to tell the decimal mark.
    """
    marks = {column: _column_marks(cells) for column, cells in columns.items()}
    shown = {fitting for fitting in marks.values() if len(fitting) == 1}
    typed, grouped = {}, []
    for column in wanted:
        cells, fitting = columns[column], marks[column]
        if not fitting:
            typed[column] = _as_text(cells)
            continue
        if decimal and decimal not in fitting:
            misfit = next(cell for cell in cells if possible_marks(cell) == fitting)
            raise InputError(
                f"The decimal mark was given as {decimal!r}, but column {column} of {name} has {misfit}. "
                "Use one mark throughout the file, or leave it to be found."
            )
        mark = decimal or fitting[0]
        if not decimal and len(fitting) == 2 and (example := _ambiguous_cell(cells)):
            mark = _settle_mark(example, shown, separator, f"column {column} of {name}")
            if mark not in example:
                grouped.append(f"{column} ({example})")
        typed[column] = _as_numbers(cells, mark)
    if grouped:
        warn(
            f"In {name}, going by its other numbers, the mark in {listed(grouped)} was read as setting thousands "
            "apart. Name the decimal mark to confirm or change that."
        )
    return typed


def _plain(cell: str) -> str:
    if cell.isascii():
        return cell
    # Full-width digits are digits, but a superscript is a footnote or a power.
    wide = "".join(unicodedata.normalize("NFKC", char) if "\uff00" < char < "\uff5f" else char for char in cell)
    return wide.replace("−", "-").replace("–", "-")


def possible_marks(cell: str) -> str:
    """The decimal marks under which the cell is a number."""
    if isinstance(cell, StoredNumber):
        return ".,"
    plain = _plain(cell)
    return "".join(mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(plain))


def _plain_numbers(cells: Sequence[str], joined: str) -> Any:
    """The numbers of a column that has no gap, comma or other frill, without a pattern match for each; else None."""
    if not _PLAIN_COLUMN.fullmatch(joined):
        return None
    try:
        return np.array(cells, dtype=np.float64 if re.search("[.eE]", joined) else np.int64)
    except (ValueError, OverflowError):
        return None


def _column_marks(cells: Sequence[str]) -> str:
    """The decimal marks under which the whole column is numbers."""
    typed = [cell for cell in cells if not isinstance(cell, StoredNumber)]
    joined = "\n".join(typed)
    if _CODE.search(joined) and "." not in joined:
        return ""
    if _plain_numbers(typed, joined) is not None:
        return "." if _SURE_POINT.search(joined) else ".,"
    fitting = ".,"
    for cell in set(typed):
        if not is_missing(cell):
            fitting = "".join(mark for mark in possible_marks(cell) if mark in fitting)
            if not fitting:
                break
    return fitting


def _ambiguous_cell(cells: Sequence[str]) -> str | None:
    marked = (cell for cell in cells if ("." in cell or "," in cell) and not isinstance(cell, StoredNumber))
    return next((cell for cell in marked if not is_missing(cell)), None)


def _settle_mark(example: str, shown: set[str], separator: str | None, where: str) -> str:
    """The decimal mark for a column of numbers like 1.234, given the marks that other columns have `shown`."""
    if "." in example and separator == ",":
        return "."
    if len(shown) == 1:
        return next(iter(shown))
    if "." in example and not shown and separator != ";":
        return "."
    raise InputError(
        f"{example} in {where} may be {example.replace(',', '.')} or {re.sub('[.,]', '', example)}, and the rest of "
        "the file does not tell. Name the decimal mark (decimal='.' or decimal=','), or save the numbers without "
        "thousands marks and with a decimal point."
    )


def _as_numbers(cells: Sequence[str], mark: str) -> Any:
    if mark == "." and (numbers := _plain_numbers(cells, "\n".join(cells))) is not None:
        return numbers
    to_plain = str.maketrans(mark, ".", _OTHER_MARK[mark] + " '’")
    plain = [
        cell if isinstance(cell, StoredNumber) else "nan" if is_missing(cell) else _plain(cell).translate(to_plain)
        for cell in cells
    ]
    numbers = _plain_numbers(plain, "\n".join(plain))
    return np.array(plain, dtype=np.float64) if numbers is None else numbers


def _as_text(cells: Sequence[str]) -> Any:
    if {cell.lower() for cell in set(cells)} <= {"true", "false"}:
        return np.array([cell.lower() == "true" for cell in cells])
    return [None if cell in _MISSING_TEXT else str(cell) for cell in cells]
