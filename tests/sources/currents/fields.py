"""Small fields whose right answer is known."""

import warnings

import numpy as np
import xarray as xr

import flowgraph as fg
from flowgraph.sources.currents.build import current_network


def field(u=1.0, v=0.0, x=range(5), y=range(4), names=("x", "y")):
    """u and v are numbers, arrays, or functions of x and y."""
    x, y = np.array(x, dtype=float), np.array(y, dtype=float)
    shape = (len(y), len(x))
    values = [np.full(shape, part(*np.meshgrid(x, y)) if callable(part) else part, dtype=float) for part in (u, v)]
    return xr.Dataset({"u": (names[::-1], values[0]), "v": (names[::-1], values[1])}, {names[0]: x, names[1]: y})


def roms(east, north, angle=0.5, shape=(7, 8)):
    """A turned, staggered grid that holds a current given as functions of longitude and latitude."""
    dataset = xr.Dataset()
    for kind, (up, right) in {"rho": (0, 0), "u": (0, 1), "v": (1, 0)}.items():
        rows, columns = np.indices(np.subtract(shape, (up, right)))
        place = 0.001 * (columns + right / 2 + 1j * (rows + up / 2)) * np.exp(1j * angle)
        lon, lat, dims = 10 + 2 * place.real, 60 + place.imag, (f"eta_{kind}", f"xi_{kind}")
        dataset[f"lon_{kind}"], dataset[f"lat_{kind}"] = (dims, lon), (dims, lat)
        along = (east(lon, lat) + 1j * north(lon, lat)) * np.exp(-1j * angle)
        dataset["angle" if kind == "rho" else kind] = (
            dims,
            {"rho": np.full(lon.shape, angle), "u": along.real, "v": along.imag}[kind],
        )
    return dataset


def build(*arguments, **options):
    return fg.FlowGraph(current_network(*arguments, **options))


def quietly(*arguments, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Dropped|No current links", fg.FlowGraphWarning)
        return build(*arguments, **options)


def pairs(graph):
    return set(zip(graph.edges["source"], graph.edges["target"], strict=True))


def stacked(dim, coordinate, **attributes):
    """u is 1, 2, 3… along the new dimension."""
    dataset = xr.concat([field(u=step + 1) for step in range(len(coordinate))], dim)
    return dataset.assign_coords({dim: (dim, coordinate, attributes)})


def mean_u(dataset, **options):
    return build(dataset, **options).sites["u"].mean()


def turned():
    """1 m/s along the x axis of a grid that is turned 40° anticlockwise from east."""
    rows, columns = np.indices((6, 7))
    place, dims = 0.05 * (columns + 1j * rows) * np.exp(1j * np.radians(40)), ("y", "x")
    lon, lat = 3 + place.real / np.cos(np.radians(50)), 50 + place.imag
    parts = {"u": (dims, np.ones((6, 7))), "v": (dims, np.zeros((6, 7)))}
    return xr.Dataset(parts, {"lon": (dims, lon), "lat": (dims, lat)})
