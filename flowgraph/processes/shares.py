"""How much of each inflow a node takes: the flow weights, and the shares a(e) that follow from them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.core.memory import require_memory
from flowgraph.core.tolerances import ROUNDING
from flowgraph.core.types import BoolArray, FloatArray, IntArray
from flowgraph.network.edge_weights import EdgeWeights, edge_lengths, resolve_edge_weights
from flowgraph.network.order import ordered_components
from flowgraph.network.reach import find_reach
from flowgraph.network.site_network import SiteNetwork
from flowgraph.processes.flow import Flow, is_forest, sum_at

KNOWN_FLOW_COLUMNS = (
    *("discharge", "discharge_m3s", "dis_av_cms", "qama", "qe_ma"),
    *("area_km2", "drainage_area", "upstream_area", "divdasqkm", "totdasqkm", "totda", "upland_skm", "uparea"),
    *("dscontarea", "h2oareakm2", "h2oarea", "h20area", "afvarea"),
)
"""Columns of discharge and of accumulated area in NHDPlus, HydroRIVERS, MERIT, TauDEM and SSN, for the sources that
name none of their own."""


def carried_flow(network: SiteNetwork, flow_weights: EdgeWeights = None) -> tuple[Flow, str]:
    """The tail-up field at the network's sites, and what its flow weights are, in words."""
    n, flowing = len(network.nodes), network.layers[0]
    numbers = _down_the_flow(network)
    tails, heads = numbers[network.tails[flowing]], numbers[network.heads[flowing]]
    lengths = np.ones(len(tails))
    if "length" in network.edges:
        lengths = edge_lengths(network.edge_table(), "")[flowing]
    inflows = np.bincount(heads, minlength=n)

    weights, words = _weights(network, flow_weights, inflows[heads] > 1)
    if weights is None:
        weights = _divided_length(n, tails, heads, lengths) if inflows.max() > 1 else np.ones(len(tails))
    totals = np.bincount(heads, weights, n)[heads]
    # Inflows that all weigh nothing are still all that their node has.
    parts = np.divide(weights, totals, out=1 / inflows[heads], where=totals > 0)
    overlap = np.ones(len(parts)) if network.kind.overlapping else _overlap(n, tails, heads, lengths, parts)
    shares = np.divide(parts, np.sqrt(overlap), out=np.zeros(len(parts)), where=parts > 0)
    return Flow(tails, heads, shares, lengths, (inflows == 0).astype(np.float64), numbers[network.site_nodes]), words


def brownian_flow(network: SiteNetwork, edge_weights: EdgeWeights) -> Flow | None:
    """The field whose covariance is a multiple of `FlowGraph.covariance`, or None if two ways join a pair of nodes.

    There an edge counts once however many ways lead from it, which no recursion can keep track of.
    """
    n = len(network.nodes)
    if len(network.layers) > 1 or not is_forest(n, network.tails, network.heads):
        return None
    dropped = None if network.dropped is None else network.dropped.index
    weights = resolve_edge_weights(edge_weights, network.edge_table(), dropped)
    numbers = _down_the_flow(network)
    tails, heads = numbers[network.tails], numbers[network.heads]
    own = sum_at(heads, weights**2, n)
    own[numbers[network.sources]] = 1.0 if edge_weights is None else 0.0
    flow = Flow(tails, heads, np.ones(len(tails)), np.zeros(len(tails)), own, numbers[network.site_nodes])
    # The least variance that a node may have is meant for a field of about unit size, whatever the units of length.
    return replace(flow, own=own / (flow.recursion(np.inf).dot(np.sqrt(own)).mean() or 1.0))


def _down_the_flow(network: SiteNetwork) -> IntArray:
    """A number for each node, such that every edge leads to a higher one."""
    tails, heads = network.tails[network.layers[0]], network.heads[network.layers[0]]
    numbers = ordered_components(len(network.nodes), tails, heads)[1]
    if (cyclic := numbers[tails] == numbers[heads]).any():
        raise InputError(
            f"A process that is carried along the edges cannot run on a cycle, and the graph keeps "
            f"{counted(len(np.unique(numbers[tails[cyclic]])), 'cycle')}, through the nodes "
            f'{listed(network.nodes[np.unique(tails[cyclic])])}. Build the graph with cycles="break".'
        )
    return numbers


def _weights(network: SiteNetwork, given: EdgeWeights, mixing: BoolArray) -> tuple[FloatArray | None, str]:
    """The weight of each flowing edge, or None for upstream length. Only those of the `mixing` edges matter."""
    flowing, edges = network.layers[0], network.edges
    by_length = "upstream length" if "length" in edges else "the number of edges upstream"
    if isinstance(given, str) and given not in edges:
        if given == "upstream_length":
            return None, by_length
        numeric = edges.select_dtypes("number").columns
        raise InputError(
            f"flow_weights names the edge column {given!r}, which the graph lacks. Its numeric ones are "
            f'{listed(numeric, 12) or "none"}. Give discharge or drainage area, or "upstream_length".'
        )
    if given is not None:
        dropped = None if network.dropped is None else network.dropped.index
        try:
            weights = resolve_edge_weights(given, network.edge_table(), dropped)[flowing]
        except InputError as error:
            why = str(error).replace("edge_weights", "the input")
            raise InputError(f"The flow weights cannot be used: {why}") from None
        if len(weights) and not weights.any():
            raise InputError("The flow weights are all 0. Give the discharge or the drainage area of each edge.")
        return weights, repr(given) if isinstance(given, str) else "the given weights"
    if not mixing.any():
        return None, ""

    columns = {str(column).lower(): column for column in reversed(edges.columns)}
    known = network.kind.flow_columns or KNOWN_FLOW_COLUMNS
    found, words, unusable = None, by_length, []
    for column in (columns[name.lower()] for name in known if name.lower() in columns):
        values = pd.to_numeric(edges[column], errors="coerce").to_numpy(dtype=np.float64, na_value=np.nan)[flowing]
        if np.isfinite(values[mixing]).all() and (values[mixing] >= 0).all() and values[mixing].any():
            found, words = np.where(mixing, values, 1.0), repr(column)
            break
        unusable.append(repr(column))
    if unusable:
        warn(
            f"Inflows are weighted by {words}, since {listed(unusable)} is missing, negative or always 0 where edges "
            "join. Mend that column, or choose the weights with flow_weights=."
        )
    return found, words


def _divided_length(n: int, tails: IntArray, heads: IntArray, lengths: FloatArray) -> FloatArray:
    """The length that drains through the lower end of each edge, when a fork divides it evenly among its arms."""
    part = 1 / np.bincount(tails, minlength=n)[tails]
    none = np.zeros(len(tails))
    draining = Flow(tails, heads, part, none, np.ones(n), np.arange(n)).recursion(np.inf)
    return draining.dot(sum_at(heads, lengths, n))[tails] * part + lengths


def _overlap(n: int, tails: IntArray, heads: IntArray, lengths: FloatArray, parts: FloatArray) -> FloatArray:
    """Σ w(f)·o(e, f) over the inflows f that join e: o is their shared upstream length, over their geometric mean."""
    inflows = np.bincount(heads, minlength=n)
    if inflows.max() < 2 or np.bincount(tails).max() < 2:
        return parts
    pairs = int((inflows * (inflows - 1) // 2).sum())
    require_memory(200 * pairs, f"Comparing {pairs:,} pairs of inflows", "Drop the weakest edges.")
    order = np.argsort(heads, kind="stable")
    later = np.cumsum(inflows)[heads[order]] - np.arange(len(order)) - 1
    place = np.repeat(np.arange(len(order)), later)
    first, second = order[place], order[place + 1 + np.arange(pairs) - np.repeat(np.cumsum(later) - later, later)]

    # A node below each pair of tails has the union of their upstream edges above it.
    nodes = np.arange(n + pairs)
    joined = np.concatenate([tails, tails[first], tails[second]]), np.concatenate([heads, nodes[n:], nodes[n:]])
    reach = find_reach(n + pairs, *joined, nodes[:n], nodes)
    above = np.maximum(reach.sum_above(reach.at_origins(heads, lengths)), 0)
    shared = above[tails[first]] + above[tails[second]] - above[n:]
    upstream = above[tails] + lengths
    is_shared = shared > ROUNDING * lengths.sum()
    overlap = np.divide(shared, np.sqrt(upstream[first] * upstream[second]), out=np.zeros(pairs), where=is_shared)
    return (
        parts
        + np.bincount(first, overlap * parts[second], len(parts))
        + np.bincount(second, overlap * parts[first], len(parts))
    )
