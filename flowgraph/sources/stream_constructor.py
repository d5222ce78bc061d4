"""A `FlowGraph` from flowlines."""

from typing import Any, Self

from flowgraph.sources.constructors import Constructors


class StreamConstructor(Constructors):
    @classmethod
    def from_streams(
        cls,
        lines: Any,
        sites: Any = None,
        *,
        layer: str | None = None,
        site_id: str | None = None,
        flow: str = "auto",
        outlet: Any = None,
        tolerance: float | None = None,
        max_snap: float | None = None,
        cycles: str = "raise",
    ) -> Self:
        """A river network from flowlines. Each site is snapped to its nearest line, which is split there.

        Parameters
        ----------
        lines : path or GeoDataFrame
            A Shapefile (zipped or not), GeoPackage, GeoJSON or GeoParquet file.
        sites : path, GeoDataFrame or DataFrame, optional
            Points, or a table with x and y or lon and lat. By default the midpoint of every line.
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

        Examples
        --------
        >>> import flowgraph as fg
        >>> doubs = fg.datasets.doubs()
        >>> len(fg.FlowGraph.from_streams(doubs.streams, doubs.sites).edges)
        116
        """
        from flowgraph.sources.streams.build import stream_network

        options = {"flow": flow, "outlet": outlet, "tolerance": tolerance, "max_snap": max_snap, "cycles": cycles}
        return cls._build(stream_network, lines, sites, layer=layer, site_id=site_id, **options)
