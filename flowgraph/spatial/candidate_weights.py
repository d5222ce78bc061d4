"""A grid of spatial weights to choose among (Dray et al. 2006; Bauman et al. 2018)."""

from collections.abc import Iterable, Mapping
from typing import Any, cast

import numpy as np
import pandas as pd

from flowgraph.core.arguments import check_choice
from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.core.tolerances import AGREEMENT
from flowgraph.core.types import (
    Places,
)
from flowgraph.spatial.decay import Decay, DecayFunction, decay
from flowgraph.spatial.links import LinkList, from_points, read_coords
from flowgraph.spatial.weights import SpatialWeights


def candidate_weights(
    coords: Places,
    *,
    neighbors: str | Iterable[str] = ("delaunay", "gabriel", "relative", "mst", "distance"),
    decays: str | Iterable[str] = ("binary", "linear", "concave_down", "concave_up"),
    exponents: float | Iterable[float] | Mapping[str, float | Iterable[float]] | None = None,
    thresholds: float | Iterable[float] | None = None,
    k: int | Iterable[int] | None = None,
) -> dict[str, SpatialWeights]:
    """Cross neighbour rules with decays, for `compare` to choose among.

    Every candidate is one more test to correct for, so a few that differ find more than many that are alike.

    Parameters
    ----------
    coords : table, GeoDataFrame, array or path
        Where the sites are.
    neighbors : sequence of str
        Rules of `SpatialWeights.from_points`.
    decays : sequence of str
        Kinds of `decay`, and "binary" for none.
    exponents : sequence of float, or a mapping from a concave kind to one
        By default 2 for "concave_down" and 1 for "concave_up". Dray et al. (2006) try ``range(1, 11)``.
    thresholds : sequence of float
        For "distance". By default the one shortest that keeps all sites connected.
    k : sequence of int
        For "knn".

    Returns
    -------
    dict
        Weights by name. Any that repeat an earlier candidate, or that the layout does not allow, are left out with a
        warning: on a regular grid, for one, all links of a rule may have the same length.

    References
    ----------
    Dray, Legendre and Peres-Neto (2006). Spatial modelling: a comprehensive framework for principal coordinate analysis
    of neighbour matrices (PCNM). Ecological Modelling 196: 483–493.

    Bauman, Drouet, Dray and Vleminckx (2018). Disentangling good from bad practices in the selection of spatial or
    phylogenetic eigenvectors. Ecography 41: 1638–1649.

    Examples
    --------
    >>> import flowgraph as fg
    >>> sites = fg.datasets.mites().sites
    >>> list(fg.candidate_weights(sites, neighbors=["gabriel", "mst"], decays=["binary", "concave_up"]))
    ['gabriel', 'gabriel, concave_up 1', 'mst', 'mst, concave_up 1']
    """
    rules, functions = _several(neighbors), _decays(_several(decays), exponents)
    for name, value, rule in (("thresholds", thresholds, "distance"), ("k", k, "knn")):
        if value is not None and rule not in rules:
            raise InputError(f"{name} would do nothing, as {rule!r} is not among the neighbors.")
    points = read_coords(coords)
    bases = [
        from_points(points, rule, count, threshold)
        for rule in rules
        for count in _several(k if rule == "knn" else None)
        for threshold in _several(thresholds if rule == "distance" else None)
    ]
    found: dict[str, LinkList] = {}
    left_out, cut_off = [], []
    for base in bases:
        for suffix, function in functions.items():
            name = base.recipe[0].replace("≤", "up to") + suffix
            try:
                links = base if function is None else base.decayed(function)
            except InputError:
                left_out.append(f"{name!r} (its distances are all equal, or some are 0)")
                continue
            if twin := next((other for other in found if _alike(links, found[other])), None):
                left_out.append(f"{name!r} (the same as {twin!r})")
            elif links.weights.any():
                found[name] = links
                if len(lone := links.sites[(links.totals() == 0) & (base.totals() > 0)]):
                    cut_off.append(f"{listed(lone, 3)} in {name!r}")
            else:
                left_out.append(f"{name!r} (no links)")
    if not found:
        raise InputError(f"There is no candidate to give. Left out: {listed(left_out) or 'none'}.")
    if left_out:
        warn(f"Left out {counted(len(left_out), 'candidate')}: {listed(left_out)}.")
    if cut_off:
        warn(f"A decay gives the longest link a weight of 0, which leaves some sites no neighbour: {listed(cut_off)}.")
    return {name: SpatialWeights(links) for name, links in found.items()}


def _several(value: object) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and pd.api.types.is_list_like(value) else [value]


def _decays(kinds: list[str], exponents: object) -> dict[str, DecayFunction | None]:
    """Each decay by the words that it adds to a candidate's name."""
    concave = ("concave_down", "concave_up")
    by_kind = exponents if isinstance(exponents, Mapping) else dict.fromkeys(concave, exponents)
    for kind in by_kind:
        check_choice("A key of exponents", kind, concave)
    functions: dict[str, DecayFunction | None] = {}
    for kind in kinds:
        check_choice("decays", kind, ("binary", "linear", *concave))
        if kind == "binary":
            functions[""] = None
            continue
        for exponent in _several(by_kind.get(kind)):
            function = decay(kind, exponent)
            power = cast(Decay, function).exponent
            is_linear = kind != "concave_up" and power == 1
            functions.setdefault(", linear" if is_linear else f", {kind} {power:g}", function)
    return functions


def _alike(one: LinkList, other: LinkList) -> bool:
    """Whether two lists have the same links with weights in proportion, and so the same MEM."""
    if not (np.array_equal(one.first, other.first) and np.array_equal(one.second, other.second) and one.weights.any()):
        return False
    return np.allclose(one.weights / one.weights.max(), other.weights / other.weights.max(), rtol=AGREEMENT, atol=0)
