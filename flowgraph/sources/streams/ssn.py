"""The `.ssn` folders of SSNbler, STARS and openSTARS: a file of edges, one of sites, and any of prediction points."""

import os
from pathlib import Path
from typing import TypeGuard

import geopandas as gpd
import pandas as pd

from flowgraph.core.errors import InputError
from flowgraph.core.types import FilePath
from flowgraph.tables.files import existing_path
from flowgraph.tables.geofile import geometry_types, read_geofile
from flowgraph.tables.labels import match_labels
from flowgraph.tables.names import similar_columns
from flowgraph.tables.points import read_points

_SET = "ssn_set"


def is_ssn(source: object) -> TypeGuard[FilePath]:
    """Whether `source` is the path of such a folder. A copy that has lost its suffix is known by its edges.gpkg."""
    if not isinstance(source, str | os.PathLike):
        return False
    folder = Path(source).expanduser()
    return folder.is_dir() and (folder.suffix.lower() == ".ssn" or (folder / "edges.gpkg").exists())


def ssn_edges(folder: FilePath, layer: str | None = None) -> gpd.GeoDataFrame:
    """The flowlines: the file called `layer`, or else the edges."""
    if (path := _files(folder).get((layer or "edges").lower())) is None:
        raise InputError(
            f"The folder {Path(folder).name} holds no {layer or 'edges'}.gpkg or .shp. Copy the whole folder, or give "
            "the file of flowlines itself."
        )
    return read_geofile(path, holding="lines")


def ssn_sites(folder: FilePath, site_id: str | None = None) -> gpd.GeoDataFrame | None:
    """The observed sites, labelled by `site_id` or else by `pid`; or None if the folder has none."""
    path = _files(folder).get("sites")
    return None if path is None else _labelled(read_geofile(path, holding="points"), site_id)


def ssn_predictions(folder: FilePath, site_id: str | None = None) -> gpd.GeoDataFrame | None:
    """All the prediction points, with their file's name in `ssn_set`, under labels that no site has; or None."""
    sets = _point_sets(folder, site_id)
    sets.pop("sites", None)
    return _stacked(sets)


def ssn_points(folder: FilePath, site_id: str | None = None) -> gpd.GeoDataFrame | None:
    """The observed sites and then the prediction points, told apart by `ssn_set`; or None."""
    return _stacked(_point_sets(folder, site_id))


def _files(folder: FilePath) -> dict[str, Path]:
    """Each dataset by its name. SSN2 converts an old folder in place, so a GeoPackage wins over a shapefile."""
    paths = sorted(path for path in existing_path(folder).iterdir() if not path.name.startswith("."))
    return {path.stem.lower(): path for suffix in (".shp", ".gpkg") for path in paths if path.suffix.lower() == suffix}


def _labelled(table: gpd.GeoDataFrame, site_id: str | None) -> gpd.GeoDataFrame:
    chosen = site_id or next(iter(similar_columns(table.columns, "pid")), None)
    return read_points(table, site_id=chosen).table


def _point_sets(folder: FilePath, site_id: str | None) -> dict[str, gpd.GeoDataFrame]:
    sites = ssn_sites(folder, site_id)
    sets = {} if sites is None else {"sites": sites}
    for name, path in sorted(_files(folder).items()):
        if name in ("edges", "sites") or not any("Point" in kind for kind in geometry_types(path)):
            continue
        table = read_geofile(path, holding="points")
        own = similar_columns(table.columns, site_id) if site_id else []
        has_labels = bool(own) and table[own[0]].is_unique and table[own[0]].notna().all()
        table = _labelled(table, site_id if has_labels else None)
        if any((match_labels(table.index, other.index) >= 0).any() for other in sets.values()):
            table = table.set_axis(f"{path.stem} " + table.index.astype(str))
        sets[path.stem] = table
    return sets


def _stacked(sets: dict[str, gpd.GeoDataFrame]) -> gpd.GeoDataFrame | None:
    if not sets:
        return None
    first = next(iter(sets.values()))
    column = _SET
    while any(column in table for table in sets.values()):
        column += "_"
    tables = [
        (table.to_crs(first.crs) if table.crs and first.crs else table.set_crs(first.crs, allow_override=True)).assign(
            **{column: name}
        )
        for name, table in sets.items()
    ]
    stacked = pd.concat(tables).rename_axis(first.index.name or "site")
    # Labels of one type can be sorted, and survive a file.
    return stacked.set_axis(stacked.index.astype(str)) if stacked.index.dtype == object else stacked
