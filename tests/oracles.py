"""Slow, obvious versions of the fast algorithms, and random graphs to try them on."""

import networkx as nx
import numpy as np
import pandas as pd
from hypothesis import strategies as st


@st.composite
def edge_tables(draw, cyclic=False, most_nodes=14):
    """Edges with lengths: a converging or diverging forest, with some braids and parallel edges."""
    n = draw(st.integers(4, most_nodes))
    pairs = [(node, draw(st.integers(0, node - 1))) for node in range(1, n) if node < 4 or draw(st.integers(0, 9))]
    extra = draw(st.lists(st.tuples(st.integers(0, n - 1), st.integers(0, n - 1)), max_size=n))
    pairs += extra if cyclic else [(max(pair), min(pair)) for pair in extra if pair[0] != pair[1]]
    if draw(st.booleans()):
        pairs = [pair[::-1] for pair in pairs]
    names = draw(st.permutations([f"n{number:02}" for number in range(n)]))
    lengths = np.random.default_rng(draw(st.integers(0, 999))).uniform(0.5, 5, len(pairs))
    rows = [(names[tail], names[head], length) for (tail, head), length in zip(pairs, lengths, strict=True)]
    return pd.DataFrame(rows, columns=["source", "target", "length"])


@st.composite
def networks(draw, cyclic=False):
    """An edge table and a mapping from site to node. Some nodes hold several sites, and some none."""
    edges = draw(edge_tables(cyclic))
    nodes = sorted({*edges["source"], *edges["target"]})
    places = [*edges.loc[0, ["source", "target"]], *draw(st.lists(st.sampled_from(nodes), min_size=2, max_size=14))]
    return edges, {f"s{number:02}": node for number, node in enumerate(places)}


def random_river(n, seed=0, braids=0):
    """A converging tree of n nodes with long main stems, as an edge table."""
    rng = np.random.default_rng(seed)
    tails = np.arange(1, n)
    heads = np.where(rng.random(n - 1) < 0.7, tails - 1, rng.integers(0, tails))
    forks = rng.integers(4, n, braids)
    tails, heads = np.append(tails, forks), np.append(heads, forks - rng.integers(1, 4, braids))
    return pd.DataFrame({"source": tails, "target": heads, "length": rng.uniform(0.5, 5, len(tails))})


def binary_tree(depth):
    children = np.arange(2, 2 ** (depth + 1))
    return pd.DataFrame({"source": children // 2, "target": children, "length": 1.0})


def as_networkx(edges):
    return nx.from_pandas_edgelist(edges, edge_attr="length", create_using=nx.MultiDiGraph)


def site_edge_matrix(edges, sites, weights=None, root_weight=1.0):
    """E from networkx's ancestors, with the root's edges first, in the order of their labels."""
    graph = as_networkx(edges)
    sources = sorted(node for node in graph if graph.in_degree(node) == 0)
    above = [nx.ancestors(graph, node) | {node} for node in sites.values()]
    matrix = np.array([[head in nodes for head in [*sources, *edges["target"]]] for nodes in above], dtype=float)
    return matrix * np.concatenate([[root_weight] * len(sources), np.ones(len(edges)) if weights is None else weights])


def direct_links(edges, sites):
    graph = as_networkx(edges)

    def leads(start, end):
        between = set(sites.values()) - {start, end}
        return nx.has_path(graph.subgraph(set(graph) - between), start, end)

    links = np.array([[leads(a, b) or leads(b, a) for b in sites.values()] for a in sites.values()], dtype=float)
    np.fill_diagonal(links, 0)
    return links


def assert_same_space(vectors, expected, eigenvalues, atol=1e-7):
    """Vectors are free in sign, and tied ones in rotation, so compare the projections on each eigenspace."""
    cuts = np.flatnonzero(-np.diff(eigenvalues) > 1e-6 * eigenvalues[:-1]) + 1
    for ours, theirs in zip(np.split(vectors, cuts, axis=1), np.split(expected, cuts, axis=1), strict=True):
        np.testing.assert_allclose(ours @ ours.T, theirs @ theirs.T, atol=atol)
