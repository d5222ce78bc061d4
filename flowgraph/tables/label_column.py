"""Which column of a table labels its sites."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.tables.labels import check_unique
from flowgraph.tables.layout import UNNAMED
from flowgraph.tables.names import find_column, name_key, names_labels, names_sites
from flowgraph.tables.numbers import is_missing, is_number

_WHOLE_NUMBER = re.compile(r"(0|-?[1-9][0-9]{0,17})(?:[.,]0{1,2})?")
_COORDINATE = re.compile(r"(utm|point|coord)?[xyen](utm|coord)?|east(ing)?|north(ing)?|lon(g|gitude)?|lat(itude)?")
_TIME = re.compile(r"date|time|datetime|year|day|week|month")
_SUBJECT = re.compile(r"species|taxon|taxa|location|locality|no|num|number")
# What a GIS or pandas numbers its rows with, whatever the user calls the sites.
_ROW_NUMBER = re.compile(r"fid|ogcfid|objectid|oid|index|unnamed0|field1")

Columns = Mapping[Any, Sequence[Any]]


def typed_labels(cells: Sequence[Any]) -> pd.Index:
    """Labels as integers where that loses nothing: 7 and 7.0 are numbers, but 007 and 1.10 are text."""
    labels = pd.Index(cells, tupleize_cols=False)
    is_numeric = labels.dtype.kind in "fi" and not labels.hasnans
    if is_numeric and (labels.dtype.kind == "i" or ((labels % 1 == 0) & (abs(labels) < 2**53)).all()):
        return labels.astype(np.int64)
    if labels.inferred_type != "string" or labels.hasnans:
        return labels
    text = [str(cell).strip() for cell in cells]
    if all(map(_WHOLE_NUMBER.fullmatch, text)):
        return pd.Index([int(cell.replace(",", ".").partition(".")[0]) for cell in text], dtype=np.int64)
    return pd.Index(text)


def label_sites(columns: Columns, site_id: Any, name: str, lines: Sequence[int]) -> tuple[pd.Index, list[Any]]:
    """The labels of a file's rows, which are on `lines`, and the columns that are left as data."""
    if site_id is False:
        chosen = None
    elif site_id is not None:
        chosen = find_column(columns, site_id, name)
    elif (chosen := evident_label_column(columns)) is None:
        chosen = _guess_label_column(columns, name)
    data = [column for column in columns if column not in (chosen, UNNAMED)]
    if chosen is None:
        return pd.RangeIndex(1, len(lines) + 1, name="site"), data
    return checked_labels(columns, chosen, name, lines), data


def checked_labels(columns: Columns, chosen: Any, name: str, rows: Sequence[Any]) -> pd.Index:
    """The column `chosen` as labels, none of them empty or repeated."""
    labels = typed_labels(columns[chosen]).rename("site" if chosen == UNNAMED else chosen)
    where = f"the first column of {name}" if chosen == UNNAMED else f"column {chosen} of {name}"
    if (empty := labels.isna() | labels.isin([""])).any():
        raise InputError(
            f"{counted(empty.sum(), 'site')} with no label in {where}: row {listed(np.asarray(rows)[empty])}. "
            "Label each site, delete those rows, or name another column as the site id."
        )
    if not labels.is_unique:
        others = [column for column in columns if column != UNNAMED and _could_label(columns[column])]
        check_unique(labels, where, f" Or name another column as the site id: {listed(others)}." if others else "")
    return labels


def evident_label_column(columns: Columns) -> Any:
    """The column that labels the sites beyond reasonable doubt, or None."""
    titles = [title for title in columns if not _ROW_NUMBER.fullmatch(name_key(title))]
    if not titles:
        return None
    first = titles[0]
    if first == UNNAMED and not (len(titles) > 1 and _is_whole(columns[first])):
        return first
    # R and pandas write row numbers in front of a table whose real labels are a column of it.
    named = titles[1:] if first == UNNAMED else titles
    leads = _is_distinct(columns[named[0]]) and (
        names_labels(named[0]) or (_is_text(columns[named[0]]) and not is_coordinate(named[0]))
    )
    for title in filter(names_sites, named):
        # Beside a first column that tells the rows apart, a `site` that repeats is a factor, and a `gauge` of
        # fractions is a reading.
        if not leads or title == named[0] or _could_label(columns[title]):
            return title
    if leads and (first != UNNAMED or names_labels(named[0]) or _counts_rows(columns[first])):
        return named[0]
    if first == UNNAMED or (names_labels(first) and _is_nearly_distinct(columns[first])):
        return first
    return _labelled_elsewhere(columns)


def _labelled_elsewhere(columns: Columns) -> Any:
    for position, (title, cells) in enumerate(columns.items()):
        key = name_key(title)
        # `number` and `species` may be counts, and `NO` a gas.
        if (_SUBJECT.fullmatch(key) and _is_text(cells)) or (names_labels(title) and not _SUBJECT.fullmatch(key)):
            if _could_label(cells):
                return title
        elif position == 0 and _TIME.fullmatch(key) and _is_distinct(cells):
            return title
    return None


def _guess_label_column(columns: Columns, name: str) -> Any:
    """A column that looks like labels, or None. Either may be wrong, so it is said."""
    first = next(iter(columns), None)
    usable = [title for title in columns if not is_coordinate(title)]
    if first in usable and _is_text(columns[first]) and _is_nearly_distinct(columns[first]):
        return first  # Labels with a slip in them, which the caller refuses by name.
    candidates = [title for title in usable if _could_label(columns[title])]
    worded = [title for title in candidates if _is_text(columns[title])]
    chosen = first if first in candidates and len(columns) > 1 else worded[0] if len(worded) == 1 else None
    if chosen is None:
        hint = f" ({listed(candidates)} could serve)" if candidates else ""
        warn(
            f"No column of {name} is plainly the site labels, so its rows were numbered from 1 and all its columns "
            f"kept as data. If it has labels, name their column as the site id{hint}."
        )
    else:
        warn(
            f"Column {chosen} of {name} ({listed(columns[chosen], 3)}) was taken for the site labels, not for data. "
            "Call it 'site' or name it as the site id to confirm that; site_id=False says that there are no labels."
        )
    return chosen


def is_coordinate(title: Any) -> bool:
    return _COORDINATE.fullmatch(name_key(title)) is not None


def _distinct_count(cells: Sequence[Any]) -> int:
    return int(pd.Series(cells).dropna().astype(str).loc[lambda text: text != ""].nunique())


def _is_distinct(cells: Sequence[Any]) -> bool:
    return _distinct_count(cells) == len(cells)


def _is_nearly_distinct(cells: Sequence[Any]) -> bool:
    return 2 * _distinct_count(cells) > len(cells)


def _is_text(cells: Sequence[Any]) -> bool:
    """Whether most values are words, or codes with leading zeros."""
    sample = [cell for cell in list(cells[:200]) if isinstance(cell, str)]
    words = [cell for cell in sample if not is_number(cell) and not is_missing(cell)]
    return 2 * len(words) > min(len(cells), 200) or any(re.fullmatch(r"0\d+", cell) for cell in sample)


def _is_whole(cells: Sequence[Any]) -> bool:
    return bool(typed_labels(cells).dtype.kind in "iu")


def _could_label(cells: Sequence[Any]) -> bool:
    return (_is_text(cells) or _is_whole(cells)) and _is_distinct(cells)


def _counts_rows(cells: Sequence[Any]) -> bool:
    numbers = typed_labels(cells)
    return numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())
