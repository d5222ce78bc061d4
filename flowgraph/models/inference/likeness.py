"""The ways in which sites can be alike, as covariance kernels: along the network, over land, by size, with the flow.

Kernels are site-by-site matrices, so many sites are cut into blocks of neighbours, which keeps the work linear.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial.distance import cdist

from flowgraph.core.errors import InputError, counted, listed
from flowgraph.core.tolerances import RESIDUE, TIE, tied_ranks
from flowgraph.core.types import BoolArray, FloatArray, IntArray
from flowgraph.models.inference.covariance_mix import centred
from flowgraph.network.distances import skeleton
from flowgraph.network.edge_weights import EdgeWeights, edge_lengths
from flowgraph.network.order import inverse_permutation, ordered_components
from flowgraph.network.reach import Reach, find_reach
from flowgraph.network.site_network import SiteNetwork
from flowgraph.processes.flow import Flow
from flowgraph.processes.shares import carried_flow
from flowgraph.processes.straight import site_places
from flowgraph.tables.align import POSITION, match_rows
from flowgraph.tables.labels import label_order

LARGEST_BLOCK = 200
# The kernels of this many sites take up to 150 MB. Those of more are built anew whenever they are needed.
_MOST_KEPT = 5_000
_BLOCKS_FOR_MEDIANS = 8
# Ranges, in median distances between the sites of a block.
_NETWORK_RANGES = (1 / 27, 1 / 9, 1 / 3, 1, 5)
_LAND_RANGES = (1 / 9, 1 / 3, 2)
_SMOOTH_RANGES = (1 / 8, 1 / 4, 1 / 2, 1, 2)
_FLOW_RANGES = (1 / 3, 1, 3)
# How fast the logarithm of a standard deviation changes with standardised stream size, within these sizes.
_VARIANCE_SLOPES, _USUAL_SIZES = (-0.6, 0.6), 2.5


@dataclass(frozen=True, eq=False)
class Block:
    """Neighbouring sites: their `rows` in the layout, in the order of their labels, and their centred kernels.

    The first `n_plain` kernels know nothing of direction, and begin with noise. Any others are tail-up.
    """

    rows: IntArray
    kernels: FloatArray
    n_plain: int
    distances: FloatArray


@dataclass(frozen=True, eq=False)
class Layout:
    """Sites on a network, or at coordinates, or both.

    Attributes
    ----------
    order
        The positions that sort the sites by label. They settle every tie, so that no result depends on row order.
    places
        Coordinates in which distances are straight.
    paths
        The lengths of a graph with the network's distances, and the node of each site in it.
    size, flow, flow_words
        Where the network has a direction: the standardised logarithm of the length upstream of each site, the tail-up
        field at the sites and then at the outlets, and what weighs its inflows.
    """

    order: IntArray
    places: FloatArray | None
    paths: tuple[sparse.csr_array, IntArray] | None = None
    size: FloatArray | None = None
    flow: Flow | None = None
    flow_words: str = ""

    @cached_property
    def parts(self) -> list[IntArray]:
        """The sites of each block. Neighbours in this list are near each other."""
        done, waiting = [], [self.order]
        while waiting:
            rows = waiting.pop()
            if len(rows) <= LARGEST_BLOCK:
                done.append(rows)
            else:
                waiting += self._halves(rows)
        return done

    def spread(self, n_sites: int, among: Sequence[int] | None = None) -> list[int]:
        """The numbers of evenly spread blocks that hold about `n_sites`, out of all or of those `among`."""
        among = range(len(self.parts)) if among is None else among
        count = min(len(among), -(-n_sites * len(self.parts) // len(self.order)))
        return [among[(2 * turn + 1) * len(among) // (2 * count)] for turn in range(count)]

    def blocks(self, numbers: list[int] | None = None) -> Iterator[Block]:
        """The blocks of those numbers; by default all."""
        for number in range(len(self.parts)) if numbers is None else numbers:
            block = self._kept.get(number) or self._block(self.parts[number])
            if sum(len(kept.rows) for kept in self._kept.values()) < _MOST_KEPT:
                self._kept[number] = block
            yield block

    def connected(self, rows: IntArray) -> BoolArray:
        """For each pair of these sites, whether water flows from one to the other."""
        assert self.flow is not None
        n = len(rows)
        above = self._reach.holds(np.repeat(self.flow.at[rows], n), np.tile(rows, n)).reshape(n, n)
        return (above | above.T) & ~np.eye(n, dtype=bool)

    def confluences(self, rows: IntArray) -> int:
        """The nodes that have these sites on two arms or more: no one inflow has all those above the node."""
        flow = self.flow
        assert flow is not None
        above = self._reach.sum_above(np.bincount(rows, minlength=len(self.order)).astype(np.float64))
        on_fullest_arm = np.zeros(len(above))
        np.maximum.at(on_fullest_arm, flow.heads, above[flow.tails])
        return int((above - np.bincount(flow.at[rows], minlength=len(above)) > on_fullest_arm).sum())

    @cached_property
    def _reach(self) -> Reach:
        assert self.flow is not None
        n = len(self.flow.own)
        return find_reach(n, self.flow.tails, self.flow.heads, self.flow.at[: len(self.order)], np.arange(n))

    @cached_property
    def _kept(self) -> dict[int, Block]:
        return {}

    def _block(self, rows: IntArray) -> Block:
        along, straight = self._distances(rows)
        along_unit, straight_unit = self._medians
        kernels = [np.eye(len(rows))]
        if along is not None:
            kernels += [_valid(np.exp(along / (-along_unit * reach))) for reach in _NETWORK_RANGES]
        if straight is not None:
            kernels += [np.exp(straight / (-straight_unit * reach)) for reach in _LAND_RANGES]
            kernels += [np.exp(-np.square(straight / (straight_unit * reach))) for reach in _SMOOTH_RANGES]
        elif along is not None:
            kernels += [_valid(np.exp(-np.square(along / (along_unit * reach)))) for reach in _SMOOTH_RANGES]
        if self.size is not None and along is not None:
            # Without these two, any curved response to the size of the stream would pass for direction.
            by_size = np.exp(-np.square(self.size[rows, None] - self.size[rows]) / 2)
            kernels += [by_size, _valid(by_size * np.exp(-along / along_unit))]
            # So would a variance that rises or falls with it.
            near, size = _valid(np.exp(along / (-along_unit / 3))), self.size[rows].clip(-_USUAL_SIZES, _USUAL_SIZES)
            kernels += [np.exp(slope * (size[:, None] + size - 2 * slope)) * near for slope in _VARIANCE_SLOPES]
        n_plain, flow = len(kernels), None if self.flow is None else self.flow.seen_at(rows)
        if flow is not None:
            kernels += [flow.recursion(along_unit * reach).gram() for reach in _FLOW_RANGES]
        distances = straight if along is None else along
        assert distances is not None
        return Block(rows, centred(np.array(kernels)), n_plain, distances)

    @cached_property
    def _medians(self) -> list[float]:
        """The typical distance within a block, along the network and straight."""
        some = self.spread(_BLOCKS_FOR_MEDIANS * LARGEST_BLOCK)
        medians = []
        for matrices in zip(*(self._distances(self.parts[number]) for number in some), strict=True):
            apart = np.concatenate([[], *(d[(d > 0) & np.isfinite(d)] for d in matrices if d is not None)])
            medians.append(float(np.median(apart)) if len(apart) else 1.0)
        return medians

    def _distances(self, rows: IntArray) -> tuple[FloatArray | None, FloatArray | None]:
        """Distances among some sites along the network, inf between basins, and in a straight line."""
        straight = None if self.places is None else cdist(self.places[rows], self.places[rows])
        if self.paths is None:
            return None, straight
        graph, nodes = self.paths[0], self.paths[1][rows]
        # A shortest path between two sites stays within twice their greatest distance from one site of their basin.
        centres = nodes[np.unique(self._basins[nodes], return_index=True)[1]]
        away = csgraph.dijkstra(graph, directed=False, indices=centres, min_only=True)
        near = np.flatnonzero(away <= 2 * away[nodes].max())
        # Sites near over land can be far apart by water, so what is left is cut down again to what joins them.
        edges = graph[near][:, near].tocoo()
        ends = edges.row.astype(np.int64), edges.col.astype(np.int64)
        graph, nodes = skeleton(len(near), *ends, edges.data, np.searchsorted(near, nodes))
        along = csgraph.dijkstra(graph, directed=False, indices=nodes)[:, nodes]
        return np.minimum(along, along.T), straight

    @cached_property
    def _basins(self) -> IntArray:
        assert self.paths is not None
        return csgraph.connected_components(self.paths[0], directed=False)[1].astype(np.int64)

    def _halves(self, rows: IntArray) -> list[IntArray]:
        """Cut sites in two across their longest extent, at the widest gap near the middle."""
        from_one_end = self._away(rows, int(_ranks(self._away(rows, 0)).argmax()))
        from_other_end = self._away(rows, int(_ranks(from_one_end).argmax()))
        lean = from_one_end - from_other_end
        # On a tree, all the sites of a side branch lean alike, so the cut falls between branches if it can.
        order = np.lexsort((_ranks(from_one_end), _ranks(lean)))
        cuts = np.arange(2 * len(rows) // 5, 3 * len(rows) // 5)
        gaps = tied_ranks(np.diff(lean[order])[cuts - 1], TIE * np.abs(lean).max())
        cut = cuts[np.lexsort((np.abs(cuts - len(rows) / 2), -gaps))[0]]
        return [rows[np.sort(order[cut:])], rows[np.sort(order[:cut])]]

    def _away(self, rows: IntArray, start: int) -> FloatArray:
        """How far each of `rows` is from the one at position `start`."""
        if self.places is not None:
            return np.linalg.norm(self.places[rows] - self.places[rows[start]], axis=1)
        assert self.paths is not None
        graph, nodes = self.paths[0], self.paths[1][rows]
        away = csgraph.dijkstra(graph, directed=False, indices=nodes[start])[nodes]
        # Other basins lie beyond this one, each at a distance of its own, so that they stay whole.
        _, first, basin = np.unique(self._basins[nodes], return_index=True, return_inverse=True)
        beyond = (2 + inverse_permutation(np.argsort(first))[basin]) * (away[np.isfinite(away)].max() or 1.0)
        return np.where(np.isfinite(away), away, beyond)


def _ranks(values: FloatArray) -> IntArray:
    return tied_ranks(values, TIE * float(np.abs(values).max()))


def _valid(kernel: FloatArray) -> FloatArray:
    """The nearest covariance. A function of distance along a network need not be one, least of all with braids."""
    try:
        np.linalg.cholesky(kernel + RESIDUE * np.eye(len(kernel)))
    except np.linalg.LinAlgError:
        variances, vectors = np.linalg.eigh(kernel)
        return (vectors * variances.clip(min=0)) @ vectors.T
    return kernel


def site_rows(sites: pd.Index, known: pd.Index, name: str) -> IntArray:
    """Where the response's `sites` are among those `known` to `name`, which may have more."""
    if POSITION in (sites.name, known.name) and len(sites) == len(known):
        return np.arange(len(sites))
    rows = match_rows(sites, known, name, "the response")
    if len(missing := sites[rows < 0]) or sites.name == POSITION:
        found = f"has {counted(len(missing), 'site')} missing from {name}: {listed(missing)}"
        raise InputError(
            f"The response {f'has {len(sites):,} rows without labels' if sites.name == POSITION else found}. There are "
            f"{counted(len(known), 'site')} in {name}: {listed(known)}. Label the rows of the response as those are."
        )
    return rows


def network_layout(network: SiteNetwork, rows: IntArray, flow_weights: EdgeWeights = None) -> Layout:
    """The layout of the network's sites at `rows`. The last one is kept, since tests come in series."""
    if not (flow_weights is None or isinstance(flow_weights, str)):
        return _network_layout(network, rows, flow_weights)
    last, key = network.once(_last_layout), (rows.tobytes(), flow_weights)
    if (layout := last.get(key)) is None:
        layout = _network_layout(network, rows, flow_weights)
        last.clear()
        last[key] = layout
    return layout


def _last_layout(_: SiteNetwork) -> dict[tuple[bytes, str | None], Layout]:
    return {}


def _network_layout(network: SiteNetwork, rows: IntArray, flow_weights: EdgeWeights) -> Layout:
    places, (graph, nodes) = site_places(network), network.once(_paths)
    plain = label_order(network.sites.index[rows]), None if places is None else places[rows], (graph, nodes[rows])
    if network.kind.no_direction or network.once(has_cycles):
        return Layout(*plain)
    flow, words = network.once(_flow) if flow_weights is None else _flow(network, flow_weights)
    upstream = network.once(_upstream_lengths)[rows]
    # A site at a source has no length above it, and counts as one of the smallest streams.
    size = np.log(upstream.clip(min=np.quantile(upstream[upstream > 0], 0.02) if upstream.any() else 1.0))
    size = (size - size.mean()) / size.std() if size.std() > TIE else np.zeros(len(size))
    return Layout(*plain, size, flow.seen_at(np.append(rows, np.arange(len(network.sites), len(flow.at)))), words)


def has_cycles(network: SiteNetwork) -> bool:
    """Whether the flow can come back to a node."""
    tails, heads = network.tails[network.layers[0]], network.heads[network.layers[0]]
    numbers = ordered_components(len(network.nodes), tails, heads)[1]
    return bool((numbers[tails] == numbers[heads]).any())


def _flow(network: SiteNetwork, flow_weights: EdgeWeights = None) -> tuple[Flow, str]:
    """The tail-up field at the sites, and at the outlets, which keeps the confluences that have no site below them."""
    flow, words = carried_flow(network, flow_weights)
    outlets = np.flatnonzero(np.bincount(flow.tails, minlength=len(flow.own)) == 0)
    points = np.append(flow.at, outlets)
    return replace(flow, at=points).seen_at(np.arange(len(points))), words


def _lengths(network: SiteNetwork) -> FloatArray:
    return edge_lengths(network.edge_table(), "") if "length" in network.edges else np.ones(len(network.tails))


def _paths(network: SiteNetwork) -> tuple[sparse.csr_array, IntArray]:
    return skeleton(len(network.nodes), network.tails, network.heads, network.once(_lengths), network.site_nodes)


def _upstream_lengths(network: SiteNetwork) -> FloatArray:
    n, flowing = len(network.nodes), network.layers[0]
    heads, lengths = network.heads[flowing], network.once(_lengths)[flowing]
    reach = find_reach(n, network.tails[flowing], heads, np.arange(n), network.site_nodes)
    upstream = reach.sum_above(reach.at_origins(heads, lengths))
    return np.where(network.degrees[0][network.site_nodes] > 0, upstream.clip(min=0), 0.0)
