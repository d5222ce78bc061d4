"""A set of eigenvectors over sites, whichever method made it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Literal

import numpy as np
import pandas as pd

from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.core.result import html_summary
from flowgraph.core.types import FloatArray, IntArray
from flowgraph.eigen.solvers import TIE, Spectrum
from flowgraph.eigen.ties import settle
from flowgraph.plot.scene import Scene
from flowgraph.spatial.moran import moran, morans_i
from flowgraph.spatial.weights import SpatialWeights, link_list
from flowgraph.tables.labels import label_order


@dataclass(frozen=True, eq=False, repr=False)
class Basis:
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
    _edge_weighting: dict[str, Any] | None = None
    """How a graph's edges were weighted to make these vectors, if they are AEM of a graph."""

    @property
    def vectors(self) -> pd.DataFrame:
        """A row for each site and a column for each vector: centred, orthogonal and of unit length."""
        return self._vectors.copy(deep=False)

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
        """The vectors in which neighbouring sites are alike."""
        return self._take(np.flatnonzero(self._sides > 0))

    def negative(self) -> "Basis":
        """The vectors in which neighbouring sites differ."""
        return self._take(np.flatnonzero(self._sides < 0))

    def test(self, **options: Any) -> pd.DataFrame:
        """Test each vector's Moran's I. The options and the result are those of `moran`."""
        return moran(self._vectors, self.weights, **options)

    def project(self, graph: Any) -> pd.DataFrame:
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
        if not hasattr(graph, "covariance"):
            raise InputError(f"project takes the FlowGraph that holds the other sites, not a {type(graph).__name__}.")
        sites, vectors = self._vectors.index, self._vectors.to_numpy()
        shared = graph.covariance(columns=sites, **self._edge_weighting)
        own = shared.loc[shared.columns].to_numpy()
        centre, squares = own.mean(axis=0), self._eigenvalues * (len(sites) - 1)
        if np.abs((own - centre) @ vectors - vectors * squares).max(initial=0) > 1e-8 * np.trace(own):
            raise InputError(
                "This graph does not give these eigenvectors at their own sites: its edges, their weights or their "
                "direction differ. Make the basis from graph.subset(sampled_sites).aem(...), and project on that graph."
            )
        scores = (shared.to_numpy() @ vectors - centre @ vectors) / squares
        return pd.DataFrame(scores, shared.index, self._vectors.columns, copy=False)

    def plot(self, kind: str = "gallery", *, ax: Any = None) -> Any:
        """Draw the vectors, and return the matplotlib Axes: an array of them for a gallery of several.

        `kind` is "gallery", for maps of up to nine vectors from broad to fine; "spectrum", for the eigenvalues with
        Moran's I; or the name of one vector, for its map.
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

    def _title(self) -> str:
        method = self._vectors.columns[0].rstrip("0123456789") if len(self) else "vectors"
        return (
            f"Basis of {len(self):,} {method} at {counted(len(self._vectors), 'site')}: "
            f"{np.count_nonzero(self._sides > 0):,} positive, {np.count_nonzero(self._sides < 0):,} negative"
        )

    def _table(self) -> pd.DataFrame:
        return pd.concat([self.eigenvalues, self.morans_i], axis=1)

    def __repr__(self) -> str:
        table = self._table().to_string(max_rows=8, float_format="{:.4g}".format)
        return f"{self._title()}\n{table}" if len(self) else self._title()

    def _repr_html_(self) -> str:
        return html_summary(self._title(), {}, self._table())


def scene_of(basis: Basis) -> Scene:
    """What to draw values at the sites of `basis` on."""
    return basis._scene


def check_k(k: int | None) -> None:
    if k is not None and (not isinstance(k, Integral) or isinstance(k, bool) or int(k) < 1):
        raise InputError(f"k is the number of leading vectors, a whole number of 1 or more, not {k!r}.")


def make_basis(
    prefix: str,
    spectrum: Spectrum,
    sites: pd.Index,
    links: Any,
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
        sides = _sides(values, max(np.max(spectrum.rounding, initial=0), 1e-12 * np.abs(values).max(initial=0)))
    else:
        sides = np.ones(count, dtype=np.int64)
    table = pd.DataFrame(vectors, sites, [f"{prefix}{number + 1}" for number in range(count)], copy=False)
    return Basis(table, values, autocorrelation, sides, weights, scene)


def _sides(values: FloatArray, rounding: float) -> IntArray:
    return np.where(np.abs(values) > rounding, np.sign(values), 0).astype(np.int64)
