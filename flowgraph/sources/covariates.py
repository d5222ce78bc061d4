"""What a graph can say of the land above its sites: covariates for a model, and layers for a GIS."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from flowgraph.core.arguments import check_choice
from flowgraph.core.errors import InputError, listed, warn
from flowgraph.core.types import FilePath
from flowgraph.network.site_network import SiteNetwork
from flowgraph.network.upstream import EdgeValues, upstream_of_edges
from flowgraph.tables.files import is_path
from flowgraph.tables.names import find_column, similar_columns

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from rasterio.io import DatasetReader

_SUMMARIES = ["mean", "sum", "share"]
# A raster of more different whole numbers than this is a measurement, such as a percentage. CORINE has 44 classes.
_MOST_LEGEND = 50
# The effect of a class that no sampled catchment has this much of would be guessed from next to nothing.
_RARE = 0.05


def is_terrain(network: SiteNetwork) -> bool:
    """Whether the network was traced on a raster, and so knows the land that drains to each site."""
    return network.kind.has_catchments


def upstream(
    network: SiteNetwork, values: "EdgeValues | FilePath | DatasetReader", how: str
) -> pd.Series | pd.DataFrame:
    """See `FlowGraph.upstream`."""
    check_choice("how", how, _SUMMARIES)
    if not _is_raster(network, values):
        return upstream_of_edges(network, values, how)
    from flowgraph.sources.terrain.catchments import upstream_of_raster

    return upstream_of_raster(network, values, how)


def _is_raster(network: SiteNetwork, values: object) -> bool:
    """Text names an edge column if there is one, and else a file if it looks like one."""
    if isinstance(values, str):
        found = not similar_columns(network.edges.columns, values) and bool(
            Path(values).suffix or Path(values).exists()
        )
    else:
        found = is_path(values) or type(values).__module__.startswith("rasterio")
    if found and not is_terrain(network):
        raise InputError(
            f"{values} is no column of the edges, and a raster can only be summarised over catchments, which a graph "
            f"from {network.kind.name} does not have. Build the graph from terrain, or name one of "
            f"{listed(network.edges.columns.drop('geometry', errors='ignore'), 20) or 'its columns'}."
        )
    return found


def upstream_covariates(
    network: SiteNetwork, specs: Sequence[FilePath], sampled: pd.Index | None = None
) -> tuple[pd.DataFrame, list[str]]:
    """Covariates at every site, and a sentence on each for a methods paragraph.

    A spec is a raster or an edge column, and may end in :mean, :sum or :share. Otherwise classes give shares and
    numbers their mean. Which shares are kept is decided at the `sampled` sites, by default all.
    """
    tables, sentences = [pd.DataFrame(index=network.sites.index)], []
    for spec in map(str, specs):
        source, _, how = spec.rpartition(":")
        source, how = (source, how) if source and how in _SUMMARIES else (spec, "")
        if is_raster := _is_raster(network, source):
            from flowgraph.sources.terrain.catchments import upstream_of_raster

            result = upstream_of_raster(network, source, how or "mean", 0 if how else _MOST_LEGEND)
        else:
            column = network.edges[find_column(network.edges.columns, source, "the edges")]
            is_text = pd.to_numeric(column, errors="coerce").count() < column.count()
            result = upstream_of_edges(network, source, how or ("share" if is_text else "mean"))
        name = Path(source).name if is_raster else source
        where = "over each site's catchment" if is_raster else "along the network above each site"
        if isinstance(result, pd.Series):
            # A site may have a value of its own under the name of an edge column.
            tables.append(result.to_frame(result.name if is_raster else f"upstream_{result.name}"))
            sentences.append(f"The {how or 'mean'} of {name} {where} was a covariate.")
            continue
        shares, reference = _telling_shares(result, sampled)
        if shares.columns.empty:
            warn(f"{name} adds no covariate: beside class {reference}, none makes up {_RARE:.0%} above any sample.")
            continue
        tables.append(shares.add_prefix(f"{result.columns.name}_"))
        sentences.append(
            f"The shares of the classes {listed(shares.columns, _MOST_LEGEND)} of {name} {where} were covariates. The "
            f"commonest class, {reference}, was the reference"
            + f", with those under {_RARE:.0%} at every sampled site" * (shares.shape[1] < result.shape[1] - 1)
            + "."
        )
    table = pd.concat(tables, axis=1).rename_axis(columns=None)
    if len(twice := table.columns[table.columns.duplicated()]):
        raise InputError(f"Two upstream covariates would be called {listed(twice)}. Give each once, or rename a file.")
    return table, sentences


def _telling_shares(shares: pd.DataFrame, sampled: pd.Index | None) -> tuple[pd.DataFrame, object]:
    """The shares without the rare classes and the commonest; and that one. All together they sum to the intercept."""
    seen = shares if sampled is None else shares.loc[sampled]
    reference = seen.mean().fillna(0).idxmax()
    return shares.loc[:, (seen.max() >= _RARE) & (shares.columns != reference)], reference


def catchments(network: SiteNetwork) -> "GeoDataFrame":
    """See `FlowGraph.catchments`."""
    if not is_terrain(network):
        raise InputError(
            f"A graph from {network.kind.name} does not know which land drains to its sites. "
            "Build it from a raster, with FlowGraph.from_terrain(...)."
        )
    from flowgraph.sources.terrain.catchments import catchment_polygons

    return catchment_polygons(network)


def source_layers(network: SiteNetwork) -> "dict[str, GeoDataFrame]":
    """What was derived from the source that a GIS user does not have yet, by the name of its layer."""
    if not is_terrain(network):
        return {}
    from flowgraph.sources.terrain.catchments import terrain_layers

    return terrain_layers(network)
