"""The ways to make a `FlowGraph`. Each loads its source, and so its heavy packages, only when it is called."""

from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import pandas as pd

from flowgraph.core.errors import recorded_warnings
from flowgraph.core.types import FilePath, Places
from flowgraph.network.site_network import Networked, SiteNetwork
from flowgraph.network.upstream import EdgeValues
from flowgraph.sources import covariates

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from rasterio.io import DatasetReader

    from flowgraph.sources.stream_constructor import Outlets

RasterFile: TypeAlias = "FilePath | DatasetReader"
"""The path of a raster, or the dataset that ``rasterio.open`` gives."""


class Constructors(Networked):
    """The ``from_`` methods of `FlowGraph`."""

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

    @classmethod
    def from_terrain(
        cls,
        raster: RasterFile,
        sites: Places | None = None,
        *,
        kind: str = "auto",
        min_area: float | None = None,
        outlet: "Outlets | None" = None,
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

    def upstream(self, values: "EdgeValues | RasterFile", how: str = "mean") -> pd.Series | pd.DataFrame:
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

    def catchments(self) -> "GeoDataFrame":
        """The land that drains to each site of a graph from terrain.

        Returns
        -------
        GeoDataFrame
            For each site its `area_km2`, whether it `touches_edge` of the raster, and a polygon along the sides of
            the cells. A catchment includes those of the sites above it.
        """
        return covariates.catchments(self._network)
