"""Sites on rivers and in currents, and random fields at them with and without direction."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.random import Generator
from scipy.spatial.distance import cdist

import flowgraph as fg
from validation.simulation import expected_warning, generator

N_SITES = 100
N_SPECIES = 6
NOISE = 1 / 6


@dataclass(frozen=True, eq=False)
class Survey:
    """A graph with the coordinates of its sites. Ranges are in median distances between sites."""

    graph: fg.FlowGraph
    xy: np.ndarray | None = None

    @property
    def n(self) -> int:
        return len(self.labels)

    @cached_property
    def labels(self) -> pd.Index:
        return self.graph.sites.index

    @cached_property
    def size(self) -> np.ndarray:
        """The standardised logarithm of the length of stream above each site."""
        upstream = self.graph.network_position(centrality=False)["upstream_length"].to_numpy()
        size = np.log(upstream + upstream[upstream > 0].min())
        return (size - size.mean()) / size.std()

    def field(self, kind: str, reach: float, rng: Generator, *, noise: float = NOISE, columns: int = 1) -> np.ndarray:
        """Normal fields of variance 1, of which `noise` is independent from site to site."""
        smooth, rough = rng.normal(size=(2, self.n, columns))
        return np.sqrt(1 - noise) * root(self, kind, reach) @ smooth + np.sqrt(noise) * rough

    def table(self, values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values, self.labels)


@cache
def root(survey: Survey, kind: str, reach: float) -> np.ndarray:
    """The symmetric root of a covariance: "network" or "tail-up"; or, over land, "land", "smooth" or "bands"."""
    if kind in ("network", "tail-up"):
        distances = survey.graph.patristic_distances().to_numpy()
    else:
        xy = survey.xy / (5, 1) if kind == "bands" else survey.xy
        distances = cdist(xy, xy)
    reach *= np.median(distances[(distances > 0) & np.isfinite(distances)])
    if kind == "tail-up":
        covariance = survey.graph.tail_up(range=reach).covariance().to_numpy()
        covariance = covariance / covariance.diagonal().mean()
    else:
        covariance = np.exp(-((distances / reach) ** (2 if kind == "smooth" else 1)))
    variances, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(variances.clip(min=0))) @ vectors.T


@cache
def doubs() -> Survey:
    data = fg.datasets.doubs()
    graph = fg.FlowGraph.from_streams(data.streams, data.sites)
    return Survey(graph, graph.sites[["x", "y"]].to_numpy())


@cache
def random_river(n_sites: int = N_SITES, number: int = 0, *, basins: int = 1, braids: int = 0) -> Survey:
    """A river on a jittered grid of about as many cells as sites, each of which drains south, west or south-west.

    Further `basins` lie side by side. Each braid is a second channel from a cell to another of its three neighbours.
    """
    rng = generator(f"river {n_sites} {number} {basins} {braids}")
    side = int(np.ceil(np.sqrt(n_sites / basins))) + 1
    cells = np.arange(basins * side * side)
    (basin, row), column = np.divmod(cells // side, side), cells % side
    xy = 1000 * (np.column_stack([column + basin * side, row]) + rng.uniform(-0.2, 0.2, (len(cells), 2)))
    steps = np.where(row == 0, 1, np.where(column == 0, side, rng.choice([1, side, side + 1], len(cells))))
    steps[(row == 1) & (column == 1)] = 1  # Three reaches that end at an outlet would look like a backwards line.
    tails = cells[(row > 0) | (column > 0)]
    forks = rng.choice(cells[(row > 1) & (column > 1)], braids, replace=False)
    heads = np.append(tails - steps[tails], forks - np.where(steps[forks] == 1, side, 1))
    lines = shapely.linestrings(np.stack([xy[np.append(tails, forks)], xy[heads]], axis=1))
    points = shapely.line_interpolate_point(
        rng.choice(lines, n_sites), rng.uniform(0.05, 0.95, n_sites), normalized=True
    )
    sites = gpd.GeoDataFrame(geometry=points, index=[f"S{site:05d}" for site in range(n_sites)], crs="EPSG:5070")
    with expected_warning(""):
        graph = fg.FlowGraph.from_streams(gpd.GeoDataFrame(geometry=lines, crs=sites.crs), sites)
    return Survey(graph, shapely.get_coordinates(points))


@cache
def trade_winds() -> Survey:
    """Cells drawn at random from the wind field of the tropical Pacific."""
    field = fg.FlowGraph.from_currents(fg.datasets.trade_winds())
    graph = field.subset(generator("trade winds").choice(field.sites.index, N_SITES, replace=False))
    return Survey(graph, graph.sites[["lon", "lat"]].to_numpy())


Field = Callable[[Survey, Generator], np.ndarray]


def counts(survey: Survey, rng: Generator, kind: str = "network", reach: float = 0.5) -> np.ndarray:
    """Overdispersed counts of species, common and rare, that follow three shared fields and one each of their own."""
    shared = survey.field(kind, reach, rng, columns=3) @ rng.normal(scale=0.6, size=(3, N_SPECIES))
    own = 0.6 * survey.field(kind, reach, rng, noise=0.5, columns=N_SPECIES)
    return rng.poisson(np.exp(np.linspace(2, -1, N_SPECIES) + shared + own))


def hellinger(values: np.ndarray) -> np.ndarray:
    return np.sqrt(values / values.sum(axis=1, keepdims=True).clip(min=1))


def _heavy(survey: Survey, rng: Generator) -> np.ndarray:
    smooth, rough = rng.standard_t(3, size=(2, survey.n, 1))
    return np.sqrt(1 - NOISE) * root(survey, "network", 0.5) @ smooth + np.sqrt(NOISE) * rough


def _curved(survey: Survey, rng: Generator) -> np.ndarray:
    return np.sin(1.5 * survey.size[:, None] + rng.uniform(0, 2 * np.pi)) + 0.3 * survey.field(
        "network", 0.5, rng, noise=0.5
    )


def _uneven(survey: Survey, rng: Generator) -> np.ndarray:
    return survey.field("network", 0.5, rng) * np.exp(rng.choice([-0.5, 0.5]) * survey.size[:, None])


WITHOUT_DIRECTION: dict[str, Field] = {
    "Noise": lambda survey, rng: rng.normal(size=(survey.n, 1)),
    "Along the network": lambda survey, rng: survey.field("network", 0.5, rng),
    "Along the network, at two scales": lambda survey, rng: (
        survey.field("network", 0.07, rng, noise=0.02) + survey.field("network", 2, rng, noise=0.02)
    ),
    "Along the network, with heavy tails": _heavy,
    "Over land": lambda survey, rng: survey.field("land", 0.5, rng),
    "Over land, very smooth": lambda survey, rng: survey.field("smooth", 0.7, rng, noise=0.02),
    "A curved response to stream size": _curved,
    "A variance that changes with stream size": _uneven,
    "Skewed": lambda survey, rng: np.exp(1.5 * survey.field("network", 0.5, rng)),
    "Binary": lambda survey, rng: (
        1.0 * ((x := survey.field("network", 0.5, rng)) > np.quantile(x, rng.uniform(0.2, 0.8)))
    ),
    "Hellinger-transformed counts": lambda survey, rng: hellinger(counts(survey, rng)),
}
WITH_DIRECTION: dict[str, Field] = {
    "Tail-up": lambda survey, rng: survey.field("tail-up", 1, rng),
    "Tail-up, a quarter of the range": lambda survey, rng: survey.field("tail-up", 0.25, rng),
    "Tail-up, half noise": lambda survey, rng: survey.field("tail-up", 1, rng, noise=0.5),
    "Tail-up, skewed": lambda survey, rng: np.exp(1.5 * survey.field("tail-up", 1, rng)),
    "Tail-up, Hellinger-transformed counts": lambda survey, rng: hellinger(counts(survey, rng, "tail-up", 1)),
}
