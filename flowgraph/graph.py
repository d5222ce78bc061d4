"""`FlowGraph`: a thin face on the sources, the topology and the eigenvector bases."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import TYPE_CHECKING, Unpack

import pandas as pd

from flowgraph.core.errors import InputError, counted, listed
from flowgraph.core.result import detached, html_summary
from flowgraph.core.types import FloatArray, Labels, MoranOptions, Predictors, Table
from flowgraph.eigen.aem import network_aem
from flowgraph.eigen.basis import Basis
from flowgraph.eigen.network_links import links_of, patristic_distances
from flowgraph.network.edge_weights import EdgeWeights, edge_lengths
from flowgraph.network.position import network_position
from flowgraph.network.site_edge_matrix import Coding
from flowgraph.processes.process import Process, euclidean, tail_down, tail_up
from flowgraph.sources.other_constructors import OtherConstructors
from flowgraph.sources.stream_constructor import StreamConstructor
from flowgraph.spatial.moran import moran
from flowgraph.spatial.weights import SpatialWeights
from flowgraph.tables.align import align

if TYPE_CHECKING:
    from folium import Map
    from matplotlib.axes import Axes
    from networkx import MultiDiGraph


class FlowGraph(StreamConstructor, OtherConstructors):
    """A directed graph whose edges point in the direction of influence, with sites on some of its nodes.

    A fictitious root has one edge to every source. Make a graph with one of the ``from_`` methods.

    Examples
    --------
    >>> import flowgraph as fg
    >>> graph = fg.FlowGraph.from_edges([("a", "c"), ("b", "c"), ("c", "d")])
    >>> graph
    FlowGraph from edges: 4 sites, 4 nodes, 3 edges, 2 sources, 1 outlet, 1 basin
    >>> graph.site_edge_matrix()
    edge  root→a  root→b    0    1    2
    site
    a        1.0     0.0  0.0  0.0  0.0
    b        0.0     1.0  0.0  0.0  0.0
    c        1.0     1.0  1.0  1.0  0.0
    d        1.0     1.0  1.0  1.0  1.0
    """

    @property
    def sites(self) -> pd.DataFrame:
        """The sites and their attributes, indexed by label."""
        return detached(self._network.sites)

    @property
    def edges(self) -> pd.DataFrame:
        """The edges but for the root's: `source`, `target`, `length` where it is known, and their attributes."""
        return self._network.edge_table()

    @property
    def dropped_edges(self) -> pd.DataFrame:
        """The edges that ``cycles="break"`` removed."""
        dropped = self._network.dropped
        return self.edges.iloc[:0] if dropped is None else detached(dropped)

    @property
    def root(self) -> str:
        """The label of the fictitious root."""
        return self._network.root

    @property
    def sources(self) -> list[Hashable]:
        """The nodes that nothing flows into."""
        return self._network.nodes[self._network.sources].tolist()

    @property
    def outlets(self) -> list[Hashable]:
        """The nodes that flow into nothing."""
        return self._network.nodes[self._network.outlets].tolist()

    def reverse(self) -> "FlowGraph":
        """The opposite process: every edge turned round, and the root joined to what were the outlets.

        Returns
        -------
        FlowGraph
        """
        return FlowGraph(self._network.reversed())

    def subset(self, sites: Labels) -> "FlowGraph":
        """The same network with only the sites of the given labels, in that order.

        Parameters
        ----------
        sites : labels
            A list or an Index, a table whose index is taken, or a boolean Series.

        Returns
        -------
        FlowGraph
        """
        network, rows = self._network, self._network.site_rows(sites, "the subset")
        return FlowGraph(replace(network, sites=network.sites.iloc[rows], site_nodes=network.site_nodes[rows]))

    def site_edge_matrix(
        self, edge_weights: EdgeWeights = None, *, root_weight: float | None = None, sparse: bool = False
    ) -> pd.DataFrame:
        """The matrix E: an edge's weight where it reaches the site, else 0.

        Parameters
        ----------
        edge_weights : str, Series, array or function, optional
            As in `aem`.
        root_weight : float, optional
            As in `aem`.
        sparse : bool
            Give sparse columns, of which ``.sparse.to_coo()`` makes scipy's matrix.

        Returns
        -------
        DataFrame
            The root's edges come first; the other columns are labelled like the rows of `edges`.
        """
        return self._coding.site_edge_matrix(edge_weights, root_weight, sparse)

    def site_node_matrix(self, *, sparse: bool = False) -> pd.DataFrame:
        """The coding by junctions: 1 where a confluence or fork lies on a path from the root to the site.

        Parameters
        ----------
        sparse : bool
            Give sparse columns.

        Returns
        -------
        DataFrame
            A row for each site and a column for each junction.
        """
        return self._coding.site_node_matrix(sparse)

    def covariance(
        self, edge_weights: EdgeWeights = None, *, columns: Labels | None = None, root_weight: float | None = None
    ) -> pd.DataFrame:
        """EW²E′: for two sites, the summed squared weights of the edges that reach both.

        Parameters
        ----------
        edge_weights : str, Series, array or function, optional
            As in `aem`.
        columns : labels, optional
            Limit one side to these sites.
        root_weight : float, optional
            As in `aem`.

        Returns
        -------
        DataFrame
        """
        rows = None if columns is None else self._network.site_rows(columns, "columns")
        return self._coding.covariance(edge_weights, root_weight, rows)

    def aem(
        self,
        edge_weights: EdgeWeights = None,
        *,
        k: int | None = None,
        root_weight: float | None = None,
        links: str = "auto",
        solver: str = "auto",
    ) -> Basis:
        """Asymmetric eigenvector maps: the left singular vectors of the centred, weighted E (Blanchet et al. 2008).

        Parameters
        ----------
        edge_weights : str, Series, array or function, optional
            "length", "sqrt_length" (Brownian motion along the network), "inverse_length", a column of `edges`, a
            weight for each of its rows, or a function of it. By default every edge weighs 1.
        k : int, optional
            Compute only the leading k vectors, which needs no site-by-site matrix.
        root_weight : float, optional
            The weight of the root's edges: by default 1 without `edge_weights`, and 0 with them.
        links : str
            The kind of `links` on which Moran's I tells positive vectors from negative ones.
        solver : {"auto", "svd"}
            "svd" is the paper's route. It is slower, and gives the same vectors.

        Returns
        -------
        Basis

        References
        ----------
        Blanchet, Legendre and Borcard (2008). Modelling directional spatial processes in ecological data. Ecological
        Modelling 215: 325–336.

        Examples
        --------
        >>> import flowgraph as fg
        >>> doubs = fg.datasets.doubs()
        >>> river = fg.FlowGraph.from_streams(doubs.streams, doubs.sites)
        >>> river.aem("sqrt_length", k=2).eigenvalues.round(2).to_dict()
        {'AEM1': 30.64, 'AEM2': 17.93}
        """
        return network_aem(self._network, edge_weights, root_weight, k, links, solver)

    def tail_up(
        self, flow_weights: EdgeWeights = None, *, range: float | None = None, variance: float | None = None
    ) -> Process:
        """What is carried with the flow: sites are alike only if water runs from one to the other.

        Each node takes a mix of its inflows, faded by exp(−length / range), plus fresh noise. Where the arms of a braid
        rejoin, their common water counts once.

        Parameters
        ----------
        flow_weights : str, Series, array or function, optional
            The discharge or drainage area of each edge, as a column of `edges` or a value for each of its rows. An
            inflow's share is its weight over the sum of those that enter its node. By default a column with a
            well-known name, else "upstream_length"; the result's repr says which.
        range : float, optional
            The distance over which likeness falls to 37%, in the units of the edges' lengths, or in edges if they have
            none. By default a model estimates it.
        variance : float, optional
            The variance at a source. By default a model estimates it.

        Returns
        -------
        Process

        References
        ----------
        Ver Hoef and Peterson (2010). A moving average approach for spatial statistical models of stream networks.
        Journal of the American Statistical Association 105: 6–18.
        """
        return tail_up(self._network, flow_weights, range, variance)

    def tail_down(self, *, range: float | None = None, variance: float | None = None) -> Process:
        """What spreads against the flow, as fish do: `tail_up` on the reversed graph.

        On a river without braids its covariance is variance × exp(−distance along the network / range).

        Parameters
        ----------
        range, variance : float, optional
            As in `tail_up`.

        Returns
        -------
        Process

        References
        ----------
        Ver Hoef and Peterson (2010). A moving average approach for spatial statistical models of stream networks.
        Journal of the American Statistical Association 105: 6–18.
        """
        return tail_down(self._network, range, variance)

    def euclidean(self, *, range: float | None = None, variance: float | None = None) -> Process:
        """What ignores the network, as climate does: variance × exp(−straight distance / range).

        A model of more than 3,000 observations takes it in a nearest-neighbour form.

        Parameters
        ----------
        range, variance : float, optional
            As in `tail_up`. With longitudes and latitudes the range is in metres.

        Returns
        -------
        Process

        References
        ----------
        Datta, Banerjee, Finley and Gelfand (2016). Hierarchical nearest-neighbor Gaussian process models for large
        geostatistical datasets. Journal of the American Statistical Association 111: 800–812.
        """
        return euclidean(self._network, range, variance)

    def patristic_distances(self, *, count_edges: bool = False) -> pd.DataFrame:
        """The shortest distances along the network, direction ignored, never through the root; inf between basins.

        Parameters
        ----------
        count_edges : bool
            Measure distance in edges instead of length.

        Returns
        -------
        DataFrame
            A row and a column for each site.
        """
        sites = self._network.sites.index
        return pd.DataFrame(patristic_distances(self._network, count_edges), sites, sites, copy=False)

    def flow_connected(self) -> pd.DataFrame:
        """True for two sites when one reaches the other.

        Returns
        -------
        DataFrame
            A row and a column for each site.
        """
        return self._coding.flow_connected()

    def mem(
        self,
        *,
        count_edges: bool = False,
        threshold: float | None = None,
        decay: str | Callable[[FloatArray], FloatArray] | None = None,
        k: int | None = None,
    ) -> Basis:
        """Symmetric eigenvector maps of the patristic distances: the same network without its direction.

        Parameters
        ----------
        count_edges : bool
            Measure distance in edges instead of length.
        threshold : float, optional
            Sites farther apart are not linked. By default the least that keeps each basin connected.
        decay : str or function, optional
            The weight of a link from its length; see `decay`. By default that of `dbmem`.
        k : int, optional
            How many of the leading vectors to give.

        Returns
        -------
        Basis

        References
        ----------
        Dray, Legendre and Peres-Neto (2006). Spatial modelling: a comprehensive framework for principal coordinate
        analysis of neighbour matrices (PCNM). Ecological Modelling 196: 483–493.
        """
        from flowgraph.eigen.mem import network_mem

        return network_mem(self._network, count_edges, threshold, decay, k)

    def pvr(self, *, count_edges: bool = False) -> Basis:
        """The principal coordinates of the patristic distances, as in phylogenetic eigenvector regression.

        Parameters
        ----------
        count_edges : bool
            Measure distance in edges instead of length.

        Returns
        -------
        Basis

        References
        ----------
        Diniz-Filho, de Sant'Ana and Bini (1998). An eigenvector method for estimating phylogenetic inertia. Evolution
        52: 1247–1262.
        """
        from flowgraph.eigen.pcnm import pvr

        return pvr(self.patristic_distances(count_edges=count_edges), self.links())

    def links(self, kind: str = "auto") -> SpatialWeights:
        """The weights that say which sites are neighbours on the network.

        Parameters
        ----------
        kind : {"auto", "direct", "abouheif", "inverse_distance"}
            Two sites have a direct link when they share a node, or one reaches the other with no site between. When
            fewer than half of the sites have one, "auto" takes Abouheif's proximity on a tree with its sites at the
            tips, and else the inverse of the patristic distance.

        Returns
        -------
        SpatialWeights
        """
        return links_of(self._network, kind).weights()

    def moran(self, values: Predictors, *, links: str = "auto", **options: Unpack[MoranOptions]) -> pd.DataFrame:
        """Moran's I of each column of `values` on the graph's `links`.

        Parameters
        ----------
        values : table
            A row for each site.
        links : str
            The kind of `links`.
        **options
            Those of `moran`.

        Returns
        -------
        DataFrame
            As from `moran`.
        """
        return moran(values, self.links(links), **options)

    def network_position(self, *, centrality: bool = True) -> pd.DataFrame:
        """Where each site lies in the network.

        Parameters
        ----------
        centrality : bool
            Add the centralities, whose time grows with the square of the nodes.

        Returns
        -------
        DataFrame
            `upstream_length`, the summed length above the site; `distance_to_outlet`, by the shortest way; `strahler`
            and `shreve` order, which a braid does not raise; and, with `centrality`, momepy's `closeness` and
            `betweenness`, direction ignored.
        """
        lengths = edge_lengths(self.edges, "A position in the network is measured in them.")
        return network_position(self._network, lengths, centrality)

    def to_networkx(self, root: bool = False) -> "MultiDiGraph":
        """A networkx MultiDiGraph. Nodes list their `sites`, and have `x` and `y` where these are known.

        Parameters
        ----------
        root : bool
            Include the fictitious root and its edges.

        Returns
        -------
        MultiDiGraph
        """
        from flowgraph.sources.exchange import to_networkx

        return to_networkx(self._network, root)

    def to_momepy(self) -> "MultiDiGraph":
        """A directed primal graph, as ``momepy.gdf_to_nx`` makes them: nodes are places, and `mm_len` is the length.

        Returns
        -------
        MultiDiGraph
        """
        from flowgraph.sources.exchange import to_momepy

        return to_momepy(self._network)

    def plot(self, values: str | Table | None = None, *, root: bool = False, ax: "Axes | None" = None) -> "Axes":
        """Draw the network with its direction.

        Parameters
        ----------
        values : str, Series or array, optional
            A number or a category for each site, or the name of a column of `sites`.
        root : bool
            Draw the fictitious root too.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Axes
        """
        from flowgraph.plot.maps import draw_scene

        return draw_scene(self._network.scene, self._site_values(values), root=root, ax=ax)

    def explore(self, values: str | Table | None = None, **options: object) -> "Map":
        """An interactive map, for a notebook.

        Parameters
        ----------
        values : str, Series or array, optional
            A number or a category for each site, or the name of a column of `sites`.
        **options
            Passed to ``GeoDataFrame.explore``.

        Returns
        -------
        folium.Map
        """
        from flowgraph.plot.explore import explore, with_geometry

        edges, sites = with_geometry(self._network.scene, self.edges, self.sites, self._network.crs)
        return explore(edges, sites, self._site_values(values), **options)

    def _site_values(self, values: str | Table | None) -> pd.Series | None:
        sites = self._network.sites
        if values is None:
            return None
        if isinstance(values, str):
            if values not in sites:
                raise InputError(f"The sites have no column {values!r}. They have {listed(sites.columns) or 'none'}.")
            return sites[values]
        if isinstance(values, pd.Series):  # Sites without a value are drawn hollow.
            rows = self._network.site_rows(values.index, "the values")
            return values.set_axis(sites.index[rows]).reindex(sites.index)
        table = align(values, sites.index, "the values", "the graph")
        if table.shape[1] != 1:
            raise InputError(f"A map shows one column of values, and these have {table.shape[1]:,}. Pick one.")
        return table.iloc[:, 0].rename(table.columns[0] or None)

    @property
    def _coding(self) -> Coding:
        return self._network.once(Coding)

    def __repr__(self) -> str:
        counts = ", ".join(counted(count, noun) for noun, count in self._network.counts.items())
        area = self._network.options.get("min_area")
        threshold = f"; streams begin at {area:g} km²" if area else ""
        return f"FlowGraph from {self._network.kind.name}: {counts}{threshold}"

    def _repr_html_(self) -> str:
        return html_summary(repr(self), {}, pd.DataFrame(self.sites).drop(columns="geometry", errors="ignore").head())
