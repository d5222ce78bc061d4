"""Tables of sites from the files that people have."""

from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyarrow as pa

from flowgraph.core.arguments import check_choice
from flowgraph.core.errors import InputError, listed, warn
from flowgraph.core.types import FilePath
from flowgraph.tables import long
from flowgraph.tables.cells import Cells, read_cells
from flowgraph.tables.files import existing_path
from flowgraph.tables.geofile import is_geofile, read_layer
from flowgraph.tables.label_column import (
    Columns,
    checked_labels,
    counts_rows,
    label_column,
    remember_rivals,
    repeating_label_column,
    running_numbers,
    sites_are_columns,
    typed_labels,
)
from flowgraph.tables.layout import UNNAMED, split_columns, transposed
from flowgraph.tables.names import find_column, names_labels, names_places, names_sites, similar_columns
from flowgraph.tables.numbers import Text, is_missing, is_number, typed_columns
from flowgraph.tables.summaries import warn_of_summary_columns, without_summary_rows
from flowgraph.tables.suspect_values import warn_of_typing_slips, without_empty_columns
from flowgraph.tables.usgs import parameter_columns, rdb_measurements

SiteId = str | Literal[False] | None
_MOST_CELLS_TO_COPY = 5_000_000
_VISITS = ' If they are visits, combine them with aggregate="mean", or by their "median" or "sum".'


def read_table(
    path: FilePath,
    *,
    site_id: str | Literal[False] | None = None,
    columns: str | Iterable[str] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    names_from: str | Iterable[str] | None = None,
    values_from: str | None = None,
    aggregate: Literal["mean", "median", "sum"] | None = None,
    below_limit: Literal["half", "limit", "zero"] | None = None,
    absent_as_zero: bool = False,
    transpose: bool = False,
) -> pd.DataFrame:
    """Read a table with a row for each site, indexed by the sites' labels.

    The separator, the encoding, the decimal mark, the header row and the column of labels are found from the file.
    What has to be guessed gives a warning, and what cannot be told gives an error.

    Parameters
    ----------
    path
        CSV, TSV or other delimited text; an Excel or OpenDocument workbook; Parquet; or a GIS file, whose attribute
        table is read.
    site_id
        The column of labels. By default it is one with a name such as ``site`` or ``station``, or else the first.
        ``False`` says that there is none, and numbers the rows from 1.
    columns
        The columns to keep, in this order. By default, all but the labels. Of a long table, the variables.
    sheet
        The sheet of a workbook, or the layer of a GIS file, by name or by position from 0.
    encoding
        The encoding of a text file, such as ``"cp1250"``.
    decimal
        The decimal mark, for a file in which 1,234 could be either number.
    names_from
        For a long table, which has a row for each result: the column that names what was measured. Each name becomes
        a column. Several columns may be given, and their names are joined. Results from the Water Quality Portal and
        the USGS are known without it. With ``site_id=False``, each visit is a row and the site is a column.
    values_from
        The column of a long table that holds the results.
    aggregate
        How the repeated rows of a site become one: ``"mean"``, ``"median"`` or ``"sum"``.
    below_limit
        What stands for a value such as ``<0.05``: ``"half"`` the detection limit, the ``"limit"``, or ``"zero"``.
    absent_as_zero
        Whether a name with no row at a site of a long table, such as a taxon that was not found, is 0 there.
        By default it is missing.
    transpose
        Whether the sites are the file's columns.

    Returns
    -------
    pandas.DataFrame
        Numbers as numbers and text as text, with NaN for what is missing. ``.attrs["methods"]`` has a sentence for
        each kind of value that was replaced or combined, if any was.

    Examples
    --------
    >>> import flowgraph as fg
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "gauges.csv")
    ...     _ = path.write_text("Survey of 2024\\n\\ngauge;pH;shrubs\\n01435000;6,5;None\\n01436000;7,1;Few\\n")
    ...     fg.read_table(path)
               pH shrubs
    gauge
    01435000  6.5   None
    01436000  7.1    Few
    """
    return read_measurements(
        path,
        site_id=site_id,
        columns=columns,
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        names_from=names_from,
        values_from=values_from,
        aggregate=aggregate,
        below_limit=below_limit,
        absent_as_zero=absent_as_zero,
        transpose=transpose,
    )


def read_measurements(
    path: FilePath,
    *,
    site_id: SiteId = None,
    columns: str | Iterable[str] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    names_from: str | Iterable[str] | None = None,
    values_from: str | None = None,
    aggregate: str | None = None,
    below_limit: str | None = None,
    absent_as_zero: bool = False,
    transpose: bool = False,
    sites: pd.Index | None = None,
    visits: bool = False,
) -> pd.DataFrame:
    """`read_table`, for a caller that knows more.

    The labels of the `sites` settle which column holds them, and whether they are the columns. With `visits`, rows
    that no `aggregate` combines are kept, so that the index may repeat.
    """
    check_choice("decimal", decimal, (None, ".", ","))
    file, wanted = existing_path(path), _as_list(columns)
    plan = long.Plan(_as_list(names_from) or [], values_from, aggregate, below_limit, absent_as_zero, visits)
    if aggregate and site_id is False:
        raise InputError("Rows cannot be combined by site without the sites' labels. Name their column as the site id.")
    layer = _read_layer(file, sheet, site_id, encoding) if is_geofile(file) else None
    table = None
    if layer is not None and not (plan.is_asked or transpose or long.exported_columns(layer.columns)):
        table = _layer_by_label(layer, file.name, site_id, wanted, sites, repeats=True)
        table = pd.DataFrame(table.loc[:, [dtype.name != "geometry" for dtype in table.dtypes]])
    if table is None or not (visits or table.index.is_unique):
        label = None if plan.is_asked or transpose else site_id or ""
        source = (
            read_cells(file, sheet=sheet, encoding=encoding, parse_all_but=label)
            if layer is None
            else _as_text(layer, file.name)
        )
        text, plan = _sites_in_rows(source, site_id, plan, transpose, sites)
        table = _measurements(text, site_id, wanted, decimal, plan, sites)
    # A copy joins the columns into blocks, without which pandas is slow and complains when one is added.
    table = table.copy() if table.size < _MOST_CELLS_TO_COPY else table
    if wanted is None:
        table = without_empty_columns(table, file.name)
        warn_of_summary_columns(table, file.name)
    warn_of_typing_slips(table, file.name)
    if plan.notes:
        table.attrs["methods"] = tuple(plan.notes)
        warn(f"In {file.name}: {' '.join(plan.notes)}")
    return table


def _sites_in_rows(
    source: Cells | Text, site_id: SiteId, plan: long.Plan, transpose: bool, sites: pd.Index | None
) -> tuple[Text, long.Plan]:
    """The table with its sites in rows, and the plan completed from what an agency's export says of itself."""
    # An export can still be read as it stands: by its dates, or with its rows numbered.
    is_bare = not plan.is_asked and site_id is not None and not names_places(site_id)
    if isinstance(source, Cells) and not is_bare and (measured := rdb_measurements(source)):
        return long.without_controls(measured, plan.notes), replace(plan, is_export=True)
    text = source
    if isinstance(text, Cells):
        has_sites_above = sites is not None and sites_are_columns(text.head[0][1:], {}, sites)
        text = split_columns(text, numbered_header=transpose or has_sites_above)
    if not is_bare and (known := long.exported_columns(text.columns)):
        names, values = plan.names_from or [known[0]], plan.values_from or known[1]
        plan = replace(plan, names_from=names, values_from=values, is_export=True)
        return long.without_controls(text.written(), plan.notes), plan
    text = without_summary_rows(long.without_controls(text, plan.notes) if plan.is_long else text)
    is_turned = sites is not None and not site_id and sites_are_columns(list(text.columns)[1:], text.arrays(), sites)
    if is_turned and not transpose:
        warn(f"The sites are the columns of {text.name}, so it was turned round. Confirm that with transpose=True.")
    return without_summary_rows(transposed(text)) if transpose or is_turned else text, plan


def _measurements(
    text: Text, site_id: SiteId, wanted: list[str] | None, decimal: str | None, plan: long.Plan, sites: pd.Index | None
) -> pd.DataFrame:
    """The table by label: made wide, typed, with its limits replaced and its visits combined, in that order."""
    name, variables = text.name, None
    if plan.is_long:
        names, values = long.name_and_value_columns(text, plan)
        others = text.only(title for title in text.columns if title not in (*names, values)).arrays()
        site = find_column(others, site_id, name) if site_id else repeating_label_column(others, name, sites)
        text, variables = long.widened(text, site, names, values, wanted, plan, keep_visits=site_id is False)
        chosen, wanted = None if site_id is False else site, None  # Only the wanted variables are left.
    elif site_id is None and (plan.aggregate or plan.is_export):
        chosen = repeating_label_column(text.arrays(), name, sites)
    else:
        chosen = _label_column(text.arrays(), site_id, name, sites)
        if site_id is None:
            long.check_is_wide(text, chosen, is_numbered=chosen is None or counts_rows(text.arrays()[chosen]))
    arrays = text.arrays()
    labels, data = _labels_and_data(
        arrays, chosen, name, text.lines, chosen if variables else site_id, sites, repeats=True
    )
    if chosen is not None and not labels.is_unique and not plan.aggregate:
        if not variables and (advice := long.long_call(text, chosen, by_name=plan.visits)):
            raise InputError(advice)
        if not plan.visits:
            checked_labels({chosen: arrays[chosen]} if variables else arrays, chosen, name, text.lines, hint=_VISITS)
    if plan.is_export and not variables:
        variables = data = parameter_columns(data)
    elif variables and chosen is not None:
        data = variables
    picked = _pick(data, wanted, labels, name)
    measured = [title for title in picked if (title in variables if variables else not names_labels(title))]
    text, below = long.without_limits(text, measured, plan)
    typed = typed_columns(text.only(data), decimal, picked)
    for title, marked in below.items():
        if typed[title].dtype.kind in "fi":
            typed[title] = np.where(marked, typed[title] * long.LIMIT_SHARES[str(plan.below_limit)], typed[title])
    if chosen is None and variables and plan.is_long:
        typed[site] = typed_labels(arrays[site]).array
    table = pd.DataFrame(typed, index=labels, copy=False)
    if plan.aggregate:
        return long.aggregated(table, name, plan)
    if site_id is None and chosen is not None and not variables and sites is None:
        remember_rivals(table, arrays, chosen)
    return table


def read_sites(
    path: Path,
    *,
    site_id: Hashable = None,
    columns: str | Iterable[str] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """A file's rows by label, with their geometry if they have any, and no judgement of their values."""
    if is_geofile(path):
        return _layer_by_label(_read_layer(path, sheet, site_id, encoding), path.name, site_id, _as_list(columns))
    text = without_summary_rows(split_columns(read_cells(path, sheet=sheet, encoding=encoding)))
    chosen = _label_column(arrays := text.arrays(), site_id, path.name, None)
    labels, data = _labels_and_data(arrays, chosen, path.name, text.lines, site_id)
    picked = _pick(data, _as_list(columns), labels, path.name)
    return pd.DataFrame(typed_columns(text.only(data), decimal, picked), index=labels)


def column_titles(path: Path, sheet: str | None, encoding: str | None) -> list[Any]:
    """The names of a file's columns, without a judgement of what they hold."""
    if is_geofile(path := existing_path(path)):
        return list(_read_layer(path, sheet, None, encoding).columns)
    cells = read_cells(path, sheet=sheet, encoding=encoding)
    return list((rdb_measurements(cells) or split_columns(cells, numbered_header=True)).columns)


def read_records(path: FilePath, *, labels: Sequence[str] = (), synonyms: Iterable[Sequence[str]] = ()) -> pd.DataFrame:
    """A table whose rows are not sites, such as an edge list.

    The columns named in `labels` (in any letter case) hold labels of one kind: all integers, or else all text, with
    their leading zeros and with NA as a name. One that is not there is left for the caller to miss, unless all
    the names of one of the `synonyms` are there to take their place.
    """
    file = existing_path(path)
    if is_geofile(file):
        return read_layer(file, None, "lines")
    text = without_summary_rows(split_columns(read_cells(file)))
    titles, count = list(text.columns), len(text.lines)
    labels = next((names for names in (labels, *synonyms) if all(similar_columns(titles, x) for x in names)), labels)
    found = {title: wanted for wanted in labels for title in similar_columns(titles, wanted)[:1]}
    typed = typed_columns(text.only(title for title in titles if title not in found and title != UNNAMED), None)
    pooled = typed_labels([cell for title in found for cell in text.columns[title].to_pylist()])
    for position, title in enumerate(found):
        own = pooled[position * count : (position + 1) * count]
        typed[title] = own.where(own != "")
    return pd.DataFrame({found.get(title, title): typed[title] for title in titles if title in typed})


def read_matrix(path: Path) -> Any:
    """A sites-by-sites table: a DataFrame if the file labels its columns, else a bare array."""
    cells = read_cells(path)
    remarks = [row[0].startswith("#") and len(row) != len(cells.head[-1]) for row in cells.head]
    top = cells.head[remarks.index(False)]
    grid = cells.grid.only(map(str, range(len(top))))
    grid = grid.where(~np.pad(remarks, (0, len(grid.lines) - len(remarks))))
    is_square = len(grid.lines) == len(top) == len(cells.head[-1])
    # Numbered sites under a corner of 0 look like data, but for the same numbers running across and down.
    is_numbered = top[1:] == grid.columns["0"][1:].to_pylist() and len(set(top[1:])) == len(top) - 1 > 2
    if is_square and not is_numbered and all(cell and (is_number(cell) or is_missing(cell)) for cell in top):
        return pd.DataFrame(typed_columns(grid, None)).to_numpy()
    if is_square and is_numbered and is_number(top[0]):
        top[0] = UNNAMED
    text = split_columns(cells, numbered_header=True)
    first, *others = text.columns
    if len(others) + 1 != len(text.lines) and len(others) != len(text.lines):
        text = without_summary_rows(text)
    last = text.columns[first][-1].as_py()
    if len(others) + 1 == len(text.lines) and first != UNNAMED and not names_labels(first) and is_number(last):
        labels, others = typed_labels([first, *others]), [first, *others]  # Only the columns are labelled.
    else:
        labels = checked_labels(text.arrays(), first, path.name, text.lines).rename("site")
    return pd.DataFrame(typed_columns(text.only(others), None), index=labels)


def attribute_columns(table: pd.DataFrame) -> dict[Any, Any]:
    """The values of each column but the geometry."""
    return {title: column.array for title, column in table.items() if column.dtype.name != "geometry"}


def _read_layer(path: Path, sheet: str | int | None, site_id: Hashable, encoding: str | None) -> pd.DataFrame:
    layer = read_layer(path, sheet, "points", site_id, encoding)
    if layer.index.name is not None or layer.index.dtype.kind != "i":  # Parquet stores pandas' index.
        return layer.reset_index(names=layer.index.name or "site")
    return layer


def _layer_by_label(
    layer: pd.DataFrame,
    name: str,
    site_id: Hashable,
    wanted: list[str] | None,
    sites: pd.Index | None = None,
    *,
    repeats: bool = False,
) -> pd.DataFrame:
    chosen = _label_column(arrays := attribute_columns(layer), site_id, name, sites)
    labels, data = _labels_and_data(arrays, chosen, name, range(1, len(layer) + 1), site_id, sites, repeats=repeats)
    shapes = [title for title in layer.columns if title not in arrays]
    return layer[_pick(data, wanted, labels, name) + shapes].set_axis(labels)


def _as_text(layer: pd.DataFrame, name: str) -> Text:
    """A layer's attributes as a workbook would hold them, so that one set of rules reshapes every kind of file."""
    written = {
        str(title): pd.array(cells, dtype="string").fillna("") for title, cells in attribute_columns(layer).items()
    }
    columns = {title: pa.chunked_array([pa.array(cells.tolist(), pa.string())]) for title, cells in written.items()}
    return Text(name, columns, np.arange(1, len(layer) + 1), None)


def _label_column(columns: Columns, site_id: Hashable, name: str, sites: pd.Index | None) -> Any:
    if site_id is None:
        return label_column(columns, name, sites)
    return None if site_id is False else find_column(columns, site_id, name)


def _labels_and_data(
    columns: Columns,
    chosen: Any,
    name: str,
    lines: Collection[int],
    site_id: Hashable,
    sites: pd.Index | None = None,
    *,
    repeats: bool = False,
) -> tuple[pd.Index, list[Any]]:
    """The labels in the column `chosen`, or the rows' numbers if it is None, and the columns that are left as data."""
    data = [title for title in columns if title not in (chosen, UNNAMED)]
    if chosen is None:
        return pd.RangeIndex(1, len(lines) + 1, name="site"), data
    # An `id` may be wanted as a key, unless the table goes straight into a model.
    found = running_numbers(columns, chosen) if site_id is None else []
    if numbering := [title for title in found if sites is not None or names_sites(title)]:
        warn(
            f"Column {chosen} of {name} labels the sites, and {listed(numbering)}, which only numbers the rows, was "
            f'left out. If that holds the labels, say so with site_id="{numbering[0]}".'
        )
    return checked_labels(columns, chosen, name, lines, repeats=repeats), [x for x in data if x not in numbering]


def _as_list(names: str | Iterable[str] | None) -> list[str] | None:
    return None if names is None else [names] if isinstance(names, str) else list(names)


def _pick(data: list[Any], wanted: list[str] | None, labels: pd.Index, name: str) -> list[Any]:
    if wanted is None:
        return data
    found = dict.fromkeys(find_column(dict.fromkeys([labels.name, *data]), column, name) for column in wanted)
    picked = [column for column in found if column in data]
    if not picked:
        raise InputError(
            f"No column of data was picked from {name}: {labels.name} labels its sites. Pick among {listed(data, 30)}, "
            "or name another column as the site id."
        )
    return picked
