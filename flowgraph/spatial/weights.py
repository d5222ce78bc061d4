"""The spatial weighting matrix W: which sites are linked, and how strongly."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from flowgraph.core.adjacency import components
from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.core.result import Result, Summary
from flowgraph.core.types import Labels, Matrix, Places
from flowgraph.spatial import links as sources
from flowgraph.spatial.decay import DecayFunction
from flowgraph.spatial.decay import decay as make_decay
from flowgraph.spatial.extremes import eigenvalue_range
from flowgraph.spatial.links import LinkList, Pairs

if TYPE_CHECKING:
    from libpysal.graph import Graph
    from libpysal.weights import W
    from matplotlib.axes import Axes


class SpatialWeights(Result):
    """A sparse symmetric matrix of weights between labelled sites, with a zero diagonal.

    Build one with a `from_*` method, whose links weigh 1, and reweigh it with `decay` or `row_standardize`.

    Parameters
    ----------
    matrix : sparse matrix, array or DataFrame
        Ready weights. An asymmetric matrix is averaged with its transpose, which changes neither Moran's I nor MEM.
    sites : sequence, optional
        The label of each row; by default a DataFrame's index, else 0, 1, 2…

    Examples
    --------
    >>> import flowgraph as fg
    >>> fg.SpatialWeights.from_points([[0, 0], [1, 0], [3, 0], [3, 4]], "gabriel").decay("concave_up")
    SpatialWeights: 4 sites, 3 links (gabriel, decay('concave_up', 1)), 1 to 2 neighbours each
    """

    _links: LinkList
    _printed_rows = 0

    def __init__(self, matrix: Matrix | LinkList, sites: Labels | None = None) -> None:
        self._keep(_links=matrix if isinstance(matrix, LinkList) else sources.from_matrix(matrix, sites))

    @classmethod
    def from_points(
        cls, coords: Places, neighbors: str = "delaunay", *, k: int | None = None, threshold: float | None = None
    ) -> "SpatialWeights":
        """Link points to their neighbours.

        Parameters
        ----------
        coords : table, GeoDataFrame, array or path
            One or two coordinates for each site. Longitudes and latitudes give great-circle distances in metres.
        neighbors : str
            "delaunay", "gabriel", "relative", "mst" (minimum spanning tree), "influence" (sphere of influence),
            "thiessen", "distance", "knn", or on a regular grid "rook" or "queen".
        k : int
            For "knn": a site is linked to its k nearest, to all that tie with the last, and to all that chose it.
        threshold : float, optional
            For "distance": the longest link. By default the shortest that keeps all sites connected.

        Returns
        -------
        SpatialWeights
            Every link weighs 1.

        Examples
        --------
        >>> import flowgraph as fg
        >>> fg.SpatialWeights.from_points([0, 1, 3, 4], "distance").threshold
        2.0
        """
        return cls(sources.from_points(sources.read_coords(coords), neighbors, k, threshold))

    @classmethod
    def from_distances(
        cls, distances: Matrix, neighbors: str = "distance", *, k: int | None = None, threshold: float | None = None
    ) -> "SpatialWeights":
        """Link sites by distances of any kind, which are used as they are.

        Parameters
        ----------
        distances : DataFrame, array or path
            Square and symmetric, or as `scipy.spatial.distance.pdist` gives them. Sites `inf` apart are never linked.
        neighbors : {"distance", "knn", "mst"}
            The rule.
        k, threshold
            As in `from_points`.

        Returns
        -------
        SpatialWeights
            Every link weighs 1.

        Examples
        --------
        >>> import flowgraph as fg
        >>> fg.SpatialWeights.from_distances([[0, 1, 5], [1, 0, 2], [5, 2, 0]])
        SpatialWeights: 3 sites, 2 links (distance ≤ 2), 1 to 2 neighbours each
        """
        return cls(sources.from_distances(distances, neighbors, k, threshold))

    @classmethod
    def from_links(
        cls,
        links: Pairs,
        sites: Labels | None = None,
        *,
        coords: Places | None = None,
        source: str = "source",
        target: str = "target",
    ) -> "SpatialWeights":
        """Link the sites that a list pairs up, in either order or in both.

        Parameters
        ----------
        links : DataFrame, sequence of pairs or path
            The labels of each link's ends, in the columns `source` and `target` or in the only two. Columns called
            `weight` and `distance` (or `length`) are used.
        sites : sequence, optional
            All the sites, if some have no link. By default those of `coords`, else those in the list.
        coords : table, GeoDataFrame, array or path, optional
            Where the sites are, which gives the links the distances that `decay` needs.
        source, target : str
            The columns of the two ends.

        Returns
        -------
        SpatialWeights
            A link weighs 1 unless the list says otherwise.

        Examples
        --------
        >>> import flowgraph as fg
        >>> fg.SpatialWeights.from_links([("a", "b"), ("b", "c")])
        SpatialWeights: 3 sites, 2 links, 1 to 2 neighbours each
        """
        return cls(sources.from_list(links, sites, coords, source, target))

    @classmethod
    def from_polygons(
        cls, polygons: Places, neighbors: str = "queen", *, site_id: str | None = None
    ) -> "SpatialWeights":
        """Link polygons that touch or overlap. A link's distance is that between the two centroids.

        Parameters
        ----------
        polygons : GeoDataFrame, GeoSeries or path
            One polygon or multipolygon for each site.
        neighbors : {"queen", "rook"}
            Whether one shared point is enough, or it takes a stretch of border.
        site_id : str, optional
            The column of labels.

        Returns
        -------
        SpatialWeights
            Every link weighs 1.

        Examples
        --------
        >>> import flowgraph as fg
        >>> import geopandas, shapely
        >>> cells = geopandas.GeoSeries([shapely.box(x, y, x + 1, y + 1) for x in (0, 1) for y in (0, 1)])
        >>> fg.SpatialWeights.from_polygons(cells, "rook")
        SpatialWeights: 4 sites, 4 links (rook), 2 neighbours each
        """
        from flowgraph.spatial.polygons import from_polygons

        return cls(from_polygons(polygons, neighbors, site_id))

    @classmethod
    def from_libpysal(cls, weights: "Graph | W") -> "SpatialWeights":
        """Take the labels and weights of one of libpysal's objects.

        Parameters
        ----------
        weights : libpysal.graph.Graph or libpysal.weights.W
            Asymmetric weights are averaged with their transpose.

        Returns
        -------
        SpatialWeights
        """
        from libpysal.graph import Graph
        from libpysal.weights import WSP, W

        if isinstance(weights, Graph):
            return cls(weights.sparse, weights.unique_ids.rename(None))
        if isinstance(weights, W | WSP):
            return cls(weights.sparse, weights.id_order)
        raise InputError(f"from_libpysal takes a libpysal Graph or W, not a {type(weights).__name__}.")

    @property
    def sites(self) -> pd.Index:
        """The labels of the matrix's rows and columns."""
        return self._links.sites

    @property
    def matrix(self) -> sparse.csr_array:
        """A copy of W."""
        return self._links.matrix.copy()

    @property
    def links(self) -> pd.DataFrame:
        """A row for each link: `source`, `target`, `weight` and, where known, `distance`."""
        links = self._links
        table = pd.DataFrame(
            {"source": self.sites.take(links.first), "target": self.sites.take(links.second), "weight": links.weights}
        )
        return table if links.lengths is None else table.assign(distance=links.lengths)

    @property
    def threshold(self) -> float | None:
        """The distance up to which sites are linked, given or found; None for other kinds of neighbours."""
        return self._links.threshold

    def decay(self, kind: str | DecayFunction, exponent: float | None = None) -> "SpatialWeights":
        """Weigh the same links anew, by their distances.

        Parameters
        ----------
        kind : {"linear", "concave_down", "concave_up"} or callable
            As in `fg.decay`, or a function from an array of distances to their weights.
        exponent : float, optional
            That of a named decay.

        Returns
        -------
        SpatialWeights
            The same links with new weights.

        Examples
        --------
        >>> import flowgraph as fg
        >>> fg.SpatialWeights.from_points([0, 1, 3], "mst").decay(lambda d: 2.0**-d).links
           source  target  weight  distance
        0       0       1    0.50       1.0
        1       1       2    0.25       2.0
        """
        if callable(kind) and exponent is not None:
            raise InputError("exponent belongs to a named decay, and a function would ignore it.")
        decayed = self._links.decayed(kind if callable(kind) else make_decay(kind, exponent))
        cut_off = self.sites[(decayed.totals() == 0) & (self._links.totals() > 0)]
        if len(cut_off):
            warn(
                f"The decay gives a weight of 0 to every link of {counted(len(cut_off), 'site')}: {listed(cut_off)}. "
                "'linear' and 'concave_down' do that to the longest link; 'concave_up' keeps every link."
            )
        return SpatialWeights(decayed)

    def row_standardize(self) -> "SpatialWeights":
        """Divide each row by its sum, then average the matrix with its transpose.

        The averaging keeps W symmetric, and changes neither Moran's I, nor its tests, nor MEM.

        Returns
        -------
        SpatialWeights
            The same links with new weights.

        Examples
        --------
        >>> import flowgraph as fg
        >>> fg.SpatialWeights.from_links([("a", "b"), ("b", "c")]).row_standardize().links.weight.tolist()
        [0.75, 0.75]
        """
        links = self._links
        totals = links.totals()
        totals[totals == 0] = 1
        shares = (links.weights / totals[links.first] + links.weights / totals[links.second]) / 2
        return SpatialWeights(links.reweighed(shares, "row-standardised"))

    def moran_bounds(self) -> tuple[float, float]:
        """The lowest and the highest Moran's I that any values can have on these weights.

        Returns
        -------
        tuple of float
            The lowest, then the highest.

        Examples
        --------
        >>> import flowgraph as fg
        >>> lowest, highest = fg.SpatialWeights.from_points([0, 1, 2, 3], "mst").moran_bounds()
        >>> round(lowest, 3), round(highest, 3)
        (-1.079, 0.412)
        """
        matrix = linked_matrix(self)
        scale = len(self.sites) / matrix.data.sum()
        lowest, highest = eigenvalue_range(matrix)
        return float(scale * lowest), float(scale * highest)

    def to_libpysal(self) -> "Graph":
        """The same weights for libpysal.

        Returns
        -------
        libpysal.graph.Graph
        """
        from libpysal.graph import Graph

        if isinstance(self.sites, pd.MultiIndex):
            raise InputError("libpysal takes no labels of several levels. Join them into one label for each site.")
        return Graph.from_sparse(self.matrix, ids=self.sites.tolist())

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the links, the heavier the wider.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default in a new figure.

        Returns
        -------
        matplotlib Axes
        """
        from flowgraph.plot.overlays import draw_links

        return draw_links(self._links.shown, self._links.matrix, ax=ax)

    def _summary(self) -> Summary:
        links, counts = self._links, np.diff(self._links.matrix.indptr)
        made = f" ({', '.join(links.recipe)})" if links.recipe else ""
        fewest, most = (counts.min(), counts.max()) if len(counts) else (0, 0)
        facts = [counted(len(counts), "site"), counted(len(links.first), "link") + made]
        facts.append(f"{'' if fewest == most else f'{fewest:,} to '}{counted(most, 'neighbour')} each")
        held = links.weights > 0
        groups = len(np.unique(components(len(counts), links.first[held], links.second[held])))
        if groups > 1:
            facts.append(f"{groups:,} separate groups")
        return f"SpatialWeights: {', '.join(facts)}", {}, self.links


def link_list(weights: SpatialWeights) -> LinkList:
    """The links inside `weights`, which are no part of its public face."""
    return weights._links  # noqa: SLF001


def linked_matrix(weights: object) -> sparse.csr_array:
    """The matrix itself, not to be changed, of weights that are fit to measure autocorrelation on."""
    if not isinstance(weights, SpatialWeights):
        raise InputError(
            f"weights must be SpatialWeights, not a {type(weights).__name__}. Build them with "
            "fg.SpatialWeights.from_points, from_distances, from_links, from_polygons or from_libpysal, "
            "or take a FlowGraph's .links()."
        )
    if not link_list(weights).matrix.nnz:
        raise InputError("No two sites are linked in these weights. Use a larger threshold or other neighbours.")
    return link_list(weights).matrix
