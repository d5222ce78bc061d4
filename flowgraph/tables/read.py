"""Tables of sites from the files that people have."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from flowgraph.core.arguments import check_choice
from flowgraph.core.errors import InputError, listed
from flowgraph.tables.cells import read_cells
from flowgraph.tables.files import existing_path
from flowgraph.tables.geofile import is_geofile, read_layer
from flowgraph.tables.label_column import checked_labels, label_sites, typed_labels
from flowgraph.tables.layout import UNNAMED, split_columns
from flowgraph.tables.names import find_column, names_labels, similar_columns
from flowgraph.tables.numbers import is_missing, is_number, typed_columns
from flowgraph.tables.suspect_values import warn_of_totals, warn_of_typing_slips, without_empty_columns


def read_table(
    path: str | os.PathLike[str],
    *,
    site_id: str | Literal[False] | None = None,
    columns: str | Iterable[str] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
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
        The columns to keep, in this order. By default, all but the labels.
    sheet
        The sheet of a workbook, or the layer of a GIS file, by name or by position from 0.
    encoding
        The encoding of a text file, such as ``"cp1250"``.
    decimal
        The decimal mark, for a file in which 1,234 could be either number.

    Returns
    -------
    pandas.DataFrame
        Numbers as numbers and text as text, with NaN for what is missing.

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
    check_choice("decimal", decimal, (None, ".", ","))
    file = existing_path(path)
    table = read_sites(file, site_id=site_id, columns=columns, sheet=sheet, encoding=encoding, decimal=decimal)
    table = pd.DataFrame(table.loc[:, [dtype.name != "geometry" for dtype in table.dtypes]])
    if columns is None:
        table = without_empty_columns(table, file.name)
        warn_of_totals(table, file.name)
    warn_of_typing_slips(table, file.name)
    return table


def read_sites(
    path: Path,
    *,
    site_id: Any = None,
    columns: str | Iterable[str] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """A file's rows by label, with their geometry if they have any, and no judgement of their values."""
    if is_geofile(path):
        layer = read_layer(path, sheet, "points", site_id)
        if layer.index.name is not None or layer.index.dtype.kind != "i":  # Parquet stores pandas' index.
            layer = layer.reset_index(names=layer.index.name or "site")
        labels, data = label_sites(attribute_columns(layer), site_id, path.name, range(1, len(layer) + 1))
        shapes = [title for title, dtype in layer.dtypes.items() if dtype.name == "geometry"]
        return layer[_pick(data, columns, labels, path.name) + shapes].set_axis(labels)
    cells = read_cells(path, sheet=sheet, encoding=encoding)
    text, lines = split_columns(cells)
    labels, data = label_sites(text, site_id, path.name, lines)
    picked = _pick(data, columns, labels, path.name)
    typed = typed_columns({title: text[title] for title in data}, path.name, cells.separator, decimal, picked)
    return pd.DataFrame(typed, index=labels)


def read_records(path: Any, *, labels: Sequence[str] = (), synonyms: Iterable[Sequence[str]] = ()) -> pd.DataFrame:
    """A table whose rows are not sites, such as an edge list.

    The columns named in `labels` (in any letter case) hold labels of one kind: all integers, or else all text, with
    their leading zeros and with NA as a name. One that is not there is left for the caller to miss, unless all
    the names of one of the `synonyms` are there to take their place.
    """
    file = existing_path(path)
    if is_geofile(file):
        return read_layer(file, None, "lines")
    cells = read_cells(file)
    text, lines = split_columns(cells)
    labels = next((names for names in (labels, *synonyms) if all(similar_columns(text, x) for x in names)), labels)
    found = {title: wanted for wanted in labels for title in similar_columns(text, wanted)[:1]}
    data = [title for title in text if title not in found and title != UNNAMED]
    typed = typed_columns({title: text[title] for title in data}, file.name, cells.separator, None, data)
    pooled = typed_labels([cell for title in found for cell in text[title]])
    for position, title in enumerate(found):
        own = pooled[position * len(lines) : (position + 1) * len(lines)]
        typed[title] = own.where(own != "")
    return pd.DataFrame({found.get(title, title): typed[title] for title in text if title in typed})


def read_matrix(path: Path) -> Any:
    """A sites-by-sites table: a DataFrame if the file labels its columns, else a bare array."""
    cells = read_cells(path)
    rows = [row for row in cells.rows if not row[0].startswith("#") or len(row) == len(cells.rows[-1])]
    is_square = all(len(row) == len(rows) for row in rows)
    # Numbered sites under a corner of 0 look like data, but for the same numbers running across and down.
    is_numbered = rows[0][1:] == [row[0] for row in rows[1:]] and len(set(rows[0][1:])) == len(rows) - 1 > 2
    if is_square and not is_numbered and all(cell and (is_number(cell) or is_missing(cell)) for cell in rows[0]):
        text: dict[Any, tuple[str, ...]] = dict(enumerate(zip(*rows, strict=True)))
        return pd.DataFrame(typed_columns(text, path.name, cells.separator, None, list(text))).to_numpy()
    if is_square and is_numbered and is_number(rows[0][0]):
        rows[0][0] = UNNAMED
    text, lines = split_columns(cells, numbered_header=True)
    first, *others = text
    if len(text) == len(lines) and first != UNNAMED and not names_labels(first) and is_number(text[first][-1]):
        labels, others = typed_labels(list(text)), list(text)  # Only the columns are labelled.
    else:
        labels = checked_labels(text, first, path.name, lines).rename("site")
    numbers = typed_columns({title: text[title] for title in others}, path.name, cells.separator, None, others)
    return pd.DataFrame(numbers, index=labels)


def attribute_columns(table: pd.DataFrame) -> dict[Any, Any]:
    """The values of each column but the geometry."""
    return {title: column.array for title, column in table.items() if column.dtype.name != "geometry"}


def _pick(data: list[Any], columns: str | Iterable[str] | None, labels: pd.Index, name: str) -> list[Any]:
    if columns is None:
        return data
    wanted = [columns] if isinstance(columns, str) else list(columns)
    found = dict.fromkeys(find_column([labels.name, *data], column, name) for column in wanted)
    picked = [column for column in found if column in data]
    if not picked:
        raise InputError(
            f"No column of data was picked from {name}: {labels.name} labels its sites. Pick among {listed(data, 30)}, "
            "or name another column as the site id."
        )
    return picked
