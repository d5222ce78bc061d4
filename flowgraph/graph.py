"""`FlowGraph`: a thin face on the sources, the topology and the eigenvector bases.

Each constructor loads its source, and so its heavy packages, only when it is called.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, Any, Self, Unpack

import pandas as pd

from flowgraph.core.errors import InputError, counted, listed, recorded_warnings
from flowgraph.core.result import detached, html_summary
from flowgraph.core.types import (
    FilePath,
    FloatArray,
    Flowlines,
    Labels,
    MoranOptions,
    Outlets,
    Places,
    Predictors,
    RasterFile,
    Table,
)
from flowgraph.eigen.aem import network_aem
from flowgraph.eigen.basis import Basis
from flowgraph.eigen.network_links import links_of, patristic_distances
from flowgraph.network.edge_weights import EdgeWeights, edge_lengths
from flowgraph.network.position import network_position
from flowgraph.network.site_edge_matrix import Coding
from flowgraph.network.site_network import Networked, SiteNetwork
from flowgraph.network.upstream import EdgeValues
from flowgraph.processes.process import Process, euclidean, tail_down, tail_up
from flowgraph.sources import covariates
from flowgraph.spatial.moran import moran
from flowgraph.spatial.weights import SpatialWeights
from flowgraph.tables.align import align

if TYPE_CHECKING:
    import networkx as nx
    from folium import Map
    from geopandas import GeoDataFrame
    from matplotlib.axes import Axes

    from flowgraph.sources.connectivity import MatrixLike
    from flowgraph.sources.currents.files import FieldLike
    from flowgraph.sources.currents.steps import TimeChoice
    from flowgraph.sources.trees.newick import TreeLike


class FlowGraph(Networked):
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

    @classmethod
    def from_streams(
        cls,
        lines: Flowlines,
        sites: Places | None = None,
        *,
        layer: str | None = None,
        site_id: str | None = None,
        flow: str = "auto",
        outlet: Outlets | None = None,
        tolerance: float | None = None,
        max_snap: float | None = None,
        cycles: str = "raise",
        snap_by: str | None = None,
    ) -> Self:
        """A river network from flowlines. Each site is snapped to its line, which is split there.

        Parameters
        ----------
        lines : path or GeoDataFrame
            A Shapefile (zipped or not), GeoPackage, GeoJSON, GeoParquet or other GIS file, or a ``.ssn`` folder.
        sites : path, GeoDataFrame or DataFrame, optional
            Points, or a table with x and y or lon and lat. By default the sites and prediction points of a
            ``.ssn`` folder, or else the midpoint of every line.
        layer : str, optional
            The layer of `lines`, when the file has several.
        site_id : str, optional
            The column of the sites' labels.
        flow : {"auto", "as_drawn", "reversed"}
            "auto" trusts the topology columns of the well-known products, else the way the lines are drawn, unless
            they are all drawn against the flow.
        outlet : point or points, optional
            Orient the network towards these, turning as few lines as possible.
        tolerance : float, optional
            Gaps smaller than this are closed. Like `max_snap`, it is in metres when there is a CRS.
        max_snap : float, optional
            A site farther than this from every line is an error.
        cycles : {"raise", "keep", "break"}
            Name a cycle in an error, let its nodes influence each other, or drop its weakest edge.
        snap_by : str, optional
            The column of the sites that says which line each is on: an id that the lines have under the same name, a
            stream's name, or a drainage area. By default such columns are found by their names. "distance" puts every
            site on its nearest line.

        Returns
        -------
        FlowGraph
            Its `sites` keep their columns, and gain `snap_line`, the label of the line that each was put on, and
            `snap_distance`. Its `edges` have the attributes of their lowest line.

        Examples
        --------
        >>> import flowgraph as fg
        >>> doubs = fg.datasets.doubs()
        >>> len(fg.FlowGraph.from_streams(doubs.streams, doubs.sites).edges)
        116
        """
        from flowgraph.sources.streams.build import stream_network

        options = {"flow": flow, "outlet": outlet, "tolerance": tolerance, "max_snap": max_snap, "cycles": cycles}
        return cls._build(stream_network, lines, sites, layer=layer, site_id=site_id, snap_by=snap_by, **options)

    @classmethod
    def from_terrain(
        cls,
        raster: RasterFile,
        sites: Places | None = None,
        *,
        kind: str = "auto",
        min_area: float | None = None,
        outlet: Outlets | None = None,
        max_snap: float | None = None,
        site_id: str | None = None,
    ) -> Self:
        """A river network traced on a raster of elevations or of flow directions.

        Depressions are filled, each cell drains to one of its eight neighbours, and the cells that drain at least
        `min_area` are the streams. Each site goes to the nearest of them. One that has a drainage area, in a column
        such as `area_km2`, goes to the nearby cell that fits it.

        Parameters
        ----------
        raster : path or rasterio dataset
            A GeoTIFF, an ESRI ASCII grid or another file of one band that GDAL reads, in metres, feet or degrees.
        sites : path, GeoDataFrame or DataFrame, optional
            Points, or a table with x and y or lon and lat. By default the middle of every reach.
        kind : {"auto", "elevation", "esri", "taudem", "ldd"}
            Elevations, or D8 directions in ESRI's, TauDEM's or PCRaster's codes. "auto" tells them apart by their
            values, and by which coding gives a drainage without loops.
        min_area : float, optional
            The km² that must drain through a cell for it to be a stream. By default 1, or less if a site needs that
            to have a stream. The graph's repr states it.
        outlet : point or points, optional
            Keep only the streams that drain to these: (x, y) in the raster's CRS, a file of points, or a site's label.
        max_snap : float, optional
            A site farther than this many metres from every stream is an error. By default 150, or three cells if
            that is more.
        site_id : str, optional
            The column of the sites' labels.

        Returns
        -------
        FlowGraph
            Its edges have a `length` in metres and the `area_km2` at their lower end. Its sites have `area_km2`,
            `snap_distance`, and `touches_edge` where the catchment may go on beyond the raster. A site's own
            `area_km2` becomes `reported_area_km2`.

        References
        ----------
        O'Callaghan and Mark (1984). The extraction of drainage networks from digital elevation data. Computer Vision,
        Graphics, and Image Processing 28: 323-344.

        Wang and Liu (2006). An efficient method for identifying and filling surface depressions in digital elevation
        models for hydrologic analysis and modelling. International Journal of Geographical Information Science 20:
        193-213.
        """
        from flowgraph.sources.terrain.build import terrain_network

        options = {"kind": kind, "min_area": min_area, "outlet": outlet, "max_snap": max_snap, "site_id": site_id}
        return cls._build(terrain_network, raster, sites, **options)

    @classmethod
    def from_edges(
        cls,
        edges: FilePath | Table,
        sites: Places | Labels | None = None,
        *,
        source: str = "source",
        target: str = "target",
        coords: Places | None = None,
        cycles: str = "raise",
    ) -> Self:
        """A graph from a table with a row for each edge.

        Parameters
        ----------
        edges : path, DataFrame or list of (source, target[, length])
            Other columns become edge attributes; `length` is the length.
        sites : list, mapping, DataFrame or path, optional
            The labels of the nodes that hold sites; all by default. To put several sites on one node, give a mapping
            from site to node, or a table of sites with a `node` column.
        source, target : str
            The columns of the two ends. Influence runs from source to target.
        coords : DataFrame, mapping or path, optional
            The x and y of every node, for maps, and for lengths when the table has none.
        cycles : {"raise", "keep", "break"}
            As in `from_streams`. The weakest edge is the longest.

        Returns
        -------
        FlowGraph
            The network, with the table's other columns in `edges`.

        Examples
        --------
        >>> import flowgraph as fg
        >>> fg.FlowGraph.from_edges([("spring", "weir", 3.0), ("weir", "mouth", 5.0)]).outlets
        ['mouth']
        """
        from flowgraph.sources.edges import edge_network

        return cls._build(edge_network, edges, sites, source=source, target=target, coords=coords, cycles=cycles)

    @classmethod
    def from_networkx(cls, graph: nx.DiGraph, sites: Places | Labels | None = None, *, cycles: str = "raise") -> Self:
        """A graph from a networkx DiGraph or MultiDiGraph, momepy's included.

        Parameters
        ----------
        graph : networkx DiGraph or MultiDiGraph
            An edge's `length` or `mm_len` is its length; a node's `x` and `y`, or `pos`, are its place.
        sites : list, mapping, DataFrame or path, optional
            As in `from_edges`.
        cycles : {"raise", "keep", "break"}
            As in `from_edges`.

        Returns
        -------
        FlowGraph
            The network, with the attributes of the edges in `edges` and those of the nodes in `sites`.

        Examples
        --------
        >>> import flowgraph as fg
        >>> import networkx as nx
        >>> fg.FlowGraph.from_networkx(nx.path_graph(3, nx.DiGraph)).sources
        [0]
        """
        from flowgraph.sources.exchange import networkx_network

        return cls._build(networkx_network, graph, sites, cycles)

    @classmethod
    def from_points(
        cls,
        coords: Places,
        azimuth: float,
        *,
        site_id: str | None = None,
        neighbors: str = "delaunay",
        lateral: str = "drop",
        k: int | None = None,
        threshold: float | None = None,
    ) -> Self:
        """A graph of sites under a process that moves in one direction.

        Parameters
        ----------
        coords : path, table or array
            The sites' coordinates.
        azimuth : float
            Where the process moves to, in degrees clockwise from +y.
        site_id : str, optional
            The column of the sites' labels.
        neighbors, k, threshold
            The rule that picks neighbours, as in `SpatialWeights.from_points`.
        lateral : {"drop", "separate"}
            Drop the links that run square to the flow, or give them columns of their own (Blanchet et al. 2008).

        Returns
        -------
        FlowGraph
            Neighbours, linked the way the process moves.

        References
        ----------
        Blanchet, Legendre and Borcard (2008). Modelling directional spatial processes in ecological data.
        Ecological Modelling 215: 325-336.

        Examples
        --------
        >>> import flowgraph as fg
        >>> fg.FlowGraph.from_points([(0, 0), (2, 0), (1, 1)], azimuth=0).outlets
        [2]
        """
        from flowgraph.sources.points import point_network

        rule = {"neighbors": neighbors, "k": k, "threshold": threshold}
        return cls._build(point_network, coords, azimuth=azimuth, site_id=site_id, lateral=lateral, **rule)

    @classmethod
    def from_currents(
        cls,
        field: FieldLike,
        sites: Places | None = None,
        *,
        site_id: str | None = None,
        u: str | None = None,
        v: str | None = None,
        time: TimeChoice = None,
        depth: float | None = None,
        variables: str | Sequence[str] = (),
        neighbors: str | None = None,
        k: int | None = None,
        threshold: float | None = None,
        max_angle: float = 60,
        cycles: str = "break",
        vectors: str | None = None,
        pick: str | Mapping[str, int] | None = None,
        land: str | Mapping[str, float] | None = None,
        flagged: str | None = None,
    ) -> Self:
        """A graph that links neighbours the way the mean current or wind runs between them.

        Parameters
        ----------
        field : path, xarray Dataset, list of those, or table
            A NetCDF field, or a table of vectors measured at the sites. Several files, in a list or as a pattern with
            ``*``, are one field: they may hold different times, different variables, or the grid.
        sites : path or table, optional
            By default every wet cell.
        site_id : str, optional
            The column of the sites' labels.
        u, v : str, optional
            The names of the two components, when they are not found.
        time, depth : optional
            The times to average over, all by default; and the depth, the surface by default.
        variables : list of str, optional
            Other variables of the field, whose means become columns of `sites`.
        neighbors, k, threshold : optional
            As in `SpatialWeights.from_points`. By default queen on a grid, else Delaunay.
        max_angle : float
            A link is made when the current runs within this many degrees of it, and it crosses no land.
        cycles : {"break", "keep", "raise"}
            Eddies make cycles. "break" drops their slowest links, which `dropped_edges` lists.
        vectors : {"earth", "grid"}, optional
            Whether u and v point east and north, or along the grid's own axes. By default, as the file says.
        pick : mapping or str, optional
            Positions from 0 on further dimensions, such as an ensemble's member or a model's layer:
            ``{"member": 0}``, or ``"member:0,s_rho:-1"``.
        land : mapping or str, optional
            A variable and its value on land, in place of the mask that is found: ``{"mask": 0}`` or ``"mask:0"``.
            ``"u:0"`` says that land is where both components are 0.
        flagged : {"drop", "keep"}, optional
            What to do with values that the file's quality flags fail, or that lie outside its valid range. By default
            they are dropped.

        Returns
        -------
        FlowGraph
            Its `sites` have the mean `u`, `v` and `variables`, and its `edges` a `length`, `speed` and `travel_time`.

        Examples
        --------
        >>> import flowgraph as fg
        >>> import pandas as pd
        >>> moorings = pd.DataFrame({"x": [0, 5, 9], "y": [0, 1, 0], "u": 0.3, "v": 0.0}, index=["a", "b", "c"])
        >>> fg.FlowGraph.from_currents(moorings).sources
        ['a']
        """
        from flowgraph.sources.currents.build import current_network

        reading = {"site_id": site_id, "u": u, "v": v, "time": time, "depth": depth, "variables": variables}
        rule = {"neighbors": neighbors, "k": k, "threshold": threshold, "max_angle": max_angle}
        stated = {"vectors": vectors, "pick": pick, "land": land, "flagged": flagged}
        return cls._build(current_network, field, sites, cycles=cycles, **reading, **rule, **stated)

    @classmethod
    def from_connectivity(
        cls,
        matrix: MatrixLike,
        *,
        threshold: float = 0,
        labels: Labels | None = None,
        coords: Places | None = None,
        cycles: str = "break",
    ) -> Self:
        """A graph from a matrix of transport from the site of the row to the site of the column.

        Parameters
        ----------
        matrix : path, DataFrame, xarray DataArray, array or sparse matrix
            The diagonal is ignored. An entry becomes the edge attribute `strength`.
        threshold : float
            Only entries above this make an edge.
        labels : list, optional
            The sites of a matrix that has no labels.
        coords : path or table, optional
            The sites' coordinates, for maps and lengths.
        cycles : {"break", "keep", "raise"}
            "break" drops the weakest edges, which `dropped_edges` lists.

        Returns
        -------
        FlowGraph
            A site for each row, and an edge for each entry above the threshold.

        Examples
        --------
        >>> import flowgraph as fg
        >>> fg.FlowGraph.from_connectivity([[0.9, 0.1], [0.0, 1.0]], labels=["reef", "bay"]).outlets
        ['bay']
        """
        from flowgraph.sources.connectivity import connectivity_network

        return cls._build(
            connectivity_network, matrix, threshold=threshold, cycles=cycles, labels=labels, coords=coords
        )

    @classmethod
    def from_tree(
        cls,
        tree: TreeLike,
        *,
        sites: str = "tips",
        which: int | str | None = None,
        root: str | Sequence[str] | None = None,
    ) -> Self:
        """A phylogeny, in which influence is descent.

        Parameters
        ----------
        tree : path, str or DendroPy tree
            Newick, extended Newick or Nexus. A file may be compressed.
        sites : {"tips", "all"}
            "all" includes the ancestors.
        which : int or str, optional
            The position, from 0, or the name of the tree, when the file has several.
        root : str or list of str, optional
            Where descent starts: halfway along the branch to an outgroup, given by the names of its tips; at the
            "midpoint" of the longest path between two tips; or where the tree is "written" to start. That is also the
            default, but with a warning if the tree seems to be unrooted.

        Returns
        -------
        FlowGraph
            An edge from each ancestor to each of its descendants.

        Examples
        --------
        >>> import flowgraph as fg
        >>> fg.FlowGraph.from_tree("((a:1,b:1):2,c:3);").covariance("sqrt_length").loc["a"].round(9).tolist()
        [3.0, 2.0, 0.0]
        """
        from flowgraph.sources.trees.build import tree_network

        return cls._build(tree_network, tree, sites=sites, which=which, root=root)

    @classmethod
    def from_times(cls, times: FilePath | Table, *, site_id: str | None = None) -> Self:
        """A time series as a one-way chain. An edge's length is its interval, in days for dates.

        Parameters
        ----------
        times : Series, list, table or path
            Dates or numbers, in any order. The index of a Series labels the sites.
        site_id : str, optional
            The column of the sites' labels, in a table.

        Returns
        -------
        FlowGraph
            A node for each time, with an edge to the next.

        Examples
        --------
        >>> import flowgraph as fg
        >>> fg.FlowGraph.from_times([2001, 2010, 2003]).edges["length"].tolist()
        [2.0, 7.0]
        """
        from flowgraph.sources.times import time_network

        return cls._build(time_network, times, site_id=site_id)

    @classmethod
    def _build(cls, source: Callable[..., SiteNetwork], /, *arguments: Any, **options: Any) -> Self:
        with recorded_warnings() as repairs:
            network = source(*arguments, **options)
        chosen = {
            name: value
            for name, value in options.items()
            if isinstance(value, str | Real) and name not in ("site_id", "layer", "source", "target", "kind")
        }
        return cls(replace(network, options=network.options | chosen, repairs=tuple(repairs)))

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

    def reverse(self) -> FlowGraph:
        """The opposite process: every edge turned round, and the root joined to what were the outlets.

        Returns
        -------
        FlowGraph
        """
        return FlowGraph(self._network.reversed())

    def subset(self, sites: Labels) -> FlowGraph:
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

    def upstream(self, values: EdgeValues | RasterFile, how: str = "mean") -> pd.Series | pd.DataFrame:
        """What lies above each site: edge columns along the network, or a raster over the site's catchment.

        Parameters
        ----------
        values : str, list of str, Series, DataFrame, path or rasterio dataset
            Columns of `edges`, or values with its index. On a graph from terrain, also a raster of any CRS and cell
            size. Missing values are left out, with a warning.
        how : {"mean", "sum", "share"}
            The mean, the total, or the share of each class. Means and shares of edges are by length, and those of a
            raster by area. An edge counts once, however many arms of a braid its water takes. A flowline that a site
            splits gives each part its share of a sum.

        Returns
        -------
        Series or DataFrame
            A row for each site. One column or raster gives a Series, and shares have a column for each class. A site
            on a source has a sum of 0, and the mean and shares of the edges that leave it.

        Examples
        --------
        >>> import flowgraph as fg
        >>> import pandas as pd
        >>> edges = pd.DataFrame({"source": ["a", "b"], "target": ["c", "c"], "length": [1, 3], "forest": [0.2, 0.6]})
        >>> fg.FlowGraph.from_edges(edges).upstream("forest").round(2).to_dict()
        {'a': 0.2, 'b': 0.6, 'c': 0.5}
        """
        return covariates.upstream(self._network, values, how)

    def catchments(self) -> GeoDataFrame:
        """The land that drains to each site of a graph from terrain.

        Returns
        -------
        GeoDataFrame
            For each site its `area_km2`, whether it `touches_edge` of the raster, and a polygon along the sides of
            the cells. A catchment includes those of the sites above it.
        """
        return covariates.catchments(self._network)

    def to_networkx(self, root: bool = False) -> nx.MultiDiGraph:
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

    def to_momepy(self) -> nx.MultiDiGraph:
        """A directed primal graph, as ``momepy.gdf_to_nx`` makes them: nodes are places, and `mm_len` is the length.

        Returns
        -------
        MultiDiGraph
        """
        from flowgraph.sources.exchange import to_momepy

        return to_momepy(self._network)

    def plot(self, values: str | Table | None = None, *, root: bool = False, ax: Axes | None = None) -> Axes:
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

    def explore(self, values: str | Table | None = None, **options: object) -> Map:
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
