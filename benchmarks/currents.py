"""A field of currents as a graph with its leading AEM."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from scipy.linalg import eigh

import flowgraph as fg
from benchmarks.measure import Row, side_by_side


def meanders_and_eddies(size: int) -> xr.Dataset:
    """An eastward drift through a lattice of eddies, around an island."""
    x, y = np.meshgrid(np.linspace(0, 4 * np.pi, size), np.linspace(0, 4 * np.pi, size))
    land = np.where(np.hypot(x - 5, y - 7) < 1, np.nan, 0)
    u, v = 0.4 + np.sin(x) * np.cos(y) + land, -np.cos(x) * np.sin(y) + land
    return xr.Dataset({"u": (("y", "x"), u), "v": (("y", "x"), v)}, {"x": x[0], "y": y[:, 0]})


def ocean(size: int) -> xr.Dataset:
    """Gyres and eddies of every size, from a random stream function, among islands."""
    waves = np.hypot(*np.meshgrid(*[np.fft.fftfreq(size)] * 2)) + 2 / size
    noise = np.random.default_rng(0).normal(size=(2, size, size))
    stream, ground = np.fft.ifft2(np.fft.fft2(noise) / waves**2.5).real
    north, east = np.gradient(np.where(ground > np.quantile(ground, 0.9), np.nan, stream / stream.std()))
    axis = np.linspace(-15, 15, size)
    return xr.Dataset({"u": (("lat", "lon"), -north), "v": (("lat", "lon"), east)}, {"lon": axis, "lat": axis})


def graph_of(field: xr.Dataset, cycles: str = "break") -> fg.FlowGraph:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fg.FlowGraphWarning)  # Breaking the eddies is part of the job.
        return fg.FlowGraph.from_currents(field, cycles=cycles)


def leading_aem(field: xr.Dataset, k: int | None) -> fg.Basis:
    return graph_of(field).aem(k=k)


def rows() -> Iterator[Row]:
    small = meanders_and_eddies(25)
    np.testing.assert_allclose(leading_aem(small, 50).eigenvalues, leading_aem(small, None).eigenvalues[:50], rtol=1e-8)

    field = meanders_and_eddies(100)
    lattice = np.indices((100, 100)).reshape(2, -1).T
    noise = np.random.default_rng(0).normal(size=(4000, 4000))
    symmetric = noise + noise.T
    eddies, uniform, bare = side_by_side(
        lambda: leading_aem(field, 50),
        lambda: fg.FlowGraph.from_points(lattice, 0, neighbors="queen").aem(k=50),
        lambda: eigh(symmetric, driver="evd"),
        repeats=1,
    )
    against = "one eigh of 4,000×4,000"
    yield Row("100×100 currents with eddies: graph and 50 AEM", against, eddies, bare, at_most=1)
    yield Row("100×100 grid in one direction: graph and 50 AEM", against, uniform, bare, at_most=1)

    for name, sea in (("Ocean grid", ocean(320)), ("Lattice of eddies", meanders_and_eddies(306))):
        broken, whole = side_by_side(partial(graph_of, sea), partial(graph_of, sea, "keep"), repeats=3)
        job = f"{name} of {len(graph_of(sea, 'keep').edges):,} edges: graph with its cycles broken"
        yield Row(job, "the graph with its cycles kept", broken, whole, at_most=5)
