"""The list of links behind `SpatialWeights`, and how each kind of input becomes one."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias, cast

import numpy as np
import pandas as pd
from scipy import sparse

from flowgraph.core.arguments import check_choice
from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.core.tolerances import ROUNDING, TIE
from flowgraph.core.types import BoolArray, FilePath, FloatArray, IntArray, Labels, Matrix, Places
from flowgraph.plot.scene import Scene
from flowgraph.spatial.decay import Decay, DecayFunction
from flowgraph.spatial.distance_matrix import in_row_order, matrix_pairs, read_distances, spanning_lengths
from flowgraph.spatial.geometry import distances
from flowgraph.spatial.neighbors import Links, check_rule, neighbor_pairs, spanning_links
from flowgraph.spatial.pairs import spanning_forest
from flowgraph.tables.align import positions
from flowgraph.tables.files import is_path
from flowgraph.tables.labels import check_unique, label_order, match_labels
from flowgraph.tables.points import Points, read_points
from flowgraph.tables.read import read_records

Pairs: TypeAlias = FilePath | pd.DataFrame | Iterable[Sequence[Hashable]]
# A gap this many times the spanning tree's next longest link sets a threshold that the other sites do not need.
_GAP = 3


@dataclass(frozen=True, eq=False)
class LinkList:
    """Each link once, by the positions of its ends. A list keeps what a sparse matrix would lose: the zeros."""

    sites: pd.Index
    first: IntArray
    second: IntArray
    weights: FloatArray
    lengths: FloatArray | None = None
    recipe: tuple[str, ...] = ()
    threshold: float | None = None
    scene: Scene | None = None

    @cached_property
    def matrix(self) -> sparse.csr_array:
        n = len(self.sites)
        kind = np.int32 if max(n, 2 * len(self.first)) < 2**31 else np.int64
        # Sorted links, taken lower triangle first, fill each row in order and so need no sorting.
        rows, columns = np.concatenate([self.second, self.first, self.first, self.second], dtype=kind).reshape(2, -1)
        matrix = sparse.csr_array((np.tile(self.weights, 2), (rows, columns)), shape=(n, n))
        matrix.eliminate_zeros()
        return matrix

    @property
    def shown(self) -> Scene:
        """What to draw the sites on."""
        return self.scene or Scene.of_sites(self.sites)

    def placed(self, xy: FloatArray, geographic: bool) -> "LinkList":
        """The same links, with the places of their sites for maps."""
        return replace(self, scene=Scene.of_sites(self.sites, xy, geographic))

    def totals(self) -> FloatArray:
        """The sum of each site's weights."""
        n = len(self.sites)
        return np.zeros(n) + np.bincount(self.first, self.weights, n) + np.bincount(self.second, self.weights, n)

    def named(self, links: BoolArray | IntArray) -> str:
        """The first few of the links that a mask or positions pick, by the labels of their ends."""
        first, second = self.first[links], self.second[links]
        names = [f"{one}–{other}" for one, other in zip(self.sites[first[:5]], self.sites[second[:5]], strict=True)]
        return ", ".join(names) + (f" and {len(first) - 5:,} more" if len(first) > 5 else "")

    def reweighed(self, weights: FloatArray, how: str) -> "LinkList":
        """The same links with other weights, which `how` describes."""
        faulty = ~(np.isfinite(weights) & (weights >= 0))
        if faulty.any():
            raise InputError(
                f"The weight is missing, infinite or negative for {counted(int(faulty.sum()), 'link')}: "
                f"{self.named(faulty)}. Weights must be numbers of 0 or more."
            )
        return replace(self, weights=weights, recipe=(*self.recipe, how) if how else self.recipe)

    def decayed(self, function: DecayFunction) -> "LinkList":
        """The same links, weighed by a function of their lengths."""
        if self.lengths is None:
            raise InputError(
                "These links have no distances to decay with. Build the weights from points, polygons or distances, "
                "or give from_links the coords or a `distance` column."
            )
        if isinstance(function, Decay) and function.kind == "concave_up" and (together := self.lengths == 0).any():
            raise InputError(
                f"The sites are at one place in {counted(int(together.sum()), 'link')} ({self.named(together)}), and "
                "1/0 is no weight. Use 'linear' or 'concave_down', or a function such as lambda d: 1 / (1 + d)."
            )
        weights = np.array(function(self.lengths.copy()), dtype=np.float64)
        if weights.shape != self.lengths.shape:
            raise InputError(f"A decay must give one weight for each of the {len(self.lengths):,} distances it gets.")
        return self.reweighed(weights, repr(function) if isinstance(function, Decay) else "decayed")


def read_coords(coords: Places) -> Points:
    """The sites' coordinates, of which there must be two or more."""
    points = read_points(coords)
    if len(points.xy) < 2:
        raise InputError(f"It takes at least 2 sites to have neighbours, and there is {len(points.xy)}.")
    return points


def from_points(points: Points, neighbors: str, k: int | None, threshold: float | None) -> LinkList:
    """Links between neighbouring points."""
    check_rule(neighbors, k, threshold, len(points.xy))
    tree = spanning_links(points.xy, points.geographic)[2] if neighbors == "distance" and threshold is None else None
    threshold = threshold if tree is None else connecting_threshold(tree)
    pairs = neighbor_pairs(points.xy, neighbors, geographic=points.geographic, k=k, threshold=threshold)
    return ruled_links(points.table.index, pairs, neighbors, k, threshold, tree).placed(points.xy, points.geographic)


def from_distances(table: Matrix, neighbors: str, k: int | None, threshold: float | None) -> LinkList:
    """Links between the sites that a table of distances puts near each other."""
    check_choice("neighbors", neighbors, ("distance", "knn", "mst"))
    values, sites = read_distances(table)
    check_rule(neighbors, k, threshold, len(sites))
    tree = spanning_lengths(values) if neighbors == "distance" and threshold is None else None
    threshold = threshold if tree is None else connecting_threshold(tree)
    return ruled_links(sites, matrix_pairs(values, sites, neighbors, k, threshold), neighbors, k, threshold, tree)


def connecting_threshold(tree: FloatArray) -> float:
    """The least threshold that keeps the sites connected, from the lengths in their minimum spanning `tree`."""
    if not tree.any():
        raise InputError("No two sites are a finite distance above 0 apart, so there is no spatial pattern to model.")
    return float(tree.max())


def ruled_links(
    sites: pd.Index, pairs: Links, neighbors: str, k: int | None, threshold: float | None, tree: FloatArray | None
) -> LinkList:
    """The `pairs` that a rule found. Where a spanning `tree` set the threshold, a gap that inflates it is named."""
    first, second, lengths = pairs
    threshold = None if threshold is None else float(threshold)
    rule = f"{k} nearest" if k else f"distance ≤ {threshold:.6g}" if threshold else neighbors
    links = LinkList(sites, first, second, np.ones(len(first)), lengths, (rule,), threshold)
    if tree is not None and len(gaps := _long_gaps(tree)):
        forest = spanning_forest(first, second, lengths, len(sites), 0.0)
        longest = forest[np.argsort(-lengths[forest])][: len(gaps)]
        warn(
            f"The threshold is {threshold:.6g} only because of {counted(len(gaps), 'long gap')} "
            f"({links.named(longest)}); {np.sort(tree)[-len(gaps) - 1]:.6g} would connect the sites on either side. "
            "Patterns finer than the threshold are blurred. Leave out remote sites, analyse the groups apart, or use "
            "'gabriel' neighbours. To accept the threshold, give it."
        )
    return links


def _long_gaps(tree: FloatArray) -> FloatArray:
    """The few links of the spanning tree that are far longer than all the rest."""
    falling = -np.sort(-tree[tree > 0])
    if len(falling) < 5:
        return falling[:0]
    few = max(1, min(5, len(falling) // 10))
    jumps = np.flatnonzero(falling[:few] > _GAP * falling[1 : few + 1])
    return falling[: jumps.max(initial=-1) + 1]


def from_matrix(matrix: Matrix, labels: Labels | None) -> LinkList:
    """The links that a square matrix of weights holds."""
    if isinstance(matrix, pd.DataFrame):
        matrix = in_row_order(matrix, "the weights")
        labels, matrix = matrix.index if labels is None else labels, matrix.to_numpy()
    try:
        matrix = sparse.csr_array(matrix if sparse.issparse(matrix) else np.asarray(matrix, float), dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError("SpatialWeights takes a square matrix of numbers. For other input, see from_*.") from None
    sites = (
        positions(matrix.shape[0]) if labels is None else labels if isinstance(labels, pd.Index) else pd.Index(labels)
    )
    if matrix.shape != (len(sites), len(sites)):
        raise InputError(
            f"The weights of {counted(len(sites), 'site')} must be a square matrix of that size, not of shape "
            f"{matrix.shape}. For coordinates, use SpatialWeights.from_points."
        )
    check_unique(sites, "the weights")
    if not (np.isfinite(matrix.data) & (matrix.data >= 0)).all():
        entries = matrix.tocoo()
        LinkList(sites, entries.row, entries.col, entries.data).reweighed(entries.data, "")
    if len(looped := sites[matrix.diagonal() != 0]):
        warn(f"Dropped the weight of {counted(len(looped), 'site')} on itself: {listed(looped)}.")
    turned = matrix.T.tocsr()
    if (difference := matrix - turned).nnz:
        if np.abs(difference.data).max() > ROUNDING * matrix.data.max():
            warn("The weights are not symmetric, so W became (W + W′)/2. Moran's I and MEM are the same for both.")
        matrix = (matrix + turned) / 2
    elif not matrix.has_canonical_format:
        matrix = turned
        matrix.sum_duplicates()
    rows = np.repeat(np.arange(len(sites)), np.diff(matrix.indptr))
    upper = (rows < matrix.indices) & (matrix.data > 0)
    return LinkList(sites, rows[upper], matrix.indices[upper].astype(np.int64), matrix.data[upper])


def from_list(pairs: Pairs, known: Labels | None, coords: Places | None, source: str, target: str) -> LinkList:
    """The links in a table of labels, or in a sequence of pairs of them."""
    if is_path(pairs):
        pairs = read_records(pairs, labels=(source, target))
    table = pairs if isinstance(pairs, pd.DataFrame) else pd.DataFrame(list(cast(Iterable[Sequence[Hashable]], pairs)))
    ends = [source, target]
    if source not in table or target not in table:
        ends = [column for column in table if column not in ("weight", "distance", "length")]
    if len(ends) != 2:
        raise InputError(
            f"Cannot tell which two columns hold the ends of the links, among: {listed(table.columns) or 'none'}. "
            "Name them with source= and target=."
        )
    labels = pd.Index(pd.concat([table[ends[0]], table[ends[1]]]), name=None)
    if labels.hasnans:
        raise InputError(f"An end is missing in the links' rows {listed(table.index[table[ends].isna().any(axis=1)])}.")
    points = None if coords is None else read_coords(coords)
    if known is None:
        known = labels.unique().take(label_order(labels.unique())) if points is None else points.table.index
    sites = known.index if isinstance(known, pd.DataFrame) else pd.Index(known)
    check_unique(sites, "the sites")
    first, second = np.sort(_positions(labels, sites, "the links", "the sites").reshape(2, -1), axis=0)
    if len(looped := sites[np.unique(first[first == second])]):
        warn(f"Dropped the link of {counted(len(looped), 'site')} to itself: {listed(looped)}.")
    given = LinkList(sites, first, second, np.ones(len(first)))
    if "weight" in table:
        given = given.reweighed(pd.to_numeric(table["weight"], errors="coerce").to_numpy(np.float64), "")
    measured = [column for column in ("distance", "length") if column in table]
    if measured:
        lengths = pd.to_numeric(table[measured[0]], errors="coerce").to_numpy(np.float64)
        if (faulty := ~(np.isfinite(lengths) & (lengths >= 0))).any():
            raise InputError(f"The {measured[0]} is missing, infinite or negative for: {given.named(faulty)}.")
        given = replace(given, lengths=lengths)
    if points is None:
        return _each_once(given)
    xy = points.xy[_positions(sites, points.table.index, "the sites", "the coordinates")]
    if not measured:
        given = replace(given, lengths=distances(xy[first], xy[second], points.geographic))
    return _each_once(given).placed(xy, points.geographic)


def _positions(labels: pd.Index, among: pd.Index, name: str, against: str) -> IntArray:
    codes, distinct = labels.factorize()
    found = match_labels(distinct, among)
    if len(unknown := distinct[found < 0]):
        raise InputError(f"{counted(len(unknown), 'label')} in {name} cannot be found in {against}: {listed(unknown)}.")
    return found[codes]


def _each_once(given: LinkList) -> LinkList:
    _, once, copy_of = np.unique(given.first * len(given.sites) + given.second, return_index=True, return_inverse=True)
    for name, values in (("weights", given.weights), ("distances", given.lengths)):
        if values is not None and (differ := ~np.isclose(values, values[once][copy_of], rtol=TIE, atol=0)).any():
            raise InputError(
                f"Links are listed twice with different {name}: {given.named(differ)}. A link has one value in both "
                "directions; for a directed network, use FlowGraph.from_edges."
            )
    once = once[given.first[once] != given.second[once]]
    lengths = None if given.lengths is None else given.lengths[once]
    return LinkList(given.sites, given.first[once], given.second[once], given.weights[once], lengths)
