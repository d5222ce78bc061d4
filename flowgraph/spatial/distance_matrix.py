"""A user's own distances: checking them, and finding neighbours in them without any coordinates."""

import numpy as np
import pandas as pd
from scipy.spatial.distance import squareform

from flowgraph.core.errors import InputError, counted, listed
from flowgraph.core.types import BoolArray, FloatArray, Matrix
from flowgraph.spatial.geometry import SAME_DISTANCE
from flowgraph.spatial.neighbors import Links
from flowgraph.spatial.pairs import distinct_pairs, require_links, spanning_forest
from flowgraph.tables.align import positions
from flowgraph.tables.files import existing_path, is_path
from flowgraph.tables.labels import check_unique, label_order, match_labels
from flowgraph.tables.read import read_matrix

# Two halves of a table that were rounded apart when it was saved agree to this share.
_PRINTED = 1e-7


def read_distances(distances: Matrix) -> tuple[FloatArray, pd.Index]:
    """A square table, array or file, or the output of `pdist`, as a symmetric array and its sites. inf is allowed."""
    sites = None
    if is_path(distances):
        distances = read_matrix(existing_path(distances))
    if isinstance(distances, pd.DataFrame):
        sites, distances = distances.index, in_row_order(distances, "the distances")
    try:
        values = np.asarray(distances, dtype=np.float64)
        values = squareform(values) if values.ndim == 1 else values
    except (TypeError, ValueError):
        raise InputError("The distances must be a square table of numbers, with the sites as its index.") from None
    if values.ndim != 2 or values.shape[0] != values.shape[1] or len(values) < 2:
        raise InputError(
            f"The distances must be a square table of at least 2 sites, and their shape is {values.shape}. "
            "If the first column holds the sites' labels, make it the index."
        )
    sites = positions(len(values)) if sites is None else sites
    if not values.min() >= 0:
        _refuse(~(values >= 0), sites, "missing or negative", "Between sites that nothing connects, write inf.")
    slack = distance_tolerance(values)
    if values.diagonal().max() > slack:
        _refuse(np.diag(values.diagonal() > slack), sites, "not 0 from a site to itself", "Are they similarities?")
    if not np.array_equal(values, values.T):
        differ = ~np.isclose(values, values.T, rtol=_PRINTED, atol=slack)
        if differ.any():
            fix = "If only one triangle is filled in, or each holds one leg of the way, add the table's transpose."
            _refuse(np.triu(differ), sites, "not the same in both directions", fix)
        values = (values + values.T) / 2
    return values, sites


def in_row_order(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """A site-by-site table, which messages call `name`, with its columns in the order of its rows."""
    check_unique(table.index, name)
    if table.shape[0] != table.shape[1] or table.columns.equals(table.index):
        return table
    check_unique(table.columns, f"the columns of {name}")
    # The header of a file is read as text, even where its first column is read as numbers.
    columns = match_labels(table.index.map(str), table.columns.map(str))
    if (columns >= 0).all():
        return table.iloc[:, columns]
    if isinstance(table.columns, pd.RangeIndex):
        return table
    missing = table.index[columns < 0]
    raise InputError(
        f"There is no column for {counted(len(missing), 'row')} of {name}: {listed(missing)}. "
        "Rows and columns must carry the same site labels."
    )


def _refuse(faulty: BoolArray, sites: pd.Index, fault: str, fix: str) -> None:
    rows, columns = np.nonzero(faulty)
    first = ", ".join(f"{one} to {other}" for one, other in zip(sites[rows[:3]], sites[columns[:3]], strict=True))
    raise InputError(f"The distances are {fault} in {counted(len(rows), 'case')}, such as {first}. {fix}")


def distance_tolerance(values: FloatArray) -> float:
    """How far apart two of these distances can be and still tie."""
    longest = values.max()
    return SAME_DISTANCE * float(longest if longest < np.inf else values.max(where=values < np.inf, initial=0.0))


def spanning_lengths(values: FloatArray) -> FloatArray:
    """The lengths of the links of the minimum spanning forest, which are the heights of single linkage."""
    from scipy.cluster.hierarchy import linkage

    condensed = squareform(values, checks=False)
    never = np.finfo(np.float64).max
    heights = linkage(np.minimum(condensed, never, out=condensed), "single")[:, 2]
    return heights[heights < never]


def matrix_pairs(values: FloatArray, sites: pd.Index, neighbors: str, k: int | None, threshold: float | None) -> Links:
    """Neighbours by the rule "distance", "knn" or "mst", as `neighbor_pairs` gives them for coordinates."""
    slack = distance_tolerance(values)
    if k is not None:
        reach = np.partition(values, k, axis=1)[:, k, None]
    else:
        reach = np.asarray(spanning_lengths(values).max(initial=0.0) if threshold is None else threshold)
    near = values <= np.minimum(reach + slack, np.finfo(np.float64).max)
    require_links(np.count_nonzero(near) / 2)
    first, second = np.nonzero(near)
    first, second = distinct_pairs(first, second, len(values))
    if neighbors == "mst":
        order = label_order(sites)
        rank = np.argsort(order)
        first, second = (order[ends] for ends in distinct_pairs(rank[first], rank[second], len(values)))
        tree = spanning_forest(first, second, values[first, second], len(values), slack)
        first, second = distinct_pairs(first[tree], second[tree], len(values))
    lengths = values[first, second]
    return first, second, np.where(lengths > slack, lengths, 0.0)
