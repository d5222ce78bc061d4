"""GIS files: Shapefile (zipped or not), GeoPackage, GeoJSON, GeoParquet and whatever else GDAL reads."""

import warnings
import zipfile
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any, Literal

from flowgraph.core.errors import InputError, listed
from flowgraph.tables.files import GIS_SUFFIXES, PARQUET_SUFFIXES, existing_path
from flowgraph.tables.names import similar_columns

Holding = Literal["lines", "points"]
_GEOMETRY_WORDS = {"lines": ("Line", "Curve"), "points": ("Point",)}
_ZIPPED_SUFFIXES = (".shp", ".gpkg", ".geojson", ".fgb", ".gdb")


def is_geofile(path: Path) -> bool:
    """Whether the file's name says that it is for a GIS, or is Parquet, rather than text or a workbook."""
    return path.suffix.lower() in GIS_SUFFIXES | PARQUET_SUFFIXES


def read_geofile(path: Any, *, layer: str | int | None = None, holding: Holding | None = None) -> Any:
    """One layer of a GIS file as a GeoDataFrame.

    Without `layer`, the file must have one layer, or only one that is `holding` "lines" or "points".
    """
    table = read_layer(existing_path(path), layer, holding)
    if getattr(table, "active_geometry_name", None) is None:
        raise InputError(
            f"{Path(path).name} is a table with no geometry. Give a Shapefile, GeoPackage, GeoJSON or GeoParquet file."
        )
    return table


def read_layer(path: Path, layer: str | int | None, holding: Holding | None, site_id: Any = None) -> Any:
    """One layer as a GeoDataFrame, or as a DataFrame if it has no geometry. `site_id` may name its primary key."""
    is_parquet = path.suffix.lower() in PARQUET_SUFFIXES
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Measured \(M\) geometry")  # Only x and y are used.
        table = _read_parquet(path) if is_parquet else _read_with_gdal(path, layer, holding, site_id)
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


def _read_parquet(path: Path) -> Any:
    import geopandas
    import pandas as pd
    import pyarrow.parquet

    try:
        has_geometry = b"geo" in (pyarrow.parquet.read_schema(path).metadata or {})
        return geopandas.read_parquet(path) if has_geometry else pd.read_parquet(path)
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{path.name} cannot be read as Parquet ({error}). Export it again.") from None


def _read_with_gdal(path: Path, layer: str | int | None, holding: Holding | None, site_id: Any) -> Any:
    import pyarrow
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
        dataset, title = _choose_layer(layers, layer, holding, path.name)
        key = _primary_key(dataset, title, site_id)
        read = partial(pyogrio.read_dataframe, dataset, layer=title, fid_as_index=bool(key))
        try:
            table = read(use_arrow=True)
            _check_text(table)
        except (UnicodeError, GEOSException, NotImplementedError, pyarrow.ArrowException):
            # Arrow is faster, but takes all text for UTF-8, and all lines for straight and valid.
            table = read(use_arrow=False, on_invalid="fix")
    except (DataSourceError, DataLayerError, GEOSException, UnicodeError, zipfile.BadZipFile) as error:
        raise _unreadable(path, error) from None
    return table.reset_index(names=key, drop=key in table) if key else table


def _primary_key(dataset: str, layer: str, site_id: Any) -> str | None:
    """The name of a GeoPackage's key, if it is the user's own. A GIS shows it as a column, and GDAL hides it."""
    import pyogrio

    if not dataset.lower().endswith((".gpkg", ".gdb")):
        return None
    key = str(pyogrio.read_info(dataset, layer=layer)["fid_column"])
    is_automatic = key.lower() in ("", "fid", "ogc_fid", "objectid")
    return key if not is_automatic or similar_columns([key], site_id) else None


def _check_text(table: Any) -> None:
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
    if path.suffix.lower() != ".zip":
        return [str(path.resolve())]
    with zipfile.ZipFile(path) as archive:
        members = [PurePosixPath(member) for member in archive.namelist()]
    found = {
        str(part)
        for member in members
        for part in (member, member.parent)
        # A Mac adds a hidden twin of each file.
        if part.suffix.lower() in _ZIPPED_SUFFIXES and not part.name.startswith("._") and "__MACOSX" not in part.parts
    }
    if not found:
        raise InputError(
            f"{path.name} holds no shapefile, GeoPackage or GeoJSON, only {listed(members) or 'nothing'}. "
            "Unzip it and give the file that you mean."
        )
    return [f"/vsizip/{path.resolve().as_posix()}/{member}" for member in sorted(found)]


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
