"""An analysis in plain words, for the terminal and the report."""

from typing import Any

import numpy as np

from flowgraph.core.errors import counted, listed
from flowgraph.network.site_network import network_of

_OPENING_TESTS = {"forward": "global test", "maxt": "test of the best vector", "mir": "test of autocorrelation"}
TRANSFORMS = {"none": "untransformed", "hellinger": "Hellinger-transformed", "standardize": "standardised"}


def percent(share: float) -> str:
    return f"{share:.1%}".replace("-", "−")


def describe_network(analysis: Any) -> str:
    """Such as "92 sites on a stream network of 116 edges, with 13 sources and 1 outlet"."""
    sites = counted(len(analysis._points.table), "site")
    if analysis.graph is None:
        return f"{sites} with no network"
    network = network_of(analysis.graph)
    described = f"{sites} on {network.kind.noun} of {counted(len(network.tails), 'edge')}"
    if network.kind.dated:
        return described
    return f"{described}, with {counted(len(network.sources), 'source')} and {counted(len(network.outlets), 'outlet')}"


def describe_data(analysis: Any) -> str:
    if analysis.response is None:
        return f"{describe_network(analysis)}."
    columns, transform = analysis.response.columns, TRANSFORMS[analysis.settings["transform"]]
    what = f"has {counted(len(columns), 'column')}"
    if isinstance(columns[0], str):
        what = f"is {columns[0]}" if len(columns) == 1 else f"{what} ({listed(columns)})"
    return f"{describe_network(analysis)}. The response {what}, {transform}."


def findings(analysis: Any) -> list[str]:
    """Short paragraphs: what explains how much and how surely, then what they share, then what cannot be told."""
    if not analysis.selections:
        return ["There is no response, so nothing was tested: these are the eigenvectors alone."]
    ranked = sorted(analysis.selections, key=lambda name: -analysis.selections[name].adj_r2)
    sentences = [_about_process(analysis, name, first=name == ranked[0]) for name in ranked]
    if analysis.habitat is not None:
        doubt = "" if analysis.habitat_p <= analysis.settings["alpha"] else ", which chance alone could give"
        sureness = f"p = {analysis.habitat_p:.3g}"
        sentences.append(f"The habitat explains {percent(analysis.habitat.adj_r2)}{doubt} ({sureness}).")
    return [" ".join(sentences), *_about_overlap(analysis), *_about_direction(analysis)]


def _about_process(analysis: Any, name: str, first: bool) -> str:
    selection = analysis.selections[name]
    subject = "Distance alone, with no direction,"
    if name != "symmetric":
        kind = network_of(analysis.graph).kind
        subject = next(way.subject for way in (kind.forward, kind.backward) if way and way.name == name)
    if not selection.n_candidates:
        return f"{subject} has no positively autocorrelated eigenvector at these sites, so it could not be tested."
    sureness = _sureness(selection.p, analysis.settings, explain=first)
    if not selection.selected:
        if selection.p is not None and selection.p <= analysis.settings["alpha"]:
            return f"{subject} leaves a diffuse pattern ({sureness}), but no single eigenvector is significant."
        return f"{subject} explains no more than chance would ({sureness})."
    of_what = " of the variation in the response" if first else ""
    vectors = counted(len(selection.selected), "eigenvector")
    return f"{subject} explains {percent(selection.adj_r2)}{of_what}, with {vectors} ({sureness})."


def _sureness(p: float | None, settings: Any, explain: bool) -> str:
    """The p is that of the test before the selection, and never that of the selected model."""
    if p is None:
        return "no overall test: this method finds patterns in noise too"
    count, result = settings["permutations"], f"{_OPENING_TESTS[settings['method']]}, p = {p:.3g}"
    if explain and isinstance(count, int) and np.isclose(p, 1 / (count + 1)):
        return f"{result}: stronger than in each of {count:,} random shuffles of the sites"
    return result


def _about_overlap(analysis: Any) -> list[str]:
    if analysis.partition is None or np.count_nonzero(analysis.partition.totals) < 2 or _is_chain(analysis):
        return []
    fractions, names = analysis.partition.fractions, analysis.partition.totals.index
    own = fractions[names].sort_values(ascending=False)
    together = 1 - fractions["residual"]
    shares = ", ".join(f"{name} {percent(share) if share >= 0.0005 else 'nothing'}" for name, share in own.items())
    shared = together - own.sum()
    overlap = f" {percent(shared)} is shared, and cannot be credited to any one of them." if shared >= 0.0005 else ""
    lower = together < analysis.partition.totals.max() - 0.0005
    why = ", which is less than one does alone, since each further predictor has a price" if lower else ""
    return [f"Together they explain {percent(together)}{why}.{overlap} Beyond all the others, each adds: {shares}."]


def _is_chain(analysis: Any) -> bool:
    """Whether both directions were modelled on a network without branches."""
    if not {"downstream", "upstream"} <= set(analysis.bases):
        return False
    inflows, outflows = network_of(analysis.graph).degrees
    return bool(inflows.max() <= 1 and outflows.max() <= 1 and np.count_nonzero(inflows == 0) == 1)


def _about_direction(analysis: Any) -> list[str]:
    if _is_chain(analysis):
        return ["A chain without branches gives the same eigenvectors both ways, so it cannot show a direction."]
    if not any(selection.selected for name, selection in analysis.selections.items() if name != "symmetric"):
        return []
    if "descent" in analysis.bases:
        return ["This shows that relatives are alike. It does not tell inheritance from a habitat that they share."]
    return [
        "This shows a pattern along the network, not its cause. Where near sites are merely alike, a directional model "
        "fits well too, and can beat the opposite direction and the symmetric model."
    ]
