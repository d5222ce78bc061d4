"""A phylogeny, with or without hybrids, to a network of sites."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from flowgraph.core.arguments import check_choice
from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.core.tolerances import ROUNDING
from flowgraph.core.types import BoolArray, FloatArray, IntArray
from flowgraph.network.cycles import find_cycles
from flowgraph.network.kind import Kind
from flowgraph.network.site_network import SiteNetwork
from flowgraph.plot.scene import Style
from flowgraph.sources.trees.newick import MARK, TreeLike, WrittenTree, read_tree
from flowgraph.sources.trees.rooting import looks_unrooted, rerooted

TREE = Kind(
    "tree",
    "a phylogeny",
    Style("phylogram"),
    forward="descent",
    backward=None,
    processes=("descent",),
    dated=True,
    tips_equidistant=True,
    no_direction="A phylogeny only branches, so likeness among its tips is the same wherever it is rooted.",
)

_HYBRID = re.compile(r"(.*?)#((H|LGT|R)?\d+)")
_SUPPORT = re.compile(r"(\d*\.?\d+(?:[eE]-?\d+)?)(/[\d./]*)?")
# Shares are often printed to two or three decimals.
_SHARE_ROUNDING = 0.011


def tree_network(
    tree: TreeLike, *, sites: str = "tips", which: int | str | None = None, root: str | Sequence[str] | None = None
) -> SiteNetwork:
    """See `FlowGraph.from_tree`. The nodes are in the order of the text, so the tree is drawn as it is written."""
    check_choice("sites", sites, ["tips", "all"])
    written = read_tree(tree, which)
    network = _as_written(written)
    if root is None:
        _check_root(written, network)
    elif not (isinstance(root, str) and root == "written"):
        network = rerooted(network, root)
        if not isinstance(root, str) and isinstance(root, Iterable):
            network = replace(network, options={"root": ", ".join(map(str, root))})
    is_tip = np.bincount(network.tails, minlength=len(network.nodes)) == 0
    site_nodes = np.flatnonzero(is_tip) if sites == "tips" else np.arange(len(is_tip))
    table = pd.DataFrame({} if sites == "tips" else {"tip": is_tip}, index=network.nodes[site_nodes].rename("site"))
    return replace(network, sites=table, site_nodes=site_nodes)


def _check_root(written: WrittenTree, network: SiteNetwork) -> None:
    has_lengths = any(length is not None for length, *_ in written.fields[1:])
    # A branch that leads to the root says that it is one.
    unmarked = written.rooted is None and not written.fields[0][0]
    if written.rooted is False or (unmarked and looks_unrooted(network, has_lengths)):
        sign = (
            "is marked as unrooted"
            if written.rooted is False
            else "has three or more branches at its base, so it is probably unrooted"
        )
        warn(
            f"The tree {sign}, and descent was taken to start where it is written to. Name an outgroup with root=, "
            'or pass root="midpoint", or root="written" if that place is right.'
        )


def _as_written(written: WrittenTree) -> SiteNetwork:
    """The nodes and branches, with no sites yet."""
    parents = np.array(written.parents, dtype=np.int64)
    if len(parents) < 2:
        raise InputError("The tree has no branches. Give one with at least two tips, such as (a:1,b:1);")
    lengths, support, shares = np.array(written.fields, dtype=np.float64).T
    has_children = np.bincount(parents[1:], minlength=len(parents)) > 0
    labels, homes = _join_hybrids(written.labels, has_children)
    labels = _without_marks(labels, homes, has_children, written.quoted)
    is_home = homes == np.arange(len(homes))
    node_of = (np.cumsum(is_home) - 1)[homes]
    tails, heads, is_tip = node_of[parents[1:]], node_of[1:], ~has_children[is_home]
    nodes, label_support = _name_nodes([labels[home] for home in np.flatnonzero(is_home)], is_tip)
    if cycles := find_cycles(len(nodes), tails, heads, most=1):
        raise InputError(
            f"A hybrid is its own ancestor, through {listed(nodes[tails[cycles[0]]])}. Check the labels with a #."
        )

    # The root's own branch is left out: all tips share it, so it tells none apart.
    edges = pd.DataFrame({"length": _branch_lengths(lengths[1:], nodes[heads])})
    support = np.where(np.isnan(support[1:]), label_support[heads], support[1:])
    if not np.isnan(support).all():
        edges["support"] = support
    if not is_home.all():
        edges["inheritance"] = _inheritance(shares[1:], heads, nodes)
    return SiteNetwork(TREE, nodes, tails, heads, edges, pd.DataFrame(), np.zeros(0, dtype=np.int64))


def _without_marks(labels: list[str], homes: IntArray, has_children: BoolArray, quoted: set[int]) -> list[str]:
    """The labels without PAML's marks. frog#1 and toad#1 are specimens, unless another mark is plainly one."""
    hybrids = set(homes[homes != np.arange(len(homes))].tolist())
    marks = {
        node: mark
        for node, label in enumerate(labels)
        if (mark := MARK.search(label)) and node not in quoted and homes[node] not in hybrids
    }
    if not any(has_children[node] or mark[0][0].isspace() for node, mark in marks.items()):
        return labels
    bare = [label[: marks[node].start()] if node in marks else label for node, label in enumerate(labels)]
    uses = Counter(label for label, inner in zip(bare, has_children, strict=True) if not inner)
    # "frog #1" and "frog #2" have nothing else to tell them apart.
    return [new if inner or uses[new] == 1 else old for old, new, inner in zip(labels, bare, has_children, strict=True)]


def _join_hybrids(written: list[str], has_children: BoolArray) -> tuple[list[str], IntArray]:
    """The labels without hybrid tags, and for each written node the one that bears its descendants."""
    labels, homes = list(written), np.arange(len(written))
    tagged = defaultdict(list)
    for position, label in enumerate(written):
        if "#" in label and (match := _HYBRID.fullmatch(label)):
            tagged[match[2]].append((position, match[1].strip()))
    for tag, mentions in tagged.items():
        positions = [position for position, _ in mentions]
        names = {name for _, name in mentions if name and not _SUPPORT.fullmatch(name)}
        bearers = [position for position in positions if has_children[position]]
        # frog#1 and toad#1 are two specimens, and PAML marks branches with #1 too.
        is_stub = any(not name and not has_children[position] for position, name in mentions)
        named_alike = len(names) == 1 and all(name in names for _, name in mentions)
        if not is_stub and (len(mentions) == 1 or (tag.isdigit() and not named_alike)):
            continue
        if len(mentions) == 1 or len(names) > 1 or len(bearers) > 1:
            raise InputError(
                f"The hybrid #{tag} is written as {listed([written[position] for position in positions])}. It must "
                "stand once under each of its parents, with one name, and with its descendants in one place only."
            )
        home = (bearers or positions)[0]
        homes[positions], labels[home] = home, next(iter(names), f"#{tag}")
    return labels, homes


def _name_nodes(labels: list[str], is_tip: BoolArray) -> tuple[pd.Index, FloatArray]:
    """A label of its own for each node, and the support values that were written in the place of labels."""
    tips = [label for label, tip in zip(labels, is_tip, strict=True) if tip]
    _check_tips(tips)
    uses = Counter(labels)
    # Simulators number every node, tips and ancestors alike.
    all_numbered = len(uses) == len(labels) and all(map(str.isdigit, labels))
    names, support = list(labels), np.full(len(labels), np.nan)
    for number, node in enumerate(np.flatnonzero(~is_tip).tolist(), 1):
        value = None if all_numbered else _SUPPORT.fullmatch(labels[node])
        if value:
            support[node] = float(value[1])
        if value or not labels[node] or uses[labels[node]] > 1:
            names[node] = f"node{number}"
            while names[node] in uses:
                names[node] += "'"
    return pd.Index(names), support


def _check_tips(tips: list[str]) -> None:
    if unnamed := [position + 1 for position, tip in enumerate(tips) if not tip]:
        raise InputError(
            f"{counted(len(unnamed), 'tip')} of the tree with no name: number {listed(unnamed)} in the order written. "
            "Name every tip, and look for a stray comma."
        )
    if repeated := [tip for tip, count in Counter(tips).items() if count > 1]:
        cause = "Lengths need decimal points, not commas." if all(map(str.isdigit, repeated)) else ""
        raise InputError(
            f"{counted(len(repeated), 'name')} on more than one tip of the tree: {listed(repeated)}. "
            f"Give each tip a name of its own. {cause}".strip()
        )


def _branch_lengths(lengths: FloatArray, below: pd.Index) -> FloatArray:
    """Finite lengths, none negative. `below` names the node at the end of each branch."""
    missing = np.isnan(lengths)
    if missing.all():
        warn("The tree has no branch lengths, so every branch was given a length of 1.")
        return np.ones(len(lengths))
    slack = ROUNDING * np.max(lengths, where=np.isfinite(lengths), initial=0)
    if (wrong := (lengths < -slack) | np.isinf(lengths)).any():
        described = [f"{label} ({length:g})" for label, length in zip(below[wrong], lengths[wrong], strict=True)]
        raise InputError(
            f"{counted(wrong.sum(), 'branch', 'branches')} of negative or infinite length, leading to "
            f"{listed(described)}. Neighbour joining and summaries of node heights can give negative lengths: "
            "set them to zero, or estimate the tree again."
        )
    if missing.any():
        warn(
            f"{counted(missing.sum(), 'branch', 'branches')} with no length, taken as zero: "
            f"leading to {listed(below[missing])}."
        )
    return np.where(missing, 0, np.maximum(lengths, 0))


def _inheritance(shares: FloatArray, heads: IntArray, nodes: pd.Index) -> FloatArray:
    """The share of its genes that each edge brings its head. Edges without one divide what the others leave."""
    missing = np.isnan(shares)
    n_missing = np.bincount(heads, missing, len(nodes))
    left = 1 - np.bincount(heads, np.nan_to_num(shares), len(nodes))
    filled = np.where(missing, left[heads] / np.maximum(n_missing[heads], 1), shares)
    wrong = (filled < 0) | ((n_missing[heads] == 0) & (np.abs(left[heads]) > _SHARE_ROUNDING))
    if wrong.any():
        raise InputError(
            f"The inheritance shares of {listed(nodes[np.unique(heads[wrong])])} are not fractions that add up to 1. "
            "A hybrid's branch is written #H1:length:support:share."
        )
    if (guessed := n_missing > 1).any():
        warn(f"No inheritance shares are given for {listed(nodes[guessed])}, so the parents were given equal ones.")
    return filled
