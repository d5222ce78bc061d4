"""The names of a file's columns, without a judgement of what they hold."""

from pathlib import Path
from typing import Any

from flowgraph.tables.cells import read_cells
from flowgraph.tables.files import existing_path
from flowgraph.tables.geofile import is_geofile, read_layer
from flowgraph.tables.layout import split_columns


def column_titles(path: Path, sheet: str | None, encoding: str | None) -> list[Any]:
    path = existing_path(path)
    if is_geofile(path):
        return list(read_layer(path, sheet, "points").columns)
    return list(split_columns(read_cells(path, sheet=sheet, encoding=encoding))[0])
