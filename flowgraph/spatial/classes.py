"""Pairs of sites in classes of distance, on the map or along a network, for variograms and correlograms."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from flowgraph.core.arguments import is_whole
from flowgraph.core.errors import InputError
from flowgraph.core.types import (
    FloatArray,
    IntArray,
    Matrix,
    Places,
    Predictors,
)
from flowgraph.spatial.distance_matrix import matrix_pairs, read_distances
from flowgraph.spatial.geometry import SAME_DISTANCE
from flowgraph.spatial.links import read_coords
from flowgraph.spatial.neighbors import Links, neighbor_pairs
from flowgraph.tables.align import align, is_labelled, table_of


@runtime_checkable
class Network(Protocol):
    """What is needed of a FlowGraph."""

    def patristic_distances(self) -> pd.DataFrame: ...

    def flow_connected(self) -> pd.DataFrame: ...


@dataclass(frozen=True, eq=False)
class DistanceClasses:
    """Pairs of positions, class after class. `table` has a row for each class that holds a pair."""

    sites: pd.Index
    first: IntArray
    second: IntArray
    table: pd.DataFrame
    degrees: FloatArray
    """For each class and site, the number of the class's pairs that the site is in."""
    in_order: bool
    """Whether the sites came as a bare array, so that values are paired with them by position."""

    def aligned(self, values: Predictors) -> pd.DataFrame:
        """The values as a table with a row for each of `sites`."""
        values = table_of(values)
        if self.in_order and is_labelled(values) and len(values) == len(self.sites):
            values = values.set_axis(self.sites)
        return align(values, self.sites, "the values", "the sites")

    @cached_property
    def sizes(self) -> IntArray:
        """The number of pairs in each class."""
        return self.table["n_pairs"].to_numpy()

    @cached_property
    def _stacked(self) -> sparse.csr_array:
        count, n = self.degrees.shape
        rows = np.repeat(np.arange(count) * n, self.sizes) + self.first
        return sparse.csr_array((np.ones(len(rows)), (rows, self.second)), shape=(count * n, n))

    def products(self, scores: FloatArray, orders: IntArray) -> FloatArray:
        """Σ zᵢzⱼ over the pairs, for each order of the rows of `scores`, each class and each column."""
        shuffled = scores.take(orders.T, axis=0).reshape(len(scores), -1)
        partners = (self._stacked @ shuffled).reshape(-1, *shuffled.shape)
        sums = np.einsum("kic,ic->kc", partners, shuffled)
        return sums.reshape(len(sums), len(orders), -1).swapaxes(0, 1)


def distance_classes(
    where: Network | Places | None,
    distances: Matrix | None,
    classes: int | ArrayLike | None,
    max_distance: float | None,
    *,
    by_flow: bool,
) -> DistanceClasses:
    """Sort the pairs of sites by distance and, on a network if `by_flow`, by whether one flows to the other."""
    if (where is None) == (distances is None):
        raise InputError("Give where the sites are, as coordinates or a FlowGraph, or their distances=: one of these.")
    breaks = _given_breaks(classes, max_distance)
    reach = breaks[-1] if breaks is not None else np.inf if max_distance is None else float(max_distance)
    sites, (first, second, lengths) = _pairs(where, distances, reach)
    if not lengths.any():
        raise InputError(f"No two sites are more than 0 and at most {reach:g} apart, so every distance class is empty.")
    if breaks is None:
        count = classes if is_whole(classes) else int(np.ceil(1 + np.log2(len(lengths))))  # Sturges's rule.
        breaks = np.linspace(0, lengths.max() if reach == np.inf else reach, count + 1)
    slack = 100 * SAME_DISTANCE * lengths.max()
    codes, n_classes = np.searchsorted(breaks[1:-1] + slack, lengths), len(breaks) - 1
    kinds = ["all"]
    if by_flow and isinstance(where, Network):
        kinds = ["flow-connected", "flow-unconnected"]
        codes += n_classes * ~where.flow_connected().to_numpy()[first, second]
    kept = np.flatnonzero((lengths > breaks[0] + slack) | (breaks[0] == 0))
    if not len(kept):
        raise InputError(f"No two sites are between {breaks[0]:g} and {reach:g} apart, so every class is empty.")
    kept = kept[np.argsort(codes[kept].astype(np.min_scalar_type(2 * n_classes)), kind="stable")]
    first, second, lengths, codes = first[kept], second[kept], lengths[kept], codes[kept]
    starts = np.flatnonzero(np.diff(codes, prepend=-1))
    sizes, (kind, step) = np.diff(starts, append=len(codes)), np.divmod(codes[starts], n_classes)
    offsets, cells = np.repeat(np.arange(len(starts)) * len(sites), sizes), len(starts) * len(sites)
    counts = np.bincount(offsets + first, minlength=cells) + np.bincount(offsets + second, minlength=cells)
    degrees = counts.reshape(len(starts), -1).astype(np.float64)
    table = {
        "pairs": np.take(kinds, kind),
        "from_distance": breaks[step],
        "to_distance": breaks[step + 1],
        "distance": np.add.reduceat(lengths, starts) / sizes,
        "n_pairs": sizes,
        "n_sites": np.count_nonzero(degrees, axis=1),
    }
    in_order = isinstance(distances if where is None else where, np.ndarray | list | tuple | range)
    return DistanceClasses(sites, first, second, pd.DataFrame(table), degrees, in_order)


def _given_breaks(classes: int | ArrayLike | None, max_distance: float | None) -> FloatArray | None:
    if max_distance is not None and (not isinstance(max_distance, Real) or not float(max_distance) > 0):
        raise InputError(f"max_distance must be a distance above 0, not {max_distance!r}.")
    if classes is None or (is_whole(classes) and classes > 0):
        return None
    breaks = np.asarray(classes)
    is_list = breaks.ndim == 1 and len(breaks) > 1 and breaks.dtype.kind in "iuf"
    if not (is_list and breaks[0] >= 0 and (breaks[1:] > breaks[:-1]).all()):
        raise InputError(f"classes must be their number, or their limits as rising distances, not {classes!r}.")
    if max_distance is not None:
        raise InputError("The limits in classes already end at a distance, so max_distance would be ignored.")
    return breaks.astype(np.float64)


def _pairs(where: Network | Places | None, distances: Matrix | None, reach: float) -> tuple[pd.Index, Links]:
    if where is None or isinstance(where, Network):
        values, sites = read_distances(distances if where is None else where.patristic_distances())
        return sites, matrix_pairs(values, sites, "distance", None, reach)
    points = read_coords(where)
    return points.table.index, neighbor_pairs(points.xy, "distance", geographic=points.geographic, threshold=reach)
