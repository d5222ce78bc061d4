"""Sums, means and shares of what the edges above each site carry."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.core.types import FloatArray, IntArray
from flowgraph.network.edge_weights import edge_lengths
from flowgraph.network.reach import find_reach
from flowgraph.network.site_network import SiteNetwork
from flowgraph.tables.names import find_column

EdgeValues: TypeAlias = str | Sequence[Hashable] | pd.Series | pd.DataFrame
"""Names of edge columns, or values that are labelled like the rows of the edges."""

# More classes than this are measurements or identifiers. The longest legend in common use, CORINE's, has 44.
MOST_CLASSES = 256
# What hydrographic products and rasters write for "no data". NHDPlus has the first two.
NO_DATA_CODES = (-9999, -9998, -32768, -32767, -99999)


@dataclass(frozen=True, eq=False)
class Pieces:
    """The parts of the input's lines that make up the edges, where a source splits and merges them.

    An edge shows the attributes of one line only. Sums over edges would count a split line twice and lose a merged one.

    Attributes
    ----------
    table
        The attributes of the lines, under the names that they have among the edge columns.
    rows, edges
        For each piece, its position in `table`, and that of its edge when the network was built, which stays its label.
    lengths, fractions
        The length of each piece, and the part of its row's whole length that this is.
    """

    table: pd.DataFrame
    rows: IntArray
    edges: IntArray
    lengths: FloatArray
    fractions: FloatArray


def upstream_of_edges(network: SiteNetwork, values: EdgeValues, how: str) -> pd.Series | pd.DataFrame:
    """See `FlowGraph.upstream`."""
    above = _Above(network)
    results = [_summarise(pieces, above, how) for pieces in _columns(network, values)]
    if isinstance(values, str | pd.Series):
        return results[0]
    if how == "share":
        results = [result.add_prefix(f"{result.columns.name}_") for result in results]
    return pd.concat(results, axis=1).rename_axis(columns=None)


class _Above:
    """Totals over the edges above each site. An edge counts once, by however many ways its water comes."""

    def __init__(self, network: SiteNetwork) -> None:
        self.network, self.flowing = network, network.layers[0]
        n = len(network.nodes)
        tails, heads = network.tails[self.flowing], network.heads[self.flowing]
        self.reach = find_reach(n, tails, heads, np.arange(n), network.site_nodes)

    def total(self, pieces: Pieces, amounts: FloatArray, *, or_below: bool = False) -> FloatArray:
        """With `or_below`, a site on a source takes the edges that leave it, which is what a mean tends to there."""
        network, sites = self.network, self.network.site_nodes
        counts = self.flowing[pieces.edges] & (amounts != 0)
        edges, amounts = pieces.edges[counts], amounts[counts]
        totals = self.reach.sum_above(self.reach.at_origins(network.heads[edges], amounts))
        # The sums are differences of running sums, whose rounding must not turn nothing into a little.
        totals[self.reach.sum_above(self.reach.at_origins(network.heads[edges], np.ones(len(edges)))) == 0] = 0
        if or_below:
            below = np.bincount(network.tails[edges], amounts, len(network.nodes))
            totals = np.where(network.degrees[0][sites] == 0, below[sites], totals)
        return totals


def _columns(network: SiteNetwork, values: EdgeValues) -> list[Pieces]:
    """For each column that is asked for, pieces whose table is that column and whose edges are positions."""
    edges, lines = network.edges, network.origin
    n = len(edges)
    lengths = edge_lengths(edges, "") if "length" in edges else np.ones(n)

    def whole(column: pd.Series) -> Pieces:
        return Pieces(column.to_frame(), np.arange(n), np.arange(n), lengths, np.ones(n))

    def named(name: Hashable) -> Pieces:
        name = find_column(edges.columns.drop("geometry", errors="ignore"), name, "the edges")
        if not isinstance(lines, Pieces) or name not in lines.table:
            return whole(edges[name])
        places = edges.index.get_indexer(lines.edges)
        kept = places >= 0  # Breaking a cycle drops an edge.
        return Pieces(lines.table[[name]], lines.rows[kept], places[kept], lines.lengths[kept], lines.fractions[kept])

    if isinstance(values, pd.Series | pd.DataFrame):
        table = values.to_frame(values.name or "value") if isinstance(values, pd.Series) else values
        if not table.index.is_unique or not edges.index.isin(table.index).all():
            raise InputError(
                f"The {counted(len(table), 'value')} to take upstream are not labelled like the {counted(n, 'edge')}. "
                "Name a column of the edges, or give values with the index of the graph's .edges."
            )
        columns = [whole(column) for _, column in table.loc[edges.index].items()]
    elif isinstance(values, str):
        columns = [named(values)]
    elif isinstance(values, list | tuple | pd.Index):
        columns = [named(name) for name in values]
    else:
        raise InputError(
            f"What to take upstream must be the names of edge columns, or a Series or DataFrame with the index of the "
            f"graph's .edges, not a {type(values).__name__}."
        )
    if not columns:
        raise InputError("There is nothing to take upstream. Name at least one column of the edges.")
    return columns


def _summarise(pieces: Pieces, above: _Above, how: str) -> pd.Series | pd.DataFrame:
    column, sites = pieces.table.iloc[:, 0].iloc[pieces.rows], above.network.sites.index
    if how != "share":
        column = _numbers(column, how)
    known = column.notna().to_numpy()
    if len(short := sites[above.total(pieces, (~known).astype(np.float64), or_below=how != "sum") > 0]):
        warn(
            f"The edge column {column.name!r} has no value for part of the network above "
            f"{counted(len(short), 'site')}: {listed(short)}. The {how} is that of the rest."
        )
    if how == "sum":
        return pd.Series(above.total(pieces, column.fillna(0).to_numpy() * pieces.fractions), sites, name=column.name)
    length = above.total(pieces, pieces.lengths * known, or_below=True)

    def mean(numbers: np.ndarray) -> FloatArray:
        return above.total(pieces, numbers * pieces.lengths, or_below=True) / np.where(length > 0, length, np.nan)

    if how == "mean":
        return pd.Series(mean(column.fillna(0).to_numpy()), sites, name=column.name)
    codes, classes = column.factorize(sort=True)
    if len(classes) > MOST_CLASSES:
        raise InputError(
            f"The edge column {column.name!r} has {len(classes):,} different values, too many to be classes. "
            'Group them, or use how="mean".'
        )
    shares = {label: np.minimum(mean(codes == code), 1) for code, label in enumerate(classes)}
    return pd.DataFrame(shares, sites).rename_axis(columns=column.name)


def _numbers(column: pd.Series, how: str) -> pd.Series:
    """The column as floats, with NaN where it is infinite or holds a code for no data."""
    numbers = pd.to_numeric(column, errors="coerce")
    if column.dtype.kind in "mM" or (numbers.isna() & column.notna()).any():
        raise InputError(
            f"The edge column {column.name!r} holds {listed(column.dropna().unique(), 3)}, which have no {how}. "
            'For the part of the length in each class, use how="share".'
        )
    numbers = numbers.astype(np.float64)
    return numbers.where(np.isfinite(numbers) & ~numbers.isin(NO_DATA_CODES))
