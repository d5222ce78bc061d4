"""Where a dataset's cells are, and where its velocities lie in them."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from flowgraph.core.errors import InputError, listed
from flowgraph.core.types import FloatArray
from flowgraph.sources.currents.components import metres
from flowgraph.sources.currents.grid import Grid
from flowgraph.sources.currents.steps import horizontal_axes
from flowgraph.sources.points import wrapped

Dims = tuple[Hashable, Hashable]

# Each kind of coordinate by its units, its standard name and its name.
_LONGITUDE = (r"degrees?[_ ]?e(ast)?", "longitude", r"(nav_|geo|x|u|t)?lon(g|gitude)?(_?[a-z]|_rho|_psi)?")
_LATITUDE = (r"degrees?[_ ]?n(orth)?", "latitude", r"(nav_|geo|x|u|t)?lat(itude)?(_?[a-z]|_rho|_psi)?")
_X = ("", "projection_x_coordinate", r"x(_?[a-z]|_rho|_psi)?|easting")
_Y = ("", "projection_y_coordinate", r"y(_?[a-z]|_rho|_psi)?|northing")
_X_DIMENSION = re.compile(r"(x|nx|ni|i$|r?lon|west_east|east).*")


def grid_axes(dataset: xr.Dataset, name: Hashable) -> Dims:
    """A variable's two horizontal dimensions, with the one along x last."""
    dims = horizontal_axes(dataset[name])
    if len(dims) < 2 or ((found := _find(dataset, dims)) and found[0].ndim == 1 and found[0].dims == found[1].dims):
        raise InputError(
            f"{name} is not on a grid: its dimensions are {listed(dataset[name].dims)}. For stations or an "
            "unstructured mesh, give a table with a row for each site: its coordinates and its mean u and v."
        )
    if found and found[0].ndim == 1:
        return found[1].dims[0], found[0].dims[0]
    first_is_x, second_is_x = (bool(_X_DIMENSION.fullmatch(str(dim).lower())) for dim in dims)
    return (dims[1], dims[0]) if first_is_x and not second_is_x else (dims[0], dims[1])


def centre_axes(dataset: xr.Dataset, u: str, v: str) -> Dims:
    """The dimensions of the cell centres. On a staggered grid u lies between columns, and v between rows."""
    of_u, of_v = grid_axes(dataset, u), grid_axes(dataset, v)
    if of_u != of_v and {"eta_rho", "xi_rho"} <= set(dataset.dims):
        return "eta_rho", "xi_rho"
    return of_u[0], of_v[1]


def read_grid(dataset: xr.Dataset, dims: Dims, u: str) -> tuple[Grid, pyproj.CRS | None]:
    """The grid on these dimensions, and its coordinate system if the file gives one."""
    if not (found := _find(dataset, dims)):
        raise InputError(
            f"Found no coordinates for the dimensions {listed(dims)}. Add them to the dataset under the names lon and "
            "lat, or x and y. A model may keep them in a grid file of its own: join the two with xarray.merge."
        )
    x, y, geographic = found
    crs = pyproj.CRS(4326) if geographic else _projection(dataset, u)
    unit = crs.axis_info[0].unit_conversion_factor if crs is not None and not geographic else 1.0
    values = [
        axis.transpose(*dims, missing_dims="ignore").to_numpy() * (1 if geographic else metres(axis.attrs, unit) / unit)
        for axis in (x, y)
    ]
    return (Grid.from_axes if x.ndim == 1 else Grid.from_centres)(values[0], values[1], geographic), crs


def stagger(dataset: xr.Dataset, name: Hashable, centres: Dims) -> FloatArray:
    """How many rows and columns a variable's first point lies beyond the first cell centre."""
    dims = grid_axes(dataset, name)
    if dims == centres:
        return np.zeros(2)
    own, central = _find(dataset, dims), _find(dataset, centres)
    shortfall = np.array(
        [dataset.sizes[centre] - dataset.sizes[dim] for centre, dim in zip(centres, dims, strict=True)]
    )
    if own and central:
        last = [min(dataset.sizes[centre], dataset.sizes[dim]) - 2 for centre, dim in zip(centres, dims, strict=True)]
        at_ends = np.array([_offset(own, dims, central, centres, cell) for cell in ([0, 0], last)])
        offset = np.round(2 * at_ends[0]) / 2
        if np.abs(at_ends - offset).max() < 0.2 and np.abs(offset).max() <= 1.5:
            return offset
    elif np.abs(shortfall).sum() == 1:
        return shortfall / 2
    raise InputError(
        f"{name}, on {listed(dims)}, does not line up with the cells on {listed(centres)}. "
        "If the dataset was cut or flipped, treat the dimensions of the centres and of both components alike."
    )


def _offset(own: Any, dims: Dims, central: Any, centres: Dims, cell: list[int]) -> FloatArray:
    """Where the point of `own` with the index `cell` lies, in cells from the centre with that index."""

    def at(coordinates: Any, on: Dims, index: Any) -> FloatArray:
        where = dict(zip(on, index, strict=True))
        return np.array([float(axis.isel(where, missing_dims="ignore")) for axis in coordinates[:2]])

    others = [at(central, centres, np.add(cell, step)) for step in ((1, 0), (0, 1))] + [at(own, dims, cell)]
    steps = np.array(others) - at(central, centres, cell)
    if central[2]:
        steps[:, 0] = wrapped(steps[:, 0])
    return np.linalg.pinv(steps[:2].T) @ steps[2]


def _find(dataset: xr.Dataset, dims: Any) -> tuple[xr.DataArray, xr.DataArray, bool] | None:
    """The x and y on these dimensions, and whether they are longitude and latitude."""
    for kinds in ((_LONGITUDE, _LATITUDE), (_X, _Y)):
        for x in _candidates(dataset, dims, kinds[0]):
            for y in _candidates(dataset, dims, kinds[1]):
                if x.ndim == y.ndim and (set(x.dims) | set(y.dims) == set(dims) or x.dims == y.dims == (dims[-1],)):
                    return x, y, kinds[0] is _LONGITUDE
    return None


def _candidates(dataset: xr.Dataset, dims: Any, kind: tuple[str, str, str]) -> list[xr.DataArray]:
    units, standard_name, usual_name = kind
    found = []
    for name, variable in dataset.variables.items():
        says = variable.attrs.get("standard_name")
        has_units = units and re.fullmatch(units, str(variable.attrs.get("units", "")).strip().lower())
        fits = has_units or says == standard_name or re.fullmatch(usual_name, str(name).lower())
        # The axes of a rotated pole are in degrees, but not the earth's.
        if fits and says not in ("grid_longitude", "grid_latitude") and variable.dtype.kind in "fiu":
            flat = horizontal_axes(dataset[name])
            if flat and set(flat) <= set(dims):
                # Weather models repeat their coordinates at each time step.
                found.append(dataset[name].isel({dim: 0 for dim in variable.dims if dim not in flat}))
    return found


def _projection(dataset: xr.Dataset, u: str) -> pyproj.CRS | None:
    name = dataset[u].attrs.get("grid_mapping", dataset[u].encoding.get("grid_mapping"))
    if name not in dataset.variables:
        return None
    try:
        crs = pyproj.CRS.from_cf(dataset[name].attrs)
    except (pyproj.exceptions.CRSError, KeyError) as error:
        raise InputError(f"The field's grid mapping {name!r} is not understood: {error}") from None
    if not crs.is_projected:
        raise InputError(f"The field's x and y are in {crs.name}. If they are degrees, rename them lon and lat.")
    return crs
