"""GIS files: Shapefile (zipped or not), GeoPackage, GeoJSON, GeoParquet and whatever else GDAL reads."""

import re
import warnings
import zipfile
from collections.abc import Hashable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import pandas as pd

from flowgraph.core.errors import InputError, listed
from flowgraph.core.types import FilePath
from flowgraph.tables.files import GIS_SUFFIXES, PARQUET_SUFFIXES, decode, existing_path, zipped_datasets
from flowgraph.tables.names import similar_columns

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

Holding = Literal["lines", "points"]
_GEOMETRY_WORDS = {"lines": ("Line", "Curve"), "points": ("Point",)}
_ZIPPED_SUFFIXES = (".shp", ".gpkg", ".geojson", ".fgb", ".gdb")
_SQLITE_SUFFIXES = (".sqlite", ".sqlite3", ".spatialite", ".db")
_SHAPEFILE_SUFFIXES = (".shp", ".dbf", ".shx", ".shz")
# Western European text has an accent here and there. Other scripts give whole words beyond ASCII, and the letters of
# other Latin code pages come out as signs, such as ³ for ł, inside words.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|[\xa1-\xaf\xb1-\xb3\xb6-\xb9\xbb-\xbe][a-z]")
_BETWEEN_CELLS = "\t\r\t"
# GDAL gives every KML or GPX file the same columns, most of them empty or about display. Their layers are mere folders.
_PLACEMARK_SUFFIXES = (".kml", ".kmz", ".gpx")
_DISPLAY_COLUMNS = ["id", "altitudeMode", "tessellate", "extrude", "visibility", "drawOrder", "icon", "sym"]


def is_geofile(path: Path) -> bool:
    """Whether the file's name says that it is for a GIS, or is Parquet, rather than text or a workbook."""
    return path.suffix.lower() in {*GIS_SUFFIXES, *PARQUET_SUFFIXES, *_SQLITE_SUFFIXES, *_PLACEMARK_SUFFIXES}


def read_geofile(path: FilePath, *, layer: str | int | None = None, holding: Holding | None = None) -> "GeoDataFrame":
    """One layer of a GIS file as a GeoDataFrame.

    Without `layer`, the file must have one layer, or only one that is `holding` "lines" or "points".
    """
    table = read_layer(existing_path(path), layer, holding)
    if getattr(table, "active_geometry_name", None) is None:
        raise InputError(
            f"{Path(path).name} is a table with no geometry. Give a Shapefile, GeoPackage, GeoJSON or GeoParquet file."
        )
    return table


def read_layer(
    path: Path, layer: str | int | None, holding: Holding | None, site_id: Hashable = None, encoding: str | None = None
) -> pd.DataFrame:
    """One layer as a GeoDataFrame, or as a DataFrame if it has no geometry.

    `site_id` may name its primary key. `encoding` is that of a shapefile; the other formats have only one.
    """
    is_parquet = path.suffix.lower() in PARQUET_SUFFIXES
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Measured \(M\) geometry")  # Only x and y are used.
        table = _read_parquet(path) if is_parquet else _read_with_gdal(path, layer, holding, site_id, encoding)
    if not len(table):
        raise InputError(f"{path.name} holds no features. Was it exported with an empty selection?")
    return table


def geometry_types(path: Path) -> list[str]:
    """What each layer of a GIS file says that it holds, such as "Point Z"."""
    import pyogrio
    from pyogrio.errors import DataSourceError

    try:
        return [str(geometry) for _, geometry in pyogrio.list_layers(path)]
    except DataSourceError as error:
        raise _unreadable(path, error) from None


def _unreadable(path: Path, error: Exception) -> InputError:
    cause = str(error).partition(";")[0].rstrip(".")
    return InputError(
        f"{path.name} cannot be read as a GIS file ({cause}). Check that it is whole, or export it as a GeoPackage."
    )


def _read_parquet(path: Path) -> pd.DataFrame:
    import geopandas
    import pyarrow.parquet

    try:
        has_geometry = b"geo" in (pyarrow.parquet.read_schema(path).metadata or {})
        return geopandas.read_parquet(path) if has_geometry else pd.read_parquet(path)
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{path.name} cannot be read as Parquet ({error}). Export it again.") from None


def _read_with_gdal(
    path: Path, layer: str | int | None, holding: Holding | None, site_id: Hashable, encoding: str | None
) -> pd.DataFrame:
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError
    from shapely.errors import GEOSException

    if path.suffix.lower() == ".shp":
        _check_shapefile(path)
    try:
        layers = [
            (dataset, str(title), str(geometry or ""))
            for dataset in _datasets(path)
            for title, geometry in pyogrio.list_layers(dataset)
        ]
        if path.suffix.lower() in _PLACEMARK_SUFFIXES:
            chosen = layers if layer is None else [_choose_layer(layers, layer, holding, path.name)]
            return _read_placemarks([each[:2] for each in chosen], holding)
        dataset, title = _choose_layer(layers, layer, holding, path.name)
        if dataset.lower().endswith(_SHAPEFILE_SUFFIXES):
            return _read_shapefile(dataset, title, encoding, path.name)
        key = _primary_key(dataset, title, site_id)
        table = _read_features(dataset, title, with_key=bool(key))
    except (DataSourceError, DataLayerError, GEOSException, UnicodeError, zipfile.BadZipFile) as error:
        raise _unreadable(path, error) from None
    return table.reset_index(names=key, drop=key in table) if key else table


def _read_features(dataset: str, layer: str, *, with_key: bool = False, encoding: str | None = None) -> pd.DataFrame:
    import pyarrow
    import pyogrio
    from shapely.errors import GEOSException

    read = partial(pyogrio.read_dataframe, dataset, layer=layer, fid_as_index=with_key, encoding=encoding)
    try:
        table = read(use_arrow=True)
        _check_text(table)
    except (UnicodeError, GEOSException, NotImplementedError, pyarrow.ArrowException):
        # Arrow is faster, but takes all text for UTF-8, and all lines for straight and valid.
        table = read(use_arrow=False, on_invalid="fix")
    return table


def _read_shapefile(dataset: str, layer: str, encoding: str | None, name: str) -> pd.DataFrame:
    """A shapefile in the `encoding` given, or else the one that it declares, or else the one that its text shows."""
    import pyogrio

    if encoding is None and pyogrio.read_info(dataset, layer=layer)["encoding"] != "ISO-8859-1":
        return _read_features(dataset, layer)
    # Latin-1 has a letter for every byte, so the text can be had back as it is in the file.
    table = _read_features(dataset, layer, encoding="ISO-8859-1")
    worded = [title for title, column in table.items() if column.dtype.kind == "O" and column.dtype.name != "geometry"]
    cells = [*table.columns, *(cell for title in worded for cell in table[title].dropna().unique())]
    foreign = list(dict.fromkeys(cell for cell in cells if isinstance(cell, str) and not cell.isascii()))
    if not foreign:
        return table
    spelt = dict(zip(foreign, _decoded([cell.encode("latin-1") for cell in foreign], encoding, name), strict=True))
    for title in worded:
        table[title] = table[title].mask(table[title].isin(foreign), table[title].map(spelt))
    return table.rename(columns=spelt)


def _decoded(cells: list[bytes], encoding: str | None, name: str) -> list[str]:
    with suppress(UnicodeDecodeError):
        return [cell.decode("utf-8") for cell in cells]  # No code page is valid UTF-8 by chance.
    joined = _BETWEEN_CELLS.encode().join(cells)
    if encoding is None and not _NOT_WESTERN.search(joined):
        encoding = "cp1252"  # The format's default, and so no guess.
    return decode(joined, name, encoding).split(_BETWEEN_CELLS)


def _read_placemarks(layers: list[tuple[str, str]], holding: Holding | None) -> pd.DataFrame:
    """What a KML or GPX file is `holding`, from all its folders, with the names first."""
    import pyogrio

    # The vertices of a GPX file's tracks are sites only if it has nothing else.
    is_vertices = [title in ("track_points", "route_points") for _, title in layers]
    tables = [pyogrio.read_dataframe(dataset, layer=title, on_invalid="fix") for dataset, title in layers]
    words = "|".join(_GEOMETRY_WORDS[holding]) if holding else ""
    wanted = [table[table.geom_type.str.contains(words, na=False)] if len(table) else table for table in tables]
    features = [table for table, vertices in zip(wanted, is_vertices, strict=True) if len(table) and not vertices]
    found = features or [table for table in wanted if len(table)] or [table for table in tables if len(table)]
    if not found:
        return pd.DataFrame()
    table = pd.concat([each.dropna(axis=1, how="all") for each in found], ignore_index=True)
    table = table.drop(
        columns=[
            title
            for title, column in table.items()
            if title in _DISPLAY_COLUMNS or (column.dtype.name in ("object", "str") and column.isin([""]).all())
        ]
    )
    names = similar_columns(table.columns, "name")
    return table[[*names, *table.columns.drop(names)]]


def _primary_key(dataset: str, layer: str, site_id: Hashable) -> str | None:
    """The name of a database's key, if it is the user's own. A GIS shows it as a column, and GDAL hides it."""
    import pyogrio

    if not dataset.lower().endswith((".gpkg", ".gdb", *_SQLITE_SUFFIXES)):
        return None
    key = str(pyogrio.read_info(dataset, layer=layer)["fid_column"])
    is_automatic = key.lower() in ("", "fid", "ogc_fid", "objectid", "rowid", "_rowid_", "pk_uid")
    return key if not is_automatic or similar_columns([key], site_id) else None


def _check_text(table: pd.DataFrame) -> None:
    """Arrow holds text unchecked, so that a wrong encoding would only fail later, far from its cause."""
    import pyarrow

    for _, column in table.items():
        if getattr(column.dtype, "storage", None) == "pyarrow":
            pyarrow.array(column).validate(full=True)


def _check_shapefile(path: Path) -> None:
    if not any(path.with_suffix(suffix).exists() for suffix in (".shx", ".SHX")):
        raise InputError(
            f"{path.name} is there without {path.stem}.shx. A shapefile is several files (.shp, .shx, .dbf, .prj): "
            "keep them in one folder, or in one zip file."
        )


def _datasets(path: Path) -> list[str]:
    """What GDAL should open: the file, or each dataset in a zip file, in whatever folder it lies."""
    if path.suffix.lower() not in (".zip", ".kmz"):  # Not every GDAL opens a KMZ, which is a zipped KML.
        return [str(path.resolve())]
    suffixes = _ZIPPED_SUFFIXES if path.suffix.lower() == ".zip" else (".kml",)
    return zipped_datasets(path, suffixes, "shapefile, GeoPackage or GeoJSON")


def _choose_layer(
    layers: list[tuple[str, str, str]], layer: str | int | None, holding: Holding | None, name: str
) -> tuple[str, str]:
    """Of `layers`, each a dataset, a title and a geometry type, the dataset and title to read."""
    if not layers:
        raise InputError(f"{name} holds no layers. Export it again.")
    described = listed([f"{title} ({geometry or 'no geometry'})" for _, title, geometry in layers], 20)
    if isinstance(layer, int):
        chosen = layers[layer : layer + 1]
    elif layer is not None:
        titles = similar_columns([title for _, title, _ in layers], layer)
        chosen = [each for each in layers if each[1] in titles]
    else:
        words = _GEOMETRY_WORDS[holding] if holding else ()
        chosen = [each for each in layers if any(word in each[2] for word in words)]
        chosen = chosen or [each for each in layers if each[2]] or layers
    if not chosen:
        raise InputError(f"{name} has no layer {layer!r}. Its layers are {described}.")
    if len(chosen) > 1:
        raise InputError(f"{name} has several layers: {described}. Name the layer to read.")
    return chosen[0][:2]
