"""A `FlowGraph` from flowlines."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Self, TypeAlias

from flowgraph.core.types import FilePath, Places
from flowgraph.sources.constructors import Constructors

if TYPE_CHECKING:
    from geopandas import GeoDataFrame, GeoSeries
    from shapely import Geometry

Flowlines: TypeAlias = "FilePath | GeoDataFrame | GeoSeries"
"""Lines: a GIS file, a `.ssn` folder, or a table or column of geometries."""
Outlets: TypeAlias = "Places | Geometry | Hashable | Sequence[Geometry | Hashable]"
"""Points: a pair of coordinates, a shapely point, the label of a site, a list of those, or anything that sites are."""


class StreamConstructor(Constructors):
    @classmethod
    def from_streams(
        cls,
        lines: Flowlines,
        sites: Places | None = None,
        *,
        layer: str | None = None,
        site_id: str | None = None,
        flow: str = "auto",
        outlet: "Outlets | None" = None,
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
