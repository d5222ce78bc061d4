"""Whether a tree's root can be trusted, and moving it to an outgroup or to the midpoint."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from flowgraph.core.errors import InputError, listed
from flowgraph.core.tolerances import TIE
from flowgraph.core.types import FloatArray, IntArray
from flowgraph.network.order import subtree_spans
from flowgraph.network.site_network import SiteNetwork
from flowgraph.tables.labels import match_labels

# The tips of a dated tree are equally far from its root, but for lengths printed to three or four digits.
_DATED = 1e-3


def looks_unrooted(tree: SiteNetwork, has_lengths: bool) -> bool:
    """Programs write an unrooted tree with three branches at its base. A star and a dated tree have a true root."""
    n_children = np.bincount(tree.tails, minlength=len(tree.nodes))
    if n_children[0] < 3 or not n_children[1:].any():
        return False
    depths = np.zeros(len(tree.nodes))
    # Edges are in the order of the text, and a hybrid bears its descendants after an edge has led to it.
    for tail, head, length in zip(tree.tails.tolist(), tree.heads.tolist(), tree.edges["length"].tolist(), strict=True):
        depths[head] = depths[tail] + length
    tips = depths[n_children == 0]
    return not has_lengths or bool(np.ptp(tips) > _DATED * tips.max())


def rerooted(tree: SiteNetwork, root: str | Sequence[str]) -> SiteNetwork:
    """The tree with its root at the "midpoint", or halfway along the branch to an outgroup. Its sites are not set."""
    if len(tree.heads) >= len(tree.nodes):
        raise InputError(
            "A network with hybrids cannot be rooted anew here, since their edges have a direction of their own. "
            'Root it in the program that estimated it, or pass root="written".'
        )
    # Without hybrids, the edge i leads to the node i + 1, and every node comes after its parent.
    parents = np.concatenate([[0], tree.tails])
    lengths = np.concatenate([[0.0], tree.edges["length"]])
    if isinstance(root, str) and root == "midpoint":
        return _rooted_above(tree, *_midpoint(parents, lengths))
    node = _outgroup_branch(tree.nodes, parents, root)
    is_rooted_so = parents[node] == 0 and (tree.tails == 0).sum() == 2
    return tree if is_rooted_so else _rooted_above(tree, node, lengths[node] / 2)


def _outgroup_branch(nodes: pd.Index, parents: IntArray, outgroup: str | Sequence[str]) -> int:
    """The node below the one branch that parts the outgroup from all the other tips."""
    if isinstance(outgroup, str):
        outgroup = [outgroup] if outgroup in nodes else [name.strip() for name in outgroup.split(",")]
    if not pd.api.types.is_list_like(outgroup):
        outgroup = [str(outgroup)]
    names = pd.Index([str(name) for name in outgroup], dtype=object).unique()
    is_tip = np.bincount(parents[1:], minlength=len(parents)) == 0
    found = match_labels(names, nodes[is_tip])
    if not len(found) or (found < 0).any():
        raise InputError(
            f"The tree has no tip {listed(names[found < 0]) or 'of no name'} to root it on. Its tips are "
            f'{listed(nodes[is_tip])}. Name the tips of the outgroup, or pass root="midpoint" or root="written".'
        )
    is_out = np.isin(np.arange(len(nodes)), np.flatnonzero(is_tip)[found])
    starts, stops = subtree_spans(parents)
    running = np.zeros((len(nodes) + 1, 2), dtype=np.int64)
    running[starts + 1] = np.column_stack([is_out, is_tip & ~is_out])
    running = running.cumsum(axis=0)
    below, (n_out, n_in) = running[stops] - running[starts], running[-1]
    if not n_in:
        raise InputError("The outgroup holds every tip of the tree. Name only those outside the group of interest.")
    parting = (below == (n_out, 0)).all(axis=1) | (below == (0, n_in)).all(axis=1)
    if not parting.any():
        raise InputError(
            f"No one branch parts the outgroup ({listed(names)}) from the other tips, wherever the root is. "
            f'Name a whole clade, or one tip, as in root="{names[0]}".'
        )
    return int(parting.argmax())


def _midpoint(parents: IntArray, lengths: FloatArray) -> tuple[int, float]:
    """The node below the middle of the longest path between two tips, and how far above it that lies."""
    depths, above, steps = [0.0], parents.tolist(), lengths.tolist()
    for node in range(1, len(above)):
        depths.append(depths[above[node]] + steps[node])
    tips = np.flatnonzero(np.bincount(parents[1:], minlength=len(parents)) == 0)
    # The deepest tip is an end of a longest path, and the middle of that path lies on its way to the root.
    line = [int(tips[np.take(depths, tips).argmax()])]
    while line[-1]:
        line.append(above[line[-1]])
    deepest, on_line = depths[line[0]], set(line)
    parting = [0.0] * len(above)
    for node in range(1, len(above)):
        parting[node] = depths[node] if node in on_line else parting[above[node]]
    middle = deepest - (deepest + np.take(depths, tips) - 2 * np.take(parting, tips)).max() / 2
    node = next((node for node in line[:-1] if depths[above[node]] <= middle + TIE * deepest), line[-2])
    height = depths[node] - middle
    return node, steps[node] if steps[node] - height <= TIE * deepest else height


def _rooted_above(tree: SiteNetwork, node: int, height: float) -> SiteNetwork:
    """Hang the tree from a point `height` above a node. A branch keeps its support, which is that of its split."""
    n, lengths = len(tree.nodes), tree.edges["length"].tolist()
    # For each node, its neighbours, each with the length of the branch to it and that branch's row.
    links: list[dict[int, tuple[float, int]]] = [{} for _ in range(n + 1)]
    for edge, (tail, head) in enumerate(zip(tree.tails.tolist(), tree.heads.tolist(), strict=True)):
        links[tail][head] = links[head][tail] = lengths[edge], edge
    parent = root = int(tree.tails[node - 1])
    if height < lengths[node - 1]:
        root = n
        del links[node][parent], links[parent][node]
        for end, length in ((node, height), (parent, lengths[node - 1] - height)):
            links[root][end] = links[end][root] = length, node - 1
    # The old root is no ancestor of anything in particular now. It stays only where three branches meet.
    old = 0
    while old != root and len(links[old]) == 1:
        (below,) = links[old]
        del links[below][old]
        old = below
    if old != root and len(links[old]) == 2:
        (first, one), (second, other) = links[old].items()
        has_support = "support" in tree.edges and not np.isnan(tree.edges["support"].iloc[other[1]])
        del links[first][old], links[second][old]
        links[first][second] = links[second][first] = one[0] + other[0], (other if has_support else one)[1]

    order: list[int] = []
    branches, stack = [], [(root, -1, -1, 0.0, 0)]
    while stack:
        current, came_from, *branch = stack.pop()
        onward = [(end, *link) for end, link in reversed(links[current].items()) if end != came_from]
        stack += [(end, current, len(order), length, edge) for end, length, edge in onward]
        order.append(current)
        branches.append(branch)
    tails, new_lengths, rows = (np.array(column) for column in zip(*branches[1:], strict=True))
    name = "root"
    while name in tree.nodes:
        name += "'"
    edges = tree.edges.iloc[rows].assign(length=new_lengths).reset_index(drop=True)
    nodes = pd.Index([*tree.nodes, name])[order]
    return replace(tree, nodes=nodes, tails=tails, heads=np.arange(1, len(order)), edges=edges)
