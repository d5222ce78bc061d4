"""A set of eigenvectors over sites, whichever method made it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, Unpack

import numpy as np
import pandas as pd

from flowgraph.core.arguments import check_count
from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.core.result import Result, Summary, detached
from flowgraph.core.tolerances import AGREEMENT, ROUNDING, TIE
from flowgraph.core.types import (
    FloatArray,
    IntArray,
    MoranOptions,
    Operator,
)
from flowgraph.eigen.solvers import Spectrum
from flowgraph.eigen.ties import settle
from flowgraph.network.edge_weights import EdgeWeights
from flowgraph.network.site_edge_matrix import Coding
from flowgraph.network.site_network import Networked, network_of
from flowgraph.plot.scene import Scene
from flowgraph.spatial.moran import moran, morans_i
from flowgraph.spatial.weights import SpatialWeights, link_list
from flowgraph.tables.labels import label_order

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Basis(Result):
    """Eigenvectors over a set of sites, from the broadest pattern to the finest.

    `FlowGraph.aem`, `mem`, `dbmem`, `pcnm` and their kin make one. It serves as the predictors of any model.
    ``basis[["AEM1", "AEM4"]]`` and ``basis[:10]`` take some of the vectors, which keep their names.

    Examples
    --------
    >>> import flowgraph as fg
    >>> doubs = fg.datasets.doubs()
    >>> basis = fg.FlowGraph.from_streams(doubs.streams, doubs.sites).aem("sqrt_length")
    >>> len(basis), len(basis.positive())
    (91, 43)
    """

    _vectors: pd.DataFrame
    _eigenvalues: FloatArray
    _morans_i: FloatArray
    _sides: IntArray
    _weights: Callable[[], SpatialWeights]
    _network_scene: Scene | None = None
    _edge_weighting: tuple[EdgeWeights, float | None] | None = None
    """How a graph's edges were weighted to make these vectors, if they are AEM of a graph."""
    _printed_rows = 8

    @property
    def vectors(self) -> pd.DataFrame:
        """A row for each site and a column for each vector: centred, orthogonal and of unit length."""
        return detached(self._vectors)

    @property
    def eigenvalues(self) -> pd.Series:
        """The eigenvalue of each vector."""
        return pd.Series(self._eigenvalues, self._vectors.columns.copy(), name="eigenvalue", copy=True)

    @property
    def morans_i(self) -> pd.Series:
        """Moran's I of each vector, on `weights`."""
        return pd.Series(self._morans_i, self._vectors.columns.copy(), name="morans_i", copy=True)

    @property
    def weights(self) -> SpatialWeights:
        """The weights on which Moran's I is measured."""
        return self._weights()

    def positive(self) -> "Basis":
        """The vectors in which neighbouring sites are alike.

        Returns
        -------
        Basis
            Those whose Moran's I is above its expectation.
        """
        return self._take(np.flatnonzero(self._sides > 0))

    def negative(self) -> "Basis":
        """The vectors in which neighbouring sites differ.

        Returns
        -------
        Basis
            Those whose Moran's I is below its expectation.
        """
        return self._take(np.flatnonzero(self._sides < 0))

    def test(self, **options: Unpack[MoranOptions]) -> pd.DataFrame:
        """Test each vector's Moran's I.

        Parameters
        ----------
        **options
            Those of `moran`.

        Returns
        -------
        DataFrame
            A row for each vector, as `moran` gives it.
        """
        return moran(self._vectors, self.weights, **options)

    def project(self, graph: Networked) -> pd.DataFrame:
        """Score every site of `graph` on these AEM, by projecting its row of E.

        Parameters
        ----------
        graph : FlowGraph
            The network that gave this basis, with more sites: the basis is usually ``graph.subset(sampled).aem(...)``.

        Returns
        -------
        DataFrame
            A row for each site of `graph`. The sites of the basis get their own `vectors` back.
        """
        if self._edge_weighting is None:
            raise InputError("Only the AEM of a FlowGraph can score other sites. mixed_model predicts from any basis.")
        if not isinstance(graph, Networked):
            raise InputError(f"project takes the FlowGraph that holds the other sites, not a {type(graph).__name__}.")
        sites, vectors = self._vectors.index, self._vectors.to_numpy()
        network = network_of(graph)
        shared = network.once(Coding).covariance(*self._edge_weighting, network.site_rows(sites, "columns"))
        own = shared.loc[shared.columns].to_numpy()
        centre, squares = own.mean(axis=0), self._eigenvalues * (len(sites) - 1)
        if np.abs((own - centre) @ vectors - vectors * squares).max(initial=0) > AGREEMENT * np.trace(own):
            raise InputError(
                "This graph does not give these eigenvectors at their own sites: its edges, their weights or their "
                "direction differ. Make the basis from graph.subset(sampled_sites).aem(...), and project on that graph."
            )
        scores = (shared.to_numpy() @ vectors - centre @ vectors) / squares
        return pd.DataFrame(scores, shared.index, self._vectors.columns, copy=False)

    def plot(self, kind: str = "gallery", *, ax: "Axes | None" = None) -> "Axes | np.ndarray":
        """Draw the vectors.

        Parameters
        ----------
        kind : str
            "gallery", for maps of up to nine vectors from broad to fine; "spectrum", for the eigenvalues with
            Moran's I; or the name of one vector, for its map.
        ax : matplotlib Axes, optional
            Where to draw. By default in a new figure.

        Returns
        -------
        matplotlib Axes
            An array of them for a gallery of several vectors.
        """
        from flowgraph.plot.maps import draw_gallery, draw_scene
        from flowgraph.plot.selection import draw_spectrum

        if kind == "spectrum":
            return draw_spectrum(self.eigenvalues, self.morans_i, -1 / (len(self._vectors) - 1), self._sides, ax=ax)
        shown = self if kind == "gallery" else self[kind]
        if len(shown) == 1:
            return draw_scene(self._scene, shown.vectors.iloc[:, 0], ax=ax)
        titles = [f"{name}, I = {value:z.2f}" for name, value in self.morans_i.items()]
        return draw_gallery(self._scene, self._vectors, titles, ax=ax)

    def __len__(self) -> int:
        return len(self._eigenvalues)

    def __iter__(self) -> Iterator[str]:
        return iter(self._vectors.columns)

    def __getitem__(self, names: str | Iterable[str] | slice) -> "Basis":
        columns = self._vectors.columns
        if isinstance(names, slice):
            self[[end for end in (names.start, names.stop) if isinstance(end, str)]]  # Refuses an unknown name.
            return self._take(pd.Series(range(len(self)), columns)[names].to_numpy())
        wanted = pd.Index(list(names) if pd.api.types.is_list_like(names) else [names]).unique()
        positions = columns.get_indexer(wanted)
        if (positions < 0).any():
            raise InputError(
                f"The basis has no vector called {listed(wanted[positions < 0])}. It has {listed(columns)}."
            )
        return self._take(positions)

    def _take(self, positions: IntArray) -> "Basis":
        if len(positions) == len(self) and (np.diff(positions) > 0).all():
            return self
        return replace(
            self,
            _vectors=self._vectors.iloc[:, positions],
            _eigenvalues=self._eigenvalues[positions],
            _morans_i=self._morans_i[positions],
            _sides=self._sides[positions],
        )

    @property
    def _scene(self) -> Scene:
        return self._network_scene or link_list(self.weights).shown

    def _summary(self) -> Summary:
        method = self._vectors.columns[0].rstrip("0123456789") if len(self) else "vectors"
        title = (
            f"Basis of {len(self):,} {method} at {counted(len(self._vectors), 'site')}: "
            f"{np.count_nonzero(self._sides > 0):,} positive, {np.count_nonzero(self._sides < 0):,} negative"
        )
        return title, {}, pd.concat([self.eigenvalues, self.morans_i], axis=1)


def scene_of(basis: Basis) -> Scene:
    """What to draw values at the sites of `basis` on."""
    return basis._scene  # noqa: SLF001


def check_k(k: int | None) -> None:
    if k is not None:
        check_count("k", k, advice="It is the number of leading vectors.")


def make_basis(
    prefix: str,
    spectrum: Spectrum,
    sites: pd.Index,
    links: Operator,
    weights: Callable[[], SpatialWeights],
    *,
    side_by: Literal["moran", "eigenvalue", "all_positive"],
    k: int | None = None,
    scene: Scene | None = None,
) -> Basis:
    """Settle the ties and signs of `spectrum`, which is overwritten, and measure its first k vectors on `links`."""
    if k is not None and len(spectrum.values) < k:
        warn(f"k={k} asks for more vectors than the {len(spectrum.values):,} that there are, so it gets them all.")
    vectors = settle(spectrum, links, label_order(sites), k)
    count, expected = vectors.shape[1], -1 / (len(sites) - 1)
    values = spectrum.values[:count]
    if np.any(links @ np.ones(len(sites))):
        autocorrelation = morans_i(vectors, links)
    else:
        warn("No two sites are linked, so each vector is given the Moran's I of chance: none is positive or negative.")
        autocorrelation = np.full(count, expected)

    if side_by == "moran":
        sides = _sides(autocorrelation - expected, TIE)
    elif side_by == "eigenvalue":
        sides = _sides(values, max(np.max(spectrum.rounding, initial=0), ROUNDING * np.abs(values).max(initial=0)))
    else:
        sides = np.ones(count, dtype=np.int64)
    table = pd.DataFrame(vectors, sites, [f"{prefix}{number + 1}" for number in range(count)], copy=False)
    return Basis(table, values, autocorrelation, sides, weights, scene)


def _sides(values: FloatArray, rounding: float) -> IntArray:
    return np.where(np.abs(values) > rounding, np.sign(values), 0).astype(np.int64)
