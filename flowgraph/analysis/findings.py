"""The data and the eigenvector models of an analysis in plain words, for the terminal and the report."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from flowgraph.analysis.questions import percent
from flowgraph.core.errors import counted, listed
from flowgraph.graph import FlowGraph
from flowgraph.models.ordination.partition import Partition
from flowgraph.models.selection.selection import Selection
from flowgraph.network.site_network import network_of

_OPENING_TESTS = {"forward": "global test", "maxt": "test of the best vector", "mir": "test of autocorrelation"}
TRANSFORMS = {"none": "untransformed", "hellinger": "Hellinger-transformed", "standardize": "standardised"}
VECTORS = "Eigenvectors, or vectors, are patterns from broad to fine that follow from the layout of the sites."
# A share that would be written as 0.0%.
_INVISIBLE = 0.0005


def describe_network(graph: FlowGraph | None, n_sites: int) -> str:
    """Such as "92 sites on a stream network of 116 edges, with 13 sources and 1 outlet"."""
    sites = counted(n_sites, "site")
    if graph is None:
        return f"{sites} with no network"
    network = network_of(graph)
    described = f"{sites} on {network.kind.noun} of {counted(len(network.tails), 'edge')}"
    if network.kind.dated:
        return described
    return f"{described}, with {counted(len(network.sources), 'source')} and {counted(len(network.outlets), 'outlet')}"


def describe_response(response: pd.DataFrame, transform: str) -> str:
    columns = response.columns
    what = f"has {counted(len(columns), 'column')}"
    if isinstance(columns[0], str):
        what = f"is {columns[0]}" if len(columns) == 1 else f"{what} ({listed(columns)})"
    return f"The response {what}, {TRANSFORMS[transform]}."


def describe_carriers(variables: pd.DataFrame, process: str) -> str:
    """Which columns of the response carry the pattern that the selected vectors of `process` fit."""
    shares = variables["share"].sort_values(ascending=False, kind="stable")
    leading = shares.iloc[: min(int((shares.cumsum() < 0.5).sum()) + 1, 5)]
    best = variables[process].nlargest(3)
    return (
        f"{listed(leading.index)} {'carries' if len(leading) == 1 else 'carry'} {percent(leading.sum(), 0)} of the "
        f"pattern that the {process} vectors fit. For their own variation, the best fitted are "
        f"{', '.join(f'{name} ({percent(share, 0)})' for name, share in best.items())}."
    )


def describe_vectors(graph: FlowGraph | None, names: Collection[str]) -> str:
    """What each set of eigenvectors is, and what its fit does not show."""
    kind = None if graph is None else network_of(graph).kind
    meanings = {"symmetric": "The symmetric vectors describe likeness by distance alone."}
    if graph is not None and kind is not None:
        inflows, outflows = network_of(graph).degrees
        if {"downstream", "upstream"} <= set(names) and _is_chain(graph):
            return "A chain without branches gives the same eigenvectors both ways, so it cannot show a direction."
        by_distance = f"describe likeness by distance along {kind.noun.replace('a ', 'the ', 1)}, and hold no direction"
        # On a tree, the vectors that spread from its root are the same wherever the root is put.
        shared = "describe likeness among sites that share what lies {} of them"
        forward = by_distance if inflows.max() <= 1 else shared.format("upstream")
        backward = by_distance if outflows.max() <= 1 or kind.style.water else shared.format("downstream")
        meanings[kind.forward] = f"The {kind.forward} vectors {forward}."
        if kind.backward is not None:
            meanings[kind.backward] = f"The {kind.backward} vectors {backward}."
    caution = "A good fit shows a pattern, not its cause"
    if "descent" in names:
        caution = "A good fit shows that relatives are alike, and does not tell inheritance from a shared habitat"
    elif len(names) > 1:
        caution += ", and the better fit of one set is no evidence of a direction"
    return " ".join([*(meanings[name] for name in names), f"{caution}."])


def describe_selection(name: str, selection: Selection, alpha: float) -> str:
    subject = f"The {name} vectors"
    if not selection.n_candidates:
        return f"None of the {name} vectors makes neighbouring sites alike, so they could not be tested."
    # The p is that of the test before the selection, and never that of the selected model.
    sureness = "no overall test: this method finds patterns in noise too"
    if selection.p is not None:
        sureness = f"{_OPENING_TESTS[selection.method]}, p = {selection.p:.3g}"
    if selection.selected:
        return f"{subject} fit {percent(selection.adj_r2)}, with {len(selection.selected):,} selected ({sureness})."
    if selection.p is not None and selection.p <= alpha:
        return f"{subject} fit a diffuse pattern ({sureness}), but no single one is significant."
    return f"{subject} fit no more than chance would ({sureness})."


def describe_partition(partition: Partition, graph: FlowGraph | None) -> list[str]:
    fractions, names = partition.fractions, partition.totals.index
    repeated = graph is not None and {"downstream", "upstream"} <= set(names) and _is_chain(graph)
    if np.count_nonzero(partition.totals) < 2 or repeated:
        return []
    own, together = fractions[names].sort_values(ascending=False), 1 - fractions["residual"]
    shares = ", ".join(f"{name} {percent(max(share, 0))}" for name, share in own.items())
    lower = together < partition.totals.max() - _INVISIBLE
    why = ", which is less than one does alone, since each further predictor has a price" if lower else ""
    sentences = [f"Together they fit {percent(together)}{why}."]
    if (shared := together - own.sum()) >= _INVISIBLE:
        sentences.append(f"{percent(shared)} is shared, and cannot be credited to any one of them.")
    sentences.append(f"Beyond all the others, each adds: {shares}.")
    if "habitat" in own and 0 < partition.totals["habitat"] > 2 * own["habitat"]:
        sentences.append(
            "That the habitat adds less than it fits does not make it irrelevant: it changes from site to site as the "
            "vectors do, and they were picked to fit the response, so they take up its effect. "
            "Question 3 is its test."
        )
    return [" ".join(sentences)]


def _is_chain(graph: FlowGraph) -> bool:
    inflows, outflows = network_of(graph).degrees
    return bool(inflows.max() <= 1 and outflows.max() <= 1 and np.count_nonzero(inflows == 0) == 1)
