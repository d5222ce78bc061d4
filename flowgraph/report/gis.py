"""GeoPackages that any GIS opens, whatever the users' columns are called."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio

from flowgraph import __version__
from flowgraph.core.errors import warn
from flowgraph.core.result import detached
from flowgraph.report.ownership import MARK

# SQLite holds 2,000 columns, and a GeoPackage takes two of them.
_MOST_COLUMNS = 1990
# Arrow writes a large table faster, but knows fewer kinds of column in old versions of GDAL.
_MANY_ROWS = 50_000
# A file is written aside and thrown away if that fails, so SQLite need not be able to roll it back.
_BULK = {"OGR_SQLITE_CACHE": "200", "OGR_SQLITE_PRAGMA": "synchronous=OFF,journal_mode=OFF"}
TERRAIN = "terrain.gpkg"
"""The file of the streams and catchments that were found in a raster."""


def write_layer(table: pd.DataFrame, path: Path, layer: str | None = None) -> None:
    """Write the table, with its geometry if it has any, as a layer of a GeoPackage; by default, of the same name."""
    is_shape = np.array([dtype.name == "geometry" for dtype in table.dtypes])
    fields = pd.DataFrame(table).loc[:, ~is_shape]
    if fields.shape[1] > _MOST_COLUMNS:
        warn(
            f"{path.name} holds the first {_MOST_COLUMNS:,} of {fields.shape[1]:,} columns, all that a GeoPackage can."
        )
        fields = fields.iloc[:, :_MOST_COLUMNS]
    fields = fields.set_axis(_distinct_names(fields.columns), axis=1).reset_index(drop=True)
    for name, column in fields.items():
        if column.dtype.kind not in "biufM":
            fields[name] = column.astype("str").where(column.notna(), None)
    if is_shape.any():
        fields = gpd.GeoDataFrame(fields, geometry=table.iloc[:, is_shape.argmax()].array)
    with warnings.catch_warnings(), _in_bulk():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        try:
            pyogrio.write_dataframe(
                fields,
                path,
                layer=layer or path.stem,
                driver="GPKG",
                use_arrow=len(fields) > _MANY_ROWS and pyogrio.__gdal_version__ >= (3, 8, 0),
                dataset_options={"VERSION": "1.2"},
                layer_options={"DESCRIPTION": f"{MARK} {__version__}"},
            )
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
            raise OSError(str(error)) from error


def write_layers(layers: Mapping[str, pd.DataFrame], path: Path) -> None:
    """Write each table, with its labels, as a layer of one GeoPackage."""
    for name, table in layers.items():
        write_layer(with_label_column(table), path, name)


def with_label_column(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its labels in a first column, called `site` unless they have a name."""
    table = detached(table)
    table.insert(0, table.index.name or "site", table.index, allow_duplicates=True)
    return table


@contextmanager
def _in_bulk() -> Iterator[None]:
    before = {name: pyogrio.get_gdal_config_option(name) for name in _BULK}
    pyogrio.set_gdal_config_options(_BULK)
    try:
        yield
    finally:
        pyogrio.set_gdal_config_options(before)


def _distinct_names(names: pd.Index) -> list[str]:
    """A GeoPackage ignores letter case, and keeps some names for itself."""
    taken, distinct = {"fid", "geom", "geometry"}, []
    for name in map(str, names):
        while name.lower() in taken:
            name += "_"
        taken.add(name.lower())
        distinct.append(name)
    return distinct
