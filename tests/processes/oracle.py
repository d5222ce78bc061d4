"""Random graphs, and the covariance of a process worked out from its definition with sets and dense matrices."""

import numpy as np
import pandas as pd

import flowgraph as fg


def random_edges(seed, n, braids=0, basins=1):
    """Edges that lead to lower numbers, some of them parallel, and some of almost no length."""
    rng = np.random.default_rng(seed)
    sources = np.concatenate([np.arange(basins, n), rng.integers(basins, n, braids)])
    targets = rng.integers(np.maximum(sources - 5, 0), sources)
    lengths = rng.uniform(0.2, 3, len(sources)) * np.where(rng.random(len(sources)) < 0.1, 1e-5, 1)
    return pd.DataFrame({"source": sources, "target": targets, "length": lengths, "q": rng.uniform(1, 9, len(sources))})


def random_graph(seed, n, braids=0, basins=1):
    edges = random_edges(seed, n, braids, basins)
    nodes = np.union1d(edges["source"], edges["target"])
    places = np.random.default_rng(seed).uniform(0, 20, (len(nodes), 2))
    return fg.FlowGraph.from_edges(edges, pd.DataFrame(places, nodes, ["x", "y"]))


def tail_up_covariance(edges, n, reach, weights=None, overlapping=False):
    source, target, length = (edges[column].to_numpy() for column in ("source", "target", "length"))
    inflows = [np.flatnonzero(target == node) for node in range(n)]
    above, flow = {}, np.zeros(len(edges))
    carried, fresh = np.zeros((n, n)), np.ones(n)
    for node in reversed(range(n)):
        for e in inflows[node]:
            above[e] = {e}.union(*(above[f] for f in inflows[source[e]]))
            flow[e] = length[e] + flow[inflows[source[e]]].sum() / (source == source[e]).sum()
        if not len(inflows[node]):
            continue
        w = (flow if weights is None else np.asarray(weights))[inflows[node]]
        sets = [above[e] for e in inflows[node]]
        shared = np.array([[length[list(one & other)].sum() for one in sets] for other in sets])
        overlap = np.ones_like(shared) if overlapping else shared / np.sqrt(np.outer(*[shared.diagonal()] * 2))
        a, rho = w / w.sum() / np.sqrt(overlap @ w / w.sum()), np.exp(-length[inflows[node]] / reach)
        np.add.at(carried[node], source[inflows[node]], a * rho)
        fresh[node] = np.sum(a**2 * (1 - rho**2))
    spread = np.linalg.inv(np.eye(n) - carried)
    return spread * fresh @ spread.T
