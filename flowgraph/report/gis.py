"""GeoPackages that any GIS opens, whatever the users' columns are called."""

import warnings
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import shapely

from flowgraph import __version__
from flowgraph.core.errors import warn
from flowgraph.core.types import FloatArray
from flowgraph.report.ownership import MARK

# SQLite holds 2,000 columns, and a GeoPackage takes two of them.
_MOST_COLUMNS = 1990


def write_layer(table: pd.DataFrame, path: Path, layer: str | None = None) -> None:
    """Write the table, with its geometry if it has any, as a layer of a GeoPackage: by default, named like the file."""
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
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        try:
            pyogrio.write_dataframe(
                fields,
                path,
                layer=layer or path.stem,
                driver="GPKG",
                dataset_options={"VERSION": "1.2"},
                dataset_metadata={MARK: __version__},
            )
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
            raise OSError(str(error)) from error


def site_geotable(sites: pd.DataFrame, xy: FloatArray | None, crs: Any) -> pd.DataFrame:
    """The sites with their own geometry, else at `xy`; or as they are, when they have no place on a map."""
    if isinstance(sites, gpd.GeoDataFrame) or xy is None or xy.shape[1] != 2:
        return sites
    return gpd.GeoDataFrame(sites.copy(deep=False), geometry=shapely.points(xy), crs=crs)


def with_label_column(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its labels in a first column, called `site` unless they have a name."""
    table = table.copy(deep=False)
    table.insert(0, table.index.name or "site", table.index, allow_duplicates=True)
    return table


def _distinct_names(names: pd.Index) -> list[str]:
    """A GeoPackage ignores letter case, and keeps some names for itself."""
    taken, distinct = {"fid", "geom", "geometry"}, []
    for name in map(str, names):
        while name.lower() in taken:
            name += "_"
        taken.add(name.lower())
        distinct.append(name)
    return distinct
