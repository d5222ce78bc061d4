"""What to do about directed cycles: refuse them, keep them or break them."""

from dataclasses import replace

import numpy as np

from flowgraph.core.arguments import check_choice
from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.core.tolerances import TIE, tied_ranks
from flowgraph.core.types import FloatArray, IntArray
from flowgraph.network.cycles import break_cycles, find_cycles, on_cycles
from flowgraph.network.order import inverse_permutation
from flowgraph.network.site_network import SiteNetwork
from flowgraph.tables.labels import label_order


def treat_cycles(network: SiteNetwork, cycles: str, strength: FloatArray | None = None) -> SiteNetwork:
    """Apply the user's choice of `cycles`. Edges are as strong as `strength` says, else as 1 / their length."""
    check_choice("cycles", cycles, ["raise", "keep", "break"])
    n, tails, heads = len(network.nodes), network.tails, network.heads
    if cycles == "keep":
        return network
    suspects = np.flatnonzero(on_cycles(n, tails, heads))
    if not len(suspects):
        return network
    if cycles == "raise":
        found = find_cycles(n, tails, heads)
        raise InputError(
            f"The network has {counted(len(found), 'directed cycle')}: "
            f"{'; '.join(_describe_cycle(network, cycle) for cycle in found[:3])}"
            f"{'; and more' if len(found) > 3 else ''}. An edge in each may point the wrong way. Correct it, or pass "
            'cycles="break" to drop the weakest edges, or cycles="keep" to let its nodes influence each other.'
        )
    kept = break_cycles(n, tails, heads, _strongest_first(network, suspects, strength))
    dropped = network.keep_edges(~kept).edge_table()
    names = [f"{source} → {target}" for source, target in zip(dropped["source"], dropped["target"], strict=True)]
    warn(
        f"Dropped {counted(len(dropped), 'edge')} to break the cycles, the weakest of each: {listed(names)}. "
        "The graph's dropped_edges lists them all."
    )
    return replace(network.keep_edges(kept), dropped=dropped)


def _describe_cycle(network: SiteNetwork, edges: IntArray) -> str:
    nodes = network.tails[edges]
    labels = [str(label) for label in network.nodes[nodes[:8]]]
    rest = [f"({len(nodes) - 8:,} more)"] if len(nodes) > 8 else []
    path = " → ".join([*labels, *rest, labels[0]])
    if network.xy is None:
        return path
    return f"{path} at ({', '.join(f'{value:.8g}' for value in network.xy[nodes[0]])})"


def _strongest_first(network: SiteNetwork, edges: IntArray, strength: FloatArray | None) -> IntArray:
    """Order `edges` the same way however the input's rows were ordered."""
    if strength is not None:
        weakness = -strength[edges]
    elif "length" in network.edges:
        weakness = network.edges["length"].to_numpy(dtype=np.float64)[edges]
    else:
        weakness = np.zeros(len(edges))
    tails, heads = network.tails[edges], network.heads[edges]
    ranks = inverse_permutation(label_order(network.nodes))
    keys = [tied_ranks(weakness, TIE * np.abs(weakness))]
    if network.xy is not None:
        extent = np.ptp(network.xy, axis=0).max()
        keys += [tied_ranks(axis[ends], TIE * extent) for ends in (tails, heads) for axis in network.xy.T]
    return edges[np.lexsort([*keys, ranks[tails], ranks[heads]][::-1])]
