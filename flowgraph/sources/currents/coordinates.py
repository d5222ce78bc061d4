"""Where a dataset's cells are, and where its variables lie in them."""

import re
from collections.abc import Collection, Hashable, Iterator
from dataclasses import dataclass

import numpy as np
import pyproj
import xarray as xr

from flowgraph.core.errors import InputError, listed
from flowgraph.core.types import FloatArray
from flowgraph.sources.currents.axes import attribute, declares, horizontal_axes
from flowgraph.sources.currents.components import metres
from flowgraph.sources.currents.grid import Grid, filled, from_space, to_space
from flowgraph.sources.points import wrapped

Dims = tuple[Hashable, Hashable]

# Each kind of coordinate by its units, its standard name and its name, where files are looser than CF.
_POINTS = r"(_?[a-z]|_rho|_psi)?"
_KINDS = {
    "longitude": (r"degrees?[_ ]?e(ast)?", "longitude", rf"(nav_|geo|x|u|t)?lon(g|gitude)?{_POINTS}"),
    "latitude": (r"degrees?[_ ]?n(orth)?", "latitude", rf"(nav_|geo|x|u|t)?lat(itude)?{_POINTS}"),
    "X": (None, "projection_x_coordinate", rf"x{_POINTS}|easting"),
    "Y": (None, "projection_y_coordinate", rf"y{_POINTS}|northing"),
}
_ROTATED = ("grid_longitude", "grid_latitude")
_X_DIMENSION = re.compile(r"(x|nx|ni|i$|r?lon|west_east|east).*")
# Points within this share of a cell from a centre, a face or a corner lie on it.
_LINED_UP = 0.2


@dataclass(frozen=True, eq=False)
class Places:
    """A pair of coordinates, and whether they are longitude and latitude."""

    x: xr.DataArray
    y: xr.DataArray
    geographic: bool

    def on(self, dims: Dims) -> tuple[FloatArray, FloatArray]:
        """The x and y of every point, rows by columns, with NaN for those that the file does not place."""
        x, y = (each.transpose(*dims).to_numpy() for each in xr.broadcast(self.x, self.y))
        if self.x.ndim == 1:
            return x, y
        x, y, placed = filled(x, y, self.geographic)
        return np.where(placed, x, np.nan), np.where(placed, y, np.nan)

    def same(self, other: "Places") -> bool:
        """Whether they are the same two variables."""
        return (self.x.name, self.y.name) == (other.x.name, other.y.name)


class Layout:
    """The cells that the velocities `u` and `v` belong to. On a staggered grid u lies between columns, v between rows.

    Attributes
    ----------
    dims, centres
        The dimensions of the cells, with the one along x last, and their coordinates.
    crs
        The coordinate system of `grid`, if the file gives one.
    staggered
        Whether u and v lie at different points.
    """

    def __init__(self, dataset: xr.Dataset, u: str, v: str) -> None:
        self._dataset = dataset
        of_u, of_v = grid_axes(dataset, u), grid_axes(dataset, v)
        is_roms = of_u != of_v and {"eta_rho", "xi_rho"} <= set(dataset.dims)
        self.dims: Dims = ("eta_rho", "xi_rho") if is_roms else (of_u[0], of_v[1])
        self._offsets: dict[Hashable, FloatArray] = {}
        self.staggered = of_u != of_v
        own = None if self.staggered else u
        centres = next(_pairs(dataset, self.dims, own), None) or _from_rotated_pole(dataset, self.dims, u)
        if centres is None:
            raise InputError(
                f"Found no coordinates for the dimensions {listed(self.dims)}. They are looked for under names such as "
                "lon and lat, or x and y. If the model keeps them in a grid file of its own, give that file too."
            )
        self.centres = centres if self.staggered else self._between_faces(u, v) or centres
        self.crs = pyproj.CRS(4326) if self.centres.geographic else _projection(dataset, u, self.centres)
        if self.crs is not None and self.crs.is_geographic:
            self.centres, self.crs = Places(self.centres.x, self.centres.y, True), pyproj.CRS(4326)

    def grid(self) -> Grid:
        """The cells, in degrees or in the units of `crs`, or else in metres."""
        x, y, geographic = self.centres.x, self.centres.y, self.centres.geographic
        unit = self.crs.axis_info[0].unit_conversion_factor if self.crs is not None and not geographic else 1.0
        values = [
            axis.transpose(*self.dims, missing_dims="ignore").to_numpy()
            * (1 if geographic else metres(axis.attrs, unit) / unit)
            for axis in (x, y)
        ]
        return (Grid.from_axes if x.ndim == 1 else Grid.from_centres)(values[0], values[1], geographic)

    def offset(self, name: Hashable) -> FloatArray:
        """How many rows and columns a variable's first point lies beyond the first cell centre."""
        if name in self._offsets:
            return self._offsets[name]
        dataset, dims = self._dataset, grid_axes(self._dataset, name)
        own = next(_pairs(dataset, dims, name), None)
        if dims == self.dims and (own is None or own.same(self.centres) or not _names_only(dataset, name, own)):
            return np.zeros(2)
        shortfall = np.subtract([dataset.sizes[dim] for dim in self.dims], [dataset.sizes[dim] for dim in dims])
        if own is not None and (found := _offset(own, dims, self.centres, self.dims)) is not None:
            return found
        incomparable = own is None or own.geographic != self.centres.geographic
        if incomparable and np.abs(shortfall).sum() == (dims != self.dims):
            return shortfall / 2
        raise InputError(
            f"{name}, on {listed(dims)}, does not line up with the cells on {listed(self.dims)}. "
            "If the dataset was cut or flipped, treat the dimensions of the centres and of both components alike."
        )

    def _between_faces(self, u: str, v: str) -> Places | None:
        """The centres, if u and v share their dimensions but lie on different faces of the cells, as in NEMO."""
        dataset, dims = self._dataset, self.dims
        of_u, of_v = (next(_pairs(dataset, dims, name, end), None) for name, end in ((u, "_u"), (v, "_v")))
        if of_u is None or of_v is None or of_u.same(of_v):
            return None
        apart = _offset(of_v, dims, of_u, dims)
        if apart is None or (np.abs(apart) != 0.5).any():
            return None
        self.staggered = True
        self._offsets = {u: np.array([0, -apart[1]]), v: np.array([apart[0], 0])}
        for centres in _pairs(dataset, dims):
            found = _offset(of_u, dims, centres, dims)
            if found is not None and (found == self._offsets[u]).all():
                return centres
        *faces, placed = filled(*of_u.on(dims), of_u.geographic)
        space = to_space(faces[0], faces[1], of_u.geographic)
        shifted = from_space(space + apart[1] * np.gradient(space, axis=1), of_u.geographic)
        x, y = (xr.DataArray(np.where(placed, each, np.nan), dims=dims, attrs=of_u.x.attrs) for each in shifted)
        return Places(x, y, of_u.geographic)


def grid_axes(dataset: xr.Dataset, name: Hashable) -> Dims:
    """A variable's two horizontal dimensions, with the one along x last."""
    dims = horizontal_axes(dataset[name])
    found = next(_pairs(dataset, dims, name), None) if len(dims) == 2 else None
    if len(dims) < 2 or (found and found.x.ndim == 1 and found.x.dims == found.y.dims):
        raise InputError(
            f"{name} is not on a grid: its dimensions are {listed(dataset[name].dims)}. For stations or an "
            "unstructured mesh, give a table with a row for each site: its coordinates and its mean u and v."
        )
    if found and found.x.ndim == 1:
        return found.y.dims[0], found.x.dims[0]
    first_is_x, second_is_x = (
        bool(_X_DIMENSION.fullmatch(str(dim).lower())) or declares(dataset[dim], "X") for dim in dims
    )
    return (dims[1], dims[0]) if first_is_x and not second_is_x else (dims[0], dims[1])


def is_coordinate(dataset: xr.Dataset, name: Hashable) -> bool:
    """Whether a variable is a longitude, a latitude, an x or a y."""
    return any(_fit(name, dataset.variables[name], kind) for kind in _KINDS)


def _offset(own: Places, dims: Dims, central: Places, centres: Dims) -> FloatArray | None:
    """How far the points of `own` lie from the centres of the same index, in halves of cells. None if that varies."""
    points, middles = np.stack(own.on(dims), axis=-1), np.stack(central.on(centres), axis=-1)
    sizes = np.minimum(points.shape[:2], middles.shape[:2])
    if own.geographic != central.geographic:
        return None
    rows, columns = np.ix_(*(np.unique(np.linspace(0, max(size - 2, 0), 30).astype(np.int64)) for size in sizes))
    beyond = np.minimum(rows + 1, len(middles) - 1), np.minimum(columns + 1, middles.shape[1] - 1)
    ends = [middles[beyond[0], columns], middles[rows, beyond[1]], points[rows, columns]]
    steps = (np.stack(ends, axis=-1).astype(np.float64) - middles[rows, columns][..., None]).reshape(-1, 2, 3)
    steps = steps[np.isfinite(steps).all(axis=(1, 2))]
    if not len(steps):
        return None
    if central.geographic:
        steps[:, 0] = wrapped(steps[:, 0])
    offsets = (np.linalg.pinv(steps[..., :2]) @ steps[..., 2:])[..., 0]
    offset = np.round(2 * np.median(offsets, axis=0)) / 2
    # Cells at a pole or on the fold of a global grid fit no rule.
    fitting = (np.abs(offsets - offset) < _LINED_UP).all(axis=1).mean()
    return offset if fitting > 0.8 and np.abs(offset).max() <= 1.5 else None


def _pairs(
    dataset: xr.Dataset, dims: Collection[Hashable], name: Hashable | None = None, ending: str | None = None
) -> Iterator[Places]:
    """The pairs of coordinates on these dimensions, longitude and latitude first.

    Among those, the ones that the variable `name` lists in its `coordinates` lead (CF section 5), then by `ending`.
    """
    named = [] if name is None else attribute(dataset.variables[name], "coordinates").split()

    def candidates(kind: str) -> list[xr.DataArray]:
        found = []
        for title, variable in dataset.variables.items():
            if (
                (fit := _fit(title, variable, kind))
                and (flat := horizontal_axes(dataset[title]))
                and {*flat} <= {*dims}
            ):
                # Weather models repeat their coordinates at each time step.
                values = dataset[title].isel({dim: 0 for dim in variable.dims if dim not in flat})
                rank = title not in named, not (ending and str(title).lower().endswith(ending)), -fit
                found.append((rank, values.reset_coords(drop=True)))
        return [values for _, values in sorted(found, key=lambda each: each[0])]

    for along, across in (("longitude", "latitude"), ("X", "Y")):
        ys = candidates(across)
        for x in candidates(along):
            for y in ys:
                if x.ndim == y.ndim and ({*x.dims, *y.dims} == {*dims} or x.dims == y.dims == ([*dims][-1],)):
                    yield Places(x, y, along == "longitude")


def _fit(name: Hashable, variable: xr.Variable, kind: str) -> int:
    """2 for a coordinate of this kind by its units, standard name or name, 1 by any other attribute, else 0."""
    units, standard_name, usual_name = _KINDS[kind]
    says = attribute(variable, "standard_name")
    # The axes of a rotated pole are in degrees, but not the earth's.
    if says in _ROTATED or variable.dtype.kind not in "fiu":
        return 0
    has_units = units and re.fullmatch(units, attribute(variable, "units").lower())
    if has_units or says == standard_name or re.fullmatch(usual_name, str(name).lower()):
        return 2
    # Counters of columns are marked as the X axis too, and rlon may have "longitude" for its long name.
    possible = not str(name).startswith("rl") if units else metres(variable.attrs, 0) > 0
    return int(possible and declares(variable, kind))


def _names_only(dataset: xr.Dataset, name: Hashable, own: Places) -> bool:
    """Whether a variable's `coordinates` single out this pair. xarray writes every pair that fits the dimensions."""
    named = attribute(dataset.variables[name], "coordinates").split()
    kind = "longitude" if own.geographic else "X"
    return [each for each in named if each in dataset.variables and _fit(each, dataset.variables[each], kind)] == [
        own.x.name
    ]


def _from_rotated_pole(dataset: xr.Dataset, dims: Dims, u: str) -> Places | None:
    axes = {attribute(dataset[dim], "standard_name"): dataset[dim] for dim in dims}
    if set(axes) != set(_ROTATED) or (crs := _grid_mapping(dataset, u, dims)) is None:
        return None
    x, y = xr.broadcast(*(axes[name] for name in _ROTATED))
    lon, lat = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(x.to_numpy(), y.to_numpy())
    return Places(xr.DataArray(lon, dims=x.dims), xr.DataArray(lat, dims=x.dims), True)


def _projection(dataset: xr.Dataset, u: str, centres: Places) -> pyproj.CRS | None:
    crs = _grid_mapping(dataset, u, [centres.x.name, centres.y.name])
    if crs is None or crs.is_projected:
        return crs
    in_degrees = not metres(centres.x.attrs, 0) and float(abs(centres.y).max()) <= 90
    if crs.is_geographic and not crs.is_derived and in_degrees:
        return crs
    if attribute(dataset[u], "grid_mapping"):
        raise InputError(f"The field's x and y are in {crs.name}. If they are degrees, rename them lon and lat.")
    return None


def _grid_mapping(dataset: xr.Dataset, u: str, coordinates: Collection[Hashable]) -> pyproj.CRS | None:
    """By `grid_mapping`, as "crs" or as "crs: x y wgs84: lat lon" (CF section 5.6), or else the file's only one."""
    text = attribute(dataset[u], "grid_mapping")
    listing = re.findall(r"(\S+):\s*((?:[^\s:]+(?:\s+|$))*)", text)
    names = [name for name, own in listing if {*own.split()} & {*coordinates}] or [name for name, _ in listing]
    if not text:
        names = [name for name, each in dataset.variables.items() if {"grid_mapping_name", "crs_wkt"} & {*each.attrs}]
    name = names[0] if len(names) == 1 else text
    if name not in dataset.variables:
        return None
    try:
        return pyproj.CRS.from_cf(dataset[name].attrs)
    except (pyproj.exceptions.CRSError, KeyError) as error:
        if not text:
            return None
        raise InputError(f"The field's grid mapping {name!r} is not understood: {error}") from None
