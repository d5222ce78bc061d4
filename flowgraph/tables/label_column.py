"""Which column of a table labels its sites."""

import json
import re
from collections.abc import Collection, Hashable, Mapping
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.tables.dates import is_date
from flowgraph.tables.labels import check_unique, match_labels
from flowgraph.tables.layout import UNNAMED
from flowgraph.tables.names import name_key, names_labels, names_places, names_row_numbers, names_sites
from flowgraph.tables.numbers import is_missing, is_number

_WHOLE_NUMBER = re.compile(r"(0|-?[1-9][0-9]{0,17})(?:[.,]0{1,2})?")
_COORDINATE = re.compile(r"(utm|point|coord)?[xyen](utm|coord)?|east(ing)?|north(ing)?|lon(g|gitude)?|lat(itude)?")
_TIME = re.compile(r"date|time|datetime|year|day|week|month")
_SUBJECT = re.compile(r"species|taxon|taxa|location|locality|no|num|number")
# Fewer whole numbers than this may all be site labels by chance.
_FEWEST_TO_TELL = 8
# Labels are not looked for beyond this many columns, since a table of sequences has thousands.
_MOST_RIVALS = 100
# The key in a table's `attrs` of the other columns that could have labelled it.
_RIVALS = "other_labels"

Values: TypeAlias = pd.Index | pd.api.extensions.ExtensionArray | list[Any]
Columns = Mapping[Any, Values]


def typed_labels(cells: Values) -> pd.Index:
    """Labels as integers where that loses nothing: 7 and 7.0 are numbers, but 007 and 1.10 are text."""
    if isinstance(cells, pd.arrays.ArrowExtensionArray) and not cells.isna().any():
        cells = pa.array(cells).to_numpy(zero_copy_only=False).tolist()  # Many times as fast as iterating.
    labels = pd.Index(cells, tupleize_cols=False)
    is_numeric = labels.dtype.kind in "fi" and not labels.hasnans
    if is_numeric and (labels.dtype.kind == "i" or ((labels % 1 == 0) & (abs(labels) < 2**53)).all()):
        return labels.astype(np.int64)
    if labels.inferred_type != "string" or labels.hasnans:
        return labels
    text = list(map(str.strip, labels.to_numpy()))
    if all(map(_WHOLE_NUMBER.fullmatch, text)):
        return pd.Index([int(cell.replace(",", ".").partition(".")[0]) for cell in text], dtype=np.int64)
    return pd.Index(text)


def label_column(columns: Columns, name: str, sites: pd.Index | None = None) -> Any:
    """The column that labels the rows of the file called `name`, or None. What is in doubt is said."""
    chosen = evident_label_column(columns)
    if sites is not None:
        first = next(iter(columns), None) if chosen is None else chosen
        if first is not None and (better := _better_match(columns, first, columns[first], sites, name)) is not None:
            return better
        if chosen is not None or (
            first is not None and _could_label(columns[first]) and _share(columns[first], sites) > 0.5
        ):
            return first
    if chosen is None:
        return _guess_label_column(columns, name)
    if not names_places(chosen) and counts_rows(columns[chosen]):
        own = typed_labels(columns[chosen])
        for title in _rivals(columns, chosen):
            other = typed_labels(columns[title])
            if len(own) > 3 and set(other) == set(own) and not other.equals(own):
                _ask(chosen, title, name)
    return chosen


def repeating_label_column(columns: Columns, name: str, sites: pd.Index | None) -> Any:
    """The column that gives the site of each row, in a table that may have several rows for a site."""
    worded = [title for title in columns if title != UNNAMED and _is_text(columns[title])]
    named = [title for rule in (names_places, names_sites, names_labels) for title in columns if rule(title)]
    dated = [title for title in worded if is_date(str(columns[title][0]))]
    worded = [title for title in worded if title not in dated]
    # A label that differs in every row is that of a sample, if another one repeats.
    named.sort(key=lambda title: (not names_places(title), _is_distinct(columns[title])))
    candidates = list(dict.fromkeys([*named, *worded, *dated, *list(columns)[:1]]))
    if not candidates:
        raise InputError(f"{name} has no column that says at which site each row was taken. Add one called 'site'.")
    if sites is not None and (found := [title for title in candidates if _share(columns[title], sites) > 0.5]):
        return found[0]
    if not named and candidates[0] != next(iter(columns)):
        warn(f"Column {candidates[0]} of {name} was taken for the site labels. Name it as the site id to confirm that.")
    elif not names_places(chosen := candidates[0]):
        for title in worded:  # A place holds several samples, and a sample is from one place.
            pairs = pd.DataFrame({"own": columns[chosen], "other": columns[title]}).drop_duplicates()
            if pairs["own"].is_unique and 1 < pairs["other"].nunique() < len(pairs) and names_sites(chosen):
                warn(
                    f"Each {chosen} of {name} was taken for a site, though several share one {title}. Name the "
                    f'sites\' column to settle that, as in site_id="{title}".'
                )
                break
    return candidates[0]


def checked_labels(
    columns: Columns, chosen: Any, name: str, rows: Collection[Any], *, repeats: bool = False, hint: str = ""
) -> pd.Index:
    """The column `chosen` as labels, none of them empty, and none repeated unless `repeats` allows it."""
    labels = typed_labels(columns[chosen]).rename("site" if chosen == UNNAMED else chosen)
    where = f"the first column of {name}" if chosen == UNNAMED else f"column {chosen} of {name}"
    if (empty := labels.isna() | labels.isin([""])).any():
        raise InputError(
            f"{counted(empty.sum(), 'site')} with no label in {where}: row {listed(np.asarray(rows)[empty])}. "
            "Label each site, delete those rows, or name another column as the site id."
        )
    if not repeats and not labels.is_unique:
        others = [column for column in columns if column != UNNAMED and _could_label(columns[column])]
        check_unique(
            labels, where, (f" Or name another column as the site id: {listed(others)}." if others else "") + hint
        )
    return labels


def running_numbers(columns: Columns, chosen: Any) -> list[Any]:
    """The columns called `sample` or `id` that only number the rows, in front of the column of sites."""
    before = list(columns)[: list(columns).index(chosen)]
    return [
        title for title in before if names_labels(title) and not names_places(title) and counts_rows(columns[title])
    ]


def remember_rivals(table: pd.DataFrame, columns: Columns, chosen: Any) -> None:
    """Keep with a table the other columns that could have labelled it, until `settle_labels` knows the sites.

    They are one string, which pandas copies for nothing and can store.
    """
    rivals = running_numbers(columns, chosen) if names_places(chosen) else _rivals(columns, chosen)
    if rivals and table.index.is_unique:
        kept = {str(title): typed_labels(columns[title]).tolist() for title in (chosen, *rivals)}
        table.attrs[_RIVALS] = json.dumps(kept, default=str)


def settle_labels(table: pd.DataFrame, sites: pd.Index, name: str) -> pd.DataFrame:
    """The table labelled by whichever of its index and its columns holds the labels of `sites`."""
    if table.index.nlevels > 1 or (_RIVALS not in table.attrs and _share(table.index, sites) == 1):
        return table
    own, columns, as_read = table.index.name or UNNAMED, dict[Hashable, Values](), table.index
    if _RIVALS in table.attrs:
        (title, labels), *rivals = json.loads(table.attrs[_RIVALS]).items()
        if (rows := pd.Index(labels).get_indexer(table.index)).min(initial=0) >= 0:
            own, columns, as_read = title, {rival: pd.Index(cells)[rows] for rival, cells in rivals}, pd.Index(labels)
    if table.shape[1] > 1:
        usable = table.loc[:, [dtype.kind in "iuO" and dtype.name != "geometry" for dtype in table.dtypes]]
        columns = {title: column.array for title, column in usable.items()} | columns
    columns = {own: table.index} | {title: cells for title, cells in columns.items() if title != own}
    if (better := _better_match(columns, own, as_read, sites, name, repeats=False)) is not None:
        table = table.drop(columns=better, errors="ignore").set_axis(typed_labels(columns[better]).rename(better))
        table.attrs = {key: value for key, value in table.attrs.items() if key != _RIVALS}
    elif sites_are_columns(table.columns, {own: table.index}, sites):
        raise InputError(
            f"The sites are the columns of {name} ({listed(table.columns, 3)}), and must be its rows. Read its file "
            "with transpose=True. A DataFrame is turned round by .T, before any transformation."
        )
    return table


def sites_are_columns(titles: Collection[Hashable], columns: Columns, sites: pd.Index) -> bool:
    """Whether most `titles` are labels of `sites`, while no column of labels holds them."""
    if len(titles) < 3 or isinstance(titles, pd.RangeIndex) or _share(list(titles), sites) <= 0.5:
        return False
    labelling = [x for at, (title, x) in enumerate(columns.items()) if not at or names_labels(title) or _is_text(x)]
    return all(_share(cells, sites) <= 0.5 for cells in labelling)


def _better_match(
    columns: Columns, chosen: Any, as_read: Values, sites: pd.Index, name: str, *, repeats: bool = True
) -> Any:
    """A column that holds the labels of `sites` better than `chosen` does, or None. Taking one is said.

    `as_read` is the whole of `chosen` in the file's order. If that is a running number, it matches numbered sites
    whatever it means, so a column with a better name wins a tie.
    """
    own, is_running = _share(columns[chosen], sites), not names_places(chosen) and counts_rows(as_read)
    if (own > 0.5 and not is_running) or (own == 1 and chosen and name_key(chosen) == name_key(sites.name)):
        return None
    for at, title in enumerate(title for title in columns if title != chosen):
        cells, is_named = columns[title], names_places(title) or name_key(title) == name_key(sites.name)
        is_trusted = is_named or _is_text(cells)
        if not (repeats and is_trusted) and not _could_label(cells):
            continue
        is_named = is_named or names_labels(title)
        if not (is_trusted or is_named or len(cells) >= _FEWEST_TO_TELL) or is_coordinate(title):
            continue
        share = _share(cells, sites)
        if share < own or share <= (0.5 if is_trusted or is_named else 0.9):
            continue
        if share == own and (not _is_distinct(cells) or typed_labels(cells).equals(typed_labels(columns[chosen]))):
            continue
        if share > own or is_named:
            was = f"column {chosen}" if chosen != UNNAMED else "its row numbers or first labels"
            warn(f"Column {title} of {name} holds the sites' labels, and labels the rows in place of {was}.")
            return title
        if not at:
            _ask(chosen, title, name)
    return None


def _ask(chosen: Any, rival: Any, name: str) -> None:
    warn(
        f"The rows of {name} were labelled by {chosen or 'its first column'}, which runs in order, but column {rival} "
        f'could label them too, and differently. If it holds the sites, say so with site_id="{rival}".'
    )


def _rivals(columns: Columns, chosen: Any) -> list[Any]:
    """The other columns that look like labels: by their name, their text, or their place behind a running number."""
    others = [
        title for title in list(columns)[:_MOST_RIVALS] if title not in (chosen, UNNAMED) and not is_coordinate(title)
    ]
    behind = others[:1] if counts_rows(columns[chosen]) else []
    likely = (title for title in others if title in behind or names_labels(title) or _is_text(columns[title][:9]))
    return [title for title in likely if _could_label(columns[title])]


def _share(cells: Values, sites: pd.Index) -> float:
    """The share of the cells that are labels of `sites`."""
    with suppress(InputError, TypeError):  # Labels that cannot be paired, and values that cannot be labels.
        labels = cells if isinstance(cells, pd.Index) else typed_labels(cells)
        return float(np.mean(match_labels(labels, sites) >= 0)) if len(labels) else 1.0
    return 0.0


def evident_label_column(columns: Columns) -> Any:
    """The column that labels the sites beyond reasonable doubt, or None."""
    titles = [title for title in columns if not names_row_numbers(title)]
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
    for title in filter(names_places, named):
        if any(map(names_sites, running_numbers(columns, title))) and _could_label(columns[title]):
            return title
    for title in filter(names_sites, named):
        # Beside a first column that tells the rows apart, a `site` that repeats is a factor, and a `gauge` of
        # fractions is a reading.
        if not leads or title == named[0] or _could_label(columns[title]):
            return title
    if leads and (first != UNNAMED or names_labels(named[0]) or counts_rows(columns[first])):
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


def is_coordinate(title: Hashable) -> bool:
    return _COORDINATE.fullmatch(name_key(title)) is not None


def _distinct_count(cells: Values) -> int:
    return int(pd.Series(cells).dropna().astype(str).loc[lambda text: text != ""].nunique())


def _is_distinct(cells: Values) -> bool:
    return _distinct_count(cells) == len(cells)


def _is_nearly_distinct(cells: Values) -> bool:
    return 2 * _distinct_count(cells) > len(cells)


def _is_text(cells: Values) -> bool:
    """Whether most values are words, or codes with leading zeros."""
    sample = [cell for cell in list(cells[:200]) if isinstance(cell, str)]
    words = [cell for cell in sample if not is_number(cell) and not is_missing(cell)]
    return 2 * len(words) > min(len(cells), 200) or any(re.fullmatch(r"0\d+", cell) for cell in sample)


def _is_whole(cells: Values) -> bool:
    return bool(typed_labels(cells).dtype.kind in "iu")


def _could_label(cells: Values) -> bool:
    # The first rows rule out most columns of a long table.
    return all(_is_distinct(part) and (_is_text(cells) or _is_whole(part)) for part in (cells[:200], cells))


def counts_rows(cells: Values) -> bool:
    if not len(cells) or not _is_whole(cells[:9]) or not _is_whole(cells):
        return False
    numbers = typed_labels(cells)
    return numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())
