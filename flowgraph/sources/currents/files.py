"""One field from one file or from several: a file for each day, for each component, or for the grid."""

import glob
import os
import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from string import ascii_lowercase
from typing import TypeAlias

import pandas as pd
import xarray as xr

from flowgraph.core.arguments import check_count
from flowgraph.core.errors import InputError, listed
from flowgraph.core.types import FilePath
from flowgraph.sources.currents.axes import attribute, horizontal_axes, is_time
from flowgraph.sources.currents.coordinates import is_coordinate
from flowgraph.tables.files import existing_path, is_path

FieldLike: TypeAlias = FilePath | xr.Dataset | pd.DataFrame | Sequence[FilePath | xr.Dataset]

_TABLE_SUFFIXES = {".csv", ".tsv", ".txt", ".xls", ".xlsx", ".ods", ".gpkg", ".shp", ".geojson", ".json", ".parquet"}


@dataclass(frozen=True, eq=False)
class Files:
    """The datasets of a field.

    Attributes
    ----------
    parts
        Each dataset, by a name for messages.
    outline
        Every variable once, to ask about its attributes and its grid.
    misfits
        For a variable, the parts in which it differs in grid or units from the first that has it, and that first one.
    """

    parts: dict[str, xr.Dataset]
    outline: xr.Dataset
    misfits: dict[Hashable, dict[str, str]]

    def holding(self, name: Hashable) -> dict[str, xr.Dataset]:
        """The parts that have a variable as the outline has it."""
        left_out = self.misfits.get(name, {})
        return {title: part for title, part in self.parts.items() if name in part.variables and title not in left_out}

    def check_alike(self, name: Hashable) -> None:
        """Refuse a variable that cannot be averaged over all the files that have it."""
        for title, first in self.misfits.get(name, {}).items():
            raise InputError(
                f"{name} has another grid, other levels or other units in {title} than in {first}. Files are "
                "joined along time and by variable, not in space: give files that cover the same cells."
            )


def table_in(field: FieldLike) -> FilePath | pd.DataFrame | None:
    """The table of vectors that `field` is, or None if it is a grid."""
    given = list(field) if isinstance(field, list | tuple) else [field]
    for each in given:
        if isinstance(each, pd.DataFrame) or (is_path(each) and Path(each).suffix.lower() in _TABLE_SUFFIXES):
            if len(given) > 1:
                raise InputError("Only NetCDF files can be joined into one field. Put the vectors in a single table.")
            return each
    return None


def variable_names(field: FieldLike) -> list[str]:
    """The variables of a gridded field that `variables` can name. A table has none."""
    if table_in(field) is not None:
        return []
    with opened(field) as files:
        return [str(name) for name, each in files.outline.data_vars.items() if len(horizontal_axes(each)) == 2]


def named_numbers(argument: str, given: str | Mapping[str, float], example: str) -> dict[str, float]:
    """A mapping, or text such as "member:0,lev:3", which is how a flag can give one."""
    try:
        pairs = [re.split("[:=]", part) for part in given.split(",")] if isinstance(given, str) else dict(given).items()
        return {name.strip(): float(number) for name, number in pairs}
    except (ValueError, TypeError, AttributeError):
        raise InputError(f'Give a name and a number, as in {argument}="{example}", not {given!r}.') from None


@contextmanager
def opened(field: FieldLike, pick: str | Mapping[str, int] | None = None) -> Iterator[Files]:
    """The datasets with their declared fills and packing undone. Times stay as they are: many cannot be decoded."""
    with ExitStack() as stack:
        parts = {}
        for title, source in _sources(field).items():
            if isinstance(source, xr.Dataset):
                parts[title] = xr.decode_cf(source, decode_times=False, decode_timedelta=False)
                continue
            try:
                dataset = xr.open_dataset(source, decode_times=False, decode_timedelta=False, cache=False)
            except (OSError, ValueError) as error:
                raise InputError(f"{source} cannot be read as NetCDF. Is it whole, and is it a NetCDF file?") from error
            parts[title] = stack.enter_context(dataset)
        for dim, position in ({} if pick is None else named_numbers("pick", pick, "member:0")).items():
            parts = _picked(parts, dim, position)
        yield Files(parts, next(iter(parts.values())), {}) if len(parts) == 1 else _joined(parts)


def _sources(field: FieldLike) -> dict[str, Path | xr.Dataset]:
    if isinstance(field, list | tuple) and not field:
        raise InputError("The list of the field's files is empty. Check the folder and the pattern that made it.")
    sources: dict[str, Path | xr.Dataset] = {}
    for number, each in enumerate(field if isinstance(field, list | tuple) else [field], 1):
        if isinstance(each, xr.Dataset):
            sources[f"dataset {number}"] = each
        elif isinstance(each, str | os.PathLike):
            text = os.path.expanduser(each)
            matches = [] if os.path.exists(text) else sorted(glob.glob(text))
            sources |= {os.path.normpath(path): existing_path(path) for path in matches or [text]}
        else:
            raise InputError(
                "The field must be a NetCDF file, an xarray Dataset that holds both components, a list of those, "
                f"or a table of vectors, not {type(each).__name__}."
            )
    return sources


def _picked(parts: dict[str, xr.Dataset], dim: str, position: float) -> dict[str, xr.Dataset]:
    sizes = [part.sizes[dim] for part in parts.values() if dim in part.dims]
    if not sizes:
        dims = dict.fromkeys(each for part in parts.values() for each in part.dims)
        raise InputError(f"The field has no dimension {dim} to pick from. It has {listed(dims, 20)}.")
    whole = int(position) if position.is_integer() else position
    entry = check_count(f"The position on {dim}", whole, -min(sizes), min(sizes) - 1)
    return {title: part.isel({dim: entry}, missing_dims="ignore") for title, part in parts.items()}


def _joined(parts: dict[str, xr.Dataset]) -> Files:
    """The files under one set of names. Nothing is read but their coordinates, so any number of days fits."""
    variables: dict[Hashable, xr.Variable] = {}
    places: dict[Hashable, xr.Variable] = {}
    homes: dict[Hashable, tuple[str, object]] = {}
    misfits: dict[Hashable, dict[str, str]] = {}
    attributes: dict[Hashable, object] = {}
    for title, part in parts.items():
        parts[title] = part = _with_own_names(part, places)
        attributes = part.attrs | attributes
        start = _first_step(part)
        for name, variable in start.variables.items():
            variables.setdefault(name, variable)
            if name in places or len(horizontal_axes(start[name])) < 2:
                continue
            named = attribute(variable, "coordinates").split()
            grid = set(variable.dims), {each for each in named if each in places}, attribute(variable, "units")
            first, expected = homes.setdefault(name, (title, grid))
            if grid != expected:
                misfits.setdefault(name, {})[title] = first
    coordinates = {name for part in parts.values() for name in part.coords} & set(variables)
    return Files(parts, xr.Dataset(variables, attrs=attributes).set_coords(coordinates), misfits)


def _first_step(part: xr.Dataset) -> xr.Dataset:
    return part.isel({dim: slice(1) for dim in part.dims if is_time(part[dim])})


def _with_own_names(part: xr.Dataset, places: dict[Hashable, xr.Variable]) -> xr.Dataset:
    """Rename the dimensions and coordinates whose names stand for other values in `places`, and add them to it.

    NEMO, for one, writes u and v to two files, each with its own points under the names nav_lon and nav_lat.
    """
    start = _first_step(part)
    auxiliary = [name for name in part.variables if name in part.coords or is_coordinate(part, name)]
    renamed: dict[Hashable, str] = {}
    for name in dict.fromkeys([*part.dims, *auxiliary]):
        values = start[name]
        if is_time(values):
            continue
        own = xr.Variable([renamed.get(dim, dim) for dim in values.dims], values.to_numpy())
        for suffix in ["", *(f"_{letter}" for letter in ascii_lowercase[1:])]:
            known = places.setdefault(f"{name}{suffix}", own)
            if known.equals(own) or (name in part.dims and known.values.tolist() == own.values.tolist()):
                break
        if suffix:
            renamed[name] = f"{name}{suffix}"
    part = part.rename(renamed).copy()
    for variable in part.variables.values():
        named = attribute(variable, "coordinates").split() or [
            str(name) for name in auxiliary if set(part[renamed.get(name, name)].dims) <= set(variable.dims)
        ]
        variable.attrs.pop("coordinates", None)
        variable.encoding["coordinates"] = " ".join(renamed.get(name, name) for name in named)
    return part
